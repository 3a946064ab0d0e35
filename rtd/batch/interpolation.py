"""Positions between epochs, by the cubic through the two nearest positions and their velocities.

That cubic (Hermite's) is the best estimate for a body under random acceleration. How far it can be
trusted shows in the misclosure m of a step of h seconds: the displacement less h times the mean of
the two velocities. Whether m comes from the manoeuvres or from the velocities' noise, it leaves an
error with a standard deviation of m/4 in the middle of the step.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from decoders.records import Array, GpsTime
from solvers.solution import Estimate, Mode, Quality, Solution

MAX_STEP = 3.1  # s between positions: at 1 Hz, two epochs may be missing
MAX_REACH = 0.1  # s beyond a position that has no neighbour
MAX_FIXED_SIGMA = 0.05  # m that the motion may add to a position that is still called fixed
_ACCELERATION = 2.0  # m/s² of a drone that turns or brakes, for when the data tell nothing
_VELOCITY_SIGMA = 0.1  # m/s
_SAME_INSTANT = 1e-6  # s
_STEPS_AROUND = 2  # on either side, whose misclosures are averaged with a step's own
_RANK = list(Quality).index

Step = tuple[Solution, Solution]


class Interpolator:
    """Takes the solutions in order, and gives one for each of the times, in order."""

    def __init__(self, times: Iterable[GpsTime], mode: Mode) -> None:
        self._times, self._mode = deque(sorted(times)), mode
        self._recent: deque[Solution] = deque(maxlen=2 * _STEPS_AROUND + 2)

    def add(self, solution: Solution) -> Iterator[Solution]:
        if solution.estimate is None or not self._times:
            return
        self._recent.append(replace(solution, time=true_time(solution)))
        if len(self._recent) > _STEPS_AROUND:
            settled = self._recent[-1 - _STEPS_AROUND].time
            while self._times and self._times[0] <= settled:
                yield self._at(self._times.popleft())

    def finish(self) -> Iterator[Solution]:
        while self._times:
            yield self._at(self._times.popleft())

    def _at(self, time: GpsTime) -> Solution:
        steps = [(a, b) for a, b in pairwise(self._recent) if 0 < b.time - a.time <= MAX_STEP]
        for first, second in steps:
            if first.time <= time <= second.time:
                return _between(time, first, second, steps)
        nearest = min(self._recent, key=lambda each: abs(time - each.time), default=None)
        if nearest and (found := _beside(time, nearest)):
            return found
        reason = "no position near it"
        if nearest:
            reason += f": the nearest is {abs(time - nearest.time):.1f} s away"
        leap_seconds = nearest.leap_seconds if nearest else None
        return Solution(time, self._mode, Quality.NONE, reason=reason, leap_seconds=leap_seconds)


def true_time(solution: Solution) -> GpsTime:
    """When the antenna was there. A solution bears the receiver's tag, which may be ms off."""
    return solution.time + -(solution.receiver_clock or 0.0)


def _between(time: GpsTime, first: Solution, second: Solution, steps: Sequence[Step]) -> Solution:
    a, b, span = _estimate(first), _estimate(second), second.time - first.time
    share = (time - first.time) / span
    chord, bow = b.position - a.position, share * (1 - share)
    position = a.position + share * chord
    if a.velocity is None or b.velocity is None:
        motion = np.eye(3) * (bow * _ACCELERATION * span**2 / 2) ** 2
    else:
        ends = (1 - share) * (span * a.velocity - chord) - share * (span * b.velocity - chord)
        position = position + bow * ends
        motion = bow**2 * _misclosure_covariance((first, second), steps)
    # Neighbours share most of their errors, so their mean is no better than they are.
    covariance = (1 - share) * a.covariance + share * b.covariance
    worse = min(first, second, key=lambda each: _RANK(each.quality))
    return _moved(worse, time, position, covariance, motion)


def _misclosure_covariance(own: Step, steps: Sequence[Step]) -> Array:
    """Of a step, by its own misclosure and its neighbours'. It grows as the cube of the span."""
    span, rates = own[1].time - own[0].time, []
    for first, second in steps:
        a, b, seconds = _estimate(first), _estimate(second), second.time - first.time
        is_jump = first.quality is not second.quality and first is not own[0]
        if a.velocity is not None and b.velocity is not None and not is_jump:
            misclosure = b.position - a.position - seconds * (a.velocity + b.velocity) / 2
            rates.append(np.outer(misclosure, misclosure) / seconds**3)
    covariance: Array = span**3 * np.mean(rates, axis=0)
    return covariance


def _beside(time: GpsTime, nearest: Solution) -> Solution | None:
    estimate, ahead = _estimate(nearest), time - nearest.time
    if abs(ahead) > (_SAME_INSTANT if estimate.velocity is None else MAX_REACH):
        return None
    position = estimate.position + (0 if estimate.velocity is None else ahead * estimate.velocity)
    motion = np.eye(3) * ((_VELOCITY_SIGMA * ahead) ** 2 + (_ACCELERATION * ahead**2 / 2) ** 2)
    return _moved(nearest, time, position, estimate.covariance, motion)


def _moved(
    like: Solution, time: GpsTime, position: Array, covariance: Array, motion: Array
) -> Solution:
    """`motion` is the covariance that the unknown path adds."""
    covariance = covariance + motion
    estimate = replace(_estimate(like), position=position, covariance=covariance, velocity=None)
    solution = replace(like, time=time, estimate=estimate)
    if like.quality is Quality.FIXED and motion.trace() > MAX_FIXED_SIGMA**2:
        reason = "the epochs are fixed, but too far apart for this motion: log at 5 Hz or more"
        return replace(solution, quality=Quality.FLOAT, reason=reason)
    return solution


def _estimate(solution: Solution) -> Estimate:
    assert solution.estimate is not None
    return solution.estimate
