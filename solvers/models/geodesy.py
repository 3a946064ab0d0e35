"""The WGS 84 ellipsoid and local east, north, up frames."""

import math

import numpy as np

from decoders.records import Array, Vector
from decoders.records.signals import SPEED_OF_LIGHT
from rtd_kernels import compiled

SEMI_MAJOR_AXIS = 6_378_137.0  # m
FLATTENING = 1 / 298.257223563
EARTH_ROTATION = 7.2921151467e-5  # rad/s
_E2 = FLATTENING * (2 - FLATTENING)


@compiled
def to_geodetic(position: Array) -> tuple[float, float, float]:
    """Latitude and longitude (rad) and ellipsoidal height (m) of an ECEF position."""
    x, y, z = position.tolist()
    axial = math.hypot(x, y)
    latitude = math.atan2(z, axial * (1 - _E2))
    for _ in range(4):  # each round gains a factor of e² ≈ 1/150
        sine = math.sin(latitude)
        normal = SEMI_MAJOR_AXIS / math.sqrt(1 - _E2 * sine**2)
        latitude = math.atan2(z + _E2 * normal * sine, axial)
    sine, cosine = math.sin(latitude), math.cos(latitude)
    height = axial * cosine + z * sine - SEMI_MAJOR_AXIS * math.sqrt(1 - _E2 * sine**2)
    return latitude, math.atan2(y, x), height


def to_ecef(latitude: float, longitude: float, height: float) -> Array:
    normal = SEMI_MAJOR_AXIS / math.sqrt(1 - _E2 * math.sin(latitude) ** 2)
    axial = (normal + height) * math.cos(latitude)
    z = (normal * (1 - _E2) + height) * math.sin(latitude)
    return np.array([axial * math.cos(longitude), axial * math.sin(longitude), z])


@compiled
def local_axes(position: Array) -> Array:
    """Rows are the east, north and up directions, so `axes @ ecef_vector` is local."""
    latitude, longitude, _ = to_geodetic(position)
    return axes_at(latitude, longitude)


@compiled
def axes_at(latitude: float, longitude: float) -> Array:
    sin_lat, cos_lat = math.sin(latitude), math.cos(latitude)
    sin_lon, cos_lon = math.sin(longitude), math.cos(longitude)
    return np.array(
        [
            [-sin_lon, cos_lon, 0.0],
            [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        ]
    )


@compiled
def offset_at(position: Array, offset: Vector) -> Array:
    """The ECEF vector of an offset east, north and up, such as from a marker to its antenna."""
    vector: Array = np.array(offset) @ local_axes(position)
    return vector


@compiled
def ranges_and_directions(receiver: Array, satellites: Array) -> tuple[Array, Array]:
    """Path lengths (m) and unit vectors to satellites given in ECEF at their transmission times.

    The length includes the Sagnac term for the Earth's turn during the signal's flight.
    """
    offsets = satellites - receiver
    distances = np.sqrt(np.vecdot(offsets, offsets))
    x, y, _ = (EARTH_ROTATION / SPEED_OF_LIGHT * receiver).tolist()
    return distances + satellites.dot(np.array([y, -x, 0.0])), offsets / distances[:, None]


@compiled
def azimuth_elevation(local_directions: Array) -> tuple[Array, Array]:
    """Angles in rad of unit vectors given as rows of east, north, up."""
    east, north, up = local_directions.T
    return np.arctan2(east, north) % (2 * np.pi), np.arctan2(up, np.hypot(east, north))


@compiled
def is_near_ground(position: Array) -> bool:
    """Whether an ECEF position lies between the deepest pit and the highest balloon."""
    return bool(np.isfinite(position).all()) and -2_000 < to_geodetic(position)[2] < 100_000
