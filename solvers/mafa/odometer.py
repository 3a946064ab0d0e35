"""How far the rover has come since the last search, by its Doppler velocities.

That is good to decimetres in a second. It carries the position through a moment in which too many
phases slip to do so, as under a bridge or a tree, where the code alone is metres off.
"""

import numpy as np

from decoders.records import Array, GpsTime
from decoders.records.immutable import immutable
from rtd_kernels import compiled
from solvers.solution import Velocity

LONGEST_STEP = 2.5  # s between two velocities, beyond which the way between them is unknown
DOPPLER_INFLATION = 9.0  # of its variance: a reflection's Doppler errs with the rover's own speed
DOPPLER_CORRELATION = 1.0  # s
HIDDEN_ACCELERATION = 0.15  # m/s², that comes and goes between two epochs, as in a stride
MAX_SIGMAS = 4.0  # between the Doppler's displacement and the phases'
AGREEMENTS_TO_TRUST = 3


@immutable
class Displacement:
    vector: Array  # ECEF, m
    covariance: Array


_NOWHERE = Displacement(np.zeros(3), np.zeros((3, 3)))


class Odometer:
    def __init__(self) -> None:
        self._travelled: Displacement | None = None  # None once a step has been missed
        self._last: tuple[GpsTime, Velocity] | None = None
        self._agreements = 0  # with the phases, in a row

    @property
    def travelled(self) -> Displacement | None:
        """None unless the velocities have lately been borne out."""
        return self._travelled if self._agreements >= AGREEMENTS_TO_TRUST else None

    def advance(self, time: GpsTime, velocity: Velocity | None) -> None:
        """With every epoch. Time may run backward."""
        last, self._last = self._last, (time, velocity) if velocity else None
        if self._travelled and last and velocity and abs(time - last[0]) <= LONGEST_STEP:
            self._travelled = _stepped(self._travelled, last[1], velocity, time - last[0])
        else:
            self._travelled = None

    def compare(self, by_phases: Displacement) -> None:
        if self._travelled:
            self._agreements = self._agreements + 1 if _agree(self._travelled, by_phases) else 0

    def follow(self, by_phases: Displacement) -> None:
        """Go on from where the phases have put the rover."""
        self.compare(by_phases)
        self._travelled = by_phases

    def reset(self) -> None:
        self._travelled = _NOWHERE


@compiled
def _agree(one: Displacement, other: Displacement) -> bool:
    apart = one.vector - other.vector
    return bool(apart @ np.linalg.solve(one.covariance + other.covariance, apart) < MAX_SIGMAS**2)


@compiled
def _stepped(so_far: Displacement, before: Velocity, now: Velocity, elapsed: float) -> Displacement:
    """By the trapezoid rule. The velocity may have changed at any moment of the step."""
    change, duration = (now.vector - before.vector) * elapsed, abs(elapsed)
    lasting = DOPPLER_INFLATION * duration * max(duration, DOPPLER_CORRELATION)
    covariance = lasting * (before.covariance + now.covariance) / 4 + np.outer(change, change) / 12
    covariance += (HIDDEN_ACCELERATION * duration**2) ** 2 * np.eye(3)
    step = (before.vector + now.vector) * (elapsed / 2)
    return Displacement(so_far.vector + step, so_far.covariance + covariance)
