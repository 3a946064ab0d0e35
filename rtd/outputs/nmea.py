"""Solutions as NMEA 0183 sentences, with the fields of version 4.11."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from decoders.records import Array, System
from decoders.records.signals import system_of
from decoders.streams.framing import nmea_frame
from rtd.errors import UsageError
from rtd.outputs.heights import GeoidModel, altitude_of
from rtd.outputs.json_lines import heading_degrees
from rtd.outputs.quality import quality_codes
from solvers.models.geodesy import axes_at, to_geodetic
from solvers.solution import Solution

SENTENCES = ("GGA", "RMC", "GST", "GSA", "GSV", "VTG", "ZDA")
HEADING_SENTENCES = ("HDT", "THS", "PAOGI")  # sent only while mode heading runs
DEFAULT_SENTENCES = (*SENTENCES, "HDT", "THS")

_KNOT = 1852 / 3600  # m/s
_GSA_SLOTS, _GSV_SLOTS = 12, 4
# Formatting a number takes several times as long as looking it up, and a sky has over a hundred.
_TWO_DIGITS = [f"{number:02d}" for number in range(100)]
_THREE_DIGITS = [f"{number:03d}" for number in range(360)]
_NO_ATTITUDE = "65535,32767,32767,32767"  # AgOpenGPS's words for no heading, roll, pitch and rate


class _Constellation(NamedTuple):
    talker: str
    system_id: int
    offset: int  # added to the RINEX number


_CONSTELLATIONS = {
    System.GPS: _Constellation("GP", 1, 0),
    System.GLONASS: _Constellation("GL", 2, 64),
    System.GALILEO: _Constellation("GA", 3, 0),
    System.BEIDOU: _Constellation("GB", 4, 0),
    System.QZSS: _Constellation("GQ", 5, 0),
}


class _Report:
    """The sentences of one solution, without `$` and checksum."""

    def __init__(self, solution: Solution, talker: str, geoid: GeoidModel | None) -> None:
        self.utc = solution.time.to_utc(solution.leap_seconds, decimals=2)
        self._time = _time_of_day(self.utc)
        self._date = self.utc.day, self.utc.month, self.utc.year
        self._talker = talker
        self._solution, self._geoid = solution, geoid
        self._base = solution.base
        self._codes = quality_codes(solution)
        self._estimate = estimate = solution.estimate
        degrees = solution.heading and heading_degrees(solution.heading, 3)
        self._heading = "" if degrees is None else f"{degrees:.3f}"
        self._place = ",,,"
        self._course = self._knots = self._km_per_hour = ""
        if estimate is None:
            return
        self._members = _by_constellation(tuple(estimate.sky.satellite.tolist()))
        self._geodetic = to_geodetic(estimate.position)
        self._axes = axes_at(*self._geodetic[:2])
        self._place = _place(*self._geodetic[:2], decimals=7)
        if estimate.velocity is not None:
            east, north, _ = (self._axes @ estimate.velocity).tolist()
            speed = math.hypot(east, north)
            self._course = _bearing(math.atan2(east, north), 360)
            self._knots, self._km_per_hour = _field(speed / _KNOT, 3), _field(speed * 3.6, 3)

    def gga(self) -> Iterator[str]:
        start = f"{self._talker}GGA,{self._time},{self._place},{self._codes.gga}"
        if self._estimate is None:
            yield f"{start},00,,,,,,,"
            return
        altitude, separation = self._heights()
        age = station = ""
        if self._base:
            age = f"{max(0.0, self._base.age):.1f}"
            station = f"{self._base.station_id or 0:04d}"
        yield (
            f"{start},{self._estimate.satellites_used:02d},"
            f"{_field(self._estimate.dilution.horizontal, 2)},"
            f"{altitude:.4f},M,{separation:.4f},M,{age},{station}"
        )

    def _heights(self) -> tuple[float, float]:
        """The altitude, and the geoid's separation."""
        height = self._geodetic[2]
        separation = height - altitude_of(self._solution, self._geoid).metres
        # Rounded before it is subtracted, so that the two printed numbers add up.
        separation = round(separation, 4) if math.isfinite(separation) else 0.0
        return round(height, 4) - separation, separation

    def rmc(self) -> Iterator[str]:
        # The last V is the navigational status: no integrity claim is made.
        day, month, year = (_TWO_DIGITS[each % 100] for each in self._date)
        yield (
            f"{self._talker}RMC,{self._time},{'A' if self._estimate else 'V'},{self._place},"
            f"{self._knots},{self._course},{day}{month}{year},,,{self._codes.nmea_mode},V"
        )

    def gst(self) -> Iterator[str]:
        if self._estimate is None:
            yield f"{self._talker}GST,{self._time},,,,,,,"
            return
        local = self._axes @ self._estimate.covariance @ self._axes.T
        east, north, up = local.diagonal().tolist()
        cross = local.item(0, 1)
        mean, spread = (east + north) / 2, math.hypot((north - east) / 2, cross)
        major, minor, *sigmas = (
            _field(math.sqrt(max(variance, 0.0)), 4)
            for variance in (mean + spread, mean - spread, north, east, up)
        )
        orientation = _bearing(math.atan2(2 * cross, north - east) / 2, 180)
        fields = _field(self._estimate.range_rms, 3), major, minor, orientation, *sigmas
        yield f"{self._talker}GST,{self._time},{','.join(fields)}"

    def gsa(self) -> Iterator[str]:
        if self._estimate is None:
            yield f"{self._talker}GSA,A,1{',' * _GSA_SLOTS},,,,1"
            return
        dilution = self._estimate.dilution
        dops = ",".join(
            _field(dop, 2) for dop in (dilution.position, dilution.horizontal, dilution.vertical)
        )
        used = self._estimate.sky.used.tolist()
        for constellation, members in self._members:
            talker, ids = "GN", [name for row, name in members if used[row]]
            if self._talker != "GN":
                # Such a client reads no system id, and takes a second sentence for a new list.
                talker, ids = constellation.talker, ids[:_GSA_SLOTS]
            for first in range(0, len(ids), _GSA_SLOTS):
                slots = (ids[first:] + [""] * _GSA_SLOTS)[:_GSA_SLOTS]
                yield f"{talker}GSA,A,3,{','.join(slots)},{dops},{constellation.system_id}"

    def gsv(self) -> Iterator[str]:
        # The last 0 is the signal id for "all signals".
        if self._estimate is None:
            yield "GPGSV,1,1,00,0"
            return
        sky = self._estimate.sky
        elevation, azimuth = np.degrees(sky.elevation).tolist(), np.degrees(sky.azimuth).tolist()
        cn0 = sky.cn0.tolist()
        for constellation, members in self._members:
            entries = [
                f"{name},{_TWO_DIGITS[round(elevation[row]) if elevation[row] > 0 else 0]},"
                f"{_THREE_DIGITS[round(azimuth[row]) % 360]},"
                f"{_TWO_DIGITS[round(min(99.0, cn0[row]))] if cn0[row] > 0 else ''}"
                for row, name in members
            ]
            firsts = range(0, len(entries), _GSV_SLOTS)
            for index, first in enumerate(firsts, 1):
                part = ",".join(entries[first : first + _GSV_SLOTS])
                yield f"{constellation.talker}GSV,{len(firsts)},{index},{len(entries):02d},{part},0"

    def vtg(self) -> Iterator[str]:
        yield (
            f"{self._talker}VTG,{self._course},T,,M,{self._knots},N,{self._km_per_hour},K,"
            f"{self._codes.nmea_mode}"
        )

    def zda(self) -> Iterator[str]:
        day, month, year = self._date
        yield f"{self._talker}ZDA,{self._time},{day:02d},{month:02d},{year},00,00"

    def hdt(self) -> Iterator[str]:
        if self._solution.heading:
            yield f"{self._talker}HDT,{self._heading},T"

    def ths(self) -> Iterator[str]:
        if self._solution.heading:
            yield f"{self._talker}THS,{self._heading},{'A' if self._heading else 'V'}"

    def paogi(self) -> Iterator[str]:
        """AgOpenGPS reads an empty heading in PAOGI as north, so PANDA stands in without one."""
        heading, estimate = self._solution.heading, self._estimate
        if heading is None or estimate is None:
            return
        age = f"{max(0.0, self._base.age):.1f}" if self._base else ""
        position = (
            f"{self._time},{self._place},{self._codes.gga},{estimate.satellites_used:02d},"
            f"{_field(estimate.dilution.horizontal, 2)},{self._heights()[0]:.4f},"
            f"{age},{self._knots}"
        )
        roll, pitch = (_field(math.degrees(angle), 2) for angle in (heading.roll, heading.pitch))
        if self._heading:
            yield f"PAOGI,{position},{self._heading},{roll},{pitch},"
        else:
            yield f"PANDA,{position},{_NO_ATTITUDE}"


_WRITERS: dict[str, Callable[[_Report], Iterator[str]]] = {
    name: getattr(_Report, name.lower()) for name in (*SENTENCES, *HEADING_SENTENCES)
}


class NmeaFormat:
    """Formats one stream of solutions, with `sentences` in their given order.

    Altitudes are those of `altitude_of`. Raises UsageError for a bad talker or sentence.
    """

    def __init__(
        self,
        talker: str = "GN",
        sentences: Sequence[str] = DEFAULT_SENTENCES,
        geoid: GeoidModel | None = None,
    ) -> None:
        if not re.fullmatch("[A-OQ-Z][A-Z]", talker):  # P opens a proprietary sentence
            raise UsageError(
                f"{talker!r} is not an NMEA talker: use two capitals, such as GN or GP."
            )
        for name in sentences:
            if name not in _WRITERS:
                raise UsageError(
                    f"Unknown NMEA sentence {name!r}: choose from {', '.join(_WRITERS)}."
                )
        self._talker = talker
        self._sentences = tuple(dict.fromkeys(sentences))
        self._geoid = geoid
        self._second: datetime | None = None

    def format(self, solution: Solution) -> bytes:
        report = _Report(solution, self._talker, self._geoid)
        previous, self._second = self._second, report.utc.replace(microsecond=0)
        due = [name for name in self._sentences if name != "GSV" or self._second != previous]
        return b"".join([nmea_frame(body) for name in due for body in _WRITERS[name](report)])


def short_gga(position_ecef: Array | Sequence[float], utc: datetime) -> bytes:
    """A GGA within NMEA's 82 bytes, to tell a caster where we are.

    Some casters ignore a GGA without a good fix, so it states nominal satellites and HDOP.
    """
    latitude, longitude, height = to_geodetic(np.asarray(position_ecef))
    height = min(max(height, -9999.0), 99_999.0)
    place = _place(latitude, longitude, decimals=5)
    return nmea_frame(f"GPGGA,{_time_of_day(utc)},{place},1,12,1.0,{height:.3f},M,0.0,M,,")


@lru_cache(maxsize=16)
def _by_constellation(
    satellites: tuple[int, ...],
) -> list[tuple[_Constellation, list[tuple[int, str]]]]:
    """The row in the sky table and the NMEA id of each constellation's satellites."""
    members: dict[System, list[tuple[int, str]]] = {}
    for row, satellite in enumerate(satellites):
        if constellation := _CONSTELLATIONS.get(system := system_of(satellite)):
            name = f"{satellite % 100 + constellation.offset:02d}"
            members.setdefault(system, []).append((row, name))
    return [(_CONSTELLATIONS[system], rows) for system, rows in members.items()]


def _time_of_day(utc: datetime) -> str:
    return f"{utc.hour:02d}{utc.minute:02d}{utc.second:02d}.{utc.microsecond // 10_000:02d}"


def _place(latitude: float, longitude: float, decimals: int) -> str:
    fields = []
    for angle, digits, sides in ((latitude, 2, "NS"), (longitude, 3, "EW")):
        # Rounded before it is split, so that 59.99999999′ carries into the degrees.
        steps = round(abs(math.degrees(angle)) * 60 * 10**decimals)
        minutes, fraction = divmod(steps, 10**decimals)
        degrees, minutes = divmod(minutes, 60)
        fields.append(
            f"{degrees:0{digits}d}{minutes:02d}.{fraction:0{decimals}d},{sides[angle < 0]}"
        )
    return ",".join(fields)


def _bearing(angle: float, period: int) -> str:
    return _field(round(math.degrees(angle), 2) % period, 2)


def _field(value: float, decimals: int) -> str:
    return f"{value:.{decimals}f}" if math.isfinite(value) else ""
