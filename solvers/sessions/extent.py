"""The time that a session, or a part of one, covers, and what was counted in it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

from decoders.records import GpsTime
from solvers.snapshot import Snapshot
from solvers.solution import Progress


@dataclass(frozen=True, slots=True)
class Extent:
    start: GpsTime
    end: GpsTime
    counts: Counter[str] = field(default_factory=Counter)  # of "epochs", and of events

    @property
    def epochs(self) -> int:
        return self.counts["epochs"]

    @property
    def progress(self) -> Progress:
        return Progress(self.start, self.epochs)

    @property
    def statistics(self) -> dict[str, float]:
        return {name: float(count) for name, count in self.counts.items() if name != "epochs"}

    def plus(self, later: Extent) -> Extent:
        return Extent(self.start, later.end, self.counts + later.counts)

    def counting(self, end: GpsTime, **counts: int) -> Extent:
        """Carried on to `end`, with these counts added. A count of zero is still reported."""
        total = self.counts.copy()
        total.update(counts)
        return Extent(self.start, end, total)

    def snapshot(self) -> Snapshot:
        return {"start": self.start, "end": self.end, "counts": dict(self.counts)}

    @classmethod
    def restored(cls, saved: Snapshot) -> Extent:
        return cls(saved["start"], saved["end"], Counter(saved["counts"]))
