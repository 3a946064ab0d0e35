"""Turns NovAtel's binary logs into records."""

from decoders.bytefields import Structure
from decoders.novatel import navigation
from decoders.novatel.names import LONG_HEADER
from decoders.novatel.ranges import read_range, read_rangecmp
from decoders.records import EventMark, Record
from decoders.streams.framing import Frame
from decoders.streams.receiver import Receiver, stated_time
from decoders.streams.timeline import Origin

_HEADER = Structure("6 type:B 6 time_status:B week:H milliseconds:I")
_SECOND_ANTENNA, _NO_BINARY_LOG = 0x01, 0xE0  # in the type; the latter marks replies and text
_COARSE_TIME = 100  # the first time status that rests on a satellite's signal
_OBSERVATIONS = {"RANGE": (Origin.RANGE, read_range), "RANGECMP": (Origin.RANGECMP, read_rangecmp)}
_MARKS = ("MARKTIME", "MARK1TIME", "MARK2TIME")
_MARK = Structure("week:i seconds,clock_bias:d 16 clock_status:I")
_READ = frozenset((*_OBSERVATIONS, *navigation.READERS, *_MARKS, "IONUTC"))
_INVALID_CLOCK = 3


def decode_novatel(frame: Frame, receiver: Receiver) -> list[Record]:
    kind, payload = frame.kind, frame.payload
    if kind not in _READ or len(frame.data) - len(payload) < LONG_HEADER:
        return []
    header = _HEADER.read(frame.data)
    if int(header["type"]) & _NO_BINARY_LOG:
        return []
    if kind == "IONUTC":
        return navigation.read_ionosphere_and_utc(payload, receiver)
    if kind in _MARKS:
        return _mark(payload, receiver)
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


def _mark(payload: bytes, receiver: Receiver) -> list[Record]:
    values = _MARK.read(payload)
    if not values["week"] or values["clock_status"] >= _INVALID_CLOCK:
        return receiver.undated_mark()
    return [EventMark(stated_time(values["week"], values["seconds"] - values["clock_bias"]))]
