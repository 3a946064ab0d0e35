"""Turns NovAtel's binary logs into records."""

from decoders.bytefields import Structure
from decoders.novatel import navigation
from decoders.novatel.names import LONG_HEADER
from decoders.novatel.ranges import read_range, read_rangecmp
from decoders.records import Record
from decoders.streams.framing import Frame
from decoders.streams.receiver import Receiver, stated_time
from decoders.streams.timeline import Origin

_HEADER = Structure("6 type:B 6 time_status:B week:H milliseconds:I")
_SECOND_ANTENNA, _NO_BINARY_LOG = 0x01, 0xE0  # in the type; the latter marks replies and text
_COARSE_TIME = 100  # the first time status that rests on a satellite's signal
_OBSERVATIONS = {"RANGE": (Origin.RANGE, read_range), "RANGECMP": (Origin.RANGECMP, read_rangecmp)}


def decode_novatel(frame: Frame, receiver: Receiver) -> list[Record]:
    kind, payload = frame.kind, frame.payload
    is_read = kind in _OBSERVATIONS or kind in navigation.READERS or kind == "IONUTC"
    if not is_read or len(frame.data) - len(payload) < LONG_HEADER:
        return []
    header = _HEADER.read(frame.data)
    if int(header["type"]) & _NO_BINARY_LOG:
        return []
    if kind == "IONUTC":
        return navigation.read_ionosphere_and_utc(payload, receiver)
    time = stated_time(header["week"], header["milliseconds"] / 1000) if header["week"] else None
    if kind not in _OBSERVATIONS:
        return navigation.read_navigation(kind, time, payload, receiver) if time else []
    if int(header["type"]) & _SECOND_ANTENNA:
        receiver.note_second_antenna()
        return []
    origin, read = _OBSERVATIONS[kind]
    return receiver.observe(
        origin,
        time if header["time_status"] >= _COARSE_TIME else None,
        lambda channels: read(payload, channels, receiver),
    )
