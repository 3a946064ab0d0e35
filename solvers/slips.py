"""Cycle slips that the receivers did not flag, found while moving and with any number of bands."""

import numpy as np

from decoders.records import Array, Bools
from decoders.records.signals import systems_of
from solvers.differences import Differences
from solvers.regression import fit_with_exclusion

LIMIT = 4.0  # standard deviations
_DRIFT = 2e-4  # m/s of unmodelled change in a difference, on a short baseline
_DRIFT_PER_METRE = 6e-9  # m/s more per m of baseline, by the ionosphere
_AGED_DRIFT = 0.003  # m/√s of satellite clock noise, over the ages of the two base epochs


def unbroken_arcs(now: Differences, before: Differences, position_before: Array) -> Bools:
    """The rows of `now` whose phase is shown to have kept its count since `before`.

    Between two epochs all phases change by one displacement and one clock step, to millimetres.
    A row that does not has slipped. A row that the others cannot check counts as slipped too.
    """
    _, new, old = np.intersect1d(now.arc, before.arc, assume_unique=True, return_indices=True)
    earlier = before.phase - before.design @ (position_before - before.origin)
    change = now.phase[new] - earlier[old]
    measured = np.isfinite(change)
    new, old, change = new[measured], old[measured], change[measured]

    drift = (now.time - before.time) * (_DRIFT + _DRIFT_PER_METRE * now.baseline)
    variance = now.phase_variance[new] + before.phase_variance[old] + drift**2
    variance += _AGED_DRIFT**2 * abs(now.age - before.age)
    clocks = systems_of(now.satellite[new])
    fit = fit_with_exclusion(now.design[new], change, variance, clocks, LIMIT)
    unbroken = np.zeros(len(now), bool)
    if fit is not None and fit.consistent:
        whole_cycle_shows = fit.checkability * now.wavelength[new] ** 2 > LIMIT**2 * variance
        unbroken[new] = fit.kept & whole_cycle_shows
    return unbroken
