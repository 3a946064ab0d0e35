"""Modes ppp and ppp-kinematic: one receiver, with orbits and clocks from files or a stream."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from decoders.records import Array, GpsTime, Notice
from rtd.engine.modes.mounting import Mounting
from rtd.engine.modes.ppp_inputs import Shortfalls
from rtd.engine.modes.runner import Moment
from rtd.engine.modes.session import MIN_SESSION_TIME, UNDETERMINED, UNVERIFIED, SessionRunner
from rtd.engine.shared_data import SharedData
from solvers.observations.model import ObservationModel
from solvers.observations.sighting import sight
from solvers.orbits.corrected import CorrectedOrbits
from solvers.orbits.precise import PreciseOrbits
from solvers.ppp.arcs import LONGEST_GAP
from solvers.ppp.estimator import Estimator
from solvers.ppp.inputs import Inputs, Receiver
from solvers.ppp.methods import METHODS
from solvers.ppp.session import Course, Session, Step, beats_codes
from solvers.sessions.coordinates import Coordinates
from solvers.sessions.history import SessionReport
from solvers.single import solve_single
from solvers.snapshot import Snapshot
from solvers.solution import Mode, Quality, Solution, Unsolvable

_TIDY_INTERVAL = 3600.0  # s
_SHORTEST_INTERVAL = 0.975  # s between the epochs of a still antenna: faster ones add nothing
_CONVERGING = "PPP is converging, and is not yet better than a position from codes"


class PppRunner(SessionRunner):
    def __init__(self, shared_data: SharedData, mode: Mode, method: str) -> None:
        super().__init__()
        self._shared_data, self._mode, self._method = shared_data, mode, method
        self._moving = mode is Mode.PPP_KINEMATIC
        self._model = ObservationModel(
            shared_data.products, shared_data.antennas, method == "classic"
        )
        self._shortfalls = Shortfalls()
        self._session = self._new_session()
        self._mounting: Mounting | None = None
        self._first: GpsTime | None = None  # epoch of this run
        self._tidied: GpsTime | None = None
        self._frame = ""
        self._models: dict[str, str] = {}
        self._latest: Solution | None = None

    def _new_session(self) -> Session:
        return Session(Estimator(METHODS[self._method], self._moving))

    def solve(self, moment: Moment) -> Solution:
        latest = self._latest
        if latest and not self._moving and 0 < moment.time - latest.time < _SHORTEST_INTERVAL:
            return replace(latest, time=moment.time, slips=0)
        orbits, shared = self._orbits(moment), self._shared_data
        sighting = sight(moment.tracked, orbits, moment.near)
        if latest and latest.estimate and 0 < moment.time - latest.time <= LONGEST_GAP:
            guess = latest.estimate.position
        else:
            klobuchar = self._shared_data.navigation.klobuchar
            guess = solve_single(sighting, klobuchar, moment.mask).estimate.position
        method = METHODS[self._method]
        receiver = Receiver(
            self._model,
            method,
            moment.rover,
            moment.antenna,
            moment.mask,
            shared.products,
            shared.corrections,
            shared.antennas,
        )
        inputs = receiver.inputs(sighting, orbits, guess, moment.tracked.whole)
        self._check_continuity(moment, inputs)
        self._session.floor = self._shortfalls.assess(moment, inputs, self._model)
        try:
            step = self._session.add(inputs)
        except np.linalg.LinAlgError:
            self._session, self._latest = self._new_session(), None
            raise Unsolvable(UNDETERMINED) from None
        if step.closed:
            metres = np.linalg.norm(step.coordinates.position - step.closed[1].position)
            self._keep(*step.closed, f"the antenna moved {metres:.2f} m", moment.notices)
        self._frame, self._models = orbits.frame, self._shortfalls.describe(inputs, self._model)
        self._models["Ambiguities"] = self._shortfalls.of_fixing(
            self._session.estimator.fixer, moment.notices
        )
        self._latest = self._solution(moment, inputs, step)
        return self._latest

    def _orbits(self, moment: Moment) -> PreciseOrbits | CorrectedOrbits:
        """From the files where they reach, and else from the stream."""
        products, corrections = self._shared_data.products, self._shared_data.corrections
        if self._tidied is None or abs(moment.time - self._tidied) > _TIDY_INTERVAL:
            self._tidied = moment.time
            self._shared_data.orbits_at(moment.time)  # lets old ephemerides and corrections go
        precise = products.orbits_at(moment.time)
        if precise and not precise.predicted:
            return precise
        if corrections:
            return corrections.orbits_at(moment.time, self._shared_data.navigation)
        if precise:
            raise Unsolvable(
                "the orbit file only forecasts the clocks of this time, which is too rough for "
                "PPP: add a later product, or a correction stream"
            )
        if products:
            raise Unsolvable("the orbit and clock files do not cover this time: add that day's")
        raise Unsolvable(
            "no precise orbits: add an SP3 file, a stream of SSR corrections, or a receiver's "
            "Galileo E6 pages"
        )

    def _check_continuity(self, moment: Moment, inputs: Inputs) -> None:
        rover, last = moment.rover, self._session.estimator.time
        calibrated = moment.antenna is not None
        now = Mounting.of(rover, "rover", calibrated)
        self._first = self._first or moment.time
        unnamed = self._mounting and self._mounting.antenna and not now.antenna
        if unnamed and abs(moment.time - self._first) < MIN_SESSION_TIME:
            raise Unsolvable("waiting for the rover to name its antenna, as in the saved session")
        ending = now.change_from(self._mounting or now)
        if last == moment.time:
            raise Unsolvable("this epoch has come twice")
        if last and moment.time < last:
            ending = "time ran backwards"
        if self._shortfalls.satellite_antennas_changed(inputs):
            ending = "satellite antennas changed"
        if ending:
            if not self._moving:
                self._close(self.report(), f"the {ending}", moment.notices)
            self._session = self._new_session()
        self._mounting = now

    def _solution(self, moment: Moment, inputs: Inputs, step: Step) -> Solution:
        velocity: Array | None = None if self._moving else np.zeros(3)
        if self._moving:
            with suppress(Unsolvable):
                velocity = moment.single.estimate.velocity
        course = self._session.course
        assert course is not None
        precise = beats_codes(step.coordinates)
        unverified = self._session.estimator.earlier is not None
        return Solution(
            moment.time,
            self._mode,
            Quality.PPP if precise else Quality.SINGLE,
            step.estimate(inputs, velocity),
            reason=UNVERIFIED if unverified else "" if precise else _CONVERGING,
            frame=self._frame,
            slips=sum(not slip.repaired for slip in step.outcome.slips),
            session=course.extent.progress,
            atmosphere=step.atmosphere,
            receiver_clock=step.receiver_clock,
            fixed_ambiguities=self._session.estimator.fixer.count,
        )

    def _keep(self, course: Course, at: Coordinates, ending: str, notices: list[Notice]) -> None:
        if not self._moving and beats_codes(at):
            self._close(self._report(course, at), ending, notices)

    def _result(self, last: Solution, notices: list[Notice]) -> Solution | None:
        """A day's files end minutes before its observations do, and the result stands past them."""
        latest = self._latest
        if self._moving or not (latest and latest.estimate and self._session.course):
            return None
        position, covariance = total = self._session.total()
        is_whole = abs(last.time - latest.time) < _SHORTEST_INTERVAL
        if not beats_codes(total) or (not is_whole and self._shared_data.corrections):
            return None
        estimate = replace(latest.estimate, position=position, covariance=covariance)
        reason = "" if is_whole else f"the data after {latest.time} were not used"
        time = last.time if is_whole else latest.time
        return replace(latest, time=time, quality=Quality.PPP, estimate=estimate, reason=reason)

    def report(self) -> SessionReport | None:
        course = self._session.course
        if course is None or not beats_codes(total := self._session.total()):
            return None
        if not self._session.estimator.fixer.count:
            return self._report(course.copy(), total)
        return self._report(course.copy(), self._session.total(floating=True), total)

    def _report(
        self, course: Course, floating: Coordinates, fixed: Coordinates | None = None
    ) -> SessionReport:
        assert self._mounting is not None
        return SessionReport(
            self._mode,
            self._method,
            self._frame,
            course.extent.start,
            course.extent.end,
            course.extent.epochs,
            Quality.PPP,
            [self._mounting.point(floating, fixed)],
            self._models,
            course.extent.statistics,
            course.history,
        )

    def snapshot(self) -> Snapshot | None:
        """A moving antenna has nothing that would outlast its phase arcs."""
        if self._moving or not (self._session.course and self._mounting):
            return None
        return {
            "method": self._method,
            "session": self._session.snapshot(),
            "mounting": self._mounting._asdict(),
            "frame": self._frame,
            "models": self._models,
        }

    def restore(self, snapshot: Snapshot) -> None:
        if snapshot["method"] != self._method:
            raise ValueError(f"it was made with the method {snapshot['method']}")
        session = self._new_session()
        session.restore(snapshot["session"])
        mounting, frame, models = (
            Mounting(**snapshot["mounting"]),
            snapshot["frame"],
            snapshot["models"],
        )
        self._session, self._mounting, self._frame, self._models = session, mounting, frame, models
