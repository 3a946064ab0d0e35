"""What a stream or a file header says of its own station, and antenna calibrations."""

from collections.abc import Mapping
from dataclasses import dataclass

from decoders.printable import printable
from decoders.records.arrays import Array
from decoders.records.ephemeris import Vector
from decoders.records.gpstime import GpsTime
from decoders.records.immutable import immutable
from decoders.records.signals import System

NO_ANTENNA = "ADVNULLANTENNA"  # the customary name that asks rovers to apply no calibration


@dataclass(frozen=True, slots=True)
class Station:
    """All that is known of a station so far; each record replaces the one before it.

    The antenna reference point lies `antenna_offset` and `antenna_height` from the marker. RINEX
    gives the marker as `position`. RTCM, known by its `station_id`, gives the reference point.
    """

    station_id: int | None = None
    name: str = ""
    position: Vector | None = None  # ECEF, m
    antenna_offset: Vector = (0.0, 0.0, 0.0)  # east, north, up, m
    antenna_height: float = 0.0  # m, as a stream states it, whose offset has no up
    antenna: str = ""  # IGS name and radome, as stated
    receiver: str = ""
    # RTCM 1230: m to add to the phase range, by code name. Empty if aligned; None if not stated.
    glonass_biases: tuple[tuple[str, float], ...] | None = None
    # The message or header line that stated them, such as "RTCM 1006"; empty if none has.
    position_source: str = ""
    height_source: str = ""

    def __post_init__(self) -> None:
        for name in "name", "antenna", "receiver":  # they reach terminals, pages and headers
            object.__setattr__(self, name, printable(getattr(self, name)))


@immutable
class BandCalibration:
    """An antenna's phase centre on one band."""

    offset: Vector  # m. Receivers: east, north, up. Satellites: body x, y, z
    angles: Array  # rad from the zenith (satellites: from the nadir), evenly spaced
    pattern: Array  # m added to the range at each angle, over all azimuths
    # m, (azimuths, angles), azimuths evenly from 0 to 2π inclusive; None if not calibrated
    pattern_by_azimuth: Array | None = None


@immutable
class AntennaCalibration:
    """One antenna of an ANTEX file."""

    name: str  # type and radome with one space between, or a satellite's block
    bands: Mapping[tuple[System, int], BandCalibration]  # by system and RINEX band
    serial: str = ""  # of an individually calibrated receiver antenna
    satellite: int | None = None
    valid_from: GpsTime | None = None
    valid_until: GpsTime | None = None
    model: str = ""  # the set of calibrations that it is from, such as IGS20_2401
