"""Finds a pseudorange that is kilometres wrong, without knowing where the receiver is.

The code dates the transmission, so such a value misplaces its satellite for every phase too, by
3 mm of range a kilometre. Leaving out the code alone, as the solvers do, is then not enough.
"""

import math
from typing import NamedTuple

import numpy as np

from decoders.records import Array
from rtd_kernels import compiled

_MAX_RESIDUAL = 3000.0  # m; a phone's own delay between bands reaches 2,400
_SOUND_SPREAD = 300.0  # m; ranges that fit some place so well leave no such residual
_MIN_SATELLITES = 8  # five unknowns, the suspect, and two more to confirm the rest
_UNIT = 2e7  # m, to keep the squares near 1


class WildCode(NamedTuple):
    row: int
    error: float  # m, good enough to date the transmission


@compiled
def wild_code(satellites: Array, ranges: Array, near: Array | None) -> WildCode | None:
    """The one range that keeps the others from fitting a position, if there is one.

    `ranges` are free of the satellites' clocks. Squared, their equations are linear in position,
    clock and one more unknown (Bancroft, "An algebraic solution of the GPS equations").
    `near` is a guess at the position, which saves that fit if the ranges bear it out.
    """
    if len(ranges) < _MIN_SATELLITES:
        return None
    if near is not None:
        offsets = satellites - near
        clocks = np.sort(ranges - np.sqrt(np.vecdot(offsets, offsets)))
        if clocks[-1] - clocks[0] < _SOUND_SPREAD:
            return None
    scaled, places = (ranges - np.sort(ranges)[len(ranges) // 2]) / _UNIT + 1, satellites / _UNIT
    rows = np.column_stack(
        (places, scaled, np.ones(len(ranges)), scaled * scaled - np.vecdot(places, places))
    )
    if _fit(rows)[0] <= _MAX_RESIDUAL:
        return None
    residuals = [_fit(rows[np.arange(len(rows)) != each])[0] for each in range(len(rows))]
    row = int(np.array(residuals).argmin())
    residual, values = _fit(rows[np.arange(len(rows)) != row])
    if residual > _MAX_RESIDUAL:
        return None
    clock, place = values[3] / 2, places[row]
    squared_distance = clock**2 + values[4] + place.dot(values[:3] + place)
    return WildCode(row, (scaled[row] - clock - math.sqrt(abs(squared_distance))) * _UNIT)


@compiled
def _fit(rows: Array) -> tuple[float, Array]:
    """The last column by the others: the largest residual, in m roughly, and the unknowns."""
    design, squares = rows[:, :-1], rows[:, -1]
    try:
        values = np.asarray(np.linalg.solve(design.T.dot(design), squares.dot(design)), float)
    except np.linalg.LinAlgError:
        return math.inf, np.zeros(5)
    return float(np.abs(squares - design.dot(values)).max()) * _UNIT / 2, values
