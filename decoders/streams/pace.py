"""A receiver's rate, and how far from an instant its tag for that instant may therefore lie."""

from collections import deque

from decoders.records import GpsTime

MAX_TAG_OFFSET = 1.0  # s, however seldom a receiver measures
FIRST_TAG_OFFSET = 0.075  # s while the rate is unknown: short of the next epoch at 10 Hz
_SHORTEST_STEP = 0.005  # s; a closer tag is the same epoch again
_STEPS_KEPT = 8  # so that a few lost epochs do not pass for a lower rate


class Pace:
    """A free-running clock puts tags any distance off the second, so the nearest tag counts."""

    def __init__(self) -> None:
        self.interval: float | None = None  # s between epochs
        self.tolerance = FIRST_TAG_OFFSET  # s
        self._last: GpsTime | None = None
        self._steps: deque[float] = deque(maxlen=_STEPS_KEPT)

    def note(self, time: GpsTime) -> None:
        step = 0.0 if self._last is None else abs(time - self._last)
        self._last = time
        if step > _SHORTEST_STEP:
            self._steps.append(step)
            self.interval = min(self._steps)
            self.tolerance = min(self.interval / 2, MAX_TAG_OFFSET)
