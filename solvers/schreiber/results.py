"""Coordinates of several stations with their joint covariance, and sums of such results."""

from __future__ import annotations

import operator
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from decoders.records import Array
from rtd_kernels import compiled
from solvers.algebra.normals import Contribution, Normals
from solvers.schreiber.measurements import ROVER
from solvers.schreiber.model import coordinates
from solvers.sessions.coordinates import Coordinates, mahalanobis
from solvers.solution import Quality

MAX_FIXED_SIGMAS = 0.015, 0.04  # m, horizontal and vertical
_CONSISTENT_SIGMAS, _CONSISTENT_DISTANCE = 5.0, 0.02  # σ and m between a fixed and a float solution


class Places(NamedTuple):
    stations: tuple[int, ...]
    positions: Array  # x, y, z of each marker in turn
    covariance: Array

    @compiled
    def of(self, station: int) -> Coordinates | None:
        for place in range(len(self.stations)):
            if self.stations[place] == station:
                x, end = 3 * place, 3 * place + 3
                return Coordinates(self.positions[x:end], self.covariance[x:end, x:end])
        return None


def combined(first: Places, second: Places) -> Places:
    """The weighted mean of two independent results."""
    normals = Normals()
    origins: dict[Hashable, float] = {}
    for places in (first, second):
        names = coordinates(places.stations)
        start = [origins.setdefault(*each) for each in zip(names, places.positions, strict=True)]
        rows = np.column_stack([np.eye(len(names)), places.positions - start])
        moments = rows.T @ np.linalg.solve(places.covariance, rows)
        normals.add(Contribution(names, np.asarray(moments), len(names)))
    adjustment = normals.solve()
    stations = tuple(dict.fromkeys(first.stations + second.stations))
    return Places(stations, adjustment.values + list(origins.values()), adjustment.covariance)


@compiled
def separation(first: Places, second: Places) -> tuple[int, float, float]:
    """The station whose two results differ most: its number, the distance in m, and in σ."""
    worst = (first.stations[0], 0.0, 0.0)
    for station in first.stations:
        if (one := first.of(station)) and (other := second.of(station)):
            apart = one.position - other.position
            sigmas = mahalanobis(apart, one.covariance + other.covariance)
            if sigmas > worst[2]:
                worst = station, float(np.linalg.norm(apart)), sigmas
    return worst


class Outcome(NamedTuple):
    floating: Places
    fixed: Places | None  # with what is known of the whole cycles; None unless it is the better
    confirmed: bool  # they are beyond doubt

    @property
    def best(self) -> Places:
        return self.fixed or self.floating

    @property
    def quality(self) -> Quality:
        """The word fixed promises centimetres, as well as the right integers."""
        rover = self.best.of(ROVER)
        precise = rover and all(map(operator.lt, rover.sigmas, MAX_FIXED_SIGMAS))
        return Quality.FIXED if self.confirmed and precise else Quality.FLOAT

    @classmethod
    def choose(cls, floating: Places, fixed: Places | None, confirmed: bool) -> Outcome:
        """Whole cycles stand only within what the float solution allows."""
        if fixed:
            _, metres, sigmas = separation(floating, fixed)
            if sigmas < _CONSISTENT_SIGMAS or metres < _CONSISTENT_DISTANCE:
                return cls(floating, fixed, confirmed)
        return cls(floating, None, False)

    def plus(self, other: Outcome) -> Outcome:
        fixed = combined(self.best, other.best) if self.fixed or other.fixed else None
        return Outcome(
            combined(self.floating, other.floating), fixed, self.confirmed or other.confirmed
        )
