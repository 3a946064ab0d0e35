"""The protection level past which an output does not say fixed."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple, Self

from solvers.solution import Quality, Solution


class ProtectionLimit(NamedTuple):
    horizontal: float  # m; infinite for no limit
    vertical: float

    @classmethod
    def parse(cls, given: object) -> Self:
        """From one number for both, or two: as they are, or as text. Raises ValueError."""
        if isinstance(given, str):
            given = re.split(r"\s*,\s*|\s+", given.strip())
        parts = list(given) if isinstance(given, Iterable) else [given]
        try:
            metres = [float(str(part)) for part in parts]
        except ValueError:
            metres = []
        if len(metres) not in (1, 2) or not all(each > 0 for each in metres):
            raise ValueError(
                "must be metres above 0, with a decimal point: one number, or the horizontal and "
                "the vertical limit, with inf for none"
            )
        return cls(metres[0], metres[-1])

    def __str__(self) -> str:
        named = zip(self, self._fields, strict=True)
        parts = [f"{metres:g} m {axis}" for metres, axis in named if math.isfinite(metres)]
        return ", ".join(parts) or "none"

    def apply(self, solution: Solution) -> Solution:
        """A fix past the limit becomes float, at the same position. All else passes as it is."""
        estimate = solution.estimate
        if solution.quality is not Quality.FIXED or not (estimate and estimate.protection):
            return solution
        for axis, level, limit in zip(self._fields, estimate.protection, self, strict=True):
            if not level <= limit:
                return replace(
                    solution,
                    quality=Quality.FLOAT,
                    estimate=replace(estimate, risk=None),
                    reason=f"the {axis} protection level is past the limit of {limit:g} m",
                )
        return solution
