"""Mode heading: the rtk solver between two antennas that move together."""

from dataclasses import replace

import numpy as np

from decoders.records import Array, GpsTime
from rtd.engine.modes.runner import Moment
from rtd.engine.second_receiver import SECOND_RECEIVER, SecondReceiver
from solvers.base_checks import is_copy
from solvers.heading import Rig
from solvers.mafa.solver import Mafa
from solvers.observations.differences import difference, residuals_of
from solvers.observations.sighting import View, clock_offset, sight, view_from
from solvers.phase_velocity import PhaseVelocity
from solvers.single import doppler_velocity
from solvers.solution import AntennaPair, Heading, Mode, Quality, Solution, Unsolvable

_POSITION_INTERVAL = 0.95  # s between single-point positions; the velocity bridges it
_MAX_COASTING = 30.0  # s for which the last one serves. A kilometre off is 0.003° of heading
_UNKNOWN_SPEED = 15.0  # m/s of standard deviation, when nothing has measured it
_SPEED_SIGMA = 0.5  # m/s: in a turn, the second antenna's velocity is not the rover's
_NEGLIGIBLE_SKEW = 2e-5  # s between the two instants: a millimetre at 50 m/s


class HeadingRunner:
    def __init__(
        self,
        second: SecondReceiver,
        mounting: AntennaPair,
        single_epoch: bool,
        phases: PhaseVelocity,
    ) -> None:
        self._second, self._rig, self._phases = second, Rig(mounting), phases
        self._mafa = Mafa(single_epoch=single_epoch)
        self._placed: Solution | None = None  # the rover, by its own code
        self._placed_at: GpsTime | None = None
        self._antenna: Array | None = None  # its antenna then, or as carried on since
        self._vector = np.zeros(3)  # ECEF, from the second antenna, roughly

    def solve(self, moment: Moment) -> Solution:
        try:
            placed, view = self._place(moment)
        except Unsolvable as why:
            heading = self._rig.described(Heading(Quality.NONE, str(why)))
            return Solution(
                moment.time, Mode.HEADING, Quality.NONE, reason=str(why), heading=heading
            )
        try:
            return self._with_heading(placed, view, moment)
        except Unsolvable as why:
            heading = self._rig.described(Heading(Quality.NONE, str(why)))
            return replace(placed, reason=str(why), heading=heading)

    def _place(self, moment: Moment) -> tuple[Solution, View]:
        """The rover's own position, which only has to give the satellites' directions."""
        last, sighting = self._placed, moment.sighting
        age = abs(moment.time - self._placed_at) if self._placed_at else np.inf
        if age >= _POSITION_INTERVAL:
            placed = moment.fallback(Mode.HEADING)
            if placed.estimate:
                self._placed, self._placed_at = placed, moment.time
                self._antenna = moment.single.estimate.position
                return placed, moment.single.view
            if age > _MAX_COASTING:
                raise Unsolvable(placed.reason)
        assert last and last.estimate and self._antenna is not None
        estimate, elapsed = last.estimate, moment.time - last.time
        moved = np.zeros(3) if estimate.velocity is None else estimate.velocity * elapsed
        self._antenna = self._antenna + moved
        covariance = estimate.covariance + (_UNKNOWN_SPEED * elapsed / 3) ** 2 * np.eye(3)
        estimate = replace(
            estimate, position=estimate.position + moved, covariance=covariance, velocity=None
        )
        self._placed = replace(last, time=moment.time, estimate=estimate)
        return self._placed, view_from(self._antenna, sighting)

    def _with_heading(self, placed: Solution, view: View, moment: Moment) -> Solution:
        assert placed.estimate
        sighting = moment.sighting
        theirs = sight(self._second.epoch_at(moment.time), moment.orbits, view.position)
        if not len(theirs.epoch):
            raise Unsolvable(f"{SECOND_RECEIVER} tracks no satellite with an ephemeris")
        self._refuse_copy(moment)
        # A calibration at one end alone would add that antenna's whole offset.
        antenna = moment.shared_data.calibration(
            self._second.antenna, moment.notices, SECOND_RECEIVER
        )
        own, other = (moment.antenna, antenna) if antenna and moment.antenna else (None, None)
        ours, velocity = residuals_of(sighting, view, own), placed.estimate.velocity
        if velocity is None:
            above = view.elevation >= moment.mask
            doppler = doppler_velocity(sighting, view, ours.code_variance, above)
            velocity = doppler.vector if doppler else None
        if velocity is None:
            velocity = self._phases.velocity(sighting, moment.orbits, view.position, moment.mask)
        self._placed = placed = replace(
            placed, estimate=replace(placed.estimate, velocity=velocity)
        )

        second = view.position - self._vector
        their_view = view_from(second, theirs)
        # Each receiver measures by its own clock, and the vehicle moves between the two instants.
        skew = theirs.epoch.time - moment.time
        skew += clock_offset(sighting, view) - clock_offset(theirs, their_view)
        if velocity is not None:
            second = second - velocity * skew
        rows = difference(ours, [residuals_of(theirs, their_view, other)], moment.mask)
        speed = None if velocity is None else float(np.linalg.norm(velocity))
        sphere = self._rig.sphere(second - rows.origin, view.axes[2])
        relative = self._mafa.solve(rows.with_systems_joined(), sphere, speed)
        if abs(skew) > _NEGLIGIBLE_SKEW:
            shift = skew * (_UNKNOWN_SPEED if velocity is None else _SPEED_SIGMA)
            relative = replace(relative, covariance=relative.covariance + shift**2 * np.eye(3))
        heading = self._rig.heading(relative, second, view.axes, moment.notices)
        self._vector = relative.position - second
        return replace(
            placed,
            quality=heading.quality,
            ratio=relative.ratio,
            reason=heading.reason,
            slips=relative.slips,
            heading=heading,
        )

    def _refuse_copy(self, moment: Moment) -> None:
        if self._vector.any():
            return
        if is_copy(moment.tracked.epoch, self._second.epoch_at(moment.time).epoch):
            raise Unsolvable(f"the rover and {SECOND_RECEIVER} have the very same measurements")
