"""From a receiver's epochs to what the solvers use: one signal per band, on numbered arcs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from decoders.records import Array, Bools, Epoch, Ints, System
from decoders.records.immutable import immutable
from decoders.records.signals import CODE_LIMIT, SATELLITE_LIMIT, bands_of, parse_code, systems_of
from rtd_kernels import compiled
from solvers.algebra.indexing import run_starts
from solvers.models.memo import remembered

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

_SHORTEST_RANGE, _LONGEST_RANGE = 1e7, 6e7  # m, by a clock that is about right
_USUAL_MEDIANS = 1.8e7, 4e7  # m
_RANGE_SPREAD = 2.5e7  # m from a satellite overhead to a geostationary one on the horizon
_MAX_CLOCK_RANGE = 1e10  # m: half a minute of clock error, and the most that RINEX can hold
_MAX_CODE_SPREAD = 1000.0  # m; so wrong a code misplaces its satellite by 3 mm of range


@immutable
class Tracked:
    """An epoch with one row per satellite and band, in order of both."""

    epoch: Epoch
    arc: Ints  # the same number for as long as a signal's phase keeps its count
    systems: frozenset[int]
    whole: Epoch | None = None  # with the signals that were not chosen


class _Choice(NamedTuple):
    rows: Ints
    is_all: bool  # and in their order
    systems: frozenset[int]
    # The rows of each two neighbouring bands of a satellite.
    earlier: Ints
    later: Ints


class Tracker:
    """Follows one receiver. Since arcs have numbers, a solver may skip or reuse its epochs."""

    _wanted: Bools  # by System
    _arc: Ints
    _half_cycle: Bools
    _arcs_begun: int

    def __init__(self, systems: frozenset[System]) -> None:
        self._wanted = np.array([system in systems for system in System])
        size = SATELLITE_LIMIT * CODE_LIMIT  # only the pages that are touched take up memory
        self._arc = np.zeros(size, np.int64)  # by signal; 0 until it is first seen
        self._half_cycle = np.zeros(size, bool)  # at the start of that arc
        self._arcs_begun = 0

    @compiled
    def track(self, epoch: Epoch) -> Tracked:
        if np.count_nonzero(np.isinf(epoch.phase)):
            epoch = replace(epoch, phase=np.where(np.isinf(epoch.phase), np.nan, epoch.phase))
        absent = np.isnan(epoch.phase)
        arcs = self._number_arcs(epoch, absent)
        usable = (epoch.frequency > 0.0) & _plausible(epoch.pseudorange)
        choice = _choose(epoch.satellite, epoch.code, usable, absent, self._wanted)
        apart = epoch.pseudorange[choice.later] - epoch.pseudorange[choice.earlier]
        if np.count_nonzero(np.abs(apart) > _MAX_CODE_SPREAD):
            usable &= ~np.isin(epoch.satellite, _with_wild_codes(epoch, choice, apart))
            choice = _choose(epoch.satellite, epoch.code, usable, absent, self._wanted)
        if choice.is_all:
            return Tracked(epoch, arcs, choice.systems, epoch)
        return Tracked(epoch.take(choice.rows), arcs[choice.rows], choice.systems, epoch)

    @compiled
    def _number_arcs(self, epoch: Epoch, absent: Bools) -> Ints:
        signal = epoch.signal
        arcs = self._arc[signal]
        settled = (self._half_cycle[signal] != epoch.half_cycle) & ~absent
        new = ((arcs == 0) | epoch.slip | settled).nonzero()[0]
        if len(new):
            arcs[new] = self._arc[signal[new]] = self._arcs_begun + 1 + np.arange(len(new))
            self._half_cycle[signal[new]] = epoch.half_cycle[new]
            self._arcs_begun += len(new)
        return arcs


@remembered
@compiled
def _choose(satellite: Ints, code: Ints, usable: Bools, absent: Bools, wanted: Bools) -> _Choice:
    """The best usable signal of each satellite and band. One with a phase comes first."""
    system = systems_of(satellite)
    rank, slot = _RANK[system, code], slots_of(satellite, code)
    order = np.lexsort((rank, absent, slot))
    order = order[(usable & wanted[system] & (rank < _UNUSED))[order]]
    rows = order[run_starts(slot[order])]
    is_all = len(rows) == len(code) and not np.count_nonzero(rows != np.arange(len(rows)))
    earlier, later = rows[:-1], rows[1:]
    is_pair = satellite[earlier] == satellite[later]
    return _Choice(rows, is_all, _systems_in(system[rows]), earlier[is_pair], later[is_pair])


def _systems_in(system: Ints) -> frozenset[int]:
    return frozenset(system.tolist())


@compiled
def _plausible(ranges: Array) -> Bools:
    """The receiver's clock error is in every range, and may be of any size."""
    usual = (ranges > _SHORTEST_RANGE) & (ranges < _LONGEST_RANGE)
    if np.count_nonzero(usual) == len(ranges):
        return usual
    measured = ranges[(np.abs(ranges) < _MAX_CLOCK_RANGE) & (ranges != 0)]
    if len(measured) == np.count_nonzero(usual):
        return usual
    middle = np.median(measured)
    if _USUAL_MEDIANS[0] < middle < _USUAL_MEDIANS[1]:  # the clock is right
        return usual
    near: Bools = (np.abs(ranges - middle) < _RANGE_SPREAD) & (ranges != 0)
    return near


@compiled
def _with_wild_codes(epoch: Epoch, choice: _Choice, apart: Array) -> Ints:
    """The satellites whose bands' codes lie far further `apart` than those of their like.

    The code gives the time of transmission, so a wild one would spoil every phase of its satellite.
    """
    suspects = (np.abs(apart) > _MAX_CODE_SPREAD).nonzero()[0]
    satellite, band = epoch.satellite[choice.later], bands_of(epoch.code)
    kind = 100 * systems_of(satellite) + 10 * band[choice.later] + band[choice.earlier]
    # A phone's own delay between bands can be kilometres, but is the same for all satellites.
    usual = np.array([np.median(apart[kind == kind[each]]) for each in suspects])
    wild: Ints = satellite[suspects[np.abs(apart[suspects] - usual) > _MAX_CODE_SPREAD]]
    return wild


@compiled
def band_slots(epoch: Epoch) -> Ints:
    """One integer per row that names its satellite and band."""
    return slots_of(epoch.satellite, epoch.code)


@compiled
def slots_of(satellite: Ints, code: Ints) -> Ints:
    return 10 * satellite + bands_of(code)
