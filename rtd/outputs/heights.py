"""Altitude: the height above a geoid, which is what maps and levels give."""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Protocol

from decoders.records import Notice
from rtd.errors import UsageError
from rtd.outputs.converted import Converted
from solvers.models.geodesy import to_geodetic
from solvers.models.geoid import Geoid
from solvers.solution import Solution

_TIFF_STARTS = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
_MAX_GTX_SIZE = 2**28  # bytes; EGM2008 at 2.5′ has 150 MB


class GeoidModel(Protocol):
    @property
    def name(self) -> str: ...

    def separation(self, latitude: float, longitude: float) -> float:
        """Metres above the ellipsoid, at angles in rad. NaN where the grid has no data."""


class Altitude(NamedTuple):
    metres: float  # NaN outside the grid
    geoid: str  # the model, grid or height system that it is above


def altitude_of(solution: Solution, geoid: GeoidModel | None = None) -> Altitude:
    """Above `geoid`; without one, in the height system converted to; failing that, above EGM96.

    A national grid goes with the national datum, so it takes the converted position. EGM96 goes
    with WGS 84, so no conversion changes it.
    """
    assert solution.estimate is not None
    position = solution.estimate.position
    if geoid is None and isinstance(solution, Converted):
        if solution.altitude is not None:
            return Altitude(solution.altitude, solution.height_system)
        position = solution.unconverted
    geoid = geoid or Geoid.egm96()
    latitude, longitude, height = to_geodetic(position)
    return Altitude(height - geoid.separation(latitude, longitude), geoid.name)


def outside_grid(solution: Solution, geoid: GeoidModel | None) -> Notice | None:
    if geoid is None or solution.estimate is None:
        return None
    if math.isfinite(altitude_of(solution, geoid).metres):
        return None
    return Notice(
        "outside_geoid",
        f"the position lies outside the geoid {geoid.name}, so it has no altitude, and NMEA gives "
        "the ellipsoidal height in its place: choose a grid that covers it",
    )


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
