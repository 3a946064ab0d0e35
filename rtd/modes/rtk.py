"""Mode rtk: each epoch against the first base that serves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtd.bases import Base, Setup
from rtd.modes.runner import Moment
from solvers.differences import difference, residuals_of
from solvers.mafa.solver import Mafa
from solvers.sighting import describe_sky
from solvers.solution import BASE_FRAME, BaseLink, Mode, Solution, Unsolvable


class RtkRunner:
    def __init__(self, bases: Sequence[Base], method: str, single_epoch: bool) -> None:
        self._bases, self._method, self._single_epoch = bases, method, single_epoch
        self._current: tuple[Setup, Mafa] | None = None

    def solve(self, moment: Moment) -> Solution:
        reasons = []
        for base in self._bases:
            try:
                return self._against(base, moment)
            except Unsolvable as why:
                reasons.append(why)
        raise reasons[0]

    def _against(self, base: Base, moment: Moment) -> Solution:
        sighting, single = moment.sighting, moment.single
        tracked, setup = base.epoch_for(moment.time)
        theirs = [
            base.residuals(each, setup, moment.knowledge, moment.orbits, moment.notices)
            for each in (tracked, *base.stand_ins(tracked, setup, moment.time))
        ]
        rows = difference(residuals_of(sighting, single.view, moment.antenna), theirs, moment.mask)
        if self._current is None or self._current[0] is not setup:
            self._current = setup, Mafa(self._method, self._single_epoch)
        relative = self._current[1].solve(rows)

        used = np.zeros(len(sighting.epoch), bool)
        used[rows.rover_row[relative.used]] = True
        sky, dilution = describe_sky(sighting, single.view, used)
        estimate = replace(
            single.estimate,
            position=relative.position,
            covariance=relative.covariance,
            sky=sky,
            dilution=dilution,
            range_rms=relative.range_rms,
        )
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
        )
