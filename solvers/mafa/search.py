"""The search over positions for the minima of MAFA's objective Ω.

A candidate is a position. A phase row is rounded to a whole cycle at that position, and the
candidate then takes the least-squares step that the rounded row asks for. Where the rounding is
in doubt the candidate splits, one for each integer within reach: the first three widelane rows so
fan the start out into the lattice of positions that fill its error ellipsoid. From then on nearly
every row is certain, and whole blocks of rows are rounded for all candidates at once.
"""

import math

import numpy as np

from decoders.records import Array, Ints
from decoders.records.immutable import immutable
from rtd_kernels import compiled

PRIOR_ROWS = 8.0  # how many residuals the a priori noise level is worth
CERTAIN = 0.08  # cycles: a row predicted this well is rounded without splitting
REACH = 30.0  # of Ω above the best, within which a candidate lives on; about 5σ in three rows
FEWEST, MOST = 64, 3000  # candidates kept
MOST_WORK = 30_000  # steps of one candidate, after which a search keeps far fewer
_STEP_WORK = 400  # what a step costs whatever the candidates
_WIDEST_SPLIT = 30  # integers either side of the nearest
_SEED_ROWS = 3  # always split, so that there is a rival to compare the best with


@immutable
class Phases:
    """Double-differenced phases as seen from the start position, and the errors of both."""

    start: Array  # m from the linearisation point
    cycles: Array  # what each row would be whole in, were the start and the atmosphere right
    covariance: Array  # of [start, cycles]


@immutable
class Minima:
    """Local minima of Ω, lowest first."""

    objective: Array
    positions: Array  # (minima, 3), m from the linearisation point
    integers: Array  # (minima, rows)
    covariance: Array  # of a position, given that its rounding is right
    dropped: float  # the share of the start's probability that the limit on candidates cut off
    log_volume: float  # Σ ln σ over the rows as they were rounded: the smaller, the stronger
    work: int  # what the search cost, in steps of one candidate


@compiled
def find_minima(phases: Phases, most_candidates: int = MOST) -> Minima:
    covariance, count = phases.covariance, len(phases.cycles)
    start = np.concatenate([phases.start, phases.cycles])
    # A candidate is a column of `surprises`: by how many σ each rounding so far has moved it. Its
    # position, and what it predicts for each row, are start + surprises.T @ gains.
    surprises, gains = np.zeros((0, 1)), np.zeros((count, 3 + count))
    objective, variances = np.zeros(1), covariance.diagonal().copy()
    waiting = np.arange(3, 3 + count)
    rounded, dropped, log_volume, work = 0, 0.0, 0.0, 0
    while len(waiting):
        most = most_candidates if work < MOST_WORK else min(most_candidates, MOST // 8)
        left = variances[waiting]
        pick = int(left.argmin())
        is_block = rounded >= _SEED_ROWS and bool(left[pick] < CERTAIN**2)
        taken = left < CERTAIN**2 if is_block else waiting == waiting[pick]
        rows, waiting, before = waiting[taken], waiting[~taken], rounded
        earlier = gains[:before].take(rows, 1).T
        predicted = start[rows][:, None] + earlier @ surprises
        coupling = covariance.take(rows, 0) - earlier @ gains[:before]
        rounded += len(rows)
        if is_block:
            root = np.linalg.cholesky(coupling.take(rows, 1))
            whiten = np.linalg.inv(root)
            surprise = whiten @ (np.rint(predicted) - predicted)
            objective = objective + np.vecdot(surprise.T, surprise.T)
            parents, cut = _survivors(objective, rounded, most)
            objective, surprise = objective[parents], surprise.take(parents, 1)
            gain = whiten @ coupling
            log_volume += float(np.log(root.diagonal()).sum())
        else:
            sigma = math.sqrt(left[pick])
            width = min(int(REACH**0.5 * sigma) + 1, _WIDEST_SPLIT)
            steps = np.arange(-width, width + 1)[:, None] / sigma
            options = (np.rint(predicted) - predicted) / sigma + steps
            objective = (objective + options * options).ravel()
            children, cut = _survivors(objective, rounded, most)
            objective, surprise = objective[children], options.ravel()[children][None]
            parents, gain = children % options.shape[1], coupling / sigma
            log_volume += math.log(sigma)
        surprises = np.concatenate([surprises.take(parents, 1), surprise])
        gains[before:rounded] = gain
        variances -= np.vecdot(gain.T, gain.T)
        dropped += cut
        work += _STEP_WORK + len(objective)
    order = objective.argsort()
    candidates = start + surprises.take(order, 1).T @ gains
    positions, integers = candidates[:, :3], np.rint(candidates[:, 3:])
    given_integers = covariance[:3, :3] - gains[:, :3].T @ gains[:, :3]
    return Minima(objective[order], positions, integers, given_integers, dropped, log_volume, work)


@compiled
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


@compiled
def _survivors(objective: Array, rounded: int, most: int) -> tuple[Ints, float]:
    """Which candidates go on, and the share of probability lost to the upper limit."""
    if len(objective) <= FEWEST:
        return np.arange(len(objective)), 0.0
    best = float(objective[objective.argmin()])
    # When even the best fits poorly the noise is understated, and rivals are nearer than they look.
    scale = max(1.0, best / (rounded + 3))
    within = (objective < best + REACH * scale).nonzero()[0]
    if len(within) < FEWEST:
        return objective.argpartition(FEWEST - 1)[:FEWEST], 0.0
    if len(within) <= most:
        return within, 0.0
    objective = objective[within]
    kept = objective.argpartition(most - 1)[:most]
    likelihood = np.exp((best - objective) / (2 * scale))
    return within[kept], float(1 - likelihood[kept].sum() / likelihood.sum())
