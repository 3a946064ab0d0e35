"""Files through the engine, in order of time and as fast as it goes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from decoders.files import read_records
from decoders.records import Epoch, GpsTime, Notice, Record, Station
from decoders.stream import StreamContext
from rtd.bases import OLDEST, SAME_INSTANT
from rtd.engine import Engine
from solvers.solution import Solution


def play(
    engine: Engine,
    context: StreamContext,
    rover: Path,
    bases: Sequence[Path],
    others: Sequence[Path],
    start: GpsTime | None = None,
    end: GpsTime | None = None,
    progress: Callable[[float], None] | None = None,
) -> Iterator[Solution | Notice]:
    """Unlike a live run, this knows every ephemeris and each station from the first epoch on."""
    for path in others:
        for record in _named(path, read_records(path, context, observations=False)):
            yield from engine.add_shared(record)
    for record in _preview(rover, context):
        yield from engine.add_rover(record)
    for index, path in enumerate(bases):
        for record in _preview(path, context):
            yield from engine.add_base(record, index)

    feeds = [_BaseFeed(engine, index, path, context) for index, path in enumerate(bases)]
    held: Solution | None = None  # until it is known whether it is the last
    for record in _named(rover, read_records(rover, context, progress=progress)):
        if isinstance(record, Epoch):
            if end is not None and record.time - end > SAME_INSTANT:
                break
            if start is not None and start - record.time > SAME_INSTANT:
                continue
            for feed in feeds:
                yield from feed.advance(record.time, start)
        for event in engine.add_rover(record):
            if isinstance(event, Notice):
                yield event
                continue
            if held:
                yield held
            held = event
    if held:
        yield engine.finish(held)


class _BaseFeed:
    """Hands a base file's records to the engine until it has caught up with the rover."""

    def __init__(self, engine: Engine, index: int, path: Path, context: StreamContext) -> None:
        self._engine, self._index = engine, index
        self._records = _named(path, read_records(path, context))
        self._reached: GpsTime | None = None

    def advance(self, time: GpsTime, start: GpsTime | None) -> Iterator[Notice]:
        while self._reached is None or time - self._reached > SAME_INSTANT:
            record = next(self._records, None)
            if record is None:
                return
            if isinstance(record, Epoch):
                self._reached = record.time
                if start is not None and start - record.time > OLDEST:
                    continue
            yield from self._engine.add_base(record, self._index)


def _preview(path: Path, context: StreamContext) -> Iterator[Record]:
    """A receiver file's navigation data, then its station as first described in full."""
    first: Station | None = None
    settled = False
    for record in read_records(path, context, observations=False):
        if isinstance(record, Station):
            settled = settled or (first is not None and not _extends(record, first))
            first = first if settled else record
        elif not isinstance(record, Notice):  # the second reading brings these again
            yield record
    if first is not None:
        yield first


def _extends(later: Station, earlier: Station) -> bool:
    """Whether `later` only adds to what `earlier` said."""
    return (
        later.station_id == earlier.station_id
        and earlier.position in (None, later.position)
        and earlier.antenna in ("", later.antenna)
        and earlier.antenna_offset == later.antenna_offset
    )


def _named(path: Path, records: Iterator[Record]) -> Iterator[Record]:
    """Make each notice say which file it is about."""
    for record in records:
        if isinstance(record, Notice) and path.name not in record.message:
            record = replace(record, message=f"{path.name}: {record.message}")
        yield record
