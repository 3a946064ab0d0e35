"""What an epoch searched by itself says to the memory.

A missed slip or a wrong fix must not live on. And the epoch by itself tries hypotheses that the
memory does not, so it may find a fix first.
"""

import math
from dataclasses import replace

from solvers.mafa.acceptance import MAX_FIT, Verdict
from solvers.mafa.epoch import PreparedEpoch, Searched
from solvers.mafa.policy import AGREEMENT_RADIUS, MAX_RISK_TO_DISPUTE, MAX_RISK_TO_HOLD, Finding

CONTRADICTED = "this epoch contradicts the earlier ones"
# The probability, by an epoch alone, below which it rules a position out. Its code gives a right
# fix about 1e-3 to begin with, so against a firm one that is no evidence yet.
MIN_SUPPORT, MIN_SUPPORT_IF_FIRM = 1e-3, 1e-5
MAX_RISK_PER_SUPPORT = 0.1  # a narrow winner is not fixed while the other search leans elsewhere
# A memory has drifted if the phases fit it this badly, and a firm fix of theirs is so far from it.
STRAINED_FIT, DRIFT_SIGMAS = 2.0, 2.0
MAX_DROPPED_TO_DISPUTE = 0.1  # of the probability, by a search that may so have cut the fix off


def finding_of(searched: Searched) -> Finding:
    if searched.fix is None:
        return Finding.NO_FIX
    return Finding.FIRM_FIX if searched.fix.risk < MAX_RISK_TO_HOLD else Finding.FIX


def compare(
    epoch: PreparedEpoch, remembered: Searched, alone: Searched
) -> tuple[Finding, Searched | None]:
    """The finding, and the search to publish, if any."""
    fix, is_firm = remembered.fix, finding_of(remembered) is Finding.FIRM_FIX
    if remembered.misfits:  # once may be this epoch's fault
        return (Finding.CONTRADICTION, alone) if alone.fix else (Finding.DISPUTE, alone)
    if alone.verdict is None or not _has_a_say(alone.verdict, is_firm):
        return finding_of(remembered), remembered
    support = _support(epoch, remembered, alone.verdict)
    if alone.fix and support < 0.5:
        if fix and max(fix.risk, MAX_RISK_TO_HOLD) < alone.fix.risk:
            return Finding.DISPUTE, None
        return Finding.CONTRADICTION, None if fix else alone
    if fix and alone.fix and _has_drifted(fix, alone.fix):
        return Finding.DRIFT, alone
    if is_firm and finding_of(alone) is Finding.FIRM_FIX:
        return Finding.CONFIRMATION, remembered
    if support < (MIN_SUPPORT_IF_FIRM if is_firm else MIN_SUPPORT):
        return Finding.DISPUTE, None
    if fix and fix.risk > MAX_RISK_PER_SUPPORT * support:
        return Finding.NO_FIX, replace(remembered, verdict=replace(fix, objection=CONTRADICTED))
    if fix or not alone.fix:
        return finding_of(remembered), remembered
    memory = remembered.verdict
    if memory and _has_a_say(memory, against_firm_fix=False):
        back = _support(epoch, alone, memory)
        if alone.fix.risk > MAX_RISK_PER_SUPPORT * back:
            # A memory that is no surer than one epoch, and elsewhere, has been misled.
            is_misled = alone.fix.risk < memory.risk
            return (Finding.CONTRADICTION, None) if is_misled else (Finding.NO_FIX, remembered)
    return finding_of(alone), alone


def _has_drifted(remembered: Verdict, own: Verdict) -> bool:
    apart = math.dist(remembered.offset, own.offset)
    is_strained = remembered.leader.fit > STRAINED_FIT and own.risk < MAX_RISK_TO_HOLD
    return is_strained and apart > DRIFT_SIGMAS * own.covariance.trace() ** 0.5


def _has_a_say(own: Verdict, against_firm_fix: bool) -> bool:
    if against_firm_fix and own.leader.minima.dropped > MAX_DROPPED_TO_DISPUTE:
        return False
    return not (own.risk > MAX_RISK_TO_DISPUTE or own.leader.fit > MAX_FIT)


def _support(epoch: PreparedEpoch, claimed: Searched, other: Verdict) -> float:
    """The probability of one search's position, by the other."""
    claim = epoch.answer(claimed)
    reach = AGREEMENT_RADIUS + (0.0 if claimed.fix else 3 * claim.covariance.trace() ** 0.5)
    by_code_alone = MIN_SUPPORT * (1 - float(other.probabilities.sum()))
    return other.support_for(claim.position - epoch.rows.origin, reach) + by_code_alone
