"""Writes RTCM's messages about a station, and its ephemerides."""

from collections.abc import Collection, Iterable

from decoders.records import Ephemeris, Station, System
from decoders.records.signals import system_of
from decoders.rtcm.ephemeris import EPHEMERIS_LAYOUTS
from decoders.rtcm.station import (
    BIAS_CODES,
    BIAS_UNIT,
    MAX_RTCM_HEIGHT,
    POSITION_LAYOUTS,
    is_on_earth,
)
from decoders.streams.encoding import to_broadcast
from decoders.streams.framing import rtcm_frame

_EPHEMERIS_NUMBERS = {"FDMA": 1020, "D1": 1042, "D2": 1042, "FNAV": 1045, "INAV": 1046}
_SYSTEM_FLAGS = {System.GPS: 18, System.GLONASS: 19, System.GALILEO: 20}  # bits into the layout
_TEXT_LIMIT = 31  # characters


def pack_message(number: int, fields: Iterable[tuple[int, int]]) -> bytes:
    """The frame of a message whose `fields`, as (value, bits), follow its number."""
    message, size = number, 12
    for value, bits in fields:
        message = message << bits | value & (1 << bits) - 1
        size += bits
    return rtcm_frame((message << -size % 8).to_bytes((size + 7) // 8))


def encode_station(station: Station, systems: Collection[System]) -> bytes:
    """Message 1006. The station's position must be its antenna reference point."""
    if station.position is None or not is_on_earth(station.position) or any(station.antenna_offset):
        raise ValueError("RTCM needs the Earth-centred X, Y and Z of the antenna reference point")
    layout = POSITION_LAYOUTS[1006]
    if not 0 <= station.antenna_height <= MAX_RTCM_HEIGHT:
        raise ValueError(f"RTCM cannot state an antenna height of {station.antenna_height} m")
    values = dict(zip("xyz", station.position, strict=True))
    values |= {"station_id": station.station_id or 0, "height": station.antenna_height}
    flags = sum(1 << layout.bits - 1 - at for each, at in _SYSTEM_FLAGS.items() if each in systems)
    return pack_message(1006, [(layout.pack(values) | flags, layout.bits)])


def encode_equipment(station: Station) -> list[bytes]:
    """Messages 1008 and 1033. Serial numbers and the firmware's version are left empty."""
    antenna = [(station.station_id or 0, 12), *_text(station.antenna), (0, 8), *_text("")]
    receiver = [*_text(station.receiver), *_text(""), *_text("")]
    return [pack_message(1008, antenna), pack_message(1033, antenna + receiver)]


def _text(text: str) -> list[tuple[int, int]]:
    data = text.encode("latin-1", "replace")[:_TEXT_LIMIT]
    return [(byte, 8) for byte in (len(data), *data)]


def encode_glonass_biases(station: Station) -> bytes:
    """Message 1230. If the biases are unknown it names no signal, and so claims nothing."""
    aligned = station.glonass_biases == ()
    biases = dict.fromkeys(BIAS_CODES, 0.0) if aligned else dict(station.glonass_biases or ())
    fields = [(station.station_id or 0, 12), (aligned, 1), (0, 3)]
    fields += [(code in biases, 1) for code in BIAS_CODES]
    fields += [(round(biases[code] / BIAS_UNIT), 16) for code in BIAS_CODES if code in biases]
    return pack_message(1230, fields)


def encode_ephemeris(ephemeris: Ephemeris, leap_seconds: int) -> bytes:
    """Message 1019, 1020, 1042, 1044, 1045 or 1046, whichever carries it."""
    broadcast = to_broadcast(ephemeris, leap_seconds)
    lnav = 1044 if system_of(ephemeris.satellite) is System.QZSS else 1019
    number = _EPHEMERIS_NUMBERS.get(broadcast.message, lnav)
    layout = EPHEMERIS_LAYOUTS[number]
    return pack_message(number, [(layout.pack(broadcast.values), layout.bits)])
