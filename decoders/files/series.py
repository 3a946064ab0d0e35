"""One receiver's consecutive files, read as if they had never been apart."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from decoders.files.kinds import read_file
from decoders.files.opening import Progress
from decoders.files.reading import Reading
from decoders.records import Array, Epoch, Notice, Record, Station, Vector
from decoders.streams.decimation import TOLERANCE
from decoders.streams.timeline import TimeFilter
from decoders.streams.week_resolution import StreamContext

_PHASE_TOLERANCE = 0.05  # cycles; formats round to 0.003 at worst
_GAP_FACTOR = 1.5  # times the step before: an epoch is missing


class Piece(NamedTuple):
    path: Path
    is_raw: bool = False
    overlaps: bool = False  # it starts before the last epoch of the piece before


Series = Sequence[Piece]  # in order of time


def read_series(
    series: Series,
    context: StreamContext,
    *,
    observations: bool = True,
    wanted: TimeFilter | None = None,
    progress: Progress | None = None,
    near: Vector | None = None,
) -> Iterator[Record]:
    """Like `read_records`, with each epoch once, and each notice naming its file."""
    reading, seam = Reading(context, observations, wanted, near=near), _Seam()
    for index, piece in enumerate(series):
        if index:
            same_form = piece.is_raw == series[index - 1].is_raw
            if piece.overlaps or not (piece.is_raw and same_form):
                reading.log = None
                seam.begin(same_form)
        reading.continued = any(later.is_raw for later in series[index + 1 : index + 2])
        share = progress and _share(progress, index, len(series))
        for record in read_file(piece.path, reading, share):
            if isinstance(record, Notice) and piece.path.name not in record.message:
                record = replace(record, message=f"{piece.path.name}: {record.message}")
            yield from seam.admit(record)


def differences(first: Epoch, second: Epoch, column: str) -> Array:
    """How far apart the values are that both epochs have."""
    _, rows, other_rows = np.intersect1d(first.signal, second.signal, return_indices=True)
    apart: Array = np.abs(getattr(first, column)[rows] - getattr(second, column)[other_rows])
    return apart[np.isfinite(apart)]


def _share(progress: Progress, index: int, count: int) -> Progress:
    return lambda fraction: progress((index + fraction) / count)


class _Seam:
    """Drops what a file repeats, and flags a slip on every phase where it may have missed one."""

    def __init__(self) -> None:
        self._last: Epoch | None = None
        self._step = 0.0  # s between the last two epochs
        self._open = False  # no new epoch has come from this file yet
        self._unbroken = True
        self._station: Station | None = None  # held until then

    def begin(self, same_form: bool) -> None:
        """Two formats need not agree on the whole cycles of a phase."""
        self._open, self._unbroken = self._last is not None, same_form

    def admit(self, record: Record) -> Iterator[Record]:
        if isinstance(record, Epoch):
            yield from self._admit_epoch(record)
        elif isinstance(record, Station) and self._open:
            self._station = record
        else:
            yield record

    def _admit_epoch(self, epoch: Epoch) -> Iterator[Record]:
        step = 0.0 if self._last is None else epoch.time - self._last.time
        if self._open and self._last is not None:
            if step <= TOLERANCE:
                apart = differences(self._last, epoch, "phase")
                self._unbroken = step >= -TOLERANCE and bool((apart < _PHASE_TOLERANCE).all())
                return
            if not self._unbroken or step > _GAP_FACTOR * self._step:
                epoch = replace(epoch, slip=np.isfinite(epoch.phase))
            if self._station:
                yield self._station
            self._open, self._station = False, None
        self._last, self._step = epoch, step
        yield epoch
