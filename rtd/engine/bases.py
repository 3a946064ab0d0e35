"""A base's recent epochs, each bound to the coordinates that were true when it was measured."""

from bisect import bisect_right
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from decoders.records import Epoch, GpsTime, Notice, Station, System, Vector
from decoders.streams.pace import FIRST_TAG_OFFSET, Pace
from rtd.engine.base_setups import Setup, Setups
from rtd.engine.base_watch import check, judge
from rtd.engine.shared_data import SharedData
from solvers.base_checks import phase_displacement
from solvers.models.broadcast_orbits import Orbits
from solvers.observations.differences import Residuals, residuals_of
from solvers.observations.sighting import sight, view_from
from solvers.observations.tracking import Tracked, Tracker
from solvers.orbits.navigation import Navigation
from solvers.solution import Unsolvable

KEPT_EPOCHS = 1200
MAX_BASE_AGE = 30.0  # s: base data older than this are not used
EPOCH_TOLERANCE = 0.025  # s within which two tags are one instant, whatever the receivers' rates

_LOOK_BACK_EPOCHS = 15


class _Vouched(NamedTuple):
    setup: Setup
    models: object
    residuals: Residuals

    @property
    def time(self) -> GpsTime:
        return self.residuals.sighting.epoch.time


class Base:
    """`given` is the marker and `height` the antenna's above it, in place of what the base states.

    `name` is what notices call it, and `source` its stream.
    """

    def __init__(
        self,
        given: Vector | None,
        systems: frozenset[System],
        shared_data: SharedData,
        height: float | None = None,
        name: str = "the base",
        source: str = "",
    ) -> None:
        self.name, self.source = name, source
        self.setups = Setups(name, given, height)
        self.rover_pace = Pace()
        self._pace = Pace()
        self._shared_data = shared_data
        self._tracker = Tracker(systems)
        self._epochs: deque[tuple[Tracked, Setup]] = deque(maxlen=KEPT_EPOCHS)
        self._models: tuple[object, ...] = ()  # what the recent residuals were computed from
        self._vouched: _Vouched | None = None
        self._recent: dict[Tracked, Residuals] = {}
        self._verdicts: list[Notice] = []  # on stated positions, until an epoch is next vouched for

    @property
    def newest(self) -> GpsTime | None:
        return self._epochs[-1][0].epoch.time if self._epochs else None

    @property
    def tolerance(self) -> float:
        """Seconds within which an epoch of the rover's and one of these are of one instant."""
        known = [pace.tolerance for pace in (self._pace, self.rover_pace) if pace.interval]
        return max(min(known) if known else FIRST_TAG_OFFSET, EPOCH_TOLERANCE)

    @property
    def station(self) -> Station:
        """At its marker, as last used."""
        return (self._vouched.setup if self._vouched else self.setups.current).station

    def add_epoch(self, epoch: Epoch) -> list[Notice]:
        notices = self.setups.observe(epoch)
        self._pace.note(epoch.time)
        while self._epochs and self._epochs[-1][0].epoch.time >= epoch.time:
            self._epochs.pop()  # the stream was re-dated or restarted
        self._epochs.append((self._tracker.track(epoch), self.setups.current))
        return notices

    def add_station(self, station: Station) -> list[Notice]:
        return self.setups.state(station)

    def _count_until(self, time: GpsTime) -> int:
        if self._epochs and self._epochs[-1][0].epoch.time.nanoseconds <= time.nanoseconds:
            return len(self._epochs)  # as nearly always
        return bisect_right(self._epochs, time, key=lambda each: each[0].epoch.time)

    def epoch_for(self, time: GpsTime) -> tuple[Tracked, Setup]:
        """The newest epoch not after the instant of `time`, else the next. Raises Unsolvable."""
        if not self._epochs:
            raise Unsolvable(f"no observations from {self.name} yet")
        tolerance = self.tolerance
        index = max(self._count_until(time + tolerance) - 1, 0)
        age = time - self._epochs[index][0].epoch.time
        if age > MAX_BASE_AGE + tolerance:
            raise Unsolvable(f"{self.name}'s data are over {MAX_BASE_AGE:.0f} s old")
        if age < -MAX_BASE_AGE:
            raise Unsolvable(
                f"{self.name}'s data are all later than the rover's: check their dates"
            )
        return self._settled(index)

    def epoch_at(self, time: GpsTime) -> tuple[Tracked, Setup] | None:
        """The epoch of that same instant, if there is one."""
        tolerance = self.tolerance
        index = self._count_until(time + tolerance) - 1
        if index < 0 or time - self._epochs[index][0].epoch.time > tolerance:
            return None
        return self._settled(index)

    def epoch_after(self, time: GpsTime) -> tuple[Tracked, Setup] | None:
        """The next epoch, if it is near enough and of the setup last used, which has no fault."""
        index = self._count_until(time + self.tolerance)
        if index == len(self._epochs) or self._vouched is None or self._vouched.setup.fault:
            return None
        (tracked, stated), setup = self._epochs[index], self._vouched.setup
        is_near = tracked.epoch.time - time <= MAX_BASE_AGE
        return (tracked, setup) if is_near and (stated.held_by or stated) is setup else None

    def _settled(self, index: int) -> tuple[Tracked, Setup]:
        """An epoch with the setup in force, which is an earlier one while its position is held."""
        tracked, stated = self._epochs[index]
        if not stated.judged:
            stated.judged, last = True, self._vouched
            if last and last.setup.mount is stated.mount and last.setup.order < stated.order:
                self._judge(last, tracked, stated)
        held = stated.held_by
        if held and held.station.antenna != stated.station.antenna:  # named only since
            held.station = replace(held.station, antenna=stated.station.antenna)
        return tracked, held or stated

    def _judge(self, last: _Vouched, tracked: Tracked, stated: Setup) -> None:
        time = tracked.epoch.time
        if time <= last.time:  # a slower mode's epoch, from a time when the position was held
            stated.held_by = last.setup
            return
        orbits, seen = self._shared_data.orbits_at(time), last.residuals.sighting
        before, now = (
            residuals_of(sighting, view_from(last.setup.antenna_position(), sighting), None)
            for each in (Tracked(seen.epoch, seen.arc, tracked.systems), tracked)
            for sighting in [sight(each, orbits)]
        )
        self._verdicts += judge(last.setup, stated, phase_displacement(before, now), time)

    def stand_ins(self, tracked: Tracked, setup: Setup, time: GpsTime) -> list[Tracked]:
        """Earlier epochs with the systems that `tracked` lacks: a radio drops single messages."""
        have, found = tracked.systems, []
        at = self._count_until(tracked.epoch.time)
        for index in range(at - 2, max(at - 2 - _LOOK_BACK_EPOCHS, -1), -1):
            earlier, stated = self._epochs[index]
            if (stated.held_by or stated) is not setup:
                break
            if not earlier.systems <= have:
                if time - earlier.epoch.time > MAX_BASE_AGE:
                    break
                have |= earlier.systems
                found.append(earlier)
        return found

    def residuals(
        self,
        tracked: Tracked,
        setup: Setup,
        shared_data: SharedData,
        orbits: Orbits,
        notices: list[Notice],
    ) -> Residuals:
        """The epoch ready for differencing. Raises Unsolvable when its position is not right."""
        residuals = self.unchecked_residuals(tracked, setup, shared_data, orbits, notices)
        self.vouch(residuals, setup, self._models, shared_data.navigation, notices)
        return residuals

    def unchecked_residuals(
        self,
        tracked: Tracked,
        setup: Setup,
        shared_data: SharedData,
        orbits: Orbits,
        notices: list[Notice],
    ) -> Residuals:
        antenna = shared_data.calibration(setup.station.antenna, notices, self.name, self.source)
        if self._models != (orbits, setup, antenna):
            self._models, self._recent = (orbits, setup, antenna), {}
        if tracked not in self._recent:
            position = setup.antenna_position()
            sighting = sight(tracked, orbits, position)
            residuals = residuals_of(sighting, view_from(position, sighting), antenna)
            self._recent[tracked] = residuals
            if len(self._recent) > _LOOK_BACK_EPOCHS:
                del self._recent[next(iter(self._recent))]
        return self._recent[tracked]

    def vouch(
        self,
        residuals: Residuals,
        setup: Setup,
        models: object,
        navigation: Navigation,
        notices: list[Notice],
    ) -> None:
        """Raises Unsolvable when the base's own measurements show its position to be wrong.

        Residuals are compared only with those computed from equal `models`.
        """
        last, now = self._vouched, _Vouched(setup, models, residuals)
        found, self._verdicts = self._verdicts, []
        if last is None or last.setup is not setup:
            found += check(setup, None, residuals, False, navigation)
            self._vouched = now
        elif last.time < now.time:
            found += check(setup, last.residuals, residuals, last.models == models, navigation)
            self._vouched = now
        notices += [replace(notice, source=self.source) for notice in found]
        if setup.fault:
            raise Unsolvable(setup.fault)
