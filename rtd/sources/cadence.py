"""When something that comes regularly is overdue."""

import math
import time
from collections import deque
from statistics import median_low

MIN_TIMEOUT = 5.0  # s
_MISSED_INTERVALS = 2.5
_SAME_EPOCH = 0.02  # s between arrivals


class Cadence:
    """`expected` is the interval in seconds, as far as it is known beforehand."""

    def __init__(self, expected: float = 0.0) -> None:
        self.latest = -math.inf  # on the monotonic clock
        self._expected = expected
        self._intervals: deque[float] = deque(maxlen=8)

    def note(self) -> None:
        now = time.monotonic()
        if _SAME_EPOCH < now - self.latest < math.inf:
            self._intervals.append(now - self.latest)
        self.latest = now

    @property
    def timeout(self) -> float:
        """By the median interval, which an outage or a burst does not move."""
        usual = median_low(self._intervals) if self._intervals else 0.0
        return max(MIN_TIMEOUT, _MISSED_INTERVALS * max(usual, self._expected))
