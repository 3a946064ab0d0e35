"""Which way the satellites face, and the phase wind-up that follows from it."""

import math
from typing import NamedTuple

import numpy as np

from decoders.records import Array, Bools, System
from rtd_kernels import compiled
from solvers.models.geodesy import EARTH_ROTATION

_NEXT, _AFTER_NEXT = np.array([1, 2, 0]), np.array([2, 0, 1])


class YawLimits(NamedTuple):
    """Where a type of satellite departs from nominal yaw steering, in degrees.

    Each departure is for the Sun nearer to the orbit's plane than some angle β, and over a
    stretch of the orbit about noon or midnight.
    """

    turn_beta: float  # at both, the nominal turn is faster than the satellite can follow
    turn_before: float
    turn_after: float
    shadow_beta: float = 0.0  # it also leaves nominal yaw while crossing the Earth's shadow
    shadow_after: float = 0.0  # and until this far past midnight


# GPS after Kouba, "A simplified yaw-attitude model for eclipsing GPS satellites": half a turn
# at the block's highest yaw rate. By the start of the antenna's name in ANTEX.
_BY_BLOCK = {
    "BLOCK IIR": YawLimits(2.4, 2.0, 7.5),
    "BLOCK IIF": YawLimits(4.4, 3.0, 14.0, 13.5, 13.5),
    "BLOCK III": YawLimits(5.8, 12.0, 12.0),
    "GALILEO-1": YawLimits(2.0, 15.0, 15.0),
    "BEIDOU-2": YawLimits(4.0, 180.0, 180.0),  # then it holds the orbit's normal
    "BEIDOU-2G": YawLimits(90.0, 180.0, 180.0),  # the geostationary ones always do
    "BEIDOU-3G": YawLimits(90.0, 180.0, 180.0),
    "QZSS-2G": YawLimits(90.0, 180.0, 180.0),
    "QZSS-3G": YawLimits(90.0, 180.0, 180.0),
    "QZSS-": YawLimits(5.0, 10.0, 10.0),
    "QZSS": YawLimits(20.0, 180.0, 180.0),
}
_BY_SYSTEM = {
    System.GLONASS: YawLimits(2.0, 4.0, 4.0, 14.5, 14.5),
    System.GALILEO: YawLimits(4.1, 10.0, 14.0),
    System.BEIDOU: YawLimits(3.0, 6.0, 18.0),
}
_BLOCK_IIA = YawLimits(4.9, 3.0, 15.0, 13.5, 29.0)  # the widest in GPS, so it serves the unknown


def yaw_limits(system: System, block: str) -> YawLimits:
    known = max((name for name in _BY_BLOCK if block.startswith(name)), key=len, default=None)
    return _BY_BLOCK[known] if known else _BY_SYSTEM.get(system, _BLOCK_IIA)


@compiled
def body_axes(position: Array, sun: Array) -> Array:
    """(satellites, 3, 3): x, y and z under nominal yaw. The IGS has z down and x sunlit."""
    axes = np.empty((len(position), 3, 3))
    axes[:, 2] = z = -_unit(position)
    to_sun = sun - position
    axes[:, 0] = x = _unit(to_sun - _dot(to_sun, z)[:, None] * z)
    axes[:, 1] = _cross(z, x)
    return axes


def with_x_axes(nominal: Array, x_axes: Array) -> tuple[Array, Bools]:
    """The body axes turned to the given x, and which had one. NaN leaves them nominal."""
    given, axes = np.isfinite(x_axes[:, 0]), nominal.copy()
    x, z = x_axes[given], nominal[given, 2]
    axes[given, 0] = x = _unit(x - _dot(x, z)[:, None] * z)
    axes[given, 1] = _cross(z, x)
    return axes, given


@compiled
def yawed_x_axes(position: Array, velocity: Array, yaw: Array) -> Array:
    """Yaw turns x about the nadir from the direction of flight, in radians."""
    normal = _unit(_cross(position, _inertial(position, velocity)))
    along = _cross(normal, _unit(position))
    axes: Array = np.cos(yaw)[:, None] * along - np.sin(yaw)[:, None] * normal
    return axes


@compiled
def holds_nominal_yaw(position: Array, velocity: Array, sun: Array, limits: Array) -> Bools:
    """`limits` has a row of YawLimits for each satellite."""
    radial = _unit(position)
    normal = _unit(_cross(radial, _inertial(position, velocity)))
    sunwards = sun / math.sqrt(sun @ sun)
    beta = np.abs(np.degrees(np.arcsin(normal @ sunwards)))
    past_midnight = np.degrees(np.arctan2(_cross(normal, radial) @ sunwards, -radial @ sunwards))
    turn_beta, before, after, shadow_beta, shadow_after = limits.T
    turning = (beta < turn_beta) & ((past_midnight + before) % 180 <= before + after)
    half_shadow = np.sqrt(np.maximum(shadow_beta**2 - beta**2, 0.0))
    shaded = (beta < shadow_beta) & (past_midnight > -half_shadow)
    shaded &= past_midnight < half_shadow + shadow_after - shadow_beta
    nominal: Bools = ~(turning | shaded)
    return nominal


@compiled
def wind_up(body: Array, local: Array, direction: Array) -> Array:
    """Cycles, within ±½, that the antennas' orientations add to each phase.

    Wu and others, "Effects of antenna orientation on GPS carrier phase". The receiver's antenna
    points north; `local` holds its east, north and up, and `direction` leads to the satellites.
    """
    x, y = body[:, 0], body[:, 1]
    east, north = local[0], local[1]
    sending = x - direction * _dot(direction, x)[:, None] + _cross(direction, y)
    turned = direction @ ((0, -east[2], east[1]), (east[2], 0, -east[0]), (-east[1], east[0], 0))
    receiving = north - direction * (direction @ north)[:, None] + turned
    sine = -_dot(direction, _cross(sending, receiving))
    return np.arctan2(sine, _dot(sending, receiving)) / (2 * np.pi)


@compiled
def _inertial(position: Array, velocity: Array) -> Array:
    return velocity + position @ ((0, EARTH_ROTATION, 0), (-EARTH_ROTATION, 0, 0), (0, 0, 0))


@compiled
def _dot(first: Array, second: Array) -> Array:
    product: Array = np.vecdot(first, second)
    return product


@compiled
def _cross(a: Array, b: Array) -> Array:
    """Several times faster than numpy's own on a few rows."""
    return a.take(_NEXT, 1) * b.take(_AFTER_NEXT, 1) - a.take(_AFTER_NEXT, 1) * b.take(_NEXT, 1)


@compiled
def _unit(vectors: Array) -> Array:
    return vectors / np.sqrt(_dot(vectors, vectors))[:, None]
