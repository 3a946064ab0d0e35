"""The header of a RINEX observation file."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from decoders.files.opening import Content
from decoders.files.rinex import (
    HeaderLine,
    leap_seconds,
    parse_calendar,
    parse_leap_seconds,
    parse_version,
    unreadable,
)
from decoders.files.station_lines import described
from decoders.records import Array, GpsTime, Notice, Station, System
from decoders.records.gpstime import BEIDOU_LAG
from decoders.records.signals import SYSTEM_LETTERS, parse_satellite

TYPE_LIMIT = 999  # observation types of a system: all that RINEX can count

_TIME_SYSTEMS = {"GPS": 0, "GAL": 0, "QZS": 0, "IRN": 0, "BDT": BEIDOU_LAG, "BDS": BEIDOU_LAG}
_UTC = ("GLO", "UTC")
_ESSENTIAL = ("RINEX VERSION", "# / TYPES", "SYS / ", "ANTENNA: DELTA", "TIME OF FIRST")


@dataclass(slots=True)
class ObservationHeader:
    """What the header, and any header lines among the epochs, have said so far."""

    version: float = 0.0
    station: Station = field(default_factory=Station)
    types: dict[System, list[str]] = field(default_factory=dict)
    scales: dict[tuple[System, str], int] = field(default_factory=dict)  # type "" stands for all
    channels: Array = field(default_factory=lambda: np.full(100, np.nan))  # GLONASS, by slot
    first_reading: GpsTime | None = None  # in the file's time system
    squared_bands: tuple[int, ...] = ()  # GPS bands whose phase counts half cycles (RINEX 2)
    strength_in_dbhz: bool | None = None  # None while unknown
    time_system: str = "GPS"
    stated_leap: int = 0
    _continued: tuple[System, int] = (System.GPS, 1)  # system and scale of the line before
    _letter: str = "G"  # of the last list of types

    def update(self, content: Content, lines: Iterable[HeaderLine]) -> list[Notice]:
        notices = []
        number = 1
        for number, label, data in lines:
            try:
                self._read(label, data.ljust(60))
                self.station, remark = described(self.station, label, data)
                if remark:
                    notices.append(content.damage(number, remark))
            except ValueError as error:
                if label.startswith(_ESSENTIAL):
                    raise content.error(number, unreadable(label, data, error)) from error
                notices.append(content.damage(number, unreadable(label, data, error)))
        if max(map(len, self.types.values()), default=0) > TYPE_LIMIT:
            raise content.error(number, f"beyond the limit of {TYPE_LIMIT} observation types")
        listed = self.types.get(System.GPS) if self.version < 3 else any(self.types.values())
        if not self.version or not listed:
            raise content.error(number, "the header lists no version or no observation types")
        return notices

    def gps_time(self, reading: GpsTime) -> GpsTime:
        if self.time_system in _UTC:
            return reading + leap_seconds(self.stated_leap, reading)
        return reading + _TIME_SYSTEMS[self.time_system]

    def _is_known_system(self, letter: str) -> bool:
        """A blank continues the line before."""
        self._letter = self._letter if letter == " " else letter
        return self._letter in SYSTEM_LETTERS

    def _read(self, label: str, data: str) -> None:
        match label:
            case "RINEX VERSION / TYPE":
                self.version = parse_version(data)
                self.time_system = {"R": "GLO", "C": "BDT"}.get(data[40], "GPS")
            case "# / TYPES OF OBSERV":
                before = [] if data[:6].strip() else self.types.get(System.GPS, [])
                self.types = dict.fromkeys(System, before + data[6:].split())
            case "SYS / # / OBS TYPES" if not self._is_known_system(data[0]):
                pass  # its satellites are named when they are skipped
            case "SYS / # / OBS TYPES":
                if data[0] != " ":
                    self._continued = _system(data[0]), 1
                    self.types[self._continued[0]] = []
                self.types.setdefault(self._continued[0], []).extend(data[6:].split())
            case "SYS / SCALE FACTOR":
                if data[0] != " ":
                    self._continued = _system(data[0]), _scale(data[1:6])
                system, scale = self._continued
                self.scales |= {(system, name): scale for name in data[10:].split() or [""]}
            case "OBS SCALE FACTOR":
                names = data[12:].split() or [""]
                self.scales |= {(each, name): _scale(data[:6]) for each in System for name in names}
            case "WAVELENGTH FACT L1/2":
                squared = tuple(band for band in (1, 2) if data[6 * band - 1] == "2")
                for_some_satellites = data[12:18].strip(" 0")
                self.squared_bands = squared + (self.squared_bands if for_some_satellites else ())
            case "GLONASS SLOT / FRQ #":
                for column in range(4, 60, 7):
                    if data[column] == "R":
                        satellite = parse_satellite(data[column : column + 3])
                        if not -7 <= (channel := int(data[column + 3 : column + 7])) <= 13:
                            raise ValueError("an impossible channel")
                        self.channels[satellite % 100] = channel
            case "SIGNAL STRENGTH UNIT":
                self.strength_in_dbhz = data.upper().replace("-", "").startswith("DBHZ") or None
            case "TIME OF FIRST OBS":
                self.time_system = data[48:51].strip() or self.time_system
                if self.time_system not in (*_TIME_SYSTEMS, *_UTC):
                    raise ValueError("unknown time system")
                with suppress(ValueError):  # no more than a hint
                    self.first_reading = parse_calendar(data[:43])
            case "LEAP SECONDS":
                self.stated_leap = parse_leap_seconds(data)


def _system(letter: str) -> System:
    if letter not in SYSTEM_LETTERS:
        raise ValueError("unknown satellite system")
    return System(SYSTEM_LETTERS.index(letter))


def _scale(text: str) -> int:
    if int(text) < 1:
        raise ValueError("the factor must be positive")
    return int(text)
