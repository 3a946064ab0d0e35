"""What is asked of a file's reader."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from decoders.records import Vector
from decoders.streams.timeline import TimeFilter
from decoders.streams.week_resolution import StreamContext

if TYPE_CHECKING:  # only a raw log needs them
    from decoders.streams.decoder import StreamDecoder
    from decoders.streams.framing import Framer


@dataclass(slots=True)
class Reading:
    """Raw logs that are read with the same one are decoded as one stream."""

    context: StreamContext
    observations: bool = True
    wanted: TimeFilter | None = None
    near: Vector | None = None  # picks one of several stations in a raw log
    continued: bool = False  # another log follows, so a frame or an epoch may be left open
    log: tuple[Framer, StreamDecoder] | None = None
