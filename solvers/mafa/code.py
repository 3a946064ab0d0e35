"""The code-differential position, which also weighs each pseudorange by how well it fits."""

from dataclasses import dataclass

import numpy as np

from decoders.records import Array, Bools, System
from solvers.algebra.regression import fit_with_exclusion
from solvers.observations.differences import Differences
from solvers.solution import Unsolvable

TAIL = 5.0  # degrees of freedom of the t distribution that code errors are taken to follow
GROSS = 30.0  # a priori standard deviations, past which a pseudorange is no measurement at all
PRIOR = 6.0  # how many residuals the a priori noise level is worth
GROUP_PRIOR = 8.0  # and the whole epoch's level, to one group of signals
SMALLEST = 0.15  # variance factor
# Past this factor the errors are reflections: biases, much of which the fit takes for position.
REFLECTED = 8.0


@dataclass(frozen=True, slots=True, eq=False)
class CodeSolution:
    offset: Array  # m from the linearisation point
    covariance: Array
    weights: Array  # 1/m², for every row
    factor: float  # variance seen over variance expected
    rms: float  # m
    gross: Bools


def solve_code(rows: Differences) -> CodeSolution:
    """Iteratively reweighted least squares. Raises Unsolvable."""
    variance = rows.code_variance
    fit = fit_with_exclusion(rows.design, rows.code, variance, rows.group, GROSS)
    satellites = len(set(rows.satellite.tolist()))
    if fit is None or not fit.consistent or satellites < 4:
        raise Unsolvable(f"rover and base share only {satellites} usable satellites: too few")
    gross = ~fit.kept
    same = (rows.group[:, None] == rows.group).astype(float)
    trust = np.where(gross, 1e-8, 1.0)
    telling = rows.system != System.GLONASS  # whose biases say nothing of the surroundings
    for _ in range(2):
        squares = fit.residuals**2 / variance
        share = np.where(gross, 0.0, fit.checkability)
        factor = float((trust * squares) @ telling + PRIOR) / float(share @ telling + PRIOR)
        factor = max(factor, SMALLEST)
        factors = (same @ (trust * squares) + GROUP_PRIOR * factor) / (same @ share + GROUP_PRIOR)
        tests = squares / factors / np.maximum(fit.checkability, 0.05)
        trust = np.where(gross, 1e-8, np.minimum((TAIL + 2) / (TAIL + tests), 1.0))
        weights = trust / (factors * variance * max(factor / REFLECTED, 1.0) ** 0.5)
        fit = fit_with_exclusion(rows.design, rows.code, 1 / weights, rows.group, np.inf) or fit
    rms = float(np.sqrt(np.mean(fit.residuals[~gross] ** 2)))
    return CodeSolution(fit.values, fit.covariance, weights, factor, rms, gross)
