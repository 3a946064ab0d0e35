"""Antenna calibrations, and the phase centres of receivers."""

from functools import lru_cache

import numpy as np

from decoders.records import AntennaCalibration, Array, GpsTime
from decoders.records.signals import band_frequency
from rtd_kernels import compiled

_ZENITH_ANGLES = np.radians(np.arange(92.0))


@lru_cache(maxsize=32)
def antenna_key(name: str) -> str:
    """Type and radome in one spelling; a missing radome is NONE."""
    words = name.upper().split()
    if len(words) == 1 and len(words[0]) == 20:  # a type that fills its 16 columns
        words = [words[0][:16], words[0][16:]]
    return " ".join([*words, "NONE"][:2])


class AntennaCatalogue:
    """The calibrations that have been loaded: of satellites, and of types of receiver antenna."""

    revision: int

    def __init__(self) -> None:
        self._by_name: dict[str, AntennaCalibration] = {}
        self._satellites: dict[int, dict[int, AntennaCalibration]] = {}  # by first day, in ns
        self.revision = 0  # changes with every addition

    def __bool__(self) -> bool:
        return bool(self._by_name)

    def add(self, calibration: AntennaCalibration) -> None:
        self.revision += 1
        if calibration.satellite is not None:
            since = (calibration.valid_from or GpsTime(0)).nanoseconds
            self._satellites.setdefault(calibration.satellite, {})[since] = calibration
            return
        key = antenna_key(calibration.name)
        if not calibration.serial or key not in self._by_name:
            self._by_name[key] = calibration

    def find(self, name: str) -> AntennaCalibration | None:
        """By IGS practice, a radome without a calibration falls back to NONE."""
        key = antenna_key(name)
        return self._by_name.get(key) or self._by_name.get(antenna_key(key.split()[0]))

    def of_satellite(self, satellite: int, time: GpsTime) -> AntennaCalibration | None:
        """Of the spacecraft that had this number then."""
        held = self._satellites.get(satellite, {})
        since = max(filter(time.nanoseconds.__ge__, held), default=None)
        if since is None or (held[since].valid_until or time) < time:
            return None
        return held[since]


@compiled
def phase_centre_delay(
    antenna: AntennaCalibration, frequency: Array, azimuth: Array, elevation: Array
) -> Array:
    """Metres by which each signal's range exceeds the range to the antenna reference point.

    A signal takes the calibrated band that is nearest in frequency.
    """
    centres, offsets, patterns = _grids(antenna)
    band = np.abs(frequency[:, None] - centres).argmin(axis=1)
    across = np.minimum(np.pi / 2 - elevation, np.pi / 2) / _ZENITH_ANGLES[1]
    around = azimuth / (2 * np.pi) * (patterns.shape[1] - 1)
    row, column = np.minimum(around.astype(int), patterns.shape[1] - 2), across.astype(int)
    u, v = around - row, across - column
    near = (1 - v) * patterns[band, row, column] + v * patterns[band, row, column + 1]
    far = (1 - v) * patterns[band, row + 1, column] + v * patterns[band, row + 1, column + 1]
    east, north, up = offsets[band].T
    level = (east * np.sin(azimuth) + north * np.cos(azimuth)) * np.cos(elevation)
    delay: Array = near + u * (far - near) - level - up * np.sin(elevation)
    return delay


@lru_cache(maxsize=32)
def _grids(antenna: AntennaCalibration) -> tuple[Array, Array, Array]:
    """Each band's frequency, offset, and pattern by azimuth and _ZENITH_ANGLES."""
    bands = {key: band for key, band in antenna.bands.items() if band_frequency(*key) > 0}
    if not bands:
        return np.zeros(1), np.zeros((1, 3)), np.zeros((1, 2, len(_ZENITH_ANGLES)))
    patterns = []
    for band in bands.values():
        rows = [band.pattern] * 2 if band.pattern_by_azimuth is None else band.pattern_by_azimuth
        patterns.append([np.interp(_ZENITH_ANGLES, band.angles, row) for row in rows])
    centres = [band_frequency(*key) for key in bands]
    return np.array(centres), np.array([b.offset for b in bands.values()]), np.array(patterns)
