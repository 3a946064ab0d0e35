"""A position with its covariance, and the tests and floors that sessions put on one."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from decoders.records import Array
from rtd_kernels import compiled
from solvers.models.geodesy import local_axes


class Coordinates(NamedTuple):
    position: Array  # the marker, ECEF, m
    covariance: Array

    @property
    @compiled
    def sigmas(self) -> tuple[float, float]:
        """Horizontal and vertical standard deviation."""
        position, covariance = self
        vertical = position @ covariance @ position / (position @ position)
        return math.sqrt(max(covariance.trace() - vertical, 0.0)), math.sqrt(abs(vertical))

    @compiled
    def scaled(self, variance_factor: float) -> Coordinates:
        return Coordinates(self.position, variance_factor * self.covariance)

    @compiled
    def with_floor(self, sigmas: Array, axes: Array | None = None) -> Coordinates:
        """Add errors that no length of session averages away: m of σ east, north and up."""
        axes = local_axes(self.position) if axes is None else axes
        return Coordinates(self.position, self.covariance + axes.T * sigmas**2 @ axes)


@compiled
def mahalanobis(difference: Array, covariance: Array) -> float:
    """How many standard deviations apart two positions are, as those before and after a break."""
    return math.sqrt(max(float(difference @ np.linalg.solve(covariance, difference)), 0.0))
