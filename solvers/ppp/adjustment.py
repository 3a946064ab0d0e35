"""One epoch into the accumulator: its equations, its outliers, and what it says of the noise."""

from collections.abc import Hashable, Sequence

import numpy as np

from decoders.records import Array, Bools, Ints, System
from decoders.records.immutable import immutable
from rtd_kernels import compiled
from solvers.algebra.indexing import membership, submatrix
from solvers.algebra.normals import Adjustment, Contribution, Normals, remove_offsets

_OUTLIER_SIGMAS = 4.5  # standard deviations
_NOISE_MEMORY = 3600.0  # s
_NOISE_PRIOR = 30.0  # how many residuals the a priori noise is worth
_VARIANCE_FACTOR_RANGE = 0.5, 100.0  # the range of a variance factor


@immutable
class Equations:
    """The phases' rows, and then the codes' in the same order."""

    names: Sequence[Hashable]
    design: Array
    misclosure: Array
    variance: Array  # for the weights
    expected: Array  # the variance that a residual is judged by
    clocks: Ints
    usable: Bools


@immutable
class Fitted:
    adjustment: Adjustment
    contribution: Contribution
    kept: Bools
    residuals: Array  # m
    checkability: Array  # redundancy numbers
    clock: float  # m, the one that the phases share


@compiled
def fit(normals: Normals, equations: Equations, datum: Contribution | None) -> Fitted:
    """Adjust the epoch with all that came before, leaving out its outliers one at a time.

    `normals` stay as they are. Raises numpy's LinAlgError.
    """
    kept, clocks = equations.usable.copy(), equations.clocks
    table = np.column_stack([equations.design, equations.misclosure])
    members, own = membership(clocks)
    while True:
        # A vanishing weight, not a deletion, so that rows left out still get their residuals.
        weights = np.where(kept, 1.0, 1e-20) / equations.variance
        centred = remove_offsets(table, weights, clocks)
        moments = centred.T * weights @ centred
        contribution = Contribution(equations.names, moments, int(kept.sum()) - len(members))
        trial = normals.copy()
        trial.add(contribution)
        if datum:
            trial.add(datum)
        adjustment = trial.solve()
        columns, design = adjustment.columns(equations.names), centred[:, :-1]
        values = adjustment.values[columns]
        residuals = centred[:, -1] - design @ values
        covariance = submatrix(adjustment.covariance, columns)
        leverage = np.vecdot(design @ covariance, design) + 1 / (members @ weights)[own]
        checkability = np.maximum(1 - weights * leverage, 1e-4)
        tests = kept * residuals**2 / (checkability * equations.expected)
        worst = int(tests.argmax())
        if tests[worst] <= _OUTLIER_SIGMAS**2:
            clock = table[0, -1] - table[0, :-1] @ values - residuals[0]
            return Fitted(adjustment, contribution, kept, residuals, checkability, float(clock))
        kept[worst] = False


class Noise:
    """Variance factors for each system's phases and codes, learnt from their residuals."""

    _sums: Array

    def __init__(self) -> None:
        self._sums = np.zeros((2, 2 * len(System)))  # of squares, and of redundancy

    @compiled
    def factors(self, kinds: Ints) -> Array:
        """A kind is the system for a phase, and that plus the number of systems for a code."""
        squares, redundancy = self._sums + _NOISE_PRIOR
        factors: Array = np.minimum(
            np.maximum(squares / redundancy, _VARIANCE_FACTOR_RANGE[0]), _VARIANCE_FACTOR_RANGE[1]
        )
        return factors[kinds]

    @compiled
    def learn(self, kinds: Ints, fitted: Fitted, noise: Array, shares: Array, step: float) -> None:
        """`noise` is each row's variance before its factor, and `shares` how far it is to count."""
        shares = shares * fitted.kept
        size = 2 * len(System)
        squares = np.bincount(kinds, shares * fitted.residuals**2 / noise, size)
        redundancy = np.bincount(kinds, shares * fitted.checkability, size)
        self._sums = self._sums * np.exp(-step / _NOISE_MEMORY) + np.array([squares, redundancy])
