"""How each format names a solution's quality."""

from typing import NamedTuple

from solvers.models.geodesy import local_axes
from solvers.solution import Quality, Solution

PPP_CONVERGED_SIGMA = 0.2  # m, of horizontal standard deviation


class QualityCodes(NamedTuple):
    gga: int
    nmea_mode: str  # RMC and VTG
    pos: int  # RTKLIB's Q


QUALITY_CODES = {
    Quality.NONE: QualityCodes(0, "N", 0),
    Quality.SINGLE: QualityCodes(1, "A", 5),
    Quality.DIFFERENTIAL: QualityCodes(2, "D", 4),
    Quality.PPP: QualityCodes(5, "F", 6),
    Quality.FLOAT: QualityCodes(5, "F", 2),
    Quality.FIXED: QualityCodes(4, "R", 1),
}
_CONVERGING = QualityCodes(2, "D", 6)


def quality_codes(solution: Solution) -> QualityCodes:
    """NMEA has no code for PPP: its 3 and P mean the military service.

    Like commercial receivers, call it differential while it converges and float after that.
    """
    if solution.quality is Quality.PPP and (estimate := solution.estimate):
        level = local_axes(estimate.position)[:2]
        if not (level @ estimate.covariance @ level.T).trace() <= PPP_CONVERGED_SIGMA**2:
            return _CONVERGING
    return QUALITY_CODES[solution.position_quality]
