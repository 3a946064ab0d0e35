"""What is asked of a file's reader."""

from dataclasses import dataclass

from decoders.records import Vector
from decoders.streams.decoder import StreamContext, StreamDecoder
from decoders.streams.framing import Framer
from decoders.streams.timeline import TimeFilter


@dataclass(slots=True)
class Reading:
    """Raw logs that are read with the same one are decoded as one stream."""

    context: StreamContext
    observations: bool = True
    wanted: TimeFilter | None = None
    near: Vector | None = None  # picks one of several stations in a raw log
    continued: bool = False  # another log follows, so a frame or an epoch may be left open
    log: tuple[Framer, StreamDecoder] | None = None
