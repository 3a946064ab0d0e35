"""The configurations and commands of docs/survey.md and docs/structure.md, on a simulated site."""

import asyncio
import csv
import os
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

from rtd.simulator.live import serve
from rtd.simulator.simulation import Simulation
from rtd.storage.references import read_references
from tests.rtd.live import Process, play, rtd, running, scrape, simulated_files, until
from tests.solvers.scenes import START, SYSTEMS
from tests.support import ROOT


def printed(page, receivers):
    """Its configuration with the simulated receivers' addresses, and its commands."""
    text = (ROOT / "docs" / page).read_text()
    config = textwrap.dedent(re.search(r"(?s)```toml\n(.*?) *```", text)[1])
    config = config.replace("serial://auto", receivers.rover_url).replace("0.0.0.0", "127.0.0.1")
    config = re.sub(r'ntrip://[^"]*', receivers.base_url, config)
    return config, re.findall(r"(?m)^ +((?:rtd|python3) .*)", text)


async def follow(page, name, folder, before_asking):
    """Runs the page's commands in turn, and gives what each printed."""
    simulation, said = Simulation(START, systems=SYSTEMS, speed=0), []
    async with serve(simulation) as receivers, running(receivers.play(0.2)):
        config, commands = printed(page, receivers)
        Path(name).write_text(config)  # noqa: ASYNC240
        start = commands.index(f"rtd run {name}")
        for command in commands[:start]:
            path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
            await asyncio.to_thread(
                subprocess.run, command, shell=True, check=True, env=os.environ | {"PATH": path}
            )
        with Process(folder, name) as daemon:
            port = await daemon.port("http")
            await before_asking(daemon, port, simulation)
            for command in commands[start + 1 :]:
                done = await asyncio.to_thread(rtd, *shlex.split(command)[1:], "--http", port)
                assert done.returncode == 0, done.stderr
                said.append(done.stdout)
    return simulation, said


async def fixed(daemon, *_):
    await daemon.logged("solution changed", mode="rtk", quality="fixed")


def test_a_surveyor_measures_a_point_twice(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulation, _ = asyncio.run(follow("survey.md", "survey.toml", tmp_path, fixed))
    first, second = csv.DictReader(Path("job.csv").read_text().splitlines())
    below = np.linalg.norm([float(first[axis]) for axis in "xyz"] - simulation.truth(START))
    assert (first["name"], first["crs"], below) == (
        "peg-1",
        "EPSG:7855",
        pytest.approx(1.8, abs=0.02),
    )
    assert abs(float(second["difference_up"])) < 0.02
    assert "peg-1" in Path("job.geojson").read_text()


def test_an_engineer_sees_a_structure_sink(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    async def sink(daemon, port, simulation):
        await fixed(daemon)
        await until(lambda: simulation._time - START > 13)
        simulation.move_rover((0, 0, -0.15))
        key = "rtd_displacement_{}_meters:vertical:rtk:latest"
        async with asyncio.timeout(60):
            while (metrics := (await scrape(port))[1]).get(key.format("distance"), 0) < 0.1:  # noqa: ASYNC110
                await asyncio.sleep(0.2)
        assert metrics[key.format("distance")] == pytest.approx(0.15, abs=0.02)
        level = metrics["rtd_protection_level_meters:vertical:rtk"]
        assert (
            level
            <= metrics[key.format("uncertainty")]
            < 0.15 - metrics["rtd_displacement_limit_meters:vertical"]
        )

    _, [status] = asyncio.run(follow("structure.md", "dam.toml", tmp_path, sink))
    assert re.search(r"displaced .* -0\.1[3-6]\d+ up", status)


def test_static_sessions_roll_on_the_clock_and_the_first_is_the_reference(tmp_path):
    simulation = Simulation(START, systems=SYSTEMS, speed=0, geodetic=True)  # from 10:20
    tables = simulated_files(tmp_path, list(simulation.steps(5, 450)))
    tables |= {"solver": {"modes": ["static"], "session_hours": 0.05, "date": "2026-03-04"}}
    tables |= {"displacement": {}, "state": {"directory": str(tmp_path)}}
    starts = {str(each.session.start)[11:19] for each in play(tables) if each.session}
    assert starts == {"10:20:00", "10:21:00", "10:24:00", "10:27:00"}
    reports = sorted(path.stem[-6:] for path in (tmp_path / "results").glob("*.json"))
    assert reports == ["102100", "102400"]  # the first was too short to keep
    reference = read_references(tmp_path)["static"]
    assert reference.gps_time.startswith("2026-03-04T10:23:55")
    assert reference.position == pytest.approx(simulation.truth(START), abs=0.01)
