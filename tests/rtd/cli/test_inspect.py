import asyncio
import gzip
import json
import random

import pytest
from typer.testing import CliRunner

from decoders.rtcm.encode import pack_message
from rtd.cli import application
from rtd.errors import NoResultError
from rtd.simulator.live import serve
from rtd.simulator.simulation import Simulation
from tests.decoders.samples import TIME, epoch, msm
from tests.rtd.live import rtd
from tests.support import free_port, recording

EPOCH = msm([epoch()])[0][0]


def run(*arguments):
    return CliRunner().invoke(application(), ["inspect", *map(str, arguments)])


def report(source, *options):
    return json.loads(run(source, "--json", *options).stdout)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "log"


def test_a_real_stream_is_counted():
    found = report(recording("captures/gpsd-ublox-zed-f9r.log"))
    assert (found["epochs"], found["interval"]) == (30, 1)
    assert (found["messages"]["1075"], found["messages"]["1006"]) == (30, 6)
    assert found["start"] == "2025-04-11T23:14:26.000"
    assert len(found["signals"]["Galileo"]["1C"]) == 10
    assert len(found["ephemerides"]["GPS"]) == 19


def test_the_text_names_rate_signals_station_and_damage():
    text = run(recording("captures/semu-ntrip_encode_chunked.bin")).stdout
    for words in "at 1 Hz", "GLONASS: 1C on 8", "latitude", "bytes outside frames":
        assert words in text


def test_rinex_is_read_too():
    assert report(recording("networks/gsi-2005-092/07590920.05o.gz"))["epochs"] == 120


def test_a_guessed_week_is_owned_up_to_and_a_date_settles_it(file):
    file.write_bytes(gzip.compress(EPOCH))
    assert [each["kind"] for each in report(file)["notices"]] == ["week_guessed"]
    dated = report(file, "--date", f"{TIME.to_datetime():%Y-%m-%d}")
    assert (dated["start"], dated["notices"]) == (str(TIME), [])


def test_a_cut_frame_and_an_unknown_message_are_named(file):
    file.write_bytes(pack_message(4001, []) + EPOCH + EPOCH[:20])
    result = run(file)
    assert result.exit_code == 0
    assert "4001 is not one that rtd reads" in result.stdout
    assert "cut short" in result.stdout


@pytest.mark.parametrize(
    ("data", "cause"),
    [(random.Random(0).randbytes(9000), "noise"), (b"", "empty"), (EPOCH[:20], "cut short")],
    ids=range(3),
)
def test_a_file_without_frames_is_explained(file, data, cause):
    file.write_bytes(data)
    assert cause in str(run(file).exception)


def test_rtcm_2_is_named_and_refused():
    result = rtd("inspect", recording("captures/gpsd-ntrip-icy-rtcm2.log"))
    assert result.returncode == 1
    assert "RTCM 2" in result.stderr
    assert "Traceback" not in result.stderr


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr("rtd.cli.inspect.LISTEN_TIME", 0.3)
    monkeypatch.setattr("rtd.logs.configure_logging", lambda _: None)


def test_a_live_caster(quick):
    async def scenario():
        async with serve(Simulation(TIME, satellites=8)) as receivers:
            listening = asyncio.create_task(asyncio.to_thread(run, receivers.base_url))
            while not (receivers.caster.client_count("SIMULATED") or listening.done()):  # noqa: ASYNC110
                await asyncio.sleep(0.01)
            receivers.caster.publish("SIMULATED", receivers.simulation.step(TIME).base)
            return (await listening).stdout

    text = asyncio.run(scenario())
    assert f"1, from {TIME}" in text
    assert "demo:demo" not in text


def test_a_source_that_refuses(quick):
    error = run(f"tcp://127.0.0.1:{free_port()}").exception
    assert isinstance(error, NoResultError)
    assert "refused" in str(error)
