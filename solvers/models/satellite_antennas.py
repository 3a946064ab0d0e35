"""Satellite antenna phase centres, laid out for all signals of an epoch at once."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from decoders.records import AntennaCalibration, Array, Bools, Epoch, GpsTime, Ints, System
from decoders.records.signals import SATELLITE_LIMIT, band_frequency, bands_of, system_of
from rtd_kernels import compiled
from solvers.models.antenna import AntennaCatalogue
from solvers.models.attitude import YawLimits, yaw_limits

_STEP = np.radians(0.5)
_NADIR_ANGLES = np.arange(36) * _STEP  # from the ground, none exceeds 15°
_PATTERN = 4 + len(YawLimits._fields)  # the column where it begins, after offset and limits
_REFRESH_INTERVAL = 3600 * 10**9  # ns, after which a number may have passed to another satellite


class Sending(NamedTuple):
    """A row per signal."""

    calibrated: Bools
    offset: Array  # body x, y, z, m
    yaw_limits: Array
    pattern: Array  # m, at _NADIR_ANGLES

    @compiled
    def delay(self, body: Array, direction: Array, from_centre_of_mass: bool) -> Array:
        """Metres that the antenna adds to each range. `direction` leads to the satellites."""
        along = (body @ direction[:, :, None])[:, :, 0]
        place = np.arccos(np.minimum(-along[:, 2], 1.0)) / _STEP
        place = np.minimum(place, len(_NADIR_ANGLES) - 2)
        rows, column = np.arange(len(place)), place.astype(np.int64)
        near, far = self.pattern[rows, column], self.pattern[rows, column + 1]
        delay: Array = near + (place - column) * (far - near)
        return delay + np.vecdot(along, self.offset) if from_centre_of_mass else delay


class SatelliteAntennas:
    _catalogue: AntennaCatalogue
    _period: int
    _revision: int
    _index: Ints
    _table: Array

    def __init__(self, catalogue: AntennaCatalogue) -> None:
        self._catalogue = catalogue
        self._period = self._revision = -1
        self._index = np.zeros((SATELLITE_LIMIT, 10), np.int64)  # by band; 0 if not yet looked up
        self._table = np.zeros((1, _PATTERN + len(_NADIR_ANGLES)))

    @compiled
    def select(self, epoch: Epoch) -> Sending:
        period, revision = epoch.time.nanoseconds // _REFRESH_INTERVAL, self._catalogue.revision
        if period != self._period or revision != self._revision:
            self._period, self._revision, self._table = period, revision, self._table[:1]
            self._index[:] = 0
        satellites, bands = epoch.satellite, bands_of(epoch.code)
        index = self._index[satellites, bands]
        if not index.all():
            self._look_up(satellites[index == 0], bands[index == 0], epoch.time)
            index = self._index[satellites, bands]
        rows = self._table.take(index, 0)
        return Sending(rows[:, 0] > 0, rows[:, 1:4], rows[:, 4:_PATTERN], rows[:, _PATTERN:])

    def _look_up(self, satellites: Ints, bands: Ints, time: GpsTime) -> None:
        added = [
            _row(self._catalogue.of_satellite(satellite, time), system_of(satellite), band)
            for satellite, band in zip(satellites.tolist(), bands.tolist(), strict=True)
        ]
        self._index[satellites, bands] = len(self._table) + np.arange(len(added))
        self._table = np.concatenate([self._table, added])


@lru_cache(maxsize=1024)
def _row(antenna: AntennaCalibration | None, system: System, band: int) -> Array:
    """A band without a calibration takes the one nearest in frequency."""
    row = np.zeros(_PATTERN + len(_NADIR_ANGLES))
    row[4:_PATTERN] = yaw_limits(system, antenna.name if antenna else "")
    if antenna and (keys := [key for key in antenna.bands if band_frequency(*key) > 0]):
        wanted = band_frequency(system, band)
        found = antenna.bands[min(keys, key=lambda key: abs(band_frequency(*key) - wanted))]
        row[:4] = 1.0, *found.offset
        row[_PATTERN:] = np.interp(_NADIR_ANGLES, found.angles, found.pattern)
    return row
