import re
import signal
import socket
import subprocess

import pytest

from tests.support import RTD

ANY_PORTS = "--nmea", "0", "--http", "0"


def demo(*arguments):
    return subprocess.run([*RTD, "demo", *arguments], capture_output=True, text=True, timeout=120)


def test_it_says_it_is_simulated_and_fixes_at_the_truth():
    result = demo("--duration", "5", "--rate", "2", "--mode", "rtk", "--mode", "single", *ANY_PORTS)
    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith("SIMULATED")
    fixes = re.findall(r"(?m)^[\d:]+ UTC +fixed .* (\S+) +(\S+) +(\S+) mm$", result.stdout)
    assert 1 <= len(fixes) <= 5
    assert all(abs(int(error)) < 100 for fix in fixes for error in fix)
    assert re.search(r"rtk: \d+ of \d+ simulated epochs fixed", result.stdout)
    assert re.search(r"single: \d+ of \d+ simulated epochs single", result.stdout)


def test_ppp_gets_its_products_from_the_simulator():
    result = demo("--duration", "4", "--mode", "ppp", *ANY_PORTS)
    assert re.search(r"(?m)^  Status http://127.0.0.1:\d+/$", result.stdout)
    assert "PPP is converging" in result.stdout


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_it_serves_nmea_until_it_is_stopped(stop):
    command = [*RTD, "demo", "--duration", "100", *ANY_PORTS]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            address = next(line for line in process.stdout if line.startswith("  NMEA"))
            port = int(address.rpartition(":")[2])
            with socket.create_connection(("127.0.0.1", port), 60) as client:
                sentences = (line.split(",") for line in client.makefile())
                assert any(each[0] == "$GNGGA" and each[6] == "4" for each in sentences)
        finally:
            process.send_signal(stop)
        assert "simulated epochs fixed" in process.stdout.read()
    assert process.returncode == 0


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = demo("--duration", "5", "--nmea", str(port), "--http", "0")
    assert result.returncode == 2
    assert f"127.0.0.1:{port}" in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize("arguments", [("--duration", "0"), ("--rate", "3")])
def test_bad_options_are_named(arguments):
    result = demo(*arguments)
    assert result.returncode == 2
    assert arguments[0] in result.stderr
