"""One relative position per epoch: fixed if it can be trusted, else float, else code."""

import math
from dataclasses import replace

import numpy as np

from decoders.records import Array, Bools, GpsTime
from solvers.algebra.indexing import median
from solvers.mafa.acceptance import Verdict
from solvers.mafa.carry import FEWEST_CHECKS, Anchor
from solvers.mafa.cross_check import CONTRADICTED, compare, finding_of
from solvers.mafa.epoch import FEW_PHASES, PreparedEpoch, Searched
from solvers.mafa.glonass import Glonass
from solvers.mafa.hypotheses import judge, taught
from solvers.mafa.joining import narrowed
from solvers.mafa.memory import FloatSolution, Memory
from solvers.mafa.model import disturbances, sky_factor
from solvers.mafa.odometer import Displacement, Odometer
from solvers.mafa.policy import (
    BOUNDED,
    CONFLICT_TIME,
    GLANCE,
    LESSON_INTERVALS,
    LIMITS_AFTER_CONFLICT,
    LIMITS_TO_FIX,
    LIMITS_TO_FIX_SINGLE_EPOCH,
    MAX_FOLLOWED_DRIFT,
    MAX_RISK_TO_BLAME_ARCS,
    NEARBY,
    PACES,
    Effort,
    Finding,
    RiskLimits,
    State,
    next_state,
)
from solvers.mafa.refit import Refit, refit
from solvers.mafa.relative import Relative
from solvers.mafa.scales import Scales, outlying_arcs
from solvers.mafa.simplex import solve_by_simplex
from solvers.mafa.sphere import Sphere
from solvers.observations.differences import Differences
from solvers.observations.slips import Step, drift_rate, phase_step
from solvers.solution import Quality, Velocity

LONGEST_GAP = 300.0  # s without an epoch, after which the memory is dropped
_EARLY = 0.95  # of an interval, since epochs are not tagged on the round second


class Mafa:
    """Epochs come in order of time, rising or falling."""

    def __init__(self, method: str = "search", single_epoch: bool = False) -> None:
        self._simplex, self._single_epoch = method == "simplex", single_epoch
        self._state = State.COLD
        self._memory, self._scales = Memory(), Scales()
        self._glonass = Glonass()
        self._taught: GpsTime | None = None  # when GLONASS was last tried at a held fix
        self._searched: tuple[Differences, Array] | None = None  # the last such epoch, and where
        self._lead: Array | None = None  # from there to the last minimum that was likely
        self._outlying = np.empty(0, np.int64)  # arcs that had strayed from their whole cycle
        self._checked: GpsTime | None = None
        self._conflict: GpsTime | None = None  # when a fix was last overthrown
        self._anchor: Anchor | None = None
        self._odometer = Odometer()
        self._slips_told = 0  # since the last search
        self._time: GpsTime | None = None
        self._interval = 0.0  # s since the epoch before

    def solve(
        self,
        rows: Differences,
        sphere: Sphere | None = None,
        speed: float | None = None,
        velocity: Velocity | None = None,
        opposite: Relative | None = None,
    ) -> Relative:
        """Raises Unsolvable when not even the code gives a position.

        `speed` is the antenna's in m/s, for a base that moves with it. `velocity` is the rover's,
        for a base that does not. `opposite` is the other direction's answer for this epoch.
        """
        self._interval, self._time = abs(rows.time - (self._time or rows.time)), rows.time
        self._odometer.advance(rows.time, velocity)
        if self._anchor and (carried := self._anchor.carry(rows)):
            moved = carried.position - self._anchor.result.position
            self._odometer.follow(Displacement(moved, carried.covariance))
            return self._with_new_slips(carried)
        self._anchor = None
        epoch = PreparedEpoch.of(rows, sphere)
        if epoch.phased_satellites < 4:
            return epoch.answer_by_code(FEW_PHASES)
        try:
            if self._simplex:
                return solve_by_simplex(epoch)
            if self._single_epoch:
                return epoch.answer(epoch.refined(epoch.search_alone(LIMITS_TO_FIX_SINGLE_EPOCH)))
            return self._with_memory(epoch, speed, opposite)
        except np.linalg.LinAlgError:
            self._state = State.COLD
            return epoch.answer_by_code("the phases do not determine a position")

    def _with_memory(
        self, epoch: PreparedEpoch, speed: float | None, opposite: Relative | None
    ) -> Relative:
        rows = epoch.rows
        elapsed = abs(rows.time - self._searched[0].time) if self._searched else 0.0
        sky = sky_factor(epoch.code)
        epoch = epoch.noisier(self._scales.steadied(sky, elapsed) / sky)
        noise_factor = self._scales.phase * epoch.phase_variance / rows.phase_variance
        step = self._step(rows, elapsed, self._scales.step * noise_factor)
        solution, elapsed, expected = self._follow(epoch, step, elapsed, speed)
        remembered = self._search(epoch, solution, elapsed, expected)
        chosen = self._decide(epoch, remembered)
        if chosen is None:
            result = epoch.answer_by_code(CONTRADICTED, Quality.FLOAT)
        else:
            result = epoch.answer(chosen)
        if chosen is remembered and not chosen.fix and self._memory.has_held_lately(rows.time):
            result = self._from_both_ends(epoch, solution, opposite) or replace(
                result, is_coasting=True
            )
        self._remember(epoch, remembered, chosen, elapsed)

        if chosen and chosen.verdict and chosen.verdict.risk < MAX_RISK_TO_BLAME_ARCS:
            expected = chosen.verdict.offset
        self._lead = None if expected is None else rows.origin + expected - result.position
        self._searched = rows, result.position
        self._odometer.reset()
        self._anchor = self._anchor_at(rows, result, median(noise_factor))
        slips, self._slips_told = max((step.slips if step else 0) - self._slips_told, 0), 0
        return result.with_slips(slips)

    def _follow(
        self, epoch: PreparedEpoch, step: Step | None, elapsed: float, speed: float | None
    ) -> tuple[FloatSolution, float, Array | None]:
        """The float solution, the time that its memory has bridged, and where the last likely
        minimum would now be."""
        rows = epoch.rows
        unbroken = np.zeros(len(rows), bool)
        if step:
            self._scales.learn_step(step)
            unbroken = epoch.sound(step.unbroken, self._outlying)
        # A memory that assumed too quiet an ionosphere has taken it for a move.
        is_misled = self._scales.watch_ionosphere(rows, unbroken, epoch.phase_variance)
        if step is None or is_misled:
            self._state = State.COLD
            return self._start_afresh(epoch), 0.0, None
        distance = self._move(rows, step)
        expected = step.fit.values + self._lead if step.fit and self._lead is not None else None
        speed = distance / elapsed if speed is None else speed
        return self._float_solution(epoch, unbroken, elapsed, speed), elapsed, expected

    def _search(
        self, epoch: PreparedEpoch, solution: FloatSolution, elapsed: float, expected: Array | None
    ) -> Searched:
        limits, effort = self._limits(epoch.rows.time), NEARBY if self._state.is_held else BOUNDED
        verdict = judge([(1.0, solution)], limits, effort, self._glonass, epoch.sphere, expected)
        own = refit(verdict.leader) if verdict else None
        self._learn(verdict, own, elapsed)
        return epoch.refined(Searched(solution, verdict), own)

    def _decide(self, epoch: PreparedEpoch, remembered: Searched) -> Searched | None:
        """Go to the next state. Gives the search to publish, if any."""
        finding, chosen = self._cross_check(epoch, remembered)
        self._state = next_state(self._state, finding)
        if self._state.is_held:
            self._conflict = None
        elif self._state is State.COLD and remembered.fix:
            self._conflict = epoch.rows.time
        return chosen

    def _from_both_ends(
        self, epoch: PreparedEpoch, solution: FloatSolution, opposite: Relative | None
    ) -> Relative | None:
        """A fix in a gap between two. The memory is not told, so that it stays a witness.

        Floats that never had a fix are not joined: a still antenna's are misled alike.
        """
        if not (opposite and opposite.is_coasting):
            return None
        solution = narrowed(solution, epoch.code, opposite)
        verdict = judge([(1.0, solution)], self._limits(epoch.rows.time), BOUNDED, self._glonass)
        if verdict is None or verdict.objection:
            return None
        both = epoch.refined(Searched(solution, verdict), refit(verdict.leader))
        chosen = compare(epoch, both, self._search_alone(epoch, BOUNDED))[1]
        return epoch.answer(both) if chosen is both else None

    def _remember(
        self, epoch: PreparedEpoch, remembered: Searched, chosen: Searched | None, elapsed: float
    ) -> None:
        solution, whole = remembered.solution, None
        if self._state is State.COLD and chosen and chosen.fix:  # which the new memory starts from
            solution, elapsed = self._start_afresh(epoch), 0.0
            self._state = next_state(State.COLD, finding_of(chosen))
        if chosen and (held := chosen.fix) and self._state.is_held:
            self._memory.hold_position(epoch.rows.time, held.offset, held.covariance)
            if chosen is remembered:
                whole = held.leader.sure_cycles()
                self._try_glonass(solution, held)
        self._memory.remember(solution, elapsed, whole)

    def _step(self, rows: Differences, elapsed: float, noise_factor: Array) -> Step | None:
        """Since the last search, if the memory is to go on from there."""
        if self._searched and self._state is not State.COLD and 0 < elapsed < LONGEST_GAP:
            return phase_step(rows, *self._searched, noise_factor)
        return None

    def _move(self, rows: Differences, step: Step) -> float:
        """Tell the memory the way since the last search. Gives its length by the phases, in m."""
        assert self._searched
        (before, position), moved = self._searched, np.zeros(3)
        if step.fit:
            moved = rows.origin + step.fit.values - position
            if step.fit.redundancy >= FEWEST_CHECKS and np.count_nonzero(step.unbroken):
                self._odometer.compare(Displacement(moved, step.fit.covariance))
        if travelled := self._odometer.travelled:
            self._memory.move(
                travelled.vector - (rows.origin - before.origin), travelled.covariance
            )
        return math.hypot(*moved.tolist())

    def _anchor_at(self, rows: Differences, result: Relative, noise_factor: float) -> Anchor:
        pace, longest = PACES[self._state], MAX_FOLLOWED_DRIFT / drift_rate(rows.baseline)
        follow_time = max(pace.follow_time, min(pace.follow_epochs * self._interval, longest))
        return Anchor(rows, result, noise_factor, _EARLY * follow_time, pace.spare_share)

    def _with_new_slips(self, carried: Relative) -> Relative:
        """Its slips are all those since the last search."""
        told, self._slips_told = self._slips_told, max(self._slips_told, carried.slips)
        return carried.with_slips(self._slips_told - told)

    def _limits(self, time: GpsTime) -> RiskLimits:
        is_wary = self._conflict is not None and abs(time - self._conflict) < CONFLICT_TIME
        return LIMITS_AFTER_CONFLICT if is_wary else LIMITS_TO_FIX

    def _start_afresh(self, epoch: PreparedEpoch) -> FloatSolution:
        self._memory = Memory()
        return self._float_solution(epoch, np.zeros(len(epoch.rows), bool), 0.0)

    def _float_solution(
        self, epoch: PreparedEpoch, unbroken: Bools, elapsed: float, speed: float = 0.0
    ) -> FloatSolution:
        rows, scales = epoch.rows, self._scales
        delays = disturbances(rows, epoch.code, scales.ionosphere, scales.troposphere)
        variance = scales.phase * epoch.phase_variance
        self._memory.predict(rows, delays, epoch.phased, unbroken, elapsed, variance, speed)
        return self._memory.adjust(rows, delays, epoch.phased, epoch.code, variance)

    def _learn(self, verdict: Verdict | None, errors: Refit | None, elapsed: float) -> None:
        self._outlying = self._outlying[:0]
        self._scales.forget(elapsed * (verdict.risk if verdict else 1.0))
        if verdict and errors:
            self._scales.learn(errors, verdict.risk, elapsed)
            if verdict.risk < MAX_RISK_TO_BLAME_ARCS:
                self._outlying = outlying_arcs(verdict.leader, errors)

    def _try_glonass(self, solution: FloatSolution, held: Verdict) -> None:
        time, interval = solution.rows.time, LESSON_INTERVALS[self._glonass.is_decided]
        if self._taught is None or abs(time - self._taught) >= _EARLY * interval:
            self._glonass, self._taught = taught(self._glonass, solution, held, GLANCE), time

    def _cross_check(
        self, epoch: PreparedEpoch, remembered: Searched
    ) -> tuple[Finding, Searched | None]:
        """The finding, with the epoch searched by itself if that is due, and what to publish."""
        time, fix, misfit = epoch.rows.time, remembered.fix, remembered.misfits
        is_firm = finding_of(remembered) is Finding.FIRM_FIX
        pace = PACES[self._state if fix else State.FLOAT]
        interval = max(pace.check_interval, is_firm * pace.check_epochs * self._interval)
        if not misfit and self._checked and abs(time - self._checked) < _EARLY * interval:
            stands = is_firm and self._state is State.CONFIRMED
            return Finding.CONFIRMATION if stands else finding_of(remembered), remembered
        self._checked = time
        # A float that has just had a fix knows far more than the epoch by itself.
        is_coasting = not fix and not misfit and self._memory.has_held_lately(time)
        alone = self._search_alone(epoch, GLANCE if is_firm or is_coasting else BOUNDED)
        return compare(epoch, remembered, alone)

    def _search_alone(self, epoch: PreparedEpoch, effort: Effort) -> Searched:
        assumed = self._scales.atmospheres(epoch.rows.baseline)
        return epoch.search_alone(self._limits(epoch.rows.time), effort, assumed, self._glonass)
