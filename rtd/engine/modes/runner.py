"""What the engine gives a mode, and what it asks of one."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

from decoders.records import AntennaCalibration, Array, GpsTime, Notice, Station
from rtd.engine.shared_data import SharedData
from solvers.models.broadcast_orbits import Orbits
from solvers.models.geodesy import offset_at
from solvers.observations.sighting import Sighting, clock_offset, sight
from solvers.observations.tracking import Tracked
from solvers.single import SinglePoint, solve_single
from solvers.solution import Estimate, Mode, Quality, Solution, Unsolvable


@dataclass(eq=False)
class Moment:
    """One rover epoch. What several modes need of it is worked out once, when first asked for."""

    tracked: Tracked
    rover: Station  # without a position: no solver may lean on what a rover states
    shared_data: SharedData
    mask: float  # rad
    near: Array | None = None  # where the rover last was
    notices: list[Notice] = field(default_factory=list)

    @property
    def time(self) -> GpsTime:
        return self.tracked.epoch.time

    @cached_property
    def antenna(self) -> AntennaCalibration | None:
        return self.shared_data.calibration(self.rover.antenna, self.notices)

    @cached_property
    def orbits(self) -> Orbits:
        return self.shared_data.orbits_at(self.time)

    @cached_property
    def sighting(self) -> Sighting:
        """Raises Unsolvable."""
        sighting = sight(self.tracked, self.orbits, self.near)
        if len(self.tracked.epoch) and not len(sighting.epoch):
            raise Unsolvable(self.shared_data.why_no_orbits())
        return sighting

    @cached_property
    def single(self) -> SinglePoint:
        """Raises Unsolvable."""
        return solve_single(self.sighting, self.shared_data.navigation.klobuchar, self.mask)

    def at_marker(self, estimate: Estimate) -> Estimate:
        if not any(self.rover.antenna_offset):
            return estimate
        offset = offset_at(estimate.position, self.rover.antenna_offset)
        return replace(estimate, position=estimate.position - offset)

    def fallback(self, mode: Mode, reason: str = "") -> Solution:
        """The single-point position, or none, as the answer of a mode that has nothing better."""
        try:
            estimate = self.at_marker(self.single.estimate)
        except Unsolvable as why:
            return Solution(self.time, mode, Quality.NONE, reason=str(why))
        return Solution(
            self.time,
            mode,
            Quality.SINGLE,
            estimate,
            reason=reason,
            frame=self.orbits.frame,
            receiver_clock=clock_offset(self.sighting, self.single.view),
        )


class Runner(Protocol):
    def solve(self, moment: Moment) -> Solution:
        """May raise Unsolvable, for the single-point position to go out with that reason."""


class SingleRunner:
    def solve(self, moment: Moment) -> Solution:
        return moment.fallback(Mode.SINGLE)
