"""The lines that begin RINEX's epochs and events, in their columns or loosely written."""

import re
from typing import NamedTuple

# The groups are the time, the epoch flag and the number of satellites or lines that follow.
_LOOSE = rb" *(\d{1,4}(?: +\d{1,2}){4} +\d{1,2}(?:\.\d*)?) +([0-6])( +\d{1,3}|1\d\d)(?![\d.])"
_COLUMNS_2 = rb"((?: [ \d]\d){5}[ \d]{3}\.[ \d]{7}| {26}(?=  \d))  ([0-6 ])([ \d]{1,3})"
_FORMS_2 = [re.compile(_LOOSE), re.compile(_COLUMNS_2)]
_FORMS_3 = [
    re.compile(b">" + _LOOSE),
    re.compile(rb">() +([2-5]) +(\d{1,3}) *$"),  # an event needs no time
    re.compile(rb">(.{28})  ([0-6 ])([ \d]{1,3})"),
]
STARTS_2 = re.compile(_LOOSE + b"|" + _COLUMNS_2)
STARTS_3 = re.compile(b">")


class EpochLine(NamedTuple):
    calendar: bytes
    flag: int
    size: int  # satellites, or an event's lines
    end: int  # the column after that number


def read_epoch_line(line: bytes, is_version_2: bool) -> EpochLine | None:
    for form in _FORMS_2 if is_version_2 else _FORMS_3:
        if found := form.match(line):
            flag, size = int(found[2].strip() or 0), int(found[3].replace(b" ", b"") or 0)
            return EpochLine(found[1], flag, size, found.end())
    return None
