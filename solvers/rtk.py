"""The rtk mode: a rover epoch against a base epoch, from sightings to a published estimate."""

from dataclasses import dataclass, replace

import numpy as np

from decoders.records import AntennaCalibration
from solvers.differences import Residuals, difference, residuals_of
from solvers.mafa.solver import Mafa
from solvers.sighting import Sighting, describe_sky
from solvers.single import SinglePoint
from solvers.solution import Estimate, Quality


@dataclass(frozen=True, slots=True, eq=False)
class RtkResult:
    quality: Quality
    estimate: Estimate  # of the antenna
    ratio: float
    reason: str


def solve_rtk(
    mafa: Mafa,
    sighting: Sighting,
    single: SinglePoint,
    antenna: AntennaCalibration | None,
    base: Residuals,
    mask: float,
) -> RtkResult:
    """Raises Unsolvable when not even the code can be differenced."""
    rows = difference(residuals_of(sighting, single.view, antenna), base, mask)
    relative = mafa.solve(rows)
    used = np.zeros(len(sighting.epoch), bool)
    used[rows.rover_row[relative.used]] = True
    sky, dilution = describe_sky(sighting, single.view, used)
    estimate = replace(
        single.estimate,
        position=relative.position,
        covariance=relative.covariance,
        sky=sky,
        dilution=dilution,
        range_rms=relative.range_rms,
    )
    return RtkResult(relative.quality, estimate, relative.ratio, relative.reason)
