"""Turns the text of many RINEX epochs into Epochs at once, so that numpy's overhead is shared."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from decoders.files.observation_fields import BLANK, FIELD, NAME, as_characters, read_values
from decoders.files.observation_header import ObservationHeader
from decoders.files.observation_types import signals_of
from decoders.files.text import quoted
from decoders.records import Array, Epoch, GpsTime, Ints, System
from decoders.records.arrays import Bytes
from decoders.records.signals import (
    CODE_LIMIT,
    SATELLITE_LIMIT,
    SYSTEM_LETTERS,
    SYSTEM_NAMES,
    bands_of,
    carrier_frequencies,
    code_name,
    satellite_name,
)
from rtd_kernels import compiled

_ZERO = ord("0")
_SYSTEM_OF_LETTER = np.full(256, -1)
_SYSTEM_OF_LETTER[list(SYSTEM_LETTERS.encode())] = list(System)
_SYSTEM_OF_LETTER[BLANK] = System.GPS
_LOSS_OF_LOCK = np.ones(256, np.uint8)  # by character; an unreadable one may have flagged a slip
_LOSS_OF_LOCK[list(b" 0123456789")] = 0, *range(10)
# Of the strong signals in a file. Other units run to 9, to about 20 (AMU), or into the hundreds.
_PLAUSIBLE_DBHZ = 28, 65

Columns = dict[str, NDArray[Any]]


class EpochText(NamedTuple):
    line: int
    time: GpsTime
    interrupted: bool  # every phase may have lost count since the epoch before
    satellites: list[bytes]  # for each, its name and then its fields, as RINEX 3 has them
    stated: int  # how many of those the epoch line counts


@dataclass(slots=True)
class Parsed:
    epochs: list[Epoch] = field(default_factory=list)
    flaws: dict[int, list[str]] = field(default_factory=dict)  # what was skipped, by epoch index
    unknown: Counter[str] = field(default_factory=Counter)  # sound, but of no known signal


def parse_epochs(texts: list[EpochText], header: ObservationHeader, channels: Array) -> Parsed:
    """`channels` are GLONASS's, for where the header lacks them."""
    lines = [line for text in texts for line in text.satellites]
    characters = as_characters(lines, max(map(len, header.types.values())))
    satellites = _satellites(characters)
    epoch_of = np.repeat(np.arange(len(texts)), [len(text.satellites) for text in texts])
    parsed = Parsed()
    flaws = [(n, f"{quoted(lines[n])} (no satellite)") for n in np.flatnonzero(satellites < 0)]
    parts: list[Columns] = []
    for system in System:
        own = np.flatnonzero(satellites // 100 == system)
        if len(own) or not parts:
            parts.append(_signal_rows(characters, own, system, header, flaws, parsed.unknown))

    table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    table["satellite"] = satellites[table["line"]]
    rows = _each_signal_once(table, epoch_of[table["line"]], flaws)
    table = {name: column[rows] for name, column in table.items()}
    epoch_of_row, satellite = epoch_of[table.pop("line")], table["satellite"]

    by_slot = np.where(np.isnan(header.channels), channels, header.channels)
    table["frequency"] = carrier_frequencies(satellite, table["code"], by_slot[satellite % 100])
    table["lock_time"] = np.full(len(rows), np.nan)
    table["slip"] |= np.array([text.interrupted for text in texts])[epoch_of_row]
    if header.squared_bands:
        squared = np.isin(bands_of(table["code"]), header.squared_bands)
        table["half_cycle"] |= squared & (satellite // 100 == System.GPS)
    if not _is_dbhz(table["cn0"], header):
        table["cn0"][:] = np.nan

    bounds = np.searchsorted(epoch_of_row, np.arange(len(texts) + 1)).tolist()
    batch = Epoch(texts[0].time, **table)  # type: ignore[arg-type]
    parsed.epochs = _split(batch, [text.time for text in texts], bounds)
    for line, what in flaws:
        parsed.flaws.setdefault(int(epoch_of[line]), []).append(what)
    return parsed


@compiled
def _split(batch: Epoch, times: list[GpsTime], bounds: list[int]) -> list[Epoch]:
    """Into copies, so that an epoch that is kept does not hold on to its whole batch."""
    return [batch.take(np.arange(bounds[n], bounds[n + 1]), times[n]) for n in range(len(times))]


def _satellites(characters: Bytes) -> Ints:
    """-1 where the name is unreadable."""
    systems = _SYSTEM_OF_LETTER[characters[:, 0]]
    tens, units = characters[:, 1:NAME].astype(np.int64).T - _ZERO
    tens[characters[:, 1] == BLANK] = 0
    unreadable = (systems < 0) | (tens < 0) | (tens > 9) | (units < 0) | (units > 9)
    return np.where(unreadable, -1, 100 * systems + 10 * tens + units)


def _signal_rows(
    characters: Bytes,
    lines: Ints,
    system: System,
    header: ObservationHeader,
    flaws: list[tuple[Any, str]],
    unknown: Counter[str],
) -> Columns:
    """One row for each signal that has a code or a phase on these lines of one system."""
    types = header.types.get(system, [])
    signals = signals_of(system, types, header.version)
    fields = characters[lines, NAME : NAME + FIELD * len(types)]
    fields = fields.reshape(len(lines), len(types), FIELD)
    common_scale = header.scales.get((system, ""), 1)
    scales = [header.scales.get((system, name), common_scale) for name in types]
    numbers, bad = read_values(fields, np.array([name[0] == "L" for name in types], bool))
    for row in np.flatnonzero(bad.any(axis=1)):
        names = " ".join(types[column] for column in np.flatnonzero(bad[row]))
        satellite = characters[lines[row], :NAME].tobytes().decode()
        flaws.append((lines[row], f"{satellite}'s {names} (no number in its columns)"))
    # One more column, always missing, is what an absent field's index of -1 selects.
    values = np.full((len(lines), len(types) + 1), np.nan)
    values[:, :-1] = numbers / scales
    flags = np.zeros(values.shape, np.uint8)
    flags[:, :-1] = _LOSS_OF_LOCK[fields[:, :, 14]]

    phase_fields = [signal.phase for signal in signals]
    table: Columns = {
        "line": np.repeat(lines[:, None], len(signals), axis=1),
        "code": np.tile(np.array([signal.code for signal in signals], np.int64), (len(lines), 1)),
        "pseudorange": values[:, [signal.pseudorange for signal in signals]],
        "phase": values[:, phase_fields],
        "doppler": values[:, [signal.doppler for signal in signals]],
        "cn0": values[:, [signal.strength for signal in signals]],
        "slip": flags[:, phase_fields] & 1 > 0,
        "half_cycle": flags[:, phase_fields] & 2 > 0,
    }
    for index, signal in enumerate(signals):
        if signal.fallback:
            code, other = signal.fallback
            needed = np.isnan(table["pseudorange"][:, index]) & ~np.isnan(values[:, other])
            table["pseudorange"][needed, index] = values[needed, other]
            table["code"][needed, index] = code
    if not signals:
        unknown[f"{SYSTEM_NAMES[system]} records"] += len(lines)
    for column, name in enumerate(types if signals else ()):
        if name[0] == "L" and column not in phase_fields:
            is_copy = (values[:, [column]] == table["phase"]).any(axis=1)  # as convbin writes 2.12
            count = int(np.count_nonzero(np.isfinite(values[:, column]) & ~is_copy))
            unknown[f"{SYSTEM_NAMES[system]} {name} phases"] += count
    measured = ~(np.isnan(table["pseudorange"]) & np.isnan(table["phase"]))
    measured &= ~(np.isnan(table["pseudorange"]) & np.array([s.needs_code for s in signals], bool))
    return {name: column[measured] for name, column in table.items()}


def _each_signal_once(table: Columns, epoch: Ints, flaws: list[tuple[Any, str]]) -> Ints:
    """The rows in order. A repeated signal counts once, and not at all if its values differ."""
    key = (epoch * SATELLITE_LIMIT + table["satellite"]) * CODE_LIMIT + table["code"]
    order = np.argsort(key, kind="stable")
    key = key[order]
    repeats = np.flatnonzero(key[1:] == key[:-1]) + 1
    if not len(repeats):
        return order
    differs = np.zeros(len(repeats), bool)
    for name in "pseudorange", "phase", "slip":
        column = np.nan_to_num(table[name][order])
        differs |= column[repeats] != column[repeats - 1]
    for row, is_other in zip(order[repeats].tolist(), differs.tolist(), strict=True):
        signal = f"{satellite_name(table['satellite'][row])}'s {code_name(table['code'][row])}"
        what = f"{signal} (given twice, differently)" if is_other else f"a repeat of {signal}"
        flaws.append((table["line"][row], what))
    kept = ~np.isin(key, key[repeats[differs]])
    kept[repeats] = False
    return order[kept]


def _is_dbhz(strengths: Array, header: ObservationHeader) -> bool:
    """Unless the header states the unit, it is judged once, from the first values."""
    if header.strength_in_dbhz is None:
        known = np.sort(strengths[~np.isnan(strengths)])
        if len(known):
            low, high = _PLAUSIBLE_DBHZ
            header.strength_in_dbhz = bool(low <= known[len(known) * 9 // 10] <= high)
    return bool(header.strength_in_dbhz)
