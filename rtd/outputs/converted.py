"""A solution in the coordinate reference system that the user asked for."""

from dataclasses import KW_ONLY
from datetime import datetime
from typing import NamedTuple

from decoders.records import Array, GpsTime, Vector
from decoders.records.immutable import immutable
from solvers.solution import Solution


class Placed(NamedTuple):
    position: Array  # ECEF in the target's datum, such that `to_geodetic` gives its angles
    grid: Vector | None  # easting, northing and height, if the target is projected
    for_geoid: Array  # ECEF in the last satellite datum on the way, which a geoid's grid rests on
    altitude: float | None = None  # m, if the target has a height system
    height_system: str = ""


@immutable
class Converted(Solution):
    _: KW_ONLY
    crs: str
    grid: Vector | None
    unconverted: Array  # the position in the frame that it was solved in
    for_geoid: Array
    altitude: float | None = None  # m, in the height system if there is one
    height_system: str = ""


def decimal_year(time: GpsTime) -> float:
    calendar = time.to_datetime()
    start, end = datetime(calendar.year, 1, 1), datetime(calendar.year + 1, 1, 1)
    return calendar.year + (calendar - start) / (end - start)
