"""Writes RINEX 3.04 navigation files."""

import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

from decoders.files.rinex_writing import header_line, opening_lines
from decoders.records import (
    Ephemeris,
    GlonassEphemeris,
    GpsTime,
    KeplerEphemeris,
    Klobuchar,
    System,
)
from decoders.records.signals import satellite_name, system_of
from decoders.streams.encoding import system_time, system_week

_TIME_UNKNOWN = 0.9999e9  # RINEX's mark for a time of transmission, which records do not keep
_NO_ACCURACY = {System.GALILEO: -1.0}  # the other systems' is 8192 m
# Galileo's signals that carry the message, and the pair that its clock is for.
_DATA_SOURCES = {"INAV": 0b10_0000_0101, "FNAV": 0b01_0000_0010}


def navigation_lines(
    ephemerides: Iterable[Ephemeris],
    klobuchar: Klobuchar | None,
    leap_seconds: int,
    program: str,
    made: datetime,
) -> Iterator[str]:
    yield from opening_lines("N: GNSS NAV DATA", program, made)
    if klobuchar:
        for name, values in ("GPSA", klobuchar.alpha), ("GPSB", klobuchar.beta):
            yield header_line(f"{name} {''.join(f'{v:12.4E}' for v in values)}", "IONOSPHERIC CORR")
    yield header_line(f"{leap_seconds:6}", "LEAP SECONDS")
    yield header_line("", "END OF HEADER")
    for ephemeris in ephemerides:
        if isinstance(ephemeris, GlonassEphemeris):
            yield from _glonass(ephemeris, leap_seconds)
        else:
            yield from _kepler(ephemeris)


def _record(satellite: int, time: GpsTime, values: Sequence[float]) -> Iterator[str]:
    fields = [f"{time.to_datetime(0):%Y %m %d %H %M %S}", *(f"{v:19.12E}" for v in values)]
    for first in range(0, len(fields), 4):
        name = "" if first else satellite_name(satellite)
        yield f"{name:4}{''.join(fields[first : first + 4])}\n"


def _glonass(ephemeris: GlonassEphemeris, leap_seconds: int) -> Iterator[str]:
    utc = ephemeris.toe + -leap_seconds
    values = [ephemeris.clock_bias, ephemeris.clock_drift, utc.seconds_of_week]
    last_column = ephemeris.health, ephemeris.channel, 0
    state = ephemeris.position, ephemeris.velocity, ephemeris.acceleration
    for *metres, last in zip(*state, last_column, strict=True):
        values += [*(each / 1000 for each in metres), last]
    return _record(ephemeris.satellite, utc, values)


def _kepler(e: KeplerEphemeris) -> Iterator[str]:
    system = system_of(e.satellite)
    toe, toc = (system_time(system, time, 0) for time in (e.toe, e.toc))
    beidou, galileo = system is System.BEIDOU, system is System.GALILEO
    week = system_week(system, toe) if beidou else toe.week
    accuracy = _NO_ACCURACY.get(system, 8192.0) if math.isnan(e.accuracy) else e.accuracy
    delay, second_delay = e.group_delays
    return _record(e.satellite, toc, (
        e.af0, e.af1, e.af2,
        e.issue, e.crs, e.delta_n, e.m0,
        e.cuc, e.eccentricity, e.cus, e.sqrt_a,
        toe.seconds_of_week, e.cic, e.omega0, e.cis,
        e.i0, e.crc, e.omega, e.omega_dot,
        e.i_dot, _DATA_SOURCES.get(e.message, 0), week, 0,
        accuracy, e.health, delay, second_delay if beidou or galileo else e.clock_issue,
        _TIME_UNKNOWN, e.clock_issue if beidou else 0,
    ))  # fmt: skip
