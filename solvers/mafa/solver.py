"""One relative position per epoch: fixed if it can be trusted, else float, else code."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from decoders.records import Array, GpsTime, Ints
from solvers.algebra.indexing import submatrix
from solvers.mafa.carry import Anchor
from solvers.mafa.code import CodeSolution, solve_code
from solvers.mafa.fixing import SAME_PLACE, WORST_FIT, Verdict, judge
from solvers.mafa.memory import FloatSolution, Memory
from solvers.mafa.model import POSITION, disturbances, ionospheres
from solvers.mafa.relative import Relative
from solvers.mafa.scales import Scales
from solvers.mafa.simplex import simplex_position
from solvers.observations.differences import Differences
from solvers.observations.slips import phase_step
from solvers.solution import Quality

LONGEST_GAP = 300.0  # s without an epoch, after which the memory is dropped
PHASE_FOLLOWS_CODE = 0.6  # exponent: multipath that shows in the code is in the phase too
LASTING = 6.0  # code variance factor, past which reflections outlast what the memory allows for
FIRM = 1e-4  # the risk below which a fix's whole cycles outlive their arcs
# s for which epochs may follow a search without one of their own: a firm fix, and the rest.
HOLDS = (9.95, 0.95)
# s between the searches of an epoch by itself that check the memory: when fixed, and when not.
CHECK_INTERVALS = (10.0, 1.0)
OVERRULING = 3e-3  # the risk below which an epoch by itself is fixed though the memory is not
NEAR = 0.12  # m
UNLIKELY = 1e-3  # the probability of the memory's position at which an epoch contradicts it
DOUBT = 0.3  # the risk below which an epoch by itself casts doubt; twice running is too much
_FEW_PHASES = "too few satellites have a usable phase at both rover and base"
_CONTRADICTED = "this epoch contradicts the earlier ones, so the search has started afresh"


@dataclass(frozen=True, slots=True, eq=False)
class _Epoch:
    rows: Differences
    code: CodeSolution
    phased: Ints  # the rows with a usable phase

    def by_code(self, reason: str) -> Relative:
        code = self.code
        position = self.rows.origin + code.offset
        return Relative(
            Quality.DIFFERENTIAL, position, code.covariance, ~code.gross, code.rms, reason=reason
        )

    def by_phase(self, solution: FloatSolution, verdict: Verdict | None) -> Relative:
        if verdict and not verdict.objection:
            quality, offset, covariance = Quality.FIXED, verdict.offset, verdict.covariance
        else:
            adjustment = solution.adjustment
            at = adjustment.columns(POSITION)
            quality, offset = Quality.FLOAT, adjustment.values[at]
            # Phases that fit no minimum show that the memory is less sure than it claims.
            misfit = max(verdict.leader.fit, 1.0) if verdict else 1.0
            misfit *= max(self.code.factor / LASTING, 1.0) ** 0.5
            covariance = misfit * submatrix(adjustment.covariance, at)
            if verdict:  # and so do likely minima far from it
                covariance = max(covariance, verdict.scatter_about(offset), key=np.trace)
        ratio, reason = (verdict.ratio, verdict.objection) if verdict else (0.0, _FEW_PHASES)
        position, code = self.rows.origin + offset, self.code
        return Relative(quality, position, covariance, ~code.gross, code.rms, ratio, reason)

    def alone(self, thorough: bool = True) -> tuple[Relative, Verdict | None]:
        rows, tried = self.rows, []
        variance = rows.phase_variance * self.code.factor**PHASE_FOLLOWS_CODE

        def models() -> Iterator[tuple[float, FloatSolution]]:
            for prior, factor in ionospheres(rows.baseline):
                memory, delays = Memory(), disturbances(rows, factor)
                memory.predict(rows, delays, self.phased, np.zeros(len(rows), bool), 0.0, variance)
                tried.append(memory.adjust(rows, delays, self.phased, self.code, variance))
                yield prior, tried[-1]

        verdict = judge(models(), thorough)
        return self.by_phase(tried[-1], verdict), verdict


class Mafa:
    def __init__(self, method: str = "search", single_epoch: bool = False) -> None:
        self._simplex, self._single_epoch = method == "simplex", single_epoch
        self._memory, self._scales = Memory(), Scales()
        self._before: tuple[Differences, Array] | None = None
        self._checked: GpsTime | None = None
        self._doubted = False
        self._anchor: Anchor | None = None
        self._carried = False  # the last epoch

    def solve(self, rows: Differences) -> Relative:
        """Raises Unsolvable when not even the code gives a position."""
        carried = self._anchor.carry(rows) if self._anchor else None
        was_carried, self._carried = self._carried, carried is not None
        if carried and not self._check_is_due(rows.time, carried):
            return carried
        anchor, self._anchor = self._anchor, None
        code = solve_code(rows)
        epoch = _Epoch(rows, code, np.flatnonzero(np.isfinite(rows.phase) & ~code.gross))
        if len(set(rows.satellite[epoch.phased].tolist())) < 4:
            return epoch.by_code(_FEW_PHASES)
        try:
            if self._simplex:
                return _by_simplex(epoch)
            if self._single_epoch:
                return epoch.alone()[0]
            if carried:
                self._anchor = anchor
                return self._cross_check(epoch, carried)
            # The check waits for an epoch that has no search of its own, if the next may be one.
            return self._with_memory(epoch, may_check=self._doubted or not was_carried)
        except np.linalg.LinAlgError:
            self._before = self._anchor = None
            return epoch.by_code("the phases do not determine a position")

    def _with_memory(self, epoch: _Epoch, may_check: bool) -> Relative:
        rows, code, scales = epoch.rows, epoch.code, self._scales
        factor = scales.phase * code.factor**PHASE_FOLLOWS_CODE
        elapsed = rows.time - self._before[0].time if self._before else 0.0
        if self._before and 0 < elapsed < LONGEST_GAP:
            step = phase_step(rows, *self._before, factor)
            unbroken, slips = step.unbroken & ~code.gross, step.slips
        else:
            self._memory, elapsed, unbroken, slips = Memory(), 0.0, np.zeros(len(rows), bool), 0
        delays, variance = disturbances(rows, scales.ionosphere), rows.phase_variance * factor
        self._memory.predict(rows, delays, epoch.phased, unbroken, elapsed, variance)
        solution = self._memory.adjust(rows, delays, epoch.phased, code, variance)
        verdict = judge([(1.0, solution)], thorough=False)
        result = epoch.by_phase(solution, verdict)
        firm = verdict is not None and not verdict.objection and verdict.risk < FIRM
        self._memory.remember(
            solution, elapsed, verdict.leader.sure_cycles() if verdict and firm else None
        )
        if verdict:
            scales.learn(verdict, elapsed)
        self._before = rows, result.position
        if elapsed and verdict and verdict.leader.fit > WORST_FIT:
            self._before, result = None, epoch.alone(thorough=False)[0]
        else:
            self._anchor = Anchor(rows, result, factor, HOLDS[not firm or self._doubted])
            if may_check and self._check_is_due(rows.time, result):
                result = self._cross_check(epoch, result)
        return replace(result, slips=slips)

    def _check_is_due(self, time: GpsTime, result: Relative) -> bool:
        interval = CHECK_INTERVALS[result.quality is not Quality.FIXED or self._doubted]
        return self._checked is None or abs(time - self._checked) >= 0.95 * interval

    def _cross_check(self, epoch: _Epoch, result: Relative) -> Relative:
        """A missed slip or a wrong rounding must not live on: the epoch by itself has a say."""
        fixed = result.quality is Quality.FIXED
        self._checked, doubted, self._doubted = epoch.rows.time, self._doubted, False
        alone, verdict = epoch.alone(thorough=fixed)
        if verdict is None or verdict.risk > DOUBT or verdict.leader.fit > WORST_FIT:
            return result
        # As far as the memory's position may be off, in which case it is not contradicted.
        reach = NEAR if fixed else NEAR + 3 * result.covariance.trace() ** 0.5
        support = verdict.support_for(result.position - epoch.rows.origin, reach)
        if support > 0.5 and not fixed and not verdict.objection and verdict.risk < OVERRULING:
            if self._anchor:  # followed for as long as the memory's position would have been
                left = self._anchor.hold - (epoch.rows.time - self._anchor.rows.time)
                self._anchor = replace(self._anchor, rows=epoch.rows, result=alone, hold=left)
            return alone
        if support > UNLIKELY:
            return result
        self._anchor = None
        if not doubted and (verdict.objection or verdict.risk > FIRM):
            self._doubted = True
            return result
        self._before = None
        return replace(epoch.by_code(_CONTRADICTED), quality=Quality.FLOAT)


def _by_simplex(epoch: _Epoch) -> Relative:
    """The paper has no test of its result, so it is fixed only where `search` vouches for it."""
    searched = epoch.alone()[0]
    position = epoch.rows.origin + simplex_position(epoch.rows, epoch.code.offset)
    same = np.linalg.norm(position - searched.position) <= SAME_PLACE
    if same and searched.quality is Quality.FIXED:
        known = searched
    else:
        reason = searched.reason or "the simplex fell into a minimum that is not the lowest"
        known = replace(epoch.by_code(reason), quality=Quality.FLOAT)
    apart = position - known.position
    return replace(known, position=position, covariance=known.covariance + np.outer(apart, apart))
