"""From a receiver's epochs to what the solvers use: one signal per band, on numbered arcs."""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from decoders.records import Epoch, Ints, System
from decoders.records.signals import CODE_LIMIT, bands_of, parse_code, systems_of

# Best first within a band. GPS prefers W on L2 because every satellite sends it, so that all
# share one reference; elsewhere pilots come before data channels.
_PREFERENCE = {
    System.GPS: "1C 1W 1P 1L 1X 1S 2W 2P 2Y 2D 2L 2X 2S 2C 5Q 5X 5I",
    System.GLONASS: "1C 1P 2P 2C",
    System.GALILEO: "1C 1X 1B 5Q 5X 5I 7Q 7X 7I 6C 6X 6B",
    System.BEIDOU: "2I 2X 2Q 1P 1X 1D 6I 6X 6Q 7I 7X 7Q 7D 7Z 7P 5P 5X 5D",
    System.QZSS: "1C 1L 1X 1S 1E 2L 2X 2S 5Q 5X 5I",
}
_UNUSED = 99
_RANK = np.full((len(System), CODE_LIMIT), _UNUSED)
for _system, _names in _PREFERENCE.items():
    _codes = [parse_code(name) for name in _names.split()]
    _RANK[_system, _codes] = range(len(_codes))

_SHORTEST_RANGE, _LONGEST_RANGE = 1e7, 6e7  # m; leaves room for tens of ms of clock error


@dataclass(frozen=True, slots=True, eq=False)
class Tracked:
    """An epoch with one row per satellite and band, in order of both."""

    epoch: Epoch
    arc: Ints  # the same number for as long as a signal's phase keeps its count
    systems: frozenset[int]


class Tracker:
    """Follows one receiver. Since arcs have numbers, a solver may skip or reuse its epochs."""

    def __init__(self, systems: frozenset[System]) -> None:
        self._wanted = np.array([system in systems for system in System])
        self._arcs: dict[int, tuple[int, bool]] = {}  # signal: arc, half cycle unresolved
        self._numbers = count(1)

    def track(self, epoch: Epoch) -> Tracked:
        epoch = replace(epoch, phase=np.where(np.isfinite(epoch.phase), epoch.phase, np.nan))
        arcs = self._number_arcs(epoch)
        system = systems_of(epoch.satellite)
        rank = _RANK[system, epoch.code]
        usable = np.flatnonzero(
            self._wanted[system]
            & (rank < _UNUSED)
            & (epoch.frequency > 0)
            & (epoch.pseudorange > _SHORTEST_RANGE)
            & (epoch.pseudorange < _LONGEST_RANGE)
        )
        slot = band_slots(epoch)[usable]
        order = np.lexsort((rank[usable], np.isnan(epoch.phase[usable]), slot))
        best = usable[order[np.diff(slot[order], prepend=-1) != 0]]
        return Tracked(epoch.select(best), arcs[best], frozenset(system[best].tolist()))

    def _number_arcs(self, epoch: Epoch) -> Ints:
        arcs, numbers = self._arcs, []
        columns = epoch.signal, epoch.slip, epoch.half_cycle, np.isnan(epoch.phase)
        for signal, slip, half, absent in zip(*(c.tolist() for c in columns), strict=True):
            known = arcs.get(signal)
            if known is None or slip or (known[1] != half and not absent):
                known = arcs[signal] = next(self._numbers), half
            numbers.append(known[0])
        return np.array(numbers, np.int64)


def band_slots(epoch: Epoch) -> Ints:
    """One integer per row that names its satellite and band."""
    return 10 * epoch.satellite + bands_of(epoch.code)
