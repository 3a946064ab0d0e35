"""GPS time, held to a nanosecond, and its relation to UTC."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass
from datetime import datetime, timedelta

DAY = 86_400  # s
WEEK = 7 * DAY
BEIDOU_LAG = 14  # s: BeiDou time is GPS time less this
BEIDOU_FIRST_WEEK = 1356  # GPS week in which BeiDou week 0 began
GALILEO_FIRST_WEEK = 1024
LAST_YEAR = 2199  # later dates are damage; from 2272 their nanoseconds overflow 64 bits
UNFORESEEN_LEAP_SECONDS = 5  # more than this beyond the built-in table is a filler, such as 255

_NS = 1_000_000_000
_ORIGIN = datetime(1980, 1, 6)


@dataclass(frozen=True, order=True, slots=True)
class GpsTime:
    """An instant on the GPS time scale. `t + seconds` is a time; `t - u` is seconds."""

    nanoseconds: int  # since 1980-01-06 00:00:00

    @classmethod
    def from_week(cls, week: int, seconds: float) -> GpsTime:
        return cls(week * WEEK * _NS + round(seconds * _NS))

    @classmethod
    def from_datetime(cls, calendar: datetime) -> GpsTime:
        """From a naive calendar reading of GPS time (no leap seconds are applied)."""
        return cls((calendar - _ORIGIN) // timedelta(microseconds=1) * 1000)

    @classmethod
    def from_utc(cls, utc: datetime) -> GpsTime:
        """From naive UTC, by the built-in table of leap seconds."""
        return cls.from_datetime(utc) + bisect_right(_LEAP_DATES, utc)

    @property
    def week(self) -> int:
        return self.nanoseconds // (WEEK * _NS)

    @property
    def seconds_of_week(self) -> float:
        return self.nanoseconds % (WEEK * _NS) / _NS

    def to_datetime(self, decimals: int = 6) -> datetime:
        """The calendar reading of GPS time, rounded to `decimals` (0 to 6) of a second."""
        step = 10 ** (9 - decimals)
        rounded = (self.nanoseconds + step // 2) // step * step
        return _ORIGIN + timedelta(microseconds=rounded // 1000)

    def to_utc(self, leap_seconds: int | None = None, decimals: int = 6) -> datetime:
        """Naive UTC. Give `leap_seconds` when the data state them: the table may be outdated."""
        if leap_seconds is None:
            leap_seconds = tabulated_leap_seconds(self)
        return (self + -leap_seconds).to_datetime(decimals)

    def nearest(self, seconds: float, period: int = WEEK) -> GpsTime:
        """The time closest to this one that lies `seconds` into a GPS week, or another period."""
        span = period * _NS
        ahead = (round(seconds * _NS) - self.nanoseconds + span // 2) % span - span // 2
        return GpsTime(self.nanoseconds + ahead)

    def __add__(self, seconds: float) -> GpsTime:
        return GpsTime(self.nanoseconds + round(seconds * _NS))

    def __sub__(self, other: GpsTime) -> float:
        return (self.nanoseconds - other.nanoseconds) / _NS

    def __str__(self) -> str:
        return self.to_datetime(3).isoformat(timespec="milliseconds")


# UTC dates on which GPS - UTC grew by one second (IERS Bulletin C).
_LEAP_DATES = [
    datetime(year, month, 1)
    for year, month in (
        (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1),
        (1991, 1), (1992, 7), (1993, 7), (1994, 7), (1996, 1), (1997, 7),
        (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
    )
]  # fmt: skip
_LEAP_TIMES = [GpsTime.from_utc(date) for date in _LEAP_DATES]


def tabulated_leap_seconds(time: GpsTime) -> int:
    """GPS - UTC in seconds, for data that do not state it."""
    return bisect_right(_LEAP_TIMES, time)
