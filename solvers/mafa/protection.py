"""Protection levels: distances that the error exceeds at no more than one epoch in a thousand.

As in solution separation (Blanch and others, "Baseline advanced RAIM user algorithm and possible
improvements"), the level covers the position's own noise and bias, and reaches every rival
position but those that together are too unlikely to matter.
"""

import math

import numpy as np

from decoders.records import Array
from decoders.records.immutable import immutable
from rtd_kernels import compiled
from solvers.models.geodesy import local_axes
from solvers.solution import Protection

RIVAL_RISK = 1e-3  # the probability of the rivals that may lie outside
# Standard deviations. A normal error would need 3.3 to 3.7, and real ones have longer tails.
FIXED_SIGMAS = 4.0
UNFIXED_SIGMAS = 5.0  # errors of the code last for minutes, and their variance is itself uncertain
RIVAL_SIGMAS = 2.0
# m, horizontal and vertical: what no residual shows, such as the phase centres of unlike antennas.
BIAS = np.array([0.01, 0.02])


@immutable
class Rivals:
    """Other places where the antenna may be."""

    apart: Array  # ECEF, m from the position
    probabilities: Array
    covariance: Array  # of each of them
    # The float solution, which stands if the phases mean nothing.
    float_apart: Array
    float_probability: float
    float_covariance: Array


@compiled
def protection_level(
    position: Array, covariance: Array, fixed: bool, rivals: Rivals | None = None
) -> Protection:
    axes = local_axes(position)
    level = (FIXED_SIGMAS if fixed else UNFIXED_SIGMAS) * _sigmas(covariance, axes)
    if rivals is not None:
        reach = _distances(np.vstack([rivals.apart, rivals.float_apart]), axes)
        reach[:-1] += RIVAL_SIGMAS * _sigmas(rivals.covariance, axes)
        reach[-1] += RIVAL_SIGMAS * _sigmas(rivals.float_covariance, axes)
        probabilities = np.append(rivals.probabilities, rivals.float_probability)
        for axis in range(2):
            distances = reach[:, axis]
            if distances.max() <= level[axis]:
                continue
            farthest_first = (-distances).argsort()
            outside = probabilities[farthest_first].cumsum().searchsorted(RIVAL_RISK, "right")
            level[axis] = max(level[axis], distances[farthest_first[outside]])
    return _as_level(level + BIAS)


@compiled
def widened(level: Protection, position: Array, before: Array, now: Array) -> Protection:
    """The level of a position whose covariance has grown."""
    axes = local_axes(position)
    growth = FIXED_SIGMAS * np.maximum(_sigmas(now, axes) - _sigmas(before, axes), 0.0)
    return _as_level(growth + np.array([level.horizontal, level.vertical]))


def displaced(level: Protection, position: Array, apart: Array) -> Protection:
    """The level of a position that lies `apart` from the one that `level` is for."""
    return Protection(*(_distances(apart[None], local_axes(position))[0] + level).tolist())


def excludes(level: Protection, position: Array, apart: Array) -> bool:
    """Whether a place that lies `apart` from `position` is beyond the level."""
    return bool((_distances(apart[None], local_axes(position))[0] > level).any())


@compiled
def _as_level(metres: Array) -> Protection:
    horizontal, vertical = metres.tolist()
    return Protection(horizontal, vertical)


@compiled
def _sigmas(covariance: Array, axes: Array) -> Array:
    """Along the major axis of the horizontal error ellipse, and upwards."""
    east, both, _, _, north, _, _, _, up = (axes @ covariance @ axes.T).ravel().tolist()
    major = (east + north) / 2 + ((east - north) ** 2 / 4 + both**2) ** 0.5
    return np.array([math.sqrt(abs(major)), math.sqrt(abs(up))])


@compiled
def _distances(apart: Array, axes: Array) -> Array:
    east, north, up = axes @ apart.T
    return np.column_stack([np.hypot(east, north), np.abs(up)])
