"""From a tracked epoch and its orbits to the rows that PPP adjusts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from decoders.records import AntennaCalibration, Array, Ints, Station
from decoders.records.signals import systems_of
from solvers.algebra.regression import fit_with_exclusion
from solvers.models.broadcast_orbits import Orbits
from solvers.models.geodesy import offset_at
from solvers.observations.model import ModelledResiduals, ObservationModel
from solvers.observations.sighting import Sighting
from solvers.orbits.precise import PreciseOrbits
from solvers.ppp.combinations import Rows, combine
from solvers.ppp.estimator import MIN_SATELLITES
from solvers.ppp.methods import Grade, Method
from solvers.solution import Unsolvable

_LINEAR_RADIUS = 3.0  # m from the antenna, within which the models are linear to a millimetre
# m²/s along a line of sight: 2 mm in an hour from files, and 2 cm from a good stream.
_FILE_WANDER, _STREAM_WANDER, _WANDER_WITHOUT_ANTENNAS = 1e-9, 1e-7, 1e-6
# m²/s. A stream's systems each have a time of their own, which jumps by centimetres.
_FILE_SYSTEM_WALK, _STREAM_SYSTEM_WALK = 1e-7, 1e-4
_STREAM_CLOCK_BIAS = 0.35  # m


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
        wanted = self.method.systems[systems_of(epoch.satellite)]
        for _ in range(4):
            position = marker + offset_at(marker, self.station.antenna_offset)
            residuals = self.model.residuals(
                sighting, orbits, position, self.antenna, self.station.name
            )
            usable = wanted & residuals.nominal_yaw & (residuals.view.elevation >= self.mask)
            lacking = from_files and not self.model.has_satellite_antennas
            if from_files and not lacking:
                usable &= residuals.satellite_calibrated
            rows = combine(residuals, marker, biases, usable)
            if len(rows) < MIN_SATELLITES:
                raise Unsolvable(
                    f"only {len(rows)} satellites have phases on two bands, precise orbits and "
                    f"a calibrated antenna; PPP needs {MIN_SATELLITES}"
                )
            if (step := _code_step(rows)) is None:
                break
            marker = marker + step
        return Inputs(residuals, rows, _grade(orbits, rows, lacking), lacking)


def _code_step(rows: Rows) -> Array | None:
    """Towards where the codes put the antenna, unless that is near."""
    same = rows.system[:, None] == rows.system
    spread = rows.code - same @ rows.code / same.sum(axis=1)
    if spread @ spread < len(rows) * (_LINEAR_RADIUS / 2) ** 2:
        return None
    variance = 4 * rows.code_variance + 1.0
    fit = fit_with_exclusion(rows.design, rows.code, variance, rows.system, 4.0)
    if fit is None or fit.values @ fit.values < max(_LINEAR_RADIUS**2, 4 * fit.covariance.trace()):
        return None
    return fit.values


def _grade(orbits: Orbits, rows: Rows, lacks_antennas: bool) -> Grade:
    if not isinstance(orbits, PreciseOrbits):
        exact = np.zeros(len(rows))
        return Grade(None, exact, 0.0, _STREAM_WANDER, _STREAM_SYSTEM_WALK, _STREAM_CLOCK_BIAS)
    variance = orbits.clock_variance(rows.satellite, rows.time)
    wander = _WANDER_WITHOUT_ANTENNAS if lacks_antennas else _FILE_WANDER
    return Grade(orbits.edition, variance, orbits.clock_interval, wander, _FILE_SYSTEM_WALK, 0.0)
