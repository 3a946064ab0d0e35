"""Ephemerides that a receiver has decoded itself, put back on the steps they were broadcast in.

That undoes the rounding of its floating-point numbers, so the record equals one made from the
pages or from RTCM, and it shows up values that no satellite can have sent.
"""

import math
from bisect import bisect_left
from collections.abc import Mapping

import numpy as np

from decoders.bitfields import Field, MalformedError
from decoders.broadcast import pages
from decoders.broadcast.parameters import (
    BEIDOU_FIELDS,
    GALILEO_FIELDS,
    GLONASS_FIELDS,
    GPS_FIELDS,
    GPS_WEEK_ROLLOVER,
    MOSCOW_AHEAD,
    Broadcast,
    glonass_day,
)
from decoders.records import GpsTime
from decoders.records.gpstime import DAY, GALILEO_FIRST_WEEK, WEEK
from decoders.records.signals import is_beidou_geo

# m: the largest error that each index stands for (IS-GPS-200, 20.3.3.3.1.3; BeiDou's are the same).
_URA_BOUNDS = (2.4, 3.4, 4.85, 6.85, 9.65, 13.65, *(24.0 * 2**power for power in range(9)))
# What only the other of Galileo's two messages holds.
_NOT_IN_INAV = ("e5a_health", "e5a_invalid")
_NOT_IN_FNAV = ("e1b_health", "e1b_invalid", "e5b_health", "e5b_invalid", "delay2")


def ura_index(metres: float) -> int:
    return bisect_left(_URA_BOUNDS, metres - 1e-6) if metres >= 0 else len(_URA_BOUNDS)


def lnav(satellite: int, values: Mapping[str, float]) -> Broadcast:
    values = {**values, "week": values["week"] % GPS_WEEK_ROLLOVER}
    return Broadcast(satellite, "LNAV", _rounded(values, GPS_FIELDS))


def galileo(satellite: int, values: Mapping[str, float], came: GpsTime, fnav: bool) -> Broadcast:
    """`came` is when the receiver got it, which gives the week."""
    absent = _NOT_IN_FNAV if fnav else _NOT_IN_INAV
    own = {name: value for name, value in values.items() if name not in absent}
    own["week"] = came.nearest(values["toe"]).week - GALILEO_FIRST_WEEK
    return Broadcast(satellite, "FNAV" if fnav else "INAV", _rounded(own, GALILEO_FIELDS))


def beidou(satellite: int, values: Mapping[str, float]) -> Broadcast:
    geostationary = is_beidou_geo(np.array(satellite))
    return Broadcast(satellite, "D2" if geostationary else "D1", _rounded(values, BEIDOU_FIELDS))


def glonass(satellite: int, values: Mapping[str, float], toe: GpsTime) -> Broadcast:
    """Its frame is dated at `toe`, which is all that dating needs."""
    days, seconds = divmod(toe.week * WEEK + round(toe.seconds_of_week) + MOSCOW_AHEAD, DAY)
    frame = {
        "frame_hour": seconds // 3600,
        "frame_minute": seconds // 60 % 60,
        "day": glonass_day(days),
    }
    return Broadcast(satellite, "FDMA", _rounded({**values, **frame}, GLONASS_FIELDS))


def ionosphere(values: Mapping[str, float]) -> dict[str, float]:
    return _rounded(values, pages.LNAV_IONOSPHERE.fields)


def _rounded(values: Mapping[str, float], fields: Mapping[str, Field]) -> dict[str, float]:
    """Those of `values` that are in `fields`."""
    rounded = {}
    for name, field in fields.items():
        if name in values:
            value = values[name]
            steps = value / field.scale
            rounded[name] = field.decode(field.encode(value)) if math.isfinite(steps) else math.nan
            if not abs(rounded[name] - value) < field.scale:
                raise MalformedError(f"its {name} is out of range")
    return rounded
