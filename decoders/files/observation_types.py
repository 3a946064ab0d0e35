"""Which signals a RINEX header's observation types stand for, in every version."""

import re
from dataclasses import dataclass

from decoders.records import System
from decoders.records.signals import band_frequency, parse_code

# RINEX 2 has one phase for each band. Its codes in order of preference, with their RINEX 3 names.
_VERSION_2_CODES = {
    System.GPS: {"C1": "1C", "P1": "1W", "P2": "2W", "C2": "2X", "C5": "5X"},
    System.GLONASS: {"C1": "1C", "P1": "1P", "P2": "2P", "C2": "2C"},
    System.GALILEO: {"C1": "1X", "C5": "5X", "C6": "6X", "C7": "7X", "C8": "8X"},
    System.QZSS: {"C1": "1C", "C2": "2X", "C5": "5X", "C6": "6X"},
    System.SBAS: {"C1": "1C", "C5": "5X"},
}
# RINEX 2.12 gives the civil signals letters for bands, and so phases of their own.
_VERSION_2_12_CODES = {
    System.GPS: {"CA": "1C", "CB": "1X", "CC": "2X"},
    System.GLONASS: {"CA": "1C", "CD": "2C"},
    System.QZSS: {"CA": "1C", "CB": "1X", "CC": "2X"},
    System.SBAS: {"CA": "1C"},
}
# As RTKLIB writes 2.12. Before that version, writers disagree on which band is which.
_VERSION_2_12_BEIDOU = {"C2": "2I", "C5": "5X", "C6": "6I", "C7": "7I"}
# For RINEX 3 types that lack their attribute, such as L1. It is X for any other band.
_USUAL_CODES = {
    System.GPS: ("1C", "2W"),
    System.GLONASS: ("1C", "2C"),
    System.GALILEO: ("1C",),
    System.BEIDOU: ("2I", "6I", "7I"),
    System.QZSS: ("1C",),
    System.SBAS: ("1C",),
    System.NAVIC: ("5A", "9A"),
}


@dataclass(frozen=True, slots=True)
class Signal:
    """The fields of a satellite's record that make one row of an epoch. -1 is an absent field."""

    code: int
    pseudorange: int
    phase: int
    doppler: int
    strength: int
    # RINEX 2: the code and pseudorange field to use when the first pseudorange is missing.
    fallback: tuple[int, int] | None = None
    needs_code: bool = False  # RINEX 2.12: without one, its phase is a copy of the civil signal's


def signals_of(system: System, types: list[str], version: float) -> list[Signal]:
    """In order of code."""
    signals = (_version_2 if version < 3 else _version_3)(system, types, version)
    usable = {s.code: s for s in signals if band_frequency(system, s.code // 32) > 0}
    return [usable[code] for code in sorted(usable)]


def _version_2(system: System, types: list[str], version: float) -> list[Signal]:
    codes = _VERSION_2_CODES.get(system, {})
    if system == System.BEIDOU and version >= 2.12:
        codes = _VERSION_2_12_BEIDOU
    lettered = {
        name: code
        for name, code in _VERSION_2_12_CODES.get(system, {}).items()
        if name in types or f"L{name[1]}" in types
    }
    codes = {name: code for name, code in codes.items() if code not in lettered.values()} | lettered
    signals = []
    for band in {name[1] for name in codes}:
        usual = [name for name in codes if name[1] == band]
        listed = [name for name in usual if name in types] or usual[:1]
        first, *others = [(parse_code(codes[name]), _field(types, name)) for name in listed]
        phase, doppler, strength = (_field(types, kind + band) for kind in "LDS")
        needs_code = any(code[0] == band for code in lettered.values())
        fallback = next(iter(others), None)
        signals.append(Signal(*first, phase, doppler, strength, fallback, needs_code))
    return signals


def _version_3(system: System, types: list[str], version: float) -> list[Signal]:
    names = {name[1:] for name in types if re.fullmatch(r"[CL][0-9][A-Z]?", name)}
    return [
        Signal(
            parse_code(_modern_name(system, name, version)),
            *(_field(types, kind + name) for kind in "CLDS"),  # type: ignore[arg-type]
        )
        for name in sorted(names)
    ]


def _modern_name(system: System, name: str, version: float) -> str:
    # RINEX 3.02 put BeiDou B1I in band 1, which now means B1C.
    if system == System.BEIDOU and (
        name in ("1I", "1Q") or (name in ("1", "1X") and version < 3.03)
    ):
        name = "2" + name[1:]
    if len(name) == 1:
        return next((code for code in _USUAL_CODES[system] if code[0] == name), name + "X")
    return name


def _field(types: list[str], name: str) -> int:
    return types.index(name) if name in types else -1
