"""Flags and keys that are valid, but that have no effect beside the others given.

Each gets a notice and not a refusal, since one file may serve several set-ups: `--mode single`
over a configuration that has a base, for one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from decoders.records import Notice, System
from rtd.engine.core import EngineSettings
from solvers.solution import Mode

if TYPE_CHECKING:  # it loads pyproj
    from rtd.outputs.frames import Conversion

Spelling = Callable[[str], str]  # from a key's name to what the user wrote


def idle(option: str, why: str, on: str = "") -> Notice:
    return Notice("idle_option", f"{option} has no effect{on and f' on {on}'}: {why}")


def as_flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def idle_in_solving(settings: EngineSettings, spelt: Spelling) -> Iterator[Notice]:
    modes = f"mode {', '.join(settings.modes)}"
    if settings.base_positions and not any(mode.needs_base for mode in settings.modes):
        why = "in mode heading the second receiver moves"
        if not settings.base_is_second_receiver:
            why = f"{modes} takes only ephemerides from a base; rtk and static are relative to it"
            yield idle(spelt("base"), why, on="the accuracy or the frame")
            why = f"{modes} uses no base"
        if any(settings.base_positions):
            yield idle(spelt("base_position"), why)
        if any(height is not None for height in settings.base_antenna_heights):
            yield idle(spelt("base_antenna_height"), why)
    for key, value in zip(("length", "mounting_angle"), settings.mounting, strict=True):
        if value and Mode.HEADING not in settings.modes:
            yield idle(spelt(key), f"it is for mode heading, not {modes}")
    if settings.single_epoch and not {Mode.RTK, Mode.HEADING}.intersection(settings.modes):
        yield idle(spelt("single_epoch"), f"it is for mode rtk, not {modes}")
    if settings.session_length and Mode.STATIC not in settings.modes:
        yield idle(spelt("session_hours"), f"it is for mode static, not {modes}")
    if settings.antenna and settings.modes == (Mode.SINGLE,):
        yield idle(spelt("antenna"), "mode single is good to metres, and applies no calibration")
    is_chosen = settings.systems not in ({System.GPS}, frozenset(System))
    if is_chosen and settings.method == "classic" and settings.modes == (Mode.PPP,):
        yield idle(spelt("systems"), "method classic uses GPS alone", on="PPP")


def idle_backward(settings: EngineSettings) -> Iterator[Notice]:
    option = "--direction combined"
    if Mode.RTK not in settings.modes:
        yield idle(option, f"it is for mode rtk, not mode {', '.join(settings.modes)}")
    elif settings.single_epoch or settings.method == "simplex":
        flag = "--single-epoch" if settings.single_epoch else "--method simplex"
        yield idle(option, f"{flag} solves each epoch by itself, which is the same both ways")


def idle_in_table(
    extension: str,
    coordinates: str | None,
    has_geoid: bool,
    conversion: Conversion | None,
    spelt: Spelling,
) -> Iterator[Notice]:
    """For a .pos or .csv file. `coordinates` is None unless it was given."""
    layout = conversion and conversion.layout(coordinates or "llh")
    if conversion and coordinates and layout != coordinates:
        why = f"{conversion.code} is not a geographic system, and sets the columns itself"
        yield idle(f"{spelt('coordinates')} {coordinates}", why)
    if extension == ".pos":
        why = "it has no column for the altitude, which a .csv file has"
        if has_geoid:
            yield idle(spelt("geoid"), why, on="a .pos file")
        if conversion and conversion.height_system and layout != "grid":
            yield idle(conversion.height_system, why, on="a .pos file of these coordinates")


def idle_limit(mode: Mode, spelt: Spelling) -> Iterator[Notice]:
    if mode is not Mode.RTK:
        yield idle(spelt("protection_limit"), f"it is for mode rtk, not mode {mode}")


def overruled_heights(conversion: Conversion, geoid: str) -> Notice:
    return idle(conversion.height_system, f"{geoid} wins over it", on="the altitude")
