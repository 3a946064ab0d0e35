"""The values of the flags that place antennas and choose satellites, checked and converted."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from decoders.records import System, Vector
from rtd.errors import UsageError
from rtd.outputs.protection_limit import ProtectionLimit
from solvers.solution import AntennaPair

MIN_LENGTH, MAX_LENGTH = 0.1, 500.0  # m between two antennas: touching, and on the longest ship
_SOLVED_SYSTEMS = System.GPS, System.GLONASS, System.GALILEO, System.BEIDOU, System.QZSS


def parse_position(text: str) -> Vector:
    """X, Y, Z, whichever way it was typed."""
    from rtd.engine.markers import earth_centred

    try:
        x, y, z = map(float, re.split(r"\s*,\s*|\s+", text.strip()))
    except ValueError:
        x = y = z = math.nan
    if not math.isfinite(x + y + z):
        raise UsageError(
            f"--base-position={text} is not three numbers: give LAT,LON,HEIGHT in decimal degrees "
            "and metres, with south and west negative, or X,Y,Z in metres"
        )
    try:
        return earth_centred((x, y, z))
    except ValueError as error:
        raise UsageError(f"--base-position={text} {error}") from None


def checked_height(flag: str, height: float | None) -> float | None:
    from rtd.engine.markers import MAX_ANTENNA_HEIGHT

    if height is not None and not abs(height) < MAX_ANTENNA_HEIGHT:
        raise UsageError(f"{flag} must be a height in metres, under {MAX_ANTENNA_HEIGHT:.0f}")
    return height


def mask_in_radians(degrees: float | None) -> float | None:
    if degrees is not None and not 0 <= degrees < 90:
        raise UsageError("--elevation-mask must be in degrees, from 0 to under 90")
    return None if degrees is None else math.radians(degrees)


def parse_systems(text: str | None) -> frozenset[System]:
    if text is None:
        return frozenset(System)
    known = {system.name: system for system in _SOLVED_SYSTEMS}
    names = text.upper().replace(",", " ").split()
    if not names or not known.keys() >= set(names):
        raise UsageError(f"--systems takes a list from {','.join(known).lower()}")
    return frozenset(known[name] for name in names)


def parse_protection_limit(given: object) -> ProtectionLimit | None:
    try:
        return None if given is None else ProtectionLimit.parse(given)
    except ValueError as error:
        raise UsageError(f"--protection-limit {error}") from None


def parse_mounting(length: float | None, degrees: float | None) -> AntennaPair:
    if length is not None and not MIN_LENGTH <= length <= MAX_LENGTH:
        raise UsageError(f"--length must be in metres, from {MIN_LENGTH} to {MAX_LENGTH:.0f}")
    if degrees is not None and not abs(degrees) <= 360:
        raise UsageError("--mounting-angle must be in degrees, from -360 to 360")
    return AntennaPair(length, math.radians(degrees or 0.0))


def heights_by_station(
    heights: Sequence[float], files: Sequence[Path], stations: Sequence[Sequence[Path]]
) -> tuple[float | None, ...]:
    """`heights` are one for each of the `files`, or one for each station at most."""
    checked = tuple(checked_height("--base-antenna-height", height) for height in heights)
    if len(heights) <= len(stations):
        return checked
    if not files:
        raise UsageError("--base-antenna-height goes with a --base: give one, or leave it out")
    if len(heights) != len(files):
        raise UsageError(
            f"{len(heights)} --base-antenna-height do not fit {len(files)} --base files of "
            f"{len(stations)} stations: give one for each station at most, or one for each file"
        )
    by_file = dict(zip(files, checked, strict=True))
    for paths in stations:
        if len({by_file[path] for path in paths}) > 1:
            raise UsageError(
                f"{' and '.join(path.name for path in paths)} are one base, but are given "
                "different --base-antenna-height: solve them apart"
            )
    return tuple(by_file[paths[0]] for paths in stations)
