"""A station's antenna and where it is set up. A change in either ends a session."""

import math
from typing import NamedTuple

import numpy as np

from decoders.records import Vector
from rtd.engine.bases import POSITION_TOLERANCE
from solvers.sessions.coordinates import Coordinates
from solvers.sessions.history import Point


class Mounting(NamedTuple):
    """What must stay the same throughout a session."""

    name: str
    marker: Vector | None  # of a base
    antenna: str
    offset: Vector
    calibrated: bool

    def change_from(self, before: "Mounting") -> str:
        if (self.marker is None) != (before.marker is None) or (
            self.marker
            and before.marker
            and math.dist(self.marker, before.marker) > POSITION_TOLERANCE
        ):
            return "coordinates changed"
        renamed = self.antenna and before.antenna and self.antenna != before.antenna
        if renamed or self.offset != before.offset or self.calibrated != before.calibrated:
            return "antenna changed"
        return ""

    def point(self, floating: Coordinates | None, fixed: Coordinates | None = None) -> Point:
        """As a report lists it."""
        given = None if self.marker is None else np.array(self.marker)
        return Point(self.name, self.antenna, self.calibrated, self.offset, given, floating, fixed)
