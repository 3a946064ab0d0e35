"""One epoch's phases, as rounded at a minimum, adjusted with no memory and with their outliers
weighed down.

A phase that the search leaves out is still in the float solution, and through a remembered arc it
pulls on the position. The memory also passes on the error of every fix that it has held. This
adjustment has neither fault, but knows less of the atmosphere and the multipath.
"""

from dataclasses import replace

import numpy as np

from decoders.records import Array, Ints
from decoders.records.immutable import immutable
from rtd_kernels import compiled
from solvers.algebra.indexing import membership
from solvers.algebra.normals import remove_offsets
from solvers.mafa.acceptance import Verdict
from solvers.mafa.memory import MEMORY_BIAS
from solvers.mafa.model import Source
from solvers.mafa.trial import Trial

TAIL_DEGREES = 4.0  # of freedom of the t distribution that the errors are taken to follow
_USELESS_SIGMA = 1.5 * MEMORY_BIAS  # a refit that the atmosphere misleads by more cannot mend that
_REWEIGHTINGS = 2
_SETTLED = 1.3  # the largest change of a variance that needs no further round
_UNKNOWN = 10.0  # m of position and clock
_RIDGE = np.eye(3) / _UNKNOWN**2


@immutable
class Refit:
    shift: Array  # m from the minimum
    sigma: float  # m, in three dimensions
    atmosphere_sigma: float  # the part of it that a memory could know
    # An entry for each independent error, before any is weighed down: each phase's own
    # first, then those that a satellite's phases share.
    source: Ints
    squares: Array  # of its estimate, in a priori variances
    shares: Array  # what that square is expected to be

    @property
    @compiled
    def tests(self) -> Array:
        """In standard deviations, squared."""
        tests: Array = self.squares / np.maximum(self.shares, 1e-9)
        return tests


@compiled
def refit(trial: Trial) -> Refit:
    solution, combination = trial.solution, trial.combination
    rows, delays, at = solution.rows, solution.disturbances, solution.phased[trial.chosen]
    per_metre = combination / rows.wavelength[at]
    # The receivers' clocks cancel in cycles only where the wavelengths are alike: not in GLONASS.
    in_group = membership(rows.group[at])[0].T
    misclosure = solution.cycles[trial.chosen] * rows.wavelength[at]
    misclosure -= in_group @ (misclosure @ in_group / in_group.sum(axis=0))
    misclosure -= rows.design[at] @ trial.minima.positions[0]
    fractions = per_metre @ misclosure - trial.minima.integers[0]
    # Each column is what one error of 1σ does to the rounded rows.
    of_band = combination * np.sqrt(solution.variance[trial.chosen])
    shared = solution.shared[trial.chosen]
    of_phase = np.column_stack([of_band, combination @ shared])
    of_delays = per_metre @ delays.phase_design[at] * np.sqrt(delays.variance)
    of_unknowns = per_metre @ np.column_stack([in_group, rows.design[at]]) * _UNKNOWN
    effects = np.column_stack([of_phase, of_delays, of_unknowns])
    covariance = effects @ effects.T
    weighted = np.linalg.inv(covariance) @ effects
    squares, shares = (fractions @ weighted) ** 2, np.vecdot(effects.T, weighted.T)

    count, inflation = of_phase.shape[1], np.ones(of_phase.shape[1])
    tests, gain = squares[:count] / np.maximum(shares[:count], 1e-9), weighted[:, -3:]
    for _ in range(_REWEIGHTINGS):
        wanted = np.maximum((TAIL_DEGREES + tests * inflation) / (TAIL_DEGREES + 2), 1.0)
        if (wanted / inflation).max() < _SETTLED:
            break
        inflation = wanted
        weights = np.linalg.inv(covariance + of_phase * (inflation - 1) @ of_phase.T)
        weighted, gain = weights @ of_phase, weights @ effects[:, -3:]
        tests = (fractions @ weighted) ** 2 / np.maximum(np.vecdot(of_phase.T, weighted.T), 1e-9)
    variance = _UNKNOWN**2 * abs(3 - float((gain * effects[:, -3:]).sum()))
    own = inflation[: len(at)] * solution.variance[trial.chosen] + shared**2 @ inflation[len(at) :]
    phase_weights = 1 / (own * rows.wavelength[at] ** 2)
    design = remove_offsets(rows.design[at], phase_weights, rows.group[at])
    by_phases = np.linalg.inv(design.T * phase_weights @ design + _RIDGE).trace()
    shift, by_atmosphere = _UNKNOWN * (fractions @ gain), max(variance - by_phases, 0.0)
    others = np.full(of_unknowns.shape[1], Source.OTHER.value)
    source = np.concatenate([np.full(count, Source.PHASE.value), delays.source, others])
    return Refit(shift, variance**0.5, by_atmosphere**0.5, source, squares, shares)


@compiled
def moved_towards(verdict: Verdict, own: Refit, has_memory: bool) -> Verdict:
    """The two share most of their errors, so they are weighed by σ, and the move adds to it."""
    shift = own.shift
    if has_memory:
        sigma = verdict.covariance.trace() ** 0.5
        use = (_USELESS_SIGMA - own.atmosphere_sigma) / (_USELESS_SIGMA - MEMORY_BIAS)
        shift = shift * min(max(use, 0.0), 1.0) * sigma / (sigma + own.sigma)
    covariance = verdict.covariance + np.outer(shift, shift)
    return replace(verdict, offset=verdict.offset + shift, covariance=covariance)
