"""Finding rows in small tables. numpy's general routines take several times as long on these."""

import numpy as np

from decoders.records import Array, Bools, Ints
from rtd_kernels import compiled


@compiled
def run_starts(values: Ints) -> Bools:
    """Whether each value differs from the one before it."""
    starts = np.empty(len(values), bool)
    starts[:1] = True
    starts[1:] = values[1:] != values[:-1]
    return starts


@compiled
def matching_rows(ours: Ints, theirs: Ints) -> tuple[Ints, Ints]:
    """Where two columns without repeats have the same value, in the order of `ours`."""
    if len(ours) == len(theirs) and not np.count_nonzero(ours != theirs):
        return np.arange(len(ours)), np.arange(len(ours))
    places = places_of(ours, theirs)
    found = (places >= 0).nonzero()[0]
    return found, places[found]


@compiled
def places_of(values: Ints, among: Ints) -> Ints:
    """Where each value first is, or -1."""
    if not len(among):
        return np.full(len(values), -1)
    order = np.lexsort((among,))
    at = order[np.minimum(among[order].searchsorted(values), len(among) - 1)]
    return np.where(among[at] == values, at, -1)


@compiled
def is_among(values: Ints, among: Ints) -> Bools:
    return places_of(values, among) >= 0


@compiled
def median(values: Array) -> float:
    rising = np.sort(values)
    return float(rising[(len(values) - 1) // 2] + rising[len(values) // 2]) / 2


@compiled
def count_distinct(values: Ints) -> int:
    return len(set(values.tolist()))


@compiled
def numbered(values: Ints) -> tuple[Ints, Ints]:
    """The distinct values in rising order, and each value's place among them."""
    distinct = np.array(sorted(set(values.tolist())), np.int64)
    return distinct, distinct.searchsorted(values)


@compiled
def membership(groups: Ints) -> tuple[Array, Ints]:
    """A row for each group, which is 1 for its members, and each member's row."""
    distinct, place = numbered(groups)
    return (distinct[:, None] == groups).astype(float), place


@compiled
def occurrences(values: Ints) -> Ints:
    """How often each value is there."""
    rising = np.sort(values)
    return rising.searchsorted(values, "right") - rising.searchsorted(values)


@compiled
def submatrix(matrix: Array, indices: Ints) -> Array:
    """Those rows and those columns."""
    return matrix.take(indices, 0).take(indices, 1)
