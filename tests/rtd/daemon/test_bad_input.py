"""Each bad input through the real daemon: its cause is named, and the daemon carries on."""

import asyncio
import random
import socket

import pytest
from structlog.testing import capture_logs

from decoders.streams.framing import rtcm_frame
from rtd.ntrip.caster import Caster, Mount
from solvers.solution import Quality
from tests.rtd.live import fetch, frames_of, rtd, scrape, sending, server, serving, simulated, until
from tests.support import recording

NOISE = random.Random(1).randbytes(20_000)
EPHEMERIDES = {"RXM-SFRBX", "1019", "1020", "1042", "1044", "1045", "1046"}


def stream(receiver, without=()):
    data = b"".join(getattr(step, receiver) for step in simulated(12)[1])
    return b"".join(frame.data for frame in frames_of(data) if frame.kind not in without)


def run(rover, base, done):
    """The log, solutions and metrics once `done(log, solutions)` holds."""

    async def scenario(log):
        solutions = []
        async with server(sending(rover)) as rover_port, server(sending(base)) as base_port:
            tables = {
                "rover": {"url": f"tcp://127.0.0.1:{rover_port}"},
                "base": [{"url": f"tcp://127.0.0.1:{base_port}"}],
            }
            async with serving(tables, solutions) as daemon:
                await until(lambda: done(str(log), solutions))
                return str(log), solutions, (await scrape(daemon.endpoints["http"].port))[1]

    with capture_logs() as log:
        return asyncio.run(scenario(log))


def fixed(_, solutions):
    return solutions and solutions[-1].quality is Quality.FIXED


def test_noise_is_named():
    _, solutions, values = run(NOISE, b"", lambda log, _: "noise or another format" in log)
    assert not solutions
    assert values["rtd_source_discarded_bytes_total:rover"] > 4000


def test_noise_and_a_cut_frame_are_counted_and_cost_no_fix():
    rover = stream("rover")
    rawx = next(frame.data for frame in frames_of(rover) if frame.kind == "RXM-RAWX")
    _, _, values = run(NOISE + rawx[:100] + rover, stream("base"), fixed)
    assert values["rtd_source_checksum_errors_total:rover"] >= 1
    assert values["rtd_source_discarded_bytes_total:rover"] == len(NOISE) + 100


def test_an_unknown_message_is_named_and_costs_no_fix():
    unknown = rtcm_frame((999 << 4).to_bytes(2) + bytes(10))
    log, _, values = run(stream("rover"), unknown + stream("base"), fixed)
    assert "999" in log
    assert values["rtd_notices_total:unknown_message:base1"] == 1


def test_rtcm_2_is_named():
    data = recording("captures/gpsd-ntrip-icy-rtcm2.log").read_bytes()
    base = data[data.index(b"ICY") + 20 :] * 10
    _, solutions, _ = run(stream("rover"), base, lambda log, some: "RTCM 2" in log and some[9:])
    assert solutions[-1].quality is Quality.SINGLE


def test_a_base_without_coordinates_is_named():
    base = stream("base", without={"1005", "1006"})
    log, solutions, _ = run(stream("rover"), base, lambda _, solutions: len(solutions) >= 10)
    assert solutions[-1].quality is Quality.SINGLE
    assert "1005" in solutions[-1].reason
    assert "1005" in log


def test_missing_ephemerides_are_named():
    rover, base = stream("rover", EPHEMERIDES), stream("base", EPHEMERIDES)
    log, solutions, _ = run(rover, base, lambda _, solutions: len(solutions) >= 3)
    assert {solution.quality for solution in solutions} == {Quality.NONE}
    assert "no ephemerides yet" in log


def test_a_wrong_password_is_named_everywhere_and_shown_nowhere():
    async def scenario():
        solutions = []
        async with (
            server(sending(stream("rover"))) as port,
            Caster([Mount("BASE")], {"me": "right"}, port=0) as caster,
        ):
            tables = {
                "rover": {"url": f"tcp://127.0.0.1:{port}"},
                "base": [{"url": f"ntrip://me:hunter2@127.0.0.1:{caster.port}/BASE"}],
            }
            async with serving(tables, solutions) as daemon:
                await until(lambda: solutions and daemon.sources[1].status.errors)
                http = daemon.endpoints["http"].port
                return [(await fetch(http, path))[2] for path in ("/metrics", "/status.json")]

    with capture_logs() as log:
        metrics, status = asyncio.run(scenario())
    assert 'rtd_source_errors_total{cause="login",source="base1"} 1' in metrics
    assert "refused the login" in str(log)
    assert "refused the login" in status
    assert "hunter2" not in metrics + status + str(log)


@pytest.mark.parametrize(("taken", "free"), [("--nmea", "--http"), ("--http", "--nmea")])
def test_a_port_in_use_is_named(taken, free, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
        result = rtd("run", "--rover", f"serial://{tmp_path}/gnss", taken, port, free, 0)
    assert result.returncode == 2
    assert f"127.0.0.1:{port}: Address already in use" in result.stderr
    assert "Traceback" not in result.stderr


def test_a_misspelt_key_stops_the_daemon_with_the_right_one(tmp_path):
    (tmp_path / "rtd.toml").write_text('[rover]\nulr = "serial://gnss"\n')
    result = rtd("run", tmp_path / "rtd.toml")
    assert result.returncode == 2
    assert result.stderr.endswith("unknown key ulr under [rover]: did you mean url?\n")


def test_a_file_that_solves_nothing_exits_with_1_and_the_reason(tmp_path):
    (tmp_path / "rover").write_bytes(stream("rover", EPHEMERIDES))
    result = rtd("run", "--rover", f"file://{tmp_path}/rover?speed=1000", "--nmea", 0, "--http", 0)
    assert result.returncode == 1
    assert "was solved: no ephemerides yet" in result.stderr
