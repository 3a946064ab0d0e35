"""Phase arcs, and which of them need a parameter.

Think of receivers and satellites as the nodes of a graph, and arcs as its edges. Clocks absorb
the constant of any arc that links two parts of the graph for the first time. Every other arc
closes a loop, so its constant is a double difference: a whole number of cycles.
"""

import numpy as np

from decoders.records import Array, Bools, Ints
from decoders.records.immutable import immutable
from rtd_kernels import compiled
from solvers.schreiber.measurements import Rows
from solvers.schreiber.triples import Continuity


@immutable
class Arcs:
    """By row of one epoch."""

    number: Ints  # 0 where there is no phase
    free: Bools  # its constant is a parameter, named by its number
    count: Array  # whole cycles taken out, so that the parameter stays small
    started: Bools
    highest: int  # the last number given out

    @compiled
    def phase(self, rows: Rows) -> Array:
        return rows.phase - rows.wavelength * self.count


@compiled
def follow_arcs(rows: Rows, before: Arcs | None = None, link: Continuity | None = None) -> Arcs:
    number, free = np.zeros(len(rows), np.int64), np.zeros(len(rows), bool)
    count, highest = np.zeros(len(rows)), before.highest if before else 0
    if before and link:
        new, old = link.new[link.kept], link.old[link.kept]
        number[new], free[new] = before.number[old], before.free[old]
        count[new] = before.count[old] + link.cycles[link.kept]
    started = np.isfinite(rows.phase) & ~(number > 0)
    arcs = Arcs(number, free, count, started, highest)
    return _with_new_arcs(rows, arcs) if started.any() else arcs


def _with_new_arcs(rows: Rows, arcs: Arcs) -> Arcs:
    number, free, count, started = arcs.number, arcs.free, arcs.count, arcs.started
    going_on, highest = number > 0, arcs.highest
    receiver, wavelength = rows.receiver, rows.wavelength
    # A receiver's phases may be anywhere from its codes, above all after it steps its clock.
    beyond = rows.phase - wavelength * count - rows.code
    levels = dict(zip(receiver[going_on].tolist(), beyond[going_on].tolist(), strict=True))
    parts = _Parts()
    edges = list(zip(receiver.tolist(), (-rows.slot).tolist(), strict=True))
    for row in np.flatnonzero(going_on):
        parts.join(*edges[row])
    for row in np.flatnonzero(started)[(-rows.elevation[started]).argsort()]:
        highest += 1
        number[row], free[row] = highest, not parts.join(*edges[row])
        count[row] = np.rint((beyond[row] - levels.get(edges[row][0], 0.0)) / wavelength[row])
    return Arcs(number, free, count, started, highest)


class _Parts:
    """The connected parts of a graph (union-find)."""

    def __init__(self) -> None:
        self._parent: dict[int, int] = {}

    def join(self, first: int, second: int) -> bool:
        """Add an edge. False if its ends were connected already."""
        first, second = self._root(first), self._root(second)
        if first != second:
            self._parent[second] = first
        return first != second

    def _root(self, node: int) -> int:
        while node in self._parent:
            node = self._parent[node]
        return node
