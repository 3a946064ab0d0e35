"""What all RINEX files share: the header, dates and the grouping of lines into records."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import datetime
from functools import lru_cache

from decoders.files.opening import Content
from decoders.files.text import Lines, split_label
from decoders.records import GpsTime, Notice
from decoders.records.gpstime import (
    BEIDOU_LAG,
    LAST_YEAR,
    UNFORESEEN_LEAP_SECONDS,
    tabulated_leap_seconds,
)

RECORD_LIMIT = 5000  # lines in a record, or in a header less its comments
HEADER_LIMIT = 100_000  # lines with them
_FIRST_LABEL = b"RINEX VERSION / TYPE"
_LAST_TABULATED_LEAP = tabulated_leap_seconds(GpsTime.from_datetime(datetime.max))

HeaderLine = tuple[int, str, str]  # number, label, data


def read_header(
    content: Content,
    lines: Lines,
    split: Callable[[bytes], list[tuple[str, str]]] = lambda line: [split_label(line)],
) -> list[HeaderLine]:
    """The lines before END OF HEADER, less comments. `split` gives a line's labels and data."""
    header: list[HeaderLine] = []
    number = 0
    for number, line in lines:
        label, data = split_label(line)
        if "END OF HEADER" in (label, data.strip()):
            return header
        if len(header) >= RECORD_LIMIT or number > HEADER_LIMIT:
            limits = f"{RECORD_LIMIT:,} lines, or {HEADER_LIMIT:,} with comments"
            raise content.error(number, f"no END OF HEADER within the limit of {limits}")
        header += [(number, *each) for each in split(line) if each[0] not in ("", "COMMENT")]
    raise content.error(number, "no END OF HEADER so far: the file is cut short or damaged")


def parse_version(data: str) -> float:
    version = float(data[:9])
    if not 2 <= version < 5:
        raise ValueError("only RINEX versions 2, 3 and 4 are supported")
    return version


def unreadable(label: str, data: str, error: Exception) -> str:
    return f"cannot use the {label} line {' '.join(data.split())!a} ({error})"


def parse_calendar(text: bytes | str, years: range = range(1980, LAST_YEAR + 1)) -> GpsTime:
    """Year, month, day, hour, minute and second, read as if on the GPS time scale."""
    fields = text.split()
    if len(fields) != 6 or not 0 <= float(fields[5]) < 61:
        raise ValueError("not a date and time")
    return _minute(years, *fields[:5]) + float(fields[5])


@lru_cache(maxsize=16)
def _minute(years: range, *fields: bytes | str) -> GpsTime:
    year, month, day, hour, minute = map(int, fields)
    if 0 <= year < 100:
        year += 2000 if year < 80 else 1900
    if year not in years or max(map(abs, (month, day, hour, minute))) > 60:
        raise ValueError("an impossible date")
    return GpsTime.from_datetime(datetime(year, month, day, hour, minute))


def parse_leap_seconds(data: str) -> int:
    seconds = int(data[:6].strip() or 0) + (BEIDOU_LAG if data[24:27] in ("BDS", "BDT") else 0)
    if not 0 <= seconds <= _LAST_TABULATED_LEAP + UNFORESEEN_LEAP_SECONDS:
        raise ValueError("there have not been so many")
    return seconds


def leap_seconds(stated: int, utc: GpsTime) -> int:
    """GPS - UTC. Headers are often stale or zero, so one counts only if newer than our table."""
    known = GpsTime.from_utc(utc.to_datetime()) - GpsTime.from_datetime(utc.to_datetime())
    return stated if stated > known == _LAST_TABULATED_LEAP else round(known)


def passed_over(content: Content, counts: Counter[str], why: str) -> Iterator[Notice]:
    """One notice for all that is sound in a file, but not read."""
    if things := ", ".join(f"{count} {name}" for name, count in sorted((+counts).items())):
        yield Notice("passed_over", f"{content.path}: passed over {things}, {why}.")


def is_header(line: bytes) -> bool:
    """Whether a header begins here, as it does among the records of files joined end to end."""
    return line.find(_FIRST_LABEL, 60) >= 0


def grouped(lines: Lines, start: re.Pattern[bytes]) -> Iterator[tuple[int, list[bytes]]]:
    """The first line number and the lines of each record or header: all up to the next one."""
    starts = re.compile(start.pattern + b"|(?s:.{60,63})" + _FIRST_LABEL).match
    first = 0
    group: list[bytes] = []
    for number, line in lines:
        if starts(line) or not group:
            if group:
                yield first, group
            first, group = number, [line]
        elif len(group) < RECORD_LIMIT:
            group.append(line)
    if group:
        yield first, group
