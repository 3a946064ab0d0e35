"""What is known beforehand of the delays at one station, beyond those at the rover."""

import math
from typing import NamedTuple

import numpy as np

from decoders.records import Array, GpsTime
from rtd_kernels import compiled
from solvers.models.climate import climate_at
from solvers.models.geodesy import to_geodetic
from solvers.models.ionosphere import dispersion, obliquity
from solvers.models.troposphere import gradient_mapping, saastamoinen
from solvers.schreiber.measurements import Rows

NEGLIGIBLE_SIGMA = 2e-4  # m
ZENITH_WALK = 0.003 / 60  # m/√s, at one station
_ZENITH_PER_METRE = 0.25e-6  # m of difference in cool air
_MAX_ZENITH_DIFFERENCE = 0.04  # m, between stations with unrelated weather
_ZENITH_TIME = 4 * 3600.0  # s in which a difference between stations is renewed
_COOL_WET_DELAY = 0.06  # m at the zenith. Warmer air holds more vapour, and varies as much more.
_VAPOUR_SCALE_HEIGHT = 2000.0  # m
# Vapour lies in layers that follow the ground, so hills tilt it far more than weather does.
_GRADIENT_PER_ZENITH, _GRADIENT_PER_LAYER = 0.015, 0.08
# m of vertical L1 delay: the part of the ionosphere's difference that the whole sky shares.
_IONOSPHERE_PER_METRE, _MAX_IONOSPHERE = 1e-6, 0.03
_IONOSPHERE_TIME = 3600.0  # s


class Prior(NamedTuple):
    """A Gauss-Markov process about zero; without a correlation time, a random walk."""

    sigma: float  # m
    walk: float  # m/√s
    correlation_time: float = math.inf  # s


def station_priors(rover: Array, marker: Array, time: GpsTime) -> dict[str, Prior]:
    """In the order of `station_design`'s columns."""
    span = math.dist(marker, rover)
    (latitude, longitude, height), other = to_geodetic(rover), to_geodetic(marker)[2]
    lower = min(max(min(height, other), 0.0), 9000.0)
    weather = climate_at(time, latitude, longitude).weather(lower)
    wet = max(saastamoinen(latitude, lower, *weather)[1], _COOL_WET_DELAY)
    apart = _ZENITH_PER_METRE * span * wet / _COOL_WET_DELAY
    apart = _MAX_ZENITH_DIFFERENCE * math.tanh(apart / _MAX_ZENITH_DIFFERENCE)
    layer = wet * abs(height - other) / _VAPOUR_SCALE_HEIGHT  # the air between the two heights
    sigma = math.hypot(apart, layer) + NEGLIGIBLE_SIGMA
    zenith = Prior(sigma, min(sigma / _ZENITH_TIME**0.5, 2**0.5 * ZENITH_WALK))
    tilt = math.hypot(_GRADIENT_PER_ZENITH * sigma, _GRADIENT_PER_LAYER * layer)
    gradient = Prior(tilt, tilt / sigma * zenith.walk)
    delay = min(_IONOSPHERE_PER_METRE * span, _MAX_IONOSPHERE) + NEGLIGIBLE_SIGMA
    ionosphere = Prior(delay, delay * (2 / _IONOSPHERE_TIME) ** 0.5, _IONOSPHERE_TIME)
    return {
        "zenith": zenith,
        "north": gradient,
        "east": gradient,
        "ionosphere": ionosphere,
        "ionosphere north": ionosphere,
        "ionosphere east": ionosphere,
    }


@compiled
def station_design(rows: Rows) -> tuple[Array, Array]:
    """For the phases, and for the codes."""
    compass = np.column_stack([np.cos(rows.azimuth), np.sin(rows.azimuth)])
    neutral = np.column_stack(
        [rows.wet_mapping, gradient_mapping(rows.elevation)[:, None] * compass]
    )
    sky = np.column_stack([np.ones(len(rows)), np.cos(rows.elevation)[:, None] * compass])
    ionosphere = sky * (obliquity(rows.elevation) * dispersion(rows.frequency))[:, None]
    return np.column_stack([neutral, -ionosphere]), np.column_stack([neutral, ionosphere])
