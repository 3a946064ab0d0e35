"""MAFA as its paper gives it: Nelder-Mead on the widelane, then from there on the first band.

See "Real time precise positioning using ambiguity function", sections 3 and 4.
"""

from dataclasses import replace

import numpy as np

from decoders.records import Array, Ints, System
from decoders.records.immutable import immutable
from decoders.records.signals import SPEED_OF_LIGHT, systems_of
from solvers.algebra.indexing import run_starts
from solvers.mafa.acceptance import SAME_PLACE_RADIUS
from solvers.mafa.epoch import PreparedEpoch
from solvers.mafa.policy import LIMITS_TO_FIX_SINGLE_EPOCH
from solvers.mafa.protection import displaced
from solvers.mafa.relative import Relative
from solvers.observations.differences import Differences
from solvers.solution import Quality

_EDGE = 0.25  # of the first simplex, in wavelengths
_TOLERANCE = 2e-4  # m
_WIDELANES = (0.5, 2.0)  # m; L1 against L2, L5, E5b or B3


@immutable
class DoubleDifferences:
    misclosure: Array  # cycles
    design: Array  # cycles per metre
    weights: Array  # the full matrix P


def fractional_residuals(position: Array, phases: DoubleDifferences) -> Array:
    """Distance of each phase from a whole cycle: equation 4, where rounding stands in for N."""
    cycles = phases.misclosure - phases.design @ position
    return np.rint(cycles) - cycles


def objective(position: Array, phases: DoubleDifferences) -> float:
    """Ω = vᵀPv, equation 6."""
    residuals = fractional_residuals(position, phases)
    return float(residuals @ phases.weights @ residuals)


def solve_by_simplex(epoch: PreparedEpoch) -> Relative:
    """The paper has no test of its result, so it is fixed only where `search` vouches for it."""
    known = epoch.answer(epoch.search_alone(LIMITS_TO_FIX_SINGLE_EPOCH))
    position = epoch.rows.origin + simplex_position(epoch.rows, epoch.code.offset)
    same = np.linalg.norm(position - known.position) <= SAME_PLACE_RADIUS
    if not (same and known.quality is Quality.FIXED):
        reason = known.reason or "the simplex fell into a minimum that is not the lowest"
        known = epoch.answer_by_code(reason, Quality.FLOAT)
    apart = position - known.position
    return replace(
        known,
        position=position,
        covariance=known.covariance + np.outer(apart, apart),
        protection=displaced(known.protection, position, apart),
    )


def simplex_position(rows: Differences, start: Array) -> Array:
    """The minimum that the cascade falls into from `start`, in m from the linearisation point."""
    from scipy.optimize import minimize  # a third of a second that `search` need not pay

    usable = np.flatnonzero(
        np.isfinite(rows.phase) & ~rows.half_cycle & (systems_of(rows.satellite) != System.GLONASS)
    )
    satellite = rows.satellite[usable]
    starts = run_starts(satellite)
    first = usable[starts]
    own_first = first[np.cumsum(starts) - 1]
    beat = rows.frequency[own_first] - rows.frequency[usable]
    wide = (beat > SPEED_OF_LIGHT / _WIDELANES[1]) & (beat < SPEED_OF_LIGHT / _WIDELANES[0])

    position = start
    for upper, lower in ((own_first[wide], usable[wide]), (first, None)):
        phases = _double_differences(rows, upper, lower)
        if len(phases.misclosure) < 3:
            continue
        wavelength = 1 / np.linalg.norm(phases.design, axis=1).mean()
        vertices = position + np.vstack([np.zeros(3), _EDGE * wavelength * np.eye(3)])
        position = minimize(
            objective,
            position,
            (phases,),
            method="Nelder-Mead",
            options={"initial_simplex": vertices, "xatol": _TOLERANCE, "fatol": np.inf},
        ).x
    return position


def _double_differences(rows: Differences, upper: Ints, lower: Ints | None) -> DoubleDifferences:
    """Of the rows `upper`, each less the row `lower` of its satellite for a widelane."""
    per_metre = np.diag(1 / rows.wavelength)
    combine, group = per_metre[upper], rows.strict_group[upper]
    same = group[:, None] == group
    if lower is not None:
        combine = combine - per_metre[lower]
        same &= rows.group[lower][:, None] == rows.group[lower]
    if len(upper):
        reference = np.where(same, rows.elevation[upper], -1.0).argmax(axis=1)
        combine = (combine - combine[reference])[reference != np.arange(len(upper))]
    weights = np.asarray(np.linalg.inv(combine * rows.phase_variance @ combine.T), float)
    return DoubleDifferences(combine @ np.nan_to_num(rows.phase), combine @ rows.design, weights)
