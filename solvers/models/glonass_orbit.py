"""GLONASS broadcast orbits: the state vector integrated once, then read off a polynomial."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from decoders.records import Array, GlonassEphemeris

# PZ-90, from the GLONASS interface document 5.1, table 3.2.
_GM = 3.986004418e14
_RADIUS = 6_378_136.0
_J2 = 1.08262575e-3
_ROTATION = 7.292115e-5

_SPAN = 2400.0  # s either side of toe that the polynomial covers
_STEPS = 30  # each way; Runge-Kutta at 80 s errs by under a millimetre a step
_POWERS = np.arange(11)
_FIT = np.linalg.pinv(np.linspace(-1, 1, 2 * _STEPS + 1)[:, None] ** _POWERS)


def evaluate(ephemerides: Sequence[GlonassEphemeris], ages: Array) -> Array:
    """x, y, z and clock for `ages` (instants, satellites) in seconds since each toe."""
    coefficients = np.array([_polynomial(ephemeris) for ephemeris in ephemerides])
    states: Array = np.einsum("tsp,spk->tsk", (ages[..., None] / _SPAN) ** _POWERS, coefficients)
    return states


@lru_cache(maxsize=128)
def _polynomial(ephemeris: GlonassEphemeris) -> Array:
    step = np.array([-_SPAN, _SPAN]) / _STEPS  # backwards and forwards together
    state = np.tile(np.array(ephemeris.position + ephemeris.velocity)[:, None], 2)
    pull = ephemeris.acceleration
    track = [state[:3]]
    for _ in range(_STEPS):
        k1 = _rates(state, pull)
        k2 = _rates(state + k1 * step / 2, pull)
        k3 = _rates(state + k2 * step / 2, pull)
        k4 = _rates(state + k3 * step, pull)
        state = state + (k1 + 2 * k2 + 2 * k3 + k4) * step / 6
        track.append(state[:3])
    both = np.array(track)
    coefficients = np.zeros((len(_POWERS), 4))
    coefficients[:, :3] = _FIT @ np.concatenate([both[:0:-1, :, 0], both[:, :, 1]])
    coefficients[:2, 3] = ephemeris.clock_bias, ephemeris.clock_drift * _SPAN
    return coefficients


def _rates(state: Array, pull: Sequence[float]) -> Array:
    """The equations of motion in the rotating frame (interface document, A.3.1.2)."""
    x, y, z, vx, vy, vz = state
    r2 = x * x + y * y + z * z
    oblate = 1.5 * _J2 * _GM * _RADIUS**2 / r2**2.5
    radial = -_GM / r2**1.5 - oblate * (1 - 5 * z * z / r2)
    ax = (radial + _ROTATION**2) * x + 2 * _ROTATION * vy + pull[0]
    ay = (radial + _ROTATION**2) * y - 2 * _ROTATION * vx + pull[1]
    az = (radial - 2 * oblate) * z + pull[2]
    return np.array([vx, vy, vz, ax, ay, az])
