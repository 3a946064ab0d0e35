"""The fixing stage: which whole cycles a session's float ambiguities leave beyond doubt."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from decoders.records import Array
from rtd_kernels import compiled
from solvers.algebra.indexing import submatrix
from solvers.algebra.normals import Adjustment
from solvers.mafa.search import Phases, find_minima, log_evidence

MAX_RIVAL_ODDS = 2e-3  # the highest odds of another integer
MAX_POSITION_RISK = 1e-4  # the highest odds of integers that put the rover over 3σ away
# ln of how much better than random ambiguities these must fit: to be used, and to be confirmed
MIN_LOG_EVIDENCE, CONFIRMING_LOG_EVIDENCE = 3.0, 5.0
OUTLIER_SIGMAS = 3.5  # σ from a whole cycle, beyond which an arc stays float
# With this much evidence the integers are no accident, and a misfit that all arcs share, as of
# uncalibrated antennas, widens that σ.
OVERWHELMING_LOG_EVIDENCE = 50.0
RETRIES = 4
# A fixed position's variance is within the first factor of that with every arc fixed, or the
# second factor below the float's.
DILUTION, GAIN = 2.0, 6.0
# Cycles of σ, given the rows before, below which a row is better than chance
_MAX_USEFUL_SIGMA = 0.2
_MAX_DROPPED_SHARE = 0.02  # of the probability, by the limit on candidates


@dataclass(frozen=True, slots=True, eq=False)
class Fix:
    arcs: list[Hashable]
    combination: Array  # of arcs
    integers: Array  # what those combinations are
    each: dict[Hashable, float]  # the arcs whose own integer is beyond doubt
    ratio: float
    misfit: float = 1.0  # variance factor of the ambiguities about their integers; at least 1
    confirmed: bool = True  # if not, `integers` are the posterior mean of the candidates

    @compiled
    def applied(self, adjustment: Adjustment, names: Sequence[Hashable]) -> tuple[Array, Array]:
        """The values and covariance of `names`, given the integers."""
        at, arcs = adjustment.columns(names), adjustment.columns(self.arcs)
        covariance, combination = adjustment.covariance, self.combination
        coupling = combination @ covariance[arcs[:, None], at]
        inner = combination @ submatrix(covariance, arcs) @ combination.T
        gain = np.linalg.solve(inner, coupling)
        fractions = combination @ adjustment.values[arcs] - self.integers
        values: Array = adjustment.values[at] - fractions @ gain
        return values, submatrix(covariance, at) - coupling.T @ gain


def fix_arcs(
    adjustment: Adjustment, arcs: Sequence[Hashable], position: Sequence[Hashable], factor: float
) -> Fix | None:
    """`factor` scales the adjustment's covariance to the noise seen. None if no subset passes."""
    arcs = list(arcs)
    for retry in range(RETRIES + 1):
        if not arcs:
            return None
        at = adjustment.columns([*position, *arcs])
        values, covariance = adjustment.values[at], factor * submatrix(adjustment.covariance, at)
        forward, backward = decorrelate(covariance[3:, 3:])
        strong = _strong_rows(forward @ covariance[3:, 3:] @ forward.T)
        if not strong:
            return None
        rows, transform = forward[strong], np.eye(3 + len(strong), len(at))
        transform[3:, 3:] = rows
        phases = Phases(values[:3], rows @ values[3:], transform @ covariance @ transform.T)
        minima = find_minima(phases)
        weighted = np.linalg.solve(phases.covariance[3:, 3:], rows)
        tests = np.abs((phases.cycles - minima.integers[0]) @ weighted)
        tests /= np.sqrt(np.einsum("ij,ij->j", rows, weighted)) + 1e-9
        # Each arc left out was picked from all of them, which gave that many chances to be fooled.
        evidence = log_evidence(minima) - retry * math.log(len(arcs) + retry)
        misfit = max(float(minima.objective[0]) / len(rows), 1.0)
        widening = math.sqrt(misfit) if evidence[0] > OVERWHELMING_LOG_EVIDENCE else 1.0
        if tests.max() < widening * OUTLIER_SIGMAS:
            break
        del arcs[int(tests.argmax())]
    else:
        return None

    if not (evidence[0] > MIN_LOG_EVIDENCE and minima.dropped < _MAX_DROPPED_SHARE):
        return None
    odds, others = np.exp(evidence - evidence[0]), minima.integers - minima.integers[0]
    sure = odds @ (others != 0) < MAX_RIVAL_ODDS
    weighted_mean = Fix(arcs, rows, odds @ minima.integers / odds.sum(), {}, 0.0, confirmed=False)
    if evidence[0] < CONFIRMING_LOG_EVIDENCE or not sure.any():
        return weighted_mean
    parts = backward[:, strong]
    own = odds @ (others @ parts.T != 0) < MAX_RIVAL_ODDS
    own &= ~np.delete(backward, strong, 1).any(axis=1)
    each = {arcs[arc]: float(parts[arc] @ minima.integers[0]) for arc in np.flatnonzero(own)}
    rival = minima.objective[others[:, sure].any(axis=1)].min(initial=minima.objective[-1])
    ratio = float(rival / max(minima.objective[0], 1e-9))
    fix = Fix(arcs, rows[sure], minima.integers[0, sure], each, ratio, misfit)
    place, spread = fix.applied(adjustment, position)
    reached, apart = factor * spread.trace(), minima.positions - place
    far = np.vecdot(apart @ np.linalg.inv(misfit * factor * spread), apart) > 3**2
    if odds @ far > MAX_POSITION_RISK:
        return weighted_mean
    floating = covariance[:3, :3].trace()
    gain = covariance[:3, 3:] @ np.linalg.solve(covariance[3:, 3:], covariance[3:, :3])
    # Widelanes alone, or a few arcs, do not make a position fixed.
    enough = reached < max(DILUTION * (floating - gain.trace()), floating / GAIN)
    return fix if enough else weighted_mean


@compiled
def _strong_rows(covariance: Array) -> list[int]:
    """The rows worth rounding: taken surest first, for as long as they add to the evidence."""
    covariance, size = covariance.copy(), len(covariance)
    order, gains = np.zeros(size, np.int64), np.zeros(size + 1)
    for count in range(size):
        variances = covariance.diagonal().copy()
        variances[order[:count]] = np.inf
        order[count] = row = int(variances.argmin())
        gains[count + 1] = gains[count] + math.log(
            _MAX_USEFUL_SIGMA**2 / max(variances[row], 1e-12)
        )
        covariance -= np.outer(covariance[row], covariance[row] / variances[row])
    strong: list[int] = order[: gains.argmax()].tolist()
    return strong


@compiled
def decorrelate(covariance: Array) -> tuple[Array, Array]:
    """An integer matrix to ambiguities that are nearly independent, and its integer inverse.

    Each step takes the multiple of one ambiguity off all others that lowers their variances
    most. On two bands, the first steps form the widelanes.
    """
    covariance, size = covariance.copy(), len(covariance)
    forward, backward = np.eye(size), np.eye(size)
    each = np.arange(size)
    for _ in range(8 * size):
        variance = covariance.diagonal().copy()
        ratios = covariance / variance
        multiples = np.rint(ratios)
        multiples[each, each] = 0.0
        gains = (1 / variance) @ (multiples * (ratios + ratios - multiples)) * variance
        pivot = int(gains.argmax())
        if gains[pivot] < 0.01:
            break
        step = multiples[:, pivot].copy()
        changed = (step != 0).nonzero()[0]
        backward[:, pivot] += backward @ step
        forward[changed] -= step[changed][:, None] * forward[pivot]
        covariance[changed] -= step[changed][:, None] * covariance[pivot]
        covariance[:, changed] -= covariance[:, pivot, None] * step[changed]
    return forward, backward
