"""The matrix steps of the accumulator, on bordered normal equations [[N, b], [bᵀ, yᵀPy]]."""

import numpy as np

from decoders.records import Array, Ints
from rtd_kernels import compiled
from solvers.algebra.indexing import submatrix

BORDER = np.array([-1])  # as a column
_BLOCK = 28  # rows substituted at once, so that most of the work is matrix products


@compiled
def with_block(moments: Array, columns: Ints, block: Array) -> Array:
    """Added to those rows and columns, in place if it can be."""
    size, flat = len(moments), moments.ravel()
    columns = columns % size
    np.add.at(flat, (size * columns[:, None] + columns).ravel(), block.ravel())
    return flat.reshape(size, size)


@compiled
def add_priors(moments: Array, columns: Ints, variances: Array, values: Array | float) -> None:
    weighted = values / variances
    moments[columns, columns] += 1 / variances
    moments[columns, -1] += weighted
    moments[-1, columns] += weighted
    moments[-1, -1] += (weighted * values).sum()


@compiled
def grown(moments: Array, parameters: int) -> Array:
    size, larger = len(moments) - 1, np.zeros((parameters + 1, parameters + 1))
    larger[:size, :size], larger[-1, -1] = moments[:-1, :-1], moments[-1, -1]
    larger[:size, -1] = larger[-1, :size] = moments[-1, :-1]
    return larger


@compiled
def spread(moments: Array, places: Ints, parameters: int) -> Array:
    """With its parameters at these places among more, of which nothing is known."""
    source = np.full(parameters + 1, len(places))
    source[places] = np.arange(len(places))
    is_new = source == len(places)
    is_new[-1] = False
    larger = submatrix(moments, source)
    larger[is_new], larger[:, is_new] = 0.0, 0.0
    return larger


@compiled
def eliminated(moments: Array, gone: Ints, kept: Ints) -> Array:
    """The Schur complement, over `kept` in that order and the border."""
    kept, rows = np.concatenate([kept, BORDER]), moments.take(gone, 0)
    block, each = rows.take(gone, 1), np.arange(len(gone))
    # The last ambiguities of a group are known only up to their common offset.
    block[each, each] += 1e-12 * block.diagonal() + 1e-30
    reduced = submatrix(moments, kept)
    reduced -= _reduction(block, rows.take(kept, 1))
    return reduced


@compiled
def loosened(moments: Array, columns: Ints, variances: Array, decay: Array | None) -> Array:
    if decay is not None:
        scale = np.ones(len(moments))
        scale[columns] = 1 / decay
        moments = moments * scale
        moments *= scale[:, None]
    coupling, each = moments.take(columns, 0), np.arange(len(columns))
    block = coupling.take(columns, 1)
    block[each, each] += 1 / variances
    # Any asymmetry would grow with each decay.
    return symmetric(moments - _reduction(block, coupling))


@compiled
def solved(moments: Array) -> tuple[Array, Array, float]:
    """Values, covariance and vᵀPv. Raises LinAlgError when the parameters are not determined."""
    covariance = symmetric(np.asarray(np.linalg.inv(moments[:-1, :-1]), float))
    if not (covariance.diagonal() > 0).all():
        raise np.linalg.LinAlgError("the normal equations are not positive definite")
    values = covariance @ moments[:-1, -1]
    return values, covariance, float(moments[-1, -1] - values @ moments[:-1, -1])


@compiled
def symmetric(matrix: Array) -> Array:
    mean: Array = matrix + matrix.T
    mean *= 0.5
    return mean


@compiled
def _reduction(block: Array, coupling: Array) -> Array:
    """couplingᵀ block⁻¹ coupling. Cholesky's factor halves the work where rounding allows one."""
    try:
        root = np.linalg.cholesky(block)
    except np.linalg.LinAlgError:
        return symmetric(coupling.T @ np.linalg.solve(block, coupling))
    whitened = np.empty(coupling.shape)
    for number in range(-(-len(block) // _BLOCK)):
        start, end = number * _BLOCK, (number + 1) * _BLOCK
        rest = coupling[start:end]
        if start:
            rest = rest - root[start:end, :start] @ whitened[:start]
        whitened[start:end] = np.linalg.inv(root[start:end, start:end]) @ rest
    return whitened.T @ whitened
