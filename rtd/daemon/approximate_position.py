"""Roughly where the rover is, for casters that make a virtual base there."""

import math
from datetime import UTC, datetime

from decoders.records import Array, Vector
from decoders.streams.framing import Frame
from rtd.outputs.nmea import short_gga
from solvers.models.geodesy import is_near_ground, to_ecef
from solvers.solution import Solution


class ApproximatePosition:
    """Our own solution; without one, the receiver's own GGA; before either, the configured place.

    A virtual base may be the only source of ephemerides, so our solution cannot be waited for.
    """

    def __init__(self, configured: Vector | None) -> None:
        self._position = _from_degrees(*configured) if configured else None
        self._solved: Solution | None = None

    def note_solution(self, solution: Solution) -> None:
        self._solved = solution if solution.estimate else None
        if solution.estimate:
            self._position = solution.estimate.position

    def note_frames(self, frames: list[Frame]) -> None:
        for frame in frames if self._solved is None else ():
            if frame.kind == "GGA" and (position := _gga_position(frame)) is not None:
                self._position = position

    def gga(self) -> bytes | None:
        if self._position is None:
            return None
        solved = self._solved  # its time is right even on a computer that has no clock yet
        utc = solved.time.to_utc(solved.leap_seconds) if solved else datetime.now(UTC)
        return short_gga(self._position, utc)


def _from_degrees(latitude: float, longitude: float, height: float) -> Array:
    return to_ecef(math.radians(latitude), math.radians(longitude), height)


def _gga_position(frame: Frame) -> Array | None:
    fields = frame.payload.decode().split(",")
    try:
        if int(fields[6]) == 0:
            return None
        latitude, longitude = (_degrees(fields[index], fields[index + 1]) for index in (2, 4))
        position = _from_degrees(latitude, longitude, float(fields[9]) + float(fields[11] or 0))
    except (ValueError, IndexError):
        return None
    return position if abs(latitude) <= 90 and is_near_ground(position) else None


def _degrees(angle: str, hemisphere: str) -> float:
    degrees, minutes = divmod(float(angle), 100)
    return (degrees + minutes / 60) * (-1 if hemisphere in ("S", "W") else 1)
