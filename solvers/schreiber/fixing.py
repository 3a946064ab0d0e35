"""The fixing stage: which whole cycles a session's float ambiguities leave beyond doubt."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from decoders.records import Array
from solvers.mafa.search import Phases, find_minima, log_evidence
from solvers.normals import Adjustment

DOUBT = 2e-3  # the highest odds of another integer
EVIDENCE = 5.0  # ln of how much better than random ambiguities these must fit
OUTLIER = 3.5  # σ from a whole cycle, beyond which an arc stays float
RETRIES = 6
DILUTION = 2.0  # the variance of a fixed position, over that with every arc fixed, at the most
_HOPELESS = 0.25  # cycles of σ that an arc would have even if all others were known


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
        inner = combination @ covariance[arcs[:, None], arcs] @ combination.T
        gain = np.linalg.solve(inner, coupling)
        fractions = combination @ adjustment.values[arcs] - self.integers
        values: Array = adjustment.values[at] - fractions @ gain
        return values, covariance[at[:, None], at] - coupling.T @ gain


def fix_arcs(
    adjustment: Adjustment, arcs: Sequence[Hashable], position: Sequence[Hashable], factor: float
) -> Fix | None:
    """`factor` scales the adjustment's covariance to the noise seen. None if no subset passes."""
    if not arcs:
        return None
    at = adjustment.columns(arcs)
    alone = np.linalg.inv(factor * adjustment.covariance[at[:, None], at]).diagonal()
    arcs = [arc for arc, weight in zip(arcs, alone, strict=True) if weight > _HOPELESS**-2]
    for retry in range(RETRIES + 1):
        if not arcs:
            return None
        at = adjustment.columns([*position, *arcs])
        values, covariance = adjustment.values[at], factor * adjustment.covariance[at[:, None], at]
        forward, backward = decorrelate(covariance[3:, 3:])
        transform = np.eye(len(at))
        transform[3:, 3:] = forward
        phases = Phases(values[:3], forward @ values[3:], transform @ covariance @ transform.T)
        minima = find_minima(phases)
        integers = minima.integers @ backward.T
        weights = np.linalg.inv(covariance[3:, 3:])
        tests = np.abs(weights @ (values[3:] - integers[0])) / np.sqrt(weights.diagonal())
        if tests.max() < OUTLIER or retry == RETRIES:
            break
        del arcs[int(tests.argmax())]

    evidence = log_evidence(minima)
    odds = np.exp(evidence - evidence[0])
    sure = odds @ (minima.integers != minima.integers[0]) < DOUBT
    # Each arc left out was a further chance to be fooled.
    if evidence[0] < EVIDENCE + retry or tests.max() >= OUTLIER or not sure.any():
        return None
    own = np.flatnonzero(odds @ (integers != integers[0]) < DOUBT)
    rivals = minima.objective[(minima.integers != minima.integers[0])[:, sure].any(axis=1)]
    ratio = float(rivals.min(initial=minima.objective[-1]) / max(minima.objective[0], 1e-9))
    each = {arcs[arc]: float(integers[0, arc]) for arc in own}
    fix = Fix(arcs, forward[sure], minima.integers[0, sure], each, ratio)
    reached = factor * fix.applied(adjustment, position)[1].trace()
    return fix if reached < DILUTION * minima.covariance.trace() else None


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
