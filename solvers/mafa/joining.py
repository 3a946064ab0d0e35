"""One epoch's answer from a forward and a backward solution.

Both rest on this epoch's own measurements, so their errors are correlated by an unknown amount.
They are weighed as in covariance intersection (Julier and Uhlmann, "A non-divergent estimation
algorithm in the presence of unknown correlations"), which never claims more than the better knew.
"""

from dataclasses import replace

import numpy as np

from decoders.records import Array
from solvers.mafa.acceptance import WRONG_DISTANCE
from solvers.mafa.code import CodeSolution
from solvers.mafa.memory import FloatSolution, Unrounded
from solvers.mafa.protection import displaced, excludes
from solvers.mafa.relative import Relative
from solvers.solution import Protection, Quality

CONTRADICTED = "the forward and backward solutions contradict each other"
_RANK = {Quality.FIXED: 0, Quality.FLOAT: 1, Quality.DIFFERENTIAL: 2}


def join(forward: Relative, backward: Relative) -> Relative:
    better, other = sorted(
        (forward, backward), key=lambda each: (_RANK[each.quality], sum(each.protection))
    )
    if _contradict(better, other):
        return _either(better, other)
    if better.quality is not other.quality:
        return better
    position, covariance = _intersection(better, other)
    if better.quality is Quality.FIXED:  # they may be neighbouring minima
        half_way = (other.position - better.position) / 2
        covariance = covariance + np.outer(half_way, half_way)
    levels = [displaced(e.protection, position, position - e.position) for e in (better, other)]
    risks = [each.risk for each in (better, other) if each.risk is not None]
    return replace(
        better,
        position=position,
        covariance=covariance,
        protection=Protection(*map(min, *levels)),
        risk=min(risks, default=None),
    )


def narrowed(solution: FloatSolution, code: CodeSolution, other: Relative) -> FloatSolution:
    """One direction's float solution, with the position of the other's as an observation.

    This is the two-filter smoother (Fraser and Potter, "The optimum linear smoother as a
    combination of two optimum linear filters"). Both directions have the code's lasting bias, so
    only what the other knows beyond that counts.
    """
    root = np.linalg.cholesky(code.lasting_share * code.covariance)
    known, axes = np.linalg.eigh(root.T @ np.linalg.solve(other.covariance, root))
    # Each row gives a coordinate in units of its σ, and is 0 where the other knows nothing more.
    design = np.sqrt(np.maximum(known - 1, 0.0))[:, None] * axes.T @ np.linalg.inv(root)
    own = solution.adjustment
    coupling = design @ own.covariance[:3]
    gain = np.linalg.solve(coupling[:, :3] @ design.T + np.eye(3), coupling).T
    values = own.values + gain @ design @ (other.position - solution.rows.origin - own.values[:3])
    return replace(solution, adjustment=Unrounded(values, own.covariance - gain @ coupling))


def _contradict(better: Relative, other: Relative) -> bool:
    """There must be a place within both levels, and neither of two fixes wrong by the other."""
    apart = other.position - better.position
    if other.quality is Quality.FIXED and np.linalg.norm(apart) > WRONG_DISTANCE:
        return True
    both = Protection(*np.add(better.protection, other.protection).tolist())
    return excludes(both, better.position, apart)


def _either(better: Relative, other: Relative) -> Relative:
    """One of them is wrong: the better one's position, with a bound that holds for both."""
    apart = other.position - better.position
    far = displaced(other.protection, better.position, apart)
    return replace(
        better,
        quality=Quality.FLOAT if better.quality is Quality.FIXED else better.quality,
        covariance=(better.covariance + other.covariance + np.outer(apart, apart)) / 2,
        protection=Protection(*map(max, better.protection, far)),
        reason=CONTRADICTED,
        risk=None,
    )


def _intersection(first: Relative, second: Relative) -> tuple[Array, Array]:
    share = second.covariance.trace() / (first.covariance.trace() + second.covariance.trace())
    of_second = (1 - share) * np.linalg.inv(second.covariance)
    covariance = np.linalg.inv(share * np.linalg.inv(first.covariance) + of_second)
    return first.position + covariance @ of_second @ (second.position - first.position), covariance
