"""The fixing stage: which whole cycles a session's float ambiguities leave beyond doubt."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from decoders.records import Array
from solvers.algebra.indexing import submatrix
from solvers.algebra.normals import Adjustment
from solvers.mafa.search import Phases, find_minima, log_evidence

MAX_RIVAL_ODDS = 2e-3  # the highest odds of another integer
MIN_LOG_EVIDENCE = 5.0  # ln of how much better than random ambiguities these must fit
OUTLIER_SIGMAS = 3.5  # σ from a whole cycle, beyond which an arc stays float
RETRIES = 4
# A fixed position's variance is within the first factor of that with every arc fixed, or the
# second factor below the float's.
DILUTION, GAIN = 2.0, 6.0
# cycles of σ, given the rows before, below which a row is better than chance
_MAX_USEFUL_SIGMA = 0.2
_MAX_DROPPED_SHARE = 0.02  # of the probability, by the limit on candidates


@dataclass(frozen=True, slots=True, eq=False)
class Fix:
    arcs: list[Hashable]
    combination: Array  # of arcs
    integers: Array  # what those combinations are
    each: dict[Hashable, float]  # the arcs whose own integer is beyond doubt
    ratio: float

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
        if tests.max() < OUTLIER_SIGMAS or retry == RETRIES:
            break
        del arcs[int(tests.argmax())]

    evidence = log_evidence(minima)
    odds, others = np.exp(evidence - evidence[0]), minima.integers - minima.integers[0]
    sure = odds @ (others != 0) < MAX_RIVAL_ODDS
    # Each arc left out was a further chance to be fooled.
    convincing = evidence[0] > MIN_LOG_EVIDENCE + retry and minima.dropped < _MAX_DROPPED_SHARE
    if not convincing or tests.max() >= OUTLIER_SIGMAS or not sure.any():
        return None
    parts = backward[:, strong]
    own = (odds @ (others @ parts.T != 0) < MAX_RIVAL_ODDS) & ~np.delete(backward, strong, 1).any(
        axis=1
    )
    each = {arcs[arc]: float(parts[arc] @ minima.integers[0]) for arc in np.flatnonzero(own)}
    rival = minima.objective[others[:, sure].any(axis=1)].min(initial=minima.objective[-1])
    ratio = float(rival / max(minima.objective[0], 1e-9))
    fix = Fix(arcs, rows[sure], minima.integers[0, sure], each, ratio)
    reached = factor * fix.applied(adjustment, position)[1].trace()
    floating = covariance[:3, :3].trace()
    gain = covariance[:3, 3:] @ np.linalg.solve(covariance[3:, 3:], covariance[3:, :3])
    # Widelanes alone, or a few arcs, do not make a position fixed.
    return fix if reached < max(DILUTION * (floating - gain.trace()), floating / GAIN) else None


def _strong_rows(covariance: Array) -> list[int]:
    """The rows worth rounding: taken surest first, for as long as they add to the evidence."""
    covariance, gains = covariance.copy(), [0.0]
    order: list[int] = []
    for _ in range(len(covariance)):
        variances = covariance.diagonal().copy()
        variances[order] = np.inf
        order.append(row := int(variances.argmin()))
        gains.append(gains[-1] + math.log(_MAX_USEFUL_SIGMA**2 / max(variances[row], 1e-12)))
        covariance -= np.outer(covariance[row], covariance[row] / variances[row])
    return order[: int(np.argmax(gains))]


def decorrelate(covariance: Array) -> tuple[Array, Array]:
    """An integer matrix to ambiguities that are nearly independent, and its integer inverse.

    Each step takes the multiple of one ambiguity off all others that lowers their variances
    most. On two bands, the first steps form the widelanes.
    """
    covariance, size = covariance.copy(), len(covariance)
    forward, backward = np.eye(size), np.eye(size)
    for _ in range(8 * size):
        variance = covariance.diagonal()
        multiples = np.rint(covariance / variance)
        multiples.flat[:: size + 1] = 0.0
        gains = (multiples * (2 * covariance - multiples * variance) / variance[:, None]).sum(0)
        pivot = int(gains.argmax())
        if gains[pivot] < 0.01:
            break
        step = multiples[:, pivot]
        forward -= step[:, None] * forward[pivot]
        backward[:, pivot] += backward @ step
        covariance -= step[:, None] * covariance[pivot]
        covariance -= covariance[:, pivot, None] * step
    return forward, backward
