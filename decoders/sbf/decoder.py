"""Turns SBF blocks into records."""

import struct
from collections.abc import Callable

from decoders.bytefields import Structure
from decoders.records import EventMark, GpsTime, LeapSeconds, Record
from decoders.sbf import navigation
from decoders.sbf.meas_epoch import read_meas_epoch
from decoders.streams.receiver import Receiver, stated_time
from decoders.streams.timeline import Origin

_TIME = struct.Struct("<IH")  # opens every block: ms of the week, and the week
_RECEIVER_TIME = Structure("6 leap_seconds:b")
_EXTERNAL_EVENT = Structure("2 offset:f clock_bias:d")  # s; the bias is -2e10 without a position
_ANTENNA_OFFSET = Structure("242 up,east,north:f")
_RECEIVER_NAME, _ANTENNA_TYPE = slice(162, 182), slice(222, 242)


class SbfDecoder:
    """`name_equipment` takes an antenna's and a receiver's name into the stream's station."""

    def __init__(
        self, receiver: Receiver, name_equipment: Callable[[str, str], list[Record]]
    ) -> None:
        self._receiver = receiver
        self._name_equipment = name_equipment

    def decode(self, kind: str, payload: bytes) -> list[Record]:
        receiver, body = self._receiver, payload[_TIME.size :]
        if kind == "MeasEpoch":
            return receiver.observe(
                Origin.SBF,
                _time(payload),
                lambda channels: read_meas_epoch(payload, channels, receiver),
            )
        if kind in navigation.READERS and (time := _time(payload)):
            return navigation.read_navigation(kind, time, body, receiver)
        if kind == "ReceiverTime":  # its "do not use", -128, is too few to be believed
            return [LeapSeconds(int(_RECEIVER_TIME.read(body)["leap_seconds"]))]
        if kind == "ReceiverSetup":
            return self._setup(body)
        if kind == "ExtEvent":
            return self._event(_time(payload), body)
        return []

    def _event(self, time: GpsTime | None, body: bytes) -> list[Record]:
        values = _EXTERNAL_EVENT.read(body)
        offset, bias = values["offset"], values["clock_bias"]
        if time is None or not abs(offset) + abs(bias) < 1:
            return self._receiver.undated_mark()
        return [EventMark(time + (offset - bias))]

    def _setup(self, body: bytes) -> list[Record]:
        offset = _ANTENNA_OFFSET.read(body)
        if any(offset.values()):
            # The block comes once a minute: applied, it would move a live position by that much.
            self._receiver.notices.once(
                "antenna_offset_unused",
                "The receiver is set up with an antenna {up:.3f} m above its marker, {east:.3f} m "
                "east and {north:.3f} m north. That is not applied: give the antenna height "
                "to rtd.".format(**offset),
            )
        return self._name_equipment(_text(body[_ANTENNA_TYPE]), _text(body[_RECEIVER_NAME]))


def _time(payload: bytes) -> GpsTime | None:
    """None until the receiver knows it."""
    milliseconds, week = _TIME.unpack_from(payload)
    if milliseconds == 0xFFFF_FFFF or week == 0xFFFF:
        return None
    return stated_time(week, milliseconds / 1000)


def _text(field: bytes) -> str:
    text = "".join(filter(str.isprintable, field.partition(b"\0")[0].decode("latin-1"))).strip()
    return "" if text == "Unknown" else text
