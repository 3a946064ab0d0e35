"""The engine: it takes each receiver's records, and has every mode solve the rover's epochs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np

from decoders.records import Array, Epoch, Notice, Record, Station, System, Vector
from rtd.engine.bases import Base
from rtd.engine.markers import Placed, doubted_heights
from rtd.engine.modes.runner import Moment, Runner, SingleRunner
from rtd.engine.modes.session import UNDETERMINED, SessionRunner
from rtd.engine.rover import Rover
from rtd.engine.second_receiver import SECOND_RECEIVER, SecondReceiver
from rtd.engine.shared_data import SharedData
from rtd.errors import UsageError
from solvers.models.geodesy import is_near_ground
from solvers.observations.tracking import Tracker
from solvers.phase_velocity import PhaseVelocity
from solvers.schreiber.measurements import STATION_LIMIT
from solvers.sessions.history import SessionReport
from solvers.snapshot import Snapshot
from solvers.solution import AntennaPair, Heading, Mode, Quality, Solution, Unsolvable

if TYPE_CHECKING:
    from rtd.engine.modes.rtk_backward import Kept

DEFAULT_MASK = math.radians(7.0)
METHODS = {  # the first is the default
    Mode.RTK: ("search", "simplex"),
    Mode.STATIC: ("schreiber", "beta", "paraboloid"),
    Mode.PPP: ("sequential", "classic"),
    Mode.PPP_KINEMATIC: ("sequential",),
}


@dataclass(frozen=True)
class EngineSettings:
    modes: tuple[Mode, ...]
    method: str | None = None
    single_epoch: bool = False
    base_positions: tuple[Vector | None, ...] = ()  # one per base; None takes the base's own
    antenna: str | None = None  # the rover's, in place of what it states
    elevation_mask: float | None = None  # rad
    systems: frozenset[System] = frozenset(System)
    stations: int = 0  # further unknown points, which are fed as if they followed the bases
    antenna_height: float | None = None  # m, the rover's, in place of what it states
    base_antenna_heights: tuple[float | None, ...] = ()  # the same of the first bases
    mounting: AntennaPair = field(default_factory=AntennaPair)
    has_second_receiver: bool = False  # or else mode heading takes the base for it
    session_length: float | None = None  # s after which a static session gives way to the next

    @property
    def doubts(self) -> list[Notice]:
        return doubted_heights((self.antenna_height, *self.base_antenna_heights))

    def __post_init__(self) -> None:
        if self.base_is_second_receiver:
            if len(self.base_positions) != 1:
                raise UsageError("mode heading needs one second receiver: give it as the base")
            if relative := [mode for mode in self.modes if mode.needs_base]:
                raise UsageError(
                    f"mode {relative[0]} needs a base that stands still, and mode heading one that "
                    "moves: give the second receiver under [heading]"
                )
        for mode in self.modes:
            if mode.needs_base and not self.base_positions:
                raise UsageError(f"mode {mode} needs a base: give one, or choose single or ppp")
        if self.stations and (Mode.STATIC not in self.modes or self.method == "paraboloid"):
            raise UsageError("further stations need mode static, with method schreiber or beta")
        if len(self.base_positions) + self.stations >= STATION_LIMIT:
            raise UsageError(f"rtd adjusts at most {STATION_LIMIT} stations together")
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
        if len(self.base_antenna_heights) > len(self.base_positions):
            raise UsageError("there are more base antenna heights than bases: give one for each")

    @property
    def base_is_second_receiver(self) -> bool:
        return Mode.HEADING in self.modes and not self.has_second_receiver

    def method_for(self, mode: Mode) -> str:
        return self.method if self.method in METHODS[mode] else METHODS[mode][0]


class Engine:
    """Each mode solves within `guard`, which may swallow its exception to spare the others."""

    def __init__(
        self,
        settings: EngineSettings,
        guard: Callable[[], AbstractContextManager[None]] = nullcontext,
    ) -> None:
        self._settings, self._guard = settings, guard
        self._mask = DEFAULT_MASK if settings.elevation_mask is None else settings.elevation_mask
        self.shared_data = SharedData(settings.antenna)
        self._rover = Rover(settings.antenna, settings.antenna_height)
        self._tracker = Tracker(settings.systems)
        self._phase_velocity = PhaseVelocity()
        self._gives_velocity = True
        self._near: Array | None = None  # the last position
        self._uses_bases = any(mode.needs_base for mode in settings.modes)
        self._bases, self._stations = self._receivers()
        self._second = SecondReceiver(settings.systems, self._rover.pace)
        # The others carry the heading, and the per-epoch answers are out before a session's work.
        order = sorted(Mode, key=lambda mode: mode is not Mode.HEADING)
        self._runners = {mode: self._runner(mode) for mode in order if mode in settings.modes}
        self._sessions = {
            mode: runner
            for mode, runner in self._runners.items()
            if isinstance(runner, SessionRunner)
        }

    def _receivers(self) -> tuple[list[Base], list[Base]]:
        """The bases, and the further stations."""
        settings = self._settings
        make = partial(Base, systems=settings.systems, shared_data=self.shared_data)
        given = list(zip_longest(settings.base_positions, settings.base_antenna_heights))
        bases = []
        for number, (position, height) in enumerate(given, 1):
            name = f"base {number}" if len(given) > 1 else "the base"
            bases.append(make(position, height=height, name=name, source=f"base{number}"))
        stations = [make(None, name=f"further station {n + 1}") for n in range(settings.stations)]
        for each in (*bases, *stations):
            each.rover_pace = self._rover.pace
        return bases, stations

    def expect_no_statements(self) -> None:
        """Each receiver's first station messages have been given, as they can be from files."""
        self._rover.all_stated = True
        for base in self._bases:
            base.setups.all_stated = True

    def forgo_velocities(self) -> None:
        """Nobody will read them, so none is worked out from the phases just to be given."""
        self._gives_velocity = Mode.HEADING in self._runners  # whose solving rests on them

    def keep_for_backward(self, keep: Callable[[Kept], None]) -> None:
        """From now on, `keep` takes what a backward pass needs of each epoch of mode rtk."""
        from rtd.engine.modes.rtk import RtkRunner
        from rtd.engine.modes.rtk_backward import ForwardPass

        runner = self._runners[Mode.RTK]
        assert isinstance(runner, RtkRunner)
        self._runners[Mode.RTK] = ForwardPass(runner, self._bases, keep)

    def given_position(self, index: int) -> Vector | None:
        """Of a base; None for a further station."""
        return dict(enumerate(self._settings.base_positions)).get(index)

    def name(self, index: int) -> str:
        """What notices call a base or further station."""
        if self._settings.base_is_second_receiver:
            return SECOND_RECEIVER
        return [*self._bases, *self._stations][index].name

    def placed(self) -> list[Placed]:
        """The rover, and the bases if a mode uses them."""
        bases = self._bases if self._uses_bases else []
        named = (Placed(base.name.removeprefix("the "), base.station) for base in bases)
        return [Placed("rover", self._rover.station), *named]

    def _runner(self, mode: Mode) -> Runner:
        """A mode's solvers are slow to import, so only those in use are."""
        settings = self._settings
        if mode is Mode.RTK:
            from rtd.engine.modes.rtk import RtkRunner

            return RtkRunner(self._bases, settings.method_for(mode), settings.single_epoch)
        if mode is Mode.STATIC:
            from rtd.engine.modes.static import StaticRunner

            method, length = settings.method_for(mode), settings.session_length
            return StaticRunner(self._bases, self._stations, method, self._mask, length)
        if mode is Mode.HEADING:
            from rtd.engine.modes.heading import HeadingRunner

            velocity = self._phase_velocity
            return HeadingRunner(self._second, settings.mounting, settings.single_epoch, velocity)
        if mode is Mode.SINGLE:
            return SingleRunner()
        from rtd.engine.modes.ppp import PppRunner

        return PppRunner(self.shared_data, mode, settings.method_for(mode))

    def add_shared(self, record: Record) -> list[Notice]:
        """Take what holds for every receiver. Observations and stations are passed over."""
        if isinstance(record, Notice):
            return [record]
        self.shared_data.add(record)
        return []

    def add_base(self, record: Record, index: int) -> list[Notice]:
        base = [*self._bases, *self._stations][index]
        if self._settings.base_is_second_receiver:
            return self.add_second(record)
        if not self._uses_bases:
            return self.add_shared(record)
        if isinstance(record, Epoch):
            return base.add_epoch(self.shared_data.navigation.with_frequencies(record))
        if isinstance(record, Station):
            return base.add_station(record)
        return self.add_shared(record)

    def add_second(self, record: Record) -> list[Notice]:
        """Take a record of the receiver that mode heading pairs with the rover."""
        if isinstance(record, Epoch):
            self._second.add_epoch(self.shared_data.navigation.with_frequencies(record))
        elif isinstance(record, Station):
            self._second.add_station(record)
        else:
            return self.add_shared(record)
        return []

    def add_rover(self, record: Record) -> Iterator[Solution | Notice]:
        """An epoch is solved, mode by mode as this is iterated, with the base data at hand."""
        if isinstance(record, Station):
            yield from self._rover.state(record)
        elif isinstance(record, Epoch):
            yield from self._solve(record)
        else:
            yield from self.add_shared(record)

    def _solve(self, epoch: Epoch) -> Iterator[Solution | Notice]:
        tracked = self._tracker.track(self.shared_data.navigation.with_frequencies(epoch))
        self._phase_velocity.advance(tracked)
        yield from self._rover.observe(epoch)
        moment = Moment(tracked, self._rover.station, self.shared_data, self._mask, self._near)
        for base in self._bases if self._uses_bases else ():
            with self._guard():
                moment.notices += self._rover.compare(tracked.epoch, base, self.shared_data)
        heading = None
        for mode, runner in self._runners.items():
            solution = None
            with self._guard():
                try:
                    solution = runner.solve(moment)
                except Unsolvable as why:
                    solution = moment.fallback(mode, str(why))
                except np.linalg.LinAlgError:
                    solution = moment.fallback(mode, UNDETERMINED)
                solution = self._with_velocity(solution, moment)
            if solution is None:
                solution = Solution(moment.time, mode, Quality.NONE, reason="an internal error")
            if solution.estimate:
                self._near = solution.estimate.position
            yield from moment.notices
            moment.notices.clear()
            if mode is Mode.HEADING:
                heading = solution.heading or Heading(Quality.NONE, solution.reason)
            yield solution.with_context(self.shared_data.leap_seconds, heading)

    def _with_velocity(self, solution: Solution, moment: Moment) -> Solution:
        """From the phases, where Doppler has given none."""
        estimate = solution.estimate
        if estimate is None or estimate.velocity is not None or not self._gives_velocity:
            return solution
        try:
            sighting = moment.sighting
        except Unsolvable:  # PPP can rest on orbits of its own
            return solution
        velocity = self._phase_velocity.velocity(
            sighting, moment.orbits, estimate.position, self._mask
        )
        return solution.with_velocity(velocity)

    def finish(self, last: Solution) -> list[Solution | Notice]:
        """What stands in place of a mode's last solution once its data have ended."""
        notices: list[Notice] = []
        if last.mode in self._sessions:
            last = self._sessions[last.mode].finish(last, notices)
        return [*notices, last]

    def reports(self) -> list[SessionReport]:
        """The open sessions so far."""
        return [report for runner in self._sessions.values() if (report := runner.report())]

    def take_closed(self) -> list[SessionReport]:
        """The sessions that have ended since this was last asked."""
        closed = [report for runner in self._sessions.values() for report in runner.closed]
        for runner in self._sessions.values():
            runner.closed.clear()
        return closed

    @property
    def session_modes(self) -> list[Mode]:
        return list(self._sessions)

    def snapshots(self) -> dict[Mode, Snapshot]:
        """The open sessions, safe to save from another thread."""
        taken = {mode: runner.snapshot() for mode, runner in self._sessions.items()}
        rover = {"rover": self._rover.snapshot()}
        return {mode: snapshot | rover for mode, snapshot in taken.items() if snapshot}

    def restore(self, mode: Mode, snapshot: Snapshot) -> None:
        self._sessions[mode].restore(snapshot)
        self._rover.restore(snapshot.get("rover", {}))
