"""Each arc's mean Melbourne-Wübbena combination, and its whole cycles once the biases are out.

The means hold no product's biases, so that those may change, or be tried with either sign.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from decoders.records import Array, Bools, GpsTime, Ints
from rtd_kernels import compiled
from solvers.orbits.phase_biases import SignalDelays
from solvers.ppp.arcs import Arc
from solvers.ppp.combinations import Rows, narrow_lane_code

MAX_RIVAL_ODDS = 1e-2  # of the next integer. A wrong one also shows in the narrow lane
OUTLIER_SIGMAS = 3.5
BIAS_SIGMA = 0.07  # cycles that no averaging removes: the product's error, and the receiver's own
MULTIPATH_TIME = 60.0  # s between independent samples
OUTLIER_SHARE = 0.05  # of the arcs, whose fractions are random
_PRIOR_SAMPLES = 3.0  # that the a priori noise is worth
_LONG_AGO = GpsTime(0)
_TRIAL_FRACTIONS = np.arange(0.0, 1.0, 0.02)[:, None]
_NEIGHBOURS = np.array([-1.0, 0.0, 1.0])[:, None, None]  # cycles


@dataclass(eq=False, slots=True)
class Sums:
    """Weighted sums over one arc, in cycles from its first wide lane."""

    origin: float
    time: GpsTime
    samples: float = 0.0
    weight: float = 0.0
    total: float = 0.0
    squares: float = 0.0
    antenna: float = 0.0
    p_weight: float = 0.0  # of what C1W would add
    p_total: float = 0.0

    @compiled
    def add(self, time: GpsTime, value: float, variance: float, antenna: float, p: float) -> None:
        share = min((time - self.time) / MULTIPATH_TIME, 1.0) if self.samples else 0.5
        weight, value, self.time = share / variance, value - self.origin, time
        self.samples += share
        self.weight += weight
        self.total += weight * value
        self.squares += weight * value**2
        self.antenna += weight * antenna
        if math.isfinite(p):
            self.p_weight += weight
            self.p_total += weight * p

    def mean(self) -> tuple[float, float, float, float]:
        """The wide lane, its variance, the satellite antenna's part, and C1W's or NaN."""
        mean = self.total / self.weight
        factor = (self.squares - mean * self.total + _PRIOR_SAMPLES) / (
            self.samples + _PRIOR_SAMPLES
        )
        p_code = self.p_total / self.p_weight if self.p_weight > 0.9 * self.weight else math.nan
        return self.origin + mean, factor / self.weight, self.antenna / self.weight, p_code


class Rounded(NamedTuple):
    """By row."""

    integers: Array  # less one unknown integer for each group
    is_sure: Bools
    log_evidence: float  # that the fractions agree, over their being random
    sign: float  # by which the phase delays are to be taken


class WideLanes:
    def __init__(self) -> None:
        self._sums: dict[Hashable, Sums] = {}

    def add(self, rows: Rows, arcs: Sequence[Arc], alive: set[tuple[str, int]]) -> None:
        self._sums = {name: sums for name, sums in self._sums.items() if name in alive}
        names = [arc.name for arc in arcs]
        sums = _extended(rows, arcs, list(map(self._sums.get, names)))
        self._sums.update(zip(names, sums, strict=True))

    def rounded(
        self, rows: Rows, arcs: Sequence[Arc], delays: SignalDelays, groups: Ints
    ) -> Rounded:
        """Under the convention that fits best, of those that the product leaves open.

        `delays` are by signal of the sighting. A row of group -1 is left out.
        """
        mean, variance, antenna, p_code = np.array([self._sums[a.name].mean() for a in arcs]).T
        per_metre, code = rows.widelanes_per_metre, delays.code[rows.source]
        sigma = np.broadcast_to(delays.code_sigma, len(delays.code))[rows.source]
        if delays.wants_p_code:
            has_it = np.isfinite(p_code)
            mean[has_it] += p_code[has_it]
            code[has_it, 0] = sigma[has_it, 0] = 0.0
        mean += narrow_lane_code(rows.wavelength, code) * per_metre
        variance += BIAS_SIGMA**2 + (narrow_lane_code(rows.wavelength, sigma) * per_metre) ** 2
        phase = delays.phase[rows.source] / rows.wavelength @ (1, -1)

        signs = [1.0] if delays.is_sign_known else [1.0, -1.0]
        undone = [0.0] if delays.antennas_applied else [1.0, 0.0]
        integers, is_sure = (
            np.zeros((len(signs), len(rows))),
            np.zeros((len(signs), len(rows)), bool),
        )
        evidence = np.zeros(len(signs))
        for (at, sign), group in product(enumerate(signs), set(groups[groups >= 0].tolist())):
            own = groups == group
            tried = (
                _round((mean - sign * phase + k * antenna)[own], variance[own]) for k in undone
            )
            gain, integers[at, own], is_sure[at, own] = max(tried, key=lambda each: each[0])
            evidence[at] += gain
        best = int(evidence.argmax())
        return Rounded(integers[best], is_sure[best], float(evidence[best]), signs[best])


@compiled
def _extended(rows: Rows, arcs: Sequence[Arc], before: list[Sums | None]) -> list[Sums]:
    per_metre = rows.widelanes_per_metre
    biases = (rows.widelane_bias * per_metre).tolist()
    variances = (rows.widelane_variance * per_metre**2).tolist()
    antennas = (rows.widelane_antenna * per_metre).tolist()
    p_codes = (rows.widelane_p_code * per_metre).tolist()
    values = [arcs[n].last.widelane - biases[n] for n in range(len(arcs))]
    after = [_begun(before[n], values[n]) for n in range(len(arcs))]
    for n in range(len(arcs)):
        if not arcs[n].doubted or not after[n].samples:
            after[n].add(rows.time, values[n], variances[n], antennas[n], p_codes[n])
    return after


@compiled
def _begun(sums: Sums | None, value: float) -> Sums:
    return Sums(value, _LONG_AGO) if sums is None else sums


@compiled
def _round(values: Array, variance: Array) -> tuple[float, Array, Bools]:
    """Log evidence, integers and which are sure, of arcs that share the receiver's fraction."""
    trials = _TRIAL_FRACTIONS
    fractions = (values - trials + 0.5) % 1 - 0.5
    wrapped = np.exp(-((fractions + _NEIGHBOURS) ** 2) / (2 * variance)).sum(axis=0)
    density = (1 - OUTLIER_SHARE) * wrapped / np.sqrt(math.tau * variance) + OUTLIER_SHARE
    logs = np.log(density).sum(axis=1)
    best = int(logs.argmax())
    evidence = float(logs[best] + np.log(np.exp(logs - logs[best]).mean()))
    fraction, spread = np.abs(fractions[best]), variance + 1 / (1 / variance).sum()
    is_sure = (1 - 2 * fraction) / (2 * spread) > -math.log(MAX_RIVAL_ODDS)
    is_sure &= fraction**2 < OUTLIER_SIGMAS**2 * spread
    return evidence, np.rint(values - trials[best]), is_sure
