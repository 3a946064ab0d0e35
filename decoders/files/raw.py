"""Recorded RTCM 3 and UBX streams."""

from collections.abc import Iterator

from decoders.files.errors import FileError
from decoders.files.opening import Content
from decoders.framing import Frame, Framer, Protocol
from decoders.records import Notice, Record
from decoders.stream import StreamContext, StreamDecoder

SEARCH_LIMIT = 16 << 20  # bytes without a first frame, after which the file is taken for no log


def read_raw(content: Content, context: StreamContext, observations: bool) -> Iterator[Record]:
    framer = Framer()
    decoder = StreamDecoder(context, observations=observations)
    protocols: set[Protocol] = set()

    def frames() -> Iterator[Frame]:
        for block in content.blocks():
            yield from framer.feed(block)
            if not protocols and framer.discarded_bytes > SEARCH_LIMIT:
                return
        yield from framer.finish()

    for frame in frames():
        protocols.add(frame.protocol)
        yield from decoder.decode(frame)
    yield from decoder.flush()

    if not protocols:
        raise FileError(
            f"{content.path} is not RINEX, ANTEX or a raw log. {framer.diagnosis() or ''}".strip()
        )
    if protocols == {Protocol.NMEA}:
        cure = "record RTCM 3 MSM, or UBX RXM-RAWX and RXM-SFRBX"
        yield Notice("nmea_only", f"{content.path} holds only NMEA, without measurements: {cure}.")
    if framer.checksum_errors:
        yield Notice(
            "damaged_file",
            f"{content.path}: {framer.checksum_errors} frames failed their checksum, and "
            f"{framer.discarded_bytes} bytes were skipped.",
        )
