"""Writes epochs as RTCM multiple signal messages, MSM4 to MSM7."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from decoders.bitfields import Field
from decoders.records import Epoch, GpsTime, System
from decoders.records.gpstime import DAY
from decoders.records.signals import (
    CODE_LIMIT,
    SPEED_OF_LIGHT,
    SYSTEM_NAMES,
    code_name,
    parse_code,
    satellite_name,
    system_of,
)
from decoders.rtcm.encode import pack_message
from decoders.rtcm.header import MSM_BASES
from decoders.rtcm.msm import (
    CELL_FIELDS,
    CELL_LIMIT,
    EXTENDED_LOCK_TIMES,
    LIGHT_MILLISECOND,
    SATELLITE_FIELDS,
    SIGNAL_CODES,
    STANDARD_LOCK_TIMES,
)
from decoders.streams.decimation import retagged, rounded
from decoders.streams.encoding import channel_indices, system_time

_SIGNAL_IDS = {
    system: {parse_code(name): signal_id for signal_id, name in codes.items()}
    for system, codes in SIGNAL_CODES.items()
}
_MASK_NUMBERS = range(1, 65)
_MAX_PHASE_OFFSET = 2**-8 - 2**-28  # ms that a phase range may lie from the rough range
# a new phase this near the rough range's code is sent as is
_MAX_UNSHIFTED_OFFSET = 100 / LIGHT_MILLISECOND


class _Signal(NamedTuple):
    """One row of an epoch, with ranges in ms."""

    key: int
    code: float
    phase: float
    rate: float  # m/s
    cycle: float  # the wavelength
    channel_index: int
    cn0: float
    lock_time: float  # s
    slip: bool
    half_cycle: bool


class _Lock(NamedTuple):
    since: GpsTime
    cycles: int  # taken off the receiver's phase


class _Satellite(NamedTuple):
    number: int  # its place in the mask, from 1
    values: Mapping[str, float]
    cells: Mapping[int, Mapping[str, float]]  # by signal id


class MsmEncoder:
    """Give it every epoch of one receiver, in order: it counts each signal's lock time itself.

    MSM holds a phase only within 1171 m of the code, and receivers start theirs anywhere. So whole
    cycles are taken off, the same number until the next slip. Should code and phase drift too far
    apart, a new number is chosen and the lock time starts again, which tells the reader.
    Satellites without any code are left out, and so is what `not_carried` names.
    """

    def __init__(self, level: int, station_id: int) -> None:
        if level not in CELL_FIELDS or not 0 <= station_id < 4096:
            raise ValueError("the MSM level must be 4 to 7, and the station id 0 to 4095")
        self._level, self._station_id = level, station_id
        self._lock_times = EXTENDED_LOCK_TIMES if level >= 6 else STANDARD_LOCK_TIMES
        self._locks: dict[int, _Lock] = {}  # at most one for each signal that exists

    def encode(self, epoch: Epoch, leap_seconds: int) -> list[bytes]:
        """The epoch's frames, the last of which says that it is."""
        time = rounded(epoch.time, 0.001)
        systems: defaultdict[System, list[_Satellite]] = defaultdict(list)
        for satellite, signals in sorted(_signals(retagged(epoch, time)).items()):
            system, number = system_of(satellite), _mask_number(satellite)
            entry = self._satellite(number, signals, time)
            if entry is None or number not in _MASK_NUMBERS:
                for signal in signals.values():  # a slip among them must not be lost
                    self._locks[signal.key] = _Lock(time, 0)
            else:
                systems[system].append(entry)

        messages = []
        for system, satellites in systems.items():
            room = CELL_LIMIT // len(_signal_ids(satellites))
            messages += [
                (system, satellites[n : n + room]) for n in range(0, len(satellites), room)
            ]
        return [
            self._message(system, _tag(system, time, leap_seconds), part, count < len(messages))
            for count, (system, part) in enumerate(messages, 1)
        ]

    def _satellite(
        self, number: int, signals: Mapping[int, _Signal], time: GpsTime
    ) -> _Satellite | None:
        code = _first_known(signal.code for signal in signals.values())
        if not 1 < code < 254:
            return None
        rough = round(code * 1024) / 1024
        rough_rate = float(np.rint(_first_known(signal.rate for signal in signals.values())))
        cells = {}
        for signal_id, signal in signals.items():
            lock = self._lock(signal, code, rough, time)
            cells[signal_id] = {
                "code": signal.code - rough,
                "phase": signal.phase - lock.cycles * signal.cycle - rough,
                "lock": bisect_right(self._lock_times, round(1000 * (time - lock.since))) - 1,
                "half_cycle": signal.half_cycle,
                "cn0": min(signal.cn0, 63) if signal.cn0 > 0 else 0,
                "rate": signal.rate - rough_rate,
            }
        values = {
            "whole": rough // 1,
            "channel_index": min(signal.channel_index for signal in signals.values()),
            "rough": rough % 1,
            "rough_rate": rough_rate,
        }
        return _Satellite(number, values, cells)

    def _lock(self, signal: _Signal, code: float, rough: float, time: GpsTime) -> _Lock:
        lock = self._locks.get(signal.key)
        if math.isnan(signal.phase):
            return lock if lock and lock.since <= time else _Lock(time, 0)
        fits = lock and abs(signal.phase - lock.cycles * signal.cycle - rough) < _MAX_PHASE_OFFSET
        if lock and fits and lock.since <= time and not signal.slip:
            return lock
        apart = signal.phase - code
        cycles = 0 if abs(apart) < _MAX_UNSHIFTED_OFFSET else round(apart / signal.cycle)
        # Only a phase that is sent as the receiver gave it can claim the receiver's lock time.
        inherits = lock is None and not signal.slip and cycles == 0 and signal.lock_time > 0
        lock = _Lock(time + -signal.lock_time if inherits else time, cycles)
        self._locks[signal.key] = lock
        return lock

    def _message(self, system: System, tag: int, satellites: list[_Satellite], more: bool) -> bytes:
        signal_ids = _signal_ids(satellites)
        grid = [each.cells.get(signal_id) for each in satellites for signal_id in signal_ids]
        fields = [
            (self._station_id, 12), (tag, 30), (more, 1),
            (0, 10),  # issue of station data, and reserved bits
            (2, 2), (3, 2),  # clock steering and external clock: both unknown
            (0, 4),  # no smoothing
            (sum(1 << 64 - each.number for each in satellites), 64),
            (sum(1 << 32 - signal_id for signal_id in signal_ids), 32),
            *((cell is not None, 1) for cell in grid),
        ]  # fmt: skip
        for name, field in SATELLITE_FIELDS[self._level].items():
            fields += [(_raw(field, each.values[name]), field.bits) for each in satellites]
        for name, field in CELL_FIELDS[self._level].items():
            fields += [(_raw(field, cell[name]), field.bits) for cell in grid if cell]
        return pack_message(MSM_BASES[system] + self._level, fields)


def not_carried(epoch: Epoch) -> list[str]:
    """The names of the epoch's signals and satellites for which MSM has no number."""
    names = set()
    for satellite, code in zip(epoch.satellite.tolist(), epoch.code.tolist(), strict=True):
        system = system_of(satellite)
        if _mask_number(satellite) not in _MASK_NUMBERS:
            names.add(f"satellite {satellite_name(satellite)}")
        elif code not in _SIGNAL_IDS[system]:
            names.add(f"{SYSTEM_NAMES[system]} signal {code_name(code)}")
    return sorted(names)


def _mask_number(satellite: int) -> int:
    return satellite % 100 - (19 if system_of(satellite) is System.SBAS else 0)  # from PRN 120


def _signals(epoch: Epoch) -> dict[int, dict[int, _Signal]]:
    """By satellite and signal id."""
    cycle = 1000 / epoch.frequency
    columns = (
        epoch.signal,
        epoch.pseudorange / LIGHT_MILLISECOND,
        epoch.phase * cycle,
        -epoch.doppler * SPEED_OF_LIGHT / epoch.frequency,
        cycle,
        channel_indices(epoch),
        epoch.cn0,
        epoch.lock_time,
        epoch.slip,
        epoch.half_cycle,
    )
    satellites: defaultdict[int, dict[int, _Signal]] = defaultdict(dict)
    for signal in map(_Signal, *(column.tolist() for column in columns)):
        satellite, code = divmod(signal.key, CODE_LIMIT)
        if signal_id := _SIGNAL_IDS[system_of(satellite)].get(code):
            satellites[satellite][signal_id] = signal
    return satellites


def _signal_ids(satellites: list[_Satellite]) -> list[int]:
    return sorted({signal_id for each in satellites for signal_id in each.cells})


def _first_known(values: Iterable[float]) -> float:
    return next(filter(math.isfinite, values), math.nan)


def _tag(system: System, time: GpsTime, leap_seconds: int) -> int:
    milliseconds = round(1000 * system_time(system, time, leap_seconds).seconds_of_week)
    if system is not System.GLONASS:
        return milliseconds
    weekday, milliseconds = divmod(milliseconds, 1000 * DAY)
    return weekday << 27 | milliseconds


def _raw(field: Field, value: float) -> int:
    """A signed field's lowest value stands for what is missing or does not fit."""
    lowest = 1 << field.bits - 1
    if field.form == "signed" and not abs(value / field.scale) < lowest - 0.5:
        return lowest
    return field.encode(value)
