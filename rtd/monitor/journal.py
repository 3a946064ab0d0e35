"""Keeps count of what the engine does, and logs only what changes."""

import math
import re
import time
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from decoders.files import FileError
from decoders.records import Array, Epoch, GpsTime, Notice
from rtd.engine.markers import Placed
from rtd.errors import UsageError
from rtd.logs import LimitedLog
from rtd.monitor.traffic import Traffic
from rtd.outputs.json_lines import sigmas
from rtd.outputs.protection_limit import ProtectionLimit
from solvers.models.geodesy import local_axes
from solvers.orbits.has_status import HasStatus
from solvers.solution import Estimate, Mode, Quality, Solution

MAX_SOLUTION_AGE = 10.0  # s after which the latest solution no longer describes the present
_MAX_EPOCH_INTERVAL = 60.0  # s between the epochs of a rover that is given longer than that
_EPOCH_MARGIN = 0.02  # s about a solution's usual time in which its epoch may be under way
_TRACK_KEPT = 300
_CONVERGENCE_KEPT = 240
_RECENT_KEPT = 8
_PARTS = "decoder", "record", "solver", "state", "recording", "folder", "base_station", "survey"


@dataclass(slots=True)
class ModeRecord:
    counts: dict[Quality, int] = field(default_factory=lambda: dict.fromkeys(Quality, 0))
    slips: int = 0
    latest: Solution | None = None
    updated: float = field(default_factory=time.monotonic)  # the start, until there is a solution
    logged: tuple[Quality, str] | None = None
    geoid: tuple[str, float] | None = None  # an output's own: its name, and its separation in m
    # The latest positions, all in one frame.
    track: deque[tuple[Array, Quality]] = field(default_factory=lambda: deque(maxlen=_TRACK_KEPT))
    # Seconds into the session, and the sigmas east, north and up, thinned to stay evenly spread.
    convergence: list[tuple[float, ...]] = field(default_factory=list)
    _gaps: deque[float] = field(default_factory=lambda: deque(maxlen=3))  # s between epochs
    _beat: float = math.inf  # s by the clock between the last two solutions
    _frame: str | None = None
    _session_start: GpsTime | None = None
    _spacing: float = 0.0  # s between the rows of `convergence`

    @property
    def fresh(self) -> Solution | None:
        """The latest solution, unless the next is overdue."""
        interval = min(min(tuple(self._gaps), default=0.0), _MAX_EPOCH_INTERVAL)
        return (
            self.latest
            if time.monotonic() - self.updated < max(MAX_SOLUTION_AGE, 2 * interval)
            else None
        )

    @property
    def until_lull(self) -> float:
        """Seconds to wait with other work, if the next solution is about to be made."""
        margin = min(_EPOCH_MARGIN, self._beat / 3)
        due = self.updated + self._beat - time.monotonic()
        return due + margin if abs(due) < margin else 0.0

    def add(self, solution: Solution) -> None:
        self.counts[solution.quality] += 1
        self.slips += solution.slips
        now = time.monotonic()
        if self.latest:
            self._gaps.append(solution.time - self.latest.time)
            self._beat = now - self.updated
        self.latest, self.updated = solution, now
        if estimate := solution.estimate:
            if solution.frame != self._frame:
                self._frame = solution.frame
                self.track.clear()
            self.track.append((estimate.position, solution.quality))
            if solution.session:
                self._converge(solution.session.start, solution.time, estimate)

    def _converge(self, start: GpsTime, now: GpsTime, estimate: Estimate) -> None:
        if start != self._session_start:
            self._session_start, self._spacing, self.convergence = start, 0.0, []
        rows = self.convergence
        if not rows or now - start >= rows[-1][0] + self._spacing:
            rows.append((now - start, *local_sigmas(estimate)))
        if len(rows) > _CONVERGENCE_KEPT:
            self.convergence = rows[::2]
            self._spacing = (rows[-1][0] - rows[0][0]) / len(self.convergence)


@dataclass(slots=True)
class LimitRecord:
    """An output's protection limit, and what it has held back."""

    limit: ProtectionLimit
    withheld: int = 0  # fixes that went out as float

    def apply(self, solution: Solution) -> Solution:
        limited = self.limit.apply(solution)
        self.withheld += limited is not solution
        return limited


def local_sigmas(estimate: Estimate) -> list[float]:
    """East, north and up, in m."""
    axes = local_axes(estimate.position)
    return sigmas(axes @ estimate.covariance @ axes.T)


class Journal:
    """Written by the worker thread. Others read it, copying a counter before they walk it."""

    def __init__(self, modes: Sequence[Mode]) -> None:
        self.modes = {mode: ModeRecord() for mode in modes}
        self.notices: Counter[tuple[str, str]] = Counter()  # by source and kind
        self.failures = Counter(dict.fromkeys(_PARTS, 0))
        self.recent: deque[tuple[float, str, str]] = deque(maxlen=_RECENT_KEPT)  # when, who, what
        self.placed: Sequence[Placed] = ()  # the receivers, as of the latest epoch
        self.rover_epoch: Epoch | None = None  # the latest
        self.has: HasStatus | None = None  # likewise; None until a page of Galileo HAS has come
        self.traffic: defaultdict[str, Traffic] = defaultdict(Traffic)  # by source
        self.limits: dict[str, LimitRecord] = {}  # by output
        self.saves = self.folder_files = 0
        self._log = LimitedLog()

    def solution(self, solution: Solution) -> None:
        record = self.modes[solution.mode]
        record.add(solution)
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
        # Idle options are told once, at the start, so each is a subject of its own.
        ration = (source, notice.message) if notice.kind == "idle_option" else subject
        if self._log.warning(ration, notice.message, source=source, kind=notice.kind):
            self._remember(source, notice.message)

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
            message, write = str(error), self._log.warning
        else:
            message, write = "internal error; carrying on", self._log.exception
        if write(part, message, part=part):
            self._remember(part, message)

    def _remember(self, who: str, what: str) -> None:
        """A repeat takes the place of the one before, so that it crowds no other out."""
        for earlier in [each for each in list(self.recent) if each[1:] == (who, what)]:
            with suppress(ValueError):  # another thread has pushed it out
                self.recent.remove(earlier)
        self.recent.append((time.monotonic(), who, what))
