"""From a receiver's lock times to slip flags."""

from typing import NamedTuple

import numpy as np

from decoders.records import Array, Bools, Epoch, GpsTime, Ints, System
from decoders.records.signals import CODE_LIMIT, SATELLITE_LIMIT, systems_of
from rtd_kernels import compiled

# s by which a lock time may fall short of the step between two time tags
_LOCK_TIME_TOLERANCE = 0.05


class Measurements(NamedTuple):
    """An epoch's columns as a message gives them, before slips are known."""

    satellite: Ints
    code: Ints
    frequency: Array
    pseudorange: Array
    phase: Array
    doppler: Array
    cn0: Array
    lock_time: Array
    half_cycle: Bools
    half_cycle_subtracted: Bools

    def select(self, rows: Ints | Bools) -> "Measurements":
        return Measurements._make(column[rows] for column in self)

    @compiled
    def lacks_frequencies(self) -> bool:
        return bool(np.count_nonzero(np.isnan(self.frequency)))

    @compiled
    def measured(self) -> "Measurements":
        """Without the rows that have neither code nor phase."""
        empty = np.isnan(self.pseudorange) & np.isnan(self.phase)
        return self.select((~empty).nonzero()[0]) if np.count_nonzero(empty) else self


@compiled
def first_of_each_signal(satellites: Ints, codes: Ints) -> Ints:
    """The rows that make a table with one row per signal, in order of satellite and code."""
    signal = satellites * CODE_LIMIT + codes
    order = np.lexsort((signal,))
    rising, is_first = signal[order], np.ones(len(order), bool)
    is_first[1:] = rising[1:] != rising[:-1]
    return order[is_first]


class LockTracker:
    """Remembers each signal's previous phase, in tables indexed by signal."""

    _seen: Array
    _lock_time: Array
    _subtracted: Bools
    _counts_lock: Bools
    _previous: Array

    def __init__(self) -> None:
        size = SATELLITE_LIMIT * CODE_LIMIT  # only the pages that are touched take up memory
        self._seen = np.zeros(size)  # s of GPS time; 0 after a break, or before the first phase
        self._lock_time = np.zeros(size)
        self._subtracted = np.zeros(size, dtype=np.bool_)
        # Some converters write a lock time of 0 throughout, which says nothing.
        self._counts_lock = np.zeros(len(System), dtype=np.bool_)
        self._previous = np.zeros(len(System))  # s: each system's previous epoch

    def forget(self, system: System) -> None:
        """Make a slip of the next phase of each of a system's signals."""
        span = 100 * CODE_LIMIT
        seen = self._seen[system * span : (system + 1) * span]
        seen[seen > 0] = 0.0
        self._counts_lock[system] = False

    @compiled
    def epoch(self, time: GpsTime, rows: Measurements, station_id: int | None) -> Epoch:
        now = time.nanoseconds / 1e9
        signal = rows.satellite * CODE_LIMIT + rows.code
        system = systems_of(rows.satellite)
        lock_time, seen = rows.lock_time, self._seen[signal]
        gap = now - seen
        self._counts_lock[system[lock_time > 0.0]] = True
        broken = lock_time < np.maximum(gap - _LOCK_TIME_TOLERANCE, 0.5 * gap)
        counts_lock = self._counts_lock[system]
        if np.count_nonzero(counts_lock) < len(counts_lock):
            broken = np.where(counts_lock, broken, (seen != self._previous[system]) | (seen == 0))
        fell = lock_time < self._lock_time[signal]
        has_phase = np.isfinite(rows.phase)
        slip = has_phase & (
            broken | fell | (rows.half_cycle_subtracted != self._subtracted[signal])
        )
        self._seen[signal[fell]] = 0.0  # a break while there is no phase shows at the next one
        tracked = signal[has_phase]
        self._seen[tracked] = now
        self._lock_time[signal] = lock_time
        self._subtracted[tracked] = rows.half_cycle_subtracted[has_phase]
        self._previous[system] = now
        return Epoch(
            time, rows.satellite, rows.code, rows.frequency, rows.pseudorange, rows.phase,
            rows.doppler, rows.cn0, lock_time, slip, rows.half_cycle & has_phase, station_id,
        )  # fmt: skip
