"""Ephemeris parameters as the satellites broadcast them, and the records made from them.

RTCM relays each parameter with its broadcast width and scale, so one table per system serves both
RTCM's messages and a receiver's subframes. Sources: IS-GPS-200 tables 20-I and 20-III, and the
Galileo, BeiDou (B1I) and GLONASS interface control documents.
"""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

from decoders.bitfields import Field, MalformedError, signed
from decoders.records import GlonassEphemeris, GpsTime, KeplerEphemeris, System
from decoders.records.gpstime import BEIDOU_FIRST_WEEK, BEIDOU_LAG, DAY, GALILEO_FIRST_WEEK, WEEK
from decoders.records.signals import satellite_name, system_of

SEMICIRCLE = 3.1415926535898  # rad: π as the interface documents fix it
MOSCOW_AHEAD = 3 * 3600  # s: GLONASS time is UTC plus this
GPS_WEEK_ROLLOVER = 1024

_ORBIT = {
    "number": Field(6),
    "sqrt_a": Field(32, 2**-19),
    "eccentricity": Field(32, 2**-33),
    "m0": signed(32, 2**-31 * SEMICIRCLE),
    "delta_n": signed(16, 2**-43 * SEMICIRCLE),
    "omega0": signed(32, 2**-31 * SEMICIRCLE),
    "omega_dot": signed(24, 2**-43 * SEMICIRCLE),
    "i0": signed(32, 2**-31 * SEMICIRCLE),
    "i_dot": signed(14, 2**-43 * SEMICIRCLE),
    "omega": signed(32, 2**-31 * SEMICIRCLE),
    **dict.fromkeys(("cuc", "cus", "cic", "cis"), signed(16, 2**-29)),
    **dict.fromkeys(("crc", "crs"), signed(16, 2**-5)),
}
GPS_FIELDS = _ORBIT | {
    "week": Field(10),
    "issue": Field(8),
    "clock_issue": Field(10),
    "health": Field(6),
    "accuracy_index": Field(4),
    **dict.fromkeys(("toe", "toc"), Field(16, 16)),
    "af0": signed(22, 2**-31),
    "af1": signed(16, 2**-43),
    "af2": signed(8, 2**-55),
    "delay1": signed(8, 2**-31),
}
GALILEO_FIELDS = _ORBIT | {
    "week": Field(12),
    "issue": Field(10),
    **dict.fromkeys(("e1b_health", "e5a_health", "e5b_health"), Field(2)),
    **dict.fromkeys(("e1b_invalid", "e5a_invalid", "e5b_invalid"), Field(1)),
    "accuracy_index": Field(8),
    **dict.fromkeys(("toe", "toc"), Field(14, 60)),
    "af0": signed(31, 2**-34),
    "af1": signed(21, 2**-46),
    "af2": signed(6, 2**-59),
    **dict.fromkeys(("delay1", "delay2"), signed(10, 2**-32)),
}
BEIDOU_FIELDS = _ORBIT | {
    "week": Field(13),
    **dict.fromkeys(("issue", "clock_issue"), Field(5)),
    "health": Field(1),
    "accuracy_index": Field(4),
    **dict.fromkeys(("toe", "toc"), Field(17, 8)),
    "af0": signed(24, 2**-33),
    "af1": signed(22, 2**-50),
    "af2": signed(11, 2**-66),
    **dict.fromkeys(("cuc", "cus", "cic", "cis"), signed(18, 2**-31)),
    **dict.fromkeys(("crc", "crs"), signed(18, 2**-6)),
    **dict.fromkeys(("delay1", "delay2"), signed(10, 1e-10)),
}
GLONASS_FIELDS = {
    "number": Field(6),
    "channel_index": Field(5),  # channel + 7
    "frame_hour": Field(5),  # tk
    "frame_minute": Field(6),
    "frame_second": Field(1, 30),
    "health": Field(1),  # the top bit of Bn
    "issue": Field(7),  # tb
    **dict.fromkeys(("x", "y", "z"), Field(27, 2**-11 * 1e3, "sign-magnitude")),
    **dict.fromkeys(("vx", "vy", "vz"), Field(24, 2**-20 * 1e3, "sign-magnitude")),
    **dict.fromkeys(("ax", "ay", "az"), Field(5, 2**-30 * 1e3, "sign-magnitude")),
    "gamma": Field(11, 2**-40, "sign-magnitude"),
    "tau": Field(22, 2**-30, "sign-magnitude"),
    "day": Field(11),  # NT: from 1 on 1 January of a leap year; 0 if not given
}
# Where RINEX keeps each of Galileo's status fields in its health word.
GALILEO_HEALTH_SHIFTS = {
    "e1b_invalid": 0, "e1b_health": 1, "e5a_invalid": 3, "e5a_health": 4, "e5b_invalid": 6,
    "e5b_health": 7,
}  # fmt: skip
FIRST_WEEKS = {System.GALILEO: GALILEO_FIRST_WEEK, System.BEIDOU: BEIDOU_FIRST_WEEK}

# m by index, as RINEX gives them. Beyond the table no accuracy is predicted.
URA = (2.0, 2.8, 4.0, 5.7, 8.0, 11.3, *(2.0**power for power in range(4, 13)))
SISA = tuple(
    centimetres / 100
    for centimetres in (*range(50), *range(50, 100, 2), *range(100, 200, 4), *range(200, 601, 16))
)
_PLAIN_ELEMENTS = (*(name for name in _ORBIT if name != "number"), "af0", "af1", "af2")
_LEAP_YEAR_CYCLE = 1461 * DAY  # s; one began five days before GPS time did


class Broadcast(NamedTuple):
    """An ephemeris that is not dated yet: its fields by the names in its system's table."""

    satellite: int
    message: Literal["LNAV", "INAV", "FNAV", "D1", "D2", "FDMA"]
    values: Mapping[str, float]

    def check(self) -> None:
        """Refuse what is no navigation satellite's orbit, such as the zeros of an empty slot."""
        values = self.values
        if self.message == "FDMA":
            radius = math.hypot(values["x"], values["y"], values["z"])
            sound = 24e6 < radius < 27e6 and values["issue"] <= 96 and values["channel_index"] <= 20
        else:
            sound = 4500 < values["sqrt_a"] < 7000 and max(values["toe"], values["toc"]) < WEEK
        if not sound or self.satellite % 100 == 0:
            raise MalformedError(f"its orbit for {satellite_name(self.satellite)} is impossible")

    def stated_toe(self) -> GpsTime:
        """A Kepler orbit's reference time; for GPS and QZSS, short of whole rollovers."""
        system = system_of(self.satellite)
        week = int(self.values["week"]) + FIRST_WEEKS.get(system, 0)
        lag = BEIDOU_LAG if system is System.BEIDOU else 0
        return GpsTime.from_week(week, self.values["toe"] + lag)


def kepler_ephemeris(broadcast: Broadcast, toe: GpsTime) -> KeplerEphemeris:
    satellite, message, values = broadcast
    assert message != "FDMA"
    accuracies = URA
    health = int(values.get("health", 0))
    if system_of(satellite) is System.GALILEO:
        accuracies = SISA
        health = sum(int(values.get(name, 0)) << at for name, at in GALILEO_HEALTH_SHIFTS.items())
    index = int(values["accuracy_index"])
    return KeplerEphemeris(
        satellite=satellite,
        message=message,
        issue=int(values["issue"]),
        clock_issue=int(values.get("clock_issue", values["issue"])),
        health=health,
        accuracy=accuracies[index] if index < len(accuracies) else math.nan,
        toe=toe,
        toc=toe.nearest(toe.seconds_of_week + values["toc"] - values["toe"]),
        group_delays=(values["delay1"], values.get("delay2", 0.0)),
        **{name: values[name] for name in _PLAIN_ELEMENTS},
    )


def glonass_day(days: int) -> int:
    """NT for a count of days since GPS time began, which was on the sixth day of a leap year."""
    return (days + 5) % 1461 + 1


def glonass_frame_time(broadcast: Broadcast, near: GpsTime) -> GpsTime | None:
    """When the ephemeris was sent, by its own day number, but for leap seconds."""
    values = broadcast.values
    if not values["day"]:
        return None
    seconds = 3600 * values["frame_hour"] + 60 * values["frame_minute"] - MOSCOW_AHEAD
    return near.nearest((values["day"] - 6) * DAY + seconds, _LEAP_YEAR_CYCLE)


def glonass_ephemeris(broadcast: Broadcast, near: GpsTime, leap_seconds: int) -> GlonassEphemeris:
    """The ephemeris, dated to within 12 hours of `near`."""
    values = broadcast.values
    return GlonassEphemeris(
        satellite=broadcast.satellite,
        channel=int(values["channel_index"]) - 7,
        issue=int(values["issue"]),
        health=int(values["health"]),
        toe=near.nearest(900 * values["issue"] - MOSCOW_AHEAD + leap_seconds, DAY),
        position=(values["x"], values["y"], values["z"]),
        velocity=(values["vx"], values["vy"], values["vz"]),
        acceleration=(values["ax"], values["ay"], values["az"]),
        clock_bias=-values["tau"],
        clock_drift=values["gamma"],
    )
