"""What a link has done so far, and when to give up on it and try again."""

import random
import time
from collections import Counter
from dataclasses import dataclass, field

from decoders.streams.framing import Protocol
from rtd.links.failure import Cause


@dataclass(frozen=True, slots=True)
class Timing:
    """When to give up on a link and when to try again, in seconds."""

    stall: float  # without a frame
    first_retry: float
    longest_retry: float
    healthy: float  # of frames, after which the back-off starts afresh

    def delay(self, failures: int, cause: Cause) -> float:
        """The wait after so many failures in a row; jitter only ever lengthens it."""
        delay = self.first_retry * 2.0 ** min(failures - 1, 16)
        if cause is Cause.LOGIN:  # the caster may still count our last session against the account
            delay = max(delay, 6 * self.first_retry)
        elif cause is Cause.OFFLINE:  # these tries trouble no caster
            delay = min(delay, 2 * self.first_retry)
        return min(delay, self.longest_retry) * random.uniform(1.0, 1.2)


@dataclass(slots=True)
class Status:
    """What a source has done since it started."""

    connected: bool = False
    problem: str = ""  # why no frames are coming; empty while they are
    bytes: int = 0
    frames: Counter[Protocol] = field(default_factory=Counter)
    discarded_bytes: int = 0
    checksum_errors: int = 0
    errors: Counter[Cause] = field(default_factory=Counter)
    reconnects: int = 0
    last_frame: float = field(default_factory=time.monotonic)  # the start, until there is one
    last_observation: float = field(default_factory=time.monotonic)  # likewise
    standby: bool = False  # a fallback that is not needed
    link_load: float | None = None  # the share of a UART's capacity in use

    @property
    def age(self) -> float:
        return time.monotonic() - self.last_frame
