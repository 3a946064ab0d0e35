"""Which coordinates a base's epochs belong to: those of its station id, or the user's."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np

from decoders.records import Array, Epoch, GpsTime, Notice, Station, Vector
from rtd.engine.markers import (
    STATEMENT_INTERVAL,
    Statements,
    at_marker,
    is_reference_point,
    reference_point,
)
from solvers.models.geodesy import is_near_ground
from solvers.solution import Unsolvable

POSITION_TOLERANCE = 0.002  # m
_SAME_MARKER_RADIUS = 0.05  # m within which another station id is taken to stand on the given point
_NOTABLE_HEIGHT = 0.01  # m


@dataclass(eq=False)
class Setup:
    """One antenna on one point. Nothing is carried from one setup to another."""

    name: str  # of the base, as notices call it
    station: Station = field(default_factory=Station)  # at its marker
    objection: str = ""  # why the marker is unknown
    replaces: bool = False  # these coordinates followed others
    # Setups that differ only in their stated position share a `mount`, and count up in `order`.
    mount: object = field(default_factory=object)
    order: int = 0
    judged: bool = True  # whether the phases have been asked if the antenna moved with the position
    held_by: Setup | None = None  # the earlier setup that stays in force because it did not

    # What the watch has seen.
    first_used: GpsTime | None = None
    checked: GpsTime | None = None  # when the code last agreed with the marker
    doubted: bool = False
    moved: Array = field(default_factory=lambda: np.zeros(3))  # the sum of the jumps seen
    fault: str = ""
    interrupted: GpsTime | None = None  # when the phases last could not have shown a move
    overruled: tuple[Setup, GpsTime] | None = None  # the last setup that this one was held against
    times_held: int = 0

    @property
    def marker(self) -> Array | None:
        return None if self.station.position is None else np.array(self.station.position)

    def antenna_position(self) -> Array:
        """Of the reference point. Raises Unsolvable while the marker is unknown."""
        if self.station.position is None:
            raise Unsolvable(self.objection)
        return reference_point(self.station.position, self.station.antenna_offset)


class Setups:
    """`marker` and `height` are the user's, and belong to the first station that observes."""

    def __init__(self, name: str, marker: Vector | None, height: float | None) -> None:
        self.all_stated = False  # no first station message is still to come
        self._name, self._marker, self._height = name, marker, height
        self._statements = Statements()
        self._stated = self._statements.by_id
        self._positions: deque[Vector] = deque(maxlen=4)  # the latest that differed
        self._described = Station()  # the statement in force
        self._observer: int | None = None  # the station id in the latest observations
        self._owner: int | None = None  # of what the user gave
        self._since: GpsTime | None = None  # the first epoch with a station id
        self._awaits_height = False
        self._given_is_antenna = False
        self._said: set[str] = set()
        self.current = Setup(name, *self._placed())

    def observe(self, epoch: Epoch) -> list[Notice]:
        """Make `current` the setup of this epoch."""
        old, new = self._observer, epoch.station_id
        if new is None:  # UBX, even amid a receiver's RTCM, carries no id
            return []
        if new == old:
            assert self._since is not None
            if not self._awaits_height or abs(epoch.time - self._since) < STATEMENT_INTERVAL:
                return []
            self.all_stated = True
            return self._describe(self._described)
        self._observer, self._since = new, epoch.time
        unnumbered = self._described if self._described.station_id is None else Station()
        described = self._stated.get(new) or replace(unnumbered, station_id=new)
        if old is None:
            self._owner, self._described = new, described
            self.current = Setup(self._name)
            return self._describe(described)
        self.current = Setup(self._name, replaces=True)
        message = f"{self._name} changed from station {old} to {new}: starting afresh"
        described = self._stated.get(new, Station(new))
        return [Notice("base_changed", message), *self._describe(described)]

    def state(self, station: Station) -> list[Notice]:
        """Take a statement, which waits if another station is observing."""
        notices = []
        if station.position is not None and not is_near_ground(np.array(station.position)):
            station = replace(station, position=None)
        known = self._stated.get(station.station_id)
        station = self._statements.add(station, self._described)
        if self._observer is not None and station.station_id not in (None, self._observer):
            return self._describe(self._described)
        shift = _distance(known.position if known else None, station.position)
        if self._marker and shift > POSITION_TOLERANCE and not self.current.objection:
            message = f"stated position moved by {shift:.3f} m: the given position still holds"
            notices += self._once("base_moved", f"{self._name}'s {message}")
        if station.position and station.position not in list(self._positions)[-1:]:
            notices += self._note_position(station.position)
        return notices + self._describe(station)

    def _note_position(self, position: Vector) -> list[Notice]:
        self._positions.append(position)
        seen = list(self._positions)
        if len(seen) < 4 or seen[:2] != seen[2:] or math.dist(*seen[:2]) < _SAME_MARKER_RADIUS:
            return []
        message = (
            f"{self._name} states two positions in turn, {math.dist(*seen[:2]):.2f} m apart, so "
            "the rover may be off by as much: if two stations share the link, give each its own id"
        )
        return self._once("mixed_stations", message)

    def _describe(self, stated: Station) -> list[Notice]:
        self._described, setup = stated, self.current
        notices = self._weigh_given(stated)
        old, (new, objection) = setup.station, self._placed()
        remounted = old.antenna not in ("", new.antenna)
        raised = math.dist(old.antenna_offset, new.antenna_offset) > POSITION_TOLERANCE
        if old.position is None or new.position is None:
            moved = raised and bool(old.height_source)
        else:
            antenna = reference_point(new.position, new.antenna_offset)
            moved = math.dist(setup.antenna_position(), antenna) > POSITION_TOLERANCE
            if not moved and not raised:
                new = replace(new, position=old.position)  # or small steps would add up
        if not (moved or remounted):
            setup.station, setup.objection = new, objection
            return notices
        self.current = Setup(self._name, new, objection, replaces=True)
        if not (raised or remounted):
            self.current.mount, self.current.order = setup.mount, setup.order + 1
            self.current.judged = False
        elif raised and (setup.held_by or setup).first_used:
            before, now = old.antenna_offset[2], new.antenna_offset[2]
            message = (
                f"{self._name}'s antenna height is now {now:.4f} m, from {new.height_source}, "
                f"where {before:.4f} m was used so far: starting afresh"
            )
            notices.append(Notice("base_changed", message))
        return notices

    def _weigh_given(self, stated: Station) -> list[Notice]:
        """Notices of what the user gave, where the station's own word gives it another meaning."""
        if stated.station_id is None or stated.position is None:
            return []
        if self._marker is None and self._height:
            message = (
                f"{self._name} states its antenna's position itself, in {stated.position_source}, "
                "so the antenna height given moves only its marker: if it was set up with the "
                "marker's coordinates, give those as the base position"
            )
            return self._once("base_height", message)
        if self._marker and self._height is None and is_reference_point(self._marker, stated):
            self._given_is_antenna = True
            if stated.antenna_height >= _NOTABLE_HEIGHT:
                message = (
                    f"the position given for {self._name} is its antenna's, as in its RTCM 1006, "
                    f"so the height of {stated.antenna_height:.4f} m is not added again: if it is "
                    "the marker after all, give the base's antenna height too"
                )
                return self._once("base_height", message)
        return []

    def _placed(self) -> tuple[Station, str]:
        """The station in force at its marker, and why that is unknown if it is."""
        stated, marker = self._described, self._marker
        owns = self._observer == self._owner or self._stands_in(stated)
        if marker and self._given_is_antenna:
            marker = at_marker(replace(stated, position=marker)).position
        station = at_marker(stated, marker, self._height if owns else None)
        heard = self.all_stated or stated.position_source or stated.position
        self._awaits_height = bool(
            marker and owns and self._height is None and self._observer is not None and not heard
        )
        if self._awaits_height:
            objection = (
                f"waiting up to {STATEMENT_INTERVAL:.0f} s for {self._name}'s antenna height "
                "(RTCM 1005 or 1006): give that height to start at once"
            )
        elif marker and not owns:
            objection = (
                f"the given base position was for station {self._owner}, "
                f"but the stream now carries station {self._observer}"
            )
        else:
            return station, "" if station.position else self._why_unknown()
        return replace(station, position=None), objection

    def _stands_in(self, stated: Station) -> bool:
        """Whether another station id shows itself to be on the point that the user meant."""
        if stated.position is None:
            return False
        owner = self._stated.get(self._owner, Station()).position
        if owner and math.dist(owner, stated.position) <= POSITION_TOLERANCE:
            return True
        if self._marker is None:
            return False
        own = stated.position, at_marker(stated).position
        apart = min(_distance(self._marker, each) for each in own)
        return apart < (math.dist(self._marker, owner) if owner else _SAME_MARKER_RADIUS)

    def _why_unknown(self) -> str:
        others = [str(number) for number, each in self._stated.items() if each.position]
        if self._observer is not None and others and self._observer == self._owner:
            return (
                f"{self._name} observes as station {self._observer}, but the only coordinates are "
                f"station {others[0]}'s: wait for its own, or give the base position"
            )
        if self._stated and self._described.station_id is None:
            return f"{self._name}'s header has no position on the Earth: give the base position"
        return (
            f"{self._name} has not sent its coordinates (RTCM 1005 or 1006): "
            "wait for them, or give the base position"
        )

    def _once(self, kind: str, message: str) -> list[Notice]:
        said = kind in self._said
        self._said.add(kind)
        return [] if said else [Notice(kind, message)]


def _distance(first: Vector | None, second: Vector | None) -> float:
    return 0.0 if first is None or second is None else math.dist(first, second)
