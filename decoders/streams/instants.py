"""One epoch for each instant, from files that repeat, split or replay them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from decoders.records import Epoch, GpsTime, Notice, Record
from decoders.records.epoch import COLUMNS

_SAME_TAG_TOLERANCE = 0.002  # s; RTCM rounds a tag to 1 ms
_LONGEST_STEP = 60.0  # s between two epochs of one span
_PHASE_TOLERANCE = 0.05  # cycles; formats round to 0.003 at worst
_MAX_SPANS = 1000


def once_each(records: Iterable[Record], receiver: str) -> Iterator[Record]:
    """Joins the parts of an epoch, and leaves out the times that have been covered already.

    Files that were joined out of order lose nothing. `receiver` is for the notice.
    """
    spans: list[list[GpsTime]] = []  # first and last times; the one being added to comes last
    held: Epoch | None = None  # until it is known to be whole
    after: list[Record] = []  # what came since
    unbroken, repeats = True, 0
    for record in records:
        if not isinstance(record, Epoch):
            if held is None:
                yield record
            else:
                after.append(record)
            continue
        if held is not None and abs(record.time - held.time) <= _SAME_TAG_TOLERANCE:
            unbroken, held = _agree(held, record), _joined(held, record)
        elif any(_covers(span, record.time) for span in spans):
            unbroken = False
            repeats += 1
            if repeats == 1:
                message = f"{receiver}'s data repeat earlier times, from {record.time} on"
                after.append(Notice("repeated_epochs", f"{message}: each is used once"))
        else:
            if held is not None:
                yield from (held, *after)
                after.clear()
                if not unbroken or record.time < held.time:
                    record = replace(record, slip=np.isfinite(record.phase))
            if held is not None and 0 < record.time - held.time <= _LONGEST_STEP:
                spans[-1][1] = record.time
            else:
                spans = [*spans[-_MAX_SPANS:], [record.time, record.time]]
            held, unbroken = record, True
    if held is not None:
        yield from (held, *after)


def _covers(span: list[GpsTime], time: GpsTime) -> bool:
    return time - span[1] <= _SAME_TAG_TOLERANCE and span[0] - time <= _SAME_TAG_TOLERANCE


def _agree(first: Epoch, second: Epoch) -> bool:
    """Two conversions of one log need not agree on the whole cycles of a phase."""
    _, rows, other_rows = np.intersect1d(first.signal, second.signal, return_indices=True)
    return not (np.abs(first.phase[rows] - second.phase[other_rows]) > _PHASE_TOLERANCE).any()


def _joined(first: Epoch, second: Epoch) -> Epoch:
    if first.time != second.time or first.station_id != second.station_id:
        return first
    both: dict[str, Any] = {
        name: np.concatenate([getattr(first, name), getattr(second, name)]) for name in COLUMNS
    }
    joined = replace(first, **both)
    return joined.select(np.unique(joined.signal, return_index=True)[1])
