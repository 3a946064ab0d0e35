"""One point being measured: which epochs count, and when to give up. No I/O and no clock."""

import math
from datetime import UTC

import numpy as np

from decoders.records import GpsTime, Station
from rtd.engine.base_setups import POSITION_TOLERANCE
from rtd.engine.markers import GIVEN, as_vector
from rtd.storage.points import MeasuredPoint
from rtd.survey.average import Average, horizontal_and_vertical
from solvers.models.geodesy import local_axes, offset_at
from solvers.solution import BaseLink, Estimate, Quality, Solution

MAX_WAIT = 120.0  # s without a usable epoch, after which the pole may be anywhere
GIVEN_WITH_POINT = "point"  # the source of a pole height
_MOVE_CONFIRMATION_TIME = 2.0  # s; a shorter departure is a knock, or one bad epoch
_MIN_STATED_HEIGHT = 0.01  # m; points.js has it too
_WALKING_SPEED = 0.5  # m/s, well above the noise of a velocity under trees


class AbandonedError(Exception):
    """The measurement cannot go on. The message says why."""


class Occupation:
    """`pole_height` takes the place of the rover's antenna height; None leaves that in force."""

    def __init__(self, name: str, pole_height: float | None, wanted: int) -> None:
        self.name, self.pole_height, self.wanted = name, pole_height, wanted
        self.waiting = "Waiting for the rover's next epoch."  # why the latest did not count
        self._average: Average | None = None  # of the antenna reference point
        self._base: BaseLink | None = None
        self._last: GpsTime | None = None
        self._counted: GpsTime | None = None  # the last epoch that was, or else the first seen
        self._astray: GpsTime | None = None  # since when the pole has seemed to be elsewhere
        self._unfixed = self._strays = self._satellites = 0
        self._notes: list[str] = []

    @property
    def epochs(self) -> int:
        return self._average.epochs if self._average else 0

    def add(self, solution: Solution, rover: Station) -> MeasuredPoint | None:
        """The point, once it is complete. Raises AbandonedError."""
        time, estimate, base = solution.time, solution.estimate, solution.base
        if self._last is not None and time <= self._last:
            return None
        self._last, self._counted = time, self._counted or time
        if time - self._counted > MAX_WAIT:
            raise self.timeout()
        if solution.quality is not Quality.FIXED or estimate is None or base is None:
            self._wait_for_a_fix(solution)
            return None
        antenna = estimate.position + offset_at(estimate.position, (0, 0, rover.antenna_offset[2]))
        is_new_base = self._base is not None and not is_same_base(self._base, base)
        if self._average and (metres := self._average.departure(antenna, estimate.covariance)):
            self._strays += 1
            self.waiting = f"The position is {metres:.2f} m off: hold the pole still."
            if not self._stays_astray(time):
                return None
            if is_new_base:
                raise AbandonedError(
                    f"the base changed, and the position with it by {metres:.2f} m: "
                    "check the base's coordinates, and measure a known point again"
                )
            raise AbandonedError(f"the pole moved, or the fix changed, by {metres:.2f} m")
        if is_new_base:
            self._note("The base changed, so the average began again.")
        if self._average is None or is_new_base:
            self._average, self._base = Average(time, antenna, estimate.covariance), base
            self._satellites = estimate.satellites_used
        else:
            self._average.add(time, antenna, estimate.covariance)
            self._satellites = min(self._satellites, estimate.satellites_used)
        self.waiting, self._counted, self._astray = "", time, None
        return self._point(solution, rover) if self.epochs >= self.wanted else None

    def timeout(self) -> AbandonedError:
        return AbandonedError(f"there was no fixed epoch for {MAX_WAIT:.0f} s")

    def _wait_for_a_fix(self, solution: Solution) -> None:
        """Positions are then too rough to show a move, but the velocity is not."""
        self._unfixed += self.epochs > 0
        state = "The fix is lost" if self.epochs else "Waiting for a fix"
        self.waiting = f"{state}: {solution.reason or f'the position is {solution.quality}'}."
        if solution.estimate is None or _speed(solution.estimate) < _WALKING_SPEED:
            self._astray = None
        elif self._stays_astray(solution.time):
            raise AbandonedError("the pole was carried away while there was no fix")

    def _stays_astray(self, time: GpsTime) -> bool:
        self._astray = self._astray or time
        return time - self._astray >= _MOVE_CONFIRMATION_TIME

    def _note(self, text: str) -> None:
        if text not in self._notes:
            self._notes.append(text)

    @property
    def notes(self) -> list[str]:
        """What has happened so far that bears on the result."""
        notes = list(self._notes)
        if self._unfixed:
            notes.append(f"The fix was lost for {_epochs(self._unfixed)}, left out.")
        if self._strays:
            notes.append(f"The position strayed for {_epochs(self._strays)}, left out.")
        return notes

    def _point(self, solution: Solution, rover: Station) -> MeasuredPoint:
        average, base = self._average, self._base
        assert average is not None and base is not None and solution.frame is not None
        height, source = rover.antenna_offset[2], rover.height_source
        if self.pole_height is not None:
            height, source = self.pole_height, GIVEN_WITH_POINT
        elif not has_pole_height(rover):
            self._note("No pole height was given, so this is the position of the antenna.")
        marker = average.position - offset_at(average.position, (0, 0, height))
        return MeasuredPoint(
            name=self.name,
            time=solution.time.to_utc(solution.leap_seconds, decimals=3).replace(tzinfo=UTC),
            position=as_vector(marker),
            sigma=as_vector(average.sigmas(math.dist(marker, base.position))),
            frame=solution.frame,
            base=as_vector(base.position),
            base_id=base.station_id,
            pole_height=round(height, 4),
            pole_height_source=source,
            antenna=" ".join(rover.antenna.split()),
            epochs=average.epochs,
            seconds=round(average.end - average.start, 2),
            satellites=self._satellites,
            notes=tuple(self.notes),
        )


def has_pole_height(rover: Station) -> bool:
    """A receiver that was never told its antenna's height states 0, or nearly."""
    return rover.height_source == GIVEN or abs(rover.antenna_offset[2]) >= _MIN_STATED_HEIGHT


def is_same_base(one: BaseLink, other: BaseLink) -> bool:
    is_in_place = np.linalg.norm(one.position - other.position) <= POSITION_TOLERANCE
    return bool(is_in_place) and one.station_id == other.station_id


def _speed(estimate: Estimate) -> float:
    if estimate.velocity is None:
        return 0.0
    return horizontal_and_vertical(local_axes(estimate.position) @ estimate.velocity)[0]


def _epochs(count: int) -> str:
    return f"{count} epoch{'s' * (count != 1)}"
