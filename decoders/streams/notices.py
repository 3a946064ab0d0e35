"""Collects a stream's notices without repeating them at every epoch."""

from collections import Counter

from decoders.records import Notice

_DISTINCT_LIMIT = 200  # notices; a stream that earns more has been described well enough


class Notices:
    def __init__(self) -> None:
        self.waiting: list[Notice] = []
        self._counts: Counter[str] = Counter()

    def once(self, kind: str, message: str) -> None:
        if self._tally(message) == 1:
            self.waiting.append(Notice(kind, message))

    def count(self, kind: str, clause: str) -> None:
        """Report a fault the 1st, 10th, 100th … time that it happens."""
        times = self._tally(clause)
        if str(times).rstrip("0") == "1":
            ending = f" ({times} times so far)." if times > 1 else "."
            self.waiting.append(Notice(kind, clause + ending))

    def take(self) -> list[Notice]:
        taken, self.waiting = self.waiting, []
        return taken

    def _tally(self, text: str) -> int:
        if text in self._counts or len(self._counts) < _DISTINCT_LIMIT:
            self._counts[text] += 1
        return self._counts[text]
