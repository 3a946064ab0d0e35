"""A DJI drone's Timestamp.MRK: a line for each photo.

    1   271041.743178   [2097]   -4,N   -15,E   194,V   35.60322283,Lat   …

That is its number, the second of the GPS week, the week, and the millimetres north, east and down
from the antenna's phase centre to the camera's sensor. The drone's own position follows.
"""

import re
from collections.abc import Iterator

from decoders.files.opening import Content
from decoders.files.reading import Reading
from decoders.files.text import numbered_lines, quoted
from decoders.records import EventMark, Record
from decoders.streams.receiver import stated_time

_OFFSET = rb"\s+([-+]?\d{1,5}(?:\.\d*)?)\s*,\s*"
_LINE = re.compile(
    rb"\s*(\d{1,9})\s+(\d+(?:\.\d*)?)\s+\[(\d{1,5})\]%bN%bE%bV" % (_OFFSET, _OFFSET, _OFFSET)
)


def read_dji_marks(content: Content, reading: Reading) -> Iterator[Record]:
    for number, line in numbered_lines(content):
        if line.strip():
            try:
                yield _mark(line)
            except ValueError as error:
                yield content.damage(number, f"skipped the event mark {quoted(line)} ({error})")


def _mark(line: bytes) -> EventMark:
    fields = _LINE.match(line)
    if fields is None:
        raise ValueError("it lacks its number, its time or its offsets")
    photo, seconds, week, north, east, down = map(float, fields.groups())
    if not week:
        raise ValueError("the drone did not know the time")
    return EventMark(stated_time(week, seconds), int(photo), (east / 1e3, north / 1e3, -down / 1e3))
