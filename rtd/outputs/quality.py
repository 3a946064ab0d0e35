"""How each format names a solution's quality."""

from typing import NamedTuple

from solvers.solution import Quality


class QualityCodes(NamedTuple):
    gga: int
    nmea_mode: str  # RMC and VTG
    pos: int  # RTKLIB's Q


QUALITY_CODES = {
    Quality.NONE: QualityCodes(0, "N", 0),
    Quality.SINGLE: QualityCodes(1, "A", 5),
    Quality.DIFFERENTIAL: QualityCodes(2, "D", 4),
    Quality.PPP: QualityCodes(5, "P", 6),
    Quality.FLOAT: QualityCodes(5, "F", 2),
    Quality.FIXED: QualityCodes(4, "R", 1),
}
