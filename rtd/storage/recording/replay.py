"""Takes the scheduler's place, and has the lanes do again what they did live."""

import time
from collections.abc import Callable, Mapping
from pathlib import Path

from decoders.streams.framing import Frame, Framer
from rtd.engine.scheduler import Lane, Step
from rtd.storage.recording.format import Entry, read_entries

_LONGEST_GAP = 60.0  # s: longer gaps are played as this
_LONGEST_PAUSE = 1.0  # s


class Replay:
    """`count` is shown each frame, with its source's name."""

    def __init__(
        self,
        path: Path,
        speed: float,
        lanes: Mapping[str, Lane],
        count: Callable[[str, Frame], None],
    ) -> None:
        self.finished = False
        self.starving = False  # of no account here: the order is settled
        self._entries, self._speed, self._lanes = read_entries(path), speed, lanes
        self._count, self._framer = count, Framer()
        self._next: Entry | None = None
        self._played: tuple[float, float] | None = (
            None  # the last entry's time, and when it was due
        )

    def step(self) -> float:
        """Do one step and return 0, or return the seconds to wait. Raises FileError, once."""
        entry = self._next = self._next or next(self._entries, None)
        if entry is None:
            self.finished = True
            return 0.0
        now = time.monotonic()
        last, due = self._played or (entry.time, now)
        due += min(max(entry.time - last, 0.0), _LONGEST_GAP) / self._speed
        if due > now:
            return min(due - now, _LONGEST_PAUSE)
        self._next, self._played = None, (entry.time, max(due, now - 1.0))
        lane = self._lanes[entry.source]
        lane.arrived = now
        # Where a recording starts in mid-run or has a hole, an epoch may close at another step.
        while entry.step in (Step.FRAME, Step.FLUSH) and lane.next_epoch is not None:
            for step in Step.TAKE, Step.SETTLE, Step.RESUME:
                lane.perform(step)
        if entry.step is not Step.FRAME:
            lane.perform(entry.step)
        for frame in self._framer.feed(entry.data) + self._framer.finish():
            self._count(entry.source, frame)
            lane.perform(Step.FRAME, frame)
        return 0.0
