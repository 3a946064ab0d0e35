"""SP3 orbits and clock RINEX: tables of satellites by time."""

import re
from array import array
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice

import numpy as np

from decoders.files.centres import centre_name
from decoders.files.opening import Content
from decoders.files.reading import Reading
from decoders.files.rinex import parse_calendar
from decoders.files.text import numbered_lines, quoted
from decoders.printable import printable
from decoders.records import Array, GpsTime, Ints, Record, System
from decoders.records.products import ClockSamples, OrbitSamples, WideLaneBias
from decoders.records.signals import SYSTEM_LETTERS, band_frequency, parse_satellite, system_of

SAMPLE_LIMIT = 4_000_000  # times × satellites; a day of 5 s clocks has 2 million

_GPS_TIME = (b"GPS", b"GAL", b"QZS", b"ccc", b"")  # the last two leave it unstated
_NO_CLOCK = 999_999.0  # µs
_LARGEST_CLOCK = 0.1  # s
_BATCH = 4096  # lines
_OTHER = -1  # a spacecraft that is not a navigation satellite
_RADII = (2e7, 5e7)  # m, between which all navigation satellites fly
_CLOCK_LINE = re.compile(rb"AS (...) +(\d{4} [ \d]{14}\.\d+) +\d( +-?\d*\.\d+[EeDd][-+]\d\d)")
_SHAPE = bytes.maketrans(b"123456789", b"0" * 9)  # a file's lines have only a few
# CNES's comment: satellite, time, count, cycles, and the two bands, which early files leave out.
_WIDE_LANE_LINE = re.compile(rb"WL (...) +\d{4}[ \d]+\.\d+ +1 +(\S+)(?: +0(\d)0(\d))? *")
_LARGEST_WIDE_LANE = 100.0  # cycles


class Samples:
    """Gathers `width` numbers for each time and satellite."""

    def __init__(self, content: Content, width: int) -> None:
        self._content, self._width = content, width
        self._times, self._satellites, self._values = array("q"), array("q"), array("d")

    def extend(
        self, number: int, times: list[int], satellites: list[int], values: list[float]
    ) -> None:
        self._times.fromlist(times)  # which adds all or, on overflow, nothing
        self._satellites.fromlist(satellites)
        self._values.fromlist(values)
        self._content.check_count(number, len(self._times), SAMPLE_LIMIT, "samples")

    def table(self, number: int) -> tuple[Ints, Ints, Array]:
        kept = np.array(self._satellites) != _OTHER
        times, rows = np.unique(np.array(self._times)[kept], return_inverse=True)
        satellites, columns = np.unique(np.array(self._satellites)[kept], return_inverse=True)
        if len(times) < 2:
            raise self._content.error(number, "the file ends without satellite data of two epochs")
        self._content.check_count(number, len(times) * len(satellites), SAMPLE_LIMIT, "samples")
        table = np.full((len(times), len(satellites), self._width), np.nan)
        table[rows, columns] = np.array(self._values).reshape(-1, self._width)[kept]
        return times, satellites, table


def read_sp3(content: Content, reading: Reading) -> Iterator[Record]:
    samples, frame, number = Samples(content, 4), "", 0
    centre = antenna_model = ""
    time: GpsTime | None = None
    predicted: GpsTime | None = None
    for number, line in numbered_lines(content):
        try:
            if line.startswith(b"P") and time is not None:
                samples.extend(
                    number, [time.nanoseconds], [satellite_of(line[1:4])], _sp3_state(line)
                )
                if predicted is None and line[75:76] == b"P":
                    predicted = time
            elif line.startswith(b"*"):
                time = None  # or a damaged line would put the next positions at the last time
                time = parse_calendar(line[1:31])
            elif line.startswith(b"%c"):
                _check_time_system(content, number, line[9:12])
            elif re.match(rb"#[a-d]", line):
                frame = printable(line[46:51].decode("latin-1")).strip()
                centre = centre_name(line[56:60])
            elif named := re.match(rb"/\* PCV:(\w+)", line):
                antenna_model = named[1].decode()
        except (ValueError, OverflowError):
            yield content.damage(number, f"skipped {quoted(line)}")
    times, satellites, table = samples.table(number)
    clocks = ClockSamples(times, satellites, table[..., 3], predicted, centre)
    yield OrbitSamples(clocks, table[..., :3], frame or "ITRF", antenna_model)


def _sp3_state(line: bytes) -> list[float]:
    if len(line) < 60:
        raise ValueError("cut short")
    x, y, z = (1e3 * float(line[column : column + 14]) for column in (4, 18, 32))
    microseconds = float(line[46:60])
    manoeuvre, clock_event = line[78:79] == b"M", line[74:75] == b"E"
    if manoeuvre or not _RADII[0] ** 2 < x * x + y * y + z * z < _RADII[1] ** 2:
        x = y = z = np.nan
    usable = abs(microseconds) < _NO_CLOCK and not clock_event
    return [x, y, z, microseconds * 1e-6 if usable else np.nan]


def read_clocks(content: Content, reading: Reading) -> Iterator[Record]:
    samples, number, centre = Samples(content, 1), 0, ""
    wide_lanes: dict[int, WideLaneBias] = {}
    lines = numbered_lines(content)
    for number, line in lines:
        if b"TIME SYSTEM ID" in line[60:]:
            _check_time_system(content, number, line[:60].strip())
        elif b"ANALYSIS CENTER" in line[60:]:
            centre = centre_name(line[:3])
        elif re.match(rb"WL [A-Z]\d\d ", line) and b"COMMENT" in line:
            try:
                bias = _wide_lane(line)
                wide_lanes[bias.satellite] = bias
            except ValueError:
                yield content.damage(number, f"skipped {quoted(line)}")
        elif b"END OF HEADER" in line:
            break
    while batch := list(islice(lines, _BATCH)):
        number = batch[-1][0]
        wanted = [each for each in batch if each[1].startswith(b"AS ")]
        try:
            samples.extend(number, *_clocks([line for _, line in wanted]))
        except (ValueError, OverflowError):
            for at, line in wanted:
                try:
                    samples.extend(at, *_clocks([line]))
                except (ValueError, OverflowError):
                    yield content.damage(at, f"skipped {quoted(line)}")
    times, satellites, table = samples.table(number)
    yield ClockSamples(times, satellites, table[..., 0], None, centre, (*wide_lanes.values(),))


def _wide_lane(line: bytes) -> WideLaneBias:
    found = _WIDE_LANE_LINE.fullmatch(line.partition(b"COMMENT")[0])
    if not found or not abs(cycles := float(found[2])) < _LARGEST_WIDE_LANE:
        raise ValueError("not a wide lane's bias")
    satellite = parse_satellite(found[1].decode())
    usual = (1, 5) if system_of(satellite) is System.GALILEO else (1, 2)
    bands = (int(found[3]), int(found[4])) if found[3] else usual
    if not band_frequency(system_of(satellite), bands[0]) > band_frequency(
        system_of(satellite), bands[1]
    ):
        raise ValueError("not two of its bands")
    return WideLaneBias(satellite, bands, cycles)


def _clocks(lines: list[bytes]) -> tuple[list[int], list[int], list[float]]:
    """Times, satellites and clocks. Raises ValueError unless every line is whole."""
    if not lines:
        return [], [], []
    shapes = b"\n".join(lines).translate(_SHAPE).split(b"\n")
    layouts = {shape: _clock_layout(shape) for shape in set(shapes)}
    if len(set(layouts.values())) > 1:
        times, names, values = (
            [line[slice(*layouts[shape][n])] for line, shape in zip(lines, shapes, strict=True)]
            for n in range(3)
        )
    else:  # as in nearly every file, and then columns are the faster to cut
        layout = layouts[shapes[0]]
        table = np.array(lines, f"S{layout[-1][1]}")[:, None].view(np.uint8)
        times, names, values = (
            table[:, start:end].view(f"S{end - start}")[:, 0].tolist() for start, end in layout
        )
    nanoseconds = {text: parse_calendar(text).nanoseconds for text in set(times)}
    clocks = list(map(float, b" ".join(values).upper().replace(b"D", b"E").split()))
    if max(map(abs, clocks)) > _LARGEST_CLOCK:
        raise ValueError("not a satellite's clock")
    return list(map(nanoseconds.__getitem__, times)), list(map(satellite_of, names)), clocks


@lru_cache(maxsize=256)
def _clock_layout(shape: bytes) -> tuple[tuple[int, int], ...]:
    """The columns of a line's time, satellite and clock. Raises ValueError."""
    if not (found := _CLOCK_LINE.match(shape)):
        raise ValueError("not a clock")
    return found.span(2), found.span(1), found.span(3)


@lru_cache(maxsize=1024)
def satellite_of(name: bytes) -> int:
    """SP3-a numbers GPS satellites without a letter."""
    text = re.sub("^ ", "G", name.decode())
    if not re.fullmatch(r"[A-Z][ \d]\d", text):
        raise ValueError("not a satellite")
    return parse_satellite(text) if text[0] in SYSTEM_LETTERS else _OTHER


def _check_time_system(content: Content, number: int, name: bytes) -> None:
    if name.strip() not in _GPS_TIME:
        raise content.error(number, f"its times are in {quoted(name)}: use a product in GPS time")
