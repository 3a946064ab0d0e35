"""Recorded streams of RTCM 3, UBX, SBF and NovAtel binary."""

from collections.abc import Iterator
from itertools import chain

from decoders.files.errors import NothingToReadError
from decoders.files.opening import Content
from decoders.files.reading import Reading
from decoders.records import Notice, Record
from decoders.streams.decoder import StreamDecoder
from decoders.streams.framing import Frame, Framer, Protocol

SEARCH_LIMIT = 16 << 20  # bytes without a first frame, after which the file is taken for no log


def has_observation_frames(content: Content) -> bool:
    """Raises NothingToReadError if there is no frame at all."""
    framer, has_frames = Framer(), False
    for block in chain(content.blocks(), [b""]):
        frames = framer.feed(block) if block else framer.finish()
        if any(frame.has_observations for frame in frames):
            return True
        has_frames = has_frames or bool(frames)
        if framer.discarded_bytes > SEARCH_LIMIT:
            break
    if not has_frames:
        raise _no_log(content, framer)
    return False


def _no_log(content: Content, framer: Framer) -> NothingToReadError:
    return NothingToReadError(
        f"{content.path} is not RINEX, ANTEX or a raw log. {framer.diagnosis() or ''}".strip()
    )


def read_raw(content: Content, reading: Reading) -> Iterator[Record]:
    framer, decoder = reading.log = reading.log or (
        Framer(),
        StreamDecoder(
            reading.context,
            observations=reading.observations,
            wanted=reading.wanted,
            near=reading.near,
        ),
    )
    errors, discarded = framer.checksum_errors, framer.discarded_bytes  # in the logs before
    protocols: set[Protocol] = set()

    def batches() -> Iterator[list[Frame]]:
        for block in content.blocks():
            yield framer.feed(block)
            if not protocols and framer.discarded_bytes - discarded > SEARCH_LIMIT:
                return
        if not reading.continued:
            yield framer.finish()

    for frames in batches():
        protocols.update([frame.protocol for frame in frames])
        # All at once, as decoding and solving by turns keep each other out of the CPU's caches.
        yield from [record for frame in frames for record in decoder.decode(frame)]
    if not reading.continued:
        yield from decoder.flush()

    if not protocols:
        raise _no_log(content, framer)
    if advice := framer.unread_format():
        yield Notice("unread_format", f"{content.path}: {advice}")
    elif protocols == {Protocol.NMEA}:
        cure = "record RTCM 3 MSM, UBX RXM-RAWX and RXM-SFRBX, SBF MeasEpoch or NovAtel RANGE"
        yield Notice("nmea_only", f"{content.path} holds only NMEA, without measurements: {cure}.")
    if framer.checksum_errors > errors:
        yield Notice(
            "damaged_file",
            f"{content.path}: {framer.checksum_errors - errors} frames failed their checksum, and "
            f"{framer.discarded_bytes - discarded} bytes were skipped.",
        )
