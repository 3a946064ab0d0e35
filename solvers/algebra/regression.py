"""Small least-squares fits that find and leave out their own outliers."""

import numpy as np

from decoders.records import Array, Bools, Ints
from decoders.records.immutable import immutable
from rtd_kernels import compiled
from solvers.algebra.indexing import membership

_PRIOR_REDUNDANCY = 4.0  # how many residuals the a priori weights are worth
_SINGULAR = 1e-13  # of a determinant to the cube of the trace, which rounding alone can leave


@immutable
class Fit:
    values: Array
    covariance: Array  # by the a priori weights
    kept: Bools
    residuals: Array  # of every row, kept or not
    checkability: Array  # redundancy numbers: the share of a row's error that its residual shows
    misfit: float  # vᵀPv
    redundancy: int
    consistent: bool  # false when an outlier remains that cannot be singled out

    @property
    @compiled
    def share_kept(self) -> float:
        return np.count_nonzero(self.kept) / len(self.kept)

    @property
    @compiled
    def variance_factor(self) -> float:
        """The a posteriori factor, drawn towards 1 when there are few residuals."""
        return (self.misfit + _PRIOR_REDUNDANCY) / (self.redundancy + _PRIOR_REDUNDANCY)


@compiled
def fit_with_exclusion(
    design: Array, misclosure: Array, variance: Array, groups: Ints, limit: float
) -> Fit | None:
    """Baarda's data snooping, with one unknown offset per group. None if undetermined.

    While some residual exceeds `limit` of its own standard deviation, the worst row goes. So do
    two rows that hide each other's errors.
    """
    count, unknowns = design.shape
    rows = np.concatenate([design, misclosure[:, None]], axis=1)
    kept, weights = np.ones(count, bool), 1 / variance
    members, own = membership(groups)
    redundancy = count - len(members) - unknowns
    while redundancy >= 0:
        totals = members.dot(weights)
        centred = rows - ((members * weights).dot(rows) / totals[:, None]).take(own, 0)
        a, y = centred[:, :-1], centred[:, -1]
        moments = (a.T * weights).dot(centred)
        covariance = _inverse(moments[:, :-1])
        if covariance is None:
            return None
        values = covariance.dot(moments[:, -1])
        residuals = y - a.dot(values)
        leverage = np.vecdot(a.dot(covariance), a) + 1 / totals[own]
        checkability = np.maximum(1 - weights * leverage, 0.0)
        squares = weights * residuals * residuals * kept
        tests = squares / np.maximum(checkability, 1e-6)
        worst = tests.argmax()
        consistent = bool(tests[worst] <= limit**2)
        misfit, outliers = float(squares.sum()), np.array([worst])
        if consistent:
            outliers = outliers[:0]
            if redundancy > 2 and misfit > redundancy + 2 * limit**2:
                hat = a.dot(covariance).dot(a.T) + (own[:, None] == own) / totals[own]
                outliers = _masked_pair(residuals, weights**0.5 * kept, hat, limit)
        if redundancy < 2 or not len(outliers):
            return Fit(
                values, covariance, kept, residuals, checkability, misfit, redundancy, consistent
            )
        # A vanishing weight, not a deletion, so that rows left out still get their residuals.
        # The last of a group has no residual, so it never goes.
        kept[outliers] = False
        weights[outliers] *= 1e-20
        redundancy -= len(outliers)
    return None


@compiled
def _masked_pair(residuals: Array, roots: Array, hat: Array, limit: float) -> Ints:
    """The two rows, if any, without which vᵀPv falls by as much as two outliers make it.

    Two low satellites that slip together look like a change of height, and neither stands out.
    `roots` are those of the weights.
    """
    cofactors = np.eye(len(roots)) - hat * np.outer(roots, roots)
    scaled, own = residuals * roots, cofactors.diagonal().copy()
    alone = np.outer(scaled**2, own)
    determinant = np.outer(own, own) - cofactors**2
    gains = (alone + alone.T - 2 * np.outer(scaled, scaled) * cofactors).ravel()
    gains = np.where(determinant.ravel() > 1e-6, gains / np.maximum(determinant.ravel(), 1e-6), 0.0)
    best = int(gains.argmax())
    pair: Ints = np.array([best // len(roots), best % len(roots)])
    return pair if gains[best] > 2 * limit**2 else pair[:0]


@compiled
def _inverse(normal: Array) -> Array | None:
    """None unless positive definite. For three unknowns, cofactors beat numpy's overhead."""
    if len(normal) == 3:
        a, b, c, _, d, e, _, _, f = normal.ravel().tolist()
        xx, xy, xz = d * f - e * e, c * e - b * f, b * e - c * d
        yy, yz, zz = a * f - c * c, b * c - a * e, a * d - b * b
        determinant = a * xx + b * xy + c * xz
        if not (determinant > _SINGULAR * (a + d + f) ** 3 and xx > 0 and yy > 0 and zz > 0):
            return None
        inverse: Array = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]) / determinant
        return inverse
    try:
        inverse = np.asarray(np.linalg.inv(normal), float)
    except np.linalg.LinAlgError:
        return None
    inflation = inverse.diagonal() * normal.diagonal()
    return inverse if ((inflation > 0) & (inflation < 1 / _SINGULAR)).all() else None
