"""Tests of a base against its own measurements: is the antenna where it is said to be?"""

import math

import numpy as np

from decoders.records import Array, Epoch, Ints, Klobuchar
from decoders.records.immutable import immutable
from decoders.records.signals import SPEED_OF_LIGHT, systems_of
from rtd_kernels import compiled
from solvers.algebra.indexing import count_distinct, matching_rows
from solvers.algebra.regression import fit_with_exclusion
from solvers.observations.differences import Residuals
from solvers.observations.sighting import Sighting
from solvers.single import solve_single
from solvers.solution import Unsolvable

_ELEVATION_MASK = np.radians(10.0)
_LONGEST_STEP = 60.0  # s between epochs whose phases are compared
_STEP_NOISE = 0.01  # m in a phase's change, whatever the interval
_STEP_DRIFT = 0.003  # m/s more at the zenith: unmodelled clocks and ionosphere
_STILL_TOLERANCE = 0.04  # m: when all phases change alike to within this, there is nothing to fit
_MIN_SATELLITES = 6
_SAME_CODE_TOLERANCE = 0.02  # m; MSM4 rounds a pseudorange to 0.018 m
_MIN_SIGNALS = 4


@immutable
class Displacement:
    vector: Array  # ECEF, m
    sigma: float  # m, in three dimensions

    @property
    def length(self) -> float:
        return math.hypot(*self.vector.tolist())


def code_displacement(
    sighting: Sighting, stated: Array, klobuchar: Klobuchar | None
) -> Displacement | None:
    """From the stated position to the base's own single-point position, if it has one."""
    try:
        estimate = solve_single(sighting, klobuchar, _ELEVATION_MASK).estimate
    except Unsolvable:
        return None
    return Displacement(estimate.position - stated, float(np.sqrt(estimate.covariance.trace())))


def kept_count(before: Residuals, now: Residuals) -> bool:
    """Whether enough phases ran on between two epochs to show a move."""
    return len(_changes(before, now)[0]) > 0


@compiled
def _changes(before: Residuals, now: Residuals) -> tuple[Ints, Array]:
    """The rows of `now` whose phases ran on, and their changes. None of them, if too few did."""
    elapsed = now.sighting.epoch.time - before.sighting.epoch.time
    new, old = matching_rows(now.sighting.arc, before.sighting.arc)
    change = now.phase[new] - before.phase[old]
    usable = np.isfinite(change) & (now.view.elevation[new] > _ELEVATION_MASK)
    satellites = count_distinct(now.sighting.epoch.satellite[new[usable]])
    usable &= 0 < elapsed <= _LONGEST_STEP and satellites >= _MIN_SATELLITES
    return new[usable], change[usable]


@compiled
def phase_displacement(before: Residuals, now: Residuals) -> Displacement | None:
    """How far the antenna went between two epochs, if enough phases kept their count to tell.

    Both must have been computed from the same orbits and position.
    """
    rows, change = _changes(before, now)
    if not len(rows):
        return None
    elapsed = now.sighting.epoch.time - before.sighting.epoch.time
    satellite = now.sighting.epoch.satellite[rows]
    if change.max() - change.min() < _STILL_TOLERANCE:
        return Displacement(np.zeros(3), _STILL_TOLERANCE)
    variance = _STEP_NOISE**2 + (_STEP_DRIFT * elapsed * now.view.wet_mapping[rows]) ** 2
    design = -now.view.direction[rows]
    fit = fit_with_exclusion(design, change, variance, systems_of(satellite), limit=4.0)
    if fit is None or fit.share_kept < 0.8 or fit.redundancy < 3:
        return None
    return Displacement(fit.values, float(np.sqrt(fit.covariance.trace())))


@compiled
def is_copy(one: Epoch, other: Epoch) -> bool:
    """No two receivers measure alike to centimetres, not even on one antenna."""
    rows, other_rows = matching_rows(one.signal, other.signal)
    apart = one.pseudorange[rows] - other.pseudorange[other_rows]
    apart = np.abs(apart - SPEED_OF_LIGHT * (one.time - other.time))  # as if moved to one tag
    return len(apart) >= _MIN_SIGNALS and bool(np.median(apart) < _SAME_CODE_TOLERANCE)
