"""Files through the engine, in order of time and as fast as it goes."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from decoders.files import FileError
from decoders.files.series import Piece, Series, read_series
from decoders.records import Correction, Epoch, EventMark, GpsTime, Notice, Record, Station, Vector
from decoders.records.gpstime import WEEK
from decoders.streams.instants import once_each
from decoders.streams.pace import FIRST_TAG_OFFSET, Pace
from decoders.streams.timeline import TimeFilter
from decoders.streams.week_resolution import StreamContext
from rtd.engine.bases import EPOCH_TOLERANCE, MAX_BASE_AGE
from rtd.engine.core import Engine
from solvers.solution import Solution

_READ_AHEAD = 32  # records


def play(
    engine: Engine,
    context: StreamContext,
    rover: Path | Series,
    bases: Sequence[Path | Series],
    others: Sequence[Path],
    start: GpsTime | None = None,
    end: GpsTime | None = None,
    progress: Callable[[float], None] | None = None,
    on_mark: Callable[[EventMark], None] = lambda _: None,
) -> Iterator[Solution | Notice]:
    """Unlike a live run, this knows every ephemeris and each station from the first epoch on.

    `on_mark` takes the rover's event marks as they are met, some of them more than once.
    """
    rover, *receivers = ([Piece(x)] if isinstance(x, Path) else x for x in (rover, *bases))
    for path in others:
        for record in read_series([Piece(path)], context, observations=False):
            if isinstance(record, EventMark) and record.lever_arm:  # not of another's log
                on_mark(record)
            yield from engine.add_shared(record)
    for record in _preview(rover, context):
        yield from engine.add_rover(record)
    for index, series in enumerate(receivers):
        for record in _preview(series, context, engine.given_position(index)):
            yield from engine.add_base(record, index)
    engine.expect_no_statements()

    names = Counter(piece.path.name for series in (rover, *receivers) for piece in series)

    def read(series: Series, receiver: str, **options: Any) -> Iterator[Record]:
        records = read_series(series, context, **options)
        if any(names[piece.path.name] > 1 for piece in series):  # which then tell nothing apart
            records = (_naming(receiver, record) for record in records)
        return _read_ahead(once_each(records, receiver))

    feeds = []
    for index, series in enumerate(receivers):
        wanted, near = _from(start, MAX_BASE_AGE), engine.given_position(index)
        records = read(series, engine.name(index), wanted=wanted, near=near)
        feeds.append(_BaseFeed(engine, index, records))
    held: Solution | None = None  # until it is known whether it is the last
    window = _Window(start, end)
    for record in read(rover, "the rover", wanted=window.has_begun, progress=progress):
        if isinstance(record, Epoch):
            if window.has_ended(record.time):
                break
            if held is None:
                yield from _check_date(context.date, record.time)
            for feed in feeds:
                yield from feed.advance(record.time)
        elif isinstance(record, EventMark):
            on_mark(record)
        for event in engine.add_rover(record):
            if isinstance(event, Notice):
                yield event
                continue
            if held:
                yield held
            held = event
    if held:
        yield from engine.finish(held)


def _read_ahead(records: Iterator[Record]) -> Iterator[Record]:
    """Reading and solving by turns keep each other out of the CPU's caches."""
    while True:
        batch: list[Record] = []
        try:
            batch.extend(islice(records, _READ_AHEAD))
        except FileError:
            yield from batch
            raise
        if not batch:
            return
        yield from batch


class _Window:
    """`start` and `end` take in the epochs meant, though the receiver's clock is a little off."""

    def __init__(self, start: GpsTime | None, end: GpsTime | None) -> None:
        self._start, self._end, self._pace = start, end, Pace()

    @property
    def _tolerance(self) -> float:
        return min(self._pace.tolerance, FIRST_TAG_OFFSET)

    def has_begun(self, time: GpsTime) -> bool:
        self._pace.note(time)
        return self._start is None or self._start - time <= self._tolerance

    def has_ended(self, time: GpsTime) -> bool:
        return self._end is not None and time - self._end > self._tolerance


def _naming(receiver: str, record: Record) -> Record:
    if isinstance(record, Notice):
        return replace(record, message=f"{receiver}'s {record.message}")
    return record


def _check_date(date: GpsTime | None, first: GpsTime) -> Iterator[Notice]:
    if date and abs(first - date) > WEEK / 2:
        message = f"the files show that the day is {str(first)[:10]}, so --date is not used"
        yield Notice("date_overruled", message)


class _BaseFeed:
    """Hands a base file's records to the engine until it has caught up with the rover."""

    def __init__(self, engine: Engine, index: int, records: Iterator[Record]) -> None:
        self._engine, self._index = engine, index
        self._records = records
        self._reached: GpsTime | None = None

    def advance(self, time: GpsTime) -> Iterator[Notice]:
        while self._reached is None or time - self._reached > EPOCH_TOLERANCE:
            record = next(self._records, None)
            if record is None:
                return
            if isinstance(record, Epoch):
                self._reached = record.time
            yield from self._engine.add_base(record, self._index)


def _from(start: GpsTime | None, lead: float) -> TimeFilter | None:
    return None if start is None else lambda time: start - time <= lead


def _preview(
    series: Series, context: StreamContext, near: Vector | None = None
) -> Iterator[Record]:
    """A receiver's navigation data, then each of its stations as first described in full."""
    firsts: dict[int | None, Station] = {}  # by id
    settled: set[int | None] = set()
    for record in read_series(series, context, observations=False, near=near):
        if isinstance(record, Station):
            number = record.station_id
            if number in settled or not _extends(record, firsts.get(number, record)):
                settled.add(number)
            else:
                firsts[number] = record
        elif not isinstance(record, Notice | Correction):  # the second reading brings these again
            yield record
    yield from reversed(firsts.values())  # so that the earliest is in force


def _extends(later: Station, earlier: Station) -> bool:
    """Whether `later` only adds to what `earlier` said."""
    remounted = (
        earlier.antenna_height != later.antenna_height
        or earlier.antenna_offset != later.antenna_offset
    )
    return (
        earlier.position in (None, later.position)
        and earlier.antenna in ("", later.antenna)
        and earlier.antenna_offset[2] == later.antenna_offset[2]
        and not (earlier.height_source and remounted)
    )
