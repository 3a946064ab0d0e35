"""Satellites and signals as small integers, so that tables of them stay in numpy.

A satellite is 100 × system + its RINEX number: G05 is 5, E11 is 211, J01 (PRN 193) is 401 and
S31 (PRN 131) is 531. A code is the RINEX band and attribute, such as "2W", packed into 9 bits.
"""

from enum import IntEnum
from functools import lru_cache

import numpy as np

from decoders.records.arrays import Array, Bools, Ints
from rtd_kernels import compiled

SPEED_OF_LIGHT = 299_792_458.0  # m/s
L1_FREQUENCY = 1575.42e6  # Hz


class System(IntEnum):
    GPS = 0
    GLONASS = 1
    GALILEO = 2
    BEIDOU = 3
    QZSS = 4
    SBAS = 5
    NAVIC = 6


SYSTEM_LETTERS = "GRECJSI"  # RINEX, in the order of System
SYSTEM_NAMES = ("GPS", "GLONASS", "Galileo", "BeiDou", "QZSS", "SBAS", "NavIC")
SATELLITE_LIMIT = 100 * len(System)  # every satellite id is below this
CODE_LIMIT = 512  # every code id is below this


def satellite_id(system: System, number: int) -> int:
    return 100 * system + number


def parse_satellite(name: str) -> int:
    """The id of a RINEX name such as "E11". Raises ValueError for anything else."""
    return 100 * SYSTEM_LETTERS.index(name[0]) + int(name[1:3])


def satellite_name(satellite: int) -> str:
    return f"{SYSTEM_LETTERS[satellite // 100]}{satellite % 100:02d}"


@lru_cache(maxsize=SATELLITE_LIMIT)  # an enum is slow to call
def system_of(satellite: int) -> System:
    return System(satellite // 100)


@compiled
def systems_of(satellites: Ints) -> Ints:
    return satellites // 100


@compiled
def is_beidou_geo(satellites: Ints) -> Bools:
    number = satellites % 100
    geostationary: Bools = (systems_of(satellites) == System.BEIDOU) & (
        (number <= 5) | (number >= 59)
    )
    return geostationary


def parse_code(name: str) -> int:
    """The id of a RINEX 3 band and attribute such as "2W"."""
    return 32 * int(name[0]) + ord(name[1]) - ord("@")


def code_name(code: int) -> str:
    return f"{code // 32}{chr(code % 32 + ord('@'))}"


@compiled
def bands_of(codes: Ints) -> Ints:
    """The RINEX band digit of each code."""
    return codes // 32


# MHz by RINEX band (RINEX 3.05, tables 14 to 20).
_CARRIERS = {
    System.GPS: {1: 1575.42, 2: 1227.6, 5: 1176.45},
    System.GLONASS: {1: 1602.0, 2: 1246.0, 3: 1202.025, 4: 1600.995, 6: 1248.06},
    System.GALILEO: {1: 1575.42, 5: 1176.45, 6: 1278.75, 7: 1207.14, 8: 1191.795},
    System.BEIDOU: {1: 1575.42, 2: 1561.098, 5: 1176.45, 6: 1268.52, 7: 1207.14, 8: 1191.795},
    System.QZSS: {1: 1575.42, 2: 1227.6, 5: 1176.45, 6: 1278.75},
    System.SBAS: {1: 1575.42, 5: 1176.45},
    System.NAVIC: {1: 1575.42, 5: 1176.45, 9: 2492.028},
}
_CARRIER_TABLE = 1e6 * np.array(
    [[_CARRIERS[system].get(band, np.nan) for band in range(10)] for system in System]
)
_CHANNEL_SPACING = np.zeros_like(_CARRIER_TABLE)
_CHANNEL_SPACING[System.GLONASS, 1:3] = 562_500.0, 437_500.0


def band_frequency(system: System, band: int) -> float:
    """A band's centre in Hz; NaN when the system has no such band."""
    return float(_CARRIER_TABLE[system, band])


@compiled
def carrier_frequencies(satellites: Ints, codes: Ints, channels: Array) -> Array:
    """Each signal's carrier in Hz. `channels` (-7 to 6, NaN if unknown) matters to GLONASS only."""
    system, band = systems_of(satellites), bands_of(codes)
    spacing = _CHANNEL_SPACING[system, band]
    carriers: Array = _CARRIER_TABLE[system, band] + np.where(spacing > 0, spacing * channels, 0.0)
    return carriers
