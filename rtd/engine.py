"""Records in, solutions out. It has no I/O and no clock: all its time comes from the data."""

import math
from dataclasses import dataclass, replace

import numpy as np

from decoders.records import (
    AntennaCalibration,
    Ephemeris,
    Epoch,
    GpsTime,
    Klobuchar,
    LeapSeconds,
    Notice,
    Record,
    Station,
    System,
    Vector,
)
from rtd.bases import Base, Setup
from rtd.errors import UsageError
from solvers.mafa.solver import Mafa
from solvers.models.antenna import AntennaCatalogue
from solvers.models.geodesy import is_near_ground, local_axes
from solvers.models.orbits import BroadcastOrbits
from solvers.navigation import Navigation
from solvers.rtk import solve_rtk
from solvers.sighting import Sighting, sight
from solvers.single import SinglePoint, solve_single
from solvers.solution import BaseLink, Estimate, Mode, Quality, Solution, Unsolvable
from solvers.tracking import Tracker

DEFAULT_MASK = math.radians(10.0)
METHODS = {Mode.RTK: ("search", "simplex")}  # the first is the default


@dataclass(frozen=True)
class EngineSettings:
    modes: tuple[Mode, ...]
    method: str | None = None
    single_epoch: bool = False
    base_positions: tuple[Vector | None, ...] = ()  # one per base; None takes the base's own
    antenna: str | None = None  # the rover's, in place of what it states
    elevation_mask: float | None = None  # rad
    systems: frozenset[System] = frozenset(System)

    def __post_init__(self) -> None:
        if Mode.RTK in self.modes and not self.base_positions:
            raise UsageError("mode rtk needs a base: give one, or choose mode single")
        offered = [method for mode in self.modes for method in METHODS.get(mode, ())]
        if self.method is not None and self.method not in offered:
            choice = f"choose {' or '.join(offered)}" if offered else "it has none to choose from"
            raise UsageError(f"mode {', '.join(self.modes)} has no method {self.method}: {choice}")
        for position in self.base_positions:
            if position is not None and not is_near_ground(np.array(position)):
                raise UsageError(
                    f"the base position {','.join(map(str, position))} is not on the Earth: "
                    "give Earth-centred X,Y,Z in metres"
                )

    def method_for(self, mode: Mode) -> str:
        return self.method if self.method in METHODS[mode] else METHODS[mode][0]


class Engine:
    def __init__(self, settings: EngineSettings) -> None:
        self._settings = settings
        self._mask = DEFAULT_MASK if settings.elevation_mask is None else settings.elevation_mask
        self._navigation = Navigation()
        self._antennas = AntennaCatalogue()
        self._uncalibrated: set[str] = set()
        self._leap_seconds: int | None = None
        self._rover = Station()
        self._tracker = Tracker(settings.systems)
        self._bases = [Base(given, settings.systems) for given in settings.base_positions]
        self._rtk: tuple[Setup, Mafa] | None = None

    @property
    def base_time(self) -> GpsTime | None:
        return max((base.newest for base in self._bases if base.newest), default=None)

    def add_shared(self, record: Record) -> list[Notice]:
        """Take what holds for every receiver. Observations and stations are passed over."""
        if isinstance(record, Ephemeris):
            self._navigation.add(record)
        elif isinstance(record, Klobuchar):
            self._navigation.klobuchar = record
        elif isinstance(record, LeapSeconds):
            self._leap_seconds = record.seconds
        elif isinstance(record, AntennaCalibration):
            self._antennas.add(record)
        elif isinstance(record, Notice):
            return [record]
        return []

    def add_base(self, record: Record, index: int) -> list[Notice]:
        if isinstance(record, Epoch):
            return self._bases[index].add_epoch(self._navigation.with_frequencies(record))
        if isinstance(record, Station):
            return self._bases[index].add_station(record)
        return self.add_shared(record)

    def add_rover(self, record: Record) -> list[Solution | Notice]:
        """An epoch is solved at once, in every mode, with the base data that have arrived."""
        if isinstance(record, Station):
            self._rover = replace(record, position=None)  # no solver may lean on it
            return []
        if not isinstance(record, Epoch):
            return [*self.add_shared(record)]
        notices: list[Notice] = []
        solutions = self._solve(record, notices)
        return [*notices, *(replace(s, leap_seconds=self._leap_seconds) for s in solutions)]

    def _solve(self, epoch: Epoch, notices: list[Notice]) -> list[Solution]:
        tracked = self._tracker.track(self._navigation.with_frequencies(epoch))
        orbits = self._navigation.orbits_at(epoch.time)
        sighting = sight(tracked, orbits)
        try:
            if len(tracked.epoch) and not len(sighting.epoch):
                raise Unsolvable(self._why_no_orbits())
            single = solve_single(sighting, self._navigation.klobuchar, self._mask)
        except Unsolvable as why:
            modes = self._settings.modes
            return [Solution(epoch.time, mode, Quality.NONE, reason=str(why)) for mode in modes]
        alone = Solution(epoch.time, Mode.SINGLE, Quality.SINGLE, self._at_marker(single.estimate))
        return [
            self._solve_rtk(alone, sighting, single, orbits, notices) if mode is Mode.RTK else alone
            for mode in self._settings.modes
        ]

    def _why_no_orbits(self) -> str:
        if self._navigation:
            return "no ephemeris fits these satellites at this date: check the date and the sources"
        return (
            "no ephemerides yet: switch on RXM-SFRBX or RTCM 1019 and the like in the receiver, "
            "or add a navigation file or stream"
        )

    def _solve_rtk(
        self,
        alone: Solution,
        sighting: Sighting,
        single: SinglePoint,
        orbits: BroadcastOrbits,
        notices: list[Notice],
    ) -> Solution:
        """Against the first base that serves; failing all, the single-point position."""
        reasons = []
        antenna = self._calibration(self._settings.antenna or self._rover.antenna, notices)
        for base in self._bases:
            try:
                tracked, setup = base.epoch_for(alone.time)
                base_antenna = self._calibration(setup.antenna_name, notices)
                residuals = base.residuals(
                    tracked, setup, self._navigation, orbits, base_antenna, notices
                )
                result = solve_rtk(
                    self._mafa_for(setup), sighting, single, antenna, residuals, self._mask
                )
            except Unsolvable as why:
                reasons.append(str(why))
                continue
            assert setup.marker is not None  # or there would be no residuals
            age = alone.time - tracked.epoch.time
            return Solution(
                alone.time,
                Mode.RTK,
                result.quality,
                self._at_marker(result.estimate),
                BaseLink(setup.marker, age, tracked.epoch.station_id),
                result.ratio,
                result.reason,
            )
        return replace(alone, mode=Mode.RTK, reason=reasons[0])

    def _mafa_for(self, setup: Setup) -> Mafa:
        if self._rtk is None or self._rtk[0] is not setup:
            settings = self._settings
            self._rtk = setup, Mafa(settings.method_for(Mode.RTK), settings.single_epoch)
        return self._rtk[1]

    def _calibration(self, name: str, notices: list[Notice]) -> AntennaCalibration | None:
        if not name.strip():
            return None
        calibration = self._antennas.find(name)
        expected = self._antennas or name == self._settings.antenna
        if calibration is None and expected and name not in self._uncalibrated:
            self._uncalibrated.add(name)
            message = (
                f"no calibration for the antenna {' '.join(name.split())}, which can cost up to "
                "a decimetre in height: add an ANTEX file that has it"
            )
            notices.append(Notice("antenna_unknown", message))
        return calibration

    def _at_marker(self, estimate: Estimate) -> Estimate:
        offset = self._rover.antenna_offset
        if not any(offset):
            return estimate
        marker = estimate.position - np.array(offset) @ local_axes(estimate.position)
        return replace(estimate, position=marker)
