"""`rtd solve` as a user runs it: accuracy on real recordings, its outputs and its errors."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.manifest import FIXED, read_positions, run_case
from benchmarks.rtk_cases import judge
from rtd.cli import main
from rtd.simulator.simulation import Simulation
from solvers.models.geodesy import local_axes, to_ecef
from tests.solvers.scenes import START, SYSTEMS, real_case
from tests.support import RTD

EPOCHS = 4


@pytest.mark.parametrize(("name", "least"), [("stromlo", 99), ("l1l5-vrs-a", 95)])
def test_short_baselines_are_fixed_and_never_wrong(name, least):
    case = real_case(name)
    result = judge(case, run_case(case))
    assert result.right >= least
    assert result.wrong == 0
    inside, count = result.covered[FIXED]
    assert inside >= 0.9 * count


def test_an_hour_of_a_long_baseline():
    case = real_case("zegv-35km") | {"epochs": 120}
    positions = run_case(case, "--end", "2021-01-01T00:59:30")
    result = judge(case, positions)
    assert len(positions.times) == 120
    assert result.right >= 95
    assert result.wrong == 0


def test_a_real_single_point_position():
    case = real_case("gsi-3km") | {"mode": "single", "bases": []}
    positions = run_case(case)
    errors = np.linalg.norm(positions.xyz - case["truth"], axis=1)
    assert len(errors) == case["epochs"]
    assert np.median(errors) < 3
    assert (errors < 3 * np.sqrt(positions.covariance.trace(axis1=1, axis2=2))).all()


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solve")
    simulation = Simulation(START, systems=SYSTEMS, speed=0)
    steps = list(simulation.steps(1, EPOCHS))
    (folder / "rover").write_bytes(b"".join(step.rover for step in steps))
    (folder / "base").write_bytes(b"".join(step.base for step in steps))
    (folder / "bare").write_bytes(b"".join(step.rover for step in steps[1:]))  # no ephemerides
    (folder / "text").write_text("Dear diary\n")
    return folder, simulation


@pytest.fixture
def solve(recorded, monkeypatch, capsys):
    """The exit status, output and errors of a command line, without a new process."""

    def run(arguments):
        monkeypatch.chdir(recorded[0])
        monkeypatch.setattr(sys, "argv", ["rtd", "solve", *arguments.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def from_degrees(latitude, longitude, height):
    return to_ecef(*np.radians([float(latitude), float(longitude)]), float(height))


def from_gga(fields):
    latitude, longitude = (
        (float(value) // 100 + float(value) % 100 / 60) * (-1 if side in "SW" else 1)
        for value, side in (fields[2:4], fields[4:6])
    )
    return from_degrees(latitude, longitude, float(fields[9]) + float(fields[11]))


def from_fields(row):
    return from_degrees(row["latitude"], row["longitude"], row["height"])


READERS = {
    "pos": lambda lines: [from_degrees(*line.split()[2:5]) for line in lines if line[0] != "%"],
    "nmea": lambda lines: [from_gga(line.split(",")) for line in lines if line[3:6] == "GGA"],
    "jsonl": lambda lines: [from_fields(json.loads(line)) for line in lines],
    "csv": lambda lines: [from_fields(row) for row in csv.DictReader(lines)],
    "geojson": lambda lines: [
        from_degrees(*np.array(feature["geometry"]["coordinates"])[[1, 0, 2]])
        for feature in json.loads("".join(lines))["features"]
    ],
}


@pytest.mark.parametrize("extension", READERS)
def test_every_format_holds_every_position(recorded, solve, extension):
    folder, simulation = recorded
    status, out, _ = solve(f"rover --base base --out out.{extension}")
    assert status == 0
    assert f"{EPOCHS} epochs" in out
    positions = READERS[extension]((folder / f"out.{extension}").read_text().splitlines())
    assert np.array(positions) == pytest.approx(
        np.tile(simulation.truth(START), (EPOCHS, 1)), abs=0.03
    )


def test_enu_is_the_vector_from_the_base_and_the_limits_are_inclusive(recorded, solve):
    folder, simulation = recorded
    solve(
        f"rover --base base --coordinates enu --out enu.pos --start {START + 1} --end {START + 2}"
    )
    base = simulation.base_position
    vector = local_axes(base) @ (simulation.truth(START) - base)
    positions = read_positions((folder / "enu.pos").read_text())
    assert positions.xyz == pytest.approx(np.tile(vector, (2, 1)), abs=0.03)


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("absent", 2, "absent"),
        ("text", 2, "not RINEX"),
        ("rover --mode rtk", 2, "needs a base"),
        ("rover --base base --method beta", 2, "search or simplex"),
        ("rover --base base --base-position=1,2", 2, "three numbers"),
        ("rover --base base --base-position=470.1,15.5,500", 2, "not on the Earth"),
        ("rover --base-position=1,2,3", 2, "more --base-position than --base"),
        ("rover --start noon", 2, "not a time"),
        ("rover --start 2026-03-04T10:00+02:00", 2, "no zones"),
        ("rover --start 2026-03-05 --end 2026-03-04", 2, "later than --end"),
        ("rover --coordinates enu", 2, "from a base"),
        ("rover --out rover", 2, "one of the inputs"),
        ("rover --out out.xls", 2, ".pos"),
        ("rover --out nowhere/out.pos", 2, "no folder"),
        ("rover --start 2030-01-01", 1, "no observations between"),
        ("bare", 1, "no ephemerides"),
    ],
)
def test_errors_name_their_cause(solve, arguments, status, cause):
    code, _, err = solve(arguments)
    assert code == status
    assert cause in err


def test_the_start_up_leaves_out_the_heavy_libraries(recorded):
    command = [RTD[0], "-X", "importtime", *RTD[1:], "solve", "rover", "--base", "base"]
    done = subprocess.run(command, cwd=recorded[0], capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"scipy", "pyproj", "aiohttp", "rich", "pydantic", "asyncio"}
    assert not imported & {"rtd.report", "rtd.links", "rtd.cli.run", "solvers.ppp"}
