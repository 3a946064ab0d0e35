"""MeasEpoch: a Septentrio receiver's observations.

Each satellite and antenna has a type 1 sub-block for one signal, and after it a type 2 sub-block
for each other signal, whose code and Doppler are offsets from the first's.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from decoders.bitfields import MalformedError
from decoders.records import Array, Ints, System
from decoders.records.signals import SPEED_OF_LIGHT, carrier_frequencies, parse_code, systems_of
from decoders.sbf.numbering import (
    CODES,
    GALILEO_E6,
    GLONASS_CHANNEL_OFFSET,
    SATELLITES,
    UNKNOWN_SLOT,
)
from decoders.streams.lock_times import Measurements, first_of_each_signal
from decoders.streams.receiver import Receiver

_HEADER_SIZE = 12  # bytes, from the time on
_TYPE_1 = np.dtype([
    ("channel", "u1"), ("type", "u1"), ("svid", "u1"), ("code_high", "u1"), ("code_low", "<u4"),
    ("doppler", "<i4"), ("carrier_low", "<u2"), ("carrier_high", "i1"), ("cn0", "u1"),
    ("lock_time", "<u2"), ("info", "u1"), ("count", "u1"),
])  # fmt: skip
_TYPE_2 = np.dtype([
    ("type", "u1"), ("lock_time", "u1"), ("cn0", "u1"), ("offsets_high", "u1"),
    ("carrier_high", "i1"), ("info", "u1"), ("code_low", "<u2"), ("carrier_low", "<u2"),
    ("doppler_low", "<u2"),
])  # fmt: skip
_E6_B_USED, _SCRAMBLED = 0x40, 0x80  # in the common flags
_HALF_CYCLE = 4  # in a sub-block's info, whose top five bits give a channel or a signal
_EXTENDED_SIGNAL = 31  # the number is then 32 plus those five bits
# s, as far as type 2 counts. Type 1 goes on, which would make a slip of a signal's change of type.
_MAX_LOCK_TIME = 254

_Rows = NDArray[Any]


class _SubBlocks(NamedTuple):
    first: _Rows  # of type 1
    others: _Rows  # of type 2
    parent: Ints  # for each of the others, its row in `first`

    def column(self, name: str) -> Ints:
        """A field that both types have: type 1's rows, then type 2's."""
        return np.concatenate((self.first[name], self.others[name]), dtype=np.int64)


def read_meas_epoch(payload: bytes, channels: Array, receiver: Receiver) -> Measurements:
    """The main antenna's signals. Updates the GLONASS `channels`."""
    blocks = _split(payload)
    first, others, parent = blocks
    kind, info = blocks.column("type"), blocks.column("info")
    signal = np.where(kind & 31 == _EXTENDED_SIGNAL, 32 + (info >> 3), kind & 31)
    svid = np.concatenate((first["svid"], first["svid"][parent]))
    satellite = SATELLITES[svid]
    code = CODES[systems_of(satellite), signal]
    if payload[9] & _E6_B_USED:
        code[(signal == GALILEO_E6) & (code > 0)] = parse_code("6B")
    count = len(first)
    _learn_channels(satellite[:count], signal[:count], info[:count], channels)
    frequency = carrier_frequencies(satellite, code, channels[satellite % 100])

    # Each field's lowest value means "do not use".
    high = others["offsets_high"].astype(np.int64)
    ranges = _valid((first["code_high"].astype(np.int64) & 15) << 32 | first["code_low"], 0)
    range_offsets = _valid(_signed(high & 7, 3) << 16 | others["code_low"], -(2**18))
    pseudorange = np.concatenate((ranges, ranges[parent] + range_offsets)) / 1000
    dopplers = _valid(first["doppler"].astype(np.int64), -(2**31))
    doppler_offsets = _valid(_signed(high >> 3, 5) << 16 | others["doppler_low"], -(2**20))
    scaled = dopplers[parent] * frequency[count:] / frequency[parent]
    carrier = _valid(blocks.column("carrier_high") << 16 | blocks.column("carrier_low"), -(2**23))
    lock_time = np.concatenate((first["lock_time"], others["lock_time"]), dtype=np.float64)
    locked = np.concatenate((first["lock_time"] != 0xFFFF, others["lock_time"] != 0xFF))
    # The semi-codeless P(Y) signals are weak, so only theirs is not counted from 10 dB-Hz.
    cn0 = _valid(blocks.column("cn0"), 255) / 4 + np.where((signal == 1) | (signal == 2), 0, 10)

    is_main, known = kind >> 5 == 0, (satellite > 0) & (code > 0)
    if not is_main.all():
        receiver.note_second_antenna()
    for row in np.flatnonzero(~known & (svid != UNKNOWN_SLOT)):
        name = f"signal {signal[row]}" if satellite[row] else f"satellite {svid[row]}"
        receiver.note_unknown_signal(f"SBF {name}")
    rows = np.flatnonzero(is_main & known)
    return Measurements(
        satellite=satellite,
        code=code,
        frequency=frequency,
        pseudorange=pseudorange,
        phase=np.where(locked, pseudorange * frequency / SPEED_OF_LIGHT + carrier / 1000, np.nan),
        doppler=np.concatenate((dopplers, scaled + doppler_offsets)) / 10_000,
        cn0=cn0,
        lock_time=np.where(locked, np.minimum(lock_time, _MAX_LOCK_TIME), 0.0),
        half_cycle=info & _HALF_CYCLE > 0,
        half_cycle_subtracted=np.zeros(len(code), dtype=np.bool_),
    ).select(rows[first_of_each_signal(satellite[rows], code[rows])])


def _split(payload: bytes) -> _SubBlocks:
    if len(payload) < _HEADER_SIZE:
        raise MalformedError("it is too short")
    count, size_1, size_2, flags = payload[6:10]
    if flags & _SCRAMBLED:
        raise MalformedError("the receiver scrambles its measurements, for want of a licence")
    if size_1 < _TYPE_1.itemsize or size_2 < _TYPE_2.itemsize:
        raise MalformedError("its sub-blocks are too short")
    starts: list[int] = []
    end = _HEADER_SIZE
    while len(starts) < count and end + size_1 <= len(payload):
        starts.append(end)
        end += size_1 + size_2 * payload[end + _TYPE_1.itemsize - 1]
    if len(starts) < count or end > len(payload):
        raise MalformedError("its count of measurements does not fit its length")
    data, offsets = np.frombuffer(payload, np.uint8), np.array(starts, dtype=np.int64)
    first = _gather(data, offsets, _TYPE_1)
    parent = np.repeat(np.arange(count), first["count"])
    place = np.arange(len(parent)) - np.searchsorted(parent, parent)  # among its parent's
    others = _gather(data, offsets[parent] + size_1 + size_2 * place, _TYPE_2)
    return _SubBlocks(first, others, parent)


def _gather(data: _Rows, starts: Ints, kind: np.dtype[Any]) -> _Rows:
    rows: _Rows = data[starts[:, None] + np.arange(kind.itemsize)].view(kind)[:, 0]
    return rows


def _learn_channels(satellite: Ints, signal: Ints, info: Ints, channels: Array) -> None:
    """Only type 1 states a channel, and only for the signals that have one."""
    channel = (info >> 3) - GLONASS_CHANNEL_OFFSET
    has_channel = (systems_of(satellite) == System.GLONASS) & (signal >= 8) & (signal <= 11)
    stated = has_channel & (channel >= -7) & (channel <= 13)
    channels[satellite[stated] % 100] = channel[stated]


def _signed(raw: Ints, bits: int) -> Ints:
    return raw - (raw >> bits - 1 << bits)


def _valid(raw: Ints, unusable: int) -> Array:
    return np.where(raw == unusable, np.nan, raw)
