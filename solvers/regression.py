"""Small least-squares fits that find and leave out their own outliers."""

from dataclasses import dataclass

import numpy as np

from decoders.records import Array, Bools, Ints
from solvers.normals import remove_offsets

_PRIOR_REDUNDANCY = 4.0  # how many residuals the a priori weights are worth


@dataclass(frozen=True, slots=True, eq=False)
class Fit:
    values: Array
    covariance: Array  # by the a priori weights
    kept: Bools
    residuals: Array  # of every row, kept or not; NaN where a whole group was left out
    checkability: Array  # redundancy numbers: the share of a row's error that its residual shows
    misfit: float  # vᵀPv
    redundancy: int
    consistent: bool  # false when an outlier remains that cannot be singled out

    @property
    def variance_factor(self) -> float:
        """The a posteriori factor, drawn towards 1 when there are few residuals."""
        return (self.misfit + _PRIOR_REDUNDANCY) / (self.redundancy + _PRIOR_REDUNDANCY)


def fit_with_exclusion(
    design: Array, misclosure: Array, variance: Array, groups: Ints, limit: float
) -> Fit | None:
    """Baarda's data snooping, with one unknown offset per group. None if undetermined.

    While some residual exceeds `limit` of its own standard deviation, the worst row goes.
    """
    rows = np.column_stack([design, misclosure])
    kept = np.ones(len(rows), bool)
    same = groups[:, None] == groups
    while True:
        # A vanishing weight, not a deletion, so that rows left out still get their residuals.
        weights = np.where(kept, 1.0, 1e-20) / variance
        redundancy = int(kept.sum()) - len(set(groups[kept].tolist())) - design.shape[1]
        if redundancy < 0:
            return None
        centred = remove_offsets(rows, weights, groups)
        a, y = centred[:, :-1], centred[:, -1]
        try:
            covariance = np.linalg.inv(a.T * weights @ a)
        except np.linalg.LinAlgError:
            return None
        if not (covariance.diagonal() > 0).all():
            return None
        values = covariance @ (a.T @ (weights * y))
        residuals = y - a @ values
        leverage = np.einsum("ij,ij->i", a @ covariance, a) + 1 / (same @ weights)
        checkability = np.clip(1 - weights * leverage, 0.0, 1.0)
        squares = weights * residuals**2
        tests = np.where(kept, squares / np.maximum(checkability, 1e-6), 0.0)
        worst = int(tests.argmax())
        consistent = bool(tests[worst] <= limit**2)
        if consistent or redundancy < 2:
            residuals[~(same @ kept)] = np.nan
            misfit = float(squares[kept].sum())
            return Fit(
                values, covariance, kept, residuals, checkability, misfit, redundancy, consistent
            )
        kept[worst] = False
