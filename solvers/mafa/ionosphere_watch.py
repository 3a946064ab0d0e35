"""How active the ionosphere is at the least, from phases that need no rounding.

The residuals of a fix understate it, because a wrong minimum wins by making the ionosphere look
small. The change of a satellite's geometry-free combination along unbroken arcs has no such bias.
"""

import math

import numpy as np

from decoders.records import Array, Bools, Ints
from rtd_kernels import compiled
from solvers.algebra.indexing import is_among, matching_rows, membership
from solvers.algebra.normals import remove_offsets
from solvers.mafa.model import IONOSPHERE_PER_METRE, IONOSPHERE_TIME, ionosphere_mapping
from solvers.observations.differences import Differences

SPAN = 180.0  # s over which a change is measured: the ionosphere's then stands out of the noise
FEWEST_CHANGES = 4  # beyond those that the receivers' offsets take
NOISE_MARGIN = 2.0  # on the phases' variance, lest multipath pass for ionosphere
RATE = 0.3  # how much one span counts
# 20 mm per km, at a plasma bubble's edge. Residuals alone do not get there: multipath would too.
MOST_WATCHED_IONOSPHERE = 4000.0
_LEAST_SIGMA = 1e-4  # m, for a baseline of zero


class IonosphereWatch:
    least: float  # factor on its a priori variance
    _start: Differences | None
    _variance: Array  # of its phases
    _unbroken: Ints  # arcs, since then
    _spans: int

    def __init__(self) -> None:
        self.least, self._spans = 0.0, 0
        self._start, self._variance, self._unbroken = None, np.empty(0), np.empty(0, np.int64)

    @compiled
    def observe(self, rows: Differences, unbroken: Bools, variance: Array) -> None:
        """At each search: which phases have kept their count since the last, and their noise."""
        self._unbroken = self._unbroken[is_among(self._unbroken, rows.arc[unbroken])]
        if self._start is not None and len(self._unbroken):
            if abs(rows.time - self._start.time) < SPAN:
                return
            seen = _scale_seen(rows, variance, self._start, self._variance, self._unbroken)
            if math.isfinite(seen):
                self._spans += 1
                self.least += (seen - self.least) * max(RATE, 1 / self._spans)
        self._start, self._variance = rows, variance
        self._unbroken = rows.arc[np.isfinite(rows.phase)]


@compiled
def _scale_seen(
    now: Differences, variance: Array, before: Differences, variance_before: Array, arcs: Ints
) -> float:
    """NaN with too few satellites on two bands, or if their noise would hide any ionosphere."""
    new, old = matching_rows(now.arc, before.arc)
    lasting = is_among(now.arc[new], arcs)
    new, old = new[lasting], old[lasting]
    change, noise = now.phase[new] - before.phase[old], variance[new] + variance_before[old]
    mapping, satellite = ionosphere_mapping(now)[new], now.satellite[new]
    # Each satellite's first band, less the next.
    first = np.flatnonzero(satellite[1:] == satellite[:-1])
    first = first[~is_among(first - 1, first)]
    gain = mapping[first + 1] - mapping[first]
    groups = now.group[new]
    pairs = groups[first] << 32 | groups[first + 1]
    members, own = membership(pairs)
    if len(first) - len(members) < FEWEST_CHANGES:
        return math.nan
    apart, noise = change[first] - change[first + 1], noise[first] + noise[first + 1]
    weights = 1 / noise
    apart = remove_offsets(apart[:, None], weights, pairs)[:, 0]
    elapsed = abs(now.time - before.time)
    sigma = math.hypot(IONOSPHERE_PER_METRE * now.baseline, _LEAST_SIGMA)
    unit = 2 * (1 - math.exp(-elapsed / IONOSPHERE_TIME)) * sigma**2
    shares = 1 - weights / (members @ weights)[own]
    sensitivity = float(unit * (weights * shares * gain**2).sum())
    if MOST_WATCHED_IONOSPHERE * sensitivity < shares.sum():
        return math.nan
    squares = np.sort(weights * apart**2)
    squares[-1] = squares[-2]  # one satellite may have slipped unseen
    excess = squares.sum() - NOISE_MARGIN * shares.sum()
    return max(float(excess / sensitivity), 0.0)
