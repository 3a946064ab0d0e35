"""Decoding of recordings, and small made-up messages, for the decoder tests."""

from datetime import datetime
from functools import cache

from decoders.records import GpsTime, Notice
from decoders.streams.decoder import StreamContext, StreamDecoder
from decoders.streams.framing import Framer
from tests.support import recording


def noon(day):
    return GpsTime.from_datetime(datetime.fromisoformat(day).replace(hour=12))


def frames_of(data):
    framer = Framer()
    return framer.feed(data) + framer.finish()


@cache
def recorded_frames(name):
    return frames_of(recording(name).read_bytes())


def decode(frames, context=None, observations=True):
    decoder = StreamDecoder(context or StreamContext(), observations=observations)
    return [record for frame in frames for record in decoder.decode(frame)] + decoder.flush()


def decode_twice(frames, context=None):
    """The records of the full pass that follows a pre-pass."""
    context = context or StreamContext()
    decode(frames, context, observations=False)
    return decode(frames, context)


def only(kind, records):
    return [record for record in records if isinstance(record, kind)]


def records_of(*pieces, date=None, fallback=None):
    """What one pass makes of bytes, or of nested lists of them."""

    def joined(piece):
        return piece if isinstance(piece, bytes) else b"".join(map(joined, piece))

    return decode(frames_of(joined(pieces)), StreamContext(date, fallback))


def notices(records):
    return {record.kind: record.message for record in only(Notice, records)}


def excerpt(name, folder, start, end):
    """A file of a recording's frames between two fractions of it.

    It is cut between frames, since convbin loses the start of a file that ends within one.
    """
    frames = recorded_frames(name)
    frames = frames[int(start * len(frames)) : int(end * len(frames))]
    path = folder / name.rpartition("/")[2]
    path.write_bytes(b"".join(frame.data for frame in frames))
    return path
