"""One receiver's measurements at one instant."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from decoders.records.arrays import Array, Bools, Ints
from decoders.records.gpstime import GpsTime
from decoders.records.immutable import immutable
from decoders.records.signals import CODE_LIMIT
from rtd_kernels import compiled

COLUMNS = (
    "satellite", "code", "frequency", "pseudorange", "phase", "doppler", "cn0",
    "lock_time", "slip", "half_cycle",
)  # fmt: skip


@immutable
class Epoch:
    """A table of parallel columns with one row per (satellite, code). NaN means not measured."""

    time: GpsTime  # the receiver's own tag, never rounded
    satellite: Ints
    code: Ints
    frequency: Array  # Hz; NaN for GLONASS while the channel is unknown
    pseudorange: Array  # m
    phase: Array  # cycles, same sign as range
    doppler: Array  # Hz, positive when approaching
    cn0: Array  # dB-Hz
    lock_time: Array  # s of unbroken phase tracking, at least
    slip: Bools  # the phase may have lost count since this signal's previous phase
    half_cycle: Bools  # the phase may be off by half a cycle
    station_id: int | None = None  # RTCM's reference station id
    aligned: bool = False  # by a make whose GLONASS code and phase are aligned, as 1230 means it

    @compiled
    def __len__(self) -> int:
        return len(self.satellite)

    @property
    @compiled
    def signal(self) -> Ints:
        """One integer per row that names its satellite and code together."""
        return self.satellite * CODE_LIMIT + self.code

    def select(self, rows: Ints | Bools) -> Epoch:
        return self.take(np.arange(len(self))[rows])

    @compiled
    def take(self, rows: Ints, time: GpsTime | None = None) -> Epoch:
        time = self.time if time is None else time
        return Epoch(
            time, self.satellite[rows], self.code[rows], self.frequency[rows],
            self.pseudorange[rows], self.phase[rows], self.doppler[rows], self.cn0[rows],
            self.lock_time[rows], self.slip[rows], self.half_cycle[rows], self.station_id,
            self.aligned,
        )  # fmt: skip

    def after_skipping(self, skipped: Epoch) -> Epoch:
        """This epoch for a solver that never saw the one before it, so that no slip is lost."""
        unbroken = skipped.signal[~skipped.slip & np.isfinite(skipped.phase)]
        return replace(self, slip=self.slip | ~np.isin(self.signal, unbroken))
