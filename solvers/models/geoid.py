"""Height of the geoid above the ellipsoid, from a grid."""

from __future__ import annotations

import math
import struct
from functools import cache
from importlib import resources

import numpy as np
from numpy.typing import NDArray

from decoders.records.immutable import immutable

_GTX_HEADER = struct.Struct(">4d2i")  # south, west, the two steps (degrees); rows, columns
_GTX_NO_DATA = np.float32(-88.8888)
_EDGE_TOLERANCE = 1e-9  # of a cell: rounding must not put a point on the edge outside


@immutable
class Geoid:
    south: float  # degrees, of the first node
    west: float
    latitude_step: float  # degrees
    longitude_step: float
    heights: NDArray[np.float32]  # m; rows run northwards and columns eastwards
    name: str = ""

    @staticmethod
    @cache
    def egm96() -> Geoid:
        """EGM96 at 15′, to the nearest centimetre, as scripts/pack_geoid.py packed it."""
        with (resources.files("solvers.models") / "data" / "egm96.npz").open("rb") as file:
            grid = np.load(file)["differences"]
        for axis in (0, 1, 1):
            np.cumsum(grid, axis, out=grid)
        return Geoid(-90.0, -180.0, 0.25, 0.25, grid * np.float32(0.01), "EGM96")

    @staticmethod
    def from_gtx(data: bytes) -> Geoid:
        """From the content of a GTX file. Raises ValueError for anything else."""
        if len(data) >= _GTX_HEADER.size:
            south, west, north_step, east_step, rows, columns = _GTX_HEADER.unpack_from(data)
            complete = min(rows, columns) > 1 and len(data) == _GTX_HEADER.size + 4 * rows * columns
            if complete and north_step > 0 and east_step > 0 and math.isfinite(south + west):
                heights = np.frombuffer(data, ">f4", offset=_GTX_HEADER.size).astype(np.float32)
                heights[(heights == _GTX_NO_DATA) | (np.abs(heights) > 1000)] = np.nan
                return Geoid(south, west, north_step, east_step, heights.reshape(rows, columns))
        raise ValueError("not a whole GTX grid")

    def separation(self, latitude: float, longitude: float) -> float:
        """Metres, by bilinear interpolation, at angles in rad. NaN where the grid has no data."""
        rows, columns = self.heights.shape
        wraps = columns * self.longitude_step > 360 - self.longitude_step / 2
        cells = columns if wraps else columns - 1
        y = (math.degrees(latitude) - self.south) / self.latitude_step
        x = (math.degrees(longitude) - self.west + _EDGE_TOLERANCE) % 360 / self.longitude_step
        if not (
            -_EDGE_TOLERANCE <= y <= rows - 1 + _EDGE_TOLERANCE
            and x <= cells + 2 * _EDGE_TOLERANCE / self.longitude_step
        ):
            return math.nan
        row, column = min(int(y), rows - 2), min(int(x), cells - 1)
        u, v = y - row, x - column
        node, east = self.heights.item, (column + 1) % columns
        lower = (1 - v) * node(row, column) + v * node(row, east)
        upper = (1 - v) * node(row + 1, column) + v * node(row + 1, east)
        return (1 - u) * lower + u * upper
