"""Velocity from one receiver's time-differenced carrier phases, for data without Doppler.

Between two epochs every unbroken phase changes by the same displacement and clock step, so the
ambiguities cancel (van Graas and Soloviev, "Precise velocity estimation using a stand-alone GPS
receiver"). That gives the mean velocity of the interval, which is then carried on to its end.
"""

import numpy as np

from decoders.records import Array, GpsTime
from decoders.records.immutable import immutable
from decoders.records.signals import SPEED_OF_LIGHT
from rtd_kernels import compiled
from solvers.algebra.indexing import matching_rows, run_starts
from solvers.algebra.regression import fit_with_exclusion
from solvers.models.broadcast_orbits import Orbits
from solvers.models.ionosphere import dispersion, obliquity
from solvers.models.noise import signal_variances
from solvers.observations.sighting import Sighting, sight, view_of
from solvers.observations.tracking import Tracked

MAX_INTERVAL = 30.5  # s between epochs: the slowest usual rate of logging
_MAX_EXTRAPOLATED_INTERVAL = 2.5  # s over which a vehicle keeps its acceleration
_MAX_VELOCITY_SIGMA = 0.3  # m/s; a sky too narrow for this gives no velocity
_MIN_SATELLITES = 5  # one more than the unknowns, so that a slip shows
_OUTLIER_LIMIT = 4.0  # standard deviations
_MIN_SHARE_KEPT = 0.6  # of the phases, or those left are no proof of each other
_SATELLITE_CLOCK_WALK = 0.003  # m/√s
_VERTICAL_IONOSPHERE_RATE = 0.001  # m/s on L1, unmodelled


@immutable
class _MeanVelocity:
    end: GpsTime
    interval: float  # s
    value: Array  # ECEF, m/s
    variance: float  # m²/s², summed over the axes


class PhaseVelocity:
    """Follows one receiver: `advance` with every epoch, and ask for a `velocity` when needed."""

    def __init__(self) -> None:
        self._before: Tracked | None = None
        self._now: Tracked | None = None
        self._sighted: tuple[Tracked, Orbits, Sighting] | None = None
        self._mean: _MeanVelocity | None = None
        self._velocity: Array | None = None

    def advance(self, tracked: Tracked) -> None:
        self._before, self._now = self._now, tracked

    def velocity(
        self, sighting: Sighting, orbits: Orbits, position: Array, mask: float
    ) -> Array | None:
        """ECEF, in m/s, at the newest epoch, whose `sighting` by `orbits` this is.

        `position` may be metres off. None when too few phases have kept their count.
        """
        before, now, sighted = self._before, self._now, self._sighted
        assert now is not None
        if sighted and sighted[0] is now:
            return self._velocity
        self._sighted, self._velocity = (now, orbits, sighting), None
        if before is None or not 0 < now.epoch.time - before.epoch.time <= MAX_INTERVAL:
            return None
        # Both epochs by the same orbits, or a new ephemeris would pass for a step of decimetres.
        reusable = sighted and sighted[0] is before and sighted[1] is orbits
        earlier = sighted[2] if sighted and reusable else sight(before, orbits)
        last, self._mean = self._mean, _mean_velocity(sighting, earlier, position, mask)
        if self._mean:
            adjoins = last is not None and last.end == before.epoch.time
            self._velocity = _at_end(self._mean, last if adjoins else None)
        return self._velocity


@compiled
def _mean_velocity(
    now: Sighting, before: Sighting, position: Array, mask: float
) -> _MeanVelocity | None:
    new, old = matching_rows(now.arc, before.arc)
    cycles = now.epoch.phase[new] - before.epoch.phase[old]
    usable = np.isfinite(cycles).nonzero()[0]
    # One band of each satellite: the others share its clock and ionosphere, and prove nothing.
    usable = usable[run_starts(now.epoch.satellite[new[usable]])]
    if len(usable) < _MIN_SATELLITES:
        return None
    new, old, cycles = new[usable], old[usable], cycles[usable]
    both = view_of(
        position,
        now.epoch.time,
        np.concatenate([now.states.position.take(new, 0), before.states.position.take(old, 0)]),
        np.concatenate([now.states.clock[new], before.states.clock[old]]),
    )
    up = (both.elevation[: len(new)] >= mask).nonzero()[0]
    if len(up) < _MIN_SATELLITES:
        return None
    up_before = up + len(new)
    new, old, cycles = new[up], old[up], cycles[up]

    modelled = both.computed[up] - both.computed[up_before]
    # The tags are the receiver's own, and its clock may step by milliseconds.
    code_change = now.epoch.pseudorange[new] - before.epoch.pseudorange[old] - modelled
    clock_step = float(np.sort(code_change)[len(new) // 2]) / SPEED_OF_LIGHT
    interval = now.epoch.time - before.epoch.time - clock_step
    if not interval > 0:
        return None

    frequency, elevation = now.epoch.frequency[new], both.elevation[up]
    satellite, code = now.epoch.satellite[new], now.epoch.code[new]
    variance = signal_variances(satellite, code, now.epoch.cn0[new], elevation)[1]
    earlier = before.epoch.cn0[old]
    variance += signal_variances(satellite, code, earlier, both.elevation[up_before])[1]
    variance += _SATELLITE_CLOCK_WALK**2 * interval
    ionosphere_rate = _VERTICAL_IONOSPHERE_RATE * obliquity(elevation) * dispersion(frequency)
    variance += (ionosphere_rate * interval) ** 2
    misclosure = cycles * SPEED_OF_LIGHT / frequency - modelled
    one_clock = np.zeros(len(new), np.int64)
    design = -both.direction.take(up_before, 0)
    fit = fit_with_exclusion(design, misclosure, variance, one_clock, _OUTLIER_LIMIT)
    if fit is None or not fit.consistent or fit.share_kept < _MIN_SHARE_KEPT:
        return None
    total = float(fit.covariance.trace()) * fit.variance_factor / interval**2
    if total > _MAX_VELOCITY_SIGMA**2:
        return None
    return _MeanVelocity(now.epoch.time, interval, fit.values / interval, total)


@compiled
def _at_end(mean: _MeanVelocity, last: _MeanVelocity | None) -> Array:
    """A mean velocity holds for the middle of its interval, so it lags in every turn."""
    if last is None or max(mean.interval, last.interval) > _MAX_EXTRAPOLATED_INTERVAL:
        return mean.value
    change = mean.value - last.value
    # A Wiener gain, so that a change that is only noise is not amplified.
    power = float(change @ change)
    gain = power / (power + mean.variance + last.variance)
    return mean.value + gain * change * mean.interval / (mean.interval + last.interval)
