"""Mode rtk backward in time, over what the forward pass has kept of each epoch.

Only the solver runs backward. Decoding, loss-of-lock flags, ephemerides, the checks of the base and
velocities are all the forward pass's. A flag has by then become a new arc number, and a change of
number reads the same both ways.
"""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from decoders.records import GpsTime, Vector
from decoders.records.immutable import immutable
from rtd.engine.base_setups import Setup
from rtd.engine.bases import Base
from rtd.engine.modes.rtk import RtkRunner, Solved
from rtd.engine.modes.runner import Moment
from solvers.mafa.joining import join
from solvers.mafa.relative import Relative
from solvers.mafa.solver import Mafa
from solvers.models.geodesy import offset_at
from solvers.observations.differences import Differences, difference, residuals_of
from solvers.observations.sighting import describe_sky
from solvers.solution import BASE_FRAME, BaseLink, Dilution, Sky, Solution, Unsolvable, Velocity


@immutable
class Pairing:
    """A rover's epoch less one of the base's."""

    rows: Differences
    link: BaseLink
    setup: int  # changes with the base, its position or its antenna
    base_time: GpsTime
    sky: tuple[Sky, Dilution] | None = None  # where the forward pass had no base to give it


@immutable
class Kept:
    time: GpsTime
    antenna_offset: Vector  # the rover's
    forward: Relative | None
    earlier: Pairing | None  # what `forward` rests on
    later: Pairing | None  # with the base's next epoch, if it has none of this instant
    velocity: Velocity | None = None


class ForwardPass:
    """A runner that solves as `runner` does, and hands each epoch to `keep`."""

    def __init__(
        self, runner: RtkRunner, bases: Sequence[Base], keep: Callable[[Kept], None]
    ) -> None:
        self._runner, self._bases, self._keep = runner, bases, keep
        self._setup: Setup | None = None
        self._setups = 0

    def solve(self, moment: Moment) -> Solution:
        offset = moment.rover.antenna_offset
        try:
            solution = self._runner.solve(moment)
        except Unsolvable:
            self._keep(Kept(moment.time, offset, None, None, self._later(moment, None)))
            raise
        solved = self._runner.solved
        assert solved and solution.base
        earlier = Pairing(solved.rows, solution.base, self._number(solved.setup), solved.base_time)
        is_aged = solution.base.age > solved.base.tolerance
        later = self._later(moment, solved) if is_aged else None
        self._keep(Kept(moment.time, offset, solved.relative, earlier, later, solved.velocity))
        return solution

    def _number(self, setup: Setup) -> int:
        self._setups += setup is not self._setup
        self._setup = setup
        return self._setups

    def _later(self, moment: Moment, solved: Solved | None) -> Pairing | None:
        for base in [solved.base] if solved else self._bases:
            if found := base.epoch_after(moment.time):
                break
        else:
            return None
        tracked, setup = found
        try:
            theirs = base.unchecked_residuals(
                tracked, setup, moment.shared_data, moment.orbits, moment.notices
            )
            ours = (
                solved.rover
                if solved
                else residuals_of(moment.sighting, moment.single.view, moment.antenna)
            )
        except Unsolvable:
            return None
        rows, sky = difference(ours, [theirs], moment.mask), None
        if not len(rows) or (solved and not set(solved.rows.system) <= set(rows.system)):
            return None  # a radio drops single messages
        if not solved:
            used = np.isin(np.arange(len(ours.code)), rows.rover_row)
            sky = describe_sky(ours.sighting, ours.view, used)
        assert setup.marker is not None
        time = tracked.epoch.time
        link = BaseLink(setup.marker, moment.time - time, tracked.epoch.station_id)
        return Pairing(rows, link, self._number(setup), time, sky)


class BackwardPass:
    """Takes the epochs from the last to the first."""

    def __init__(self) -> None:
        self._current: tuple[int, Mafa] | None = None
        # The base's epochs that the forward pass used, on either side of the one at hand.
        self._checked: deque[tuple[int, GpsTime]] = deque(maxlen=2)

    def joined(self, solution: Solution, kept: Kept) -> Solution:
        """What stands in place of the forward pass's `solution`."""
        pairing = self._pairing(kept)
        if pairing is None or solution.estimate is None:
            return solution
        if self._current is None or self._current[0] != pairing.setup:
            self._current = pairing.setup, Mafa()
        with suppress(Unsolvable):
            solver = self._current[1]
            backward = solver.solve(pairing.rows, velocity=kept.velocity, opposite=kept.forward)
            return _joined(solution, kept, pairing, backward)
        return solution

    def _pairing(self, kept: Kept) -> Pairing | None:
        """A later epoch of the base serves only if it passed the checks when its turn came."""
        earlier, later = kept.earlier, kept.later
        if earlier and (earlier.setup, earlier.base_time) not in self._checked:
            self._checked.append((earlier.setup, earlier.base_time))
        return later if later and (later.setup, later.base_time) in self._checked else earlier


def _joined(solution: Solution, kept: Kept, pairing: Pairing, backward: Relative) -> Solution:
    forward, estimate = kept.forward, solution.estimate
    assert estimate
    relative = join(forward, backward) if forward else backward
    sky, dilution = pairing.sky or (estimate.sky, estimate.dilution)
    estimate = replace(
        estimate,
        position=relative.position - offset_at(relative.position, kept.antenna_offset),
        covariance=relative.covariance,
        sky=sky,
        dilution=dilution,
        range_rms=relative.range_rms,
        protection=relative.protection,
        risk=relative.risk,
    )
    links = [each.link for each in (kept.earlier, pairing) if each]
    return replace(
        solution,
        quality=relative.quality,
        estimate=estimate,
        base=min(links, key=lambda link: abs(link.age)),
        ratio=relative.ratio,
        reason=relative.reason,
        frame=BASE_FRAME,
    )
