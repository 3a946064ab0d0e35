"""A PPP session: the estimator, its course so far, and how far its result can be trusted."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from decoders.records import Array
from decoders.records.immutable import immutable
from decoders.records.signals import SPEED_OF_LIGHT
from rtd_kernels import compiled
from solvers.observations.sighting import describe_sky
from solvers.ppp.estimator import VARIANCE_INFLATION, Estimator, Outcome
from solvers.ppp.inputs import Inputs
from solvers.sessions.coordinates import Coordinates
from solvers.sessions.extent import Extent
from solvers.sessions.history import History, Sample, Slip
from solvers.snapshot import Snapshot
from solvers.solution import Atmosphere, Estimate, Quality

_CODE_ONLY_SIGMA = 0.5  # m of horizontal σ, which the codes reach by themselves


def beats_codes(coordinates: Coordinates) -> bool:
    """Whether the phases have told enough for the position to be called PPP."""
    return coordinates.sigmas[0] < _CODE_ONLY_SIGMA


@dataclass(eq=False)
class Course:
    """What some epochs came to."""

    extent: Extent
    history: History = field(default_factory=History)

    def copy(self) -> Course:
        return Course(self.extent, self.history.copy())

    def since(self, earlier: Course) -> Course:
        history, end = self.history.after(earlier.extent.end), self.extent.end
        start = history.samples[0].time if history.samples else end
        return Course(Extent(start, end, self.extent.counts - earlier.extent.counts), history)

    def snapshot(self) -> Snapshot:
        return {**self.extent.snapshot(), "history": self.history.snapshot()}

    @classmethod
    def restored(cls, saved: Snapshot) -> Course:
        return cls(Extent.restored(saved), History.restored(saved["history"]))


@immutable
class Step:
    """One epoch's result."""

    outcome: Outcome
    coordinates: Coordinates
    atmosphere: Atmosphere
    receiver_clock: float  # s
    closed: tuple[Course, Coordinates] | None  # the session before the antenna moved

    @compiled
    def estimate(self, inputs: Inputs, velocity: Array | None) -> Estimate:
        residuals, rows, fitted = inputs.residuals, inputs.rows, self.outcome.fitted
        used = np.zeros(len(residuals.code), bool)
        used[rows.source[fitted.kept[: len(rows)]]] = True
        sky, dilution = describe_sky(residuals.sighting, residuals.view, used)
        code = (fitted.residuals * fitted.kept)[len(rows) :]
        rms = float(code @ code / len(code)) ** 0.5
        position, covariance = self.coordinates
        return Estimate(position, covariance, sky, dilution, rms, velocity)


class Session:
    def __init__(self, estimator: Estimator) -> None:
        self.estimator = estimator
        self.course: Course | None = None
        self.floor = np.zeros(3)  # m east, north and up that no length of session averages away
        self._before_break: Course | None = None

    def add(self, inputs: Inputs) -> Step:
        """Raises Unsolvable, and numpy's LinAlgError."""
        rows, jumps = inputs.rows, self.estimator.arcs.clock_jumps
        outcome = self.estimator.add(rows, inputs.grade, inputs.delays)
        course, closed = self.course or Course(Extent(rows.time, rows.time)), None
        if outcome.interrupted or (self.estimator.earlier and not self._before_break):
            self._before_break = course.copy()
        course.extent = course.extent.counting(
            rows.time,
            epochs=1,
            observations_removed=outcome.fitted.kept.tolist().count(False),
            clock_jumps=self.estimator.arcs.clock_jumps - jumps,
        )
        for slip in outcome.slips:
            _note(course, slip)
        if outcome.left and self._before_break:
            closed = self._before_break, self.honest(outcome.left)
            course = course.since(self._before_break)
        if self.estimator.earlier is None:
            self._before_break = None
        self.course = course

        wet = outcome.atmosphere
        air = wet._replace(
            zenith_delay=wet.zenith_delay + inputs.residuals.zenith_delay,
            sigma=wet.sigma * VARIANCE_INFLATION**0.5,
        )
        clock = outcome.fitted.clock / SPEED_OF_LIGHT
        coordinates = self.honest(outcome.coordinates, inputs.residuals.view.axes)
        if course.history.wants(rows.time):
            fitted = outcome.fitted
            phase, code = np.where(fitted.kept, fitted.residuals, np.nan).reshape(2, -1)
            sample = Sample(
                rows.time, Quality.PPP, coordinates.position, coordinates.covariance,
                rows.satellite, rows.azimuth, rows.elevation, phase, code, air, clock,
            )  # fmt: skip
            course.history.add(sample)
        return Step(outcome, coordinates, air, clock, closed)

    def honest(self, formal: Coordinates, axes: Array | None = None) -> Coordinates:
        return formal.scaled(VARIANCE_INFLATION).with_floor(self.floor, axes)

    def total(self, floating: bool = False) -> Coordinates:
        return self.honest(self.estimator.total(floating))

    def snapshot(self) -> Snapshot:
        courses = [each and each.snapshot() for each in (self.course, self._before_break)]
        return {"estimator": self.estimator.snapshot(), "courses": courses, "floor": self.floor}

    def restore(self, snapshot: Snapshot) -> None:
        self.estimator.restore(snapshot["estimator"])
        courses = (saved and Course.restored(saved) for saved in snapshot["courses"])
        self.course, self._before_break = courses
        self.floor = snapshot["floor"]


def _note(course: Course, slip: Slip) -> None:
    if not slip.repaired:
        course.history.add_slip(slip)
        return
    course.extent = course.extent.counting(course.extent.end, slips_repaired=1)
    slips, found = course.history.slips, slip._replace(repaired=False)
    if found in slips:
        slips[slips.index(found)] = slip
