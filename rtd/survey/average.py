"""The mean of a standing antenna's positions, with a σ that allows for their correlation."""

import math

import numpy as np

from decoders.records import Array, GpsTime
from solvers.models.geodesy import local_axes

# Multipath at a standing antenna repeats for minutes, so epochs within that time add little.
CORRELATION_TIME = 150.0  # s
# What outlasts an occupation: the antennas' phase centres, and the air between the stations.
_SIGMA_FLOOR = np.array([0.002, 0.002, 0.004])  # m east, north and up
_SIGMA_FLOOR_PER_METRE = np.array([0.2e-6, 0.2e-6, 0.5e-6])
# A pole that is held by its bubble sways by a centimetre or two, and stays within these.
_MIN_DEPARTURE = 0.05, 0.08  # m, horizontally and vertically
_DEPARTURE_SIGMAS = 5.0


def horizontal_and_vertical(local: Array) -> tuple[float, float]:
    """The sizes of a vector, or of its σ, that is given east, north and up."""
    east, north, up = local.tolist()
    return math.hypot(east, north), abs(up)


class Average:
    """Holds sums only. Positions and covariances are ECEF, and times must rise."""

    def __init__(self, time: GpsTime, position: Array, covariance: Array) -> None:
        self.start = self.end = time
        self.epochs = 1
        self._origin, self._axes = position, local_axes(position)
        self._offsets, self._squares = np.zeros(3), np.zeros(3)
        self._variances = self._local(covariance)
        self._correlations = 1.0  # summed over all pairs of epochs, each with itself included
        self._with_latest = 0.0  # the same of the latest epoch with the earlier ones

    def _local(self, covariance: Array) -> Array:
        variances: Array = (self._axes @ covariance @ self._axes.T).diagonal()
        return variances

    def add(self, time: GpsTime, position: Array, covariance: Array) -> None:
        offset = self._axes @ (position - self._origin)
        self._offsets += offset
        self._squares += offset**2
        self._variances = self._variances + self._local(covariance)
        decay = math.exp(-(time - self.end) / CORRELATION_TIME)
        self._with_latest = (self._with_latest + 1) * decay
        self._correlations += 1 + 2 * self._with_latest
        self.epochs, self.end = self.epochs + 1, time

    @property
    def position(self) -> Array:
        mean: Array = self._origin + self._offsets / self.epochs @ self._axes
        return mean

    def _epoch_variances(self) -> Array:
        """What the solver states, or the scatter if that is more, as when the pole sways."""
        scatter = self._squares / self.epochs - (self._offsets / self.epochs) ** 2
        return np.maximum(self._variances / self.epochs, scatter)

    def sigmas(self, baseline: float) -> Array:
        """Of the mean, in m east, north and up, for a base so many m away.

        Errors are a first-order Gauss-Markov process, so the mean's variance is an epoch's times
        the mean of exp(-|t - t'| / CORRELATION_TIME) over all pairs of epochs.
        """
        floor = _SIGMA_FLOOR**2 + (_SIGMA_FLOOR_PER_METRE * baseline) ** 2
        share = self._correlations / self.epochs**2
        sigmas: Array = np.sqrt(share * self._epoch_variances() + floor)
        return sigmas

    def departure(self, position: Array, covariance: Array) -> float | None:
        """Metres from the mean to a position, if noise and sway cannot account for them."""
        offset = self._axes @ (position - self.position)
        sigmas = np.sqrt(np.maximum(self._local(covariance), self._variances / self.epochs))
        sizes = horizontal_and_vertical(offset), horizontal_and_vertical(sigmas), _MIN_DEPARTURE
        for distance, sigma, least in zip(*sizes, strict=True):
            if distance > max(least, _DEPARTURE_SIGMAS * sigma):
                return float(np.linalg.norm(offset))
        return None
