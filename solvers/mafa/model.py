"""The observation equations of one epoch, and what is known of the atmosphere beforehand."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from decoders.records import Array, Ints
from decoders.records.immutable import immutable
from decoders.records.signals import SATELLITE_LIMIT, is_beidou_geo
from rtd_kernels import compiled
from solvers.algebra.indexing import membership, occurrences, run_starts
from solvers.mafa.code import MAX_ATTENUATION, CodeSolution
from solvers.models.ionosphere import dispersion, obliquity
from solvers.observations.differences import Differences

# Parameters are named by integers. An arc's is its own number, which is above all of these.
POSITION = np.arange(3)
_CODE_BIAS = 3  # three of them
_LATENESS, _GRADIENT, _VERTICAL_IONOSPHERE, _ZENITH_DELAY = range(6, 10)
_TILT, _WET_TILT = 10, 13  # three of each
LAST_POSITION = 16 + POSITION
_IONOSPHERE, _PATH, _AGEING, _ORBIT = (
    n * SATELLITE_LIMIT for n in (1, 2, 3, 4)
)  # plus the satellite
MULTIPATH = 5 * SATELLITE_LIMIT  # plus the signal

IONOSPHERE_PER_METRE = 0.2e-6  # m of vertical L1 delay, for each satellite by itself
GRADIENT_PER_METRE = 0.3e-6  # the same, for the whole sky together
TILT_PER_METRE = 0.1e-6  # and by which that changes from the zenith towards one side of the sky
_NEGLIGIBLE = 0.003  # m
VERTICAL_DELAY = 5.0  # m on L1, of an even ionosphere
IONOSPHERE_FLOOR = 0.001  # m; a virtual base is nearer than the data it was made from
# A low path crosses the layer farther away and for longer, so it meets more of its irregularities.
LOW_PATH_POWER = 0.7
_TYPICAL_OBLIQUITY = 1.5
IONOSPHERE_TIME = 2400.0  # s of correlation
GRADIENT_TIME = 7200.0
ZENITH_PER_METRE = 0.25e-6  # m of zenith delay difference
ZENITH_PER_RISE = 3e-5
ZENITH_FLOOR = 0.0005  # m
ZENITH_FOLLOWS_PATHS = 0.25  # the power of the troposphere's scale in the zenith delay's σ
ZENITH_TIME = 28_800.0  # s: most of it is the two sites' difference in climate and height
PATH_PER_METRE = 0.05e-6  # m at the zenith, of uneven water vapour and orbit error
WET_TILT_PER_METRE = 0.012e-6  # m of difference in the troposphere's horizontal gradient
WET_TILT_TIME = 7200.0
PATH_TIME = 600.0
ORBIT_PER_METRE = 0.07e-6  # a broadcast orbit is 1.5 m off along its track, 22,000 km away
ORBIT_TIME = 7200.0  # s for which an ephemeris is used
CLOCK_NOISE = 0.002  # m/√s of a satellite's clock, over the base data's age
AGEING = 0.0004  # m/s of the atmosphere's change over that age
FRESH = 0.3  # s of age that needs no allowance
CODE_BIAS_TIME = 1200.0  # s for which the same trees and walls delay the same satellites
PHASE_ATTENUATION = 0.3  # dB of phase variance per dB of attenuation, beyond the thermal noise
QUIET_CODE_POWER = 0.6  # a receiver may smooth its code, so a quiet one says less of the phase
MAX_SKY_FACTOR = 30.0  # a reflection delays a code by any length, a phase by a quarter cycle
# A satellite whose codes fit badly is partly reflected. The power is the likeliest for the phase
# residuals of twelve recordings, and the bounds keep one chance residual from deciding.
MISFIT_POWER = 0.3
LEAST_MISFIT, MOST_MISFIT = 0.3, 30.0
# σ of the error common to a satellite's bands, over its best band's own.
OPEN_SKY_SHARED, REFLECTED_SHARED = 0.5, 0.35
UNSETTLED_FACTOR = 4.0  # of the variance, while a half cycle is in doubt: the loop has just locked


class Atmosphere(NamedTuple):
    prior: float  # its probability
    ionosphere: float  # factors on the variances
    troposphere: float


# A quiet, an active and a disturbed one.
ATMOSPHERES = (Atmosphere(0.55, 1.0, 1.0), Atmosphere(0.3, 9.0, 3.0), Atmosphere(0.15, 80.0, 9.0))


class Source(IntEnum):
    """The disturbances whose size is learned from the data."""

    OTHER = 0
    IONOSPHERE = 1
    TROPOSPHERE = 2
    PHASE = 3


@immutable
class Disturbances:
    """Errors that the difference does not remove, as Gauss-Markov parameters with a mean of 0."""

    names: Ints
    variance: Array
    lifetime: Array  # s of correlation; 0 for those that belong to one epoch
    source: Ints
    code_design: Array
    phase_design: Array
    reflected: float  # the share of the code's variance that is beyond an open sky's


class _Kind(NamedTuple):
    """Disturbances that are alike."""

    names: Ints
    design: Array  # of the code
    sigma: float
    lifetime: float
    in_phase: float  # their effect on the phase, over that on the code
    source: int = Source.OTHER


@compiled
def sky_factor(code: CodeSolution) -> float:
    """On all phases' variances. Multipath that shows in the code is in the phase too."""
    return float(min(max(code.factor, code.factor**QUIET_CODE_POWER), MAX_SKY_FACTOR))


@compiled
def phase_variances(rows: Differences, code: CodeSolution) -> Array:
    """By row, in m²."""
    weakened = 10 ** (PHASE_ATTENUATION * np.minimum(rows.attenuation, MAX_ATTENUATION) / 10)
    members, own = membership(rows.satellite)
    misfit = members @ np.minimum(code.misfits, MOST_MISFIT) / members.sum(axis=1)
    of_satellite = (LEAST_MISFIT + misfit[own]) ** MISFIT_POWER
    unsettled = np.where(rows.half_cycle, UNSETTLED_FACTOR, 1.0)
    variance: Array = rows.phase_variance * weakened * of_satellite * sky_factor(code) * unsettled
    return variance


@compiled
def shared_by_bands(satellite: Ints, variance: Array, reflected: float) -> Array:
    """A column for each satellite: 1σ in m of the error that its phases have in common.

    An edge or a canopy lengthens the path of all bands alike, so they are not independent
    witnesses of a position. With one band, that error is part of the band's own.
    """
    members = membership(satellite)[0]
    least = -np.where(members > 0, -variance, -np.inf).max(axis=1)
    sigmas = (OPEN_SKY_SHARED + REFLECTED_SHARED * reflected) * least**0.5
    shared: Array = members.T * (sigmas * (members.sum(axis=1) > 1))
    return shared


def atmospheres(baseline: float) -> list[Atmosphere]:
    """Those of ATMOSPHERES that are worth telling apart on this baseline."""
    distinct: list[Atmosphere] = []
    for prior, ionosphere, troposphere in ATMOSPHERES:
        if distinct and IONOSPHERE_PER_METRE * baseline * ionosphere**0.5 < _NEGLIGIBLE:
            prior += distinct.pop().prior
        distinct.append(Atmosphere(prior, ionosphere, troposphere))
    return distinct


@compiled
def ionosphere_mapping(rows: Differences) -> Array:
    """By row, the code's delay for each metre of its satellite's own vertical delay on L1."""
    slant = obliquity(rows.elevation)
    return dispersion(rows.frequency) * slant * (slant / _TYPICAL_OBLIQUITY) ** LOW_PATH_POWER


@compiled
def disturbances(
    rows: Differences, code: CodeSolution, ionosphere: float, troposphere: float
) -> Disturbances:
    """`ionosphere` and `troposphere` scale their variances to what the data have shown."""
    satellites = rows.satellite[run_starts(rows.satellite)]
    owns = (rows.satellite[:, None] == satellites).astype(float)
    slant, spread = obliquity(rows.elevation), dispersion(rows.frequency)
    reach, dispersive = rows.baseline * ionosphere**0.5, spread * slant
    # An uneven layer delays neighbouring satellites alike, which looks much like a move.
    up = rows.origin / np.linalg.norm(rows.origin)
    sideways = rows.design - np.outer(rows.design @ up, up)
    kinds: list[_Kind] = []

    sigma = math.hypot(IONOSPHERE_PER_METRE * reach, IONOSPHERE_FLOOR)
    design = owns * ionosphere_mapping(rows)[:, None]
    names = _IONOSPHERE + satellites
    kinds.append(_Kind(names, design, sigma, IONOSPHERE_TIME, -1.0, Source.IONOSPHERE))
    sigma = math.hypot(GRADIENT_PER_METRE * reach, IONOSPHERE_FLOOR)
    names = np.array([_GRADIENT])
    kinds.append(_Kind(names, dispersive, sigma, GRADIENT_TIME, -1.0, Source.IONOSPHERE))
    if TILT_PER_METRE * reach > _NEGLIGIBLE / 3:
        design, sigma = sideways * (dispersive * slant)[:, None], TILT_PER_METRE * reach
        kinds.append(
            _Kind(_TILT + POSITION, design, sigma, IONOSPHERE_TIME, -1.0, Source.IONOSPHERE)
        )
    names, design = np.array([_VERTICAL_IONOSPHERE]), spread * rows.obliquity_change
    kinds.append(_Kind(names, design, VERTICAL_DELAY, GRADIENT_TIME, -1.0))

    sigma = math.hypot(ZENITH_PER_METRE * rows.baseline, ZENITH_PER_RISE * rows.rise)
    sigma = sigma * troposphere**ZENITH_FOLLOWS_PATHS + ZENITH_FLOOR
    names = np.array([_ZENITH_DELAY])
    kinds.append(_Kind(names, rows.wet_mapping, sigma, ZENITH_TIME, 1.0, Source.TROPOSPHERE))
    if rows.baseline > 5000:
        sigma = PATH_PER_METRE * rows.baseline * troposphere**0.5
        design = owns * rows.wet_mapping[:, None]
        kinds.append(_Kind(_PATH + satellites, design, sigma, PATH_TIME, 1.0, Source.TROPOSPHERE))
        design = sideways * (rows.wet_mapping**2)[:, None]
        sigma = WET_TILT_PER_METRE * rows.baseline * troposphere**0.5
        kinds.append(
            _Kind(_WET_TILT + POSITION, design, sigma, WET_TILT_TIME, 1.0, Source.TROPOSPHERE)
        )
    if ORBIT_PER_METRE * rows.baseline > _NEGLIGIBLE:
        sigma = ORBIT_PER_METRE * rows.baseline
        kinds.append(_Kind(_ORBIT + satellites, owns, sigma, ORBIT_TIME, 1.0))
    age = np.abs(rows.age)
    if age.max() > FRESH:
        aged = np.sqrt(CLOCK_NOISE**2 * age + (AGEING * age * slant) ** 2)
        kinds.append(_Kind(_AGEING + satellites, owns * aged[:, None], 1.0, 0.0, 1.0))

    kinds.append(_Kind(np.array([_LATENESS]), code.lateness, 1.0, CODE_BIAS_TIME, 0.0))
    values, vectors = np.linalg.eigh(code.covariance)
    root = vectors * np.sqrt(code.lasting_share * np.abs(values)) @ vectors.T
    kinds.append(_Kind(_CODE_BIAS + POSITION, rows.design @ root, 1.0, CODE_BIAS_TIME, 0.0))

    design = np.column_stack([kind.design for kind in kinds])
    of_kind = np.concatenate([np.full(len(kinds[n].names), n) for n in range(len(kinds))])
    return Disturbances(
        np.concatenate([kind.names for kind in kinds]),
        np.array([kind.sigma**2 for kind in kinds])[of_kind],
        np.array([kind.lifetime for kind in kinds])[of_kind],
        np.array([kind.source for kind in kinds])[of_kind],
        design,
        design * np.array([kind.in_phase for kind in kinds])[of_kind],
        code.reflected,
    )


@compiled
def double_differencing(rows: Differences, chosen: Ints, group: Ints) -> Array:
    """The integer matrix from the chosen rows to double differences, widelanes where it can.

    A group's reference is its highest satellite among those with the most bands, so that a
    system's bands mostly share theirs. Each lower band of a satellite is then subtracted from the
    next higher one. The matrix is unimodular: whole cycles in the one form are whole in the other.
    """
    satellite = rows.satellite[chosen]
    bands = occurrences(satellite)
    geo, each = is_beidou_geo(satellite), np.arange(len(chosen))
    half = rows.half_cycle[chosen]
    merit = 100 * ~half + 10 * bands + rows.elevation[chosen]
    members, place = membership(2 * group + geo)
    reference = np.where(members > 0, merit, -1.0).argmax(axis=1)[place]
    # Some makes track BeiDou's geostationary satellites half a cycle from the others. They have
    # a reference of their own, which is tied to the group's in half cycles.
    ties = np.flatnonzero(geo & (reference == each))
    others = (group[ties][:, None] == group) & ~geo
    has_others = others.any(axis=1)
    ties, tied_to = ties[has_others], np.where(others[has_others], merit, -1.0).argmax(axis=1)
    own = np.flatnonzero(reference != each)
    own = own[np.lexsort((-rows.frequency[chosen[own]], satellite[own]))]
    identity = np.eye(len(chosen))
    matrix = identity.take(own, 0) - identity.take(reference[own], 0)
    pair = 1000 * satellite[own] + satellite[reference[own]]
    lower = np.flatnonzero((pair[1:] == pair[:-1]) & ~half[own[1:]] & ~half[own[:-1]]) + 1
    matrix[lower] = matrix[lower - 1] - matrix[lower]
    matrix *= np.where(half[own], 2.0, 1.0)[:, None]
    return np.vstack([matrix, 2 * (identity[ties] - identity[tied_to])])
