"""Satellite positions and clocks from broadcast ephemerides, for many satellites at once."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from decoders.records import (
    Array,
    Bools,
    Ephemeris,
    GlonassEphemeris,
    GpsTime,
    Ints,
    KeplerEphemeris,
    System,
)
from decoders.records.gpstime import BEIDOU_LAG
from decoders.records.immutable import immutable
from decoders.records.signals import (
    SATELLITE_LIMIT,
    SPEED_OF_LIGHT,
    is_beidou_geo,
    system_of,
    systems_of,
)
from rtd_kernels import compiled
from solvers.models import glonass_orbit
from solvers.models.geodesy import EARTH_ROTATION

# GM (m³/s²) and the Earth's rotation (rad/s), as each system's interface document fixes them.
_CONSTANTS = {
    System.GPS: (3.986005e14, EARTH_ROTATION),
    System.QZSS: (3.986005e14, EARTH_ROTATION),
    System.GALILEO: (3.986004418e14, EARTH_ROTATION),
    System.BEIDOU: (3.986004418e14, 7.292115e-5),
}
_GEO_TILT = np.radians(-5.0)  # of the plane that BeiDou's GEO elements refer to
_RATE_STEP = 0.01  # s, over which velocity and clock drift are differenced
# Over a piece of this many seconds, a polynomial follows any orbit to 0.1 mm.
_PIECE = 300
_NODES = np.cos(np.pi * (np.arange(6) + 0.5) / 6)  # Chebyshev's
_EACH_COLUMN = np.ones(8)  # x, y, z, clock and their rates
_FIT = np.linalg.inv(np.vander(_NODES))
_DERIVATIVE = np.diag(np.arange(len(_NODES) - 1, 0, -1), -1) / (_PIECE / 2)


@immutable
class OrbitStates:
    """One row per satellite, each in the Earth-fixed frame of its own instant."""

    position: Array  # m
    velocity: Array  # m/s
    clock: Array  # s ahead of system time, with the relativistic term and without group delay
    drift: Array  # s/s


class Orbits(Protocol):
    """Any source of orbits and clocks. Solvers take a new object to mean that they may jump."""

    @property
    def frame(self) -> str: ...

    def covers(self, satellites: Ints) -> Bools: ...

    def group_delay(self, satellites: Ints, bands: Ints) -> Array: ...

    def at_transmission(
        self, satellites: Ints, tag: GpsTime, pseudoranges: Array
    ) -> OrbitStates: ...


class BroadcastOrbits:
    """One ephemeris per satellite, laid out for evaluation as arrays."""

    frame = "broadcast"  # each system's own; all lie within centimetres of the current ITRF
    _known: Bools
    _group_delays: Array
    # The piece in use.
    _number: int = -(2**62)
    _fitted: Bools
    _coefficients: Array  # by term, satellite and column

    def __init__(self, ephemerides: Sequence[Ephemeris]) -> None:
        self._toe = np.zeros(SATELLITE_LIMIT, np.int64)
        self._known = np.zeros(SATELLITE_LIMIT, bool)
        self._elements = np.zeros((SATELLITE_LIMIT, 21))
        self._group_delays = np.zeros((SATELLITE_LIMIT, 10))
        self._glonass: dict[int, GlonassEphemeris] = {}
        self._pieces: dict[int, tuple[Bools, Array]] = {}
        for ephemeris in ephemerides:
            satellite = ephemeris.satellite
            self._known[satellite] = True
            self._toe[satellite] = ephemeris.toe.nanoseconds
            if isinstance(ephemeris, GlonassEphemeris):
                self._glonass[satellite] = ephemeris
                continue
            self._elements[satellite] = _elements(ephemeris)
            for band, delay in _group_delays(ephemeris).items():
                self._group_delays[satellite, band] = delay

    @compiled
    def covers(self, satellites: Ints) -> Bools:
        return self._known[satellites]

    @compiled
    def group_delay(self, satellites: Ints, bands: Ints) -> Array:
        """Seconds by which each signal leaves later than the broadcast clock says."""
        return self._group_delays[satellites, bands]

    def states(self, satellites: Ints, time: GpsTime, offsets: Array | float = 0.0) -> OrbitStates:
        """The state of each satellite, all covered, at `time` plus its offset in seconds."""
        now, later = self._evaluate(satellites, time, offsets + np.array([[0.0], [_RATE_STEP]]))
        rate = (later - now) / _RATE_STEP
        return OrbitStates(now[:, :3], rate[:, :3], now[:, 3], rate[:, 3])

    def _evaluate(self, satellites: Ints, time: GpsTime, offsets: Array) -> Array:
        """x, y, z and clock by instant and satellite. `offsets` has a row for each instant."""
        ages = (time.nanoseconds - self._toe[satellites]) * 1e-9 + offsets
        states = np.empty((*ages.shape, 4))
        glonass = systems_of(satellites) == System.GLONASS
        kepler = satellites[~glonass]
        states[:, ~glonass] = _kepler(
            self._elements[kepler].T, ages[:, ~glonass], is_beidou_geo(kepler)
        )
        if glonass.any():
            ephemerides = [self._glonass[satellite] for satellite in satellites[glonass].tolist()]
            states[:, glonass] = glonass_orbit.evaluate(ephemerides, ages[:, glonass])
        return states

    @compiled
    def at_transmission(self, satellites: Ints, tag: GpsTime, pseudoranges: Array) -> OrbitStates:
        """States when the signals left. The receiver's clock error cancels out of this time."""
        number, into = divmod(tag.nanoseconds, _PIECE * 10**9)
        place = (into * 1e-9 - _PIECE / 2 - pseudoranges / SPEED_OF_LIGHT) / (_PIECE / 2)
        if number != self._number or np.count_nonzero(self._fitted[satellites]) < len(satellites):
            self._fit_piece(number, satellites)
        terms = self._coefficients.take(satellites, 1)
        read, places = terms[0], place[:, None] * _EACH_COLUMN  # broadcasting is slow, so once
        for term in range(1, len(_NODES)):  # Horner's scheme
            read *= places
            read += terms[term]
        velocity, clock = read[:, 4:7], read[:, 3]
        return OrbitStates(read[:, :3] - velocity * clock[:, None], velocity, clock, read[:, 7])

    def _fit_piece(self, number: int, satellites: Ints) -> None:
        """Polynomials for x, y, z, clock and their rates, which all receivers' epochs share."""
        if number not in self._pieces:
            self._pieces = {n: piece for n, piece in self._pieces.items() if abs(n - number) == 1}
            size = SATELLITE_LIMIT
            self._pieces[number] = np.zeros(size, bool), np.empty((len(_NODES), size, 8))
        fitted, coefficients = self._pieces[number]
        self._number, self._fitted, self._coefficients = number, fitted, coefficients
        if len(missing := satellites[~fitted[satellites]]):
            middle = GpsTime.from_week(0, (number + 0.5) * _PIECE)
            samples = self._evaluate(missing, middle, _NODES[:, None] * _PIECE / 2).swapaxes(0, 1)
            values = _FIT @ (samples - samples[:, :1])
            values[:, -1] += samples[:, 0]
            with_rates = np.concatenate([values, _DERIVATIVE @ values], axis=2)
            coefficients[:, missing] = with_rates.swapaxes(0, 1)
            fitted[missing] = True


def _elements(e: KeplerEphemeris) -> tuple[float, ...]:
    system = system_of(e.satellite)
    gm, rotation = _CONSTANTS[system]
    own_toe = e.toe + (-BEIDOU_LAG if system is System.BEIDOU else 0)
    node = e.omega0 - rotation * own_toe.seconds_of_week
    motion = gm**0.5 / e.sqrt_a**3 + e.delta_n
    relativity = -2 * gm**0.5 * e.sqrt_a * e.eccentricity / SPEED_OF_LIGHT**2
    return (
        e.sqrt_a**2, e.eccentricity, e.m0, motion, e.omega, e.i0, e.i_dot, node, e.omega_dot,
        rotation, e.cuc, e.cus, e.crc, e.crs, e.cic, e.cis,
        e.toe - e.toc, e.af0, e.af1, e.af2, relativity,
    )  # fmt: skip


def _group_delays(ephemeris: KeplerEphemeris) -> dict[int, float]:
    """By band. Inter-signal terms that the legacy messages do not carry are taken as zero."""
    first, second = ephemeris.group_delays
    l2, l5, e5b = (154 / 120) ** 2, (154 / 115) ** 2, (154 / 118) ** 2
    if ephemeris.message == "LNAV":
        return {1: first, 2: l2 * first, 5: first}
    if ephemeris.message == "INAV":
        return {1: second, 7: e5b * second, 5: second + (l5 - 1) * first}
    if ephemeris.message == "FNAV":
        return {1: first, 5: l5 * first, 7: e5b * first}
    return {2: first, 1: first, 7: second}  # BeiDou's clock refers to B3I


@compiled
def _kepler(elements: Array, age: Array, geo: Bools) -> Array:
    """x, y, z and clock, by IS-GPS-200 table 20-IV; `age` is seconds since toe."""
    a, e, m0, motion, omega, i0, i_dot, node0, node_dot, rotation = elements[:10]
    cuc, cus, crc, crs, cic, cis, toe_after_toc, af0, af1, af2, relativity = elements[10:]
    mean = m0 + motion * age
    anomaly = mean + e * np.sin(mean)
    for _ in range(3):  # Newton; ample for the most eccentric orbits, e = 0.17
        anomaly -= (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
    sin_e, cos_e = np.sin(anomaly), np.cos(anomaly)
    latitude = np.arctan2(np.sqrt(1 - e * e) * sin_e, cos_e - e) + omega
    sin_2, cos_2 = np.sin(2 * latitude), np.cos(2 * latitude)
    latitude += cus * sin_2 + cuc * cos_2
    radius = a * (1 - e * cos_e) + crs * sin_2 + crc * cos_2
    inclination = i0 + i_dot * age + cis * sin_2 + cic * cos_2

    turn = rotation * age
    node = node0 + node_dot * age - np.where(geo, 0.0, turn)
    along, across = radius * np.cos(latitude), radius * np.sin(latitude)
    x, y = _rotate(along, across * np.cos(inclination), -node)
    z = across * np.sin(inclination)
    if geo.any():  # BDS-SIS-ICD-B1I 5.2.4.12: untilt, and only then turn with the Earth
        y, z = _rotate(y, z, geo * _GEO_TILT)
        x, y = _rotate(x, y, geo * turn)

    clock_age = age + toe_after_toc
    clock = af0 + (af1 + af2 * clock_age) * clock_age + relativity * sin_e
    return np.concatenate([x[:, :, None], y[:, :, None], z[:, :, None], clock[:, :, None]], axis=2)


@compiled
def _rotate(first: Array, second: Array, angle: Array) -> tuple[Array, Array]:
    """Coordinates in axes turned by `angle` from the first towards the second."""
    sine, cosine = np.sin(angle), np.cos(angle)
    return cosine * first + sine * second, cosine * second - sine * first
