"""Septentrio's and NovAtel's recordings through each command, from files and live."""

import asyncio
import json

import numpy as np
import pytest
from typer.testing import CliRunner

from decoders.files import read_records
from decoders.records import Ephemeris, Epoch, Station
from decoders.records.signals import SPEED_OF_LIGHT
from decoders.streams.decoder import StreamContext
from rtd.cli import application
from rtd.sources import source
from solvers.models.geodesy import local_axes
from solvers.solution import Quality
from tests.decoders.decoding import only
from tests.decoders.makes import (
    MEAS3,
    MOSAIC_G5,
    MOSAIC_H,
    OEM7,
    OEMV,
    decoded,
    frames,
    paired,
    receiver_setup,
)
from tests.decoders.rtklib import FIXED, convbin, rnx2rtkp
from tests.rtd.base_station.test_serving import feed, wait_for_clients
from tests.rtd.live import following, sending, server, serving, until
from tests.support import recording

BESIDE_THE_OEMV = "captures/rtklib-testglo.rtcm3"
G5_POSITION = -3961905.2046, 3348992.8024, 3698212.479


def run(*arguments):
    return CliRunner().invoke(application(), list(map(str, arguments)))


def saved(name, folder):
    path = folder / "log"  # nothing in its name tells the format
    path.write_bytes(b"".join(frame.data for frame in frames(name)))
    return path


def test_a_novatel_rover_fixes_where_rtklib_does(tmp_path):
    rover, base, out = saved(OEMV, tmp_path), recording(BESIDE_THE_OEMV), tmp_path / "out.pos"
    assert run("solve", rover, "--base", base, "--coordinates", "xyz", "--out", out).exit_code == 0
    ours = np.loadtxt(out, comments="%", usecols=(2, 3, 4, 5))
    assert run("convert", rover, "--out", tmp_path / "rover.obs").exit_code == 0
    start = only(Epoch, decoded(frames(OEMV)))[0].time
    files = tmp_path / "rover.obs", convbin(base, tmp_path, start)[0], tmp_path / "rover.nav"
    theirs = rnx2rtkp(tmp_path, files, (-3869297.5138, 3436571.3345, 3717369.3757), pos1_navsys=1)
    fixed = [each.xyz for each in theirs.values() if each.quality == FIXED]
    assert len(fixed) > 40
    assert (ours[:, 3] == FIXED).sum() > 40
    assert np.abs(np.median(ours[:, :3], axis=0) - np.median(fixed, axis=0)).max() < 0.01


@pytest.mark.parametrize("name", [MOSAIC_H, OEM7])
def test_inspect_and_convert_keep_everything(name, tmp_path):
    log, out, records = saved(name, tmp_path), tmp_path / "out.obs", decoded(frames(name))
    report = json.loads(run("inspect", log, "--json").stdout)
    assert (report["epochs"], report["discarded_bytes"]) == (len(only(Epoch, records)), 0)
    assert run("convert", log, "--out", out).exit_code == 0
    ours, written, rows = paired(records, list(read_records(out, StreamContext())))
    assert len(rows) == len(ours.key)
    np.testing.assert_allclose(ours.pseudorange, written.pseudorange, 0, 0.0006)
    ephemerides = only(Ephemeris, read_records(out.with_suffix(".nav"), StreamContext()))
    assert len(ephemerides) == len(only(Ephemeris, records))


@pytest.mark.parametrize(("name", "extension"), [(MOSAIC_H, "sbf"), (OEM7, "gps")])
def test_a_live_rover_is_solved_recorded_and_extracted(name, extension, tmp_path):
    data, solutions = saved(name, tmp_path).read_bytes(), []
    last = only(Epoch, decoded(frames(name)))[-1].time

    async def scenario():
        async with server(sending(data)) as port:
            tables = {
                "rover": {"url": f"tcp://127.0.0.1:{port}"},
                "recording": {"directory": str(tmp_path / "recordings")},
            }
            async with serving(tables, solutions) as daemon:
                status = daemon.sources[0].status
                await until(lambda: status.bytes == len(data))
                await until(lambda: solutions and solutions[-1].time == last)
                assert status.last_observation

    asyncio.run(scenario())
    assert solutions[-1].quality is Quality.SINGLE
    (run_folder,) = (tmp_path / "recordings").iterdir()
    assert run("extract", run_folder, "--out", tmp_path / "plain").exit_code == 0
    extracted = (tmp_path / "plain" / f"rover.{extension}").read_bytes()
    assert data.startswith(extracted) and len(extracted) > 0.9 * len(data)


def test_a_mosaics_antenna_offset_holds_for_its_whole_log(tmp_path):
    offset, out = (0.2, -0.3, 1.8), tmp_path / "out.pos"
    plain, mounted = tmp_path / "plain", tmp_path / "mounted"
    plain.write_bytes(b"".join(x.data for x in frames(MOSAIC_H) if x.kind != "ReceiverSetup"))
    mounted.write_bytes(plain.read_bytes() + receiver_setup(*offset))

    def first_position(*arguments):
        assert run("solve", *arguments, "--coordinates", "xyz", "--out", out).exit_code == 0
        return np.loadtxt(out, comments="%", usecols=(2, 3, 4))[0]

    antenna = first_position(plain)
    marker = antenna - local_axes(antenna).T @ offset
    assert first_position(mounted) == pytest.approx(marker, abs=0.001)
    given = "--base-position={},{},{}".format(*marker)
    assert first_position(plain, "--base", mounted, given) == pytest.approx(antenna, abs=0.001)
    assert run("convert", mounted, "--out", tmp_path / "out.obs").exit_code == 0
    written = only(Station, read_records(tmp_path / "out.obs", StreamContext()))[0]
    assert written.antenna_offset == offset
    assert written.position == pytest.approx(marker, abs=0.001)


def test_a_mosaic_serves_as_a_base_station():
    sent = frames(MOSAIC_G5)

    async def scenario():
        async with feed() as (url, send):
            station = {"position": G5_POSITION, "listen": 0, "msm": 7}
            async with (
                serving({"rover": {"url": url}, "base_station": station}) as base,
                following(f"ntrip://{base.endpoints['caster']}/RTD") as (_, served),
            ):
                await wait_for_clients(base, 1)
                await send(b"".join(frame.data for frame in sent))
                await until(lambda: sum(frame.kind == "1077" for frame in served) >= 5)
                return served

    heard = only(Epoch, decoded(asyncio.run(scenario())))[2]
    (original,) = (each for each in only(Epoch, decoded(sent)) if each.time == heard.time)
    assert heard.signal.tolist() == original.signal.tolist()
    np.testing.assert_allclose(heard.pseudorange, original.pseudorange, 0, 0.001)
    cycles = heard.phase - original.phase
    assert np.abs((cycles - np.rint(cycles)) * SPEED_OF_LIGHT / heard.frequency).max() < 0.001


def test_meas3_is_named_in_a_file_and_live(monkeypatch):
    for command in "inspect", "solve":
        assert "setRTCMv3Output" in run(command, recording(MEAS3)).output
    monkeypatch.setattr(source, "_UNFRAMED_TIME", 0)

    async def scenario():
        async with (
            server(sending(recording(MEAS3).read_bytes())) as port,
            following(f"tcp://127.0.0.1:{port}") as (rover, _),
        ):
            await until(lambda: "Meas3" in rover.status.problem)

    asyncio.run(scenario())
