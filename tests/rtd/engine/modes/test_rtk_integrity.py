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


def epochs_of(name, start, end, *flags):
    case = (load_cases(recording("cases.toml")) | load_cases(recording("hard.toml")))[name]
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
    case, seen = load_cases(recording("hard.toml"))["hawaii-20km-am"], []
    solve = Mafa.solve
    with monkeypatch.context() as patch:
        patch.setattr(Mafa, "solve", lambda own, rows, **_: seen.append(rows) or solve(own, rows))
        patch.chdir(case["folder"])
        [base], span = case["bases"], {"start": "2012-10-28T04:10", "end": "2012-10-28T06:20"}
        files = case["rover"], *case["files"]
        rtd.solve(*files, base=base["file"], base_position=base["position"], **span).finish()
    answers = map(Mafa().solve, reversed(seen))
    fixes = np.array([each.position for each in answers if each.quality is Quality.FIXED])
    assert len(fixes) > 200
    assert np.linalg.norm(fixes - np.median(fixes, axis=0), axis=1).max() < 0.15


def test_a_held_fix_does_not_drift_from_its_epochs():
    epochs = epochs_of("kamakura-car", "2021-09-22T06:30", "2021-09-22T06:34:30")
    assert epochs.fixed.all()
    assert epochs.error.max() < 0.10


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
