"""Whether the lowest minimum of Ω may be called fixed, and what to try when it may not.

Each trial rests on a hypothesis: how active the ionosphere is, whether GLONASS phases can be
rounded, whether QZSS's can be against GPS's, which phases are outliers. The minima of all trials
are pooled by their probability. A retry therefore never hides a rival that an earlier trial found,
and pays for what it assumes.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from decoders.records import Array, Bools, Ints, System
from solvers.mafa.memory import FloatSolution
from solvers.mafa.trial import Trial, run_trial

SAME_PLACE = 0.08  # m: minima closer than this are one answer
GROSS = 0.20  # m: a rival this far off counts in full, a nearer one by its distance squared
RISK = 0.02  # the highest probability of being elsewhere at which a position is called fixed
UNFORESEEN = 0.05  # the prior probability that no hypothesis tried describes the phases
GLONASS_ROUNDS = 0.5  # the prior probability that GLONASS's biases cancel or follow the channel
QZSS_JOINS = 0.8  # and that QZSS's phases are whole cycles from GPS's
OUTLIER = 0.02  # the prior probability that a given phase is one
RETRIES = 3
EFFORT = 50_000  # steps of one candidate, after which no new model or retry is begun
SUSPECT = 2.5  # σ from a whole cycle, from which a phase is left out in a retry
BLAME = 0.9  # of the worst test
BLUNDER = 4.5  # σ, from which it is left out even of an accepted fix
WORST_FIT = 6.0
WIDEST = 0.07  # m of standard deviation in three dimensions


@dataclass(frozen=True, slots=True, eq=False)
class Verdict:
    leader: Trial  # whose lowest minimum is the likeliest of all
    offset: Array  # m from the linearisation point
    covariance: Array
    ratio: float
    risk: float  # the probability that the true position is elsewhere
    objection: str  # empty when accepted
    minima: Array  # of all trials, m from the linearisation point
    probabilities: Array

    def support_for(self, offset: Array, radius: float) -> float:
        """The probability that the true position is within `radius` of `offset`."""
        return float(self.probabilities @ (np.linalg.norm(self.minima - offset, axis=1) < radius))

    def scatter_about(self, offset: Array) -> Array:
        """The covariance that the minima found give to the error of `offset`."""
        apart = self.minima - offset
        return apart.T * self.probabilities @ apart


def judge(models: Iterable[tuple[float, FloatSolution]], thorough: bool) -> Verdict | None:
    """`models` are float solutions with their prior probabilities, taken only as far as needed.

    None when there are too few phases. Unless `thorough`, it gives up after some effort. That can
    only cost a fix, as what was not tried counts against every minimum.
    """
    trials: list[Trial] = []

    def exhausted() -> bool:
        return not thorough and sum(trial.minima.work for trial in trials) > EFFORT

    verdict, untried = None, 1.0
    for of_model, solution in models:
        for prior, usable, groups in _hypotheses(solution, of_model):
            if trial := run_trial(solution, usable, groups, prior):
                trials.append(trial)
                untried -= prior
                verdict = _pool(trials, untried)
                if not verdict.objection:
                    break
        if verdict and (not verdict.objection or exhausted()):
            break
    if verdict is None:
        return None
    latest = verdict.leader
    for _ in range(RETRIES):
        tests = latest.arc_tests[0]
        limit = SUSPECT if verdict.objection else BLUNDER * max(latest.fit, 1.0) ** 0.5
        if tests.max() < limit or (verdict.objection and exhausted()):
            break
        # Two bands of a satellite can be equally to blame, and then both go.
        blamed = tests > BLAME * tests.max()
        satellite = latest.solution.rows.satellite[latest.solution.phased[latest.chosen]]
        blamed &= satellite == satellite[tests.argmax()]
        usable = np.zeros(len(latest.solution.arcs), bool)
        usable[latest.chosen[~blamed]] = True
        retry = run_trial(latest.solution, usable, latest.groups, latest.prior * OUTLIER)
        if retry is None:
            break
        trials.append(latest := retry)
        verdict = _pool(trials, untried)
    return verdict


def _hypotheses(solution: FloatSolution, prior: float) -> Iterator[tuple[float, Bools, Ints]]:
    """Prior, usable arcs and their groups. What assumes least of the receivers comes first."""
    rows, phased = solution.rows, solution.phased
    whole, glonass = ~rows.half_cycle[phased], rows.system[phased] == System.GLONASS
    groups, strict = rows.group[phased], rows.strict_group[phased]
    with_glonass = prior * GLONASS_ROUNDS if np.count_nonzero(whole & glonass) > 2 else 0.0
    rest = prior - with_glonass
    if (whole & (groups != strict)).any():
        yield rest * (1 - QZSS_JOINS), whole & ~glonass, strict
        rest *= QZSS_JOINS
    yield rest, whole & ~glonass, groups
    if with_glonass:
        yield with_glonass, whole, groups


def _pool(trials: list[Trial], untried: float) -> Verdict:
    logs = [math.log(trial.prior) + trial.log_evidence for trial in trials]
    leader = trials[int(np.argmax([each[0] for each in logs]))]
    peak = max(float(each[0]) for each in logs)
    odds = np.exp(np.concatenate(logs) - peak)
    minima = np.vstack([trial.minima.positions for trial in trials])
    apart = minima - leader.minima.positions[0]
    squares = np.vecdot(apart, apart)
    far = squares > SAME_PLACE**2
    # What was not searched would, on average, have fitted as well as random phases do.
    unseen = UNFORESEEN + max(untried, 0.0) + sum(t.prior * t.minima.dropped for t in trials)
    unseen *= math.exp(min(-peak, 50.0))
    total = odds.sum() + unseen
    risk = float((odds[far] @ np.minimum(squares[far] / GROSS**2, 1) + unseen) / total)

    share = odds[~far] / odds[~far].sum()
    shift = share @ apart[~far]
    scatter = apart[~far] - shift
    covariance = leader.minima.covariance * max(leader.fit, 1.0) + scatter.T * share @ scatter
    objection = ""
    if leader.fit > WORST_FIT:
        objection = "the phases fit no position well: multipath, or a disturbed atmosphere"
    elif risk > RISK:
        objection = "another position fits the phases nearly as well"
    elif covariance.trace() > WIDEST**2:
        objection = "the satellites' geometry is too poor for centimetres"
    offset = leader.minima.positions[0] + shift
    return Verdict(
        leader, offset, covariance, _ratio(leader), risk, objection, minima, odds / total
    )


def _ratio(trial: Trial) -> float:
    """Ω of the best minimum that lies elsewhere, over Ω of the best."""
    minima = trial.minima
    far = np.linalg.norm(minima.positions - minima.positions[0], axis=1) > SAME_PLACE
    rival = minima.objective[far.argmax() if far.any() else -1]  # the last bounds those cut off
    return min(float(rival / max(minima.objective[0], 1e-9)), 999.9)
