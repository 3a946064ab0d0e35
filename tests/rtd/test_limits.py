"""Past each limit of docs/limits.md comes a clear refusal, on a machine with little memory."""

import gzip
import json
import os
import resource
import socket
import subprocess
import threading
from contextlib import ExitStack, suppress
from itertools import chain, repeat
from urllib.request import urlopen

import ncompress
import pytest

from decoders.files import FileError, biases, earth, rinex_navigation, satellite_tables
from decoders.streams.framing import rtcm_frame
from tests.decoders.files import test_antex, test_rinex_navigation
from tests.decoders.files.samples import epoch_2, header_2, header_3, labelled, read, saved
from tests.support import RTD, free_port

MEMORY = 512 << 20  # bytes of address space
MEGABYTE = 1 << 20
RINEX, ANTEX = header_3().encode(), test_antex.HEADER.encode()
FALSE_UBX = b"\xb5\x62\x02\x15\xf0\x1f"
UNENDED = RINEX[: RINEX.rindex(b"\n", 0, -1) + 1]


def refusal(*arguments):
    result = subprocess.run(
        [*RTD, *map(str, arguments)],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY)),
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert result.returncode in (1, 2)
    assert "Traceback" not in result.stderr
    return result.stderr


def bomb(start, unit):
    """A gzip file that expands to twice the memory."""
    member = gzip.compress(unit * (MEGABYTE // len(unit)))
    return gzip.compress(start) + member * (2 * MEMORY // MEGABYTE)


FILES = {
    "line is longer than the limit of 16384": lambda: bomb(RINEX, b"x"),
    "limit of 5,000 lines": lambda: bomb(UNENDED, labelled(("", "OBSERVER / AGENCY")).encode()),
    "100,000 with comments": lambda: bomb(UNENDED, b"\n"),
    "999 observation types": lambda: (
        header_2(*[(" " * 6 + " L1" * 18, "# / TYPES OF OBSERV")] * 4000) + epoch_2(0) * 1000
    ).encode(),
    "limit of 100 times its size": lambda: bomb(RINEX, b"\0"),
    "expands to more than": lambda: ncompress.compress(bytes(20 * MEGABYTE)),
    "1 MiB of blank lines": lambda: bomb(RINEX, b"\n"),
    "20,000 damaged records in a row": lambda: bomb(RINEX, b">\n"),
    "4 MiB an antenna": lambda: bomb(ANTEX, b"x\n"),
    "not RINEX, ANTEX or a raw log": lambda: b"\x01" * (17 * MEGABYTE),
    "100 times its size. If that is its true size": lambda: bomb(b"", b"\x01"),
}


@pytest.mark.parametrize("cause", FILES)
def test_a_file_past_a_limit_is_refused(tmp_path, cause):
    assert cause in refusal("solve", saved(tmp_path, FILES[cause]()))


def test_a_configuration_past_its_limit_is_refused(tmp_path):
    assert "is over 1 MB" in refusal("check", saved(tmp_path, bomb(b"", b"# comment\n")))


TABLE = b"SOURCETABLE 200 OK\r\n\r\n"
REPLIES = {
    "header is over 16384 bytes": chain([b"HTTP/1.1 200 OK\r\n"], repeat(b"X: y\r\n" * 999)),
    "chunked reply is malformed": chain(
        [b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"], repeat(b"1" * 9999)
    ),
    "table is over 8 MB": chain([TABLE], repeat(b"x" * 9999)),
    "over 50000 streams": [TABLE, b"STR;\n" * 1_600_000, b"ENDSOURCETABLE\r\n"],
}


@pytest.mark.parametrize("cause", REPLIES)
def test_a_reply_past_a_limit_is_refused(cause):
    def answer(listener):
        with suppress(OSError), listener.accept()[0] as client:
            client.recv(9999)
            for data in REPLIES[cause]:
                client.sendall(data)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(60)
        threading.Thread(target=answer, args=[listener], daemon=True).start()
        assert cause in refusal("mounts", f"ntrip://127.0.0.1:{listener.getsockname()[1]}")


def many(line):
    return "".join(line(number) for number in range(1, 21))


COUNTED = {
    "ephemerides": (
        (rinex_navigation, "EPHEMERIS_LIMIT"),
        test_rinex_navigation.header(3.04) + many(lambda _: test_rinex_navigation.GLONASS),
    ),
    "samples": (
        (satellite_tables, "SAMPLE_LIMIT"),
        labelled(("     3.00           C", "RINEX VERSION / TYPE"), ("", "END OF HEADER"))
        + many(lambda n: f"AS G01  2020 01 01 00 {n:02}  0.000000  1    0.1E-03\n"),
    ),
    "biases": (
        (biases, "BIAS_LIMIT"),
        "%=BIA 1.00\n"
        + many(
            lambda n: (
                f" OSB  G001 G{n:02}           C1C       2026:021:00000 2026:022:00000 ns  {1:22}\n"
            )
        ),
    ),
    "stations": (
        (earth, "LOADING_LIMIT"),
        "$$ \n" + many(lambda n: f"  S{n}\n" + (" .001" * 11 + "\n") * 6),
    ),
    "positions of the pole": (
        (earth, "POLE_LIMIT"),
        "version 2\n" + many(lambda n: f"580{n:02}.50 1000 2000 0\n"),
    ),
}


@pytest.mark.parametrize("things", COUNTED)
def test_what_is_kept_in_memory_is_counted(tmp_path, monkeypatch, things):
    limit, text = COUNTED[things]
    monkeypatch.setattr(*limit, 20)
    assert read(saved(tmp_path, text))
    monkeypatch.setattr(*limit, 19)
    with pytest.raises(FileError, match=f"limit of 19 {things}"):
        read(saved(tmp_path, text))


def test_clients_and_noise_past_the_limits_leave_the_daemon_serving(tmp_path):
    nmea, http = free_port(), free_port()
    with ExitStack() as stack:
        source = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        source.settimeout(60)
        daemon = subprocess.Popen(
            [*RTD, "run", "--rover", f"tcp://127.0.0.1:{source.getsockname()[1]}",
             "--nmea", f"127.0.0.1:{nmea}", "--http", f"127.0.0.1:{http}"],
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY)),
            stderr=subprocess.DEVNULL,
        )  # fmt: skip
        stack.callback(daemon.wait)
        stack.callback(daemon.kill)
        rover = stack.enter_context(source.accept()[0])
        for port in [nmea] * 220 + [http] * 120:
            stack.enter_context(socket.create_connection(("127.0.0.1", port), 60))
        rover.sendall(rtcm_frame(bytes(1000)) * 4000 + FALSE_UBX * 700_000)
        with urlopen(f"http://127.0.0.1:{http}/status.json", timeout=60) as reply:
            assert json.load(reply)["outputs"][0]["clients"] == 200
