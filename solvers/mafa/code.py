"""The code-differential position, which also weighs each pseudorange by how well it fits."""

import numpy as np

from decoders.records import Array, Bools, System
from decoders.records.immutable import immutable
from rtd_kernels import compiled
from solvers.algebra.indexing import count_distinct, membership
from solvers.algebra.regression import fit_with_exclusion
from solvers.observations.differences import Differences
from solvers.solution import Unsolvable

TAIL_DEGREES = 3.0  # of freedom of the t distribution that code errors are taken to follow
GROSS_SIGMAS = 30.0  # a priori, past which a pseudorange is no measurement at all
PRIOR_RESIDUALS = 6.0  # how many residuals the a priori noise level is worth
GROUP_PRIOR_RESIDUALS = 8.0  # and the whole epoch's level, to one group of signals
MIN_FACTOR = 0.15
MAX_ATTENUATION = 15.0  # dB; past it a signal is all scatter, and gets no worse
REWEIGHTINGS = 3
OPEN_SKY_BIAS, REFLECTED_BIAS = 0.1, 0.4  # shares of the position's variance that last


@immutable
class CodeSolution:
    offset: Array  # m from the linearisation point
    covariance: Array
    weights: Array  # 1/m², for every row
    lateness: Array  # m by row: 1σ of a delay that reflections give all rows, each by its noise
    factor: float  # variance seen over variance expected
    misfits: Array  # by row, its squared residual in variances of this epoch
    rms: float  # m
    gross: Bools

    @property
    @compiled
    def reflected(self) -> float:
        """The share of the code's variance that is beyond an open sky's."""
        return max(1 - 1 / self.factor, 0.0)

    @property
    @compiled
    def lasting_share(self) -> float:
        """A bias of the position that no residual shows and no averaging removes, in variances."""
        return OPEN_SKY_BIAS + REFLECTED_BIAS * self.reflected


@compiled
def solve_code(rows: Differences) -> CodeSolution:
    """Iteratively reweighted least squares. Raises Unsolvable.

    A reflection can only arrive late, so its errors do not average out. Their mean is a fourth
    unknown, as large as the noise that exceeds an open sky's.
    """
    variance = rows.code_variance * 10 ** (np.minimum(rows.attenuation, MAX_ATTENUATION) / 10)
    fit = fit_with_exclusion(rows.design, rows.code, variance, rows.code_group, GROSS_SIGMAS)
    satellites = count_distinct(rows.satellite)
    if fit is None or not fit.consistent or satellites < 4:
        raise Unsolvable(f"rover and base share only {satellites} usable satellites: too few")
    gross, residuals, share = ~fit.kept, fit.residuals, fit.checkability * fit.kept
    members, own = membership(rows.code_group)
    trust = np.ones(len(rows))
    telling = rows.system != System.GLONASS  # whose biases say nothing of the surroundings
    for _ in range(REWEIGHTINGS):
        squares = residuals**2 / variance * fit.kept
        factor = float((trust * squares) @ telling + PRIOR_RESIDUALS)
        factor = max(factor / float(share @ telling + PRIOR_RESIDUALS), MIN_FACTOR)
        factors = members @ (trust * squares) + GROUP_PRIOR_RESIDUALS * factor
        factors = (factors / (members @ share + GROUP_PRIOR_RESIDUALS))[own]
        tests = squares / factors / np.maximum(share, 0.05)
        trust = np.minimum((TAIL_DEGREES + 2) / (TAIL_DEGREES + tests), 1.0)
        # A code can be a millisecond wrong, 300 km, and must not show through its weight.
        weights = np.where(gross, 1e-20, trust) / (factors * variance)
        lateness = np.sqrt(max(factor - 1, 0.0) * variance) * telling

        table = np.column_stack([rows.design, lateness, rows.code])
        totals = members @ weights
        table -= (members * weights @ table / totals[:, None]).take(own, 0)
        design, moments = table[:, :4], (table.T[:4] * weights) @ table
        moments[3, 3] += 1
        covariance = np.asarray(np.linalg.inv(moments[:, :4]), float)
        values = covariance @ moments[:, 4]
        residuals = table[:, 4] - design @ values
        leverage = weights * (np.vecdot(design @ covariance, design) + 1 / totals[own])
        share = np.maximum(1 - leverage, 0.0) * fit.kept
    rms = float(np.sqrt(np.mean(residuals[~gross] ** 2)))
    misfits = residuals**2 / (variance * max(factor, 1.0))
    return CodeSolution(
        values[:3], covariance[:3, :3], weights, lateness, factor, misfits, rms, gross
    )
