"""Mode rtk: each epoch against the first base that serves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from decoders.records import GpsTime
from rtd.engine.base_setups import Setup
from rtd.engine.bases import Base
from rtd.engine.modes.runner import Moment
from solvers.mafa.relative import Relative
from solvers.mafa.solver import Mafa
from solvers.observations.differences import Differences, Residuals, difference, residuals_of
from solvers.observations.sighting import View, clock_offset, describe_sky, view_from
from solvers.single import doppler_velocity
from solvers.solution import BASE_FRAME, BaseLink, Estimate, Mode, Solution, Unsolvable, Velocity

_MAX_COASTING = 2.0  # s for which a velocity foretells the position


class Solved(NamedTuple):
    """What an epoch's solution was made from."""

    base: Base
    setup: Setup
    base_time: GpsTime
    rover: Residuals
    rows: Differences
    velocity: Velocity | None
    relative: Relative


class RtkRunner:
    def __init__(self, bases: Sequence[Base], method: str, single_epoch: bool) -> None:
        self._bases, self._method, self._single_epoch = bases, method, single_epoch
        self._current: tuple[Setup, Mafa] | None = None
        self._remembers = method == "search" and not single_epoch
        self._last: tuple[GpsTime, Estimate] | None = None  # of the antenna
        self.solved: Solved | None = None  # the last epoch that was

    def solve(self, moment: Moment) -> Solution:
        reasons = []
        for base in self._bases:
            try:
                return self._against(base, moment)
            except Unsolvable as why:
                reasons.append(why)
        raise reasons[0]

    def _against(self, base: Base, moment: Moment) -> Solution:
        sighting = moment.sighting
        tracked, setup = base.epoch_for(moment.time)
        theirs = [
            base.residuals(each, setup, moment.shared_data, moment.orbits, moment.notices)
            for each in (tracked, *base.stand_ins(tracked, setup, moment.time))
        ]
        ours, rows = self._differences(moment, theirs)
        if self._current is None or self._current[0] is not setup:
            self._current = setup, Mafa(self._method, self._single_epoch)
        above = ours.view.elevation >= moment.mask
        velocity = doppler_velocity(sighting, ours.view, ours.code_variance, above)
        relative = self._current[1].solve(rows, velocity=velocity)
        self.solved = Solved(base, setup, tracked.epoch.time, ours, rows, velocity, relative)

        used = np.zeros(len(sighting.epoch), bool)
        used[rows.rover_row[relative.used]] = True
        estimate = Estimate(
            relative.position,
            relative.covariance,
            *describe_sky(sighting, ours.view, used),
            relative.range_rms,
            velocity.vector if velocity else None,
            relative.protection,
            relative.risk,
        )
        self._last = (moment.time, estimate) if self._remembers else None
        assert setup.marker is not None  # or there would be no residuals
        return Solution(
            moment.time,
            Mode.RTK,
            relative.quality,
            moment.at_marker(estimate),
            BaseLink(setup.marker, moment.time - tracked.epoch.time, tracked.epoch.station_id),
            relative.ratio,
            relative.reason,
            frame=BASE_FRAME,
            slips=relative.slips,
            receiver_clock=clock_offset(sighting, ours.view),
        )

    def _differences(
        self, moment: Moment, theirs: Sequence[Residuals]
    ) -> tuple[Residuals, Differences]:
        """About where the rover was bound if the code shows it near there, else about its own."""

        def seen_from(view: View) -> tuple[Residuals, Differences]:
            ours = residuals_of(moment.sighting, view, moment.antenna)
            return ours, difference(ours, theirs, moment.mask)

        if self._last is not None:
            time, last = self._last
            elapsed = min(moment.time - time, _MAX_COASTING)
            bound = last.position + (0.0 if last.velocity is None else last.velocity * elapsed)
            ours, rows = seen_from(view_from(bound, moment.sighting))
            if rows.origin_is_near():
                return ours, rows
        return seen_from(moment.single.view)
