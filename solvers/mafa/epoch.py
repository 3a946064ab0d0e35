"""One epoch made ready to search, and the answers that can be given for it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from decoders.records import Array, Bools, Ints
from decoders.records.immutable import immutable
from rtd_kernels import compiled
from solvers.algebra.indexing import count_distinct, is_among
from solvers.mafa.acceptance import MAX_FIT, Verdict
from solvers.mafa.code import CodeSolution, solve_code
from solvers.mafa.glonass import Glonass
from solvers.mafa.hypotheses import judge
from solvers.mafa.memory import FloatSolution, Memory
from solvers.mafa.model import Atmosphere, atmospheres, disturbances, phase_variances
from solvers.mafa.policy import THOROUGH, Effort, RiskLimits
from solvers.mafa.protection import protection_level
from solvers.mafa.refit import Refit, moved_towards, refit
from solvers.mafa.relative import Relative
from solvers.mafa.sphere import Sphere
from solvers.observations.differences import Differences
from solvers.solution import Quality

FEW_PHASES = "too few satellites have a usable phase at both rover and base"
_SIGMA_FLOOR = 0.002  # m by which phase centres lie off their calibrations, unseen by any residual


@immutable
class Searched:
    solution: FloatSolution
    verdict: Verdict | None  # None when there are too few phases to search

    @property
    def fix(self) -> Verdict | None:
        """The verdict, if it is that the position is fixed."""
        return self.verdict if self.verdict and not self.verdict.objection else None

    @property
    def misfits(self) -> bool:
        return self.verdict is not None and self.verdict.leader.fit > MAX_FIT


@immutable
class PreparedEpoch:
    rows: Differences
    code: CodeSolution
    phased: Ints  # the rows with a usable phase
    phase_variance: Array  # m², by row
    sphere: Sphere | None = None

    @staticmethod
    @compiled
    def of(rows: Differences, sphere: Sphere | None = None) -> "PreparedEpoch":
        """Raises Unsolvable when not even the code gives a position."""
        code = solve_code(rows)
        phased = np.flatnonzero(np.isfinite(rows.phase) & ~code.gross)
        return PreparedEpoch(rows, code, phased, phase_variances(rows, code), sphere)

    @property
    @compiled
    def phased_satellites(self) -> int:
        return count_distinct(self.rows.satellite[self.phased])

    @compiled
    def noisier(self, factor: float) -> "PreparedEpoch":
        return replace(self, phase_variance=self.phase_variance * factor)

    @compiled
    def sound(self, unbroken: Bools, outlying: Ints) -> Bools:
        """Those unbroken rows whose code is a measurement, and whose arc is not `outlying`."""
        return unbroken & ~self.code.gross & ~is_among(self.rows.arc, outlying)

    def search_alone(
        self,
        limits: RiskLimits,
        effort: Effort = THOROUGH,
        assumed: Sequence[Atmosphere] = (),
        glonass: Glonass | None = None,
    ) -> Searched:
        """With no memory, under each state of the atmosphere in turn."""
        rows, variance, tried = self.rows, self.phase_variance, []

        def models() -> Iterator[tuple[float, FloatSolution]]:
            for prior, ionosphere, troposphere in assumed or atmospheres(rows.baseline):
                memory = Memory(lasts=False)
                delays = disturbances(rows, self.code, ionosphere, troposphere)
                memory.predict(rows, delays, self.phased, np.zeros(len(rows), bool), 0.0, variance)
                tried.append(memory.adjust(rows, delays, self.phased, self.code, variance))
                yield prior, tried[-1]

        verdict = judge(models(), limits, effort, glonass or Glonass(), self.sphere)
        return Searched(tried[-1], verdict)

    def refined(self, searched: Searched, remembered: Refit | None = None) -> Searched:
        """A fix with its outliers weighed down. One with a memory comes with its refit."""
        if (fix := searched.fix) is None or self.sphere:  # which the refit knows nothing of
            return searched
        own = remembered or refit(fix.leader)
        return Searched(searched.solution, moved_towards(fix, own, remembered is not None))

    @compiled
    def answer(self, searched: Searched) -> Relative:
        """Fixed if the search allows, else float."""
        rows, code, verdict = self.rows, self.code, searched.verdict
        if fix := searched.fix:
            quality, offset, covariance = Quality.FIXED, fix.offset, fix.covariance
        else:
            adjustment = searched.solution.adjustment
            quality, offset = Quality.FLOAT, adjustment.values[:3]
            covariance = adjustment.covariance[:3, :3]
            if verdict:
                # Phases that fit no minimum show that the float is less sure than it claims,
                # and so do likely minima far from it.
                covariance = covariance * max(verdict.leader.fit, 1.0)
                scatter = verdict.scatter_about(offset)
                covariance = scatter if scatter.trace() > covariance.trace() else covariance
        position = rows.origin + offset
        rivals = verdict.rivals_of(offset) if verdict else None
        level = protection_level(position, covariance, fix is not None, rivals)
        ratio, reason = (verdict.ratio, verdict.objection) if verdict else (0.0, FEW_PHASES)
        risk = fix.risk if fix else None
        covariance = covariance + _SIGMA_FLOOR**2 * np.eye(3)
        return Relative(
            quality, position, covariance, level, ~code.gross, code.rms, ratio, reason, risk
        )

    def answer_by_code(self, reason: str, quality: Quality = Quality.DIFFERENTIAL) -> Relative:
        code = self.code
        position = self.rows.origin + code.offset
        covariance = code.covariance * (1 + code.lasting_share)
        level = protection_level(position, covariance, fixed=False)
        return Relative(quality, position, covariance, level, ~code.gross, code.rms, reason=reason)
