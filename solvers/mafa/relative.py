"""What MAFA says of one epoch."""

from dataclasses import replace

from decoders.records import Array, Bools
from decoders.records.immutable import immutable
from rtd_kernels import compiled
from solvers.mafa.policy import MAX_RISK_TO_HOLD
from solvers.solution import Protection, Quality


@immutable
class Relative:
    quality: Quality
    position: Array  # the rover's antenna
    covariance: Array
    protection: Protection
    used: Bools  # by row of the differences
    range_rms: float
    ratio: float = 0.0
    reason: str = ""
    risk: float | None = None  # of a fix: the probability that it is over 20 cm off
    slips: int = 0
    is_coasting: bool = False  # a float whose memory has lately held a fix

    @compiled
    def with_slips(self, slips: int) -> "Relative":
        return replace(self, slips=slips)

    @property
    def is_firm(self) -> bool:
        return self.risk is not None and self.risk < MAX_RISK_TO_HOLD
