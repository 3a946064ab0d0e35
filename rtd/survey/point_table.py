"""Points as rows in the user's reference system, and those as CSV and GeoJSON."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from decoders.records import GpsTime
from rtd.errors import UsageError
from rtd.outputs.converted import Placed, decimal_year
from rtd.outputs.heights import altitude_at, grid_fault, read_geoid
from rtd.outputs.json_lines import rounded
from rtd.storage.points import MeasuredPoint
from solvers.models.geodesy import local_axes, to_geodetic

if TYPE_CHECKING:
    from rtd.outputs.frames import Conversion

VERSION = 1  # rises when a column goes or changes its meaning
COLUMNS = (
    "name", "latitude", "longitude", "height", "altitude", "easting", "northing", "grid_height",
    "sigma_east", "sigma_north", "sigma_up", "time", "frame", "epoch", "crs", "geoid",
    "x", "y", "z", "pole_height", "pole_height_source", "antenna", "epochs", "seconds",
    "satellites", "base_id", "base_x", "base_y", "base_z", "baseline",
    "occupation", "difference_east", "difference_north", "difference_up", "notes",
)  # fmt: skip
# Where a cell may begin, also for a spreadsheet that splits lines at semicolons.
_FORMULA_START = re.compile(r"(^|;)(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])")

Row = dict[str, Any]


class PointTable:
    """Making one raises UsageError for a system or a geoid that could not work."""

    def __init__(self, crs: str | None, base_crs: str | None, geoid: Path | None) -> None:
        self.rows: list[Row] = []
        self._crs, self._base_crs = crs, base_crs
        self._geoid = read_geoid(geoid) if geoid else None
        self._conversions: dict[str | None, Conversion] = {}  # by the base's frame
        self._occupations: dict[str, list[MeasuredPoint]] = {}
        if crs:
            self._conversion(base_crs).require_base_frame()

    def __contains__(self, name: str) -> bool:
        return name.casefold() in self._occupations

    def add(self, point: MeasuredPoint) -> Row:
        """A repeated name gets its difference from the first point of that name."""
        same = self._occupations.setdefault(point.name.casefold(), [])
        same.append(point)
        position = np.array(point.position)
        row: Row = dict.fromkeys(COLUMNS)
        row |= {key: value for key, value in point if key in row}
        row["time"] = point.time.isoformat(timespec="milliseconds").replace("+00:00", "Z")
        row["occupation"], row["notes"] = len(same), " ".join(point.notes)
        row["baseline"] = round(math.dist(point.position, point.base), 3)
        row |= _lengths("x y z", point.position) | _lengths("base_x base_y base_z", point.base)
        row |= _lengths("sigma_east sigma_north sigma_up", point.sigma)
        if len(same) > 1:
            difference = local_axes(position) @ (position - same[0].position)
            row |= _lengths("difference_east difference_north difference_up", difference.tolist())
        self._place(point, row)
        self.rows.append(row)
        return row

    def _conversion(self, base_crs: str | None) -> Conversion:
        from rtd.outputs import frames

        assert self._crs is not None
        if base_crs not in self._conversions:
            self._conversions[base_crs] = frames.Conversion(self._crs, base_crs)
        return self._conversions[base_crs]

    def _place(self, point: MeasuredPoint, row: Row) -> None:
        """A point that cannot be converted stays in its own frame, and says so."""
        time = GpsTime.from_utc(point.time.replace(tzinfo=None))
        position, base_crs = np.array(point.position), point.base_crs or self._base_crs
        placed = Placed(position, None, position)
        row |= {"frame": base_crs or point.frame, "epoch": round(decimal_year(time), 4)}
        if self._crs:
            try:
                conversion = self._conversion(base_crs)
                placed = conversion.place(position, point.frame, time)
                row["crs"] = conversion.code
            except UsageError as error:
                row["notes"] = f"{row['notes']} Not converted: {error}.".lstrip()
        latitude, longitude, height = to_geodetic(placed.position)
        row["latitude"] = round(math.degrees(latitude), 9)
        row["longitude"] = round(math.degrees(longitude), 9)
        if placed.grid:
            row |= _lengths("easting northing grid_height", placed.grid)
        altitude, row["geoid"] = altitude_at(position, placed, self._geoid)
        row |= _lengths("height altitude", (height, altitude))
        if fault := self._geoid and grid_fault(placed.for_geoid, self._geoid):
            row["notes"] = f"{row['notes']} Altitude: {fault.message}.".lstrip()


def _lengths(keys: str, values: Sequence[float]) -> Row:
    return {key: rounded(value, 4) for key, value in zip(keys.split(), values, strict=True)}


def as_csv(rows: Sequence[Row]) -> bytes:
    """Text is quoted, and none of it can be taken for a formula."""
    lines = [",".join(COLUMNS), *(",".join(_cell(row[key]) for key in COLUMNS) for row in rows)]
    text = "\r\n".join([*lines, ""])
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def _cell(value: str | float | None) -> str:
    if isinstance(value, str) and value:
        return '"{}"'.format(_FORMULA_START.sub(r"\1'", value).replace('"', '""'))
    return "" if value is None else str(value)


def as_json(rows: Sequence[Row]) -> bytes:
    return json.dumps({"version": VERSION, "points": rows}).encode() + b"\n"


def as_geojson(rows: Sequence[Row]) -> bytes:
    features = [{"type": "Feature", "geometry": _geometry(row), "properties": row} for row in rows]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode() + b"\n"


def _geometry(row: Row) -> dict[str, Any]:
    """Before any conversion, as the format allows WGS 84 alone."""
    latitude, longitude, height = to_geodetic(np.array([row[axis] for axis in "xyz"]))
    place = round(math.degrees(longitude), 9), round(math.degrees(latitude), 9), round(height, 4)
    return {"type": "Point", "coordinates": place}
