"""Solutions as rows of coordinates: RTKLIB's .pos and CSV."""

import csv
import io
import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from decoders.records import Array
from rtd.outputs.converted import Converted
from rtd.outputs.heights import GeoidModel
from rtd.outputs.json_lines import (
    HEADING_KEYS,
    PROTECTION_KEYS,
    sigmas,
    solution_fields,
    stated_ratio,
)
from rtd.outputs.quality import QUALITY_CODES
from solvers.models.geodesy import local_axes, to_geodetic
from solvers.solution import Mode, Solution

_NORTH_EAST_UP = np.array([1, 0, 2])
_POS_ERRORS = " {:8.4f}" * 6


class _Layout(NamedTuple):
    legend: str  # this and the .pos titles are how RTKLIB's tools tell the layout
    pos_titles: str
    pos_sigmas: str
    csv_titles: str
    decimals: tuple[int, int, int] = (4, 4, 4)


LAYOUTS = {
    "llh": _Layout(
        "lat/lon/height=WGS84/ellipsoidal",
        "latitude(deg) longitude(deg) height(m)",
        "n e u ne eu un",
        "latitude,longitude,height,sigma_north,sigma_east,sigma_up",
        (9, 9, 4),
    ),
    "xyz": _Layout(
        "x/y/z-ecef=WGS84",
        "x-ecef(m) y-ecef(m) z-ecef(m)",
        "x y z xy yz zx",
        "x,y,z,sigma_x,sigma_y,sigma_z",
    ),
    "enu": _Layout(
        "e/n/u-baseline=WGS84",
        "e-baseline(m) n-baseline(m) u-baseline(m)",
        "e n u en nu ue",
        "east,north,up,sigma_east,sigma_north,sigma_up",
    ),
    "grid": _Layout(  # rtd's own, for a projected `Converted`
        "easting/northing/height=grid",
        "easting northing height(m)",
        "e n u en nu ue",
        "easting,northing,height,sigma_east,sigma_north,sigma_up",
    ),
}


def _express(position: Array, coordinates: str) -> list[str]:
    """Three numbers: ECEF or local ones as they are, or ECEF as latitude, longitude and height."""
    values = position.tolist()
    if coordinates == "llh":
        latitude, longitude, height = to_geodetic(position)
        values = [math.degrees(latitude), math.degrees(longitude), height]
    decimals = LAYOUTS[coordinates].decimals
    return [f"{value:.{places}f}" for value, places in zip(values, decimals, strict=True)]


class _Table:
    def __init__(self, coordinates: str) -> None:
        self._coordinates = coordinates
        self._layout = LAYOUTS[coordinates]
        self._origin: Array | None = None  # the newest base; it outlasts a gap in corrections

    def _locate(self, solution: Solution) -> tuple[list[str], Array] | None:
        """The coordinates and their covariance; None without a position, or an origin for it."""
        if solution.base:
            self._origin = solution.base.position
        if solution.estimate is None:
            return None
        if self._coordinates == "enu" and solution.mode is Mode.HEADING:
            found = solution.heading
            if found is None or found.vector is None or found.covariance is None:
                return None
            return _express(found.vector, "enu"), found.covariance
        position, covariance = solution.estimate.position, solution.estimate.covariance
        if self._coordinates == "xyz":
            return _express(position, "xyz"), covariance
        if self._coordinates == "grid":
            assert isinstance(solution, Converted) and solution.grid is not None
            axes, position = local_axes(position), np.array(solution.grid)
        elif self._coordinates == "llh":
            axes = local_axes(position).take(_NORTH_EAST_UP, 0)
        elif self._origin is None:
            return None
        else:
            axes = local_axes(self._origin)
            position = axes @ (position - self._origin)
        return _express(position, self._coordinates), axes.dot(covariance).dot(axes.T)


class PosFormat(_Table):
    """With `continuing`, the first base is stated among the rows, as the header may be old."""

    def __init__(self, coordinates: str, continuing: bool) -> None:
        super().__init__(coordinates)
        self._stated_base: str | None = "" if continuing else None
        self._stated_frame = ""
        places = "".join(f"{title:>15}" for title in self._layout.pos_titles.split())
        errors = "".join(f"{f'sd{axes}(m)':>9}" for axes in self._layout.pos_sigmas.split())
        self.signature = f"{'%  GPST':<23}{places}   Q  ns{errors} age(s)  ratio\r\n".encode()

    def header(self, first: Solution) -> bytes:
        legend = "Q=1:fix,2:float,3:sbas,4:dgps,5:single,6:ppp,ns=# of satellites"
        return (
            f"% program   : rtd\r\n% pos mode  : {first.mode}\r\n{self._base_line(first)}%\r\n"
            f"% ({self._layout.legend},{legend})\r\n"
        ).encode() + self.signature

    def format(self, solution: Solution) -> bytes:
        located = self._locate(solution)
        if located is None or solution.estimate is None:
            return b""
        place, covariance = located
        (_, first, _), (_, _, second), (third, _, _) = covariance.tolist()
        crossed = [math.copysign(math.sqrt(abs(c)), c) for c in (first, second, third)]
        time = str(solution.time).replace("-", "/").replace("T", " ")
        quality = solution.quality if self._coordinates == "enu" else solution.position_quality
        row = (
            f"{time} {place[0]:>14} {place[1]:>14} {place[2]:>14}"
            f" {QUALITY_CODES[quality].pos:3d} {solution.estimate.satellites_used:3d}"
            f"{_POS_ERRORS.format(*sigmas(covariance), *crossed)}"
            f" {solution.base.age if solution.base else 0:6.2f} {stated_ratio(solution):6.1f}\r\n"
        )
        frame = solution.crs if isinstance(solution, Converted) else solution.frame
        if frame and frame != self._stated_frame:
            self._stated_frame = frame
            row = f"% frame     : {frame}, at each line's epoch\r\n{row}"
        base_line = self._base_line(solution)
        if base_line and self._stated_base not in (None, base_line):
            row = base_line + row
        self._stated_base = base_line or self._stated_base or ""
        return row.encode()

    def _base_line(self, solution: Solution) -> str:
        if solution.base is None:
            return ""
        return _ref_pos(tuple(solution.base.position.tolist()), self._coordinates)


@lru_cache(maxsize=1)
def _ref_pos(position: tuple[float, ...], coordinates: str) -> str:
    place = _express(np.array(position), "xyz" if coordinates == "xyz" else "llh")
    return f"% ref pos   : {' '.join(place)}\r\n"


class CsvFormat(_Table):
    _LEADING = ("time", "gps_time", "quality", "frame", "epoch")
    _ORIGINAL = ("satellites", "hdop", "ratio", "age", "reason")  # every release's files have these
    _TRAILING = (*_ORIGINAL, "altitude", "geoid", *PROTECTION_KEYS)  # new columns go last

    def __init__(
        self, coordinates: str, geoid: GeoidModel | None = None, heading: bool = False
    ) -> None:
        super().__init__(coordinates)
        self._geoid = geoid
        first = [*self._LEADING, *self._layout.csv_titles.split(",")]
        self._trailing = (*self._TRAILING, *(HEADING_KEYS if heading else ()))
        self._titles = [*first, *self._trailing]
        self.signature = ",".join((*first, *self._ORIGINAL)).encode()

    def header(self, first: Solution) -> bytes:
        return _csv([self._titles])

    def format(self, solution: Solution) -> bytes:
        numbers = [""] * 6
        if located := self._locate(solution):
            numbers = located[0] + [f"{sigma:.4f}" for sigma in sigmas(located[1])]
        get = solution_fields(solution, self._geoid).get
        return _csv([[*map(get, self._LEADING), *numbers, *map(get, self._trailing)]])

    def missing_from(self, start: bytes) -> list[str]:
        """Our columns that a file which starts so has not got."""
        return [title for title in self._titles if title not in _titles(start)]

    def fitted(self, rows: bytes, start: bytes) -> bytes:
        """Our rows in the columns of a file which starts so, and which another release began."""
        titles = _titles(start)
        if titles == self._titles or self.signature not in start:
            return rows
        ours = csv.DictReader(io.StringIO(rows.decode(), newline=""), self._titles)
        return _csv([row.get(title) for title in titles] for row in ours)


def _titles(start: bytes) -> list[str]:
    return start.partition(b"\n")[0].decode("utf-8-sig", "replace").strip().split(",")


def _csv(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode(errors="replace")
