"""Keeps count of what the engine does, and logs only what changes."""

import re
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from decoders.files import FileError
from decoders.records import Notice
from rtd.errors import UsageError
from rtd.logs import LimitedLog
from solvers.solution import Mode, Quality, Solution


@dataclass(slots=True)
class ModeRecord:
    counts: dict[Quality, int] = field(default_factory=lambda: dict.fromkeys(Quality, 0))
    latest: Solution | None = None
    updated: float = field(default_factory=time.monotonic)  # the start, until there is a solution
    logged: tuple[Quality, str] | None = None


class Journal:
    """Written by the worker thread. Others read it, copying a counter before they walk it."""

    def __init__(self, modes: Sequence[Mode]) -> None:
        self.modes = {mode: ModeRecord() for mode in modes}
        self.notices: Counter[tuple[str, str]] = Counter()  # by source and kind
        self.failures: Counter[str] = Counter()  # by part
        self._log = LimitedLog()

    def solution(self, solution: Solution) -> None:
        record = self.modes[solution.mode]
        record.counts[solution.quality] += 1
        record.latest, record.updated = solution, time.monotonic()
        state = solution.quality, re.sub(r"[\d.]+", "", solution.reason)  # figures always change
        if state != record.logged:
            fields: dict[str, object] = {"mode": solution.mode.value}
            fields |= {"quality": solution.quality.value, "gps_time": str(solution.time)}
            if solution.reason:
                fields["reason"] = solution.reason
            write = self._log.warning if solution.quality is Quality.NONE else self._log.info
            # A change that was rationed is tried again, so the log ends on the true state.
            if write(solution.mode, "solution changed", **fields):
                record.logged = state

    def notice(self, source: str, notice: Notice) -> None:
        subject = source, notice.kind
        self.notices[subject] += 1
        self._log.warning(subject, notice.message, source=source, kind=notice.kind)

    @contextmanager
    def containing(self, part: str) -> Iterator[None]:
        """Log and count an exception instead of raising it."""
        try:
            yield
        except Exception as error:
            self.failure(part, error)

    def failure(self, part: str, error: Exception) -> None:
        """To be called while `error` is being handled."""
        self.failures[part] += 1
        if isinstance(error, OSError | FileError | UsageError):  # these explain themselves
            self._log.warning(part, str(error), part=part)
        else:
            self._log.exception(part, "internal error; carrying on", part=part)
