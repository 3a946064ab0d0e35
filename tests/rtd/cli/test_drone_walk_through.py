"""The commands of docs/drone.md, as they are printed, on a simulated flight."""

import csv
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from rtd.cli import application
from rtd.simulator.simulation import Simulation
from solvers.models.geodesy import local_axes, to_ecef
from tests.rtd.flight import ARM, mrk_text
from tests.solvers.scenes import START, SYSTEMS
from tests.support import ROOT

PHOTO_SECONDS = (0.4, 2.37, 4.81)


def run(command):
    done = CliRunner().invoke(application(), shlex.split(command)[1:])
    assert done.exit_code == 0, done.output
    return done.output


def test_each_photo_gets_its_position(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulation = Simulation(START, systems=SYSTEMS, speed=2.5)
    steps = list(simulation.steps(1, 7))
    Path("drone.ubx").write_bytes(b"".join(step.rover for step in steps))
    Path("base.rtcm3").write_bytes(b"".join(step.base for step in steps))
    Path("flight").mkdir()
    run("rtd convert drone.ubx --out flight/drone.obs")
    Path("flight/drone.MRK").write_text(mrk_text(START + seconds for seconds in PHOTO_SECONDS))
    names = [f"100_0001_{number:04d}.JPG" for number in (1, 2, 3)]
    for name in names:
        Path("flight", name).touch()

    text = (ROOT / "docs/drone.md").read_text().replace("\\\n", "")
    said = "".join(run(command) for command in re.findall(r"(?m)^ +(rtd .*)", text))

    assert "Events photos.csv: 3 marks, 3 fixed" in said
    rows = list(csv.DictReader(Path("photos.csv").read_text().splitlines()))
    for row, seconds in zip(rows, PHOTO_SECONDS, strict=True):
        angles = np.radians([float(row["latitude"]), float(row["longitude"])])
        antenna = simulation.truth(START + seconds)
        arm = local_axes(antenna) @ (to_ecef(*angles, float(row["height"])) - antenna)
        assert arm == pytest.approx(ARM, abs=0.03)
    assert [line.split()[0] for line in Path("geo.txt").read_text().splitlines()[1:]] == names
    assert Path("flight.kml").read_text().count("<Point>") == len(steps)
    assert json.loads(Path("flight.json").read_text())["track"]["epochs"] == len(steps)
