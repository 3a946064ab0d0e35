"""Receivers, casters and recordings as streams of checked frames.

    source = Source("rover", parse_url("serial:///dev/ttyACM0?baud=460800"))
    await source.run(deliver)  # deliver: async (frames: list[Frame]) -> None

A live source runs until it is cancelled. A file is read as fast as `deliver` takes it, and ends.
"""

from rtd.sources.address import (
    Address,
    FileAddress,
    NtripAddress,
    SerialAddress,
    TcpAddress,
    parse_url,
)
from rtd.sources.source import Source, Status, Timing

__all__ = [
    "Address",
    "FileAddress",
    "NtripAddress",
    "SerialAddress",
    "Source",
    "Status",
    "TcpAddress",
    "Timing",
    "parse_url",
]
