"""RINEX 2, 3 and 4 observation files, read as a stream."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from decoders.files.epoch_lines import STARTS_2, STARTS_3, EpochLine, read_epoch_line
from decoders.files.observation_fields import FIELD, NAME
from decoders.files.observation_header import ObservationHeader
from decoders.files.observation_table import EpochText, parse_epochs
from decoders.files.opening import Content
from decoders.files.reading import Reading
from decoders.files.rinex import grouped, is_header, parse_calendar, passed_over, read_header
from decoders.files.station_lines import labelled
from decoders.files.text import numbered_lines, quoted
from decoders.records import Epoch, EventMark, GpsTime, Ints, Notice, Record, System
from decoders.streams.week_resolution import Evidence

_BATCH = 2000  # satellite records parsed together

_VALUES_LINE_2 = re.compile(rb" *$|(?: {16})*[ \d-]{10}\.\d")
_VALUES_LINE_3 = re.compile(rb"[A-Z][ \d]\d")
_POWER_FAILURE, _EVENT_MARK, _CYCLE_SLIP_LIST = 1, 5, 6  # epoch flags; 2 to 4 are other events
_NAMES_PER_LINE, _FIELDS_PER_LINE = 12, 5  # RINEX 2
_NAMES_WIDTH = NAME * _NAMES_PER_LINE
_GAP_FACTOR = 1.5  # times the shortest step: an epoch is missing
_FLAWS_NAMED = 3  # of one epoch


def read_observations(content: Content, reading: Reading) -> Iterator[Record]:
    lines, context = numbered_lines(content), reading.context
    header = ObservationHeader()
    notices = header.update(content, read_header(content, lines, labelled))
    np.copyto(context.glonass_channels, header.channels, where=~np.isnan(header.channels))
    if header.first_reading:  # dates the run's RTCM logs, which carry no week
        context.note_start(content.path, header.first_reading, Evidence.FILE)
    yield header.station
    yield from notices
    if reading.observations:
        body = _Body(content, reading, header)
        groups = chain(grouped(lines, body.epoch_line), [(0, [])])
        for (number, group), (_, following) in pairwise(groups):
            is_last = not following or is_header(following[0])
            yield from body.add(number, group, None if is_last else following[0])
        yield from body.flush()
        yield from passed_over(content, body.unknown, "which the header ties to no known signal")


class _Body:
    """Checks each record's shape, and gathers epochs into batches."""

    def __init__(self, content: Content, reading: Reading, header: ObservationHeader) -> None:
        self._content = content
        self._context = reading.context
        self._wanted = reading.wanted
        self._header = header
        self._is_version_2 = header.version < 3
        self.epoch_line = STARTS_2 if self._is_version_2 else STARTS_3
        self._values_line = _VALUES_LINE_2 if self._is_version_2 else _VALUES_LINE_3
        self._batch: list[EpochText] = []
        self._batch_size = 0
        self._lost = False  # an epoch was skipped, and with it any slips that it flagged
        self._unbroken: Ints | None = None  # after a flawed epoch: the phases that it did have
        self._time: GpsTime | None = None  # of the last epoch line
        self._shortest_step = math.inf  # s between two of them
        self._blank_end = 0  # lines at the end of the last epoch, in RINEX 2
        self.unknown: Counter[str] = Counter()

    def add(self, number: int, lines: list[bytes], next_line: bytes | None) -> Iterator[Record]:
        """Take an epoch line and all that follows it, up to `next_line`, which begins the next."""
        start = read_epoch_line(lines[0], self._is_version_2)
        used = 0
        if is_header(lines[0]):
            used = len(lines)
            yield from self._header_event(number, lines)
        elif start and start.flag == _CYCLE_SLIP_LIST:  # of slips that have been repaired already
            return
        elif start and start.flag > _POWER_FAILURE:
            used = 1 + start.size
            if start.flag == _EVENT_MARK:
                yield from self.flush()
                yield self._event_mark(number, start)
            yield from self._header_event(number + 1, lines[1:used])
        elif start:
            if not self._is_version_2:  # where a blank line holds no values
                lines = list(filter(bytes.strip, lines))
            try:
                used = self._add_epoch(number, start, lines, next_line)
            except ValueError as error:
                yield from self.flush()
                yield self._skip(number, f"the epoch {quoted(start.calendar)} ({error})")
                return
        if self._batch_size >= _BATCH:
            yield from self.flush()
        if rest := b"".join(lines[used:]).strip():
            yield from self.flush()
            yield self._skip(number + used, f"{quoted(rest)} (not a readable epoch line)")

    def flush(self) -> Iterator[Record]:
        batch, self._batch, self._batch_size = self._batch, [], 0
        if not batch:
            return
        if self._lost:
            batch[0], self._lost = batch[0]._replace(interrupted=True), False
        parsed = parse_epochs(batch, self._header, self._context.glonass_channels)
        self.unknown += parsed.unknown
        for index, (text, epoch) in enumerate(zip(batch, parsed.epochs, strict=True)):
            flaws = parsed.flaws.get(index, [])
            if flaws:
                more = len(flaws) - _FLAWS_NAMED
                what = ", ".join(flaws[:_FLAWS_NAMED]) + (f" and {more} more" if more > 0 else "")
                yield self._content.damage(text.line, f"skipped {what} in this epoch")
            is_miscounted = len(text.satellites) != text.stated
            if is_miscounted:
                cause = f"the epoch has {len(text.satellites)} satellites and states {text.stated}"
                yield self._content.damage(text.line, f"{cause}; those there are used")
            yield self._with_hidden_slips(epoch, is_flawed=is_miscounted or bool(flaws))

    def _with_hidden_slips(self, epoch: Epoch, is_flawed: bool) -> Epoch:
        """A phase that was lost to a flaw may have flagged a slip."""
        if self._unbroken is not None:
            returned = np.isfinite(epoch.phase) & ~np.isin(epoch.signal, self._unbroken)
            epoch = replace(epoch, slip=epoch.slip | returned)
        self._unbroken = epoch.signal[np.isfinite(epoch.phase)] if is_flawed else None
        return epoch

    def _add_epoch(
        self, number: int, start: EpochLine, lines: list[bytes], next_line: bytes | None
    ) -> int:
        """Returns how many of `lines` it takes. Raises ValueError."""
        time = self._header.gps_time(parse_calendar(start.calendar))
        if self._time and time > self._time:
            self._shortest_step = min(self._shortest_step, time - self._time)
        self._time = time
        if self._is_version_2:
            lines = self._with_stripped_end(lines, start.size, is_last=next_line is None)
        try:
            used = self._length(lines, start.size, is_last=next_line is None)
        except ValueError:
            if self._is_version_2 or len(lines) < 2 or not self._is_next_epoch(next_line, time):
                raise
            used = len(lines)  # each names its satellite, and none can be a later epoch's
        if self._wanted is None or self._wanted(time):
            satellites = self._satellite_records(lines[:used], start)
            interrupted = start.flag == _POWER_FAILURE
            self._batch.append(EpochText(number, time, interrupted, satellites, start.size))
            self._batch_size += len(satellites) + 1
        return used

    def _with_stripped_end(self, lines: list[bytes], count: int, is_last: bool) -> list[bytes]:
        """An editor strips a file's last blank lines, such as the epoch before ended with."""
        first, each = self._shape(count)
        missing = first + count * each - len(lines)
        if is_last and lines[-1].strip() and 0 < missing <= min(self._blank_end, each - 1):
            return lines + [b""] * missing
        self._blank_end = next(n for n, line in enumerate(reversed(lines)) if line.strip())
        return lines

    def _is_next_epoch(self, line: bytes | None, time: GpsTime) -> bool:
        """Whether `line` follows `time` so closely that no epoch line is lost between them."""
        start = read_epoch_line(line or b"", self._is_version_2)
        if start is None or math.isinf(self._shortest_step):
            return False
        try:
            step = self._header.gps_time(parse_calendar(start.calendar)) - time
        except ValueError:
            return False
        return 0 < step < _GAP_FACTOR * self._shortest_step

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

    def _satellite_records(self, lines: list[bytes], start: EpochLine) -> list[bytes]:
        """An epoch's records in RINEX 3's shape."""
        if not self._is_version_2:
            return lines[1:]
        first, each = self._shape(start.size)
        lists = [lines[0][start.end :]]
        for line in lines[1:first]:  # a blank may stand for G
            lists.append(line.lstrip() if line.lstrip()[:1].isalpha() else line[32:])
        names = b"".join(line.ljust(_NAMES_WIDTH)[:_NAMES_WIDTH] for line in lists)
        width = FIELD * _FIELDS_PER_LINE
        rows = [line[:width].ljust(width) for line in lines[first:]]
        return [
            names[NAME * i : NAME * (i + 1)] + b"".join(rows[each * i : each * (i + 1)])
            for i in range(start.size)
        ]

    def _event_mark(self, number: int, start: EpochLine) -> Record:
        try:
            return EventMark(self._header.gps_time(parse_calendar(start.calendar)))
        except ValueError as error:
            return self._content.damage(number, f"skipped an event mark ({error})")

    def _header_event(self, number: int, lines: list[bytes]) -> Iterator[Record]:
        header = [(number + i, *each) for i, line in enumerate(lines) for each in labelled(line)]
        if all(label == "COMMENT" for _, label, _ in header):
            return
        yield from self.flush()
        before = self._header.station
        yield from self._header.update(self._content, header)
        if self._header.station != before:
            yield self._header.station

    def _skip(self, number: int, what: str) -> Notice:
        self._lost = True
        return self._content.damage(number, f"skipped {what}")
