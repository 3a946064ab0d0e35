"""A raw log to RINEX 3: one reading to learn what the header must say, and one to write."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from decoders.files import read_records
from decoders.files.rinex_navigation_writer import navigation_lines
from decoders.files.rinex_observation_writer import ObservationWriter, event_text, occupation_text
from decoders.records import (
    Ephemeris,
    Epoch,
    EventMark,
    GpsTime,
    Klobuchar,
    Notice,
    Record,
    Station,
    Vector,
)
from decoders.streams.decimation import Sampler
from decoders.streams.week_resolution import StreamContext
from rtd import __version__
from rtd.engine.core import Engine, EngineSettings
from rtd.engine.markers import at_marker
from rtd.errors import NoResultError, UsageError
from rtd.storage.files import replace_atomically
from solvers.solution import Mode, Solution

_PROGRAM = f"rtd {__version__}"
_RETRY_INTERVAL = 10.0  # s between tries for a rough position
_POSITION_TOLERANCE = 0.001  # m
_MOVED = "The position that the log states changes; the header has the first."
_CHANGED = (
    "The log's station, antenna or antenna height changes. The file says so in an event, "
    "which some programs pass over."
)


@dataclass
class _Occupation:
    station: Station
    since: GpsTime | None = None  # its first epoch


class Conversion:
    """Making one reads the log. Raises FileError, UsageError or NoResultError."""

    def __init__(self, log: Path, context: StreamContext, interval: float | None) -> None:
        self._log, self._context, self._interval = log, context, interval
        self.notices: dict[str, Notice] = {}  # the first of each kind
        self.ephemerides: dict[Ephemeris, None] = {}  # a set that keeps its order
        self.marks: list[EventMark] = []
        self.observations = ObservationWriter()
        self._klobuchar: Klobuchar | None = None
        self._occupations = [_Occupation(Station())]
        self._engine = Engine(EngineSettings((Mode.SINGLE,)))
        self._rough: Vector | None = None
        self._next_try = GpsTime(0)
        for record in read_records(log, context, observations=False):
            self._engine.add_shared(record)
        for record in self._records():
            self._note(record)
        if not self.observations.span:
            thinned = " on multiples of --interval" if interval else ""
            raise NoResultError(
                f"{log} holds no observations{thinned}: `rtd inspect` shows what it has"
            )
        if context.is_guessing:
            raise UsageError(f"{log} does not tell its week: give the day with --date YYYY-MM-DD")
        self._leap_seconds = context.leap_seconds_at(self.observations.span[0])

    def write_observations(
        self, path: Path, name: str, antenna: str | None, height: float | None
    ) -> None:
        """`antenna` and `height` are the user's, in place of the log's."""

        def placed(stated: Station, rough: Vector | None = None) -> Station:
            """The log's own position is of the antenna, and so is a single-point one."""
            stated = replace(stated, name=name, antenna=antenna or stated.antenna)
            position = stated.position or rough
            return at_marker(replace(stated, station_id=0, position=position), height=height)

        def lines() -> Iterator[str]:
            first = placed(self._occupations[0].station, self._rough)
            yield self.observations.header(first, self._leap_seconds, _PROGRAM, _now())
            marks = sorted(self.marks, key=lambda mark: mark.time, reverse=True)
            later = {each.since: each.station for each in self._occupations[1:]}
            for record in self._records():
                if isinstance(record, Epoch):
                    while marks and marks[-1].time < record.time:
                        yield event_text(marks.pop())
                    if record.time in later:
                        yield occupation_text(placed(later[record.time]), record.time)
                    yield self.observations.text(record)
            yield from map(event_text, reversed(marks))

        _write(path, lines())

    def write_navigation(self, path: Path) -> None:
        ordered = sorted(self.ephemerides, key=lambda each: (each.satellite, each.toe))
        _write(
            path, navigation_lines(ordered, self._klobuchar, self._leap_seconds, _PROGRAM, _now())
        )

    def _records(self) -> Iterator[Record]:
        """With only the epochs to be written. RINEX allows none that is empty or goes back."""
        sampler = Sampler(self._interval) if self._interval else None
        newest, broken = GpsTime(0), False
        for record in read_records(self._log, self._context):
            if not isinstance(record, Epoch):
                yield record
            elif record.time <= newest:
                broken = True
                yield Notice("time_went_back", "Epochs that go back in time are left out.")
            elif epoch := sampler.take(record) if sampler else record:
                yield replace(epoch, slip=np.isfinite(epoch.phase)) if broken else epoch
                newest, broken = epoch.time, False

    def _note(self, record: Record) -> None:
        if isinstance(record, Epoch):
            self.observations.note(record)
            self._occupations[-1].since = self._occupations[-1].since or record.time
            if self._rough is None and record.time >= self._next_try:
                self._locate(record)
        elif isinstance(record, Ephemeris):
            self.ephemerides[record] = None
        elif isinstance(record, EventMark):
            self.marks.append(record)
        elif isinstance(record, Klobuchar):
            self._klobuchar = record
        elif isinstance(record, Station):
            self._describe(record)
        elif isinstance(record, Notice):
            self.notices.setdefault(record.kind, record)

    def _describe(self, stated: Station) -> None:
        """Add to the present occupation, unless this is another station or another mounting."""
        last = self._occupations[-1]
        known = last.station
        renamed = known.station_id not in (None, stated.station_id)
        raised = known.height_source and (
            known.antenna_height != stated.antenna_height
            or known.antenna_offset != stated.antenna_offset
        )
        if renamed or raised or known.antenna not in ("", stated.antenna):
            if last.since is None:
                self._occupations.pop()
            else:
                self._note(Notice("station_changed", _CHANGED))
            self._occupations.append(_Occupation(stated))
            return
        first = known.position or stated.position
        if first and stated.position and math.dist(first, stated.position) > _POSITION_TOLERANCE:
            self._note(Notice("station_moved", _MOVED))
        last.station = replace(stated, position=first)

    def _locate(self, epoch: Epoch) -> None:
        self._next_try = epoch.time + _RETRY_INTERVAL
        for event in self._engine.add_rover(epoch):
            if isinstance(event, Solution) and event.estimate:
                x, y, z = event.estimate.position.tolist()
                self._rough = x, y, z


def _now() -> datetime:
    return datetime.now(UTC)


def _write(path: Path, lines: Iterable[str]) -> None:
    def fill(partial: Path) -> None:
        with partial.open("w", encoding="ascii", newline="\n") as file:
            file.writelines(lines)

    try:
        replace_atomically(path, fill)
    except OSError as error:
        raise UsageError(f"Cannot write {path}: {error.strerror}.") from None
