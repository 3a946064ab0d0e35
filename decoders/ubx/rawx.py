"""UBX-RXM-RAWX: a u-blox receiver's observations."""

import struct
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from decoders.bitfields import MalformedError
from decoders.records import Array, GpsTime, Ints, System
from decoders.records.signals import carrier_frequencies, is_beidou_geo, parse_code, satellite_id
from decoders.streams.lock_times import Measurements, first_of_each_signal
from decoders.streams.notices import Notices
from decoders.streams.receiver import stated_time

GNSS_IDS = {
    0: System.GPS,
    1: System.SBAS,
    2: System.GALILEO,
    3: System.BEIDOU,
    5: System.QZSS,
    6: System.GLONASS,
    7: System.NAVIC,
}
# RINEX code by sigId. BeiDou has one id for D1 and one for D2.
SIGNAL_CODES = {
    System.GPS: {0: "1C", 3: "2L", 4: "2S", 6: "5I", 7: "5Q"},
    System.SBAS: {0: "1C"},
    System.GALILEO: {0: "1C", 1: "1B", 3: "5I", 4: "5Q", 5: "7I", 6: "7Q", 8: "6B", 9: "6C"},
    System.BEIDOU: {
        0: "2I", 1: "2I", 2: "7I", 3: "7I", 4: "6I", 10: "6I", 5: "1P", 6: "1D", 7: "5P", 8: "5D",
    },
    System.QZSS: {0: "1C", 1: "1Z", 4: "2S", 5: "2L", 8: "5I", 9: "5Q", 12: "1E"},
    System.GLONASS: {0: "1C", 2: "2C"},
    System.NAVIC: {0: "5A"},
}  # fmt: skip

# Time of week, week, leap seconds, count, receiver status, version.
HEADER = struct.Struct("<dHbBBB2x")
MEASUREMENT = np.dtype([
    ("pseudorange", "<f8"), ("phase", "<f8"), ("doppler", "<f4"), ("gnss_id", "u1"),
    ("sv_id", "u1"), ("signal_id", "u1"), ("channel_index", "u1"), ("lock_time", "<u2"),
    ("cn0", "u1"), ("code_deviation", "u1"), ("phase_deviation", "u1"), ("doppler_deviation", "u1"),
    ("status", "u1"), ("reserved", "u1"),
])  # fmt: skip
_IDS = np.dtype({"names": ["ids"], "formats": ["<u4"], "offsets": [20], "itemsize": 32})
CODE_VALID, PHASE_VALID, HALF_CYCLE_RESOLVED, HALF_CYCLE_SUBTRACTED = 1, 2, 4, 8
_LEAP_SECONDS_KNOWN = 1
_INVALID_DEVIATION = 15
_RANGE_LIMIT = 1e10  # m or cycles: far beyond any real value

# By gnssId, and svId or sigId; 0 for what is unknown, such as GLONASS slot 255.
SATELLITES = np.zeros((256, 256), dtype=np.int64)
_CODES = np.zeros_like(SATELLITES)
for _gnss_id, _system in GNSS_IDS.items():
    _first = 101 if _system is System.SBAS else 1
    SATELLITES[_gnss_id, _first : _first + 64] = satellite_id(_system, 1) + np.arange(64)
    for _signal_id, _name in SIGNAL_CODES[_system].items():
        _CODES[_gnss_id, _signal_id] = parse_code(_name)


class RawxHeader(NamedTuple):
    time: GpsTime | None  # None until the receiver knows the week
    leap_seconds: int | None


def read_rawx_header(payload: bytes) -> RawxHeader:
    if len(payload) < HEADER.size:
        raise MalformedError("it is too short")
    seconds, week, leap_seconds, count, status, _ = HEADER.unpack_from(payload)
    if len(payload) != HEADER.size + count * MEASUREMENT.itemsize:
        raise MalformedError("its count of measurements does not fit its length")
    time = stated_time(week, seconds)
    return RawxHeader(
        time if week else None, leap_seconds if status & _LEAP_SECONDS_KNOWN else None
    )


class _Plan(NamedTuple):
    """What follows from a message's list of signals, which seldom changes."""

    rows: Ints  # those of known signals, in order of satellite and code
    satellite: Ints
    code: Ints
    phase_shift: Array  # cycles
    slot: Ints  # of each GLONASS row that states its channel
    channel: Array
    unknown: tuple[tuple[int, int], ...]  # gnssId and sigId of the other rows


@lru_cache(maxsize=64)
def _plan(ids: bytes, has_signal_ids: bool) -> _Plan:
    gnss_id, sv_id, signal_id, channel_index = np.frombuffer(ids, np.uint8).reshape(-1, 4).T
    satellite = SATELLITES[gnss_id, sv_id]
    code = _CODES[gnss_id, signal_id if has_signal_ids else 0]
    unknown = {(int(gnss_id[row]), int(signal_id[row])) for row in np.flatnonzero(code == 0)}
    rows = first_of_each_signal(satellite, code)
    rows = rows[(satellite[rows] > 0) & (code[rows] > 0)]
    satellite, channel_index = satellite[rows], channel_index[rows]
    stated = (satellite // 100 == System.GLONASS) & (channel_index <= 13)
    # u-blox gives the phases of BeiDou's geostationary satellites half a cycle off.
    shift = np.where(is_beidou_geo(satellite), 0.5, 0.0)
    slot, channel = satellite[stated] % 100, channel_index[stated] - 7.0
    return _Plan(rows, satellite, code[rows], shift, slot, channel, tuple(sorted(unknown)))


def read_rawx(payload: bytes, channels: Array, notices: Notices) -> Measurements:
    """The signals in a message whose header has been read. Updates the GLONASS `channels`."""
    ids = np.frombuffer(payload, _IDS, offset=HEADER.size)["ids"].tobytes()
    plan = _plan(ids, HEADER.unpack_from(payload)[-1] > 0)
    for gnss_id, signal_id in plan.unknown:
        clause = f"The unknown signal with gnssId {gnss_id} and sigId {signal_id} in RXM-RAWX"
        notices.count("unknown_signal", f"{clause} is skipped")
    rows = np.frombuffer(payload, MEASUREMENT, offset=HEADER.size).take(plan.rows)
    channels[plan.slot] = plan.channel
    status, pseudorange, phase = rows["status"], rows["pseudorange"], rows["phase"]
    has_code = (status & CODE_VALID > 0) & (pseudorange > 0) & (pseudorange < _RANGE_LIMIT)
    has_phase = (
        (status & PHASE_VALID > 0)
        & (rows["phase_deviation"] & 15 != _INVALID_DEVIATION)
        & (phase != 0)
        & (np.abs(phase) < _RANGE_LIMIT)
    )
    doppler = rows["doppler"]
    return Measurements(
        satellite=plan.satellite.copy(),
        code=plan.code.copy(),
        frequency=carrier_frequencies(plan.satellite, plan.code, channels[plan.satellite % 100]),
        pseudorange=np.where(has_code, pseudorange, np.nan),
        phase=np.where(has_phase, phase, np.nan) + plan.phase_shift,
        doppler=np.where(np.isfinite(doppler), doppler, np.nan).astype(np.float64),
        cn0=np.where(rows["cn0"] > 0, rows["cn0"], np.nan),
        lock_time=rows["lock_time"] / 1000,
        half_cycle=status & HALF_CYCLE_RESOLVED == 0,
        half_cycle_subtracted=status & HALF_CYCLE_SUBTRACTED > 0,
    )
