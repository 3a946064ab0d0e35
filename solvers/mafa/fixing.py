"""Whether the lowest minimum of Ω may be called fixed, and what to try when it may not."""

from dataclasses import dataclass

import numpy as np

from decoders.records import Array, Bools, Ints, System
from decoders.records.signals import systems_of
from solvers.mafa.memory import FloatSolution
from solvers.mafa.model import POSITION, double_differencing
from solvers.mafa.search import Minima, Phases, find_minima

SAME_PLACE = 0.08  # m: minima closer than this are one answer
PRIOR_ROWS = 8.0  # how many residuals the a priori noise level is worth
RISK = 1e-3
RETRY_RISK = 0.2
WORST_FIT = 6.0
WIDEST = 0.07  # m
FEWEST_SATELLITES = 4  # beyond each system's reference
RETRIES = 3
SUSPECT = 2.5
OUTLIER = 4.5


@dataclass(frozen=True, slots=True, eq=False)
class Attempt:
    """One search over some of the phases."""

    chosen: Ints  # indices into the float solution's arcs
    combination: Array  # from those arcs to the rows searched
    phases: Phases
    minima: Minima
    offset: Array  # m from the linearisation point
    covariance: Array
    ratio: float
    risk: float  # the probability that the true position is at another minimum
    fit: float  # variance seen over variance expected
    objection: str  # empty when accepted


def attempt_fix(solution: FloatSolution, usable: Bools, allowed_risk: float) -> Attempt | None:
    """Search the usable arcs. None when too few of them are left to check each other."""
    rows, adjustment = solution.rows, solution.adjustment
    groups = rows.group[solution.phased]
    chosen = np.flatnonzero(usable & (((groups[:, None] == groups) & usable).sum(axis=1) > 1))
    satellites = np.unique(rows.satellite[solution.phased[chosen]])
    if len(satellites) - len(set(systems_of(satellites).tolist())) < FEWEST_SATELLITES:
        return None
    combination = double_differencing(rows, solution.phased[chosen])
    columns = adjustment.columns(POSITION + [solution.arcs[at] for at in chosen])
    transform = np.zeros((3 + len(combination), len(columns)))
    transform[:3, :3], transform[3:, 3:] = np.eye(3), combination
    values = transform @ adjustment.values[columns]
    covariance = transform @ adjustment.covariance[columns[:, None], columns] @ transform.T
    phases = Phases(values[:3], values[3:], covariance)
    minima = find_minima(phases)

    # With the noise level itself uncertain, a minimum's probability follows Student's t. That is
    # a ratio test whose threshold rises as the rows get fewer.
    objective, count = minima.objective, len(combination)
    odds = ((PRIOR_ROWS + objective[0]) / (PRIOR_ROWS + objective)) ** ((PRIOR_ROWS + count) / 2)
    apart = minima.positions - minima.positions[0]
    far = np.einsum("ij,ij->i", apart, apart) > SAME_PLACE**2
    risk = float(odds[far].sum() / odds.sum())
    # Candidates that were cut off would, on average, have fitted as well as random phases do.
    fit = float((PRIOR_ROWS + objective[0]) / (PRIOR_ROWS + count))
    log_best = -minima.log_volume - count / 2 * np.log(2 * np.pi * np.e * max(fit, 0.5))
    risk += (minima.dropped + 1e-3) * float(np.exp(min(-log_best, 50.0)))
    ratio = float(objective[far].min() / max(objective[0], 1e-9)) if far.any() else np.inf

    share = odds[~far] / odds[~far].sum()
    shift = share @ apart[~far]
    scatter = apart[~far] - shift
    spread = minima.covariance * max(fit, 1.0) + scatter.T * share @ scatter
    objection = ""
    if fit > WORST_FIT:
        objection = "the phases fit no position well: multipath, or a disturbed atmosphere"
    elif risk > allowed_risk:
        objection = "another position fits the phases nearly as well"
    elif spread.trace() > WIDEST**2:
        objection = "the satellites' geometry is too poor for centimetres"
    offset = minima.positions[0] + shift
    return Attempt(
        chosen, combination, phases, minima, offset, spread, min(ratio, 999.9), risk, fit, objection
    )


def arc_tests(attempt: Attempt) -> Array:
    """For each chosen arc, how many standard deviations it lies from a whole cycle."""
    phases = attempt.phases
    weighted = np.linalg.solve(phases.covariance[3:, 3:], attempt.combination)
    fractions = phases.cycles - attempt.minima.integers
    tests: Array = np.abs(fractions @ weighted) / np.sqrt(
        np.einsum("ij,ij->j", attempt.combination, weighted)
    )
    return tests


def best_fix(solution: FloatSolution) -> Attempt | None:
    """The accepted attempt if there is one, else the most promising."""
    rows = solution.rows
    satellite = rows.satellite[solution.phased]
    whole = ~rows.half_cycle[solution.phased]
    glonass = systems_of(satellite) == System.GLONASS
    usable = whole & ~glonass
    best = attempt_fix(solution, usable, RISK)
    if (best is None or best.objection) and np.count_nonzero(whole & glonass) > 2:
        wider = attempt_fix(solution, whole, RISK)
        if wider is not None and (best is None or _rank(wider) < _rank(best)):
            best, usable = wider, whole
    latest = best
    for _ in range(RETRIES):
        if best is None or latest is None:
            break
        tests = arc_tests(latest)
        if tests.max() < (SUSPECT if best.objection else OUTLIER * max(best.fit, 1) ** 0.5):
            break
        usable = usable.copy()
        usable[latest.chosen[tests.argmax()]] = False
        # Each further try is a further chance to be fooled.
        latest = attempt_fix(solution, usable, RISK * RETRY_RISK)
        if latest is not None and (not latest.objection or _rank(latest) < _rank(best)):
            best = latest
    return best


def _rank(attempt: Attempt) -> tuple[bool, float]:
    return bool(attempt.objection), attempt.risk
