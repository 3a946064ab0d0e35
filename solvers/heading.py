"""From the vector between two antennas on one vehicle to the way that the vehicle points."""

import math
from dataclasses import replace

import numpy as np

from decoders.records import Array, Notice
from rtd_kernels import compiled
from solvers.mafa.relative import Relative
from solvers.mafa.sphere import Sphere
from solvers.solution import AntennaPair, Heading, Quality

MAX_SIGMA = math.radians(2.0)  # of a heading that is called fixed
LENGTH_SIGMA = 0.01  # m: a tape measure does not find the phase centres
LENGTH_SIGMAS = 4.0  # by which a fix may differ from the length
FIXES_TO_LEARN = 5  # firm ones in a row that agree
FIXES_KEPT = 600
MIN_TILT_SIGMA = math.radians(3.0)  # of a vehicle about its usual attitude, on level roads
UNKNOWN_TILT_SIGMA = math.radians(25.0)  # before the usual attitude is known
_LEAST_RISE_SIGMA = 0.05  # m
_ALIGNED = math.cos(math.radians(15.0))  # antennas so near an axis measure the tilt along it
_TOO_UNCERTAIN = "the heading is too uncertain: set the antennas further apart"


class Rig:
    """What is known of the two antennas. It checks each fix, and learns from the firm ones."""

    def __init__(self, mounting: AntennaPair) -> None:
        self._angle, self._given = mounting.angle, mounting.length
        self.length = mounting.length
        self._agreeing = np.empty((0, 2))  # length and rise
        self._others: list[tuple[float, float]] = []  # firm fixes in a row of another length
        self._rise: float | None = None
        self._rise_scatter = 0.0

    def sphere(self, centre: Array, up: Array) -> Sphere | None:
        if self.length is None:
            return None
        tilt = UNKNOWN_TILT_SIGMA if self._rise is None else MIN_TILT_SIGMA
        rise_sigma = max(self.length * math.sin(tilt), self._rise_scatter, _LEAST_RISE_SIGMA)
        return Sphere(centre, self.length, LENGTH_SIGMA, up, self._rise or 0.0, rise_sigma)

    def heading(
        self, relative: Relative, second: Array, axes: Array, notices: list[Notice]
    ) -> Heading:
        """`second` is the position of the second antenna that `relative` is tied to."""
        vector, covariance = (
            axes @ (relative.position - second),
            axes @ relative.covariance @ axes.T,
        )
        found = Heading(relative.quality, relative.reason, vector, covariance)
        if relative.quality is Quality.FIXED:
            objection = self._check_length(vector, covariance, relative.is_firm, notices)
            found = _with_angles(found, self._angle)
            if objection or not found.sigma < MAX_SIGMA:
                found = Heading(Quality.FLOAT, objection or _TOO_UNCERTAIN, vector, covariance)
        return self.described(found)

    def described(self, heading: Heading) -> Heading:
        return replace(heading, length=self.length, is_length_given=self._given is not None)

    def _check_length(
        self, vector: Array, covariance: Array, is_firm: bool, notices: list[Notice]
    ) -> str:
        length = max(float(np.linalg.norm(vector)), 1e-6)
        sigma = math.hypot(float(vector @ covariance @ vector) ** 0.5 / length, LENGTH_SIGMA)
        tolerance, seen = LENGTH_SIGMAS * sigma, (length, float(vector[2]))
        if self.length is not None and abs(length - self.length) <= tolerance:
            self._others.clear()
            if is_firm:
                self._add([seen])
            return ""
        if is_firm:
            self._others = [each for each in self._others if abs(each[0] - length) <= tolerance]
            self._others.append(seen)
            if len(self._others) >= FIXES_TO_LEARN:
                notices += self._learn_anew()
                return ""
        if self.length is None:
            return ""
        return f"the antennas seem {length:.2f} m apart, not {self.length:.2f} m"

    def _add(self, fixes: list[tuple[float, float]]) -> None:
        self._agreeing = np.concatenate([self._agreeing, fixes])[-FIXES_KEPT:]
        length, self._rise, self._rise_scatter = _statistics(self._agreeing)
        self.length = self._given or length

    def _learn_anew(self) -> list[Notice]:
        before, given, self._given = self.length, self._given, None
        self._agreeing = self._agreeing[:0]
        self._add(self._others)
        self._others = []
        if before is None:
            return []
        message = f"the antennas are {self.length:.3f} m apart, not {before:.3f} m as " + (
            "given: the measured length is used" if given else "before: has one of them moved?"
        )
        return [Notice("heading_length", message)]


@compiled
def _statistics(fixes: Array) -> tuple[float, float, float]:
    """The mean length, the mean rise, and the rise's scatter."""
    length, rise = fixes.mean(axis=0).tolist()
    return length, rise, math.sqrt(((fixes[:, 1] - rise) ** 2).mean())


def _with_angles(heading: Heading, mounting_angle: float) -> Heading:
    assert heading.vector is not None and heading.covariance is not None
    east, north, up = heading.vector.tolist()
    level = max(math.hypot(east, north), 1e-6)
    across = np.array([north, -east, 0.0]) / level**2
    tilt, ahead, right = math.atan2(up, level), math.cos(mounting_angle), math.sin(mounting_angle)
    return replace(
        heading,
        heading=(math.atan2(east, north) - mounting_angle) % math.tau,
        sigma=float(across @ heading.covariance @ across) ** 0.5,
        pitch=tilt * math.copysign(1, ahead) if abs(ahead) > _ALIGNED else math.nan,
        roll=-tilt * math.copysign(1, right) if abs(right) > _ALIGNED else math.nan,
    )
