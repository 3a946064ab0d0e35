"""Where the simulation happens: a field, the tractor that works it, and the air above."""

import math

import numpy as np

from decoders.records import Array, GpsTime
from decoders.records.gpstime import DAY
from solvers.models.geodesy import local_axes, to_ecef
from solvers.models.ionosphere import obliquity
from solvers.models.troposphere import slant_troposphere

# Wheat country in New South Wales, where all five systems are in view.
LATITUDE, LONGITUDE, HEIGHT = math.radians(-34.9), math.radians(146.6), 180.0
ORIGIN = to_ecef(LATITUDE, LONGITUDE, HEIGHT)
AXES = local_axes(ORIGIN)

_PASS_LENGTH = 150.0  # m
_TURN_RADIUS = 6.0  # m, half the distance between passes
_LANES = 8
_RUN_UP = 5.0  # s from standing to full speed
_SHELL_HEIGHT = 350e3  # m, of the ionosphere
_GRADIENT = np.array([0.4e-6, 0.9e-6])  # of the vertical delay, east and north: about 1 mm per km
_EXTRA_WET_DELAY = 0.04  # m at the zenith, which no standard atmosphere predicts


def on_field(east: float, north: float) -> Array:
    """The ECEF position of an antenna over gently rolling ground; m from the field's corner."""
    up = 0.8 * math.sin(north / 45) + 0.3 * math.sin(east / 30)
    position: Array = ORIGIN + np.array([east, north, up]) @ AXES
    return position


def distance_driven(seconds: float, speed: float) -> float:
    """In m, `seconds` after driving off."""
    accelerating = min(max(seconds, 0.0), _RUN_UP)
    return speed * (accelerating**2 / (2 * _RUN_UP) + max(seconds - _RUN_UP, 0.0))


def tractor_position(distance: float) -> Array:
    """After `distance` m of passes, which go lane by lane across the field and back for ever."""
    leg, along = divmod(distance, _PASS_LENGTH + math.pi * _TURN_RADIUS)
    leg %= 2 * (_LANES - 1)
    outward = leg < _LANES - 1
    lane = leg if outward else 2 * (_LANES - 1) - leg
    turned = max(along - _PASS_LENGTH, 0.0) / _TURN_RADIUS
    ahead = min(along, _PASS_LENGTH) + _TURN_RADIUS * math.sin(turned)
    aside = _TURN_RADIUS * (1 - math.cos(turned))
    east = 2 * _TURN_RADIUS * lane + (aside if outward else -aside)
    return on_field(east, _PASS_LENGTH - ahead if leg % 2 else ahead)


def troposphere_delay(time: GpsTime, latitude: float, height: float, elevation: Array) -> Array:
    standard = slant_troposphere(time, latitude, height, elevation)
    return standard.delay + _EXTRA_WET_DELAY * standard.wet_mapping


def ionosphere_delay(time: GpsTime, position: Array, azimuth: Array, elevation: Array) -> Array:
    """Slant delay on L1 in m, through a thin shell with a daily cycle and a gradient."""
    local_day = time.seconds_of_week / DAY + LONGITUDE / math.tau
    overhead = 3.5 + 1.5 * math.cos(math.tau * (local_day - 14 / 24))
    slant = obliquity(elevation)
    reach = _SHELL_HEIGHT * slant * np.cos(elevation)  # to where the signal pierces the shell
    pierce = AXES[:2] @ (position - ORIGIN) + (reach * [np.sin(azimuth), np.cos(azimuth)]).T
    delay: Array = slant * (overhead + pierce @ _GRADIENT)
    return delay
