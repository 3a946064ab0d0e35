"""What MAFA says of one epoch."""

from dataclasses import dataclass

from decoders.records import Array, Bools
from solvers.solution import Quality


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
