"""Slips that no receiver flagged, found while the rover drives."""

from dataclasses import replace

import numpy as np
import pytest

from decoders.records import System
from solvers.mafa.carry import Anchor
from solvers.mafa.relative import Relative
from solvers.observations.differences import difference, residuals_of
from solvers.observations.sighting import view_from
from solvers.observations.slips import phase_step
from solvers.observations.tracking import Tracker
from solvers.solution import Protection, Quality
from tests.decoders.samples import epoch
from tests.solvers.scenes import START, Scene, shifted


def two_epochs(bands, cycles=None, **options):
    """Differences a second apart, and both true positions. `cycles` slip the later rover's rows."""
    scene = Scene(stand=-20, **options)
    trackers = [Tracker(frozenset(System)) for _ in range(2)]
    truths, pair = [scene.simulation.truth(START + second) for second in (0, 1)], []
    for second in (0, 1):
        rover, base = scene.epochs(second)
        rover = rover.select((rover.frequency > 1.5e9) | (bands > 1))
        slips = np.zeros(len(rover))
        if second and cycles:
            slips[list(cycles)] = list(cycles.values())
        ours = scene.sighting(shifted(rover, slips), trackers[0])
        theirs = scene.sighting(base, trackers[1])
        ours = residuals_of(ours, view_from(truths[0], ours), None)
        theirs = residuals_of(theirs, view_from(scene.simulation.base_position, theirs), None)
        pair.append(difference(ours, [theirs], 0.0))
    return *pair, *truths


@pytest.mark.parametrize(
    ("bands", "cycles"),
    [
        (1, {}),
        (1, {3: 1}),
        (1, {3: -0.5}),
        (1, {0: 1, 6: -1, 11: 1000}),
        (2, {5: 1}),
        (2, {4: 1, 5: 1}),  # hidden from the widelane
        (2, {4: 9, 5: 7}),  # hidden from the geometry-free combination
    ],
)
def test_the_slipped_phases_and_no_others_are_found(bands, cycles):
    before, now, start, end = two_epochs(bands, cycles)
    step = phase_step(now, before, start, 1.0)
    assert now.rover_row[~step.unbroken].tolist() == list(cycles)
    assert step.slips == len(cycles)
    assert np.linalg.norm(end - start) > 2
    assert now.origin + step.fit.values == pytest.approx(end, abs=0.015)


def test_phases_that_cannot_check_each_other_are_not_trusted():
    before, now, start, _ = two_epochs(1, {0: 1}, systems=frozenset([System.GPS]), satellites=4)
    assert not phase_step(now, before, start, 1.0).unbroken.any()


def test_a_fix_is_carried_only_briefly_and_never_over_a_slip():
    def carried(cycles=None, hold=5, **options):
        before, now, start, end = two_epochs(2, cycles, **options)
        level = Protection(0.03, 0.05)
        fix = Relative(
            Quality.FIXED, start, 1e-5 * np.eye(3), level, np.ones(len(before), bool), 0.3
        )
        return Anchor(before, fix, 1.0, hold).carry(now), end

    result, end = carried()
    assert result.position == pytest.approx(end, abs=0.01)
    assert carried({2: 1})[0] is None
    assert carried(hold=0.95)[0] is None
    assert carried(satellites=3)[0] is None


def test_an_arc_ends_at_a_flag_and_when_its_half_cycle_is_settled():
    tracker = Tracker(frozenset(System))
    signals = "G01:1C G02:1C G03:1C"
    first = tracker.track(epoch(signals=signals, half_cycle=[False, False, True]))
    later = tracker.track(epoch(signals=signals, slip=[False, True, False]))
    assert (first.arc == later.arc).tolist() == [True, False, False]
    assert len({*first.arc, *later.arc}) == 5


def test_one_signal_is_taken_for_each_band_and_a_phase_comes_before_rank():
    both = epoch(signals="G01:2L G01:2W G02:2L G02:2W S31:1C")
    both = replace(both, phase=np.where(np.arange(5) == 3, np.inf, both.phase))
    assert Tracker(frozenset(System)).track(both).epoch.signal.tolist() == both.signal[1:3].tolist()
