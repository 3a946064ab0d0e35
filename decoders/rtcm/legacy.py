"""RTCM's older observation messages: 1002 and 1004 for GPS, 1010 and 1012 for GLONASS."""

import math
from collections.abc import Sequence

import numpy as np

from decoders.bitfields import Field, Layout, MalformedError, signed
from decoders.records import Array, System
from decoders.records.signals import SPEED_OF_LIGHT, carrier_frequencies, parse_code, satellite_id
from decoders.rtcm.header import ObservationMessage
from decoders.rtcm.msm import LIGHT_MILLISECOND
from decoders.streams.lock_times import Measurements

_GPS_FIELDS = {
    "number": Field(6),
    "code1": Field(1),
    "range": Field(24, 0.02),
    "whole": Field(8, LIGHT_MILLISECOND),
    "code2": Field(2),
    "range2": signed(14, 0.02),  # this and both phases are differences from the L1 code, in m
    **dict.fromkeys(("phase1", "phase2"), signed(20, 0.0005)),
    **dict.fromkeys(("lock1", "lock2"), Field(7)),
    **dict.fromkeys(("cn01", "cn02"), Field(8, 0.25)),
}
_GLONASS_FIELDS = _GPS_FIELDS | {
    "channel_index": Field(5),
    "range": Field(25, 0.02),
    "whole": Field(7, 2 * LIGHT_MILLISECOND),
}
_L1 = " range phase1 lock1 whole cn01"
_L2 = " code2 range2 phase2 lock2 cn02"
SATELLITE_LAYOUTS = {
    1002: Layout(_GPS_FIELDS, "number code1" + _L1),
    1004: Layout(_GPS_FIELDS, "number code1" + _L1 + _L2),
    1010: Layout(_GLONASS_FIELDS, "number code1 channel_index" + _L1),
    1012: Layout(_GLONASS_FIELDS, "number code1 channel_index" + _L1 + _L2),
}
_CHANNEL = Layout(_GLONASS_FIELDS, "number 1 channel_index")
_HEADER_BITS = {System.GPS: 64, System.GLONASS: 61}
_L1_CODES = ("1C", "1P")
_L2_CODES = {System.GPS: ("2X", "2P", "2D", "2W"), System.GLONASS: ("2C", "2P", "2P", "2P")}
# The least lock time in s, by indicator.
_LOCK_TIMES = (
    *range(24), *range(24, 72, 2), *range(72, 168, 4), *range(168, 360, 8), *range(360, 744, 16),
    *range(744, 937, 32), 937,
)  # fmt: skip
_INVALID_PHASE = -(2**19) * 0.0005
_INVALID_RANGE2 = -(2**13) * 0.02
_PHASE_WRAP = 1500  # cycles by which the sender keeps phase minus code within its field
_FIRST_SBAS = 40  # the number that stands for PRN 120


def count_satellites(message: ObservationMessage) -> int:
    """How many satellites a message holds. Raises MalformedError if it cannot hold them."""
    header = _HEADER_BITS[message.system]
    count = int.from_bytes(message.payload[:8]) >> 64 - header + 4 & 31
    if header + count * SATELLITE_LAYOUTS[message.number].bits > 8 * len(message.payload):
        raise MalformedError("it is shorter than its count of satellites says")
    return count


def learn_channels(message: ObservationMessage, channels: Array) -> None:
    """Update `channels` from a GLONASS message."""
    for start in _satellite_starts(message):
        values = _CHANNEL.read(message.payload, start)
        if values["channel_index"] <= 20:
            channels[int(values["number"])] = values["channel_index"] - 7


def _satellite_starts(message: ObservationMessage) -> range:
    first, size = _HEADER_BITS[message.system], SATELLITE_LAYOUTS[message.number].bits
    return range(first, first + count_satellites(message) * size, size)


class LegacyReader:
    """Keeps each signal's last phase minus code, to undo the sender's wraps."""

    def __init__(self) -> None:
        self._excess: dict[tuple[int, int], float] = {}  # cycles

    def read(self, messages: Sequence[ObservationMessage], channels: Array) -> Measurements:
        """The signals in an epoch's messages. `channels` is the GLONASS channel by slot."""
        rows: list[tuple[float, ...]] = []
        for message in messages:
            layout = SATELLITE_LAYOUTS[message.number]
            for start in _satellite_starts(message):
                rows += _signals(message.system, layout.read(message.payload, start))
        table = np.array(rows).reshape(-1, 7).T
        satellite, code = table[:2].astype(np.int64)
        l1_range, pseudorange, excess, lock_time, cn0 = table[2:]
        frequency = carrier_frequencies(satellite, code, channels[satellite % 100])
        per_metre = frequency / SPEED_OF_LIGHT
        signals = zip(satellite.tolist(), code.tolist(), strict=True)
        unwrapped = np.array(list(map(self._unwrap, signals, (excess * per_metre).tolist())))
        unflagged = np.zeros(len(rows), dtype=np.bool_)
        return Measurements(
            satellite, code, frequency, pseudorange, l1_range * per_metre + unwrapped,
            np.full(len(rows), np.nan), cn0, lock_time, unflagged, unflagged,
        )  # fmt: skip

    def _unwrap(self, signal: tuple[int, int], cycles: float) -> float:
        if not math.isnan(cycles):
            cycles += _PHASE_WRAP * round((self._excess.get(signal, cycles) - cycles) / _PHASE_WRAP)
            self._excess[signal] = cycles
        return cycles


def _signals(system: System, values: dict[str, float]) -> list[tuple[float, ...]]:
    """Rows of satellite, code, L1 range, range, phase minus L1 range, lock time and C/N0."""
    number = int(values["number"])
    l1_range = values["whole"] + values["range"]
    if number == 0 or l1_range == 0:
        return []
    satellite = satellite_id(system, number)
    bands = [("1", _L1_CODES[int(values["code1"])], l1_range)]
    if number >= _FIRST_SBAS:
        satellite = satellite_id(System.SBAS, number - _FIRST_SBAS + 20)
    elif "code2" in values:
        difference = math.nan if values["range2"] == _INVALID_RANGE2 else values["range2"]
        bands.append(("2", _L2_CODES[system][int(values["code2"])], l1_range + difference))
    return [
        (
            satellite,
            parse_code(code),
            l1_range,
            pseudorange,
            math.nan if values["phase" + band] == _INVALID_PHASE else values["phase" + band],
            _LOCK_TIMES[int(values["lock" + band])],
            values["cn0" + band] or math.nan,
        )
        for band, code, pseudorange in bands
    ]
