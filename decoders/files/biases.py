"""Satellite code biases: Bias-SINEX 1.00, and the DCB files of the Bernese software."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime

from decoders.files.opening import Content
from decoders.files.reading import Reading
from decoders.files.text import numbered_lines, quoted
from decoders.records import GpsTime, Record
from decoders.records.gpstime import DAY
from decoders.records.products import CodeBias, CodeBiases
from decoders.records.signals import SPEED_OF_LIGHT, SYSTEM_LETTERS, parse_code, parse_satellite

BIAS_LIMIT = 200_000  # in a file
_LARGEST_BIAS = 1000.0  # ns
_SATELLITE = rb"[%s]\d\d" % SYSTEM_LETTERS.encode()
# The RINEX 3 codes that each Bernese name stands for, in GPS and in GLONASS.
_BERNESE = {
    b"P1": {"G": "1W", "R": "1P"},
    b"C1": {"G": "1C", "R": "1C"},
    b"P2": {"G": "2W", "R": "2P"},
    b"C2": {"G": "2X", "R": "2C"},
}
_NONE_FOUND = "the file ends without a satellite's code bias"


def read_bias_sinex(content: Content, reading: Reading) -> Iterator[Record]:
    """Phase biases serve integer ambiguities only, and receivers' biases go into their clocks."""
    periods: defaultdict[tuple[GpsTime | None, GpsTime | None], list[CodeBias]] = defaultdict(list)
    wanted = re.compile(rb" (OSB|DSB)  .{4} " + _SATELLITE + rb" {11}C").match
    number = count = 0
    for number, line in numbered_lines(content):
        if not wanted(line):
            continue
        try:
            if line[65:69].strip() != b"ns" or len(line) < 91:
                raise ValueError
            reference = _code(line[30:33]) if line[1:4] == b"DSB" else None
            satellite = parse_satellite(line[11:14].decode())
            bias = CodeBias(satellite, _code(line[25:28]), reference, _metres(line[70:91]))
            periods[_sinex_time(line[35:49]), _sinex_time(line[50:64])].append(bias)
        except ValueError:
            yield content.damage(number, f"skipped {quoted(line)}")
        count += 1
        content.check_count(number, count, BIAS_LIMIT, "biases")
    if not periods:
        raise content.error(number, _NONE_FOUND)
    for (start, end), biases in periods.items():
        yield CodeBiases(start, end, tuple(biases))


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


def _sinex_time(text: bytes) -> GpsTime | None:
    year, day, seconds = map(int, text.split(b":"))
    if year == 0:
        return None
    if not (0 < year < 10_000 and 0 <= day <= 366 and 0 <= seconds <= DAY):
        raise ValueError("not a time")
    return GpsTime.from_datetime(datetime(year, 1, 1)) + ((day - 1) * DAY + seconds)
