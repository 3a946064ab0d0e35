"""Turns SBF blocks into records."""

import struct
from collections.abc import Callable

from decoders.bitfields import MalformedError
from decoders.bytefields import Structure
from decoders.records import EventMark, GpsTime, LeapSeconds, Record, Station
from decoders.sbf import navigation
from decoders.sbf.meas_epoch import read_meas_epoch
from decoders.streams.receiver import Receiver, stated_time
from decoders.streams.timeline import Origin

_TIME = struct.Struct("<IH")  # opens every block: ms of the week, and the week
_RECEIVER_TIME = Structure("6 leap_seconds:b")
_EXTERNAL_EVENT = Structure("2 offset:f clock_bias:d")  # s; the bias is -2e10 without a position
_ANTENNA_OFFSET = Structure("242 up,east,north:f")  # from the marker to the reference point
_MAX_ANTENNA_OFFSET = 1000.0  # m, as far as setAntennaOffset goes
_RECEIVER_NAME, _ANTENNA_TYPE = slice(162, 182), slice(222, 242)


class SbfDecoder:
    """`add_setup` takes the equipment and the antenna's offset into the stream's station."""

    def __init__(self, receiver: Receiver, add_setup: Callable[[Station], list[Record]]) -> None:
        self._receiver = receiver
        self._add_setup = add_setup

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
        offset = {name: round(value, 4) for name, value in _ANTENNA_OFFSET.read(body).items()}
        if not all(abs(value) <= _MAX_ANTENNA_OFFSET for value in offset.values()):
            raise MalformedError("its antenna offset is impossible")
        setup = Station(
            antenna_offset=(offset["east"], offset["north"], 0.0),
            antenna_height=offset["up"],
            height_source="SBF ReceiverSetup",
            antenna=_text(body[_ANTENNA_TYPE]),
            receiver=_text(body[_RECEIVER_NAME]),
        )
        return self._add_setup(setup)


def _time(payload: bytes) -> GpsTime | None:
    """None until the receiver knows it."""
    milliseconds, week = _TIME.unpack_from(payload)
    if milliseconds == 0xFFFF_FFFF or week == 0xFFFF:
        return None
    return stated_time(week, milliseconds / 1000)


def _text(field: bytes) -> str:
    text = "".join(filter(str.isprintable, field.partition(b"\0")[0].decode("latin-1"))).strip()
    return "" if text == "Unknown" else text
