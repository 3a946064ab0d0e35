"""Broadcast navigation data, in SI units and radians."""

from dataclasses import dataclass
from typing import Literal

from decoders.records.gpstime import GpsTime

Vector = tuple[float, float, float]


@dataclass(frozen=True, slots=True)
class KeplerEphemeris:
    """Orbit and clock of a GPS, Galileo, BeiDou or QZSS satellite, named as in IS-GPS-200.

    Times are GPS time for every system: BeiDou's have had their 14 s added.
    """

    satellite: int
    message: Literal["LNAV", "INAV", "FNAV", "D1", "D2"]
    issue: int  # IODE, IODnav or AODE
    clock_issue: int  # IODC, IODnav or AODC
    health: int  # the bits as RINEX gives them; 0 is healthy
    accuracy: float  # m: URA or SISA; NaN when the satellite predicts none
    toe: GpsTime
    toc: GpsTime
    af0: float
    af1: float
    af2: float
    sqrt_a: float
    eccentricity: float
    m0: float
    delta_n: float
    omega0: float
    omega_dot: float
    i0: float
    i_dot: float
    omega: float
    cuc: float
    cus: float
    crc: float
    crs: float
    cic: float
    cis: float
    # s. GPS and QZSS: (TGD, 0). Galileo: BGD (E5a/E1, E5b/E1). BeiDou: (TGD1, TGD2).
    group_delays: tuple[float, float]


@dataclass(frozen=True, slots=True)
class GlonassEphemeris:
    """A GLONASS state vector in PZ-90, in metres and seconds."""

    satellite: int
    channel: int  # -7 to 6
    issue: int  # tb: quarter hours into the Moscow day
    health: int  # 0 is healthy
    toe: GpsTime
    position: Vector
    velocity: Vector
    acceleration: Vector  # by Sun and Moon
    clock_bias: float  # -τn, as in RINEX
    clock_drift: float  # +γn


Ephemeris = KeplerEphemeris | GlonassEphemeris


@dataclass(frozen=True, slots=True)
class Klobuchar:
    """GPS's broadcast ionosphere coefficients, in its own units of seconds and semicircles."""

    alpha: tuple[float, ...]
    beta: tuple[float, ...]


@dataclass(frozen=True, slots=True)
class LeapSeconds:
    """GPS - UTC as the data state it."""

    seconds: int
