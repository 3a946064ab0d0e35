"""Turns UBX messages into records."""

from decoders.records import LeapSeconds, Record
from decoders.streams.framing import Frame
from decoders.streams.receiver import Receiver
from decoders.streams.timeline import Origin
from decoders.ubx.rawx import read_rawx, read_rawx_header
from decoders.ubx.sfrbx import read_sfrbx


def decode_ubx(frame: Frame, receiver: Receiver) -> list[Record]:
    if frame.kind == "RXM-RAWX":
        return _rawx(frame.payload, receiver)
    if frame.kind == "RXM-SFRBX":
        return read_sfrbx(frame.payload, receiver.subframes)
    if frame.kind in ("RXM-RAW", "RXM-SFRB"):
        receiver.notices.once(
            "unknown_message",
            f"UBX {frame.kind} is not read: rtd needs RXM-RAWX and RXM-SFRBX (M8 or later).",
        )
    return []


def _rawx(payload: bytes, receiver: Receiver) -> list[Record]:
    time, leap_seconds = read_rawx_header(payload)
    epoch = receiver.observe(Origin.UBX, time, lambda channels: read_rawx(payload, channels))
    return epoch if time is None or leap_seconds is None else [LeapSeconds(leap_seconds), *epoch]
