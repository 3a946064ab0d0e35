"""Plain data that decoders make and solvers read."""

from decoders.records.arrays import Array, Bools, Ints
from decoders.records.corrections import Correction
from decoders.records.ephemeris import (
    Ephemeris,
    GlonassEphemeris,
    KeplerEphemeris,
    Klobuchar,
    LeapSeconds,
    Vector,
)
from decoders.records.epoch import Epoch
from decoders.records.event_mark import EventMark
from decoders.records.gpstime import GpsTime
from decoders.records.notice import Notice
from decoders.records.products import Product
from decoders.records.signals import System
from decoders.records.station import AntennaCalibration, BandCalibration, Station

Record = (
    Epoch
    | Ephemeris
    | Klobuchar
    | LeapSeconds
    | EventMark
    | Station
    | AntennaCalibration
    | Correction
    | Product
    | Notice
)

__all__ = [
    "AntennaCalibration",
    "Array",
    "BandCalibration",
    "Bools",
    "Correction",
    "Ephemeris",
    "Epoch",
    "EventMark",
    "GlonassEphemeris",
    "GpsTime",
    "Ints",
    "KeplerEphemeris",
    "Klobuchar",
    "LeapSeconds",
    "Notice",
    "Product",
    "Record",
    "Station",
    "System",
    "Vector",
]
