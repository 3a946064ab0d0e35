"""One relative position per epoch: fixed if it can be trusted, else float, else code."""

from dataclasses import dataclass

import numpy as np

from decoders.records import Array, Bools
from solvers.differences import Differences
from solvers.mafa.code import solve_code
from solvers.mafa.fixing import best_fix
from solvers.mafa.memory import Memory
from solvers.mafa.model import POSITION, disturbances
from solvers.slips import unbroken_arcs
from solvers.solution import Quality

LONGEST_GAP = 300.0  # s


@dataclass(frozen=True, slots=True, eq=False)
class Relative:
    quality: Quality
    position: Array  # the rover's antenna
    covariance: Array
    used: Bools  # by row of the differences
    range_rms: float
    ratio: float = 0.0
    reason: str = ""
    slips: int = 0


class Mafa:
    def __init__(self, method: str = "search", single_epoch: bool = False) -> None:
        self._single_epoch = single_epoch
        self._memory = Memory()
        self._before: tuple[Differences, Array] | None = None

    def solve(self, rows: Differences) -> Relative:
        code = solve_code(rows, rows.code_variance)
        phased = np.flatnonzero(np.isfinite(rows.phase) & ~code.gross)
        if len(set(rows.satellite[phased].tolist())) < 4:
            return Relative(
                Quality.DIFFERENTIAL,
                rows.origin + code.offset,
                code.covariance,
                ~code.gross,
                code.rms,
                reason="too few",
            )
        elapsed = rows.time - self._before[0].time if self._before else 0.0
        if self._single_epoch or self._before is None or not 0 < elapsed < LONGEST_GAP:
            self._memory, elapsed, unbroken = Memory(), 1.0, np.zeros(len(rows), bool)
        else:
            unbroken = unbroken_arcs(rows, *self._before) & ~code.gross
        delays = disturbances(rows, 1.0)
        self._memory.predict(rows, delays, phased, unbroken, elapsed)
        solution = self._memory.adjust(rows, delays, phased, code, rows.phase_variance)
        fix = best_fix(solution)
        self.debug = (fix, solution, code, unbroken)
        if fix is not None and not fix.objection:
            result = Relative(
                Quality.FIXED,
                rows.origin + fix.offset,
                fix.covariance,
                ~code.gross,
                code.rms,
                fix.ratio,
            )
        else:
            at = solution.adjustment.columns(POSITION)
            result = Relative(
                Quality.FLOAT,
                rows.origin + solution.adjustment.values[at],
                solution.adjustment.covariance[at[:, None], at],
                ~code.gross,
                code.rms,
                fix.ratio if fix else 0.0,
                fix.objection if fix else "too few",
            )
        if not self._single_epoch:
            self._memory.remember(solution, elapsed)
            self._before = rows, result.position
        return result
