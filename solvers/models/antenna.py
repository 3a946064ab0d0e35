"""Receiver antenna phase centres."""

import numpy as np

from decoders.records import AntennaCalibration, Array, BandCalibration
from decoders.records.signals import band_frequency


def antenna_key(name: str) -> str:
    """Type and radome in one spelling; a missing radome is NONE."""
    words = name.upper().split()
    if len(words) == 1 and len(words[0]) == 20:  # a type that fills its 16 columns
        words = [words[0][:16], words[0][16:]]
    return " ".join([*words, "NONE"][:2])


class AntennaCatalogue:
    """The type-mean receiver calibrations that have been loaded."""

    def __init__(self) -> None:
        self._by_name: dict[str, AntennaCalibration] = {}

    def __bool__(self) -> bool:
        return bool(self._by_name)

    def add(self, calibration: AntennaCalibration) -> None:
        if calibration.satellite is not None:
            return
        key = antenna_key(calibration.name)
        if not calibration.serial or key not in self._by_name:
            self._by_name[key] = calibration

    def find(self, name: str) -> AntennaCalibration | None:
        """By IGS practice, a radome without a calibration falls back to NONE."""
        key = antenna_key(name)
        return self._by_name.get(key) or self._by_name.get(antenna_key(key.split()[0]))


def phase_centre_delay(
    antenna: AntennaCalibration, frequency: Array, azimuth: Array, elevation: Array
) -> Array:
    """Metres by which each signal's range exceeds the range to the antenna reference point.

    A signal takes the calibrated band that is nearest in frequency.
    """
    keys = [key for key in antenna.bands if band_frequency(*key) > 0]
    delay = np.zeros(len(frequency))
    if not keys:
        return delay
    centres = np.array([band_frequency(*key) for key in keys])
    nearest = np.abs(frequency[:, None] - centres).argmin(axis=1)
    level = np.cos(elevation)
    towards = np.column_stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)])
    for index in set(nearest.tolist()):
        band, rows = antenna.bands[keys[index]], nearest == index
        pattern = _pattern(band, azimuth[rows], np.pi / 2 - elevation[rows])
        delay[rows] = pattern - towards[rows] @ band.offset
    return delay


def _pattern(band: BandCalibration, azimuth: Array, angle: Array) -> Array:
    grid = band.pattern_by_azimuth
    if grid is None or len(band.angles) < 2:
        return np.interp(angle, band.angles, band.pattern)
    across = np.interp(angle, band.angles, np.arange(len(band.angles)))
    around = azimuth / (2 * np.pi) * (len(grid) - 1)
    row = np.minimum(around.astype(int), len(grid) - 2)
    column = np.minimum(across.astype(int), len(band.angles) - 2)
    u, v = around - row, across - column
    near = (1 - v) * grid[row, column] + v * grid[row, column + 1]
    far = (1 - v) * grid[row + 1, column] + v * grid[row + 1, column + 1]
    blended: Array = (1 - u) * near + u * far
    return blended
