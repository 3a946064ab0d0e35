"""Single-point positioning from code, with fault exclusion, and velocity from Doppler."""

import numpy as np

from decoders.records import Array, Bools, Klobuchar, System
from decoders.records.immutable import immutable
from decoders.records.signals import CODE_LIMIT, SPEED_OF_LIGHT, bands_of, systems_of
from rtd_kernels import compiled
from solvers.algebra.regression import fit_with_exclusion
from solvers.models.geodesy import SEMI_MAJOR_AXIS, is_near_ground, ranges_and_directions
from solvers.models.ionosphere import dispersion, klobuchar_delay, obliquity
from solvers.models.noise import noise_variances
from solvers.observations.sighting import Sighting, View, describe_sky, view_from
from solvers.solution import Estimate, Unsolvable, Velocity

_OUTLIER_LIMIT = 4.0  # standard deviations
_SIGNAL_IN_SPACE = np.array([1.0, 3.0, 0.8, 1.5, 1.5, 5.0, 5.0])  # m of range error, by System
_VERTICAL_IONOSPHERE = 1.0  # m of error left by the model
_HEIGHT_PER_DELAY = 2.0  # m of height per m of vertical delay left unmodelled
# on the code variance: with no base, nothing tells us the receiver's class
_CODE_VARIANCE_FACTOR = 4.0
_DOPPLER_PER_CODE = 0.15  # m/s of Doppler noise per m of code noise
_REFLECTED_DOPPLER = 4.0  # times as noisy, when most signals reach a moving rover by a wall
_LINEAR_RADIUS = 50.0  # m; over a longer step the models are evaluated again


@immutable
class SinglePoint:
    estimate: Estimate  # of the antenna
    view: View  # from within some tens of metres of it


@compiled
def solve_single(sighting: Sighting, klobuchar: Klobuchar | None, mask: float) -> SinglePoint:
    """Needs no starting position and keeps no memory. Raises Unsolvable."""
    epoch, first = sighting.epoch, sighting.first
    if len(first) < 4:
        raise Unsolvable(f"only {len(first)} satellites with an ephemeris; 4 are needed")
    position = _rough_position(sighting)
    for attempt in range(6):
        view = view_from(position, sighting)
        # An outlier can drag the start so far that elevations mean nothing.
        grounded = attempt > 0 or is_near_ground(position)
        rows = first[view.elevation[first] >= mask] if grounded else first
        noise = noise_variances(epoch, view.elevation)[0]
        corrected = epoch.pseudorange - sighting.group_delay
        ionosphere, vertical_variance = _ionosphere(sighting, view, klobuchar, corrected, noise)
        system = systems_of(epoch.satellite)
        variance = _CODE_VARIANCE_FACTOR * noise + _SIGNAL_IN_SPACE[system] ** 2
        variance += (_VERTICAL_IONOSPHERE * obliquity(view.elevation)) ** 2
        # QZSS keeps GPS time.
        clocks = 10 * np.where(system == System.QZSS, System.GPS, system) + bands_of(epoch.code)
        misclosure = corrected - view.computed - ionosphere
        fit = fit_with_exclusion(
            -view.direction[rows], misclosure[rows], variance[rows], clocks[rows], _OUTLIER_LIMIT
        )
        if fit is None:
            raise Unsolvable(f"only {len(rows)} satellites above the elevation mask: too few")
        position = position + fit.values
        if np.linalg.norm(fit.values) < _LINEAR_RADIUS:
            break
    else:
        raise Unsolvable("the pseudoranges fit no position: check the date and the ephemerides")
    if not fit.consistent or not is_near_ground(position):
        raise Unsolvable("the pseudoranges contradict each other, and too few are left to tell why")

    used = np.zeros(len(epoch), bool)
    used[rows[fit.kept]] = True
    sky, dilution = describe_sky(sighting, view, used)
    # The ionosphere's error is common to the sky, so it hides from the residuals and lifts us.
    up = view.axes[2]
    covariance = fit.covariance * max(fit.variance_factor, 1.0)
    covariance += _HEIGHT_PER_DELAY**2 * vertical_variance * np.outer(up, up)
    rms = float(np.sqrt(np.mean(fit.residuals[fit.kept] ** 2)))
    doppler = doppler_velocity(sighting, view, noise, used)
    velocity = None if doppler is None else doppler.vector
    return SinglePoint(Estimate(position, covariance, sky, dilution, rms, velocity), view)


@compiled
def _rough_position(sighting: Sighting) -> Array:
    """Gauss-Newton without models, from the ground beneath the middle of the satellites."""
    first = sighting.first
    satellites = sighting.states.position[first]
    ranges = sighting.epoch.pseudorange[first] + SPEED_OF_LIGHT * sighting.states.clock[first]
    middle = (satellites / np.linalg.norm(satellites, axis=1)[:, None]).sum(axis=0)
    position: Array = SEMI_MAJOR_AXIS * middle / np.linalg.norm(middle)
    for _ in range(8):
        computed, direction = ranges_and_directions(position, satellites)
        design = direction.mean(axis=0) - direction
        normal = design.T @ design + 1e-9 * np.eye(3)
        step = np.linalg.solve(normal, design.T @ (ranges - computed))
        position = position + step
        if step @ step < 1e4**2:  # what then remains is the step squared over the range: metres
            break
    return position


@compiled
def _ionosphere(
    sighting: Sighting, view: View, model: Klobuchar | None, corrected: Array, noise: Array
) -> tuple[Array, float]:
    """The broadcast model plus the vertical delay that the difference between bands still shows,
    and the variance of that vertical delay.

    Most RTCM streams carry no model. One number for the whole sky avoids the tripled noise of the
    ionosphere-free combination, and serves the satellites that have one band too.
    """
    epoch = sighting.epoch
    factor = dispersion(epoch.frequency)
    delay = factor * klobuchar_delay(
        model, epoch.time, view.latitude, view.longitude, view.azimuth, view.elevation
    )
    slant = factor * obliquity(view.elevation)
    own_first = sighting.first[np.searchsorted(sighting.first, np.arange(len(epoch)), "right") - 1]
    system = systems_of(epoch.satellite)
    apart = (factor - factor[own_first] > 0.3) & (view.elevation > 0.1)
    rows = np.flatnonzero(apart & (system != System.GLONASS))  # whose group delays are unknown
    prior = (2.0 if model else 5.0) ** 2  # m² of vertical delay
    if not len(rows):
        return delay, prior
    others, remainder = own_first[rows], corrected - delay
    fit = fit_with_exclusion(
        (slant[rows] - slant[others])[:, None],
        remainder[rows] - remainder[others],
        _CODE_VARIANCE_FACTOR * (noise[rows] + noise[others]) + 0.5**2,
        (system[rows] * CODE_LIMIT + epoch.code[rows]) * CODE_LIMIT + epoch.code[others],
        _OUTLIER_LIMIT,
    )
    if fit is None:
        return delay, prior
    gain = prior / (prior + float(fit.covariance[0, 0]) * max(fit.variance_factor, 1.0))
    return delay + slant * gain * float(fit.values[0]), (1 - gain) * prior


@compiled
def doppler_velocity(sighting: Sighting, view: View, noise: Array, used: Bools) -> Velocity | None:
    """From each satellite's first signal if `used`. `noise` is the code variance."""
    epoch, states, first = sighting.epoch, sighting.states, sighting.first
    rows = first[(used & (np.abs(epoch.doppler) > 0.0))[first]]
    if len(rows) < 4:
        return None
    closing = np.vecdot(states.velocity, view.direction)
    rate = -SPEED_OF_LIGHT * (epoch.doppler / epoch.frequency - states.drift) - closing
    variance = _DOPPLER_PER_CODE**2 * noise[rows]
    design, one_clock = -view.direction.take(rows, 0), np.zeros(len(rows), np.int64)
    for _ in range(2):
        fit = fit_with_exclusion(design, rate[rows], variance, one_clock, _OUTLIER_LIMIT)
        # Noise excludes a few rows; a receiver that sends the wrong sign loses most of them.
        if fit is not None and fit.consistent and fit.share_kept > 0.6:
            return Velocity(fit.values, fit.covariance * fit.variance_factor)
        variance = variance * _REFLECTED_DOPPLER**2
    return None
