"""A priori tropospheric delay: Saastamoinen's zenith delays with Niell's mapping functions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from decoders.records import Array, GpsTime
from decoders.records.gpstime import DAY
from rtd_kernels import compiled

SCALE_HEIGHT = 7200.0  # m, over which the total delay falls by a factor of e near the ground
HEIGHTS = (-1000.0, 30_000.0)  # m, where the models hold; a poor first position can be anywhere

# A. E. Niell, "Global mapping functions for the atmosphere delay at radio wavelengths", tables 3
# and 4. Rows: a, b, c of the hydrostatic mean, the hydrostatic amplitude, and the wet function.
_NIELL = np.array(  # at latitudes 15°, 30°, 45°, 60° and 75°
    [
        [0.0012769934, 0.001268323, 0.0012465397, 0.0012196049, 0.0012045996],
        [0.0029153695, 0.0029152299, 0.0029288445, 0.0029022565, 0.0029024912],
        [0.062610505, 0.062837393, 0.063721774, 0.063824265, 0.064258455],
        [0.0, 1.2709626e-05, 2.6523662e-05, 3.4000452e-05, 4.1202191e-05],
        [0.0, 2.1414979e-05, 3.0160779e-05, 7.2562722e-05, 0.00011723375],
        [0.0, 9.01284e-05, 4.3497037e-05, 0.00084795348, 0.0017037206],
        [0.00058021897, 0.00056794847, 0.00058118019, 0.00059727542, 0.00061641693],
        [0.0014275268, 0.0015138625, 0.0014572752, 0.0015007428, 0.0017599082],
        [0.043472961, 0.04672951, 0.043908931, 0.044626982, 0.054736038],
    ]
)
_HEIGHT_TERM = (2.53e-5, 5.49e-3, 1.14e-3)
_LOWEST_SINE = math.sin(math.radians(1.0))  # the functions diverge at the horizon


class Troposphere(NamedTuple):
    delay: Array  # m along each line of sight
    wet_mapping: Array  # slant over zenith, for an estimated remainder


@compiled
def slant_troposphere(
    time: GpsTime, latitude: float, height: float, elevation: Array
) -> Troposphere:
    height = min(max(height, HEIGHTS[0]), HEIGHTS[1])
    hydrostatic, wet = zenith_delays(latitude, height)
    hydrostatic_mapping, wet_mapping = niell_mapping(time, latitude, height, elevation)
    return Troposphere(hydrostatic * hydrostatic_mapping + wet * wet_mapping, wet_mapping)


@compiled
def zenith_delays(latitude: float, height: float) -> tuple[float, float]:
    """Hydrostatic and wet delay in m, for the standard atmosphere."""
    pressure = 1013.25 * (1 - 2.2557e-5 * height) ** 5.2568
    return saastamoinen(latitude, height, pressure, 15.0 - 0.0065 * height)


@compiled
def saastamoinen(
    latitude: float, height: float, pressure: float, celsius: float
) -> tuple[float, float]:
    """Hydrostatic and wet zenith delay in m, for a pressure in hPa and 60 % humidity."""
    celsius = max(celsius, -56.5)
    vapour = 0.6 * 6.1094 * math.exp(17.625 * celsius / (celsius + 243.04))  # hPa, by Magnus
    gravity = 1 - 0.00266 * math.cos(2 * latitude) - 2.8e-7 * height
    return 0.0022768 * pressure / gravity, 0.002277 * (1255 / (celsius + 273.15) + 0.05) * vapour


@compiled
def niell_mapping(
    time: GpsTime, latitude: float, height: float, elevation: Array
) -> tuple[Array, Array]:
    """Hydrostatic and wet slant factors."""
    place = min(max(abs(math.degrees(latitude)) / 15 - 1, 0.0), 4.0)
    column = min(int(place), 3)
    table = _NIELL[:, column : column + 2] @ (column + 1 - place, place - column)
    a, b, c, a_swing, b_swing, c_swing, a_wet, b_wet, c_wet = table.tolist()
    # GPS time began on day 6 of its year, and the season peaks on day 28.
    season = math.cos(2 * math.pi * (time.nanoseconds * 1e-9 / DAY - 22) / 365.25)
    season = season if latitude >= 0 else -season
    hydrostatic = a - a_swing * season, b - b_swing * season, c - c_swing * season
    return mapping_functions(hydrostatic, (a_wet, b_wet, c_wet), height, elevation)


@compiled
def mapping_functions(
    hydrostatic: Sequence[float], wet: Sequence[float], height: float, elevation: Array
) -> tuple[Array, Array]:
    """Slant factors from the a, b and c of each continued fraction, with Niell's height term."""
    sine = np.maximum(np.sin(elevation), _LOWEST_SINE)
    by_height = (1.0 / sine - _continued_fraction(_HEIGHT_TERM, sine)) * height / 1000.0
    return _continued_fraction(hydrostatic, sine) + by_height, _continued_fraction(wet, sine)


@compiled
def _continued_fraction(terms: Sequence[float], sine: Array) -> Array:
    a, b, c = terms
    return (1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c)))


@compiled
def gradient_mapping(elevation: Array) -> Array:
    """Chen and Herring's slant factor for a tilt of the troposphere towards the satellite."""
    mapping: Array = 1 / (np.sin(elevation) * np.tan(elevation) + 0.0032)
    return mapping
