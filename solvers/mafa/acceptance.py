"""Whether the lowest minimum of Ω may be called fixed.

By Bayesian model averaging, minimum k of trial t has the probability

    pₜₖ = priorₜ · evidenceₜₖ / (Σ prior · evidence + u),

where the evidence is how much likelier the phases are there than random ones, and u is the prior
of all that was not tried, under which the phases say nothing and the float solution stands. The
risk is the probability that this mixture gives to positions over 20 cm from the likeliest.
"""

import math

import numpy as np

from decoders.records import Array
from decoders.records.immutable import immutable
from rtd_kernels import compiled
from solvers.mafa.policy import RiskLimits
from solvers.mafa.protection import Rivals
from solvers.mafa.trial import Trial

SAME_PLACE_RADIUS = 0.08  # m: minima closer than this are one answer
WRONG_DISTANCE = 0.20  # m
GROSS_DISTANCE = 0.50  # m
UNFORESEEN_PRIOR = 0.05  # the probability that no hypothesis describes the phases
FLOAT_INFLATION = 2.0  # of its variance, which phases that fit no hypothesis have helped to shrink
_SURELY = 5.0  # standard deviations
MAX_FIT = 6.0  # variance seen over variance expected
MAX_SIGMA = 0.07  # m of standard deviation in three dimensions


@immutable
class Verdict:
    leader: Trial  # whose lowest minimum is the likeliest of all
    offset: Array  # m from the linearisation point
    covariance: Array
    risk: float  # the probability that the true position is elsewhere
    objection: str  # empty when accepted
    minima: Array  # of all trials, m from the linearisation point
    probabilities: Array  # what they lack of 1 is the float solution's

    @property
    @compiled
    def ratio(self) -> float:
        """Ω of the best minimum that lies elsewhere, over Ω of the best."""
        minima = self.leader.minima
        far = np.linalg.norm(minima.positions - minima.positions[0], axis=1) > SAME_PLACE_RADIUS
        at = int(far.argmax()) if far.any() else -1  # the last bounds those cut off
        rival = minima.objective[at]
        return min(float(rival / max(minima.objective[0], 1e-9)), 999.9)

    @compiled
    def support_for(self, offset: Array, radius: float) -> float:
        """The probability of the minima within `radius` of `offset`."""
        return float(self.probabilities @ (np.linalg.norm(self.minima - offset, axis=1) < radius))

    @compiled
    def scatter_about(self, offset: Array) -> Array:
        """The covariance that the minima found give to the error of `offset`."""
        apart = self.minima - offset
        return apart.T * self.probabilities @ apart

    @compiled
    def rivals_of(self, offset: Array) -> Rivals:
        leader = self.leader
        return Rivals(
            self.minima - offset,
            self.probabilities,
            leader.fixed_covariance,
            leader.phases.start - offset,
            max(1 - float(self.probabilities.sum()), 0.0),
            _float_covariance(leader),
        )


@compiled
def pool(trials: list[Trial], untried: float, limits: RiskLimits) -> Verdict:
    """`untried` is the prior probability of the hypotheses that have no trial yet."""
    logs = [math.log(trial.prior) + trial.log_evidence for trial in trials]
    firsts = np.array([each[0] for each in logs])
    leader = trials[int(firsts.argmax())]
    peak = float(firsts.max())
    odds = np.exp(np.concatenate(logs) - peak)
    minima = np.concatenate([trial.minima.positions for trial in trials])
    best = leader.minima.positions[0]
    apart = minima - best
    distances = np.sqrt(np.vecdot(apart, apart))
    dropped = sum([trial.prior * trial.minima.dropped for trial in trials])
    unseen = UNFORESEEN_PRIOR + max(untried, 0.0) + dropped
    unseen *= math.exp(min(-peak, 50.0))
    total = odds.sum() + unseen
    probabilities, limit = odds / total, np.array([[WRONG_DISTANCE], [GROSS_DISTANCE]])
    float_distance = np.array([np.linalg.norm(leader.phases.start - best)])
    # Of thousands of minima, most are surely beyond both limits.
    fixed_covariance = leader.fixed_covariance
    is_far = distances > GROSS_DISTANCE + _SURELY * fixed_covariance.trace() ** 0.5
    at_minima = _chance_beyond(limit, distances[~is_far], fixed_covariance)
    at_minima = at_minima @ probabilities[~is_far] + probabilities[is_far].sum()
    at_float = _chance_beyond(limit, float_distance, _float_covariance(leader))[:, 0]
    risk, gross_risk = (at_minima + unseen / total * at_float).tolist()
    likely = risk < limits.gross or (risk < limits.wrong and gross_risk < limits.gross)
    near = distances <= SAME_PLACE_RADIUS
    shift = odds[near] @ apart[near] / odds[near].sum()
    # Rivals too near to count as wrong still belong in the covariance.
    within = distances <= WRONG_DISTANCE
    scatter = apart[within] - shift
    covariance = fixed_covariance + scatter.T * odds[within] @ scatter / odds[within].sum()
    objection = ""
    if leader.fit > MAX_FIT:
        objection = "the phases fit no position well: multipath, or a disturbed atmosphere"
    elif fixed_covariance.trace() > MAX_SIGMA**2:
        objection = "the satellites' geometry is too poor for centimetres"
    elif not likely or covariance.trace() > MAX_SIGMA**2:
        objection = "another position fits the phases nearly as well"
    return Verdict(leader, best + shift, covariance, risk, objection, minima, probabilities)


@compiled
def _float_covariance(trial: Trial) -> Array:
    return FLOAT_INFLATION * max(trial.fit, 1.0) * trial.phases.covariance[:3, :3]


@compiled
def _chance_beyond(limit: Array, distances: Array, covariance: Array) -> Array:
    """That a normal error about a point so far off, along its worst axis, is beyond `limit`."""
    sigma = np.linalg.eigvalsh(covariance)[-1] ** 0.5
    z = np.maximum((np.array([distances, -distances])[:, None] - limit) / sigma, -10)
    # The normal distribution function, after E. Page, "Approximations to the cumulative normal
    # function and its inverse for use on a pocket calculator". scipy's takes long to import.
    chances: Array = (1 / (1 + np.exp(-z * (1.5976 + 0.070566 * z * z)))).sum(axis=0)
    return chances
