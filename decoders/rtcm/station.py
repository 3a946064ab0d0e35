"""RTCM's messages about the station: 1005 to 1008, 1033 and 1230."""

import math
from dataclasses import replace

from decoders.bitfields import Field, Layout, MalformedError, signed
from decoders.records import Station, Vector

_FIELDS = {
    "station_id": Field(12),
    **dict.fromkeys(("x", "y", "z"), signed(38, 1e-4)),
    "height": Field(16, 1e-4),
}
# What follows the 12 bits of the message number.
POSITION_LAYOUTS = {
    1005: Layout(_FIELDS, "station_id 10 x 2 y 2 z"),
    1006: Layout(_FIELDS, "station_id 10 x 2 y 2 z height"),
}
MAX_RTCM_HEIGHT = 6.5535  # m, the highest antenna that 1006 can state
BIAS_CODES = ("1C", "1P", "2C", "2P")  # in the order of 1230's mask
BIAS_UNIT = 0.02  # m
_INVALID_BIAS = -(2**15)


def is_on_earth(position: Vector) -> bool:
    return 6.2e6 < math.hypot(*position) < 6.5e6


def with_position(station: Station, number: int, payload: bytes) -> Station:
    """A base that has yet to survey itself sends zeros, which leave it without a position."""
    values = POSITION_LAYOUTS[number].read(payload, 12)
    position = values["x"], values["y"], values["z"]
    source = f"RTCM {number}"
    if "height" in values:
        station = replace(station, antenna_height=values["height"], height_source=source)
    return replace(
        station,
        position=position if is_on_earth(position) else None,
        position_source=station.height_source or source,  # the same if 1005 and 1006 alternate
    )


def with_equipment(station: Station, number: int, payload: bytes) -> Station:
    antenna, end = _text(payload, 3)
    station = replace(station, antenna=antenna or station.antenna)
    if number != 1033:
        return station
    _, end = _text(payload, end + 1)  # a set-up id, then the antenna's serial number
    return replace(station, receiver=_text(payload, end)[0])


def with_glonass_biases(station: Station, number: int, payload: bytes) -> Station:
    if len(payload) < 4:
        raise MalformedError("it is too short")
    codes = [code for bit, code in enumerate(BIAS_CODES) if payload[3] & 8 >> bit]
    aligned = payload[3] & 0x80
    if aligned:
        codes = []
    if len(payload) < 4 + 2 * len(codes):
        raise MalformedError("it is shorter than its mask says")
    raw = (int.from_bytes(payload[at : at + 2], signed=True) for at in range(4, 12, 2))
    biases = tuple(
        (code, bias * BIAS_UNIT)
        for code, bias in zip(codes, raw, strict=False)
        if bias != _INVALID_BIAS
    )
    stated = biases if biases or aligned else None
    return station if stated == station.glonass_biases else replace(station, glonass_biases=stated)


def _text(payload: bytes, start: int) -> tuple[str, int]:
    """The counted string at `start`, without control characters, and where it ends."""
    if start >= len(payload) or (end := start + 1 + payload[start]) > len(payload):
        raise MalformedError("it is shorter than its text")
    text = payload[start + 1 : end].decode("latin-1")
    return "".join(filter(str.isprintable, text)).strip(), end


STATION_READERS = {
    **dict.fromkeys(POSITION_LAYOUTS, with_position),
    **dict.fromkeys((1007, 1008, 1033), with_equipment),
    1230: with_glonass_biases,
}
