"""The two parameterisations: what is estimated besides the position and the ambiguities."""

import math
from collections.abc import Hashable
from typing import NamedTuple, Protocol

import numpy as np

from decoders.records import Array, Bools, GpsTime, Ints, System
from decoders.records.gpstime import DAY
from decoders.records.signals import CODE_LIMIT, SATELLITE_LIMIT, bands_of
from rtd_kernels import compiled
from solvers.algebra.indexing import numbered
from solvers.algebra.normals import Contribution
from solvers.models.troposphere import gradient_mapping
from solvers.ppp.arcs import LONGEST_GAP
from solvers.ppp.combinations import Rows

Name = tuple[Hashable, ...]  # a kind of parameter, and which one of that kind
TROPOSPHERE = ("zenith", "north", "east")

# The sequential method's priors, as σ in m, and its random walks in m²/s.
_ZENITH_PRIOR, _ZENITH_WALK = 0.12, 3e-9  # 3 mm in an hour
_GRADIENT_PRIOR, _GRADIENT_WALK = 0.001, 1e-10
_AIR: list[Name] = [(kind,) for kind in TROPOSPHERE]
_AIR_PRIOR = np.array([_ZENITH_PRIOR, _GRADIENT_PRIOR, _GRADIENT_PRIOR]) ** 2
_AIR_WALK = np.array([_ZENITH_WALK, _GRADIENT_WALK, _GRADIENT_WALK])
_AIR_WEIGHTS = np.eye(3)
_KNOWN_BIAS = 0.2  # receivers differ by this much in what they make of one satellite's code
# Without a bias, by system and second band. Galileo's signals differ little from its clocks'.
_UNKNOWN_BIAS = np.full((len(System), 10), 2.0)
_UNKNOWN_BIAS[System.GALILEO] = 0.25
_UNKNOWN_BIAS[[System.GPS, System.QZSS], 2] = 0.6, 0.3
_CHANNEL_BIAS = 3.0  # a receiver delays each GLONASS channel differently
_BIAS_WALK = 1e-6


class Grade(NamedTuple):
    """How good the orbits and clocks of an epoch are."""

    edition: int | None  # of the clock file; None for a stream
    clock_variance: Array  # m² for each row, from interpolation
    clock_interval: float  # s over which that error repeats
    wander: float  # m²/s at which their errors change along a line of sight
    system_walk: float  # m²/s between the clocks of two systems
    clock_bias: Array | float  # m of σ in each row's clock, which only the codes feel


class Terms(NamedTuple):
    """Parameters with their columns of the design: the phases' rows, and then the codes'."""

    names: list[Name]
    design: Array
    prior: Array  # m², about zero, of each when it first appears
    walk: Array  # m²/s


class Method(Protocol):
    adaptive: bool  # weights follow the residuals, and the products' quality
    systems: Bools  # by System: which it uses

    def troposphere(self, time: GpsTime) -> tuple[list[Name], Array]:
        """Parameters, and the matrix that turns them into zenith delay and gradients."""

    def terms(self, rows: Rows, grade: Grade) -> list[Terms]: ...

    def clocks(self, rows: Rows) -> Ints:
        """Rows with the same number share a receiver clock. The phases' is 0."""

    def variances(self, rows: Rows) -> Array: ...

    def datum(self, names: list[Hashable]) -> Contribution | None:
        """What makes the equations regular when they are solved."""

    def outlives_its_rows(self, kind: Hashable) -> float:
        """Seconds for which a parameter is kept when no epoch uses it."""


@compiled
def slant_factors(rows: Rows) -> Array:
    """For zenith delay and gradients, the latter by Chen and Herring. Phases, then codes."""
    tilt = gradient_mapping(rows.elevation)
    factors = np.array([rows.wet_mapping, tilt * np.cos(rows.azimuth), tilt * np.sin(rows.azimuth)])
    return np.concatenate([factors.T, factors.T])


@compiled
def _code_biases(rows: Rows, sigmas: Array, walk: float) -> Terms:
    count, names = len(rows), _names("bias", rows.codes * SATELLITE_LIMIT + rows.satellite)
    design = np.concatenate([np.zeros((count, count)), np.eye(count)])
    return Terms(names, design, sigmas**2, np.full(count, walk))


def _names(kind: str, numbers: Ints) -> list[Name]:
    return [(kind, number) for number in numbers.tolist()]


class Sequential:
    """Every parameter is a random walk, so that a session can go on without end."""

    adaptive = True
    systems: Bools = np.ones(len(System), bool)

    def troposphere(self, time: GpsTime) -> tuple[list[Name], Array]:
        return _AIR, _AIR_WEIGHTS

    @compiled
    def terms(self, rows: Rows, grade: Grade) -> list[Terms]:
        air = Terms(_AIR, slant_factors(rows), _AIR_PRIOR, _AIR_WALK)
        unknown = _UNKNOWN_BIAS[rows.system, bands_of(rows.codes % CODE_LIMIT)]
        sigmas = np.hypot(np.where(rows.bias_known, _KNOWN_BIAS, unknown), grade.clock_bias)
        sigmas[rows.system == System.GLONASS] = _CHANNEL_BIAS
        others = numbered(rows.system[rows.system != System.GPS])[0]
        design, ones = np.zeros((2 * len(rows), len(others))), np.ones(len(others))
        design[: len(rows)] = rows.system[:, None] == others
        offsets = Terms(_names("system", others), design, ones, grade.system_walk * ones)
        return [air, _code_biases(rows, sigmas, _BIAS_WALK), offsets]

    @compiled
    def clocks(self, rows: Rows) -> Ints:
        """Each pair of bands has its own delay in the receiver, and so its own code clock."""
        first, second = bands_of(rows.codes // CODE_LIMIT), bands_of(rows.codes % CODE_LIMIT)
        codes = 100 * rows.system + 10 * first + second
        return np.concatenate([np.zeros(len(rows), np.int64), codes])

    @compiled
    def variances(self, rows: Rows) -> Array:
        return np.concatenate([rows.phase_variance, rows.code_variance])

    def datum(self, names: list[Hashable]) -> Contribution | None:
        return None

    def outlives_its_rows(self, kind: Hashable) -> float:
        return LONGEST_GAP


class Classic:
    """The paper's section 4. Its free parameters have priors far looser than any real value."""

    adaptive = False
    systems: Bools = np.arange(len(System)) == System.GPS
    _KNOTS = 7200, DAY, DAY  # s apart, for zenith delay and gradients

    def troposphere(self, time: GpsTime) -> tuple[list[Name], Array]:
        names: list[Name] = []
        weights = np.zeros((3, 6))
        for row, (kind, spacing) in enumerate(zip(TROPOSPHERE, self._KNOTS, strict=True)):
            knot, rest = divmod(time.nanoseconds, spacing * 10**9)
            names += [(kind, knot), (kind, knot + 1)]
            share = rest / (spacing * 1e9)
            weights[row, 2 * row : 2 * row + 2] = 1 - share, share
        return names, weights

    def terms(self, rows: Rows, grade: Grade) -> list[Terms]:
        names, weights = self.troposphere(rows.time)
        prior = np.array([1.0] * 2 + [0.05**2] * 4)
        air = Terms(names, slant_factors(rows) @ weights, prior, np.zeros(len(names)))
        return [air, _code_biases(rows, np.full(len(rows), 30.0), 0.0)]

    def clocks(self, rows: Rows) -> Ints:
        return np.zeros(2 * len(rows), np.int64)

    def variances(self, rows: Rows) -> Array:
        """Equations 5 and 6, whose cos² holds for the zenith angle."""
        slant = 1 / np.maximum(np.sin(rows.elevation), 0.02) ** 2
        return np.concatenate([0.006**2 * slant, 0.6**2 * slant])

    def datum(self, names: list[Hashable]) -> Contribution | None:
        """Equation 12: the code biases sum to zero."""
        biases = [name for name in names if isinstance(name, tuple) and name[0] == "bias"]
        return Contribution.of(biases, np.ones((1, len(biases))), np.zeros(1), np.array([1e4]))

    def outlives_its_rows(self, kind: Hashable) -> float:
        return math.inf if kind == "bias" else 0.0


METHODS: dict[str, Method] = {"sequential": Sequential(), "classic": Classic()}
