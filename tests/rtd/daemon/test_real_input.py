"""The main job on a real rover and base, as a user runs it and as outside programs see it."""

import asyncio
import contextlib
import json
import math
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np

from rtd.ntrip.caster import Caster, Mount
from solvers.models.geodesy import to_ecef
from tests.rtd.live import TIMEOUT, Process, Receiver, connect, listening_to, program, scrape, until
from tests.support import ROOT, free_port, recording, tool, unavailable

SHARE = 0.08  # of the recording: about 110 epochs
FIXES = 40


def case():
    cases = tomllib.loads(recording("cases.toml").read_text())["case"]
    return next(each for each in cases if each["name"] == "l1l5-vrs-a")


def opening(name):
    data = recording(name).read_bytes()
    return data[: int(SHARE * len(data))]


def error(latitude, longitude, height):
    position = to_ecef(math.radians(latitude), math.radians(longitude), height)
    return np.linalg.norm(position - case()["truth"])


def gga_errors(lines):
    """Of each fixed GGA. The site lies north and east."""
    fixed = (f for f in (line.split(",") for line in lines) if f[0] == "$GNGGA" and f[6] == "4")
    return [
        error(
            int(f[2][:2]) + float(f[2][2:]) / 60,
            int(f[4][:3]) + float(f[4][3:]) / 60,
            float(f[9]) + float(f[11]),
        )
        for f in fixed
    ]


@contextlib.asynccontextmanager
async def main_job(folder, caster_port, publish):
    """Gives the daemon, and a function that plays both receivers."""
    base = f"ntrip://me:secret@127.0.0.1:{caster_port}/BASE"
    with (
        Receiver(folder / "gnss") as receiver,
        Process(folder, "--rover", receiver.url, "--base", base, "--date", case()["date"]) as rtd,
    ):
        await rtd.logged("connected", source="rover")
        await rtd.logged("connected", source="base1")

        async def play():
            publish(opening(case()["bases"][0]["file"]))
            await receiver.send(opening(case()["rover"]))

        yield rtd, play
        assert "secret" not in json.dumps(rtd.log())


async def read_fixes(rtd, play):
    async with listening_to(await rtd.port("nmea1")) as lines:
        await rtd.logged("client connected")
        await play()
        await until(lambda: sum(",E,4," in line for line in lines) >= FIXES)
        errors = gga_errors(lines)
    assert len(errors) >= FIXES
    assert max(errors) < 0.10
    _, values = await scrape(await rtd.port("http"))
    assert values["rtd_solutions_total:rtk:fixed"] >= len(errors) - 1
    assert values["rtd_source_frames_total:rtcm:base1"] > 100


@contextlib.asynccontextmanager
async def with_our_caster(folder):
    async with (
        Caster([Mount("BASE")], {"me": "secret"}, port=0) as caster,
        main_job(folder, caster.port, lambda data: caster.publish("BASE", data)) as job,
    ):
        yield job


def test_a_serial_rover_and_an_ntrip_base_give_fixed_gga_and_sigterm_exits_cleanly(tmp_path):
    async def scenario():
        async with with_our_caster(tmp_path) as (rtd, play):
            await read_fixes(rtd, play)
            rtd.process.terminate()
            assert rtd.process.wait(TIMEOUT) == 0

    asyncio.run(scenario())


def test_gpsd_reports_an_rtk_fix_at_the_right_place(tmp_path):
    gpsd, port = tool("gpsd"), free_port()
    no_bus = {"DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={tmp_path}/none"}

    async def scenario():
        async with with_our_caster(tmp_path) as (rtd, play):
            nmea = f"tcp://127.0.0.1:{await rtd.port('nmea1')}"
            with program(gpsd, "-N", "-n", "-b", "-S", port, nmea, env=no_bus):
                reader, writer = await connect(port)
                with contextlib.closing(writer):
                    writer.write(b'?WATCH={"enable":true,"json":true}\n')
                    await rtd.logged("client connected")
                    await play()
                    async with asyncio.timeout(TIMEOUT):
                        while True:
                            report = json.loads(await reader.readline())
                            if report.get("status") == 3 and "time" in report:  # RTK fixed
                                return report

    report = asyncio.run(scenario())
    assert (report["class"], report["mode"]) == ("TPV", 3)
    assert report["time"].startswith(case()["date"])
    assert error(report["lat"], report["lon"], report["altHAE"]) < 0.10


async def through_rtklibs_caster(folder):
    command = tool("str2str"), "-out", "ntripc://me:secret@:2101/BASE"
    with program(*command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL) as caster:
        (await connect(2101))[1].close()

        def publish(data):
            caster.stdin.write(data)
            caster.stdin.flush()

        async with main_job(folder, 2101, publish) as job:
            await read_fixes(*job)


def test_rtklibs_caster_serves_the_base(tmp_path):
    """It listens on every address, so it gets a network that has only loopback."""
    tool("str2str"), case()
    isolated = [tool("unshare"), "--map-root-user", "--net"]
    if subprocess.run([*isolated, "true"], capture_output=True).returncode:
        unavailable("this system allows no network namespace")
    script = f'{tool("ip")} link set lo up && exec "$@"'
    command = [
        *isolated,
        "sh",
        "-c",
        script,
        "sh",
        sys.executable,
        "-m",
        "tests.rtd.daemon.test_real_input",
    ]
    result = subprocess.run(
        [*command, tmp_path], cwd=ROOT, capture_output=True, text=True, timeout=3 * TIMEOUT
    )
    assert result.returncode == 0, result.stderr


if __name__ == "__main__":
    asyncio.run(through_rtklibs_caster(Path(sys.argv[1])))
