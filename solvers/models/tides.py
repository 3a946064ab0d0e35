"""How tides displace a station, after chapter 7 of the IERS Conventions (2010).

Written from its formulas and tables; this is not IERS software.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from decoders.records import Array, GpsTime
from decoders.records.products import OceanLoading
from solvers.models.astronomy import terrestrial_mjd, utc_mjd
from solvers.models.tables import coefficients

_RADIUS = 6_378_136.6  # m
_MASSES = (332_946.0482, 0.0123000371)  # of the Sun and the Moon, in Earths
_J2000 = 51_544.5  # MJD
# Doodson's s, h, p, N′ and pₛ in degrees, by powers of Julian centuries.
_ARGUMENTS = np.array(
    [
        [218.31664563, 481267.88194, -0.0014663889],
        [280.46645, 36000.7697489, 0.00030322222],
        [83.35324312, 4069.01363525, -0.01032172222],
        [234.95544499, 1934.13626197, -0.00207561111],
        [282.93734098, 1.71945766667, 0.00045688889],
    ]
)
# The multipliers of τ, s, h and p for the columns of a BLQ table.
_MAIN_TIDES = (
    (2, 0, 0, 0), (2, 2, -2, 0), (2, -1, 0, 1), (2, 2, 0, 0), (1, 1, 0, 0), (1, -1, 0, 0),
    (1, 1, -2, 0), (1, -2, 0, 1), (0, 2, 0, 0), (0, 1, 0, -1), (0, 0, 2, 0),
)  # fmt: skip


def solid_tide(time: GpsTime, station: Array, sun: Array, moon: Array) -> Array:
    """ECEF, m. It includes the permanent tide, as conventional tide-free coordinates need."""
    up = station / np.linalg.norm(station)
    latitude, longitude = math.asin(up[2]), math.atan2(up[1], up[0])
    sin, cos = math.sin(latitude), math.cos(latitude)
    sin2, cos2 = math.sin(2 * latitude), math.cos(2 * latitude)
    legendre = 1.5 * sin**2 - 0.5
    love, shida = 0.6078 - 0.0006 * legendre, 0.0847 + 0.0002 * legendre
    shift, local = np.zeros(3), _frequency_dependence(time, latitude, longitude)
    for body, mass in zip((sun, moon), _MASSES, strict=True):
        distance = float(np.linalg.norm(body))
        towards = body / distance
        c = float(towards @ up)
        second = mass * _RADIUS**4 / distance**3
        third = second * _RADIUS / distance
        shift += up * (second * love * (1.5 * c**2 - 0.5) + third * 0.292 * (2.5 * c**3 - 1.5 * c))
        shift += (towards - c * up) * (second * 3 * shida * c + third * 0.015 * (7.5 * c**2 - 1.5))
        # Out-of-phase and latitude-dependent terms: equations 7.8 to 7.11.
        declination, hour = math.asin(towards[2]), longitude - math.atan2(body[1], body[0])
        p, q = second * math.sin(2 * declination), second * math.cos(declination) ** 2
        ps, pc = p * math.sin(hour), p * math.cos(hour)
        qs, qc = q * math.sin(2 * hour), q * math.cos(2 * hour)
        local += (
            0.00105 * (pc * sin + qc * cos) + 0.0018 * sin * (ps * cos2 - qs * sin2),
            0.00105 * ps * cos2 - 0.000525 * qs * sin2 - 0.0018 * (pc * sin**2 + qc * sin2),
            0.001875 * ps * sin2 + 0.00165 * qs * cos**2,
        )
    sin_lon, cos_lon = math.sin(longitude), math.cos(longitude)
    axes = np.array([[-sin_lon, cos_lon, 0.0], [-sin * cos_lon, -sin * sin_lon, cos], up])
    total: Array = shift + local @ axes
    return total


def _frequency_dependence(time: GpsTime, latitude: float, longitude: float) -> Array:
    """Step 2 of the solid tide: east, north and up in m."""
    centuries, hour_angle, arguments = _doodson(time)
    sidereal = 280.4606184 + (36000.7700536 + 0.00038793 * centuries) * centuries
    tau = hour_angle + math.radians(sidereal) - arguments[0]
    arguments[0] += math.radians((1.396971278 + 0.000308889 * centuries) * centuries)
    diurnal, slow = coefficients("solid_tide_diurnal"), coefficients("solid_tide_long_period")
    daily = np.exp(1j * (tau + longitude + diurnal[:, :5] @ arguments))
    radial = daily @ (diurnal[:, 5] + 1j * diurnal[:, 6])
    level = daily @ (diurnal[:, 7] + 1j * diurnal[:, 8])
    angles = slow[:, :5] @ arguments
    slow_up, slow_north = np.cos(angles) @ slow[:, 5:7] + np.sin(angles) @ slow[:, 7:9]
    sin, sin2 = math.sin(latitude), math.sin(2 * latitude)
    north = math.cos(2 * latitude) * level.imag + sin2 * slow_north
    up = sin2 * radial.imag + (1.5 * sin**2 - 0.5) * slow_up
    return np.array([sin * level.real / 1000, north / 1000, up / 1000])


def _doodson(time: GpsTime) -> tuple[float, float, Array]:
    """Julian centuries, the UTC time of day as an angle, and s, h, p, N′ and pₛ in rad."""
    centuries = (terrestrial_mjd(time) - _J2000) / 36_525
    arguments = np.radians(_ARGUMENTS @ (1.0, centuries, centuries**2))
    return centuries, 2 * math.pi * (utc_mjd(time) % 1), arguments


def ocean_tide(time: GpsTime, loading: OceanLoading) -> Array:
    """East, north and up in m."""
    _, hour_angle, arguments = _doodson(time)
    tau = hour_angle + arguments[1] - arguments[0]
    angles = coefficients("tidal_lines")[:, :6] @ np.append(tau, arguments)
    up, west, south = (_line_amplitudes(loading) @ np.exp(1j * angles)).real
    return np.array([-west, -south, up])


@lru_cache(maxsize=32)
def _line_amplitudes(loading: OceanLoading) -> NDArray[np.complex128]:
    """The response at the 11 main tides, interpolated over frequency to every line."""
    lines = coefficients("tidal_lines")
    band, potential = lines[:, 0], lines[:, 6]
    rates = _ARGUMENTS[:, 1] / 36_525 / 360  # cycles a day
    frequency = lines[:, :6] @ np.append(1 + rates[1] - rates[0], rates)
    main = np.array([(lines[:, :6] == (*tide, 0, 0)).all(axis=1).argmax() for tide in _MAIN_TIDES])
    known = loading.amplitude * np.exp(-1j * loading.lag) / np.abs(potential[main])
    response = np.zeros((3, len(lines)), complex)
    for number in range(3):
        own = np.flatnonzero(band[main] == number)
        own = own[frequency[main[own]].argsort()]
        weights = _spline_weights(frequency[main[own]], frequency[band == number])
        response[:, band == number] = known[:, own] @ weights.T
    amplitudes: NDArray[np.complex128] = response * potential * 1j ** (2 - band)
    return amplitudes


def _spline_weights(knots: Array, at: Array) -> Array:
    """Interpolation as a matrix: constant beyond the ends, and linear with under four knots.

    With more it is a cubic spline, whose end slopes are those of parabolas through three knots.
    """
    at, values = np.clip(at, knots[0], knots[-1]), np.eye(len(knots))
    if len(knots) < 4:
        return np.column_stack([np.interp(at, knots, column) for column in values])
    x, at = ((each - knots[0]) / np.ptp(knots) for each in (knots, at))

    def basis(points: Array) -> Array:
        kinks = np.maximum(points[:, None] - x[1:-1], 0.0) ** 3
        return np.hstack([points[:, None] ** np.arange(4), kinks])

    slopes = [[0, 1, *np.zeros(len(x))], [0, 1, 2, 3, *(3 * (1 - x[1:-1]) ** 2)]]
    start, end = np.polyfit(x[:3], values[:3], 2)[1], np.polyfit(x[-3:] - 1, values[-3:], 2)[1]
    conditions = np.vstack([basis(x), np.array(slopes)])
    return basis(at) @ np.linalg.solve(conditions, np.vstack([values, start, end]))


def pole_tide(time: GpsTime, latitude: float, longitude: float, pole: Array) -> Array:
    """East, north and up in m, by equation 7.26 with the secular pole of its 2018 revision.

    `pole` is x and y in arcseconds.
    """
    years = (utc_mjd(time) - _J2000) / 365.25
    m1, m2 = pole[0] - (0.0550 + 0.001677 * years), (0.3205 + 0.003460 * years) - pole[1]
    along = m1 * math.cos(longitude) + m2 * math.sin(longitude)
    across = m1 * math.sin(longitude) - m2 * math.cos(longitude)
    east, north = 0.009 * math.sin(latitude) * across, -0.009 * math.cos(2 * latitude) * along
    return np.array([east, north, -0.033 * math.sin(2 * latitude) * along])
