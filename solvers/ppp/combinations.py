"""One epoch's linear combinations of two bands, a row per satellite."""

import numpy as np

from decoders.records import Array, Bools, GpsTime, Ints, System
from decoders.records.immutable import immutable
from decoders.records.signals import (
    CODE_LIMIT,
    SPEED_OF_LIGHT,
    bands_of,
    systems_of,
)
from rtd_kernels import compiled
from solvers.models.troposphere import SCALE_HEIGHT
from solvers.observations.model import ModelledResiduals

# By RINEX band, best first: the pair that the products' clocks refer to comes before the others.
_PAIRS = {
    System.GPS: [(1, 2), (1, 5)],
    System.GLONASS: [(1, 2)],
    System.GALILEO: [(1, 5), (1, 7), (1, 6)],
    System.BEIDOU: [(2, 6), (1, 5), (2, 7), (2, 5)],
    System.QZSS: [(1, 2), (1, 5)],
}
_FIRST_LESS_SECOND = np.array([1.0, -1.0])
_BANDS = np.zeros((len(System), 4, 2), np.int64)  # no signal is on band 0
for _system, _pairs in _PAIRS.items():
    _BANDS[_system, : len(_pairs)] = _pairs


@immutable
class Rows:
    """Observed less computed. Without further words, of the ionosphere-free combination."""

    time: GpsTime
    marker: Array  # where the models were evaluated
    source: Ints  # (satellites, 2): the signals' rows in the sighting
    satellite: Ints
    system: Ints
    codes: Ints  # one number for the two codes
    lock: Ints  # changes when the receiver says that either phase has lost count
    wavelength: Array  # (satellites, 2), m
    azimuth: Array
    elevation: Array
    wet_mapping: Array
    design: Array  # metres of misclosure per metre that the marker is from `marker`
    code: Array  # m
    phase: Array  # m
    geometry_free: Array  # m, the paper's L4
    widelane: Array  # m: Melbourne-Wübbena, the paper's L6
    code_variance: Array
    phase_variance: Array
    bias_known: Bools
    half_cycle: Bools
    widelane_variance: Array
    # m: what the code biases put into `widelane`, what the satellite's antenna took out of it, and
    # what C1W in place of the first code would add, or NaN.
    widelane_bias: Array
    widelane_antenna: Array
    widelane_p_code: Array

    @compiled
    def __len__(self) -> int:
        return len(self.satellite)

    @property
    @compiled
    def widelanes_per_metre(self) -> Array:
        per_metre: Array = 1 / self.wavelength @ _FIRST_LESS_SECOND
        return per_metre


@compiled
def narrow_lane_code(wavelength: Array, codes: Array) -> Array:
    """What Melbourne-Wübbena subtracts of the two codes."""
    combined: Array = (codes / wavelength).sum(axis=1) / (1 / wavelength).sum(axis=1)
    return combined


@compiled
def combine(
    residuals: ModelledResiduals, marker: Array, biases: Array, usable: Bools, p_code: Array
) -> Rows:
    """`biases`, `usable` and `p_code`, which is C1W less the code, are by signal: m, or NaN."""
    sighting, view = residuals.sighting, residuals.view
    epoch = sighting.epoch
    kept = np.flatnonzero(usable & np.isfinite(residuals.phase))
    seen = epoch.satellite[sighting.first]
    row_of = np.full((len(seen), 10), -1)
    row_of[seen.searchsorted(epoch.satellite[kept]), bands_of(epoch.code[kept])] = kept
    choices = row_of[np.arange(len(seen))[:, None, None], _BANDS[systems_of(seen)]]
    complete = choices.min(axis=2) >= 0
    paired = np.flatnonzero(complete.any(axis=1))
    source = choices[paired, complete.argmax(axis=1)[paired]]
    first, second = source.T

    frequency = epoch.frequency[source]
    free = frequency**2 * _FIRST_LESS_SECOND
    free /= free.sum(axis=1)[:, None]
    known = np.isfinite(biases[source]).all(axis=1)
    # One band's bias without the other's can be metres worse than neither.
    applied = np.where(known[:, None], biases[source], 0.0)
    code = residuals.code[source] - applied
    phase = residuals.phase[source]
    wide, narrow = frequency * _FIRST_LESS_SECOND, frequency / frequency.sum(axis=1)[:, None]
    wide /= wide.sum(axis=1)[:, None]
    widelane = np.vecdot(wide, phase) - np.vecdot(narrow, code)
    thinning = view.troposphere[first, None] / SCALE_HEIGHT * view.axes[2]
    return Rows(
        time=epoch.time,
        marker=marker,
        source=source,
        satellite=seen[paired],
        system=systems_of(seen[paired]),
        codes=epoch.code[first] * CODE_LIMIT + epoch.code[second],
        lock=sighting.arc[first] << 32 | sighting.arc[second],
        wavelength=SPEED_OF_LIGHT / frequency,
        azimuth=view.azimuth[first],
        elevation=view.elevation[first],
        wet_mapping=view.wet_mapping[first],
        design=-view.direction[first] - thinning,
        code=np.vecdot(free, code),
        phase=np.vecdot(free, phase),
        geometry_free=phase[:, 0] - phase[:, 1],
        widelane=widelane,
        code_variance=np.vecdot(free**2, residuals.code_variance[source]),
        phase_variance=np.vecdot(free**2, residuals.phase_variance[source]),
        bias_known=known,
        half_cycle=epoch.half_cycle[first] | epoch.half_cycle[second],
        widelane_variance=np.vecdot(narrow**2, residuals.code_variance[source]),
        widelane_bias=np.vecdot(narrow, applied),
        widelane_antenna=np.vecdot(wide - narrow, residuals.satellite_antenna[source]),
        widelane_p_code=-narrow[:, 0] * p_code[first],
    )
