"""One search of the phases under one hypothesis, and the evidence for each minimum it finds."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from decoders.records import Array, Bools, Ints
from rtd_kernels import compiled
from solvers.algebra.indexing import count_distinct, membership, occurrences, submatrix
from solvers.mafa.memory import FloatSolution, WholeCycles
from solvers.mafa.model import POSITION, double_differencing
from solvers.mafa.search import PRIOR_ROWS, Minima, Phases, find_minima, log_evidence
from solvers.mafa.sphere import Sphere
from solvers.observations.differences import GROUPS_PER_SYSTEM

SURE = 1e-4  # the highest odds of another integer
SOUND = 2.5  # σ
FEWEST_SATELLITES = 4  # beyond each system's reference
FEWEST_ON_A_SPHERE = 2  # where length and tilt leave about one unknown of the three


@dataclass(frozen=True, eq=False)
class Trial:
    solution: FloatSolution
    prior: float  # the probability of the hypothesis
    groups: Ints  # by arc of the float solution
    chosen: Ints  # indices into the float solution's arcs
    combination: Array  # from those arcs to the rows searched
    phases: Phases
    minima: Minima
    # By minimum. A phase left out counts as random, so trials of different phases compare.
    log_evidence: Array
    fit: float  # variance seen over variance expected, at the lowest minimum

    @property
    @compiled
    def fixed_covariance(self) -> Array:
        """Of the position at a minimum, widened if the phases are noisier than expected."""
        return self.minima.covariance * max(self.fit, 1.0)

    @property
    @compiled
    def fractions(self) -> Array:
        """Each row's distance from its whole cycle at the lowest minimum."""
        fractions: Array = self.phases.cycles - self.minima.integers[0]
        return fractions

    @cached_property
    @compiled
    def arc_tests(self) -> Array:
        """For each chosen arc, its distance in σ from a whole cycle at the lowest minimum."""
        weighted = np.linalg.inv(self.phases.covariance[3:, 3:]) @ self.combination
        sigma = np.vecdot(self.combination.T, weighted.T) ** -0.5
        tests: Array = np.abs(self.fractions @ weighted) * sigma
        return tests

    @property
    @compiled
    def worst_test(self) -> float:
        return float(self.arc_tests.max())

    @compiled
    def arc_tests_at(self, offset: Array) -> Array:
        """The same at this position, roughly: from its group's mean, and with no atmosphere."""
        solution, chosen = self.solution, self.chosen
        rows, at = solution.rows, solution.phased[chosen]
        cycles = solution.cycles[chosen] - rows.design[at] @ offset / rows.wavelength[at]
        members, own = membership(self.groups[chosen])
        is_sure = ~rows.half_cycle[at]
        weights, angles = members * is_sure / solution.variance[chosen], math.tau * cycles
        cycles -= np.arctan2(weights @ np.sin(angles), weights @ np.cos(angles))[own] / math.tau
        tests: Array = is_sure * np.abs(cycles - np.rint(cycles)) / solution.variance[chosen] ** 0.5
        return tests

    @compiled
    def sure_cycles(self) -> WholeCycles:
        """The rows on whose whole cycles all likely minima agree, and whose arcs fit well."""
        integers, odds = self.minima.integers, np.exp(self.log_evidence - self.log_evidence[0])
        sure = odds @ (integers != integers[0]) < SURE
        sure &= (self.combination[:, self.arc_tests > SOUND] == 0).all(axis=1)
        arcs = self.solution.arcs[self.chosen]
        multipath = submatrix(self.solution.multipath, self.chosen)
        return WholeCycles(arcs, multipath, self.combination[sure], integers[0][sure])


@compiled
def run_trial(
    solution: FloatSolution,
    usable: Bools,
    groups: Ints,
    prior: float,
    sphere: Sphere | None,
    most_candidates: int,
) -> Trial | None:
    """Search the usable arcs, which within a group are taken to be whole cycles apart.

    None when too few of them are left to check each other.
    """
    rows, adjustment = solution.rows, solution.adjustment
    chosen = np.flatnonzero(usable)
    chosen = chosen[occurrences(groups[chosen]) > 1]
    at = solution.phased[chosen]
    satellites = count_distinct(rows.satellite[at])
    systems = count_distinct(groups[chosen] // GROUPS_PER_SYSTEM)
    if satellites - systems < (FEWEST_ON_A_SPHERE if sphere else FEWEST_SATELLITES):
        return None
    combination = double_differencing(rows, at, groups[chosen])
    columns = np.concatenate([POSITION, 3 + chosen])
    transform = np.zeros((3 + len(combination), len(columns)))
    transform[:3, :3], transform[3:, 3:] = np.eye(3), combination
    covariance = submatrix(adjustment.covariance, columns)
    covariance[3:, 3:] += submatrix(solution.multipath, chosen)
    values = transform @ adjustment.values[columns]
    phases = Phases(values[:3], values[3:], transform @ covariance @ transform.T)
    phases = sphere.narrowed(phases) if sphere else phases
    minima = find_minima(phases, most_candidates)
    if sphere:
        minima, evidence = sphere.weighed(phases, minima, max(_fit(minima), 1.0))
    else:
        evidence = log_evidence(minima)
    fit = _fit(minima)
    return Trial(solution, prior, groups, chosen, combination, phases, minima, evidence, fit)


@compiled
def _fit(minima: Minima) -> float:
    return float((PRIOR_ROWS + minima.objective[0]) / (PRIOR_ROWS + minima.integers.shape[1]))
