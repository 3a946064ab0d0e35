"""How each format names a solution's quality."""

from typing import NamedTuple

from solvers.solution import Quality


class QualityCodes(NamedTuple):
    gga: int
    nmea_mode: str  # RMC and VTG
    pos: int  # RTKLIB's Q
    frame: str | None  # whose datum the position is in


QUALITY_CODES = {
    Quality.NONE: QualityCodes(0, "N", 0, None),
    Quality.SINGLE: QualityCodes(1, "A", 5, "broadcast"),
    Quality.DIFFERENTIAL: QualityCodes(2, "D", 4, "base"),
    Quality.FLOAT: QualityCodes(5, "F", 2, "base"),
    Quality.FIXED: QualityCodes(4, "R", 1, "base"),
}
