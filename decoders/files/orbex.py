"""ORBEX 0.09: the attitudes that an analysis centre gave its satellites."""

import math
from collections.abc import Iterator

from decoders.files.errors import NothingToReadError
from decoders.files.opening import Content
from decoders.files.reading import Reading
from decoders.files.rinex import parse_calendar
from decoders.files.satellite_tables import Samples, check_time_system, satellite_of
from decoders.files.text import numbered_lines, quoted
from decoders.records import GpsTime, Record
from decoders.records.products import AttitudeSamples

_NORM_TOLERANCE = 1e-4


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
            elif line.startswith(b" TIME_SYSTEM "):
                check_time_system(content, number, line[13:].strip()[:3])
            elif line.startswith(b" FRAME_TYPE ") and line[12:].strip() != b"ECEF":
                raise NothingToReadError(
                    f"{content.path} holds satellite attitudes (ORBEX) in the frame "
                    f"{quoted(line[12:])}, and only ECEF is supported."
                )
        except (ValueError, OverflowError):
            yield content.damage(number, f"skipped {quoted(line)}")
    if len(epochs) < 2:
        raise NothingToReadError(
            f"{content.path} holds satellite attitudes (ORBEX) of fewer than two epochs."
        )
    yield AttitudeSamples(*samples.table(number))


def _x_axis(line: bytes) -> list[float]:
    """The top row of the quaternion's matrix. It has its scalar first, and turns ECEF to body."""
    w, x, y, z = map(float, line[23:].split())
    if not math.fabs(w * w + x * x + y * y + z * z - 1) < _NORM_TOLERANCE:
        raise ValueError("not a rotation")
    return [w * w + x * x - y * y - z * z, 2 * (x * y - w * z), 2 * (x * z + w * y)]
