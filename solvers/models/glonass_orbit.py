"""GLONASS broadcast orbits: the state vector integrated once, then read off a polynomial."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from decoders.records import Array, GlonassEphemeris
from rtd_kernels import compiled

# PZ-90, from the GLONASS interface document 5.1, table 3.2.
_GM = 3.986004418e14
_RADIUS = 6_378_136.0
_J2 = 1.08262575e-3
_ROTATION = 7.292115e-5

_SPAN = 2400.0  # s either side of toe that the polynomial covers
_POWERS = np.arange(11)
_NODES = np.cos(np.pi * (_POWERS + 0.5) / len(_POWERS))[:, None]  # Chebyshev's
_FIT = np.linalg.inv(_NODES**_POWERS)
_INTEGRAL = _SPAN * _NODES ** (_POWERS + 1) / (_POWERS + 1) @ _FIT  # from toe to each node
_ITERATIONS = 11  # leave under 0.1 mm


def evaluate(ephemerides: Sequence[GlonassEphemeris], ages: Array) -> Array:
    """x, y, z and clock for `ages` (instants, satellites) in seconds since each toe."""
    coefficients = np.array([_polynomial(ephemeris) for ephemeris in ephemerides])
    states: Array = np.einsum("tsp,spk->tsk", (ages[..., None] / _SPAN) ** _POWERS, coefficients)
    return states


@lru_cache(maxsize=128)
def _polynomial(ephemeris: GlonassEphemeris) -> Array:
    """Picard's iteration, which integrates to all the nodes at once."""
    start = np.array(ephemeris.position + ephemeris.velocity)[:, None]
    states = start.repeat(len(_NODES), axis=1)
    for _ in range(_ITERATIONS):
        states = start + _rates(states, ephemeris.acceleration) @ _INTEGRAL.T
    coefficients = np.zeros((len(_POWERS), 4))
    coefficients[:, :3] = _FIT @ states[:3].T
    coefficients[:2, 3] = ephemeris.clock_bias, ephemeris.clock_drift * _SPAN
    return coefficients


@compiled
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
