"""Satellite code and phase biases: Bias-SINEX 1.00, and the DCB files of the Bernese software."""

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from functools import lru_cache

import numpy as np

from decoders.files.centres import centre_name
from decoders.files.opening import Content
from decoders.files.reading import Reading
from decoders.files.text import numbered_lines, quoted
from decoders.records import GpsTime, Record
from decoders.records.gpstime import DAY
from decoders.records.products import CodeBias, CodeBiases, PhaseBiases
from decoders.records.signals import (
    SPEED_OF_LIGHT,
    SYSTEM_LETTERS,
    band_frequency,
    parse_code,
    parse_satellite,
    system_of,
)

BIAS_LIMIT, PHASE_BIAS_LIMIT = 200_000, 2_000_000  # in a file
_NO_END = 2**63 - 1
_LARGEST_BIAS = 1000.0  # ns
_SATELLITE = rb"[%s]\d\d" % SYSTEM_LETTERS.encode()
_CODE_LINE = re.compile(rb" (OSB|DSB)  .{4} " + _SATELLITE + rb" {11}C")
_PHASE_LINE = re.compile(rb" OSB  .{4} " + _SATELLITE + rb" {11}L")
_ANTENNAS_APPLIED = re.compile(
    rb" (APC_MODEL +(?!NONE|NO\b)\S|SATELLITE_ANTENNA_PCC_APPLIED_TO_MW_LC +YES)"
)
# The RINEX 3 codes that each Bernese name stands for, in GPS and in GLONASS.
_BERNESE = {
    b"P1": {"G": "1W", "R": "1P"},
    b"C1": {"G": "1C", "R": "1C"},
    b"P2": {"G": "2W", "R": "2P"},
    b"C2": {"G": "2X", "R": "2C"},
}
_NONE_FOUND = "the file ends without a satellite's code bias"


def read_bias_sinex(content: Content, reading: Reading) -> Iterator[Record]:
    """Receivers' biases are skipped: they go into their clocks."""
    periods: defaultdict[tuple[GpsTime | None, GpsTime | None], list[CodeBias]] = defaultdict(list)
    phases, delays = array("q"), array("d")  # four numbers to a delay: start, end, satellite, code
    centre, antennas_applied = "", False
    number = count = 0
    for number, line in numbered_lines(content):
        try:
            if _CODE_LINE.match(line):
                count += 1
                bias = _code_bias(line)
                periods[_sinex_time(line[35:49]), _sinex_time(line[50:64])].append(bias)
            elif _PHASE_LINE.match(line):
                row, delay = _phase_bias(line)
                phases.fromlist(row)
                delays.append(delay)
            elif line.startswith(b"%=BIA"):
                centre = centre_name(line[11:14])
            elif _ANTENNAS_APPLIED.match(line):
                antennas_applied = True
        except (ValueError, OverflowError):
            yield content.damage(number, f"skipped {quoted(line)}")
        content.check_count(number, count, BIAS_LIMIT, "biases")
        content.check_count(number, len(delays), PHASE_BIAS_LIMIT, "phase biases")
    if not (periods or delays):
        raise content.error(number, _NONE_FOUND)
    codes = tuple(CodeBiases(*period, tuple(biases)) for period, biases in periods.items())
    yield from codes
    if delays:
        start, end, satellite, code = np.array(phases).reshape(-1, 4).T
        yield PhaseBiases(
            centre, start, end, satellite, code, np.array(delays), codes, antennas_applied
        )


def _code_bias(line: bytes) -> CodeBias:
    if line[65:69].strip() != b"ns" or len(line) < 91:
        raise ValueError("not in nanoseconds, or cut short")
    reference = _code(line[30:33]) if line[1:4] == b"DSB" else None
    satellite = parse_satellite(line[11:14].decode())
    return CodeBias(satellite, _code(line[25:28]), reference, _metres(line[70:91]))


def _phase_bias(line: bytes) -> tuple[list[int], float]:
    """Start, end, satellite and code, and the delay in m."""
    unit = line[65:69].strip()
    if unit not in (b"ns", b"cyc") or len(line) < 91:
        raise ValueError("in an unknown unit, or cut short")
    satellite, code = parse_satellite(line[11:14].decode()), _code(b"C" + line[26:28])
    delay = _metres(line[70:91])
    if unit == b"cyc":
        delay *= 1e9 / band_frequency(system_of(satellite), code // 32)
    start, end = _sinex_time(line[35:49]), _sinex_time(line[50:64])
    period = [start.nanoseconds if start else 0, end.nanoseconds if end else _NO_END]
    return [*period, satellite, code], delay


def read_dcb(content: Content, reading: Reading) -> Iterator[Record]:
    biases: dict[tuple[int, int, int], float] = {}
    start: GpsTime | None = None
    pair: tuple[dict[str, str], ...] = ()
    number = 0
    for number, line in numbered_lines(content):
        try:
            if month := re.search(rb"YEAR (\d{4}), MONTH (\d\d)", line):
                start = GpsTime.from_datetime(datetime(int(month[1]), int(month[2]), 1))
            elif names := re.match(rb"DIFFERENTIAL \(([PC][12])-([PC][12])\)", line):
                pair = tuple(_BERNESE[name] for name in names.groups())
            elif pair and re.match(rb"[GR]\d\d {19}", line):
                value, _ = line[22:].split()[:2]  # without its RMS, the value may be cut short
                code, reference = (parse_code(codes[chr(line[0])]) for codes in pair)
                biases[parse_satellite(line[:3].decode()), code, reference] = _metres(value)
        except ValueError:
            yield content.damage(number, f"skipped {quoted(line)}")
    if not biases:
        raise content.error(number, _NONE_FOUND)
    found = tuple(CodeBias(*key, delay) for key, delay in biases.items())
    yield CodeBiases(start, start and start + 31 * DAY, found)


def _code(name: bytes) -> int:
    if not re.fullmatch(rb"C\d[A-Z]", name):
        raise ValueError("not a code")
    return parse_code(name[1:].decode())


def _metres(nanoseconds: bytes) -> float:
    value = float(nanoseconds)
    if not math.fabs(value) < _LARGEST_BIAS:
        raise ValueError("not a bias")
    return value * 1e-9 * SPEED_OF_LIGHT


@lru_cache(maxsize=64)
def _sinex_time(text: bytes) -> GpsTime | None:
    year, day, seconds = map(int, text.split(b":"))
    if year == 0:
        return None
    if not (0 < year < 10_000 and 0 <= day <= 366 and 0 <= seconds <= DAY):
        raise ValueError("not a time")
    return GpsTime.from_datetime(datetime(year, 1, 1)) + ((day - 1) * DAY + seconds)
