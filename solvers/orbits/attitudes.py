"""The way that the satellites face according to the products, where those say."""

import numpy as np

from decoders.records import Array, GpsTime, Ints
from decoders.records.products import AttitudeSamples

_FILES_KEPT = 3
_LONGEST_STEP = 900.0  # s between samples
_QUICK_STEP = 60.0  # s within which no satellite turns too far to be followed
_SLOW_TURN = np.cos(np.radians(20.0))  # over a longer step, beyond which its course is not known


class AttitudeFiles:
    def __init__(self) -> None:
        self._files: list[AttitudeSamples] = []

    def add(self, samples: AttitudeSamples) -> None:
        self._files = [samples, *self._files[: _FILES_KEPT - 1]]

    def x_axes(self, time: GpsTime, satellites: Ints) -> Array | None:
        """ECEF, a row for each of `satellites`, NaN if not known. None where no file reaches."""
        now = time.nanoseconds
        file = next((f for f in self._files if f.times[0] - 10**8 <= now <= f.times[-1]), None)
        if file is None:
            return None
        at = int(np.searchsorted(file.times[1:-1], now))
        start, end = file.times[at : at + 2].tolist()
        columns = np.searchsorted(file.satellite, satellites) % len(file.satellite)
        first, last = file.x_axis[at : at + 2, columns]
        axes: Array = first + (now - start) / (end - start) * (last - first)
        step = (end - start) / 1e9
        known = (step <= _QUICK_STEP) | (np.vecdot(first, last) > _SLOW_TURN)
        axes[~known | (file.satellite[columns] != satellites) | (step > _LONGEST_STEP)] = np.nan
        return axes
