"""The search over positions for the minima of MAFA's objective Ω.

A candidate is a position. A phase row is rounded to a whole cycle at that position, and the
candidate then takes the least-squares step that the rounded row asks for. Where the rounding is
in doubt the candidate splits, one for each integer within reach: the first three widelane rows so
fan the start out into the lattice of positions that fill its error ellipsoid. From then on nearly
every row is certain, and whole blocks of rows are rounded for all candidates at once.
"""

import math
from dataclasses import dataclass

import numpy as np

from decoders.records import Array
from solvers.algebra.indexing import submatrix

PRIOR_ROWS = 8.0  # how many residuals the a priori noise level is worth
CERTAIN = 0.08  # cycles: a row predicted this well is rounded without splitting
REACH = 30.0  # of Ω above the best, within which a candidate lives on; about 5σ in three rows
FEWEST, MOST = 64, 3000  # candidates kept
MOST_WORK = 30_000  # steps of one candidate, after which a search keeps far fewer
_STEP_WORK = 400  # what a step costs whatever the candidates
_WIDEST_SPLIT = 30  # integers either side of the nearest
_SEED_ROWS = 3  # always split, so that there is a rival to compare the best with


@dataclass(frozen=True, slots=True, eq=False)
class Phases:
    """Double-differenced phases as seen from the start position, and the errors of both."""

    start: Array  # m from the linearisation point
    cycles: Array  # what each row would be whole in, were the start and the atmosphere right
    covariance: Array  # of [start, cycles]


@dataclass(frozen=True, slots=True, eq=False)
class Minima:
    """Local minima of Ω, lowest first."""

    objective: Array
    positions: Array  # (minima, 3), m from the linearisation point
    integers: Array  # (minima, rows)
    covariance: Array  # of a position, given that its rounding is right
    dropped: float  # the share of the start's probability that the limit on candidates cut off
    log_volume: float  # Σ ln σ over the rows as they were rounded: the smaller, the stronger
    work: int  # what the search cost, in steps of one candidate


def find_minima(phases: Phases) -> Minima:
    covariance = phases.covariance.copy()
    # One line per candidate: its position, then what it predicts for each row.
    candidates = np.concatenate([phases.start, phases.cycles])[None, :]
    objective = np.zeros(1)
    waiting = np.arange(3, len(covariance))
    rounded, dropped, log_volume = 0, 0.0, 0.0
    work = 0
    while len(waiting):
        most = MOST if work < MOST_WORK else MOST // 8
        variances = covariance.diagonal()[waiting]
        pick = variances.argmin()
        if rounded >= _SEED_ROWS and variances[pick] < CERTAIN**2:
            certain = variances < CERTAIN**2
            rows, waiting = waiting[certain], waiting[~certain]
            root = np.linalg.cholesky(submatrix(covariance, rows))
            whiten = np.linalg.inv(root)
            predicted = candidates.take(rows, 1)
            surprise = (np.rint(predicted) - predicted) @ whiten.T
            objective = objective + np.vecdot(surprise, surprise)
            gain = whiten @ covariance[rows]
            rounded += len(rows)
            parents, cut = _survivors(objective, rounded, most)
            objective, surprise = objective[parents], surprise.take(parents, 0)
            log_volume += float(np.log(root.diagonal()).sum())
        else:
            row, sigma = waiting[pick], math.sqrt(variances[pick])
            waiting = waiting[waiting != row]
            width = min(int(REACH**0.5 * sigma) + 1, _WIDEST_SPLIT)
            predicted = candidates[:, row]
            steps = np.arange(-width, width + 1)[:, None]
            options = (np.rint(predicted) - predicted + steps) / sigma
            objective = (objective + options * options).ravel()
            gain = covariance[None, row] / sigma
            rounded += 1
            children, cut = _survivors(objective, rounded, most)
            objective, surprise = objective[children], options.ravel()[children, None]
            parents = children % len(candidates)
            log_volume += math.log(sigma)
        candidates = candidates.take(parents, 0)
        candidates += surprise.dot(gain)
        covariance -= gain.T.dot(gain)
        dropped += cut
        work += _STEP_WORK + len(candidates)
    order = objective.argsort()
    candidates = candidates.take(order, 0)
    positions, integers = candidates[:, :3], np.rint(candidates[:, 3:])
    return Minima(
        objective[order], positions, integers, covariance[:3, :3], dropped, log_volume, work
    )


def log_evidence(minima: Minima) -> Array:
    """By minimum, ln of how much likelier the phases are there than phases drawn at random.

    With the noise level itself uncertain, the density is Student's t. Comparing two minima is
    then a ratio test whose threshold rises as the rows get fewer.
    """
    count = minima.integers.shape[1]
    power = (PRIOR_ROWS + count) / 2
    peak = math.lgamma(power) - math.lgamma(PRIOR_ROWS / 2) - minima.log_volume
    peak -= count / 2 * math.log(PRIOR_ROWS * math.pi)
    evidence: Array = peak - power * np.log1p(minima.objective / PRIOR_ROWS)
    return evidence


def _survivors(
    objective: Array, rounded: int, most: int
) -> tuple[np.typing.NDArray[np.intp], float]:
    """Which candidates go on, and the share of probability lost to the upper limit."""
    if len(objective) <= FEWEST:
        return np.arange(len(objective)), 0.0
    best = float(objective[objective.argmin()])
    # When even the best fits poorly the noise is understated, and rivals are nearer than they look.
    scale = max(1.0, best / (rounded + 3))
    within = int(np.count_nonzero(objective < best + REACH * scale))
    count = min(max(within, FEWEST), most)
    kept = objective.argpartition(count - 1)[:count]
    if within <= most:
        return kept, 0.0
    likelihood = np.exp((best - objective) / (2 * scale))
    return kept, float(1 - likelihood[kept].sum() / likelihood.sum())
