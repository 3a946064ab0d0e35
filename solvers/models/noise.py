"""A priori noise of one receiver's measurements, by elevation and signal strength."""

import numpy as np

from decoders.records import Array, Bools, Epoch, Ints, System
from decoders.records.signals import CODE_LIMIT, parse_code, systems_of
from rtd_kernels import compiled
from solvers.algebra.indexing import numbered
from solvers.models.memo import remembered

# Each pair is the standard deviation in m at the zenith, and that added by a 45 dB-Hz signal.
CODE_NOISE = (0.16, 0.12)
PHASE_NOISE = (0.0016, 0.0010)

_ROLL_OFF = 6.0  # dB that an antenna's gain falls for each decade of the elevation's sine
_SPREAD = 3.0  # dB by which satellites differ in power

_DECIBEL = np.log(10) / 10
_USUAL_CN0 = 42.0  # dB-Hz, where the receiver gives none
# Semi-codeless tracking reports a low C/N₀ that says nothing of obstruction or multipath.
_CN0_ALLOWANCE = np.zeros((len(System), CODE_LIMIT))
_CN0_ALLOWANCE[System.GPS, [parse_code(name) for name in ("1W", "1P", "2W", "2P", "2D")]] = 10.0


@compiled
def noise_variances(epoch: Epoch, elevation: Array) -> tuple[Array, Array]:
    """Code and phase variance of each row, in m²."""
    return signal_variances(epoch.satellite, epoch.code, epoch.cn0, elevation)


@compiled
def signal_variances(
    satellites: Ints, codes: Ints, cn0: Array, elevation: Array
) -> tuple[Array, Array]:
    slant = 0.5 + 0.5 / np.maximum(np.sin(elevation), 0.05) ** 2
    allowance = _CN0_ALLOWANCE[systems_of(satellites), codes]
    weakness = np.exp(_DECIBEL * (45.0 - np.where(cn0 > 0.0, cn0 + allowance, _USUAL_CN0)))
    code = CODE_NOISE[0] ** 2 * slant + CODE_NOISE[1] ** 2 * weakness
    return code, PHASE_NOISE[0] ** 2 * slant + PHASE_NOISE[1] ** 2 * weakness


@compiled
def attenuation(rover_cn0: Array, base_cn0: Array, elevation: Array, group: Ints) -> Array:
    """How many dB each signal has lost to an obstacle at the rover; 0 where C/N₀ is not known.

    A signal counts as obstructed if it is weaker than the strongest of its kind by more than its
    elevation explains, and the base does not see it as weak too. Leaves and edges weaken the
    direct signal but not the scattered ones, so its errors grow faster than its thermal noise
    (Brunner, Hartinger and Troyer, "GPS signal diffraction modelling: the stochastic SIGMA-Δ
    model").
    """
    members, own = _members(group)
    rover_cn0 = np.where(rover_cn0 > 0.0, rover_cn0, np.nan)
    at_zenith = rover_cn0 - _ROLL_OFF * np.log10(np.maximum(np.sin(elevation), 0.05))
    against_base = rover_cn0 - np.where(base_cn0 > 0.0, base_cn0, np.nan)
    below_the_sky = _below_the_best(at_zenith, members, own) - _SPREAD
    lost: Array = np.fmax(np.fmin(below_the_sky, _below_the_best(against_base, members, own)), 0.0)
    return lost


@remembered
@compiled
def _members(group: Ints) -> tuple[Bools, Ints]:
    """A row for each group that marks its members, and each member's row."""
    distinct, own = numbered(group)
    return distinct[:, None] == group, own


@compiled
def _below_the_best(level: Array, members: Bools, own: Ints) -> Array:
    if not len(level):
        return level
    below: Array = np.where(members, np.fmax(level, -np.inf), -np.inf).max(axis=1)[own] - level
    return below
