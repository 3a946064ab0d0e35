"""Real sessions that were once called fixed, or given a σ, that their errors did not bear out."""

from datetime import datetime

import numpy as np
import pytest

from benchmarks.manifest import FIXED, FLOAT, Positions, load_cases, read_positions, solve_arguments
from benchmarks.static_honesty import TRUTH_ERROR, excess
from decoders.records import GpsTime
from rtd.batch.playback import play
from rtd.dating import stream_context
from rtd.engine.core import Engine, EngineSettings
from solvers.solution import Mode, Quality, Solution
from tests.rtd.live import rtd
from tests.support import recording


def session(manifest, name, start, minutes):
    """Each epoch's quality, its error, and how far that is beyond 3σ. `start` is a time of day."""
    case = load_cases(recording(manifest))[name]
    folder, day = case["folder"], datetime.fromisoformat(f"{case['date']}T{start}")
    (base,), first = case["bases"], GpsTime.from_datetime(day)
    engine = Engine(EngineSettings((Mode.STATIC,), base_positions=(tuple(base["position"]),)))
    files = folder / case["rover"], [folder / base["file"]], [folder / x for x in case["files"]]
    events = play(engine, stream_context(day), *files, start=first, end=first + 60 * minutes)
    solved = [each for each in events if isinstance(each, Solution) and each.session]
    positions = Positions(
        [each.time for each in solved],
        np.array([each.estimate.position for each in solved]),
        np.array([FIXED if each.quality is Quality.FIXED else FLOAT for each in solved]),
        np.array([each.estimate.covariance for each in solved]),
    )
    errors = np.linalg.norm(positions.xyz - case["truth"], axis=1)
    return positions.quality == FIXED, errors, excess(positions, case["truth"])


def test_the_uncertainty_covers_what_antennas_on_their_mounts_do_to_a_short_baseline():
    fixed, errors, beyond = session("cases.toml", "hers-136m", "00:00", 20)
    assert fixed.all()
    assert errors.max() < 0.015
    assert beyond.max() < 0


@pytest.mark.parametrize(
    ("manifest", "name", "start", "minutes"),
    [
        ("cases.toml", "mata-51km-35min", "01:00", 35),  # wrong integers, 21 cm off
        ("cases.toml", "mata-51km-35min", "15:00", 20),  # a few integers, 8 cm off
        ("hard.toml", "hawaii-20km-am", "00:00", 20),  # wet air on a slope, 12 cm off
    ],
)
def test_a_weak_solution_is_not_called_fixed(manifest, name, start, minutes):
    fixed, errors, beyond = session(manifest, name, start, minutes)
    assert len(errors) >= 2 * minutes
    assert errors[fixed].max(initial=0) < 0.05
    assert beyond.max() < TRUTH_ERROR


def test_under_trees_the_float_is_within_its_uncertainty_too():
    _, errors, beyond = session("hard.toml", "forest-08", "08:00", 2)
    assert errors[0] > 1
    assert np.mean(beyond < 0) > 0.9


def test_unlike_antennas_without_calibrations_widen_the_uncertainty_and_say_so(tmp_path):
    case = load_cases(recording("cases.toml"))["stromlo"] | {"mode": "static"}
    out = "--coordinates", "xyz", "--out", tmp_path / "out.pos"
    done = rtd(*solve_arguments(case), "--end", "2018-07-14T23:51", *out, cwd=case["folder"])
    assert done.stderr.count("the antennas differ") == 1
    positions = read_positions((tmp_path / "out.pos").read_text())
    assert positions.quality[-1] == FIXED
    assert np.linalg.norm(positions.xyz[-1] - case["truth"]) > 0.03
    assert excess(positions, case["truth"])[-1] < 0
