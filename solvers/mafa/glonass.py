"""What a pair of receivers has shown of its GLONASS phases.

Each satellite has a wavelength of its own, so rounding them needs one more unknown for each band:
the length by which the receivers' phase clock leads their code clock (Sleewaegen and others,
"Demystifying GLONASS inter-frequency carrier phase biases"). That length belongs to the receivers,
and so does whether the phases can be rounded at all. Both are measured while a fix is held, and
serve when all arcs have been lost.
"""

import math
from dataclasses import field, replace
from typing import NamedTuple

import numpy as np

from decoders.records import Array, Bools, Ints, System
from decoders.records.immutable import immutable
from rtd_kernels import compiled
from solvers.algebra.indexing import numbered
from solvers.mafa.memory import FloatSolution, Unrounded
from solvers.mafa.trial import Trial

LOG_ODDS_RANGE = (-2.0, 3.0)  # so that either answer can still be given up
# Of the log odds in one lesson. Multipath repeats, and can spoil a fit but hardly make one.
MOST_GAINED, MOST_LOST = 1.5, 0.5
TRUSTED_PRIOR = 0.8
UNKNOWN_LEAD = 30.0  # m, or 1 cm per channel: like makes have none, and a few pairs have 100 m
LEAD_WANDER = 1.5  # m that a lead seems to change as other channels, with other code biases, rise
CODE_INFLATION = 2.0  # of the code's variance: reflections delay many satellites alike
FEWEST_PHASES = 3


class Lead(NamedTuple):
    length: float = 0.0  # m
    variance: float = UNKNOWN_LEAD**2

    def joined_with(self, other: "Lead") -> "Lead":
        """Their errors are correlated, so the mean is no surer than the better one."""
        share = self.variance**2 / (self.variance**2 + other.variance**2)
        variance = 1 / ((1 - share) / self.variance + share / other.variance)
        return Lead(self.length + share * (other.length - self.length), variance)


@immutable
class Glonass:
    """A new one knows nothing."""

    log_odds: float = 0.0  # that the biases cancel or follow the channel
    leads: dict[int, Lead] = field(default_factory=dict)  # by group

    @property
    def prior(self) -> float:
        return 1 / (1 + math.exp(-self.log_odds))

    @property
    def is_trusted(self) -> bool:
        return self.prior > TRUSTED_PRIOR

    @property
    def is_decided(self) -> bool:
        return self.log_odds in LOG_ODDS_RANGE

    def narrowed(self, solution: FloatSolution) -> FloatSolution:
        """With the leads imposed. The memory is not told, so a wrong one leaves no trace."""
        groups = _groups_of(solution)
        leads = np.array([self.leads.get(group, Lead()) for group in groups.tolist()])
        return _with_leads(solution, groups, leads[:, 0], leads[:, 1])

    def after(self, trial: Trial, gain: float) -> "Glonass":
        """`gain` is what GLONASS added to the log evidence of a sure position, in this trial,
        whose leads were left free."""
        log_odds = self.log_odds + min(max(float(gain), -MOST_LOST), MOST_GAINED)
        log_odds = min(max(log_odds, LOG_ODDS_RANGE[0]), LOG_ODDS_RANGE[1])
        leads = dict(self.leads) if log_odds > 0 else {}
        if gain > MOST_GAINED:
            for group, lead in _measured_leads(trial).items():
                leads[group] = leads.get(group, Lead()).joined_with(lead)
        return Glonass(log_odds, leads)


@compiled
def is_glonass(solution: FloatSolution) -> Bools:
    """By arc."""
    is_its: Bools = solution.rows.system[solution.phased] == System.GLONASS
    return is_its


@compiled
def _groups_of(solution: FloatSolution) -> Ints:
    return numbered(solution.rows.group[solution.phased][is_glonass(solution)])[0]


@compiled
def _lead_equations(solution: FloatSolution, groups: Ints) -> tuple[Array, Array, Array]:
    """For each group, its lead = constant - coefficients @ arcs, and the variance of that."""
    rows, at = solution.rows, solution.phased
    weights = (groups[:, None] == rows.group[at]) * solution.code_weights[at]
    totals = weights.sum(axis=1)
    shares, wavelength = weights / totals[:, None], rows.wavelength[at]
    constant = shares @ (solution.cycles * wavelength - rows.code[at])
    return constant, shares * wavelength, CODE_INFLATION / totals + LEAD_WANDER**2


@compiled
def _with_leads(
    solution: FloatSolution, groups: Ints, leads: Array, variances: Array
) -> FloatSolution:
    constant, coefficients, noise = _lead_equations(solution, groups)
    values, covariance = solution.adjustment.values, solution.adjustment.covariance
    coupling = coefficients @ covariance[3:]
    spread = coupling[:, 3:] @ coefficients.T + np.diag(noise + variances)
    gain = coupling.T @ np.linalg.inv(spread)
    values = values + gain @ (constant - coefficients @ values[3:] - leads)
    covariance = covariance - gain @ coupling
    return replace(solution, adjustment=Unrounded(values, covariance))


def _measured_leads(trial: Trial) -> dict[int, Lead]:
    """At the lowest minimum."""
    solution, groups = trial.solution, _groups_of(trial.solution)
    constant, coefficients, noise = _lead_equations(solution, groups)
    with_arcs = coefficients @ solution.adjustment.covariance[3:, 3:]
    with_rows = with_arcs[:, trial.chosen] @ trial.combination.T
    gain = np.linalg.solve(trial.phases.covariance[3:, 3:], with_rows.T).T
    lengths = constant - coefficients @ solution.adjustment.values[3:] + gain @ trial.fractions
    variances = np.vecdot(with_arcs, coefficients) - np.vecdot(gain, with_rows) + noise
    return dict(zip(groups.tolist(), map(Lead, lengths.tolist(), variances.tolist()), strict=True))
