"""RINEX 2, 3 and 4 observation files, read as a stream."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from decoders.files.observation_header import ObservationHeader
from decoders.files.observation_table import FIELD, NAME, EpochText, parse_epochs
from decoders.files.opening import Content
from decoders.files.reading import Reading
from decoders.files.rinex import grouped, is_header, parse_calendar, read_header
from decoders.files.text import numbered_lines, quoted, split_label
from decoders.records import Notice, Record, System
from decoders.streams.week_resolution import Evidence

_BATCH = 2000  # satellite records parsed together

# The groups are the time, the epoch flag and the number of satellites or lines that follow.
_EPOCH_LINE_2 = re.compile(rb"((?: [ \d]\d){5}[ \d]{3}\.[ \d]{7}| {26})  ([0-6])([ \d]{1,3})")
_EPOCH_LINE_3 = re.compile(rb">(.{28})  ([0-6 ])([ \d]{1,3})")
_VALUES_LINE_2 = re.compile(rb" *$|(?: {16})*[ \d-]{10}\.\d")
_VALUES_LINE_3 = re.compile(rb"[A-Z][ \d]\d")
_POWER_FAILURE, _CYCLE_SLIP_LIST = 1, 6  # epoch flags; those between are events
_NAMES_PER_LINE, _FIELDS_PER_LINE = 12, 5  # RINEX 2


def read_observations(content: Content, reading: Reading) -> Iterator[Record]:
    lines, context = numbered_lines(content), reading.context
    header = ObservationHeader()
    notices = header.update(content, read_header(content, lines))
    np.copyto(context.glonass_channels, header.channels, where=~np.isnan(header.channels))
    if header.first_reading:  # dates the run's RTCM logs, which carry no week
        context.note_start(content.path, header.first_reading, Evidence.HINT)
    yield header.station
    yield from notices
    if reading.observations:
        body = _Body(content, reading, header)
        groups = chain(grouped(lines, body.epoch_line), [(0, [])])
        for (number, group), (_, following) in pairwise(groups):
            yield from body.add(number, group, is_last=not following or is_header(following[0]))
        yield from body.flush()


class _Body:
    """Checks each record's shape, and gathers epochs into batches."""

    def __init__(self, content: Content, reading: Reading, header: ObservationHeader) -> None:
        self._content = content
        self._context = reading.context
        self._wanted = reading.wanted
        self._header = header
        self._is_version_2 = header.version < 3
        self.epoch_line = _EPOCH_LINE_2 if self._is_version_2 else _EPOCH_LINE_3
        self._values_line = _VALUES_LINE_2 if self._is_version_2 else _VALUES_LINE_3
        self._batch: list[EpochText] = []
        self._batch_size = 0
        self._lost = False  # an epoch was skipped, and with it any slips that it flagged

    def add(self, number: int, lines: list[bytes], is_last: bool) -> Iterator[Record]:
        """Take an epoch line and all that follows it, up to the next one."""
        start = self.epoch_line.match(lines[0])
        used = 0
        if is_header(lines[0]):
            used = len(lines)
            yield from self._header_event(number, lines)
        elif start:
            flag, count = int(start[2].strip() or 0), int(start[3].replace(b" ", b"") or 0)
            if flag == _CYCLE_SLIP_LIST:  # of slips that have been repaired already
                return
            if flag > _POWER_FAILURE:
                used = 1 + count
                yield from self._header_event(number + 1, lines[1:used])
            else:
                try:
                    used = self._length(lines, count, is_last)
                    time = self._header.gps_time(parse_calendar(start[1]))
                except ValueError as error:
                    yield from self.flush()
                    yield self._skip(number, f"the epoch {quoted(start[1])} ({error})")
                    return
                if self._wanted is None or self._wanted(time):
                    satellites = self._satellite_records(lines[:used], count)
                    self._batch.append(EpochText(number, time, flag == _POWER_FAILURE, satellites))
                    self._batch_size += count + 1
        if self._batch_size >= _BATCH:
            yield from self.flush()
        if rest := b"".join(lines[used:]).strip():
            yield from self.flush()
            yield self._skip(number + used, f"{quoted(rest)} (not a readable epoch line)")

    def flush(self) -> Iterator[Record]:
        batch, self._batch, self._batch_size = self._batch, [], 0
        if batch:
            yield from self._parse(batch)

    def _parse(self, batch: list[EpochText]) -> Iterator[Record]:
        if self._lost:
            batch[0] = replace(batch[0], interrupted=True)
        try:
            epochs = parse_epochs(batch, self._header, self._context.glonass_channels)
        except ValueError as error:
            if len(batch) == 1:
                yield self._skip(batch[0].line, f"the epoch {batch[0].time} ({error})")
            else:
                yield from self._parse(batch[: len(batch) // 2])
                yield from self._parse(batch[len(batch) // 2 :])
        else:
            self._lost = False
            yield from epochs

    def _shape(self, count: int) -> tuple[int, int]:
        """The lines before the first of `count` satellites, and those of each."""
        if not self._is_version_2:
            return 1, 1
        each = -(-len(self._header.types[System.GPS]) // _FIELDS_PER_LINE)
        return max(1, -(-count // _NAMES_PER_LINE)), each

    def _length(self, lines: list[bytes], count: int, is_last: bool) -> int:
        """How many of `lines` the epoch takes. Raises ValueError."""
        first, each = self._shape(count)
        used = first + count * each
        if len(lines) < used:
            raise ValueError(f"it is cut short: {len(lines)} of its {used} lines are there")
        # Surplus values may be this epoch's own, moved down, or the tail of a later one.
        # Where a satellite has several lines, even a blank one can be values.
        surplus = [line for line in lines[used:] if line.strip() or (each > 1 and not is_last)]
        if surplus and self._values_line.match(surplus[0]):
            raise ValueError(f"it has more lines than its {count} satellites need")
        return used

    def _satellite_records(self, lines: list[bytes], count: int) -> list[bytes]:
        """An epoch's records in RINEX 3's shape."""
        if not self._is_version_2:
            return lines[1:]
        first, each = self._shape(count)
        names = b"".join(line[32:68].ljust(NAME * _NAMES_PER_LINE) for line in lines[:first])
        width = FIELD * _FIELDS_PER_LINE
        rows = [line[:width].ljust(width) for line in lines[first:]]
        return [
            names[NAME * i : NAME * (i + 1)] + b"".join(rows[each * i : each * (i + 1)])
            for i in range(count)
        ]

    def _header_event(self, number: int, lines: list[bytes]) -> Iterator[Record]:
        labelled = [(number + i, *split_label(line)) for i, line in enumerate(lines)]
        if all(label == "COMMENT" for _, label, _ in labelled):
            return
        yield from self.flush()
        before = self._header.station
        yield from self._header.update(self._content, labelled)
        if self._header.station != before:
            yield self._header.station

    def _skip(self, number: int, what: str) -> Notice:
        self._lost = True
        return self._content.damage(number, f"skipped {what}")
