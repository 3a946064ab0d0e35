"""How uneven the ionosphere is, as the geometry-free phases show it.

Between a calm night and a tropical evening its differences along a baseline vary thirtyfold.
Their level hides in the ambiguities, but their changes do not, and rise and fall with it.
"""

import math

import numpy as np

from decoders.records import Array, GpsTime
from rtd_kernels import compiled
from solvers.algebra.indexing import run_starts
from solvers.models.ionosphere import dispersion, obliquity
from solvers.schreiber.arcs import Arcs
from solvers.schreiber.measurements import ROVER, STATION_LIMIT, Rows

# All are m of vertical L1 delay per m of baseline. The errors last far longer than an epoch, and
# are taken anew at each, so these σ are about three times those of one instant.
USUAL_SIGMA, _SIGMA_RANGE = 3e-6, (1e-6, 15e-6)
_SIGMA_PER_CHANGE = 10.0  # to the RMS change in _STEP
_STEP = 120.0  # s
_MEMORY = 1800.0  # s
_PRIOR_CHANGES = 3.0  # how many measured changes USUAL_SIGMA is worth
_MIN_SPAN = 2000.0  # m; on a shorter baseline the changes are multipath


class IonosphereLevel:
    def __init__(self) -> None:
        self._time: GpsTime | None = None
        self._phases: dict[int, float] = {}  # at that time, by arc
        self._squares, self._count = 0.0, 0.0

    @property
    def sigma(self) -> float:
        squares = _SIGMA_PER_CHANGE**2 * self._squares + _PRIOR_CHANGES * USUAL_SIGMA**2
        sigma = math.sqrt(max(squares, 0.0) / (self._count + _PRIOR_CHANGES))
        return min(max(sigma, _SIGMA_RANGE[0]), _SIGMA_RANGE[1])

    def add(self, rows: Rows, arcs: Arcs, spans: Array) -> None:
        """`spans` are the stations' distances from the rover."""
        elapsed = rows.time - self._time if self._time else math.inf
        if elapsed < _STEP - 1:
            return
        numbers, phases = arcs.number.tolist(), arcs.phase(rows)
        change = phases - [self._phases.get(number, np.nan) for number in numbers]
        self._time, self._phases = rows.time, dict(zip(numbers, phases.tolist(), strict=True))
        squares = _squared_changes(rows, change, spans) * _STEP / elapsed
        if len(squares):
            fading = math.exp(-elapsed / _MEMORY)
            self._squares = fading * self._squares + float(squares.sum())
            self._count = fading * self._count + len(squares)


@compiled
def _squared_changes(rows: Rows, change: Array, spans: Array) -> Array:
    """Of the vertical delay per metre, on each path with two bands, less what noise explains."""
    anchor = np.searchsorted(rows.slot, rows.slot)
    single, noise = change - change[anchor], 2 * (rows.phase_variance + rows.phase_variance[anchor])
    usable = (
        np.isfinite(single) & (rows.station[anchor] == ROVER) & (spans[rows.station] > _MIN_SPAN)
    )
    path = rows.satellite * STATION_LIMIT + rows.station
    order = np.flatnonzero(usable)
    order = order[np.lexsort((-rows.frequency[order], path[order]))]
    starts = run_starts(path[order])
    pairs = np.flatnonzero(starts[:-1] & ~starts[1:])
    high, low = order[pairs], order[pairs + 1]
    apart = rows.frequency[high] > 1.1 * rows.frequency[low]
    high, low = high[apart], low[apart]
    scale = dispersion(rows.frequency[low]) - dispersion(rows.frequency[high])
    scale *= obliquity(rows.elevation[high]) * spans[rows.station[high]]
    squares: Array = ((single[high] - single[low]) ** 2 - (noise[high] + noise[low]) / 4) / scale**2
    return squares
