"""What to assume of the phases, and what to try when the first search gives no fix.

Each trial rests on a hypothesis: how active the atmosphere is, whether GLONASS phases can be
rounded, whether one system's can be against another's, which phases are outliers. The minima of all
trials are pooled by their posterior probability. So a retry never hides a rival that an earlier
trial found, and what it assumes lowers its weight.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from decoders.records import Array, Bools, Ints
from rtd_kernels import compiled
from solvers.algebra.indexing import is_among
from solvers.mafa.acceptance import Verdict, pool
from solvers.mafa.glonass import FEWEST_PHASES, Glonass, is_glonass
from solvers.mafa.memory import FloatSolution
from solvers.mafa.policy import (
    AGREEMENT_RADIUS,
    MAX_RISK_TO_BLAME_ARCS,
    MAX_RISK_TO_HOLD,
    Effort,
    RiskLimits,
)
from solvers.mafa.sphere import Sphere
from solvers.mafa.trial import Trial, run_trial

JOINED_PRIOR = 0.8  # the probability that joined systems, as QZSS and GPS, are whole cycles apart
OUTLIER_PRIOR = 0.02  # that a given phase is an outlier
MAX_PHASE_SIGMA = 0.25  # cycles; a noisier phase fits every position about as well
RETRIES = 3
SUSPECT_SIGMAS = 2.5  # from a whole cycle, from which a phase is left out in a retry
BLUNDER_SIGMAS = 4.5  # from which it is left out even of an accepted fix, and whatever the work
BLAME_SHARE, BLAME_SHARE_IF_MISLED = 0.9, 0.5  # of the worst test
MISLED_FIT = 3.0  # from which a minimum is likely the wrong one, and its tests only point near


class _Hypothesis(NamedTuple):
    prior: float
    usable: Bools  # by arc
    groups: Ints
    with_glonass: bool


def judge(
    models: Iterable[tuple[float, FloatSolution]],
    limits: RiskLimits,
    effort: Effort,
    glonass: Glonass,
    sphere: Sphere | None = None,
    expected: Array | None = None,
) -> Verdict | None:
    """`models` are float solutions with their prior probabilities, taken only as far as needed.

    None when there are too few phases. Giving up at the end of the `effort` can only cost a fix,
    as what was not tried counts against every minimum. An `expected` offset only shows where to
    look for outliers, and adds nothing to the odds.
    """
    inquiry = _Inquiry(limits, effort, sphere)
    for of_model, solution in models:
        listed = _hypotheses(solution, of_model, glonass.prior)
        if glonass.is_trusted:  # more satellites tell neighbouring minima apart
            listed.sort(key=lambda hypothesis: not hypothesis.with_glonass)
        for prior, usable, groups, with_glonass in listed:
            start = glonass.narrowed(solution) if with_glonass else solution
            if inquiry.begin(start, usable, groups, prior) and inquiry.is_accepted:
                break
        if inquiry.is_settled or inquiry.is_exhausted:
            break
    inquiry.leave_out_outliers(expected)
    return inquiry.verdict


class _Inquiry:
    """The trials of one epoch, and the verdict of them all."""

    def __init__(self, limits: RiskLimits, effort: Effort, sphere: Sphere | None) -> None:
        self._limits, self._effort, self._sphere = limits, effort, sphere
        self._trials: list[Trial] = []
        self._untried = 1.0
        self.verdict: Verdict | None = None

    @property
    def is_accepted(self) -> bool:
        return self.verdict is not None and not self.verdict.objection

    @property
    def is_settled(self) -> bool:
        """A livelier atmosphere has minima of its own, to be set against a narrow winner."""
        return (
            self.is_accepted and self.verdict is not None and self.verdict.risk < MAX_RISK_TO_HOLD
        )

    @property
    def is_exhausted(self) -> bool:
        return sum(trial.minima.work for trial in self._trials) > self._effort.work

    def begin(self, start: FloatSolution, usable: Bools, groups: Ints, prior: float) -> bool:
        """Whether there were enough phases for this hypothesis."""
        trial = run_trial(start, usable, groups, prior, self._sphere, self._effort.candidates)
        if trial:
            self._untried -= prior
            self._add(trial)
        return trial is not None

    def leave_out_outliers(self, expected: Array | None) -> None:
        if self.verdict is None:
            return
        first = latest = self.verdict.leader
        tried = []
        for _ in range(RETRIES):
            worst = latest.worst_test
            blunder = BLUNDER_SIGMAS * max(latest.fit, 1.0) ** 0.5
            if worst < (blunder if self.is_accepted else SUSPECT_SIGMAS):
                break
            if worst < blunder and self.is_exhausted:
                break
            share = BLAME_SHARE if latest.fit < MISLED_FIT else BLAME_SHARE_IF_MISLED
            tried.append(_without_the_worst(latest, latest.arc_tests, share))
            if (retry := self._retry(latest, tried[-1])) is None:
                break
            latest = retry
        # A blunder can hide the right minimum, and the blame then falls on sound phases.
        if self.verdict.risk < MAX_RISK_TO_BLAME_ARCS:
            expected = self.verdict.offset
        if self.is_accepted or expected is None or not tried:
            return
        tests = first.arc_tests_at(expected)
        usable = _without_the_worst(first, tests, BLAME_SHARE)
        if tests.max() > BLUNDER_SIGMAS and not any((usable == each).all() for each in tried):
            self._retry(first, usable)

    def _retry(self, trial: Trial, usable: Bools) -> Trial | None:
        prior, most = trial.prior * OUTLIER_PRIOR, self._effort.candidates
        if retry := run_trial(trial.solution, usable, trial.groups, prior, self._sphere, most):
            self._add(retry)
        return retry

    def _add(self, trial: Trial) -> None:
        self._trials.append(trial)
        self.verdict = pool(self._trials, self._untried, self._limits)


def taught(glonass: Glonass, solution: FloatSolution, firm: Verdict, effort: Effort) -> Glonass:
    """What is known of GLONASS once its phases have been tried at this fix of the solution."""
    leader, is_its = firm.leader, is_glonass(solution)
    usable = is_among(np.arange(len(is_its)), leader.chosen)
    others = usable & ~is_its
    if not (usable & is_its).any():
        usable |= is_its & _is_sharp(solution)
    if np.count_nonzero(usable & is_its) < FEWEST_PHASES:
        return glonass
    with_it, without = (
        run_trial(solution, each, leader.groups, 1.0, None, effort.candidates)
        for each in (usable, others)
    )
    if with_it is None or math.dist(with_it.minima.positions[0], firm.offset) > AGREEMENT_RADIUS:
        return glonass
    return glonass.after(
        with_it, with_it.log_evidence[0] - (without.log_evidence[0] if without else 0.0)
    )


@compiled
def _without_the_worst(trial: Trial, tests: Array, share: float) -> Bools:
    """Two bands of a satellite can be equally to blame, and then both go."""
    solution = trial.solution
    satellite = solution.rows.satellite[solution.phased[trial.chosen]]
    blamed = (tests > share * tests.max()) & (satellite == satellite[tests.argmax()])
    usable = np.zeros(len(solution.arcs), bool)
    usable[trial.chosen[~blamed]] = True
    return usable


@compiled
def _is_sharp(solution: FloatSolution) -> Bools:
    """By arc, whether it is worth rounding: to half cycles, if one is in doubt."""
    steps = np.where(solution.rows.half_cycle[solution.phased], 0.5, 1.0)
    return solution.variance < (MAX_PHASE_SIGMA * steps) ** 2


@compiled
def _hypotheses(solution: FloatSolution, prior: float, glonass_prior: float) -> list[_Hypothesis]:
    """What assumes least of the receivers comes first."""
    rows, phased = solution.rows, solution.phased
    sharp, glonass = _is_sharp(solution), is_glonass(solution)
    groups, strict = rows.group[phased], rows.strict_group[phased]
    with_glonass = prior * glonass_prior * (np.count_nonzero(sharp & glonass) >= FEWEST_PHASES)
    rest = prior - with_glonass
    listed: list[_Hypothesis] = []
    if (sharp & (groups != strict)).any():
        listed.append(_Hypothesis(rest * (1 - JOINED_PRIOR), sharp & ~glonass, strict, False))
        rest *= JOINED_PRIOR
    listed.append(_Hypothesis(rest, sharp & ~glonass, groups, False))
    if with_glonass:
        listed.append(_Hypothesis(with_glonass, sharp, groups, True))
    return listed
