from dataclasses import replace

import numpy as np
import pytest

from decoders.records import Ephemeris, System
from decoders.records.signals import SPEED_OF_LIGHT
from solvers.observations.sighting import sight
from solvers.observations.tracking import Tracker
from solvers.orbits.navigation import Navigation
from solvers.single import solve_single
from tests.rtd.engine.test_velocity import CAR, recorded


@pytest.mark.parametrize("clock", [0, 0.057])
@pytest.mark.parametrize("error", [3e4, -5e6, 1.5e7])
@pytest.mark.parametrize("guess_error", [None, 10.0, 1e6])
def test_a_wild_code_does_not_misplace_its_satellite(clock, error, guess_error):
    records, (epoch, *_) = recorded(*CAR)
    navigation = Navigation()
    for ephemeris in (each for each in records if isinstance(each, Ephemeris)):
        navigation.add(ephemeris)

    def sighted(errors, near=None):
        pseudorange = epoch.pseudorange + clock * SPEED_OF_LIGHT + errors
        changed = replace(epoch, time=epoch.time + clock, pseudorange=pseudorange)
        tracked = Tracker(frozenset(System)).track(changed)
        return sight(tracked, navigation.orbits_at(epoch.time), near)

    sound = sighted(0)
    assert len(sound.first) > 10
    position = solve_single(sound, None, 0.1).estimate.position
    near = None if guess_error is None else position + guess_error
    for satellite in sound.epoch.satellite[sound.first]:
        flawed = sighted(error * (epoch.satellite == satellite), near)
        rows = np.isin(sound.epoch.signal, flawed.epoch.signal)  # some are past all plausibility
        assert flawed.states.position == pytest.approx(sound.states.position[rows], abs=0.005)
