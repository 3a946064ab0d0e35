"""RINEX 2, 3 and 4 navigation files."""

import math
import re
import struct
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from statistics import median_low
from typing import Literal

import numpy as np

from decoders.broadcast.parameters import MOSCOW_AHEAD
from decoders.files.opening import Content
from decoders.files.reading import Reading
from decoders.files.rinex import (
    grouped,
    is_header,
    leap_seconds,
    parse_calendar,
    parse_leap_seconds,
    parse_version,
    passed_over,
    read_header,
    unreadable,
)
from decoders.files.text import numbered_lines, quoted
from decoders.records import (
    Ephemeris,
    GlonassEphemeris,
    GpsTime,
    KeplerEphemeris,
    Klobuchar,
    LeapSeconds,
    Notice,
    Record,
    System,
)
from decoders.records.gpstime import BEIDOU_LAG, DAY
from decoders.records.signals import (
    SYSTEM_LETTERS,
    SYSTEM_NAMES,
    is_beidou_geo,
    parse_satellite,
    system_of,
)
from decoders.streams.week_resolution import Evidence

EPHEMERIS_LIMIT = 200_000  # in a file; a day of all systems has some 30,000

_FIELD = 19  # columns of a number
_KINDS_NAMED = 30  # of records that are not used
_TIMES_KEPT = 500
_QUARTER_HOUR = 900  # s
_RECORD_START = {
    2: re.compile(rb"[A-Z]?[ \d]\d "),  # 2.12 names Galileo, QZSS and BeiDou as version 3 does
    3: re.compile(rb"[A-Z][ \d]\d "),
    4: re.compile(b">"),
}
_LETTER_OF_FILE_TYPE = {"G": "R", "H": "S", "J": "J", "L": "E", "E": "E"}  # RINEX 2
_QZSS_AMONG_GPS = range(93, 100)  # in RINEX 2, PRN 193 and up without their first digit
_WANTED_IN_VERSION_4 = re.compile(rb"> EPH ([GJ].. LNAV|R.. FDMA|E.. [IF]NAV|C.. D[12])")
_KLOBUCHAR_IN_VERSION_4 = re.compile(rb"> ION G.. LNAV")
# Sizes that no value in a record reaches, in its order: well beyond what a satellite can send.
_KEPLER_BOUNDS = (
    0.1, 1e-6, 1e-12, 1e4, 1e4, 1e-7, 10, 1e-3, 0.5, 1e-3, 8000, 1e7, 1e-3, 10, 1e-3,
    10, 1e4, 10, 1e-4, 1e-7, 1e6, math.inf, math.inf, math.inf, 1e6, 1e-3, 1e4,
)  # fmt: skip
_IONOSPHERE_BOUNDS = {"A": (1e-4,) * 4, "B": (1e8,) * 4}
_GLONASS_BOUNDS = (0.1, 1e-6, math.inf, *(45_000, 20, 1e-5, math.inf) * 2, 45_000, 20, 1e-5)


def read_navigation(content: Content, reading: Reading) -> Iterator[Record]:
    lines = numbered_lines(content)
    version, letter, stated_leap = 0, "G", 0
    ionosphere: dict[str, tuple[float, ...]] = {}
    for number, label, data in read_header(content, lines):
        try:
            if label == "RINEX VERSION / TYPE":
                version = int(parse_version(data))
                stated = data[40] if data[40] in SYSTEM_LETTERS else "G"
                letter = _LETTER_OF_FILE_TYPE.get(data[20], stated)
            elif label == "LEAP SECONDS":
                stated_leap = parse_leap_seconds(data)
            elif label in ("ION ALPHA", "ION BETA"):
                ionosphere[label[4]] = _coefficients(data[2:], label[4])
            elif label == "IONOSPHERIC CORR" and data[:4] in ("GPSA", "GPSB"):
                ionosphere[data[3]] = _coefficients(data[5:], data[3])
        except ValueError as error:
            if not version:
                raise content.error(number, unreadable(label, data, error)) from error
            yield content.damage(number, unreadable(label, data, error))
    if not version:
        raise content.error(1, "the header's labels do not begin in column 61")
    if len(ionosphere) == 2 and any(ionosphere["A"]):
        yield Klobuchar(ionosphere["A"], ionosphere["B"])

    times: list[GpsTime] = []
    count = 0
    unused: Counter[str] = Counter()
    for number, group in grouped(lines, _RECORD_START[version]):
        group = [line for line in group if line.strip()]
        if not group or is_header(group[0]):
            continue
        try:
            record = _record(group, version, letter, stated_leap)
        except (ValueError, OverflowError) as error:
            yield content.damage(number, f"skipped the record {quoted(group[0][:23])} ({error})")
            continue
        if isinstance(record, GlonassEphemeris):
            reading.context.glonass_channels[record.satellite % 100] = record.channel
        if isinstance(record, Ephemeris) and len(times) < _TIMES_KEPT:
            if not times and stated_leap == leap_seconds(stated_leap, record.toe):
                yield LeapSeconds(stated_leap)
            times.append(record.toe)
        if isinstance(record, str):
            unused[record if record in unused or len(unused) < _KINDS_NAMED else "other"] += 1
        else:
            count += 1
            content.check_count(number, count, EPHEMERIS_LIMIT, "ephemerides")
            yield record
    yield from passed_over(content, unused, "which are records that rtd does not use")
    if times:  # dates the run's RTCM logs, which carry no week
        reading.context.note_start(content.path, median_low(times), Evidence.FILE)
    else:
        message = f"{content.path} holds no GPS, GLONASS, Galileo, BeiDou or QZSS ephemerides."
        yield Notice("no_ephemerides", message)


def _number(field: bytes) -> float:
    """A Fortran number; blank is zero."""
    try:
        value = float(field.upper().replace(b"D", b"E").strip() or 0)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{quoted(field)} is not a number")
    return value


def _coefficients(data: str, half: str) -> tuple[float, ...]:
    values = [_number(data[column : column + 12].encode()) for column in range(0, 48, 12)]
    _check_sizes(values, _IONOSPHERE_BOUNDS[half])
    return tuple(values)


def _numbers(lines: list[bytes], indent: int, count: int) -> list[float]:
    """The first `count` numbers of a record, whose first field is its date."""
    rows = [line.rstrip()[indent : indent + 4 * _FIELD] for line in lines[: count // 4 + 1]]
    if len(rows) <= count // 4 or any(len(row) % _FIELD for row in rows):
        raise ValueError("it is cut short or out of its columns")
    text = b"".join(row.ljust(4 * _FIELD) for row in rows)
    fields = f"{_FIELD}x" + f"{_FIELD}s" * count
    with suppress(ValueError):  # all at once, unless one has to be named as bad
        texts = struct.unpack_from(fields, text.replace(b"D", b"E"))
        values = [0.0 if each.isspace() else float(each) for each in texts]
        if math.isfinite(sum(values)):
            return values
    return list(map(_number, struct.unpack_from(fields, text)))


def _check_sizes(values: list[float], bounds: tuple[float, ...]) -> None:
    for value, bound in zip(values, bounds, strict=False):
        if abs(value) > bound:
            raise ValueError(f"its value {value:g} is impossible")


def _record(
    lines: list[bytes], version: int, letter: str, stated_leap: int
) -> Ephemeris | Klobuchar | str:
    """For a record that is not used, the name of its kind."""
    if not _RECORD_START[version].match(lines[0]):
        raise ValueError("it does not begin with a satellite")
    if version == 4:
        heading, *lines = lines
        if _KLOBUCHAR_IN_VERSION_4.match(heading):
            values = _numbers(lines, 4, 8)
            _check_sizes(values, _IONOSPHERE_BOUNDS["A"] + _IONOSPHERE_BOUNDS["B"])
            return Klobuchar(tuple(values[:4]), tuple(values[4:]))
        if not _WANTED_IN_VERSION_4.match(heading):
            text = heading.decode("latin-1")
            return f"{_system_name(text[6:7])} {text[10:14].strip()} {text[2:5]}"
        if not lines:
            raise ValueError("it is cut short")
    indent, name = 4, lines[0][:3].decode("latin-1")
    if not name[0].isalpha():
        indent, name = 3, letter + name
        if letter in "GJ" and int(name[1:]) in _QZSS_AMONG_GPS:
            name = f"J{int(name[1:]) - 92:02}"
    if name[0] not in "GRECJ":
        return _system_name(name[0])
    satellite = parse_satellite(name)
    is_glonass = system_of(satellite) == System.GLONASS
    # With a line lost or doubled, every later number would take another's meaning.
    if len(lines) not in ((4, 5) if is_glonass else (8,)):
        raise ValueError(f"it has {len(lines)} lines instead of {4 if is_glonass else 8}")
    time = parse_calendar(lines[0][indent : indent + _FIELD])
    if is_glonass:
        return _glonass(satellite, time, _numbers(lines, indent, 14), stated_leap)
    return _kepler(satellite, time, _numbers(lines, indent, 29))


def _system_name(letter: str) -> str:
    return dict(zip(SYSTEM_LETTERS, SYSTEM_NAMES, strict=True)).get(letter, letter)


def _glonass(
    satellite: int, utc: GpsTime, values: list[float], stated_leap: int
) -> GlonassEphemeris:
    x, vx, ax, health, y, vy, ay, channel, z, vz, az = values[3:]
    channel -= 256 * (channel > 127)  # some writers take the byte as unsigned
    if not (20_000 < math.hypot(x, y, z) < 45_000 and -7 <= channel <= 13):
        raise ValueError("its orbit or channel is impossible")
    _check_sizes(values, _GLONASS_BOUNDS)
    utc = utc.nearest(0, _QUARTER_HOUR)  # tb counts whole quarter hours
    return GlonassEphemeris(
        satellite=satellite,
        channel=int(channel),
        issue=round(utc.seconds_of_week + MOSCOW_AHEAD) % DAY // _QUARTER_HOUR,
        health=int(health),
        toe=utc + leap_seconds(stated_leap, utc),
        position=(1e3 * x, 1e3 * y, 1e3 * z),
        velocity=(1e3 * vx, 1e3 * vy, 1e3 * vz),
        acceleration=(1e3 * ax, 1e3 * ay, 1e3 * az),
        clock_bias=values[0],
        clock_drift=values[1],
    )


def _kepler(satellite: int, toc: GpsTime, values: list[float]) -> KeplerEphemeris:
    (
        af0, af1, af2,
        issue, crs, delta_n, m0,
        cuc, eccentricity, cus, sqrt_a,
        toe, cic, omega0, cis,
        i0, crc, omega, omega_dot,
        i_dot, sources, _, _,
        accuracy, health, delay, delay_or_iodc,
        _, aodc,
    ) = values  # fmt: skip
    if not (4000 < sqrt_a < 8000 and 0 <= eccentricity < 0.5):
        raise ValueError("its orbit is impossible")
    _check_sizes(values, _KEPLER_BOUNDS)
    system = system_of(satellite)
    lag = BEIDOU_LAG if system == System.BEIDOU else 0
    clock_issue = {System.GALILEO: issue, System.BEIDOU: aodc}.get(system, delay_or_iodc)
    return KeplerEphemeris(
        satellite=satellite,
        message=_message(satellite, int(sources)),
        issue=int(issue),
        clock_issue=int(clock_issue),
        health=int(health),
        accuracy=accuracy if accuracy >= 0 else math.nan,
        toe=toc.nearest(toe) + lag,  # writers disagree on the week's origin and rollover
        toc=toc + lag,
        af0=af0, af1=af1, af2=af2,
        sqrt_a=sqrt_a, eccentricity=eccentricity, m0=m0, delta_n=delta_n,
        omega0=omega0, omega_dot=omega_dot, i0=i0, i_dot=i_dot, omega=omega,
        cuc=cuc, cus=cus, crc=crc, crs=crs, cic=cic, cis=cis,
        group_delays=(delay, 0.0 if system in (System.GPS, System.QZSS) else delay_or_iodc),
    )  # fmt: skip


def _message(satellite: int, sources: int) -> Literal["LNAV", "INAV", "FNAV", "D1", "D2"]:
    system = system_of(satellite)
    if system == System.GALILEO:
        # Bit 8: the clock is for E5a/E1. Bit 9: for E5b/E1. Bit 1: received on E5a.
        return "FNAV" if sources & 0x100 or sources & 0x202 == 0x002 else "INAV"
    if system == System.BEIDOU:
        return "D2" if is_beidou_geo(np.array(satellite)) else "D1"
    return "LNAV"
