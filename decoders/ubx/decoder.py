"""Turns UBX messages into records."""

from functools import partial

from decoders.records import LeapSeconds, Record
from decoders.streams.receiver import Receiver
from decoders.streams.timeline import Origin
from decoders.ubx.rawx import read_rawx, read_rawx_header
from decoders.ubx.sfrbx import read_sfrbx
from decoders.ubx.time_mark import TimeMarkDecoder


class UbxDecoder:
    def __init__(self, receiver: Receiver) -> None:
        self._receiver = receiver
        self._marks = TimeMarkDecoder(receiver)

    def decode(self, kind: str, payload: bytes) -> list[Record]:
        if kind == "RXM-RAWX":
            return self._rawx(payload)
        if kind == "RXM-SFRBX":
            return read_sfrbx(payload, self._receiver.subframes)
        if kind == "TIM-TM2":
            return self._marks.decode(payload)
        if kind in ("RXM-RAW", "RXM-SFRB"):
            self._receiver.notices.once(
                "unknown_message",
                f"UBX {kind} is not read: rtd needs RXM-RAWX and RXM-SFRBX (M8 or later).",
            )
        return []

    def _rawx(self, payload: bytes) -> list[Record]:
        time, leap_seconds = read_rawx_header(payload)
        read = partial(read_rawx, payload, notices=self._receiver.notices)
        epoch = self._receiver.observe(Origin.UBX, time, read)
        if time is None or leap_seconds is None:
            return epoch
        return [LeapSeconds(leap_seconds), *epoch]
