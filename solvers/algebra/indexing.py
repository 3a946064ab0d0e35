"""Finding rows in small tables. numpy's general routines take several times as long on these."""

import numpy as np

from decoders.records import Array, Bools, Ints


def run_starts(values: Ints) -> Bools:
    """Whether each value differs from the one before it."""
    starts = np.empty(len(values), bool)
    starts[:1] = True
    np.not_equal(values[1:], values[:-1], out=starts[1:])
    return starts


def matching_rows(ours: Ints, theirs: Ints) -> tuple[Ints, Ints]:
    """Where two columns without repeats have the same value, in the order of `ours`."""
    if ours.tobytes() == theirs.tobytes():
        return np.arange(len(ours)), np.arange(len(ours))
    pairs = (ours[:, None] == theirs).ravel().nonzero()[0]
    return np.divmod(pairs, max(len(theirs), 1))


def submatrix(matrix: Array, indices: Ints) -> Array:
    """Those rows and those columns."""
    return matrix.take(indices, 0).take(indices, 1)
