"""From what a station states and what the user gives, to its marker and the antenna above it."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from decoders.records import Array, Notice, Station, Vector
from solvers.models.geodesy import is_near_ground, offset_at, to_ecef

GIVEN = "given"  # the source of whatever comes from a flag or the configuration
MAX_ANTENNA_HEIGHT = 1000.0  # m
MAX_POLE_HEIGHT = 20.0  # m; more is a mast, or a height in centimetres
STATEMENT_INTERVAL = 31.0  # s within which RTCM senders repeat their station messages
_TYPING_TOLERANCE = 0.01  # m between a position and a rounded copy of it
_MAX_GEODETIC_HEIGHT = 20_000.0  # m


class Placed(NamedTuple):
    """A receiver of the run, with its station as `at_marker` gives it."""

    name: str  # "rover", "base", "base 2" and so on
    station: Station


def earth_centred(position: Vector) -> Vector:
    """X, Y, Z from those, or from latitude, longitude and height. Raises ValueError."""
    first, second, third = position
    if is_near_ground(np.array(position)):
        return position
    if abs(first) <= 90 and abs(second) <= 360 and -2000 < third < _MAX_GEODETIC_HEIGHT:
        if not any(position):
            raise ValueError("is all zeros: give the marker's coordinates")
        return as_vector(to_ecef(math.radians(first), math.radians(second), third))
    swapped = 90 < abs(first) <= 360 and abs(second) <= 90
    raise ValueError(
        "is not on the Earth: give Earth-centred X,Y,Z in metres, or "
        f"{'first the ' if swapped else ''}latitude and longitude in decimal degrees, "
        "then ellipsoidal height in metres"
    )


def doubted_heights(given: Iterable[float | None]) -> list[Notice]:
    """One notice for all the antenna heights that no pole or tripod has."""
    tall = [f"{height:g} m" for height in given if height and abs(height) > MAX_POLE_HEIGHT]
    message = (
        f"an antenna height of {' and '.join(tall)} is used as given: it must be in metres, "
        "and above the marker, not above the sea"
    )
    return [Notice("tall_antenna", message)] if tall else []


def as_vector(position: Array) -> Vector:
    x, y, z = position.round(4).tolist()  # what RTCM can state
    return x, y, z


class Statements:
    """What the stations of one stream have said, each under its own id."""

    def __init__(self) -> None:
        self.by_id: dict[int | None, Station] = {}

    def add(self, news: Station, current: Station) -> Station:
        """All that the sender has said. Equipment that is named under no id is `current`'s."""
        if news.station_id is None and not (
            news.position or news.position_source or news.height_source or any(news.antenna_offset)
        ):
            news = replace(current, name=news.name or current.name, antenna=news.antenna)
        self.by_id[news.station_id] = merged(self.by_id.get(news.station_id), news)
        return self.by_id[news.station_id]


def merged(known: Station | None, news: Station) -> Station:
    """`news`, with what it leaves out taken from what the same station said before."""
    if known is None:
        return news
    news = replace(news, antenna=news.antenna or known.antenna)
    if news.position is None and known.position is not None:
        news = replace(news, position=known.position, position_source=known.position_source)
    if news.station_id is not None and not news.height_source and known.height_source:
        news = replace(news, antenna_height=known.antenna_height, height_source=known.height_source)
    return news


def at_marker(
    stated: Station, marker: Vector | None = None, height: float | None = None
) -> Station:
    """`stated` in RINEX's terms: `position` is the marker, and `antenna_offset` holds the height.

    `marker` and `height` are the user's. RTCM states the reference point, which no height moves.
    """
    east, north, up = stated.antenna_offset
    up = up + stated.antenna_height if height is None else height
    position = stated.position
    if position is not None and stated.station_id is not None:
        position = _marker_of(position, (east, north, up))
    return replace(
        stated,
        position=marker or position,
        antenna_offset=(east, north, up),
        antenna_height=0.0,
        position_source=GIVEN if marker else stated.position_source,
        height_source=stated.height_source if height is None else GIVEN,
    )


def is_reference_point(given: Vector, stated: Station) -> bool:
    """Whether a position that was given as the marker is a copy of the one in RTCM 1006."""
    if stated.position is None or not stated.antenna_height:
        return False
    apart = math.dist(given, stated.position)
    return apart < min(_TYPING_TOLERANCE, stated.antenna_height / 2)


def reference_point(marker: Vector, offset: Vector) -> Array:
    position = np.array(marker)
    return position + offset_at(position, offset) if any(offset) else position


def _marker_of(antenna: Vector, offset: Vector) -> Vector:
    east, north, up = offset
    x, y, z = reference_point(antenna, (-east, -north, -up)).tolist()
    return x, y, z


def describe(station: Station) -> list[str]:
    """Where a placed station's coordinates, if it has any, and its antenna height came from."""
    east, north, up = station.antenna_offset
    if station.height_source or up:
        source = credit(station.height_source)
        aside = f", {east:.4f} m east and {north:.4f} m north" if east or north else ""
        height = f"antenna height {up:.4f} m{aside}, {source}"
    else:
        height = "antenna height not stated, so taken as 0"
    if station.position is None:
        return [height]
    place = "marker X,Y,Z {:.4f},{:.4f},{:.4f}".format(*station.position)
    return [f"{place}, {credit(station.position_source)}", height]


def credit(source: str) -> str:
    return "as given" if source == GIVEN else f"from {source or 'its data'}"
