"""Files through the engine, in order of time and as fast as it goes."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from decoders.files.series import Piece, Series, read_series
from decoders.records import Epoch, GpsTime, Notice, Record, Station
from decoders.streams.decoder import StreamContext
from decoders.streams.timeline import TimeFilter
from rtd.engine.bases import EPOCH_TOLERANCE, MAX_BASE_AGE
from rtd.engine.core import Engine
from solvers.solution import Solution


def play(
    engine: Engine,
    context: StreamContext,
    rover: Path | Series,
    bases: Sequence[Path | Series],
    others: Sequence[Path],
    start: GpsTime | None = None,
    end: GpsTime | None = None,
    progress: Callable[[float], None] | None = None,
) -> Iterator[Solution | Notice]:
    """Unlike a live run, this knows every ephemeris and each station from the first epoch on."""
    rover, *receivers = ([Piece(x)] if isinstance(x, Path) else x for x in (rover, *bases))
    for path in others:
        for record in read_series([Piece(path)], context, observations=False):
            yield from engine.add_shared(record)
    for record in _preview(rover, context):
        yield from engine.add_rover(record)
    for index, series in enumerate(receivers):
        for record in _preview(series, context):
            yield from engine.add_base(record, index)
    engine.expect_no_statements()

    feeds = [
        _BaseFeed(engine, index, read_series(series, context, wanted=_from(start, MAX_BASE_AGE)))
        for index, series in enumerate(receivers)
    ]
    held: Solution | None = None  # until it is known whether it is the last
    for record in read_series(
        rover, context, wanted=_from(start, EPOCH_TOLERANCE), progress=progress
    ):
        if isinstance(record, Epoch):
            if end is not None and record.time - end > EPOCH_TOLERANCE:
                break
            for feed in feeds:
                yield from feed.advance(record.time)
        for event in engine.add_rover(record):
            if isinstance(event, Notice):
                yield event
                continue
            if held:
                yield held
            held = event
    if held:
        yield from engine.finish(held)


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


def _preview(series: Series, context: StreamContext) -> Iterator[Record]:
    """A receiver's navigation data, then each of its stations as first described in full."""
    firsts: dict[int | None, Station] = {}  # by id
    settled: set[int | None] = set()
    for record in read_series(series, context, observations=False):
        if isinstance(record, Station):
            number = record.station_id
            if number in settled or not _extends(record, firsts.get(number, record)):
                settled.add(number)
            else:
                firsts[number] = record
        elif not isinstance(record, Notice):  # the second reading brings these again
            yield record
    yield from reversed(firsts.values())  # so that the earliest is in force


def _extends(later: Station, earlier: Station) -> bool:
    """Whether `later` only adds to what `earlier` said."""
    return (
        earlier.position in (None, later.position)
        and earlier.antenna in ("", later.antenna)
        and earlier.antenna_offset == later.antenna_offset
        and (not earlier.height_source or earlier.antenna_height == later.antenna_height)
    )
