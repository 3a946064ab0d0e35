"""The instant of an outside event, such as a camera's shutter."""

from dataclasses import dataclass

from decoders.records.ephemeris import Vector
from decoders.records.gpstime import GpsTime


@dataclass(frozen=True, slots=True)
class EventMark:
    """In a stream, a mark may come just before or just after the epoch that follows it."""

    time: GpsTime
    number: int | None = None  # the photo's, where the source counts them
    # East, north, up in m, from the antenna's phase centre to the camera; None if not stated.
    lever_arm: Vector | None = None
