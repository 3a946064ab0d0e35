"""A base's recent epochs, each bound to the coordinates that were true when it was measured."""

import math
from bisect import bisect_right
from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np

from decoders.records import (
    Array,
    Epoch,
    GpsTime,
    Notice,
    Station,
    System,
    Vector,
)
from rtd.engine.shared_data import SharedData
from solvers.base_checks import code_displacement, phase_displacement
from solvers.models.broadcast_orbits import Orbits
from solvers.models.geodesy import is_near_ground, offset_at
from solvers.observations.differences import Residuals, residuals_of
from solvers.observations.sighting import sight, view_from
from solvers.observations.tracking import Tracked, Tracker
from solvers.orbits.navigation import Navigation
from solvers.solution import Unsolvable

KEPT_EPOCHS = 1200
MAX_BASE_AGE = 30.0  # s: base data older than this are not used
EPOCH_TOLERANCE = 0.025  # s: tags follow the receivers' clocks, and are some ms off the second
POSITION_TOLERANCE = 0.002  # m

_LOOK_BACK_EPOCHS = 15  # epochs
_DOUBTFUL, _IMPOSSIBLE = 8.0, 30.0  # m from the base's code position, plus three of its σ
_CODE_CHECK_INTERVAL = 600.0  # s, for as long as the phases show the antenna standing still
_SMALLEST_MOVE = 0.10  # m
_MOVE_SIGMAS = 5.0
_SETTLING_TIME = 30.0  # s in which observations may lag behind newly stated coordinates


@dataclass(eq=False)
class Setup:
    """One antenna on one point. Nothing is carried from one setup to another."""

    station_id: int | None = None
    station: Station | None = None
    marker: Array | None = None
    objection: str = ""  # why the marker is unknown
    replaces: bool = False  # these coordinates followed others
    first_used: GpsTime | None = None
    checked: GpsTime | None = None  # when the code last agreed with the marker
    doubted: bool = False
    moved: Array = field(default_factory=lambda: np.zeros(3))  # the sum of the jumps seen
    fault: str = ""

    @property
    def antenna_name(self) -> str:
        return self.station.antenna if self.station else ""

    def antenna_position(self) -> Array:
        """Raises Unsolvable while the marker is unknown."""
        if self.marker is None:
            raise Unsolvable(
                self.objection
                or "the base has not sent its coordinates (RTCM 1005 or 1006): "
                "wait for them, or give the base position"
            )
        if self.station is None or not any(self.station.antenna_offset):
            return self.marker
        return self.marker + offset_at(self.marker, self.station.antenna_offset)


class Base:
    def __init__(self, given: Vector | None, systems: frozenset[System]) -> None:
        self._given = given
        self._tracker = Tracker(systems)
        self._epochs: deque[tuple[Tracked, Setup]] = deque(maxlen=KEPT_EPOCHS)
        self._setup = Setup(marker=None if given is None else np.array(given))
        self._first_stated: Station | None = None
        self._observing: int | None = None  # the station id in the latest observations
        self._models: tuple[object, ...] = ()  # what the recent residuals were computed from
        self._vouched: tuple[Setup, object, Residuals] | None = None
        self._recent: dict[Tracked, Residuals] = {}

    @property
    def newest(self) -> GpsTime | None:
        return self._epochs[-1][0].epoch.time if self._epochs else None

    def add_epoch(self, epoch: Epoch) -> list[Notice]:
        notices = []
        old = self._observing
        if epoch.station_id is not None:  # UBX, even amid a receiver's RTCM, carries no id
            self._observing = epoch.station_id
        if old not in (None, self._observing):
            if self._setup.station_id != epoch.station_id:
                self._setup = Setup(station_id=epoch.station_id, replaces=True)
                if self._given is not None and self._first_stated is None:
                    self._setup.marker = np.array(self._given)
            message = f"the base changed from station {old} to {epoch.station_id}: starting afresh"
            notices.append(Notice("base_changed", message))
        while self._epochs and self._epochs[-1][0].epoch.time >= epoch.time:
            self._epochs.pop()  # the stream was re-dated or restarted
        self._epochs.append((self._tracker.track(epoch), self._setup))
        return notices

    def add_station(self, station: Station) -> list[Notice]:
        if station.position is not None and not is_near_ground(np.array(station.position)):
            station = replace(station, position=None)  # zeros, from a base not yet surveyed
        setup, known = self._setup, self._setup.station
        if known is not None and known.station_id == station.station_id:
            antenna = station.antenna or known.antenna
            station = replace(station, position=station.position or known.position, antenna=antenna)
        if station.position is not None:
            self._first_stated = self._first_stated or station
        marker, objection = self._marker(station)
        shift = _distance(known.position if known else None, station.position)
        renamed = setup.station_id not in (None, station.station_id) and known is not None
        remounted = known is not None and (
            known.antenna_offset != station.antenna_offset
            or known.antenna not in ("", station.antenna)
        )
        if renamed or remounted or (shift > POSITION_TOLERANCE and self._given is None):
            setup = self._setup = Setup(replaces=True)
        setup.station, setup.station_id = station, station.station_id
        setup.marker, setup.objection = marker, objection
        if shift <= POSITION_TOLERANCE:
            return []
        outcome = "starting afresh" if self._given is None else "the given position still holds"
        message = f"the base's stated position moved by {shift:.3f} m: {objection or outcome}"
        return [Notice("base_moved", message)]

    def _marker(self, station: Station) -> tuple[Array | None, str]:
        if self._given is None:
            return None if station.position is None else np.array(station.position), ""
        first = self._first_stated
        if first is not None and first.station_id != station.station_id:
            if station.position is None:
                return None, ""
            if _distance(first.position, station.position) > POSITION_TOLERANCE:
                return None, (
                    f"the given base position was for station {first.station_id}, "
                    f"but the stream now carries station {station.station_id}"
                )
        return np.array(self._given), ""

    def _count_until(self, time: GpsTime) -> int:
        return bisect_right(self._epochs, time, key=lambda each: each[0].epoch.time)

    def epoch_for(self, time: GpsTime) -> tuple[Tracked, Setup]:
        """The newest epoch not after `time`, else the next. Raises Unsolvable."""
        if not self._epochs:
            raise Unsolvable("no observations from the base yet")
        after = self._count_until(time + EPOCH_TOLERANCE)
        tracked, setup = self._epochs[max(after - 1, 0)]
        age = time - tracked.epoch.time
        if age > MAX_BASE_AGE + EPOCH_TOLERANCE:
            raise Unsolvable(f"the base's data are over {MAX_BASE_AGE:.0f} s old")
        if age < -MAX_BASE_AGE:
            raise Unsolvable("the base's data are all later than the rover's: check their dates")
        return tracked, setup

    def epoch_at(self, time: GpsTime) -> tuple[Tracked, Setup] | None:
        """The epoch of that same instant, if there is one."""
        after = self._count_until(time + EPOCH_TOLERANCE)
        found = self._epochs[after - 1] if after else None
        return found if found and time - found[0].epoch.time < EPOCH_TOLERANCE else None

    def stand_ins(self, tracked: Tracked, setup: Setup, time: GpsTime) -> list[Tracked]:
        """Earlier epochs with the systems that `tracked` lacks: a radio drops single messages."""
        have, found = tracked.systems, []
        at = self._count_until(tracked.epoch.time)
        for index in range(at - 2, max(at - 2 - _LOOK_BACK_EPOCHS, -1), -1):
            earlier, its_setup = self._epochs[index]
            if its_setup is not setup or time - earlier.epoch.time > MAX_BASE_AGE:
                break
            if not earlier.systems <= have:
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
        antenna = shared_data.calibration(setup.antenna_name, notices)
        if self._models != (orbits, setup, antenna):
            self._models, self._recent = (orbits, setup, antenna), {}
        if tracked not in self._recent:
            position, sighting = setup.antenna_position(), sight(tracked, orbits)
            residuals = residuals_of(sighting, view_from(position, sighting), antenna)
            self._recent = dict([*self._recent.items(), (tracked, residuals)][-_LOOK_BACK_EPOCHS:])
        self.vouch(self._recent[tracked], setup, self._models, shared_data.navigation, notices)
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
        last = self._vouched
        if last is None or last[0] is not setup or _time_of(last[2]) < _time_of(residuals):
            before = last[2] if last and last[:2] == (setup, models) else None
            notices += _check(setup, before, residuals, navigation)
            self._vouched = setup, models, residuals
        if setup.fault:
            raise Unsolvable(setup.fault)


def _check(
    setup: Setup, before: Residuals | None, now: Residuals, navigation: Navigation
) -> list[Notice]:
    """Set or clear the setup's fault from the base's own phase and code."""
    time = now.sighting.epoch.time
    setup.first_used = setup.first_used or time
    step = phase_displacement(before, now) if before else None
    settling = setup.replaces and time - setup.first_used < _SETTLING_TIME
    if step and step.length > max(_SMALLEST_MOVE, _MOVE_SIGMAS * step.sigma) and not settling:
        setup.moved = setup.moved + step.vector
        setup.fault, setup.checked = "", None
        if np.linalg.norm(setup.moved) < max(_SMALLEST_MOVE, 3 * step.sigma):
            setup.moved = np.zeros(3)  # it was put back
        else:
            setup.fault = (
                f"the base's antenna moved {np.linalg.norm(setup.moved):.2f} m but its "
                "coordinates did not: put it back, or survey it again"
            )
            return [Notice("base_moved", setup.fault)]
    if setup.moved.any():
        return []
    if step and setup.checked and abs(time - setup.checked) < _CODE_CHECK_INTERVAL:
        return []
    error = code_displacement(now.sighting, now.view.position, navigation.klobuchar)
    if error is None:
        return []
    # An uneven ionosphere, as near the equator, can put a code position tens of metres too low.
    east, north, up = (now.view.axes @ error.vector).tolist()
    excess = math.hypot(east, north, up / 2) - 3 * error.sigma
    message = (
        f"the base's coordinates are {error.length:.0f} m from where its own measurements "
        "put it: check the base position"
    )
    if excess > _IMPOSSIBLE:
        known, setup.fault, setup.checked = setup.fault, setup.fault or message, None
        return [] if known else [Notice("base_position", message)]
    setup.fault, setup.checked = "", time
    if excess > _DOUBTFUL and not setup.doubted:
        setup.doubted = True
        return [Notice("base_position", message)]
    return []


def _time_of(residuals: Residuals) -> GpsTime:
    return residuals.sighting.epoch.time


def _distance(first: Vector | None, second: Vector | None) -> float:
    if first is None or second is None:
        return 0.0
    return float(np.linalg.norm(np.subtract(first, second)))
