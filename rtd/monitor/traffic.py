"""What a source sends: its kinds of message, and its latest epoch."""

import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from decoders.records import Epoch
from decoders.streams.framing import Frame

MAX_EPOCH_AGE = 35.0  # s; the slowest stations measure every 30
_KINDS_KEPT = 100  # a receiver with everything switched on sends fewer
_ARRIVALS_KEPT = 10
_BURST_TIME = 0.02  # s within which messages of a kind, such as ephemerides, are one sending


@dataclass(slots=True)
class _Kind:
    count: int
    arrivals: deque[float]


class Traffic:
    """Written by the event loop and by the worker thread. Readers copy before they walk."""

    def __init__(self) -> None:
        self._kinds: dict[str, _Kind] = {}
        self._epoch: tuple[float, Epoch] | None = None

    def note_frames(self, frames: Iterable[Frame]) -> None:
        now = time.monotonic()
        for frame in frames:
            if (kind := self._kinds.get(frame.kind)) is None:
                if len(self._kinds) >= _KINDS_KEPT:
                    continue
                kind = self._kinds[frame.kind] = _Kind(0, deque([now], _ARRIVALS_KEPT))
            kind.count += 1
            if now - kind.arrivals[-1] > _BURST_TIME:
                kind.arrivals.append(now)

    def note_epoch(self, epoch: Epoch) -> None:
        self._epoch = time.monotonic(), epoch

    @property
    def epoch(self) -> Epoch | None:
        """The latest, unless the next is overdue."""
        latest = self._epoch
        return latest[1] if latest and time.monotonic() - latest[0] < MAX_EPOCH_AGE else None

    def messages(self) -> list[dict[str, Any]]:
        """`interval` and `age` are in s."""
        now, rows = time.monotonic(), []
        for name, kind in sorted(self._kinds.copy().items()):
            first, *later = kind.arrivals.copy()
            last = later[-1] if later else first
            interval = round((last - first) / len(later), 1) if later else None
            rows.append(
                {"type": name, "count": kind.count, "interval": interval, "age": round(now - last)}
            )
        return rows
