"""Static sessions on real recordings."""

import json
from datetime import datetime
from itertools import count

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks import session_cases
from benchmarks.manifest import load_cases, run_case, solve_arguments
from decoders.records import GpsTime
from rtd.batch.playback import play
from rtd.cli import application
from rtd.dating import stream_context
from rtd.engine.core import Engine, EngineSettings
from solvers.schreiber import segment
from solvers.schreiber.measurements import ROVER
from solvers.schreiber.paraboloid import Paraboloid
from solvers.solution import Mode
from tests.rtd.live import rtd
from tests.support import recording


def case_of(name):
    return load_cases(recording("cases.toml"))[name]


def report_of(case, method, hours):
    folder, day = case["folder"], datetime.fromisoformat(case["date"])
    positions = tuple(tuple(base["position"]) for base in case["bases"])
    engine = Engine(EngineSettings((Mode.STATIC,), method, base_positions=positions))
    bases = [folder / base["file"] for base in case["bases"]]
    files = [folder / name for name in case["files"]]
    end = GpsTime.from_datetime(day) + 3600 * hours
    for _ in play(engine, stream_context(day), folder / case["rover"], bases, files, end=end):
        pass
    return engine.reports()[0]


def test_the_three_floats_agree_over_248_km(monkeypatch):
    refine, away = Paraboloid.refine, np.array([6.0, -6.0, 6.0])
    monkeypatch.setattr(Paraboloid, "refine", lambda own, at: refine(own, at + away))
    case = case_of("eijs-248km")
    schreiber, beta, paraboloid = (
        report_of(case, method, 6).points[0].floating.position
        for method in ("schreiber", "beta", "paraboloid")
    )
    assert 0 < np.linalg.norm(paraboloid - beta) < 0.001
    assert 0 < np.linalg.norm(schreiber - beta) < 0.02
    assert np.linalg.norm(schreiber - case["truth"]) < 0.02


def test_35_minutes_over_48_km_meet_their_target():
    case = case_of("rovn-48km-35min") | {"session_hours": [0, 3]}
    assert session_cases.score(case).missed == []


def test_a_misfit_that_all_arcs_share_does_not_undo_a_fix():
    """Two makes of antenna, not calibrated, put each of 56 arcs a little off its integer."""
    span = ["--start", "2018-07-14T23:52:10", "--end", "2018-07-14T23:56:10"]
    case = case_of("stromlo") | {"mode": "static", "flags": span}
    positions = run_case(case)
    assert set(positions.quality) == {1}
    assert np.linalg.norm(positions.xyz - case["truth"], axis=1).max() < 0.05


def test_a_session_on_one_band_at_1_hz_is_fixed_and_claims_no_tenth_of_a_millimetre():
    case = case_of("m8p-static") | {"mode": "static"}
    positions = run_case(case)
    assert positions.quality[-1] == 1
    assert np.linalg.norm(positions.xyz[-1] - case["truth"]) < 0.02
    assert 0.001 < np.sqrt(positions.covariance[-1].diagonal()).min() < 0.01


def test_a_further_station_is_adjusted_with_the_rover(tmp_path):
    case, other = case_of("rovn-48km-35min"), case_of("zegv-35km")
    arguments = [*solve_arguments(case), "--station", other["rover"], "--end", "2021-01-01T02:00"]
    done = rtd(*arguments, "--report", tmp_path / "survey.html", cwd=case["folder"])
    (line,) = [line for line in done.stdout.splitlines() if line.startswith("ZEGV")]
    position = [float(value) for value in line.split()[2].split(",")[:3]]
    assert position == pytest.approx(other["truth"], abs=0.03)
    assert "ZEGV" in json.dumps(json.loads((tmp_path / "survey.json").read_text()))


def test_the_paraboloid_refuses_further_stations():
    case = case_of("gsi-3km") | {"mode": "static"}
    further = "--station", case["rover"], "--method=paraboloid"
    done = rtd(*solve_arguments(case), *further, cwd=case["folder"])
    assert (done.returncode, "schreiber or beta" in done.stderr) == (2, True)


def test_a_minute_of_distorted_phases_does_not_close_the_session():
    case = case_of("l1l5-vrs-a") | {"mode": "static"}
    done = rtd(*solve_arguments(case), "--end", "2022-12-07T09:26", cwd=case["folder"])
    assert "moved" not in done.stderr
    (line,) = [line for line in done.stdout.splitlines() if line.startswith("  X,Y,Z")]
    position = [float(value) for value in line.split()[1].split(",")]
    assert position == pytest.approx(case["truth"], abs=0.02)


def test_an_epoch_of_noisy_phases_is_no_move():
    """RTK has these antennas still all day. By the a priori noise, one jumps 4 cm at 07:04."""
    case = case_of("beidou-24h") | {"mode": "static"}
    span = "--start", "2026-04-17T06:00", "--end", "2026-04-17T07:15"
    done = rtd(*solve_arguments(case), *span, cwd=case["folder"])
    assert done.returncode == 0 and "is closed" not in done.stderr


def test_a_knock_of_4_cm_is_seen_through_the_multipath_of_a_forest(monkeypatch):
    case = load_cases(recording("hard.toml"))["forest-08"] | {"mode": "static"}
    tabulate, epochs = segment.tabulate, count()

    def knocked_after_five_minutes(*arguments):
        rows = tabulate(*arguments)
        if next(epochs) >= 60:
            rows.phase[:] += (rows.station == ROVER) * (rows.design @ [0.0, 0.04, 0.0])
        return rows

    monkeypatch.setattr(segment, "tabulate", knocked_after_five_minutes)
    monkeypatch.chdir(case["folder"])
    span = "--end", f"{case['date']}T08:10"
    done = CliRunner().invoke(application(), [*map(str, solve_arguments(case)), *span])
    assert done.output.count("is closed") == done.output.count("moved 0.04 m") == 1


def test_the_converted_result_is_the_one_summed_up_when_a_fixed_session_ends_float(monkeypatch):
    # With no allowance for a shared misfit, this session loses its fix after some minutes.
    monkeypatch.setattr("solvers.sessions.fixing.OVERWHELMING_LOG_EVIDENCE", np.inf)
    case = case_of("stromlo") | {"mode": "static"}
    monkeypatch.chdir(case["folder"])
    options = "--crs", "EPSG:7842", "--base-crs", "EPSG:7842", "--end", "2018-07-14T23:56"
    done = CliRunner().invoke(application(), [*map(str, solve_arguments(case)), *options])
    assert "\n  fixed " in done.stdout and "Last float position" in done.stdout
    summed_up, converted = (line for line in done.stdout.splitlines() if line.startswith("  X,Y,Z"))
    assert converted == summed_up


def test_precise_orbits_serve_without_a_broadcast_file():
    case = case_of("rovn-48km-35min") | {"session_hours": [3]}
    case["files"] = ["networks/nl-2021-001/igs21385.sp3.gz", "antex/igs08_1719.atx.gz"]
    assert session_cases.score(case).missed == []
