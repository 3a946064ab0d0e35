"""Triple differences: between two epochs, two stations and all satellites.

A standing antenna leaves nothing in them but slips, in whole cycles, and a little atmosphere.
"""

import numpy as np

from decoders.records import Array, Bools, Ints
from decoders.records.immutable import immutable
from rtd_kernels import compiled
from solvers.algebra.indexing import matching_rows, numbered
from solvers.algebra.regression import fit_with_exclusion
from solvers.observations.slips import LIMIT
from solvers.schreiber.measurements import ROVER, STATION_LIMIT, Rows

SMALLEST_MOVE = 0.03  # m
_MOVE_SIGMAS = 6.0
_DRIFT_RATE = 1e-4  # m/s of unmodelled change at the zenith
_DRIFT_PER_METRE = 2e-9  # m/s more per m between the stations
_MAX_DRIFT_DISTANCE = 1e5  # m, beyond which the atmosphere drifts no faster
_MAX_REPAIR_SIGMA = 0.09  # cycles of σ
_REPAIR_TOLERANCE = 0.15  # cycles
_MAX_NOISE_CYCLES = 0.4  # cycles
_MIN_AGREEING_PHASES = 3  # phases that must agree on the clocks' step


@immutable
class Continuity:
    new: Ints  # rows that have a phase now and had one before
    old: Ints
    kept: Bools  # the count is unbroken, once `cycles` are taken out
    cycles: Array
    moved: tuple[int, float] | None  # a station, and by how many metres


@compiled
def compare(now: Rows, before: Rows, offsets: Array, spans: Array) -> Continuity:
    """By station, `offsets` are the best guess of its place from its origin, and `spans` its
    distance from the rover."""
    new, old = matching_rows(now.signal, before.signal)
    measured = np.isfinite(now.phase[new] - before.phase[old])
    new, old = new[measured], old[measured]
    station, design = now.station[new], now.design[new]
    change = now.phase[new] - before.phase[old]
    change -= np.vecdot(design - before.design[old], offsets[station])

    # Each row goes against the first of its satellite and band. It matters not which one slipped.
    slot = now.slot[new]
    anchor = np.searchsorted(slot, slot)
    change = change - change[anchor]
    flagged = now.lock[new] != before.lock[old]
    flagged = flagged | flagged[anchor]
    span = np.minimum(np.maximum(spans[station], spans[station[anchor]]), _MAX_DRIFT_DISTANCE)
    drift = (now.time - before.time) * (_DRIFT_RATE + _DRIFT_PER_METRE * span)
    variance = now.phase_variance[new] + before.phase_variance[old]
    sigma = np.sqrt(variance + variance[anchor] + drift**2 * now.wet_mapping[new])

    wavelength = now.wavelength[new]
    limit = np.minimum(LIMIT * sigma, _MAX_NOISE_CYCLES * wavelength)
    is_anchor, pair = anchor == np.arange(len(new)), station * STATION_LIMIT + station[anchor]
    checked = np.zeros(len(new), bool)
    mover, jump, rover_stood = ROVER, 0.0, False
    steps = np.full(STATION_LIMIT, np.nan)  # of each station's clock against the rover's
    pairs = numbered(pair[~is_anchor])[0]
    for each in pairs[np.lexsort((pairs % STATION_LIMIT,))].tolist():
        own, (later, first) = pair == each, divmod(each, STATION_LIMIT)
        steady = own & ~flagged
        if np.isfinite(steps[later] - steps[first]):
            change[own] -= steps[later] - steps[first]
            checked[own] = True
            continue
        if np.count_nonzero(steady) < _MIN_AGREEING_PHASES:
            continue
        ordered = np.sort(change[steady])
        change[own] -= ordered[len(ordered) // 2]
        agreeing = np.abs(change[steady]) < limit[steady]
        checked[own] = agreed = 2 * np.count_nonzero(agreeing) > len(agreeing)
        if agreed and first == ROVER:
            steps[later] = ordered[len(ordered) // 2]
        distance = 0.0
        if np.count_nonzero(~agreeing) > 1:
            distance = _displacement(design[steady], change[steady], sigma[steady])
        if distance:
            mover, jump = later, distance
        elif agreed and first == ROVER:
            rover_stood = True
    # A pair shows only that one of the two moved. Another station must clear the rover.
    moved: tuple[int, float] | None = None
    if jump:
        moved = mover if rover_stood else ROVER, jump

    cycles = np.rint(change / wavelength)
    plain = ~flagged & (np.abs(change) < limit) & (sigma < _MAX_NOISE_CYCLES * wavelength)
    whole = np.abs(change / wavelength - cycles) < _REPAIR_TOLERANCE
    repaired = whole & (sigma < _MAX_REPAIR_SIGMA * wavelength)
    return Continuity(new, old, is_anchor | (checked & (plain | repaired)), cycles, moved)


@compiled
def _displacement(design: Array, change: Array, sigma: Array) -> float:
    """The distance that one antenna went, if that and not slips explains the changes; else 0."""
    fit = fit_with_exclusion(design, change, sigma**2, np.zeros(len(change), np.int64), LIMIT)
    if fit is None or not fit.consistent or fit.redundancy < 2 or fit.share_kept < 0.75:
        return 0.0
    # By these changes' own scatter. The session's is mostly slow multipath, which cancels here.
    covariance = fit.covariance * max(fit.variance_factor, 1.0)
    significant = fit.values @ np.linalg.solve(covariance, fit.values) > _MOVE_SIGMAS**2
    distance = float(np.linalg.norm(fit.values))
    return distance if significant and distance > SMALLEST_MOVE else 0.0
