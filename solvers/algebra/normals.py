"""The one accumulator: normal equations over named parameters.

Offsets that a group of observations shares, such as receiver clocks, never become parameters.
By Schreiber's theorem, subtracting the group's weighted mean gives exactly the estimate,
covariance and vᵀPv of adjusting all its pairwise differences, or of estimating the offset.
The size of the equations follows the parameters alive, not the time elapsed.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from decoders.records import Array, Ints
from decoders.records.immutable import immutable
from rtd_kernels import compiled
from solvers.algebra.elimination import (
    BORDER,
    add_priors,
    eliminated,
    grown,
    loosened,
    solved,
    with_block,
)
from solvers.algebra.indexing import count_distinct, membership
from solvers.snapshot import Snapshot


@compiled
def remove_offsets(rows: Array, weights: Array, groups: Ints) -> Array:
    """Each row less the weighted mean of the rows in its group."""
    members, own = membership(groups)
    members *= weights
    centred: Array = rows - (members.dot(rows) / members.sum(axis=1)[:, None]).take(own, 0)
    return centred


@compiled
def moments_of(design: Array, misclosure: Array, weights: Array, groups: Ints | None) -> Array:
    """[A y]ᵀ P [A y], with each group's offset removed."""
    rows = np.concatenate([design, misclosure[:, None]], axis=1)
    if groups is not None:
        rows = remove_offsets(rows, weights, groups)
    rows *= np.sqrt(weights)[:, None]
    return rows.T @ rows


@compiled
def novelty(elapsed: float, correlation: float) -> float:
    """What one more sample of a Gauss-Markov error adds to the weight of their mean.

    `elapsed` is 0 for the first sample, which repeats nothing.
    """
    return math.tanh(elapsed / (2 * correlation)) if elapsed else 1.0


@immutable
class Contribution:
    """What some uncorrelated observations say of the parameters in `names`."""

    names: Sequence[Hashable]
    moments: Array  # [A y]ᵀ P [A y]
    observations: int  # less the offsets removed

    @staticmethod
    @compiled
    def of(
        names: Sequence[Hashable],
        design: Array,
        misclosure: Array,
        weights: Array,
        groups: Ints | None = None,
    ) -> Contribution:
        """For misclosure = design @ parameters + one unknown offset per group + noise."""
        count = len(misclosure) - (0 if groups is None else count_distinct(groups))
        return Contribution(names, moments_of(design, misclosure, weights, groups), count)


@immutable
class Adjustment:
    index: dict[Hashable, int]
    values: Array
    covariance: Array  # by the a priori weights
    misfit: float  # vᵀPv
    redundancy: float

    def columns(self, names: Iterable[Hashable]) -> Ints:
        return np.fromiter(map(self.index.__getitem__, names), np.int64)


class Normals:
    """Holds the bordered matrix [[N, b], [bᵀ, yᵀPy]], so that each step is one matrix update."""

    moments: Array
    redundancy: float

    def __init__(self) -> None:
        self.index: dict[Hashable, int] = {}
        self.moments = np.zeros((1, 1))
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
        normals.index = _numbered(snapshot["names"])
        normals.moments, normals.redundancy = snapshot["moments"], snapshot["redundancy"]
        if normals.moments.shape != (len(normals.index) + 1,) * 2:
            raise ValueError("its normal equations do not match their parameters")
        return normals

    @compiled
    def add(self, contribution: Contribution, share: float = 1.0) -> None:
        """`share` below 1 discounts observations whose errors repeat those already added."""
        columns = np.concatenate([self._columns(contribution.names), BORDER])
        block = contribution.moments
        self.moments = with_block(self.moments, columns, block if share == 1 else share * block)
        self.redundancy += share * contribution.observations

    def constrain(
        self, names: Sequence[Hashable], variances: Array, values: Array | float = 0.0
    ) -> None:
        """Add prior knowledge of each parameter by itself."""
        columns = self._columns(names)
        add_priors(self.moments, columns, variances, values)
        self.redundancy += len(names)

    def retire(self, names: Iterable[Hashable]) -> None:
        """Eliminate parameters and keep all that they said of the rest (Schur complement)."""
        if gone := list(map(self.index.pop, names)):
            kept = np.fromiter(self.index.values(), np.int64)
            self.moments = eliminated(self.moments, np.array(gone), kept)
            self.index = _numbered(self.index)

    def substitute(self, names: Sequence[Hashable], values: Array) -> None:
        """Remove parameters whose values have become known exactly."""
        known = [self.index.pop(name) for name in names]
        transform = np.eye(len(self.moments))[:, [*self.index.values(), -1]]
        transform[known, -1] = -values
        self.moments = transform.T @ self.moments @ transform
        self.index = _numbered(self.index)
        self.redundancy += len(known)

    def loosen(
        self, names: Sequence[Hashable], variances: Array, decay: Array | None = None
    ) -> None:
        """Let each parameter become `decay` times its old value plus noise of that variance."""
        columns = self._columns(names)
        self.moments = loosened(self.moments, columns, variances, decay)

    def solve(self) -> Adjustment:
        """Raises numpy's LinAlgError when the parameters are not determined."""
        return Adjustment(dict(self.index), *solved(self.moments), self.redundancy)

    def _columns(self, names: Sequence[Hashable]) -> Ints:
        """Where these parameters are, making room for new ones."""
        index, size = self.index, len(self.index)
        try:
            return np.fromiter(map(index.__getitem__, names), np.int64)
        except KeyError:
            columns = np.array([index.setdefault(name, len(index)) for name in names], np.int64)
        self.moments = grown(self.moments, len(index))
        self.redundancy -= len(index) - size
        return columns


def _numbered(names: Iterable[Hashable]) -> dict[Hashable, int]:
    return dict(zip(names, itertools.count()))
