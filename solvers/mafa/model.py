"""The observation equations of one epoch, and what is known of the atmosphere beforehand."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from decoders.records import Array, Bools, Ints
from decoders.records.signals import is_beidou_geo
from solvers.algebra.indexing import run_starts
from solvers.models.ionosphere import dispersion, obliquity
from solvers.observations.differences import Differences

POSITION: list[Hashable] = ["x", "y", "z"]

IONOSPHERE_PER_METRE = 0.3e-6  # m of vertical L1 delay, for each satellite by itself
GRADIENT_PER_METRE = 0.3e-6  # the same, for the whole sky together
# Prior probability and variance factor of a quiet, an active and a disturbed ionosphere.
IONOSPHERES = ((0.55, 1.0), (0.3, 9.0), (0.15, 80.0))
_NEGLIGIBLE = 0.003  # m
VERTICAL_DELAY = 3.0  # m on L1, of an even ionosphere
IONOSPHERE_FLOOR = 0.001  # m; a virtual base is nearer than the data it was made from
IONOSPHERE_TIME = 900.0  # s of correlation
ZENITH_PER_METRE = 0.25e-6  # m of zenith delay difference
ZENITH_PER_RISE = 3e-5
ZENITH_TIME = 7200.0
PATH_PER_METRE = 0.05e-6  # m at the zenith, of uneven water vapour and orbit error
CLOCK_NOISE = 0.002  # m/√s of a satellite's clock, over the base data's age
AGEING = 0.0004  # m/s of the atmosphere's change over that age
FRESH = 0.3  # s of age that needs no allowance


@dataclass(frozen=True, slots=True, eq=False)
class Disturbances:
    """Delays that the difference does not remove, as parameters with a prior of zero."""

    names: list[Hashable]
    variance: Array
    lifetime: Array  # s of correlation; 0 for those that belong to one epoch
    ionospheric: Bools
    code_design: Array
    phase_design: Array


def ionospheres(baseline: float) -> list[tuple[float, float]]:
    """The probabilities and variance factors to try. On a short baseline some make no odds."""
    distinct: list[tuple[float, float]] = []
    for prior, factor in IONOSPHERES:
        if distinct and IONOSPHERE_PER_METRE * baseline * factor**0.5 < _NEGLIGIBLE:
            prior += distinct.pop()[0]
        distinct.append((prior, factor))
    return distinct


def disturbances(rows: Differences, ionosphere_factor: float) -> Disturbances:
    """`ionosphere_factor` scales the variance of the ionosphere to what the data have shown."""
    starts = run_starts(rows.satellite)
    satellites = rows.satellite[starts].tolist()
    owns = (rows.satellite[:, None] == rows.satellite[starts]).astype(float)
    slant, spread = obliquity(rows.elevation), dispersion(rows.frequency)
    age = np.abs(rows.age[starts])

    reach = rows.baseline * ionosphere_factor**0.5
    each = np.hypot(IONOSPHERE_PER_METRE * reach, IONOSPHERE_FLOOR)
    gradient = np.hypot(GRADIENT_PER_METRE * reach, IONOSPHERE_FLOOR)
    names: list[Hashable] = [("ionosphere", satellite) for satellite in satellites]
    names += ["ionosphere gradient", "vertical ionosphere"]
    sigmas = [each] * len(satellites) + [gradient, VERTICAL_DELAY]
    dispersive = spread[:, None] * np.column_stack(
        [owns * slant[:, None], slant, rows.obliquity_change]
    )
    count = len(names)
    lifetime = [IONOSPHERE_TIME] * count

    names.append("zenith delay")
    sigmas.append(np.hypot(ZENITH_PER_METRE * rows.baseline, ZENITH_PER_RISE * rows.rise) + 5e-4)
    lifetime.append(ZENITH_TIME)
    neutral = rows.wet_mapping[:, None]
    if age.max() > FRESH or rows.baseline > 5000:
        names += [("path", satellite) for satellite in satellites]
        path = (PATH_PER_METRE * rows.baseline * rows.wet_mapping[starts]) ** 2
        path += CLOCK_NOISE**2 * age + (AGEING * age * slant[starts]) ** 2
        sigmas += np.sqrt(path).tolist()
        lifetime += [0.0] * len(satellites)
        neutral = np.column_stack([neutral, owns])

    variance = np.array(sigmas) ** 2
    return Disturbances(
        names,
        variance,
        np.array(lifetime),
        np.arange(len(names)) < count - 2,
        code_design=np.column_stack([dispersive, neutral]),
        phase_design=np.column_stack([-dispersive, neutral]),
    )


def double_differencing(rows: Differences, chosen: Ints, group: Ints) -> Array:
    """The integer matrix from the chosen rows to double differences, widelanes where it can.

    A group's reference is its highest satellite among those with the most bands, so that a
    system's bands mostly share theirs. Each lower band of a satellite is then subtracted from the
    next higher one. The matrix is unimodular: whole cycles in the one form are whole in the other.
    """
    satellite = rows.satellite[chosen]
    bands = (satellite[:, None] == satellite).sum(axis=1)
    same, geo = group[:, None] == group, is_beidou_geo(satellite)
    merit = 10 * bands + rows.elevation[chosen]
    reference = np.where(same & (geo[:, None] == geo), merit, -1.0).argmax(axis=1)
    # Some makes track BeiDou's geostationary satellites half a cycle from the others. They have
    # a reference of their own, which is tied to the group's in half cycles.
    others, each = same & ~geo, np.arange(len(chosen))
    ties = np.flatnonzero(geo & (reference == each) & others.any(axis=1))
    tied_to = np.where(others[ties], merit, -1.0).argmax(axis=1)
    own = np.flatnonzero(reference != each)
    own = own[np.lexsort((-rows.frequency[chosen[own]], satellite[own]))]
    identity = np.eye(len(chosen))
    matrix = identity[own] - identity[reference[own]]
    pair = 1000 * satellite[own] + satellite[reference[own]]
    lower = np.flatnonzero(pair[1:] == pair[:-1]) + 1
    matrix[lower] = matrix[lower - 1] - matrix[lower]
    return np.vstack([matrix, 2 * (identity[ties] - identity[tied_to])])
