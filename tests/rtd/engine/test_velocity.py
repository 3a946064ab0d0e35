"""Velocity without Doppler, judged by the Doppler that was taken away."""

from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
import pytest

from decoders.files import read_records
from decoders.records import Epoch
from decoders.records.signals import SPEED_OF_LIGHT
from decoders.streams.decoder import StreamContext
from rtd.engine.core import Engine, EngineSettings
from solvers.solution import Mode, Solution
from tests.support import recording

CAR = "pairs/riverside-car/rover.obs.gz", "pairs/riverside-car/rover.nav.gz", 200, 240
PILLAR = "networks/gsi-2005-092/07590920.05o.gz", "networks/gsi-2005-092/07590920.05n.gz", 0, 120


@cache
def recorded(observations, navigation, first, last):
    context = StreamContext()
    shared = list(read_records(recording(navigation), context))
    records = read_records(recording(observations), context)
    return shared, list(islice((each for each in records if isinstance(each, Epoch)), first, last))


def without_doppler(epoch):
    return replace(epoch, doppler=np.full(len(epoch), np.nan))


def velocities(shared, epochs, mode=Mode.SINGLE):
    engine = Engine(EngineSettings((mode,)))
    for record in shared:
        engine.add_shared(record)
    events = [event for epoch in epochs for event in engine.add_rover(epoch)]
    found = [each.estimate.velocity for each in events if isinstance(each, Solution)]
    return np.array([np.full(3, np.nan) if each is None else each for each in found])


@pytest.mark.parametrize("mode", [Mode.SINGLE, Mode.PPP_KINEMATIC])
def test_a_cars_phases_give_the_velocity_that_its_doppler_gives(mode):
    shared, epochs = recorded(*CAR)
    doppler = velocities(shared, epochs)
    phase = velocities(shared, map(without_doppler, epochs), mode)
    assert np.linalg.norm(doppler, axis=1).max() > 10
    assert np.isnan(phase[0]).all()
    errors = np.linalg.norm(phase - doppler, axis=1)[2:]
    assert np.median(errors) < 0.15
    assert errors.max() < 0.7


def test_a_pillar_stands_still_for_an_hour():
    assert np.linalg.norm(velocities(*recorded(*PILLAR))[1:], axis=1).max() < 0.01


def test_unflagged_slips_and_a_clock_step_change_nothing():
    shared, epochs = recorded(*CAR)
    epochs = list(map(without_doppler, epochs[:8]))
    slipped = epochs[0].satellite[np.nanargmax(epochs[0].cn0)]
    step = 0.02  # s
    disturbed = epochs[:4] + [
        replace(
            each,
            time=each.time + step,
            pseudorange=each.pseudorange + step * SPEED_OF_LIGHT,
            phase=each.phase + 7 * (each.satellite == slipped),
        )
        for each in epochs[4:]
    ]
    assert velocities(shared, disturbed)[1:] == pytest.approx(
        velocities(shared, epochs)[1:], abs=0.03
    )


def test_no_velocity_comes_from_broken_phases_or_across_a_long_gap():
    shared, epochs = recorded(*CAR)
    first, second, third, *_, last = map(without_doppler, epochs)
    broken = replace(second, slip=np.ones(len(second), bool))
    known = np.isfinite(velocities(shared, [first, broken, third, last])).all(axis=1)
    assert known.tolist() == [False, False, True, False]
