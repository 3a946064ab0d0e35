"""Doppler velocities, summed along a known way."""

import numpy as np
import pytest

from decoders.records import GpsTime
from solvers.mafa.odometer import AGREEMENTS_TO_TRUST, Displacement, Odometer
from solvers.solution import Velocity

START = GpsTime.from_week(2400, 0)
RADIUS, TURN_RATE = 20.0, 0.4  # a car in a roundabout, at 8 m/s


def place(seconds):
    return RADIUS * np.array([np.cos(TURN_RATE * seconds), np.sin(TURN_RATE * seconds), 0])


def velocity(seconds, error=0.0):
    return Velocity(
        (place(seconds + 1e-3) - place(seconds - 1e-3)) / 2e-3 + error, 1e-3 * np.eye(3)
    )


def followed(step, error=0.0):
    """An odometer that the phases have followed up to second 0, where it is reset."""
    odometer, first = Odometer(), -AGREEMENTS_TO_TRUST * step
    odometer.advance(START + first, velocity(first, error))
    odometer.reset()
    for seconds in first + step * np.arange(1, AGREEMENTS_TO_TRUST + 1):
        odometer.advance(START + seconds, velocity(seconds, error))
        odometer.follow(Displacement(place(seconds) - place(first), 1e-4 * np.eye(3)))
    odometer.reset()
    return odometer


@pytest.mark.parametrize("step", [0.1, 1.0, -1.0, 2.0])
def test_the_way_is_within_its_covariance_and_better_than_a_code_position(step):
    odometer = followed(step)
    for seconds in step * np.arange(1, round(2 / abs(step)) + 1):
        odometer.advance(START + seconds, velocity(seconds))
    error = odometer.travelled.vector - (place(seconds) - place(0))
    assert error @ np.linalg.solve(odometer.travelled.covariance, error) < 3**2
    assert np.linalg.norm(error) < 1.0
    assert odometer.travelled.covariance[2, 2] < 1.0


@pytest.mark.parametrize(("seconds", "known"), [(1, None), (5, velocity(5))])
def test_a_missed_step_leaves_the_way_unknown(seconds, known):
    odometer = followed(1.0)
    odometer.advance(START + seconds, known)
    odometer.advance(START + seconds + 1, velocity(seconds + 1))
    assert odometer.travelled is None


def test_velocities_that_the_phases_contradict_are_not_used():
    odometer = followed(1.0, error=2.0)
    odometer.advance(START + 1, velocity(1, error=2.0))
    assert odometer.travelled is None
