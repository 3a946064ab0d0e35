"""ANTEX 1.x antenna calibrations."""

import re
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from decoders.files.fixed_point import read_numbers
from decoders.files.opening import Content
from decoders.files.reading import Reading
from decoders.files.rinex import parse_calendar
from decoders.files.text import plain_blanks, split_label, text_blocks
from decoders.records import AntennaCalibration, Array, BandCalibration, Record, System
from decoders.records.signals import SYSTEM_LETTERS, parse_satellite

ANTENNA_LIMIT = 4 << 20  # bytes for one antenna; 25 bands on a 5° grid take 0.3 MiB
FILE_LIMIT = 256 << 20  # bytes, since the text is kept; the IGS's whole file is under a quarter

_START, _END = b"START OF ANTENNA", b"END OF ANTENNA"
_MILLIMETRE = 1e-3
_LARGEST_OFFSET = 20.0  # m, of an offset or a variation; a satellite's offset can be 5
_YEARS = range(1970, 10_000)  # satellites are older than GPS time, and 9999 can mean no end

Band = tuple[System, int]


def read_antex(content: Content, reading: Reading) -> Iterator[Record]:
    pieces = _pieces(content)
    _check_header(content, next(pieces)[1])
    for number, text in pieces:
        try:
            yield _antenna(content, number, text)
        except (ValueError, KeyError) as error:
            cause = f"it has no {error} line" if isinstance(error, KeyError) else error
            yield content.damage(number, f"skipped an antenna ({cause})")


def _pieces(content: Content) -> Iterator[tuple[int, bytes]]:
    """The header and then each antenna, with the number of its first line."""
    number, size, rest = 1, 0, b""
    for block in text_blocks(content):
        *whole, rest = plain_blanks(rest + block).split(_START)
        for text in whole:
            yield number, text
            number += text.count(b"\n")
        size += len(block)
        if size > FILE_LIMIT or len(rest) > ANTENNA_LIMIT:
            limits = f"{ANTENNA_LIMIT >> 20} MiB an antenna or {FILE_LIMIT >> 20} MiB in all"
            raise content.error(number, f"beyond the limit of {limits}")
    yield number, rest


def _check_header(content: Content, text: bytes) -> None:
    for number, line in enumerate(text.split(b"\n"), 1):
        label, data = split_label(line)
        if label == "ANTEX VERSION / SYST" and not data.strip().startswith("1."):
            raise content.error(number, "only ANTEX version 1 is supported")
        if label == "PCV TYPE / REFANT" and data.startswith("R"):
            raise content.error(number, "the calibrations are relative: use absolute ones")


def _antenna(content: Content, number: int, text: bytes) -> AntennaCalibration:
    if text.rfind(_END) < 0:
        raise ValueError("it is cut short")
    preamble = text[: text.find(b"START OF FREQUENCY")].split(b"\n")
    fields = dict(split_label(line) for line in preamble if b"COMMENT" not in line)
    identity = fields["TYPE / SERIAL NO"]
    name, serial = identity[:20], identity[20:40].strip()
    # A satellite has its code where a receiver antenna has its serial number, and no radome.
    is_satellite = re.fullmatch(rf"[{SYSTEM_LETTERS}]\d\d", serial) and (
        identity[40:].strip() or not name[16:].strip()
    )
    valid_from, valid_until = (
        parse_calendar(fields[label], _YEARS) if label in fields else None
        for label in ("VALID FROM", "VALID UNTIL")
    )
    grid = fields["ZEN1 / ZEN2 / DZEN"], fields["DAZI"]
    return AntennaCalibration(
        name=" ".join((name if is_satellite else f"{name[:16]} {name[16:]}").split()),
        bands=_Bands(content, number, text, grid, is_receiver=not is_satellite),
        serial="" if is_satellite else serial,
        satellite=parse_satellite(serial) if is_satellite else None,
        valid_from=valid_from,
        valid_until=valid_until,
        model=fields.get("SINEX CODE", "").strip(),
    )


class _Bands(Mapping[Band, BandCalibration]):
    """Parsed on first use, as a run needs few of a file's antennas. Damage raises FileError."""

    def __init__(
        self, content: Content, number: int, text: bytes, grid: tuple[str, str], is_receiver: bool
    ) -> None:
        self._error = content.error
        self._number = number
        self._text = text
        self._grid = grid
        self._is_receiver = is_receiver

    def __getitem__(self, band: Band) -> BandCalibration:
        return self._parsed[band]

    def __iter__(self) -> Iterator[Band]:
        return iter(self._parsed)

    def __len__(self) -> int:
        return len(self._parsed)

    @cached_property
    def _parsed(self) -> dict[Band, BandCalibration]:
        bands = {}
        lines = self._text.split(b"\n")
        start = 0
        for index, line in enumerate(lines):
            if line.startswith(b"START OF FREQUENCY", 60):
                start = index
            elif line.startswith(b"END OF FREQUENCY", 60):
                try:
                    satellite = parse_satellite(lines[start][3:6].decode().replace("  ", "G0"))
                    system, band = divmod(satellite, 100)
                    if band < 10:
                        bands[System(system), band] = self._band(*lines[start + 1 : index])
                except (ValueError, TypeError, IndexError, ArithmeticError) as error:
                    cause = "this antenna's calibration is damaged. Fetch the file again"
                    raise self._error(self._number + start, cause) from error
        return bands

    def _band(self, offsets: bytes, mean: bytes, *by_azimuth: bytes) -> BandCalibration:
        first, last, step = map(float, self._grid[0].split())
        azimuth_step = float(self._grid[1])
        if not (0 <= first <= last <= 180 and step > 0 and 0 <= azimuth_step <= 360):
            raise ValueError("an impossible grid")
        count = round((last - first) / step) + 1
        rows = [row for row in by_azimuth if row.strip()]
        if azimuth_step and len(rows) != round(360 / azimuth_step) + 1:
            raise ValueError("azimuths are missing")
        x, y, z = _metres(np.frombuffer(offsets[:30], "S10").astype(np.float64)).tolist()
        patterns = _patterns([mean, *(rows if azimuth_step else ())], count)
        return BandCalibration(
            offset=(y, x, z) if self._is_receiver else (x, y, z),  # the file has north first
            pattern=patterns[0],
            angles=np.radians(np.linspace(first, last, count)),
            pattern_by_azimuth=patterns[1:] if azimuth_step else None,
        )


def _patterns(rows: list[bytes], count: int) -> Array:
    text = np.frombuffer(b"".join(row[8 : 8 + 8 * count] for row in rows), np.uint8)
    millimetres = read_numbers(text.reshape(len(rows) * count, 8), 2, blank=np.nan)
    return _metres(millimetres).reshape(len(rows), count)


def _metres(millimetres: Array) -> Array:
    values = millimetres * _MILLIMETRE
    if not (np.abs(values) < _LARGEST_OFFSET).all():
        raise ValueError("an impossible length")
    return values
