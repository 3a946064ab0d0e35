"""Epochs between two searches, which follow the last one by the change in its phases."""

from dataclasses import replace

import numpy as np

from decoders.records.immutable import immutable
from rtd_kernels import compiled
from solvers.mafa.protection import widened
from solvers.mafa.relative import Relative
from solvers.observations.differences import Differences
from solvers.observations.slips import phase_step

FEWEST_CHECKS = 4  # phases beyond those that the step itself takes
WORST_FIT = 2.0  # variance seen over variance expected
WIDEST = 0.03  # m of standard deviation of the step, in three dimensions


@immutable
class Anchor:
    rows: Differences
    result: Relative
    noise_factor: float
    hold: float  # s for which it may be followed
    spare_share: float = 0.0  # of its phases, that may slip meanwhile

    @compiled
    def carry(self, rows: Differences) -> Relative | None:
        """None unless enough phases have provably kept their count, and all agree on the step.

        The anchor's phase errors are in its position and, reversed, in the step. They mostly
        cancel, which leaves those of this epoch.
        """
        if not 0 < abs(rows.time - self.rows.time) < self.hold:
            return None
        step = phase_step(rows, self.rows, self.result.position, self.noise_factor)
        fit = step.fit
        if fit is None or fit.redundancy < FEWEST_CHECKS + step.slips:
            return None
        if step.slips > self.spare_share * (step.slips + np.count_nonzero(step.unbroken)):
            return None
        spread, covariance = fit.covariance.trace(), self.result.covariance
        if fit.variance_factor > WORST_FIT or spread > WIDEST**2:
            return None
        result = replace(
            self.result, position=rows.origin + fit.values, used=step.unbroken, slips=step.slips
        )
        if spread <= covariance.trace():
            return result
        level = widened(result.protection, result.position, covariance, fit.covariance)
        return replace(result, covariance=fit.covariance, protection=level)
