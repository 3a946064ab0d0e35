"""The one accumulator: normal equations over named parameters.

Offsets that a group of observations shares, such as receiver clocks, never become parameters.
By Schreiber's theorem, subtracting the group's weighted mean gives exactly the estimate,
covariance and vᵀPv of adjusting all its pairwise differences, or of estimating the offset.
The size of the equations follows the parameters alive, not the time elapsed.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from decoders.records import Array, Ints
from solvers.algebra.indexing import submatrix
from solvers.snapshot import Snapshot


def remove_offsets(rows: Array, weights: Array, groups: Ints) -> Array:
    """Each row less the weighted mean of the rows in its group."""
    distinct = np.array(sorted(set(groups.tolist())), np.int64)
    members = (distinct[:, None] == groups) * weights
    means = members.dot(rows) / members.sum(axis=1)[:, None]
    centred: Array = rows - means.take(distinct.searchsorted(groups), 0)
    return centred


def novelty(elapsed: float, correlation: float) -> float:
    """What one more sample of a Gauss-Markov error adds to the weight of their mean.

    `elapsed` is 0 for the first sample, which repeats nothing.
    """
    return math.tanh(elapsed / (2 * correlation)) if elapsed else 1.0


@dataclass(frozen=True, slots=True, eq=False)
class Contribution:
    """What some uncorrelated observations say of the parameters in `names`."""

    names: Sequence[Hashable]
    moments: Array  # [A y]ᵀ P [A y]
    observations: int  # less the offsets removed

    @classmethod
    def of(
        cls,
        names: Sequence[Hashable],
        design: Array,
        misclosure: Array,
        weights: Array,
        groups: Ints | None = None,
    ) -> Contribution:
        """For misclosure = design @ parameters + one unknown offset per group + noise."""
        rows, count = np.concatenate([design, misclosure[:, None]], axis=1), len(misclosure)
        if groups is not None:
            rows = remove_offsets(rows, weights, groups)
            count -= len(set(groups.tolist()))
        whitened = rows * np.sqrt(weights)[:, None]
        return cls(names, whitened.T @ whitened, count)


@dataclass(frozen=True, slots=True, eq=False)
class Adjustment:
    index: dict[Hashable, int]
    values: Array
    covariance: Array  # by the a priori weights
    misfit: float  # vᵀPv
    redundancy: float

    def columns(self, names: Iterable[Hashable]) -> Ints:
        return np.array([self.index[name] for name in names], np.int64)


class Normals:
    """Holds the bordered matrix [[N, b], [bᵀ, yᵀPy]], so that each step is one matrix update."""

    def __init__(self) -> None:
        self.index: dict[Hashable, int] = {}
        self.moments: Array = np.zeros((1, 1))
        self.redundancy = 0.0  # observations less parameters, retired ones included

    def copy(self) -> Normals:
        twin = Normals()
        twin.index, twin.moments = dict(self.index), self.moments.copy()
        twin.redundancy = self.redundancy
        return twin

    def snapshot(self) -> Snapshot:
        moments = self.moments.copy()
        return {"names": list(self.index), "moments": moments, "redundancy": self.redundancy}

    @classmethod
    def restored(cls, snapshot: Snapshot) -> Normals:
        normals = cls()
        normals.index = {name: column for column, name in enumerate(snapshot["names"])}
        normals.moments, normals.redundancy = snapshot["moments"], snapshot["redundancy"]
        if normals.moments.shape != (len(normals.index) + 1,) * 2:
            raise ValueError("its normal equations do not match their parameters")
        return normals

    def add(self, contribution: Contribution, share: float = 1.0) -> None:
        """`share` below 1 discounts observations whose errors repeat those already added."""
        columns = np.append(self._columns(contribution.names), len(self.index))
        cells = (len(self.moments) * columns[:, None] + columns).ravel()
        self.moments.put(cells, self.moments.take(cells) + share * contribution.moments.ravel())
        self.redundancy += share * contribution.observations

    def constrain(
        self, names: Sequence[Hashable], variances: Array, values: Array | float = 0.0
    ) -> None:
        """Add prior knowledge of each parameter by itself."""
        columns, weighted = self._columns(names), values / variances
        self.moments[columns, columns] += 1 / variances
        self.moments[columns, -1] += weighted
        self.moments[-1, columns] += weighted
        self.moments[-1, -1] += np.sum(weighted * values)
        self.redundancy += len(names)

    def include(self, names: Sequence[Hashable]) -> None:
        """Make room for several parameters at once, rather than as each is first observed."""
        self._columns(names)

    def retire(self, names: Iterable[Hashable]) -> None:
        """Eliminate parameters and keep all that they said of the rest (Schur complement)."""
        gone = np.array([self.index.pop(name) for name in names], np.int64)
        if not len(gone):
            return
        kept = np.array([*self.index.values(), -1])
        block, coupling = submatrix(self.moments, gone), self.moments.take(gone, 0).take(kept, 1)
        # The last ambiguities of a group are known only up to their common offset.
        ridge = np.diag(1e-12 * block.diagonal() + 1e-30)
        reduction = coupling.T @ np.linalg.solve(block + ridge, coupling)
        self.moments = _symmetric(submatrix(self.moments, kept) - reduction)
        self.index = {name: column for column, name in enumerate(self.index)}

    def substitute(self, names: Sequence[Hashable], values: Array) -> None:
        """Remove parameters whose values have become known exactly."""
        known = [self.index.pop(name) for name in names]
        transform = np.eye(len(self.moments))[:, [*self.index.values(), -1]]
        transform[known, -1] = -values
        self.moments = transform.T @ self.moments @ transform
        self.index = {name: column for column, name in enumerate(self.index)}
        self.redundancy += len(known)

    def loosen(
        self, names: Sequence[Hashable], variances: Array, decay: Array | None = None
    ) -> None:
        """Let each parameter become `decay` times its old value plus noise of that variance."""
        columns = self._columns(names)
        if decay is not None:
            scale = np.ones(len(self.moments))
            scale[columns] = 1 / decay
            self.moments *= scale[:, None] * scale
        coupling = self.moments[columns]
        block = coupling[:, columns] + np.diag(1 / variances)
        self.moments = _symmetric(self.moments - coupling.T @ np.linalg.solve(block, coupling))

    def solve(self) -> Adjustment:
        """Raises numpy's LinAlgError when the parameters are not determined."""
        covariance = _symmetric(np.linalg.inv(self.moments[:-1, :-1]))
        if not (covariance.diagonal() > 0).all():
            raise np.linalg.LinAlgError("the normal equations are not positive definite")
        values = covariance @ self.moments[:-1, -1]
        misfit = float(self.moments[-1, -1] - values @ self.moments[:-1, -1])
        return Adjustment(dict(self.index), values, covariance, misfit, self.redundancy)

    def _columns(self, names: Sequence[Hashable]) -> Ints:
        """Where these parameters are, making room for new ones."""
        index, size = self.index, len(self.index)
        columns = np.array([index.setdefault(name, len(index)) for name in names], np.int64)
        if len(index) > size:
            grown, old = np.zeros((len(index) + 1,) * 2), self.moments
            grown[:size, :size], grown[-1, -1] = old[:-1, :-1], old[-1, -1]
            grown[:size, -1] = grown[-1, :size] = old[-1, :-1]
            self.moments = grown
            self.redundancy -= len(index) - size
        return columns


def _symmetric(matrix: np.ndarray) -> Array:
    mean: Array = (matrix + matrix.T) / 2
    return mean
