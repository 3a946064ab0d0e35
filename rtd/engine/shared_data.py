"""What holds for every receiver: orbits, clocks, antenna calibrations and leap seconds."""

import numpy as np

from decoders.records import (
    AntennaCalibration,
    Correction,
    Ephemeris,
    GpsTime,
    Klobuchar,
    LeapSeconds,
    Notice,
    Product,
    Record,
)
from decoders.records.signals import SATELLITE_LIMIT
from decoders.records.station import NO_ANTENNA
from solvers.models.antenna import AntennaCatalogue
from solvers.models.broadcast_orbits import Orbits
from solvers.orbits.corrections import Corrections
from solvers.orbits.navigation import Navigation
from solvers.orbits.product_store import Products

_EVERY_SATELLITE = np.arange(SATELLITE_LIMIT)


class SharedData:
    def __init__(self, named_antenna: str | None) -> None:
        self.navigation = Navigation()
        self.corrections = Corrections()
        self.products = Products()
        self.antennas = AntennaCatalogue()
        self.leap_seconds: int | None = None
        self._named_antenna = named_antenna  # by the user, who then expects a calibration
        self._uncalibrated: set[tuple[str, str]] = set()  # receivers, with their antennas

    def add(self, record: Record) -> None:
        """Observations and stations are passed over."""
        if isinstance(record, Ephemeris):
            self.navigation.add(record)
        elif isinstance(record, Correction):
            self.corrections.add(record)
        elif isinstance(record, Product):
            self.products.add(record)
        elif isinstance(record, Klobuchar):
            self.navigation.klobuchar = record
        elif isinstance(record, LeapSeconds):
            self.leap_seconds = record.seconds
        elif isinstance(record, AntennaCalibration):
            self.antennas.add(record)

    def orbits_at(self, time: GpsTime) -> Orbits:
        """For single-point and RTK positions, which want the most satellites."""
        if self.corrections:
            self.corrections.advance(time)  # or they would pile up in modes that never ask
        broadcast = self.navigation.orbits_at(time)
        if precise := self.products.orbits_at(time):  # which lack health and group delays
            count = broadcast.covers(_EVERY_SATELLITE).sum()
            if 2 * count < precise.covers(_EVERY_SATELLITE).sum():
                return precise
        return broadcast

    def why_no_orbits(self) -> str:
        if self.products and not self.navigation:
            return "the orbit files do not cover these satellites at this time: add that day's"
        if self.navigation:
            return "no ephemeris fits these satellites at this date: check the date and the sources"
        return (
            "no ephemerides yet: switch on RXM-SFRBX or RTCM 1019 and the like in the receiver, "
            "or add a navigation file or stream"
        )

    def has_reported(self, antenna: str) -> bool:
        return ("the rover", antenna) in self._uncalibrated

    def calibration(
        self, name: str, notices: list[Notice], receiver: str = "the rover", source: str = "rover"
    ) -> AntennaCalibration | None:
        """A receiver antenna's. One that is missing is reported once for each receiver."""
        if not name.strip() or name.startswith(NO_ANTENNA):
            return None
        calibration = self.antennas.find(name)
        expected = self.antennas or name == self._named_antenna
        if calibration is None and expected and (receiver, name) not in self._uncalibrated:
            self._uncalibrated.add((receiver, name))
            message = (
                f"no calibration for the antenna {' '.join(name.split())} of {receiver}, which can "
                "cost up to a decimetre in height: add an ANTEX file that has it"
            )
            notices.append(Notice("antenna_unknown", message, source))
        return calibration
