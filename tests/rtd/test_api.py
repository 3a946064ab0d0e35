"""`rtd.solve`, as a Python program calls it."""

import inspect
import json
import re
import subprocess
import sys
from datetime import date, timedelta
from pathlib import Path
from typing import get_type_hints

import numpy as np
import pytest
from typer.main import get_command
from typer.testing import CliRunner

import rtd
from rtd.cli import application
from rtd.outputs.json_lines import HEADING_KEYS
from rtd.simulator.simulation import Simulation
from solvers.models.geodesy import to_geodetic
from tests.solvers.scenes import START, SYSTEMS
from tests.support import ROOT

EPOCHS = 4


@pytest.fixture(scope="module")
def steps():
    return list(Simulation(START, systems=SYSTEMS, speed=0).steps(1, EPOCHS))


@pytest.fixture(autouse=True)
def folder(steps, tmp_path, monkeypatch):
    (tmp_path / "rover.ubx").write_bytes(b"".join(step.rover for step in steps))
    (tmp_path / "base.rtcm3").write_bytes(b"".join(step.base for step in steps))
    monkeypatch.chdir(tmp_path)


def rtk(**options):
    return list(rtd.solve("rover.ubx", base="base.rtcm3", **options))


def test_importing_the_package_loads_no_solver():
    code = "import rtd, sys; print(sorted({'numpy', 'rtd.api', 'solvers'} & sys.modules.keys()))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "[]\n"


def test_a_time_marked_as_utc_is_said_to_be_taken_as_gps_time():
    said = []
    [first] = rtk(end=f"{START}Z", on_notice=said.append)
    assert first["gps_time"] == str(START)
    assert any("is taken as GPS time, not UTC" in text for text in said)


def test_finishing_spares_only_the_velocities_that_no_file_holds(monkeypatch):
    monkeypatch.setattr("rtd.engine.modes.rtk.doppler_velocity", lambda *_: None)
    iterated = rtk(out="iterated.pos")
    assert iterated[-1]["velocity_up"] is not None
    for out in ["alone.pos"], ["both.pos", "both.jsonl"]:
        rtd.solve("rover.ubx", base="base.rtcm3", out=out).finish()
        assert Path(out[0]).read_bytes() == Path("iterated.pos").read_bytes()
    assert list(map(json.loads, Path("both.jsonl").read_text().splitlines())) == iterated


def test_it_has_the_commands_options():
    options = {each.name for each in get_command(application()).commands["solve"].params}
    assert inspect.signature(rtd.solve).parameters.keys() == options | {"on_notice", "on_progress"}


def test_it_yields_what_the_command_writes_and_prints():
    flags = "--antenna-height 1.5 --base-antenna-height 2 --elevation-mask 20 --systems gps,galileo"
    flags += " --crs EPSG:4326 --base-crs EPSG:4326 --out a.jsonl"
    done = CliRunner().invoke(application(), f"solve rover.ubx --base base.rtcm3 {flags}")
    solutions = rtd.solve(
        Path("rover.ubx"),
        base=[Path("base.rtcm3")],
        antenna_height=1.5,
        base_antenna_height=2,
        elevation_mask=20,
        systems=["gps", "galileo"],
        crs="EPSG:4326",
        base_crs="EPSG:4326",
    )
    assert solutions.summary == ""
    found = list(solutions)
    assert found == [json.loads(line) for line in Path("a.jsonl").read_text().splitlines()]
    assert done.stdout == solutions.summary + "\n"
    plain = rtk()[-1]
    assert found[-1]["satellites"] < plain["satellites"]
    assert found[-1]["height"] == pytest.approx(plain["height"] - 1.5, abs=0.5)


def test_the_type_has_the_keys_and_types_of_the_json():
    types = get_type_hints(rtd.Solution)
    for mode in "rtk", "static", "heading":
        solution = rtk(mode=mode)[-1]
        assert set(solution) == set(types) - set(() if mode == "heading" else HEADING_KEYS)
        for key, value in solution.items():
            assert key in ("base", "session") or isinstance(value, types[key]), key


def test_a_base_position_in_each_form():
    base = rtk()[0]["base"]
    moved = np.array([base["x"] + 1, base["y"], base["z"]])
    latitude, longitude, height = to_geodetic(moved)
    geodetic = np.degrees(latitude), np.degrees(longitude), height
    for position in moved, [tuple(moved)], geodetic, "{},{},{}".format(*geodetic):
        [solution] = rtk(base_position=position, end=START.to_datetime())
        assert solution["base"]["x"] == pytest.approx(moved[0], abs=2e-4)


def test_times_as_objects():
    start = START.to_datetime() + timedelta(seconds=2)
    assert len(rtk(start=start, date=date(start.year, start.month, start.day))) == EPOCHS - 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mode": "kinematic"}, "choose from single, rtk"),
        ({"coordinates": "grid"}, "choose from llh"),
        ({"date": "yesterday"}, "not a day"),
        ({"base_position": (52.0, 4.0)}, "not three numbers"),
        ({"systems": []}, "takes a list"),
        ({"out": "track.doc"}, "Cannot tell a format"),
    ],
)
def test_bad_arguments_are_refused_at_the_call(options, words):
    with pytest.raises(rtd.UsageError, match=words):
        rtd.solve("rover.ubx", base="base.rtcm3", **options)


def test_a_reference_system_may_be_a_number():
    assert rtk(crs=4326, base_crs=4326) == rtk(crs="EPSG:4326", base_crs="EPSG:4326") != rtk()


@pytest.mark.parametrize("option", ["antenna_height", "base_antenna_height"])
@pytest.mark.parametrize("height", [1.8, 180])
def test_a_height_that_seems_to_be_in_centimetres_is_remarked_on(option, height):
    taken = []
    rtk(on_notice=taken.append, **{option: height})
    assert any("180 m is used as given" in text for text in taken) == (height == 180)


def test_a_missing_file_and_no_result():
    with pytest.raises(rtd.FileError, match="absent"):
        list(rtd.solve("absent.ubx"))
    with pytest.raises(rtd.NoResultError, match="none of 4 epochs"):
        rtk(elevation_mask=89)


def test_notices_are_logged_unless_they_are_taken(caplog, capsys):
    taken, shares = [], []
    rtk(coordinates="xyz", on_notice=taken.append, on_progress=shares.append)
    assert "--coordinates has no effect" in taken[0] and not caplog.messages
    assert shares[-1] == 1
    rtk(coordinates="xyz")
    assert caplog.messages == taken
    assert capsys.readouterr().out == ""


def test_closing_early_keeps_the_epochs_so_far():
    solutions = rtd.solve("rover.ubx", out="a.jsonl")
    first = next(solutions)
    solutions.close()
    assert json.loads(Path("a.jsonl").read_text()) == first
    assert list(solutions) == []


def test_the_manuals_examples():
    names = {}
    for example in re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs/python.md").read_text()):
        exec(example, names)
    assert len(names["track"]) == EPOCHS and len(names["fixed"])
    assert names["track"].latitude.dtype == float
    assert len(Path("track.csv").read_text().splitlines()) == 1 + EPOCHS
