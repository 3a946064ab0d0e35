"""Small made-up epochs and messages."""

import binascii
import struct

import numpy as np

from decoders.records import Epoch, GpsTime, System
from decoders.records.signals import (
    SPEED_OF_LIGHT,
    carrier_frequencies,
    parse_code,
    parse_satellite,
)
from decoders.rtcm.encode import encode_ephemeris
from decoders.rtcm.encode_msm import MsmEncoder
from decoders.streams.framing import novatel_crc
from rtd.simulator.constellation import constellation

TIME = GpsTime.from_week(2300, 300_000)  # a Wednesday in 2024
LEAP_SECONDS = 18
CHANNEL = 3  # of every GLONASS satellite


def epoch(time=TIME, signals="G01:1C G02:1C", **columns):
    """Columns may be given as one value for all rows."""
    names = [name.split(":") for name in signals.split()]
    satellite = np.array([parse_satellite(name) for name, _ in names], int)
    code = np.array([parse_code(name) for _, name in names], int)
    frequency = carrier_frequencies(satellite, code, np.full(len(code), CHANNEL))
    pseudorange = columns.pop("pseudorange", 2.1e7 + 1234.567 * satellite)
    columns = {
        "pseudorange": pseudorange,
        "phase": (np.asarray(pseudorange) + 1.5) * frequency / SPEED_OF_LIGHT,
        "doppler": 1000.0,
        "cn0": 45.0,
        "lock_time": 60.0,
        "slip": False,
        "half_cycle": False,
    } | columns
    columns = {name: np.broadcast_to(value, len(code)).copy() for name, value in columns.items()}
    return Epoch(time, satellite, code, frequency, **columns)


def msm(epochs, level=7, leap_seconds=LEAP_SECONDS, station_id=1):
    """A list of frames for each epoch."""
    encoder = MsmEncoder(level, station_id)
    return [encoder.encode(each, leap_seconds) for each in epochs]


def ephemerides(system, time=TIME, count=3):
    return [craft.ephemeris(time) for craft in constellation(frozenset([System(system)]))[:count]]


def relayed(system, time=TIME, count=3):
    """Ephemerides as RTCM."""
    return b"".join(
        encode_ephemeris(each, LEAP_SECONDS) for each in ephemerides(system, time, count)
    )


def sbf_block(number, payload):
    payload += bytes(-len(payload) % 4)
    body = struct.pack("<HH", number, len(payload) + 8) + payload
    return b"$@" + binascii.crc_hqx(body, 0).to_bytes(2, "little") + body


def novatel_log(header, payload, number=None):
    """With the 28 bytes of another log's header."""
    header = bytearray(header[:28])
    header[8:10] = len(payload).to_bytes(2, "little")
    if number is not None:
        header[4:6] = number.to_bytes(2, "little")
    data = bytes(header) + payload
    return data + novatel_crc(data).to_bytes(4, "little")
