"""No wrong fix, and a protection level that holds, where rtk is hardest."""

import numpy as np
import pytest

import rtd
from benchmarks.manifest import load_cases, run_case_with_bounds
from benchmarks.rtk_cases import judge
from solvers.mafa.policy import Finding, State, next_state
from solvers.mafa.protection import BIAS, Rivals, protection_level
from solvers.mafa.solver import Mafa
from solvers.solution import Quality
from tests.rtd.engine.modes.test_rtk import score
from tests.solvers.scenes import shifted, solve_real
from tests.support import ROOT, recording

PLACE = np.array([6378137.0, 0.0, 0.0])  # where up is X
CENTIMETRE = 1e-4 * np.eye(3)


def case_of(name):
    return (load_cases(recording("cases.toml")) | load_cases(recording("hard.toml")))[name]


def solved_backward(name, start, end, monkeypatch):
    case, seen, solve = case_of(name), [], Mafa.solve

    def noted(own, rows, velocity):
        seen.append((rows, velocity))
        return solve(own, rows, velocity=velocity)

    with monkeypatch.context() as patch:
        patch.setattr(Mafa, "solve", noted)
        patch.chdir(case["folder"])
        [base], files = case["bases"], (case["rover"], *case["files"])
        options = {"base": base["file"], "base_position": base["position"]}
        rtd.solve(*files, start=start, end=end, **options).finish()
    solver = Mafa()
    return [solver.solve(rows, velocity=velocity) for rows, velocity in reversed(seen)]


def epochs_of(name, start, end, *flags):
    case = case_of(name)
    span = ["--start", start.format(**case), "--end", end.format(**case)]
    return judge(case, run_case_with_bounds(case, *span, *flags)).epochs


@pytest.mark.parametrize(
    ("name", "start", "end", "least"),
    [
        ("forest-20", "2025-01-01T20:10", "2025-01-01T20:15", 0.1),
        ("forest-12", "2025-01-01T12:45", "2025-01-01T12:50", 0.3),
        ("hawaii-20km-am", "2012-10-28T03:45", "2012-10-28T04:25", 0.1),
        ("bell-115km-pm", "2002-01-30T13:00", "2002-01-30T13:30", 0.0),
        ("beidou-24h", "2026-04-17T11:36:48", "2026-04-17T11:51:48", 0.5),
    ],
)
def test_a_cold_start_under_trees_or_an_active_atmosphere(name, start, end, least):
    """At the stretches where an epoch by itself goes wrong."""
    epochs = epochs_of(name, start, end)
    assert len(epochs.fixed) >= 60
    assert epochs.fixed.mean() >= least
    assert not epochs.wrong.any()
    assert not epochs.unprotected.any()


def test_multipath_on_a_short_baseline_is_not_taken_for_a_stormy_ionosphere():
    epochs = epochs_of("forest-20", "2025-01-01T20:01:05", "2025-01-01T20:07:30")
    assert epochs.fixed.all()
    assert not epochs.wrong.any()


@pytest.mark.parametrize("name", ["m8p-static", "gsi-3km", "kamakura-car"])
def test_half_cycles_that_are_not_flagged(name):
    rng = np.random.default_rng(5)
    inverted = rng.random(400_000) < 0.1

    def edit(epoch):
        inverted[epoch.signal] ^= rng.random(len(epoch)) < 0.02 * (1 + 8 * inverted[epoch.signal])
        return shifted(epoch, 0.5 * inverted[epoch.signal])

    assert score(name, solve_real(name, 60, edit)).wrong == 0


def test_a_narrow_fix_of_one_epoch_does_not_overthrow_a_surer_memory(monkeypatch):
    """Backward in time, single epochs here are fixed 20 cm from where hours of arcs put them."""
    answers = solved_backward("hawaii-20km-am", "2012-10-28T04:10", "2012-10-28T06:20", monkeypatch)
    fixes = np.array([each.position for each in answers if each.quality is Quality.FIXED])
    assert len(fixes) > 200
    assert np.linalg.norm(fixes - np.median(fixes, axis=0), axis=1).max() < 0.15


def test_a_held_fix_does_not_drift_from_its_epochs():
    epochs = epochs_of("kamakura-car", "2021-09-22T06:30", "2021-09-22T06:34:30")
    assert epochs.fixed.all()
    assert epochs.error.max() < 0.10


def test_a_held_fix_under_trees_does_not_stay_at_a_neighbouring_minimum():
    """Without GLONASS, one that is 10 to 18 cm off fits here for minutes."""
    epochs = epochs_of("forest-20", "{date}T20:00", "{date}T20:16")
    assert epochs.fixed[5:].all()
    assert np.count_nonzero(epochs.error[5:] > 0.10) <= 2
    assert not epochs.unprotected.any()


@pytest.mark.parametrize(("name", "start"), [("forest-20", "20:12"), ("forest-08", "08:27")])
def test_the_bands_of_one_satellite_do_not_vouch_for_each_other(name, start):
    """Taken as independent, they put single epochs here 10 m and 3 m off."""
    epochs = epochs_of(name, "{date}T" + start, "{date}T" + start + ":55", "--single-epoch")
    assert len(epochs.fixed) == 12
    assert not epochs.wrong.any()


def test_one_epoch_that_misfits_does_not_cost_the_memory():
    epochs = epochs_of("riverside-car", "{date}T01:57", "{date}T01:59:50")
    assert np.count_nonzero(~epochs.fixed[-30:]) <= 2
    assert not epochs.wrong.any()


def test_a_walk_on_one_band_keeps_its_fix_through_lost_phases():
    """It takes the Doppler, half cycles and GLONASS: without them, three in five are fixed."""
    epochs = epochs_of("m8p-walk", "{date}T15:33", "{date}T15:54")
    assert epochs.fixed.mean() > 0.85
    assert epochs.worst_fix < 0.10


def test_a_code_that_is_a_millisecond_wrong_leaves_the_phases_their_weight():
    epochs = epochs_of("zegv-35km", "{date}T10:50", "{date}T11:04")
    assert len(epochs.fixed) == 29
    assert epochs.fixed[-5:].all()


@pytest.mark.parametrize(("probability", "horizontal"), [(5e-4, 0.04), (2e-3, 1.02)])
def test_the_level_reaches_a_rival_unless_it_is_too_unlikely(probability, horizontal):
    apart, chances = np.array([[0, 0, 0], [0, 1.0, 0]]), np.array([1 - probability, probability])
    rivals = Rivals(apart, chances, CENTIMETRE, np.zeros(3), 0.0, np.eye(3))
    level = protection_level(PLACE, CENTIMETRE, True, rivals)
    assert level == pytest.approx(BIAS + np.array([horizontal, 0.04]))


def test_a_second_dispute_drops_the_memory():
    doubted = next_state(State.HELD, Finding.DISPUTE)
    assert (doubted, next_state(doubted, Finding.DISPUTE)) == (State.DOUBTED, State.COLD)
    assert next_state(doubted, Finding.FIRM_FIX) is State.HELD


def test_the_manual_names_every_state():
    manual = (ROOT / "docs/rtk.md").read_text()
    assert [state for state in State if f"| {state.name.capitalize()} |" not in manual] == []
