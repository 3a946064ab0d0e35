"""Turns the text of many RINEX epochs into Epochs at once, so that numpy's overhead is shared."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decoders.files.observation_header import ObservationHeader
from decoders.records import Array, Epoch, GpsTime, Ints, System
from decoders.records.signals import SYSTEM_LETTERS, bands_of, carrier_frequencies

FIELD = 16  # columns: a value as F14.3, the loss-of-lock indicator, a signal strength digit
NAME = 3  # columns of a satellite's name

_BLANK, _ZERO = ord(" "), ord("0")
_SYSTEM_OF_LETTER = np.full(256, -1)
_SYSTEM_OF_LETTER[list(SYSTEM_LETTERS.encode())] = list(System)
_SYSTEM_OF_LETTER[_BLANK] = System.GPS
# Of the strong signals in a file. Other units run to 9, to about 20 (AMU), or into the hundreds.
_PLAUSIBLE_DBHZ = 28, 65

Bytes = NDArray[np.uint8]
Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True, slots=True)
class EpochText:
    line: int
    time: GpsTime
    interrupted: bool  # every phase may have lost count since the epoch before
    satellites: list[bytes]  # for each, its name and then its fields, as RINEX 3 has them


def parse_epochs(
    texts: list[EpochText], header: ObservationHeader, known_channels: Array
) -> list[Epoch]:
    """Raises ValueError if any of them is damaged."""
    width = NAME + FIELD * max(map(len, header.types.values()))
    lines = [line for text in texts for line in text.satellites]
    characters = np.array(lines, f"S{width}").view(np.uint8).reshape(-1, width)
    np.maximum(characters, _BLANK, out=characters)  # short lines were padded with zeros
    satellites = _satellites(characters)
    epoch_of = np.repeat(np.arange(len(texts)), [len(text.satellites) for text in texts])
    order = np.lexsort((satellites, epoch_of))
    if ((np.diff(satellites[order]) == 0) & (np.diff(epoch_of[order]) == 0)).any():
        raise ValueError("a satellite appears twice")

    parts = [
        _signal_rows(characters, np.flatnonzero(satellites // 100 == system), system, header)
        for system in System
        if header.types.get(system) and header.signals(system)
    ]
    if not parts:
        raise ValueError("the header lists no code or phase")
    table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    order = np.argsort(np.argsort(order)[table["line"]], kind="stable")
    table = {name: column[order] for name, column in table.items()}
    line = table.pop("line")
    satellite = table["satellite"] = satellites[line]

    by_slot = np.where(np.isnan(header.channels), known_channels, header.channels)
    table["frequency"] = carrier_frequencies(satellite, table["code"], by_slot[satellite % 100])
    table["lock_time"] = np.full(len(line), np.nan)
    table["slip"] |= np.array([text.interrupted for text in texts])[epoch_of[line]]
    if header.squared_bands:
        squared = np.isin(bands_of(table["code"]), header.squared_bands)
        table["half_cycle"] |= squared & (satellite // 100 == System.GPS)
    if not _is_dbhz(table["cn0"], header):
        table["cn0"][:] = np.nan

    bounds = np.searchsorted(epoch_of[line], np.arange(len(texts) + 1)).tolist()
    # Copies, so that an epoch that is kept does not hold on to its whole batch.
    return [
        Epoch(text.time, **{name: column[start:end].copy() for name, column in table.items()})  # type: ignore[arg-type]
        for text, (start, end) in zip(texts, pairwise(bounds), strict=True)
    ]


def _satellites(characters: Bytes) -> Ints:
    systems = _SYSTEM_OF_LETTER[characters[:, 0]]
    tens, units = characters[:, 1:NAME].astype(np.int64).T - _ZERO
    tens[characters[:, 1] == _BLANK] = 0
    if ((systems < 0) | (tens < 0) | (tens > 9) | (units < 0) | (units > 9)).any():
        raise ValueError("a satellite's name is unreadable")
    satellites: Ints = 100 * systems + 10 * tens + units
    return satellites


def _signal_rows(
    characters: Bytes, lines: Ints, system: System, header: ObservationHeader
) -> Columns:
    """One row for each signal that has a code or a phase on these lines of one system."""
    types, signals = header.types[system], header.signals(system)
    fields = characters[lines, NAME : NAME + FIELD * len(types)].reshape(-1, len(types), FIELD)
    common_scale = header.scales.get((system, ""), 1)
    scales = [header.scales.get((system, name), common_scale) for name in types]
    # One more column, always missing, is what an absent field's index of -1 selects.
    values = np.full((len(lines), len(types) + 1), np.nan)
    values[:, :-1] = _values(fields) / scales
    flags = np.zeros(values.shape, np.uint8)
    flags[:, :-1] = fields[:, :, 14] & 7  # of a digit or a blank

    phase_fields = [signal.phase for signal in signals]
    table: Columns = {
        "line": np.repeat(lines[:, None], len(signals), axis=1),
        "code": np.tile([signal.code for signal in signals], (len(lines), 1)),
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
    measured = ~(np.isnan(table["pseudorange"]) & np.isnan(table["phase"]))
    return {name: column[measured] for name, column in table.items()}


def _values(fields: Bytes) -> Array:
    """NaN for a field that is blank, zero, or the asterisks of a Fortran overflow."""
    text = np.ascontiguousarray(fields[:, :, :14]).view("S14")[:, :, 0]
    filled = (text != b" " * 14) & (text != b"*" * 14)
    values = np.zeros(text.shape)
    try:
        values[filled] = text[filled].astype(np.float64)
    except ValueError:
        raise ValueError("a value is not a number") from None
    # A line that is cut or shifted still gives numbers, but wrong ones.
    in_place = (fields[:, :, 10] == ord(".")) & (fields[:, :, 13] != _BLANK)
    if not ((values == 0) | (in_place & (np.abs(values) < 1e10))).all():
        raise ValueError("a value is cut short or out of its columns")
    values[values == 0] = np.nan
    return values


def _is_dbhz(strengths: Array, header: ObservationHeader) -> bool:
    """Unless the header states the unit, it is judged once, from the first values."""
    if header.strength_in_dbhz is None:
        known = np.sort(strengths[~np.isnan(strengths)])
        if len(known):
            low, high = _PLAUSIBLE_DBHZ
            header.strength_in_dbhz = bool(low <= known[len(known) * 9 // 10] <= high)
    return bool(header.strength_in_dbhz)
