"""Kadaj's β method: triple differences over all pairs of stations, satellites and epochs.

Each pair weighs the product of its two weights over the sum of all. By Schreiber's theorem, the
pairs of epochs then amount to taking the weighted mean out of each double difference's arc, so
running sums stand in for them. See R. Kadaj, "Zastosowanie różnicowego układu obserwacyjnego
typu Schreibera do opracowania sesji pomiarów statycznych GPS".
"""

import numpy as np

from decoders.records import Array, Bools, Ints
from decoders.records.immutable import immutable
from solvers.algebra.indexing import run_starts, submatrix
from solvers.algebra.normals import Contribution, Normals
from solvers.schreiber.arcs import Arcs
from solvers.schreiber.measurements import ROVER, STATION_LIMIT, Rows
from solvers.schreiber.model import START_SIGMA, Network, coordinates
from solvers.schreiber.results import Places

LONG_BASELINE = 10_000.0  # m, beyond which the ionosphere-free combination is used


@immutable
class Pairs:
    """One epoch's single differences, and their pairs: the double differences."""

    misclosure: Array  # m
    first_band: Array  # the same on the highest frequency alone
    row: Ints  # in the epoch's table, of the station that is added
    less: Ints  # and of the one subtracted
    weights: Array
    group: Ints  # single differences that share their receivers' clocks
    pairs: Ints  # (double differences, 2)
    pair_weights: Array
    pair_arcs: Ints  # the same number for as long as all its phases keep their count


def pair_up(rows: Rows, arcs: Arcs, ionosphere_free: bool, removed: Bools) -> Pairs:
    """Outliers, marked in `removed`, get next to no weight, so that their arcs go on."""
    phase, first = arcs.phase(rows), np.flatnonzero(arcs.number)
    second, factor = first, np.zeros(len(first))
    if ionosphere_free:
        order = first[np.lexsort((rows.slot[first], rows.satellite[first], rows.station[first]))]
        path = rows.satellite[order] * STATION_LIMIT + rows.station[order]
        at = np.flatnonzero(run_starts(path) & (np.diff(path, append=-1) == 0))
        at = at[rows.frequency[order[at]] > 1.1 * rows.frequency[order[at + 1]]]
        if len(at):  # or else the session has one band
            first, second = order[at], order[at + 1]
            factor = 1 / ((rows.frequency[first] / rows.frequency[second]) ** 2 - 1)
    values = phase[first] + factor * (phase[first] - phase[second])
    variance = (1 + factor) ** 2 * rows.phase_variance[first]
    variance += factor**2 * rows.phase_variance[second]
    own = np.where(removed[first] | removed[second], 1e-6, 1.0) / variance
    station, signal = rows.station[first], 10 * rows.slot[first] + rows.slot[second] % 10

    a, b = np.nonzero((signal[:, None] == signal) & (station[:, None] < station))
    weights = own[a] * own[b] / ((signal[a, None] == signal) @ own)
    ends = station[a] * STATION_LIMIT + station[b]
    kinds = np.column_stack(
        [ends, *(rows.family[k[end]] for k in (first, second) for end in (a, b))]
    )
    group = np.unique(kinds, axis=0, return_inverse=True)[1].ravel()
    same = group[:, None] == group
    i, j = np.nonzero(same & (signal[a, None] < signal[a]))
    # Arc numbers only rise, so their sum changes whenever one of them does.
    numbers = arcs.number[first] + arcs.number[second]
    age = (numbers[a] + numbers[b])[i] + (numbers[a] + numbers[b])[j]
    slot = rows.slot[first[a]]
    return Pairs(
        values[a] - values[b],
        phase[first[a]] - phase[first[b]],
        first[a],
        first[b],
        weights,
        group,
        np.column_stack([i, j]),
        weights[i] * weights[j] / (same @ weights)[i],
        age << 38 | ends[i] << 26 | slot[i] << 13 | slot[j],
    )


def station_columns(rows: Rows, pairs: Pairs, values: Array, stations: list[int]) -> Array:
    """`values` by row, as the single differences' columns for each of these stations in turn."""
    values = values.reshape(len(rows), -1)
    columns = [values * (rows.station == station)[:, None] for station in stations]
    joined = np.hstack([np.empty((len(rows), 0)), *columns])
    return joined[pairs.row] - joined[pairs.less]


class Beta:
    """Beside the coordinates, each station has one zenith delay beyond the rover's."""

    def __init__(self, network: Network, stations: int) -> None:
        self._network, self._others = network, list(range(1, stations))
        self._stations = [ROVER, *self._others]
        width = 3 * stations + len(self._others) + 1
        self._moments = np.zeros((width, width))
        self._arcs = np.zeros(0, np.int64)
        self._sums = np.zeros((0, width + 1))  # by arc: of weight × row, then of the weights

    def add(self, rows: Rows, pairs: Pairs, share: float) -> None:
        singles = np.column_stack(
            [
                station_columns(rows, pairs, rows.design, self._stations),
                station_columns(rows, pairs, rows.wet_mapping, self._others),
                pairs.misclosure,
            ]
        )
        doubles = singles[pairs.pairs[:, 0]] - singles[pairs.pairs[:, 1]]
        weights = share * pairs.pair_weights
        self._moments += doubles.T * weights @ doubles
        sums = np.column_stack([doubles, np.ones(len(doubles))]) * weights[:, None]
        _, new, old = np.intersect1d(pairs.pair_arcs, self._arcs, return_indices=True)
        sums[new] += self._sums[old]
        self._moments -= _of_means(np.delete(self._sums, old, axis=0))
        self._arcs, self._sums = pairs.pair_arcs, sums

    def solve(self) -> Places:
        """The covariance is by the a priori weights."""
        network, normals = self._network, Normals()
        zeniths = [("zenith", station) for station in self._others]
        names = [*coordinates(self._stations), *zeniths]
        normals.add(Contribution(names, self._moments - _of_means(self._sums), 0))
        known = coordinates(each for each in self._stations if each not in network.origins)
        normals.substitute(known, np.zeros(len(known)))
        unknown = coordinates(network.origins)
        normals.constrain(unknown, np.full(len(unknown), START_SIGMA**2))
        normals.constrain(zeniths, network.zenith_sigmas(self._others) ** 2)
        adjustment = normals.solve()
        at, origins = adjustment.columns(unknown), np.concatenate(list(network.origins.values()))
        covariance = submatrix(adjustment.covariance, at)
        return Places(tuple(network.origins), origins + adjustment.values[at], covariance)


def _of_means(sums: Array) -> Array:
    """What the arcs' means hold of the moments."""
    moments: Array = sums[:, :-1].T / sums[:, -1] @ sums[:, :-1]
    return moments
