"""Idealised constellations of five systems, and the ephemerides they broadcast at any date."""

import math
from dataclasses import dataclass

import numpy as np

from decoders.records import (
    Array,
    Ephemeris,
    GlonassEphemeris,
    GpsTime,
    KeplerEphemeris,
    System,
)
from decoders.records.gpstime import BEIDOU_LAG, DAY, tabulated_leap_seconds
from decoders.records.signals import satellite_id, system_of
from solvers.models.geodesy import EARTH_ROTATION, SEMI_MAJOR_AXIS

ISSUE_PERIOD = 1800  # s between GLONASS ephemerides; the other systems renew at every second one

_HOUR = 3600
_GM = 3.986004418e14
_GPS_GM = 3.986005e14
_BEIDOU_ROTATION = 7.292115e-5
_J2 = 1.08263e-3
_GEOSYNCHRONOUS = 42_164_170.0  # m
_GEO_TILT = math.radians(5.0)  # of the plane that BeiDou's GEO elements refer to
_CLOCK_WANDER = 5e-5, math.tau / (365 * DAY)  # s and rad/s: it drifts, yet always fits its field
_GLONASS_CHANNELS = (1, -4, 5, 6, -2, -7, 0, -1, 4, -3, 3, 2)  # opposite satellites share one

# Of each Walker pattern: first number, planes, satellites a plane, radius (m), inclination (°).
_WALKER = {
    System.GPS: (1, 6, 5, 26_559_700.0, 55.0),
    System.GLONASS: (1, 3, 8, 25_508_000.0, 64.8),
    System.GALILEO: (1, 3, 8, 29_600_000.0, 56.0),
    System.BEIDOU: (19, 3, 8, 27_906_100.0, 55.0),
}
# Of each regional satellite: number, longitude (°), inclination (°), eccentricity.
_REGIONAL = {
    System.BEIDOU: [
        (1, 140.0, 0.0, 0.0004), (3, 110.5, 0.0, 0.0006),
        (6, 118.0, 55.0, 0.004), (7, 118.0, 55.0, 0.003), (8, 118.0, 55.0, 0.005),
    ],
    System.QZSS: [(2, 139.0, 41.0, 0.075), (3, 139.0, 41.0, 0.075), (4, 139.0, 41.0, 0.075)],
}  # fmt: skip


@dataclass(frozen=True, slots=True)
class Spacecraft:
    """Mean elements at the start of GPS time, in m and rad, and what sets this one apart."""

    satellite: int
    radius: float
    eccentricity: float
    inclination: float
    node: float  # from Greenwich
    perigee: float
    latitude: float  # the mean argument of latitude
    quirks: tuple[float, ...]  # each -1 to 1: clock (2), group delays (2), harmonics (6)

    def ephemeris(self, time: GpsTime) -> Ephemeris:
        """What it broadcasts at `time`, before rounding to the message's fields."""
        seconds = time.nanoseconds // 10**9
        if system_of(self.satellite) is System.GLONASS:
            return self._glonass(seconds - seconds % ISSUE_PERIOD + ISSUE_PERIOD // 2)
        return self._kepler(seconds - seconds % _HOUR)

    def _clock(self, seconds: int) -> tuple[float, float]:
        amplitude, rate = _CLOCK_WANDER
        angle = rate * seconds + math.pi * self.quirks[1]
        bias = 5e-4 * self.quirks[0] + amplitude * math.sin(angle)
        return bias, amplitude * rate * math.cos(angle)

    def _kepler(self, hour: int) -> KeplerEphemeris:
        system = system_of(self.satellite)
        beidou, galileo = system is System.BEIDOU, system is System.GALILEO
        # As in the real systems, GPS's reference time lies ahead and Galileo's behind.
        own_seconds = hour + (0 if beidou else -600 if galileo else _HOUR)
        seconds = own_seconds + (BEIDOU_LAG if beidou else 0)
        rotation = _BEIDOU_ROTATION if beidou else EARTH_ROTATION
        free_motion = math.sqrt((_GM if beidou or galileo else _GPS_GM) / self.radius**3)
        node_rate = 0.0 if self.inclination == 0 else self._node_rate(free_motion)
        regional = self.radius == _GEOSYNCHRONOUS  # keeps its longitude for ever
        motion = rotation - node_rate if regional else free_motion + 4e-9
        node = self.node + (node_rate - rotation) * seconds
        inclination, perigee = self.inclination, self.perigee
        if inclination == 0:  # seen from the tilted plane, the equator rises at 180°
            inclination, perigee, node = _GEO_TILT, perigee + node - math.pi, math.pi
        cuc, cus, crc, crs, cic, cis = self.quirks[4:] if self.inclination else 6 * (0.0,)
        toe = GpsTime.from_week(0, seconds)
        bias, drift = self._clock(seconds)
        issue = 1 if beidou else hour // _HOUR % 240  # BeiDou states an age instead
        first_delay, second_delay = 8e-9 * self.quirks[2], 8e-9 * self.quirks[3]
        return KeplerEphemeris(
            satellite=self.satellite,
            message="INAV" if galileo else "LNAV" if not beidou else
                    "D1" if self.inclination else "D2",
            issue=issue, clock_issue=issue, health=0, accuracy=3.12 if galileo else 2.0,
            toe=toe, toc=toe, af0=bias, af1=drift, af2=0.0,
            sqrt_a=math.sqrt(self.radius), eccentricity=self.eccentricity,
            m0=_wrapped(self.latitude - self.perigee + motion * seconds),
            delta_n=motion - free_motion,
            omega0=_wrapped(node + rotation * (own_seconds % (7 * DAY))), omega_dot=node_rate,
            i0=inclination, i_dot=0.0, omega=_wrapped(perigee),
            cuc=5e-6 * cuc, cus=9e-6 * cus, crc=300 * crc, crs=100 * crs,
            cic=2e-7 * cic, cis=2e-7 * cis,
            group_delays=(first_delay, second_delay if beidou or galileo else 0.0),
        )  # fmt: skip

    def _node_rate(self, motion: float) -> float:
        oblateness = _J2 * (SEMI_MAJOR_AXIS / self.radius) ** 2
        return -1.5 * oblateness * motion * math.cos(self.inclination)

    def _glonass(self, middle: int) -> GlonassEphemeris:
        # The reference time is a quarter hour of UTC.
        seconds = middle + tabulated_leap_seconds(GpsTime.from_week(0, middle))
        before, position, after = self._circular_positions(seconds, np.array([-0.5, 0.0, 0.5]))
        x, y, z = position.tolist()
        vx, vy, vz = (after - before).tolist()
        bias, drift = self._clock(seconds)
        plane, slot = divmod(self.satellite % 100 - 1, 8)
        return GlonassEphemeris(
            satellite=self.satellite,
            channel=_GLONASS_CHANNELS[4 * plane + slot % 4],
            issue=(middle + 3 * _HOUR) % DAY // 900,
            health=0,
            toe=GpsTime.from_week(0, seconds),
            position=(x, y, z),
            velocity=(vx, vy, vz),
            acceleration=(0.0, 0.0, 0.0),
            clock_bias=bias,
            clock_drift=drift,
        )

    def _circular_positions(self, seconds: int, offsets: Array) -> Array:
        """A circular orbit with Brouwer's first-order J2 terms, which GLONASS's model follows."""
        oblateness = _J2 * (SEMI_MAJOR_AXIS / self.radius) ** 2
        cosine, sine = math.cos(self.inclination), math.sin(self.inclination)
        motion = math.sqrt(_GM / self.radius**3)
        latitude_rate = motion * (1 + 1.5 * oblateness * (4 * cosine**2 - 1))
        node_rate = self._node_rate(motion) - EARTH_ROTATION
        latitude = _wrapped(self.latitude + latitude_rate * seconds) + latitude_rate * offsets
        node = _wrapped(self.node + node_rate * seconds) + node_rate * offsets
        sin_2, cos_2 = oblateness * np.sin(2 * latitude), oblateness * np.cos(2 * latitude)
        radius = self.radius * (1 - 0.75 * oblateness * (3 * cosine**2 - 1) + sine**2 * cos_2 / 4)
        latitude -= (7 * cosine**2 - 1) * sin_2 / 8
        node += 0.75 * cosine * sin_2
        inclination = self.inclination + 0.75 * cosine * sine * cos_2
        along, across = radius * np.cos(latitude), radius * np.sin(latitude)
        level = (along + 1j * across * np.cos(inclination)) * np.exp(1j * node)
        return np.column_stack([level.real, level.imag, across * np.sin(inclination)])


def constellation(systems: frozenset[System]) -> list[Spacecraft]:
    """The same satellites in every run, in order of id."""
    random = np.random.default_rng(0)
    orbits = {}
    for system, (first, planes, slots, radius, inclination) in _WALKER.items():
        for index in range(planes * slots):
            plane, slot = divmod(index, slots)
            eccentricity = random.uniform(0.1, 1) * (0.015 if system is System.GPS else 0.001)
            node, perigee = math.tau * plane / planes + system, random.uniform(0, math.tau)
            latitude = math.tau * (slot + plane / planes) / slots + system
            shape = radius, eccentricity, math.radians(inclination)
            orbits[satellite_id(system, first + index)] = *shape, node, perigee, latitude
    for system, members in _REGIONAL.items():
        for number, longitude, inclination, eccentricity in members:
            node, perigee = math.tau * number / 3, -math.pi / 2
            latitude = math.radians(longitude) - node
            shape = _GEOSYNCHRONOUS, eccentricity, math.radians(inclination)
            orbits[satellite_id(system, number)] = *shape, node, perigee, latitude
    fleet = [
        Spacecraft(satellite, *orbit, quirks=tuple(random.uniform(-1, 1, 10).tolist()))
        for satellite, orbit in sorted(orbits.items())
    ]
    return [craft for craft in fleet if system_of(craft.satellite) in systems]


def _wrapped(angle: float) -> float:
    return math.remainder(angle, math.tau)
