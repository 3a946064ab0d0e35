"""The coordinates that a base station serves, and what it must remember of them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from decoders.records import GpsTime, Vector
from rtd.engine.markers import as_vector
from solvers.models.geodesy import is_near_ground
from solvers.snapshot import Snapshot
from solvers.solution import Mode, Solution

_PLATE_MOTION = 0.1 / (365.25 * 86_400)  # m/s, on the fastest plates


@dataclass(frozen=True)
class Sighted:
    """Where a solver once found the antenna, in that solver's frame."""

    mode: str
    position: Vector
    time: GpsTime

    @classmethod
    def of(cls, solution: Solution) -> Sighted:
        assert solution.estimate is not None
        return cls(solution.mode.value, as_vector(solution.estimate.position), solution.time)

    def drift(self, time: GpsTime) -> float:
        """Metres by which a standing antenna's coordinates may have changed since."""
        return _PLATE_MOTION * abs(time - self.time) * (self.mode == Mode.PPP)


@dataclass(frozen=True)
class Site:
    position: Vector  # the antenna reference point
    frame: str
    epoch: float | None  # decimal year
    antenna: str  # as rovers are to be told
    sigma: float | None = None  # m, of a survey; None for given coordinates
    sighted: Sighted | None = None
    moved: GpsTime | None = None  # when the antenna left

    def snapshot(self) -> Snapshot:
        return {**vars(self), "sighted": self.sighted and vars(self.sighted)}

    @classmethod
    def restored(cls, saved: Snapshot) -> Site:
        site = cls(**{**saved, "sighted": saved["sighted"] and Sighted(**saved["sighted"])})
        if len(site.position) != 3 or not is_near_ground(np.array(site.position)):
            raise ValueError("its coordinates are not on the Earth")
        return site

    def is_at(self, position: Vector) -> bool:
        return math.dist(self.position, position) < 1e-4
