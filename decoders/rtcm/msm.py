"""RTCM multiple signal messages, MSM4 to MSM7.

Where each field lies follows from a message's masks, which seldom change. So the bit positions are
worked out once and cached, and a whole epoch is read with a few array operations.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from decoders.bitfields import Field, MalformedError, signed
from decoders.records import Array, Ints, System
from decoders.records.signals import (
    SPEED_OF_LIGHT,
    SYSTEM_NAMES,
    carrier_frequencies,
    parse_code,
    satellite_id,
    systems_of,
)
from decoders.rtcm.header import OBSERVATION_SYSTEMS, ObservationMessage
from decoders.streams.lock_times import Measurements, first_of_each_signal
from decoders.streams.notices import Notices
from rtd_kernels import compiled

LIGHT_MILLISECOND = SPEED_OF_LIGHT / 1000  # m
MASKS_START = 73  # bits before the satellite mask (64), signal mask (32) and cell mask
CELL_LIMIT = 64
_MASK_OCTETS = slice(9, 30)

# RINEX code by signal id. QZSS's 3 (L1C/B) is not standard yet; Trimble and Septentrio use it.
SIGNAL_CODES = {
    System.GPS: {
        2: "1C", 3: "1P", 4: "1W", 8: "2C", 9: "2P", 10: "2W", 15: "2S", 16: "2L", 17: "2X",
        22: "5I", 23: "5Q", 24: "5X", 30: "1S", 31: "1L", 32: "1X",
    },
    System.GLONASS: {2: "1C", 3: "1P", 8: "2C", 9: "2P"},
    System.GALILEO: {
        2: "1C", 3: "1A", 4: "1B", 5: "1X", 6: "1Z", 8: "6C", 9: "6A", 10: "6B", 11: "6X", 12: "6Z",
        14: "7I", 15: "7Q", 16: "7X", 18: "8I", 19: "8Q", 20: "8X", 22: "5I", 23: "5Q", 24: "5X",
    },
    System.BEIDOU: {
        2: "2I", 3: "2Q", 4: "2X", 8: "6I", 9: "6Q", 10: "6X", 14: "7I", 15: "7Q", 16: "7X",
        22: "5D", 23: "5P", 24: "5X", 25: "7D", 30: "1D", 31: "1P", 32: "1X",
    },
    System.QZSS: {
        2: "1C", 3: "1E", 9: "6S", 10: "6L", 11: "6X", 15: "2S", 16: "2L", 17: "2X", 22: "5I",
        23: "5Q", 24: "5X", 30: "1S", 31: "1L", 32: "1X",
    },
    System.SBAS: {2: "1C", 22: "5I", 23: "5Q", 24: "5X"},
    System.NAVIC: {8: "9A", 22: "5A"},
}  # fmt: skip

# By MSM level, in the order sent; ranges in ms. The lowest value of a signed field means invalid.
_ROUGH = {"whole": Field(8), "rough": Field(10, 2**-10)}
_ROUGH_WITH_RATE = {
    "whole": _ROUGH["whole"],
    "channel_index": Field(4),
    "rough": _ROUGH["rough"],
    "rough_rate": signed(14),
}
SATELLITE_FIELDS = {4: _ROUGH, 5: _ROUGH_WITH_RATE, 6: _ROUGH, 7: _ROUGH_WITH_RATE}
_STANDARD = {
    "code": signed(15, 2**-24),
    "phase": signed(22, 2**-29),
    "lock": Field(4),
    "half_cycle": Field(1),
    "cn0": Field(6),
}
_EXTENDED = {
    "code": signed(20, 2**-29),
    "phase": signed(24, 2**-31),
    "lock": Field(10),
    "half_cycle": Field(1),
    "cn0": Field(10, 2**-4),
}
_RATE = {"rate": signed(15, 1e-4)}
CELL_FIELDS = {4: _STANDARD, 5: _STANDARD | _RATE, 6: _EXTENDED, 7: _EXTENDED | _RATE}

# The least lock time in ms, by indicator: DF402 and DF407.
STANDARD_LOCK_TIMES = (0, *(2 ** (indicator + 4) for indicator in range(1, 16)))
EXTENDED_LOCK_TIMES = (
    *range(64),
    *((indicator % 32 + 32) << (indicator // 32 - 1) for indicator in range(64, 705)),
)
# s: both tables in one. DF407's reserved values count as its highest.
_LOCK_TIMES = np.array(STANDARD_LOCK_TIMES + EXTENDED_LOCK_TIMES + EXTENDED_LOCK_TIMES[-1:] * 319)
_LOCK_TIMES = _LOCK_TIMES / 1000
_EXTENDED_TABLE = len(STANDARD_LOCK_TIMES)  # where it begins

_ROWS = (*SATELLITE_FIELDS[7], *CELL_FIELDS[7])
_LOCK_ROW = _ROWS.index("lock")
_INVALID = {"whole": 255, "cn0": 0}
_IMPOSSIBLE_VALUE = 2**30  # no field is this wide


def _reading_rules(level: int) -> Array:
    """Each row's width, sign bit, invalid value and scale (NaN if the level lacks the field)."""
    rules = []
    for name in _ROWS:
        field = (SATELLITE_FIELDS[level] | CELL_FIELDS[level]).get(name, Field(1, np.nan))
        if field.form == "signed":
            rules.append((field.bits, 1 << field.bits - 1, -(1 << field.bits - 1), field.scale))
        else:
            rules.append((field.bits, 0, _INVALID.get(name, _IMPOSSIBLE_VALUE), field.scale))
    return np.array(rules).T


# A column for each level from 4 on, with one rule after another.
_RULES = np.column_stack([_reading_rules(level).ravel() for level in range(4, 8)])
# Bits by level - 4 and row; 0 if the level lacks the field.
_WIDTHS = np.where(np.isnan(_RULES[-len(_ROWS) :]), 0, _RULES[: len(_ROWS)]).astype(np.int64).T
_IS_OF_CELL = np.array([name in CELL_FIELDS[7] for name in _ROWS])
_CODES = {  # by the place in the signal mask; -1 if unknown
    system: np.array([parse_code(names[n]) if n in names else -1 for n in range(1, 33)])
    for system, names in SIGNAL_CODES.items()
}
_FIRST_CHANNELS = np.array([[0.0], [1.0]])


_Masks = tuple[int, int, int, int]  # a message's number; its satellite, signal and cell masks


class _MessagePlan(NamedTuple):
    bits: int  # that the message must have
    # A column per cell of a known signal: satellite, code, level, then each row's bit position.
    cells: Ints
    unknown: tuple[int, ...]  # the ids of the other signals


class _EpochPlan(NamedTuple):
    """How to read an epoch's payloads, joined. The tables have a row per field."""

    satellite: Ints
    code: Ints
    frequency: Array  # GLONASS's on channel 0
    glonass: Ints  # the cells that are
    slot: Ints  # of each of those
    spacing: Array  # Hz between its channels
    lock_table: Ints  # where each cell's table begins in _LOCK_TIMES
    byte: Ints  # the first of the four that hold a field
    shift: Ints
    mask: Ints
    sign: Ints
    invalid: Ints
    scale: Array


def _set_bits(mask: int, width: int) -> Ints:
    """The positions of the ones, counted from 0 at the top. `width` is 64 at most."""
    octets = np.frombuffer((mask << 64 - width).to_bytes(8), np.uint8)
    return np.unpackbits(octets).nonzero()[0]


@lru_cache(maxsize=64)
def _read_masks(number: int, octets: bytes) -> _Masks:
    """`octets` are the payload's _MASK_OCTETS."""
    head = int.from_bytes(octets.ljust(21, b"\0")) >> 240 - MASKS_START - 160
    satellites, signals = head >> 96 & 2**64 - 1, head >> 64 & 2**32 - 1
    size = satellites.bit_count() * signals.bit_count()
    if size > CELL_LIMIT:
        raise MalformedError(f"it claims {size} cells, and {CELL_LIMIT} is the most")
    return number, satellites, signals, (head & 2**64 - 1) >> 64 - size


@lru_cache(maxsize=256)
def _plan_message(masks: _Masks) -> _MessagePlan:
    number, satellite_mask, signal_mask, cell_mask = masks
    system, level = OBSERVATION_SYSTEMS[number], number % 10
    satellites, signals = _set_bits(satellite_mask, 64), _set_bits(signal_mask, 32)
    cells = _set_bits(cell_mask, len(satellites) * len(signals))
    first = satellite_id(system, 20 if system is System.SBAS else 1)  # SBAS begins at PRN 120
    bits, table, unknown = _place_cells(level, first + satellites, _CODES[system], signals, cells)
    return _MessagePlan(bits, table, tuple(unknown))


@compiled
def _place_cells(
    level: int, satellites: Ints, codes: Ints, signals: Ints, cells: Ints
) -> tuple[int, Ints, list[int]]:
    """The fields of a _MessagePlan. `signals` and `cells` are places in their masks."""
    widths, header = _WIDTHS[level - 4], MASKS_START + 96 + len(satellites) * len(signals)
    sizes = widths * np.where(_IS_OF_CELL, len(cells), len(satellites))
    ends = header + sizes.cumsum()
    starts = np.where(widths > 0, ends - sizes, 0)
    satellite, signal = cells // len(signals), signals[cells % len(signals)]
    code = codes[signal]
    known = (code >= 0).nonzero()[0]
    index = np.where(_IS_OF_CELL[:, None], known, satellite[known])
    table = np.empty((3 + len(widths), len(known)), np.int64)
    table[0], table[1], table[2] = satellites[satellite[known]], code[known], level
    table[3:] = starts[:, None] + widths[:, None] * index
    return int(ends[-1]), table, sorted(set((signal[code < 0] + 1).tolist()))


@lru_cache(maxsize=64)
def _plan_epoch(messages: tuple[tuple[_Masks, int], ...]) -> _EpochPlan:
    """`messages` are the masks and payload length of each."""
    tables = [_plan_message(masks).cells for masks, _ in messages]
    return _join_plans(tables, [length for _, length in messages])


@compiled
def _join_plans(tables: list[Ints], lengths: list[int]) -> _EpochPlan:
    cells, column = np.concatenate(tables, axis=1), 0
    for number in range(len(tables) - 1):
        column += tables[number].shape[1]
        cells[3:, column:] += 8 * lengths[number]
    cells = cells.take(first_of_each_signal(cells[0], cells[1]), 1)
    satellite, code, level, position = cells[0], cells[1], cells[2], cells[3:]
    rules = _RULES.take(level - 4, 1).reshape(4, len(position), len(level))
    width, sign, invalid = rules[:3].astype(np.int64)
    glonass = np.flatnonzero(systems_of(satellite) == System.GLONASS)
    frequency, next_up = carrier_frequencies(satellite, code, _FIRST_CHANNELS)
    return _EpochPlan(
        satellite, code, frequency, glonass, satellite[glonass] % 100,
        (next_up - frequency)[glonass], np.where(level >= 6, _EXTENDED_TABLE, 0),
        position >> 3, 32 - width - (position & 7), (1 << width) - 1, sign, invalid,
        rules[3].copy(),
    )  # fmt: skip


def count_signals(message: ObservationMessage, notices: Notices) -> int:
    """How many known signals a message holds. Raises MalformedError if it cannot hold them."""
    plan = _plan_message(_read_masks(message.number, message.payload[_MASK_OCTETS]))
    if plan.bits > 8 * len(message.payload):
        raise MalformedError("it is shorter than its masks say")
    for signal_id in plan.unknown:
        name = SYSTEM_NAMES[message.system]
        notices.count("unknown_signal", f"{name}'s unknown signal id {signal_id} in MSM is skipped")
    return int(plan.cells.shape[1])


def read_msm(messages: Sequence[ObservationMessage], channels: Array) -> Measurements:
    """The signals in an epoch's messages, each of which has passed `count_signals`.

    `channels` is the GLONASS channel by slot. It is used, and updated from MSM5 and MSM7.
    """
    shapes = [(_read_masks(m.number, m.payload[_MASK_OCTETS]), len(m.payload)) for m in messages]
    plan = _plan_epoch(tuple(shapes))
    data = b"".join([each.payload for each in messages]) + bytes(4)
    words = np.ndarray(len(data) - 3, ">u4", data, strides=1)  # one at each byte
    return _read_cells(plan, words.take(plan.byte).astype(np.int64), channels)


@compiled
def _read_cells(plan: _EpochPlan, words: Ints, channels: Array) -> Measurements:
    raw = words >> plan.shift & plan.mask
    raw -= (raw & plan.sign) << 1
    values = np.where(raw == plan.invalid, np.nan, raw * plan.scale)
    whole, channel_index, rough, rough_rate, code, phase, _, half_cycle, cn0, rate = values
    frequency = plan.frequency.copy()
    if len(plan.glonass):
        index = channel_index[plan.glonass]
        stated = index <= 13.0
        channels[plan.slot[stated]] = index[stated] - 7.0
        frequency[plan.glonass] += plan.spacing * channels[plan.slot]
    rough = rough + whole
    rough[rough == 0.0] = np.nan  # some senders' way of saying invalid
    return Measurements(
        satellite=plan.satellite.copy(),
        code=plan.code.copy(),
        frequency=frequency,
        pseudorange=(rough + code) * LIGHT_MILLISECOND,
        phase=(rough + phase) * frequency / 1000.0,
        doppler=(rough_rate + rate) * frequency / -SPEED_OF_LIGHT,
        cn0=cn0,
        lock_time=_LOCK_TIMES[raw[_LOCK_ROW] + plan.lock_table],
        half_cycle=half_cycle > 0.0,
        half_cycle_subtracted=np.zeros(len(frequency), bool),
    )
