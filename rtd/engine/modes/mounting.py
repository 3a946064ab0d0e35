"""A station's antenna and where it is set up. A change in either ends a session."""

import math
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from decoders.records import Station, Vector
from decoders.records.station import NO_ANTENNA
from rtd.engine.base_setups import POSITION_TOLERANCE
from rtd.engine.markers import reference_point
from solvers.models.antenna import antenna_key
from solvers.sessions.coordinates import Coordinates
from solvers.sessions.history import Point


class Mounting(NamedTuple):
    """What must stay the same throughout a session, and where it came from."""

    name: str
    marker: Vector | None  # of a base
    antenna: str
    offset: Vector
    calibrated: bool
    position_source: str = ""
    height_source: str = ""

    @classmethod
    def of(cls, station: Station, name: str, calibrated: bool, is_base: bool = False) -> Self:
        """`station` is at its marker, and `name` serves if it has none."""
        return cls(
            station.name or name,
            station.position if is_base else None,
            station.antenna,
            station.antenna_offset,
            calibrated,
            station.position_source if is_base else "",
            station.height_source,
        )

    def change_from(self, before: "Mounting") -> str:
        if self == before:
            return ""
        raised = math.dist(self.offset, before.offset) > POSITION_TOLERANCE
        if self.marker and before.marker:  # of a base, only the antenna's place enters the result
            place = reference_point(self.marker, self.offset)
            if math.dist(place, reference_point(before.marker, before.offset)) > POSITION_TOLERANCE:
                return "antenna changed" if raised else "coordinates changed"
        elif self.marker or before.marker:
            return "coordinates changed"
        elif raised:
            return "antenna changed"
        renamed = self.antenna and before.antenna and self.antenna != before.antenna
        return "antenna changed" if renamed or self.calibrated != before.calibrated else ""

    def point(self, floating: Coordinates | None, fixed: Coordinates | None = None) -> Point:
        """As a report lists it."""
        given = None if self.marker is None else np.array(self.marker)
        antenna = self.antenna, self.calibrated, self.offset
        sources = self.position_source, self.height_source
        return Point(self.name, *antenna, given, floating, fixed, *sources)


def uncalibrated_types(mountings: Iterable[Mounting]) -> list[str]:
    """The named antennas whose phase centres are neither known, nor cancelled by their like."""
    named = {
        antenna_key(each.antenna): each.calibrated for each in mountings if each.antenna.strip()
    }
    named.pop(antenna_key(NO_ANTENNA), None)
    return [name for name, calibrated in named.items() if not calibrated and len(named) > 1]
