"""How far each mode sees the marker from its reference, and how sure that is."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from decoders.records import Array, GpsTime, Notice
from rtd.config.model import Config
from rtd.engine.base_setups import POSITION_TOLERANCE
from rtd.engine.markers import as_vector
from rtd.outputs.json_lines import sigmas
from rtd.storage.references import Reference, read_references, write_references
from rtd.survey.average import Average, horizontal_and_vertical
from solvers.models.geodesy import local_axes
from solvers.schreiber.session import UNCALIBRATED_SIGMA
from solvers.sessions.coordinates import Coordinates
from solvers.sessions.history import SessionReport
from solvers.solution import Mode, Protection, Quality, Solution

REFERENCE_AVERAGE_TIME = 60.0  # s of a kinematic mode's first positions
REFERENCE_SESSION_TIME = 3600.0  # s of a first session that does not end by itself
_MIN_STANDING_TIME = 10.0  # s; a shorter stay may be a wrong first fix
_MAX_REFERENCE_SIGMA = 0.05  # m horizontally, which PPP has to converge to
# σ that a normal error exceeds once in 1,000: in a plane, √(2 ln 1000), and on a line.
_HORIZONTAL_SIGMAS, _VERTICAL_SIGMAS = 3.72, 3.29
_PRECISE = Quality.FIXED, Quality.PPP


class Displaced(NamedTuple):
    time: GpsTime
    local: Array  # m east, north and up
    uncertainty: tuple[float, float]  # m that the error exceeds once in 1,000; as `distances`

    @property
    def distances(self) -> tuple[float, float]:
        """Horizontal and vertical."""
        return horizontal_and_vertical(self.local)


class ModeWatch:
    """Until `is_settled`, the reference is the best that the first results give so far."""

    def __init__(self, reference: Reference | None, stands: bool, rolls: bool) -> None:
        self.reference, self.is_settled = reference, reference is not None
        self.closed: Displaced | None = None  # the result of the last session that ended
        self.warning = ""
        self._stands, self._rolls = stands, rolls
        self._average: Average | None = None
        self._is_uncalibrated = False  # whether σ allows for unlike antennas without calibrations

    def add(self, solution: Solution) -> None:
        estimate, reference = solution.estimate, self.reference
        if estimate is None or solution.position_quality not in _PRECISE:
            return
        self._is_uncalibrated = bool(solution.session and solution.session.antenna_variance)
        if reference and self.is_settled:
            self.warning = _incomparable(reference, solution)
            return
        found = Coordinates(estimate.position, estimate.covariance)
        local = _local_sigmas(found)
        if horizontal_and_vertical(local)[0] > _MAX_REFERENCE_SIGMA:
            return
        if solution.session and solution.mode is not Mode.PPP_KINEMATIC:
            if reference is None or math.hypot(*local) <= math.hypot(*reference.sigma) + 1e-4:
                self._adopt(found.position, local, solution)
            is_mature = solution.time - solution.session.start >= REFERENCE_SESSION_TIME
            self.is_settled = is_mature and not self._rolls
        else:
            self._average_in(found, solution)

    def _average_in(self, found: Coordinates, solution: Solution) -> None:
        average, time = self._average, solution.time
        if average and (time <= average.end or average.departure(*found)):
            if average.end - average.start >= _MIN_STANDING_TIME or not self._stands:
                self.is_settled = True
                return
            average = None
        if average:
            average.add(time, *found)
        self._average = average = average or Average(time, *found)
        baseline = math.dist(found.position, solution.base.position) if solution.base else 0.0
        self._adopt(average.position, average.sigmas(baseline), solution)
        self.is_settled = time - average.start >= REFERENCE_AVERAGE_TIME

    def _adopt(self, position: Array, local_sigmas: Array, solution: Solution) -> None:
        self.reference = Reference(
            position=as_vector(position),
            sigma=as_vector(local_sigmas),
            frame=solution.frame,
            base=as_vector(solution.base.position) if solution.base else None,
            gps_time=str(solution.time),
        )

    def close(self, report: SessionReport) -> None:
        rover = report.points[0]
        result = rover.fixed or rover.floating
        if result is None or report.quality not in _PRECISE:
            self.closed = None
            return
        if self.reference and not self.is_settled:
            best = {"position": as_vector(result.position), "gps_time": str(report.end)}
            best["sigma"] = as_vector(_local_sigmas(result))
            self.reference, self.is_settled = self.reference.model_copy(update=best), True
        self.closed = self._displaced(report.end, result, report.frame)

    def latest(self, solution: Solution | None) -> Displaced | None:
        """None unless it is fixed or PPP: a float position can be off by far more than its σ."""
        if (
            solution is None
            or solution.estimate is None
            or solution.position_quality not in _PRECISE
        ):
            return None
        found = Coordinates(solution.estimate.position, solution.estimate.covariance)
        return self._displaced(solution.time, found, solution.frame, solution.estimate.protection)

    def _displaced(
        self, time: GpsTime, found: Coordinates, frame: str | None, level: Protection | None = None
    ) -> Displaced | None:
        reference = self.reference
        if reference is None or reference.frame not in (None, frame):
            return None
        origin = np.array(reference.position)
        both = np.array([_local_sigmas(found), reference.sigma])
        if self._is_uncalibrated and (both >= UNCALIBRATED_SIGMA).all():
            both = np.sqrt(
                both**2 - UNCALIBRATED_SIGMA**2
            )  # the same offset in each, so it cancels
        own, theirs = level or _levels(both[0]), _levels(both[1])
        uncertainty = math.hypot(own[0], theirs[0]), math.hypot(own[1], theirs[1])
        return Displaced(time, local_axes(origin) @ (found.position - origin), uncertainty)


class Watch:
    """Written by the engine's thread, and saved by another. Making one may raise FileError."""

    def __init__(self, config: Config, notify: Callable[[Notice], None]) -> None:
        self.config, self._notify = config.displacement, notify
        self._folder: Path | None = config.state_directory if self.config else None
        self._saved = read_references(self._folder) if self._folder else {}
        modes: list[Mode] = [
            mode for mode in config.modes if mode not in (Mode.SINGLE, Mode.HEADING)
        ]
        references = dict(self._saved)
        if self.config and (given := self.config.reference):  # it cannot be in two frames
            framed = [mode for mode in modes if mode.needs_base] or modes
            references |= dict.fromkeys(framed, Reference(position=given))
        stands, rolls = self.config is not None, bool(config.solver.session_hours)
        self.modes = {
            mode: ModeWatch(references.get(mode), stands, rolls and mode is Mode.STATIC)
            for mode in modes
        }
        if stands and not self._folder and not config.replay and set(modes) - set(references):
            message = (
                "without a [state] directory, each restart measures displacement from a new "
                "reference: give a directory, or [displacement] reference"
            )
            notify(Notice("reference_unsaved", message))

    def add(self, solution: Solution) -> None:
        if watch := self.modes.get(solution.mode):
            had_warning = bool(watch.warning)
            watch.add(solution)
            if self.config and watch.warning and not had_warning:
                self._notify(Notice("reference_in_doubt", f"{solution.mode}: {watch.warning}"))

    def close(self, report: SessionReport) -> None:
        self.modes[report.mode].close(report)

    def save(self) -> None:
        """The references that have settled since the last time. Raises FileError."""
        settled = {mode: watch.reference for mode, watch in self.modes.items() if watch.is_settled}
        found = {mode: each for mode, each in settled.items() if each and each.frame}
        if self._folder and self._saved | found != self._saved:
            write_references(self._folder, self._saved | found)
            self._saved |= found


def _incomparable(reference: Reference, solution: Solution) -> str:
    if reference.frame not in (None, solution.frame):
        return (
            f"the reference is in {reference.frame}, and cannot be compared with {solution.frame}"
        )
    if reference.base and solution.base:
        apart = math.dist(reference.base, solution.base.position)
        if apart > POSITION_TOLERANCE:
            return (
                f"the base lies {apart:.3f} m from that of the reference, "
                "so any error in its coordinates shows as displacement"
            )
    return ""


def _local_sigmas(found: Coordinates) -> Array:
    axes = local_axes(found.position)
    return np.array(sigmas(axes @ found.covariance @ axes.T))


def _levels(local_sigmas: Array) -> tuple[float, float]:
    east, north, up = local_sigmas.tolist()
    return _HORIZONTAL_SIGMAS * max(east, north), _VERTICAL_SIGMAS * up
