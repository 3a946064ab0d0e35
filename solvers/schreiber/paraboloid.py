"""The semi-analytical float solution: β's objective with true ranges, minimised by quadrics.

Ω is evaluated on a grid about the current position, a quadric is fitted to it, and a smaller
grid is laid about that quadric's minimum. See "Pół-analityczne rozwiązanie bazowe typu
float postprocessingu GPS".
"""

from collections.abc import Generator
from dataclasses import dataclass
from itertools import product

import numpy as np

from decoders.records import Array, Ints
from solvers.schreiber.beta import Pairs, station_columns
from solvers.schreiber.measurements import ROVER, Rows
from solvers.schreiber.model import START_SIGMA, Network
from solvers.schreiber.results import Places
from solvers.sessions.history import Iteration

REACH, STEP, SHRINK, ROUNDS = 3, 12.0, 0.4, 6  # the paper's m, d in metres, its factor, rounds
PAIRS_KEPT = 300_000  # double differences in the record; past this, every other epoch goes
_RANGES_PER_SLICE = 100_000  # ranges evaluated between pauses: a few ms

_GRID = np.array(list(product(range(-REACH, REACH + 1), repeat=3)), float)
_PRODUCTS = np.triu_indices(3)
_FIT = np.linalg.pinv(
    np.column_stack([np.ones(len(_GRID)), _GRID, _GRID[:, _PRODUCTS[0]] * _GRID[:, _PRODUCTS[1]]])
)

Refinement = Generator[None, None, tuple[Places, list[Iteration]]]


@dataclass(eq=False)
class _Epoch:
    pairs: Pairs
    sight: Array  # from the rover's origin to the satellite
    involved: Array  # 1 for the rover's single differences, else 0
    thinning: Array  # of the troposphere with height: m per m of position
    zenith: Array
    share: float


class Paraboloid:
    """Adjusts the rover alone."""

    def __init__(self, network: Network, stations: int) -> None:
        self._network, self._others = network, list(range(1, stations))
        self._record: list[_Epoch] = []
        self._size, self._stride, self._offered = 0, 1, 0

    def add(self, rows: Rows, pairs: Pairs, share: float) -> None:
        self._offered += 1
        if self._record and self._offered % self._stride:
            self._record[-1].share += share
            return
        sight = rows.satellite_position[pairs.row] - self._network.origins[ROVER]
        involved = (rows.station[pairs.row] == ROVER).astype(float)
        thinning = rows.design[pairs.row] + sight / np.linalg.norm(sight, axis=1)[:, None]
        zenith = station_columns(rows, pairs, rows.wet_mapping, self._others)
        self._record.append(_Epoch(pairs, sight, involved, thinning, zenith, share))
        self._size += len(pairs.pairs) + 20  # an epoch's arrays weigh as much as 20 pairs
        if self._size > PAIRS_KEPT:
            for kept, dropped in zip(self._record[::2], self._record[1::2], strict=False):
                kept.share += dropped.share
            self._record, self._stride = self._record[::2], 2 * self._stride
            self._size = sum(len(epoch.pairs.pairs) + 20 for epoch in self._record)

    def refine(self, start: Array) -> Refinement:
        """Pauses often, so that a live session can spread it over its epochs."""
        origin, iterations = self._network.origins[ROVER], []
        objective = _Objective(self._record, self._network.zenith_sigmas(self._others))
        centre = start - origin
        for number in range(ROUNDS):
            step = STEP * SHRINK**number
            points, values = centre + step * _GRID, []
            size = max(_RANGES_PER_SLICE // len(objective.weights), 1)
            for at in range(0, len(points), size):
                yield
                values.append(objective.at(points[at : at + size], first_band=number == 0))
            coefficients = _FIT @ np.concatenate(values)
            curvature = np.zeros((3, 3))
            curvature[_PRODUCTS] = coefficients[4:] / 2
            curvature += curvature.T
            move = -np.linalg.solve(curvature, coefficients[1:4]) / 2
            centre = centre + step * move
            lowest = float(coefficients[0] + coefficients[1:4] @ move / 2)
            signal = "final" if number else "first band"
            iterations.append(Iteration(signal, step, origin + centre, lowest))
        covariance = np.asarray(np.linalg.inv(curvature / step**2), float)
        return Places((ROVER,), origin + centre, covariance), iterations


class _Objective:
    """Ω of the record, with the arcs' means and the zenith delays taken out."""

    def __init__(self, record: list[_Epoch], zenith_sigmas: Array) -> None:
        from scipy.sparse import csr_array  # a fifth of a second that other methods need not pay

        def joined(parts: Generator[np.ndarray, None, None]) -> np.ndarray:
            return np.concatenate(list(parts))

        def sums(weights: Array, owner: Ints, member: Ints) -> csr_array:
            return csr_array((weights, (owner, member)), shape=(owner.max(initial=0) + 1, size))

        starts = np.cumsum([0, *(len(epoch.sight) for epoch in record)])
        placed, size = list(zip(starts, record, strict=False)), int(starts[-1])
        self._misclosures = (
            joined(e.pairs.misclosure for e in record),
            joined(e.pairs.first_band for e in record),
        )
        self._sight, self._thinning = (
            joined(e.sight for e in record),
            joined(e.thinning for e in record),
        )
        self._involved = joined(e.involved for e in record)[:, None]
        self.weights = joined(e.share * e.pairs.weights for e in record)

        # Both kinds of mean, each scaled so that its square is what it takes out of Ω.
        group = np.unique(joined(at + e.pairs.group for at, e in placed), return_inverse=True)[1]
        self._group, totals = group, np.bincount(group, self.weights)
        self._clocks = sums(self.weights / totals[group], group, np.arange(size))
        arc = np.unique(joined(e.pairs.pair_arcs for e in record), return_inverse=True)[1]
        weights = joined(e.share * e.pairs.pair_weights for e in record)
        weights = weights / np.sqrt(np.bincount(arc, weights))[arc]
        ends = joined(at + e.pairs.pairs for at, e in placed)
        self._arcs = sums(weights, arc, ends[:, 0]) - sums(weights, arc, ends[:, 1])

        zenith, means = self._split(joined(e.zenith for e in record))
        self._zenith = zenith.T * self.weights, means.T
        normals = self._zenith[0] @ zenith - means.T @ means + np.diag(zenith_sigmas**-2)
        self._zenith_covariance = np.linalg.inv(normals)

    def _split(self, values: Array) -> tuple[Array, Array]:
        centred = values - (self._clocks @ values)[self._group]
        return centred, self._arcs @ centred

    def at(self, points: Array, first_band: bool) -> Array:
        """`points` are in m from the rover's origin."""
        squares = np.einsum("ij,ij->i", self._sight, self._sight)[:, None]
        gain = np.einsum("ij,ij->i", points, points) - 2 * self._sight @ points.T
        # |s − x| − |s|, in a form that keeps its micrometres.
        change = gain / (np.sqrt(squares + gain) + np.sqrt(squares)) + self._thinning @ points.T
        centred, means = self._split(
            self._misclosures[first_band][:, None] - self._involved * change
        )
        pull = self._zenith[0] @ centred - self._zenith[1] @ means
        values: Array = self.weights @ centred**2 - (means**2).sum(axis=0)
        values -= np.einsum("ij,ij->j", pull, self._zenith_covariance @ pull)
        values += (points**2).sum(axis=1) / START_SIGMA**2
        return values
