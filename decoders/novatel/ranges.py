"""RANGE and RANGECMP: a NovAtel receiver's observations."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from decoders.bitfields import MalformedError
from decoders.records import Array, Ints, System
from decoders.records.signals import (
    SPEED_OF_LIGHT,
    SYSTEM_NAMES,
    carrier_frequencies,
    parse_code,
    satellite_id,
)
from decoders.streams.lock_times import Measurements, first_of_each_signal
from decoders.streams.receiver import Receiver

# In the order of their numbers in the tracking status. The eighth is for L-band corrections.
_SYSTEMS = (
    System.GPS, System.GLONASS, System.SBAS, System.GALILEO, System.BEIDOU, System.QZSS,
    System.NAVIC,
)  # fmt: skip
# The first and last PRN, and the first one's RINEX number. GLONASS's 0 is an unknown slot.
_PRNS = {
    System.GPS: (1, 63, 1),
    System.GLONASS: (38, 67, 1),
    System.SBAS: (120, 158, 20),
    System.GALILEO: (1, 63, 1),
    System.BEIDOU: (1, 63, 1),
    System.QZSS: (193, 202, 1),
    System.NAVIC: (1, 14, 1),
}
# RINEX code by signal type. BeiDou has one type for D1 and one for D2.
_SIGNALS = {
    System.GPS: {0: "1C", 5: "2P", 9: "2W", 14: "5Q", 16: "1L", 17: "2S"},
    System.GLONASS: {0: "1C", 1: "2C", 5: "2P", 6: "3Q"},
    System.SBAS: {0: "1C", 6: "5I"},
    System.GALILEO: {2: "1C", 6: "6B", 7: "6C", 12: "5Q", 17: "7Q", 20: "8Q"},
    System.BEIDOU: {
        0: "2I", 1: "7I", 2: "6I", 4: "2I", 5: "7I", 6: "6I", 7: "1P", 9: "5P", 11: "7D",
    },
    System.QZSS: {0: "1C", 14: "5Q", 16: "1L", 17: "2S", 27: "6L"},
    System.NAVIC: {0: "5A"},
}  # fmt: skip
_PHASE_LOCKED, _PARITY_KNOWN, _CODE_LOCKED, _HALF_CYCLE_ADDED = 1 << 10, 1 << 11, 1 << 12, 1 << 28

_RANGE = np.dtype([
    ("prn", "<u2"), ("channel_index", "<u2"), ("pseudorange", "<f8"), ("code_deviation", "<f4"),
    ("adr", "<f8"), ("adr_deviation", "<f4"), ("doppler", "<f4"), ("cn0", "<f4"),
    ("lock_time", "<f4"), ("status", "<u4"),
])  # fmt: skip
_COMPRESSED = np.dtype([
    ("status", "<u4"), ("doppler_and_code", "<u8"), ("adr", "<i4"), ("deviations", "u1"),
    ("prn", "u1"), ("lock_cn0_channel", "<u4"), ("reserved", "<u2"),
])  # fmt: skip
_ADR_ROLLOVER = 2**23  # cycles, in RANGECMP
_MAX_RANGE = 1e10  # m or cycles: far beyond any real value

# By the system's number, and PRN or signal type; 0 for what is unknown.
_SATELLITES = np.zeros((8, 256), dtype=np.int64)
_CODES = np.zeros((8, 32), dtype=np.int64)
for _index, _system in enumerate(_SYSTEMS):
    _first, _last, _number = _PRNS[_system]
    _ids = satellite_id(_system, _number) + np.arange(_last + 1 - _first)
    _SATELLITES[_index, _first : _last + 1] = _ids
    for _type, _name in _SIGNALS[_system].items():
        _CODES[_index, _type] = parse_code(_name)


def satellite_of(system: System, prn: float) -> int:
    """0 for a PRN that the system does not have."""
    return int(_SATELLITES[_SYSTEMS.index(system), int(prn)]) if prn < 256 else 0


class _Channels(NamedTuple):
    """What both logs give, as a column for each field."""

    status: Ints
    prn: Ints
    channel_index: Ints  # GLONASS's channel + 7
    pseudorange: Array
    adr: Array  # accumulated Doppler range: the phase with the opposite sign
    doppler: Array
    cn0: Array
    lock_time: Array


def read_range(payload: bytes, channels: Array, receiver: Receiver) -> Measurements:
    """Updates the GLONASS `channels`."""
    rows = _records(payload, _RANGE)
    integers = (rows[name].astype(np.int64) for name in _Channels._fields[:3])
    reals = (_bounded(rows[name]) for name in _Channels._fields[3:])
    return _measurements(_Channels._make((*integers, *reals)), channels, receiver, wrapped=False)


def read_rangecmp(payload: bytes, channels: Array, receiver: Receiver) -> Measurements:
    """Updates the GLONASS `channels`."""
    rows = _records(payload, _COMPRESSED)
    doppler_and_code, last = rows["doppler_and_code"], rows["lock_cn0_channel"].astype(np.int64)
    columns = _Channels(
        status=rows["status"].astype(np.int64),
        prn=rows["prn"].astype(np.int64),
        channel_index=last >> 26,
        pseudorange=(doppler_and_code >> 28) / 128,
        adr=rows["adr"] / 256,
        doppler=((doppler_and_code << 36).view(np.int64) >> 36) / 256,
        cn0=20.0 + (last >> 21 & 31),
        lock_time=(last & 2**21 - 1) / 32,
    )
    return _measurements(columns, channels, receiver, wrapped=True)


def _records(payload: bytes, kind: np.dtype[Any]) -> NDArray[Any]:
    if len(payload) != 4 + int.from_bytes(payload[:4], "little") * kind.itemsize:
        raise MalformedError("its count of measurements does not fit its length")
    return np.frombuffer(payload, kind, offset=4)


def _bounded(values: NDArray[Any]) -> Array:
    return np.where(np.abs(values) < _MAX_RANGE, values, np.nan).astype(np.float64)


def _measurements(
    columns: _Channels, channels: Array, receiver: Receiver, wrapped: bool
) -> Measurements:
    status, pseudorange = columns.status, columns.pseudorange
    system, signal = status >> 16 & 7, status >> 21 & 31
    satellite, code = _SATELLITES[system, np.minimum(columns.prn, 255)], _CODES[system, signal]
    is_glonass = system == _SYSTEMS.index(System.GLONASS)
    # Until a GLONASS channel has found the start of its strings, its slot is not to be trusted.
    named = (satellite > 0) & (~is_glonass | (status & _PARITY_KNOWN > 0))
    for row in np.flatnonzero(named & (code == 0)):
        name = SYSTEM_NAMES[satellite[row] // 100]
        receiver.note_unknown_signal(f"NovAtel's {name} signal type {signal[row]}")
    stated = named & is_glonass & (columns.channel_index <= 20)
    if columns.channel_index[stated].any():  # old firmware leaves the field at 0 in RANGECMP
        channels[satellite[stated] % 100] = columns.channel_index[stated] - 7
    frequency = carrier_frequencies(satellite, code, channels[satellite % 100])

    phase = -columns.adr
    if wrapped:
        expected = pseudorange * frequency / SPEED_OF_LIGHT
        phase += _ADR_ROLLOVER * np.rint((expected - phase) / _ADR_ROLLOVER)
    has_code = (status & _CODE_LOCKED > 0) & (pseudorange > 0)
    locked = status & _PHASE_LOCKED > 0
    has_phase = locked & np.isfinite(frequency) & (has_code if wrapped else phase != 0)
    rows = np.flatnonzero(named & (code > 0))
    return Measurements(
        satellite=satellite,
        code=code,
        frequency=frequency,
        pseudorange=np.where(has_code, pseudorange, np.nan),
        phase=np.where(has_phase, phase, np.nan),
        doppler=np.where(locked, columns.doppler, np.nan),
        cn0=np.where(columns.cn0 > 0, columns.cn0, np.nan),
        lock_time=np.where(locked & (columns.lock_time > 0), columns.lock_time, 0.0),
        half_cycle=status & _PARITY_KNOWN == 0,
        half_cycle_subtracted=status & _HALF_CYCLE_ADDED > 0,
    ).select(rows[first_of_each_signal(satellite[rows], code[rows])])
