"""ORBEX 0.09: the attitudes that an analysis centre gave its satellites."""

import math
import re
from collections.abc import Iterator

from decoders.files.opening import Content
from decoders.files.reading import Reading
from decoders.files.rinex import parse_calendar
from decoders.files.satellite_tables import Samples, satellite_of
from decoders.files.text import numbered_lines, quoted
from decoders.records import GpsTime, Notice, Record
from decoders.records.products import AttitudeSamples

_NORM_TOLERANCE = 1e-4
_SYSTEMS = re.compile(rb" (?:TIME_SYSTEM|FRAME_TYPE) +(\S+)")


def read_orbex(content: Content, reading: Reading) -> Iterator[Record]:
    samples, number, epochs = Samples(content, 3), 0, set()
    time: GpsTime | None = None
    for number, line in numbered_lines(content):
        try:
            if line.startswith(b" ATT ") and time is not None:
                samples.extend(number, [time.nanoseconds], [satellite_of(line[5:8])], _x_axis(line))
                epochs.add(time)
            elif line.startswith(b"##"):
                time = None  # or a damaged line would put the next attitudes at the last time
                time = parse_calendar(b" ".join(line.split()[1:7]))
            elif (stated := _SYSTEMS.match(line)) and stated[1] not in (b"GPS", b"ECEF"):
                yield _passed_over(content, f"in {quoted(stated[1])}, not in GPS time and ECEF")
                return
        except (ValueError, OverflowError):
            yield content.damage(number, f"skipped {quoted(line)}")
    if len(epochs) < 2:
        yield _passed_over(content, "of fewer than two epochs")
    else:
        yield AttitudeSamples(*samples.table(number))


def _passed_over(content: Content, why: str) -> Notice:
    message = f"{content.path} holds satellite attitudes (ORBEX) {why}; it is passed over."
    return Notice("passed_over", message)


def _x_axis(line: bytes) -> list[float]:
    """The top row of the quaternion's matrix. It has its scalar first, and turns ECEF to body."""
    w, x, y, z = map(float, line[23:].split())
    if not math.fabs(w * w + x * x + y * y + z * z - 1) < _NORM_TOLERANCE:
        raise ValueError("not a rotation")
    return [w * w + x * x - y * y - z * z, 2 * (x * y - w * z), 2 * (x * z + w * y)]
