"""Positions into another coordinate reference system, through PROJ, at the observation's epoch.

Importing this loads PROJ, so do it only when a conversion is asked for.
"""

import math
import re
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError

from decoders.records import Array, GpsTime
from rtd.errors import UsageError
from rtd.outputs.converted import Converted, Placed, decimal_year
from rtd.outputs.transformations import (
    HeightRoute,
    Route,
    Search,
    follow,
    geodetic,
    is_like_grs80,
    named_frame,
    where,
)
from solvers.models.geodesy import to_ecef
from solvers.solution import BASE_FRAME, Solution

_REROUTE_DISTANCE = 20_000.0  # m from where a route was chosen


class _Routes(NamedTuple):
    position: Route
    height: HeightRoute | None


class Conversion:
    """Making one, and converting, raise UsageError rather than shift by a guess."""

    def __init__(self, crs: str, base_crs: str | None = None) -> None:
        target = _parse(crs)
        self.code, self.name = crs.strip().upper(), target.name
        parts = target.sub_crs_list or [target]
        self._target, self._vertical = parts[0].to_3d(), parts[1] if len(parts) > 1 else None
        self.height_system = self._vertical.name if self._vertical else ""
        self._geodetic = geodetic(target)
        self.has_xyz = is_like_grs80(self._geodetic)
        self._base = geodetic(_parse(base_crs)) if base_crs else None
        if self._base is not None and not is_like_grs80(self._base):
            raise UsageError(
                f"{base_crs} is a classical datum, which Earth-centred coordinates cannot be in: "
                "give the base's satellite datum, such as EPSG:4258 for ETRS89"
            )
        self._unproject = Transformer.from_crs(self._target, self._geodetic, always_xy=True)
        self._known: dict[str, tuple[Array, _Routes | str]] = {}  # or why there are none

    def layout(self, coordinates: str) -> str:
        """The columns of a .pos or .csv file, given those asked for."""
        if coordinates == "enu":
            raise UsageError("a crs does not apply to enu, the vector from the base: leave one out")
        if coordinates == "xyz" and not self.has_xyz:
            raise UsageError(f"{self.code} has no Earth-centred coordinates: leave xyz out")
        if coordinates == "xyz" or self._target.is_geocentric:
            return "xyz"
        return "grid" if self._target.is_projected else "llh"

    def require_base_frame(self) -> None:
        if self._base is None:
            raise UsageError(
                f"cannot convert to {self.code}, as a base does not say which frame its "
                "coordinates are in: state it with --base-crs or the base_crs key, such as "
                "EPSG:4258 for ETRS89"
            )

    def convert(self, solution: Solution) -> Solution:
        estimate, base, frame = solution.estimate, solution.base, solution.frame
        if estimate is None or frame is None:
            return solution
        placed = self.place(estimate.position, frame, solution.time)._asdict()
        position = placed.pop("position")
        if base is not None:  # with the rover, so that the vector between them stays
            base = replace(base, position=base.position + position - estimate.position)
        values = {field.name: getattr(solution, field.name) for field in fields(Solution)}
        values |= {"estimate": replace(estimate, position=position), "base": base}
        values["frame"] = self._geodetic.name
        return Converted(**values, **placed, crs=self.code, unconverted=estimate.position)

    def place(self, position: Array, frame: str, time: GpsTime) -> Placed:
        year, (route, heights) = decimal_year(time), self._routes(frame, position)
        x, y, z = follow(route, position, year)
        level = heights.height(*follow(heights.route, position, year)) if heights else z
        if not math.isfinite(x + y + z + level):
            raise UsageError(f"{where(position)} lies outside the grids that {self.code} needs")
        if self._target.is_geocentric:
            return Placed(np.array([x, y, z]), None, np.array([x, y, z]))
        longitude, latitude, height = self._unproject.transform(x, y, z)
        shifted = to_ecef(math.radians(latitude), math.radians(longitude), height)
        grid = (x, y, level) if self._target.is_projected else None
        # A classical datum's ellipsoid can lie 50 m from the one that a geoid counts from.
        for_geoid = shifted if self.has_xyz else np.array(follow(route[:-1], position, year))
        if self._vertical is None:
            return Placed(shifted, grid, for_geoid)
        [axis] = self._vertical.axis_info
        upwards = level if axis.direction == "up" else -level
        altitude = upwards * axis.unit_conversion_factor
        return Placed(shifted, grid, for_geoid, altitude, self.height_system)

    def describe(self, position: Array, frame: str) -> str:
        """The datum shifts applied, by their EPSG names, and how good they are said to be."""
        route, heights = self._routes(frame, position)
        names = [name for step in route for name in step.description.split(" + ")]
        shifts = [name for name in names if re.search(r" to .*\(\d+\)$", name)]
        target = f"{self.code} ({self.name})"
        geoid = f"; heights by {heights.description}" if heights else ""
        if not shifts:
            return f"{target} needs no datum shift from the {frame} frame{geoid}"
        accuracy = sum(max(step.accuracy, 0.0) for step in route)
        stated = f", good to {accuracy:.2g} m by the EPSG registry" if accuracy else ""
        return f"from the {frame} frame to {target} by {', '.join(shifts)}{stated}{geoid}"

    def _routes(self, frame: str, position: Array) -> _Routes:
        known = self._known.get(frame)
        if known is None or np.linalg.norm(position - known[0]) > _REROUTE_DISTANCE:
            try:
                known = position, self._find(frame, position)
            except UsageError as error:
                known = position, str(error)
            self._known[frame] = known
        if isinstance(known[1], str):
            raise UsageError(known[1])
        return known[1]

    def _find(self, frame: str, position: Array) -> _Routes:
        if frame == BASE_FRAME:
            self.require_base_frame()
        source = self._base if frame == BASE_FRAME else named_frame(frame)
        if source is None:
            raise UsageError(
                f"cannot convert to {self.code} from {frame!r}, a frame that PROJ does not know"
            )
        search = Search(source, position, self.code)
        route = search.route(self._target)
        if self._vertical is None:
            return _Routes(route, None)
        return _Routes(route, search.height_route(self._vertical, self._geodetic))


def _parse(text: str) -> CRS:
    if not re.fullmatch(r"EPSG:[0-9]{1,6}(\+[0-9]{1,6})?", text.strip().upper()):
        raise UsageError(f"{text!r} is not a reference system: give its code, such as EPSG:4258")
    try:
        crs = CRS(text.strip().upper())
    except CRSError:
        raise UsageError(f"PROJ knows no reference system {text}: check the number") from None
    if crs.geodetic_crs is None:
        raise UsageError(
            f"{text} ({crs.name}) cannot hold a position: choose a geographic, geocentric or "
            "projected system; a height system follows it, as in EPSG:4258+5709"
        )
    unit = crs.geodetic_crs.axis_info[0].unit_name
    if unit not in ("degree", "metre") or (crs.prime_meridian and crs.prime_meridian.longitude):
        raise UsageError(f"{text} ({crs.name}) is not in degrees from Greenwich: choose another")
    return crs
