"""From a tracked epoch and its orbits to the rows that PPP adjusts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from decoders.records import AntennaCalibration, Array, Ints, Station
from decoders.records.signals import systems_of
from solvers.models.geodesy import local_axes
from solvers.models.orbits import Orbits
from solvers.observation_model import ModelledResiduals, ObservationModel
from solvers.ppp.estimator import FEWEST
from solvers.ppp.methods import Grade, Method
from solvers.ppp.rows import Rows, combine
from solvers.precise_orbits import PreciseOrbits
from solvers.regression import fit_with_exclusion
from solvers.sighting import Sighting
from solvers.solution import Unsolvable

_NEAR = 3.0  # m from the antenna, within which the models are linear to a millimetre
FILE_WANDER = 1e-8  # m²/s
STREAM_WANDER = 3e-7
STREAM_CLOCK = 0.008**2  # m²
_WITHOUT_ANTENNAS = 1e-6  # m²/s


@dataclass(frozen=True, slots=True, eq=False)
class Inputs:
    residuals: ModelledResiduals
    rows: Rows
    grade: Grade
    lacks_satellite_antennas: bool


@dataclass(frozen=True, slots=True, eq=False)
class Receiver:
    """All that turns a sighting into rows."""

    model: ObservationModel
    method: Method
    station: Station
    antenna: AntennaCalibration | None
    mask: float  # rad

    def inputs(
        self,
        sighting: Sighting,
        orbits: Orbits,
        code_biases: Callable[[Ints, Ints], Array],
        marker: Array,
    ) -> Inputs:
        """`marker` is a guess, which the codes improve if they must. Raises Unsolvable."""
        epoch, from_files = sighting.epoch, isinstance(orbits, PreciseOrbits)
        biases = code_biases(epoch.satellite, epoch.code)
        wanted = _by_system(self.method)[systems_of(epoch.satellite)]
        for _ in range(4):
            position = marker + np.array(self.station.antenna_offset) @ local_axes(marker)
            residuals = self.model.residuals(
                sighting, orbits, position, self.antenna, self.station.name
            )
            usable = wanted & residuals.nominal_yaw & (residuals.view.elevation >= self.mask)
            calibrated = residuals.satellite_calibrated
            lacking = from_files and bool(calibrated[sighting.first].sum() < FEWEST)
            if from_files and not lacking:
                usable &= calibrated
            rows = combine(residuals, marker, biases, usable)
            if len(rows) < FEWEST:
                raise Unsolvable(
                    f"only {len(rows)} satellites have precise orbits and phases on two bands; "
                    f"PPP needs {FEWEST}"
                )
            if (step := _code_step(rows)) is None:
                break
            marker = marker + step
        return Inputs(residuals, rows, _grade(orbits, rows, lacking), lacking)


def _by_system(method: Method) -> Array:
    wanted = np.zeros(10, bool)
    wanted[list(method.systems)] = True
    return wanted


def _code_step(rows: Rows) -> Array | None:
    """Towards where the codes put the antenna, unless that is near."""
    same = rows.system[:, None] == rows.system
    spread = rows.code - same @ rows.code / same.sum(axis=1)
    if spread @ spread < len(rows) * (_NEAR / 2) ** 2:
        return None
    variance = 4 * rows.code_variance + 1.0
    fit = fit_with_exclusion(rows.design, rows.code, variance, rows.system, 4.0)
    if fit is None or fit.values @ fit.values < max(_NEAR**2, 4 * fit.covariance.trace()):
        return None
    return fit.values


def _grade(orbits: Orbits, rows: Rows, lacks_antennas: bool) -> Grade:
    if not isinstance(orbits, PreciseOrbits):
        return Grade(None, np.full(len(rows), STREAM_CLOCK), 0.0, STREAM_WANDER)
    variance = orbits.clock_variance(rows.satellite, rows.time)
    wander = _WITHOUT_ANTENNAS if lacks_antennas else FILE_WANDER
    return Grade(orbits.edition, variance, orbits.clock_interval, wander)
