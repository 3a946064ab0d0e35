"""Cycle slips that the receivers did not flag, found while moving and with any number of bands."""

import math

import numpy as np

from decoders.records import Array, Bools
from decoders.records.immutable import immutable
from rtd_kernels import compiled
from solvers.algebra.indexing import matching_rows
from solvers.algebra.regression import Fit, fit_with_exclusion
from solvers.observations.differences import Differences

LIMIT = 4.0  # standard deviations
_REPEATING = 0.5  # the share of a phase's variance that is the same a moment later
_REPEAT_TIME = 30.0  # s over which that share fades
_DRIFT = 2e-4  # m/s of unmodelled change in a difference, on a short baseline
_DRIFT_PER_METRE = 6e-9  # m/s more per m of baseline, by the ionosphere
_AGED_DRIFT = 0.003  # m/√s of satellite clock noise, over the ages of the two base epochs
_MAJORITY = 0.6  # of the phases that must agree, or those left are no proof of each other


@immutable
class Step:
    unbroken: Bools  # the rows shown to have kept their count
    slips: int  # signals that had a phase before, and are not among those
    fit: Fit | None  # of the position, in m from the linearisation point


@compiled
def drift_rate(baseline: float) -> float:
    return _DRIFT + _DRIFT_PER_METRE * baseline


@compiled
def phase_step(
    now: Differences, before: Differences, position_before: Array, noise_factor: Array | float
) -> Step:
    """How the rover has moved since `before`, and which phases have slipped on the way.

    Between two epochs all phases change by one displacement and one clock step, to millimetres.
    A row that does not has slipped. A row that the others cannot check is not trusted either.
    `noise_factor` scales the a priori variances, of all rows or of each of `now`.
    """
    new, old = matching_rows(now.arc, before.arc)
    earlier = before.phase - before.design @ (position_before - before.origin)
    change = now.phase[new] - earlier[old]
    measured = np.isfinite(change)
    new, old, change = new[measured], old[measured], change[measured]

    elapsed = abs(now.time - before.time)
    variance = now.phase_variance[new] + before.phase_variance[old]
    variance *= (noise_factor * np.ones(len(now)))[new]
    variance *= 1 - _REPEATING * math.exp(-elapsed / _REPEAT_TIME)
    variance += (elapsed * drift_rate(now.baseline)) ** 2
    age, age_before = now.age[new], before.age[old]
    variance += _AGED_DRIFT**2 * np.abs(age - age_before)
    # Rows share a clock step if the base measured them at the same two times.
    clocks = (np.rint(20 * age) + 1e4 * np.rint(20 * age_before)).astype(np.int64)
    fit = fit_with_exclusion(now.design[new], change, variance, clocks, LIMIT)
    unbroken = np.zeros(len(now), bool)
    if fit is not None and fit.consistent and fit.share_kept >= _MAJORITY:
        whole_cycle_shows = fit.checkability * now.wavelength[new] ** 2 > LIMIT**2 * variance
        unbroken[new] = fit.kept & whole_cycle_shows
    broken = matching_rows(now.signal[~unbroken], before.signal[np.isfinite(before.phase)])[0]
    return Step(unbroken, len(broken), fit)
