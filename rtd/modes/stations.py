"""The stations of a static session: their epochs of one instant, with every model applied."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from decoders.records import Array, GpsTime, Notice, Station, Vector
from rtd.bases import OLDEST, SAME_INSTANT, Base
from rtd.modes.runner import Moment
from solvers.differences import residuals_of
from solvers.models.geodesy import local_axes
from solvers.schreiber.results import Places
from solvers.schreiber.rows import ROVER, Reading
from solvers.sighting import sight, view_from
from solvers.single import solve_single
from solvers.solution import Unsolvable

_SAME_POINT = 0.002  # m
_NEAR = 0.2  # m from the estimate, within which the models need no new position


class Mounting(NamedTuple):
    """What must stay the same throughout a session."""

    name: str
    marker: Vector | None  # of a base
    antenna: str
    offset: Vector
    calibrated: bool

    def change_from(self, before: "Mounting") -> str:
        if (self.marker is None) != (before.marker is None) or (
            self.marker and before.marker and math.dist(self.marker, before.marker) > _SAME_POINT
        ):
            return "coordinates changed"
        renamed = self.antenna and before.antenna and self.antenna != before.antenna
        if renamed or self.offset != before.offset or self.calibrated != before.calibrated:
            return "antenna changed"
        return ""


class Stations:
    """Station 0 is the rover. The bases follow, and then the further unknown points."""

    def __init__(self, bases: Sequence[Base], unknown: Sequence[Base]) -> None:
        self._others = dict(enumerate([*bases, *unknown], 1))
        self._bases = len(bases)
        self._markers: dict[int, Array] = {}  # the best guess for each unknown station
        self._read: GpsTime | None = None
        self.count = len(self._others) + 1
        self.broadcast = True
        self.faulty = False  # a base has shown that its coordinates are wrong

    def have_reached(self, time: GpsTime, now: GpsTime) -> bool:
        """Whether no further epochs of that time are to be waited for."""
        newest = [other.newest for other in self._others.values()]
        late = [each for each in newest if each is None or time - each > SAME_INSTANT]
        silent = all(each is None or now - each > 2 * OLDEST for each in late)
        return not late or now - time > OLDEST or (silent and len(late) < len(newest))

    def present(self, time: GpsTime) -> set[int]:
        return {station for station, other in self._others.items() if other.epoch_at(time)}

    def why_absent(self, time: GpsTime) -> str:
        try:
            self._others[1].epoch_for(time)
        except Unsolvable as why:
            return str(why)
        return ""

    def read(
        self, moment: Moment, notices: list[Notice]
    ) -> tuple[list[Reading], dict[int, Mounting]]:
        """Raises Unsolvable unless the rover and a base can be read."""
        if self._read is None or abs(moment.time - self._read) > 3 * OLDEST:
            self._markers.clear()  # they may have been carried anywhere
        knowledge, orbits = moment.knowledge, moment.orbits
        readings, mountings, reasons = [], {}, []
        self.faulty = False
        for number in range(self.count):
            known, other = 0 < number <= self._bases, self._others.get(number)
            found = other.epoch_at(moment.time) if other else None
            if other and not found:
                continue
            station = (found[1].station or Station()) if found else moment.rover
            antenna = knowledge.calibration(station.antenna, notices)
            try:
                sighting = sight(found[0], orbits) if found else moment.sighting
                if known and found:
                    position, marker = found[1].antenna_position(), found[1].marker
                else:
                    if number not in self._markers:
                        single = solve_single(sighting, knowledge.navigation.klobuchar, moment.mask)
                        self._markers[number] = single.estimate.position
                    marker = self._markers[number]
                    position = marker + np.array(station.antenna_offset) @ local_axes(marker)
                residuals = residuals_of(sighting, view_from(position, sighting), antenna)
                if known and found and other:
                    other.vouch(
                        residuals, found[1], (orbits, antenna), knowledge.navigation, notices
                    )
            except Unsolvable as why:
                if number == ROVER:
                    raise
                self.faulty |= bool(found and found[1].fault)
                reasons.append(why)
                continue
            assert marker is not None
            readings.append(Reading(number, known, marker, residuals))
            x, y, z = marker.tolist()
            mountings[number] = Mounting(
                station.name or self._name(number),
                (x, y, z) if known else None,
                station.antenna,
                station.antenna_offset,
                antenna is not None,
            )
        if not any(reading.known for reading in readings):
            raise reasons[0] if reasons else Unsolvable("no base has observations at this time")
        self._read = moment.time
        return readings, mountings

    def settle(self, places: Places) -> None:
        """Evaluate the models at these coordinates from now on: Gauss-Newton, epoch by epoch."""
        for station, marker in self._markers.items():
            if (found := places.of(station)) and np.linalg.norm(found.position - marker) > _NEAR:
                self._markers[station] = found.position

    def models(self) -> dict[str, str]:
        return {}

    def _name(self, number: int) -> str:
        if number > self._bases:
            return f"station {number - self._bases}"
        return f"base {number}" if number else "rover"
