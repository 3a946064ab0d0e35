"""The search over a sphere, when the distance between two antennas is known.

Before the search, a normal prior keeps the candidates near the sphere and near the usual tilt.
After it, Bayes's rule weighs each minimum by the likelihood of the known length there, over that
by the float solution. Those near the sphere are then drawn onto it; the others stay, so that a
wrong length shows.
"""

import math
from dataclasses import replace

import numpy as np

from decoders.records import Array
from decoders.records.immutable import immutable
from rtd_kernels import compiled
from solvers.mafa.search import Minima, Phases, log_evidence

WRONG_LENGTH_PRIOR = 1e-3  # the least weight of a minimum, so that a wrong length can show
_LEAST_REACH = 1.0  # m of standard deviation across, for the same reason
_MAX_GAIN = 1e3  # of a minimum's weight: a float far from the sphere proves little


@immutable
class Sphere:
    centre: Array  # the other antenna, m from the linearisation point
    radius: float  # m
    sigma: float  # m, of the radius
    up: Array  # unit vector
    rise: float  # m by which the rover's antenna is expected to be the higher
    rise_sigma: float

    @compiled
    def narrowed(self, phases: Phases) -> Phases:
        vertical = np.outer(self.up, self.up)
        prior = max(self.radius, _LEAST_REACH) ** 2 * (np.eye(3) - vertical)
        prior += self.rise_sigma**2 * vertical
        covariance = phases.covariance
        gain = np.linalg.solve(covariance[:3, :3] + prior, covariance[:3]).T
        shift = gain @ (self.centre + self.rise * self.up - phases.start)
        return Phases(
            phases.start + shift[:3], phases.cycles + shift[3:], covariance - gain @ covariance[:3]
        )

    @compiled
    def weighed(self, phases: Phases, minima: Minima, fit: float) -> tuple[Minima, Array]:
        """The minima of the `narrowed` phases and their evidence, the likeliest first.

        `fit` scales their covariance.
        """
        vectors = minima.positions - self.centre
        lengths = np.sqrt(np.maximum(np.vecdot(vectors, vectors), 1e-12))
        outward = vectors / lengths[:, None]
        coupling = outward @ minima.covariance
        variance = np.vecdot(coupling, outward) + self.sigma**2 / fit
        gains = (
            -((lengths - self.radius) ** 2 / (fit * variance) + np.log(math.tau * fit * variance))
            / 2
        )
        gains -= max(self._log_density(phases), float(gains.max()) - math.log(_MAX_GAIN))
        is_on = gains > math.log(WRONG_LENGTH_PRIOR)
        evidence = log_evidence(minima) + np.maximum(gains, math.log(WRONG_LENGTH_PRIOR))
        order = (-evidence).argsort()
        steps, best = coupling * (is_on / variance)[:, None], order[0]
        drawn = replace(
            minima,
            objective=minima.objective[order],
            positions=(minima.positions + steps * (self.radius - lengths)[:, None])[order],
            integers=minima.integers[order],
            covariance=minima.covariance - np.outer(steps[best], coupling[best]),
        )
        return drawn, evidence[order]

    @compiled
    def _log_density(self, phases: Phases) -> float:
        """Of the radius by the float solution, whose squared length is nearly gamma distributed
        (Satterthwaite, "An approximate distribution of estimates of variance components")."""
        vector = phases.start - self.centre
        covariance = phases.covariance[:3, :3] + self.sigma**2 * np.eye(3)
        mean = float(vector @ vector + covariance.trace())
        scale = float(2 * (covariance**2).sum() + 4 * vector @ covariance @ vector) / mean
        shape, square = mean / scale, self.radius**2 / scale
        return shape * math.log(square) - square - math.lgamma(shape) + math.log(2 / self.radius)
