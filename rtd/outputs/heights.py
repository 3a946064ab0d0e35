"""Altitude: the height above a geoid, which is what maps and levels give."""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Protocol

from decoders.records import Array, Notice
from rtd.errors import UsageError
from rtd.outputs.converted import Converted, Placed
from solvers.models.geodesy import to_geodetic
from solvers.models.geoid import Geoid
from solvers.solution import Solution

_TIFF_STARTS = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
_MAX_GTX_SIZE = 2**28  # bytes; EGM2008 at 2.5′ has 150 MB
_MAX_FROM_EGM96 = 15.0  # m; the geoids and chart datums of proj-data keep within about 8 m


class GeoidModel(Protocol):
    @property
    def name(self) -> str: ...

    def separation(self, latitude: float, longitude: float) -> float:
        """Metres above the ellipsoid, at angles in rad. NaN where the grid has no data."""


class Altitude(NamedTuple):
    metres: float  # NaN outside the grid
    geoid: str  # the model, grid or height system that it is above


def altitude_of(solution: Solution, geoid: GeoidModel | None = None) -> Altitude:
    assert solution.estimate is not None
    if isinstance(solution, Converted):
        return altitude_at(solution.unconverted, solution, geoid)
    return altitude_at(solution.estimate.position, None, geoid)


def altitude_at(
    position: Array, converted: Placed | Converted | None, geoid: GeoidModel | None
) -> Altitude:
    """Above `geoid`; without one, in the height system converted to; failing that, above EGM96.

    A national grid goes with the national satellite datum, so it follows a conversion that far.
    EGM96 goes with WGS 84, so no conversion changes it.
    """
    if converted and geoid:
        position = converted.for_geoid
    elif converted and converted.altitude is not None:
        return Altitude(converted.altitude, converted.height_system)
    geoid = geoid or Geoid.egm96()
    latitude, longitude, height = to_geodetic(position)
    return Altitude(height - geoid.separation(latitude, longitude), geoid.name)


def geoid_notice(solution: Solution, geoid: GeoidModel | None) -> Notice | None:
    if geoid is None or solution.estimate is None:
        return None
    position = solution.estimate.position
    return grid_fault(solution.for_geoid if isinstance(solution, Converted) else position, geoid)


def grid_fault(position: Array, geoid: GeoidModel) -> Notice | None:
    """Why a user's grid gives no altitude here, or none to trust."""
    latitude, longitude, _ = to_geodetic(position)
    separation = geoid.separation(latitude, longitude)
    if not math.isfinite(separation):
        return Notice(
            "outside_geoid",
            f"the position lies outside the geoid {geoid.name}, so it has no altitude (NMEA "
            "then gives the ellipsoidal height): choose a grid that covers it",
        )
    if abs(separation - Geoid.egm96().separation(latitude, longitude)) > _MAX_FROM_EGM96:
        return Notice(
            "unlikely_geoid",
            f"{geoid.name} lies over {_MAX_FROM_EGM96:.0f} m from EGM96 here, so its altitudes are "
            "likely wrong: choose a geoid above the ellipsoid of GRS 80 or WGS 84",
        )
    return None


def read_geoid(path: Path) -> GeoidModel:
    """A GTX or GeoTIFF grid. Raises UsageError."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
            if start in _TIFF_STARTS:
                from rtd.outputs.transformations import TiffGeoid

                return TiffGeoid(path)
            size = path.stat().st_size
            if size > _MAX_GTX_SIZE:
                raise ValueError(f"over {_MAX_GTX_SIZE >> 20} MiB: cut it to your region")
            return replace(Geoid.from_gtx(start + file.read(size)), name=path.name)
    except OSError as error:
        raise UsageError(f"Cannot read the geoid {path}: {error.strerror}.") from None
    except ValueError as error:
        raise UsageError(f"The geoid {path} is {error}.") from None
