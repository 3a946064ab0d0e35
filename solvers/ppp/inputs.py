"""From a tracked epoch and its orbits to the rows that PPP adjusts."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from decoders.records import AntennaCalibration, Array, Epoch, Station, System
from decoders.records.corrections import GALILEO_HAS
from decoders.records.immutable import immutable
from decoders.records.signals import bands_of, parse_code, systems_of
from rtd_kernels import compiled
from solvers.algebra.indexing import matching_rows
from solvers.algebra.regression import fit_with_exclusion
from solvers.models.antenna import AntennaCatalogue
from solvers.models.broadcast_orbits import Orbits
from solvers.models.geodesy import offset_at
from solvers.observations.model import ModelledResiduals, ObservationModel
from solvers.observations.sighting import Sighting
from solvers.orbits.corrected import CorrectedOrbits
from solvers.orbits.corrections import Corrections
from solvers.orbits.phase_biases import SignalDelays, UnfixableError, check_antenna_model
from solvers.orbits.precise import PreciseOrbits
from solvers.orbits.product_store import Products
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
_HAS_GPS_CLOCK_BIAS = 0.8  # m RMS, against CODE's clocks
_P_CODE = parse_code("1W")
_MAX_P_CODE_OFFSET = 30.0  # m


@immutable
class Inputs:
    residuals: ModelledResiduals
    rows: Rows
    grade: Grade
    lacks_satellite_antennas: bool
    delays: Callable[[], SignalDelays]  # raises UnfixableError


@immutable
class Receiver:
    """All that turns a sighting into rows."""

    model: ObservationModel
    method: Method
    station: Station
    antenna: AntennaCalibration | None
    mask: float  # rad
    products: Products
    corrections: Corrections
    antennas: AntennaCatalogue

    def inputs(
        self,
        sighting: Sighting,
        orbits: PreciseOrbits | CorrectedOrbits,
        marker: Array,
        whole: Epoch | None = None,
    ) -> Inputs:
        """`marker` is a guess, which the codes improve if they must. Raises Unsolvable.

        `whole` is the epoch with all its signals.
        """
        epoch, from_files = sighting.epoch, isinstance(orbits, PreciseOrbits)
        signals, yaws = (epoch.satellite, epoch.code), None
        biases = (self.products if from_files else self.corrections).code_biases(*signals)
        if not from_files:
            yaws = self.corrections.yaws(epoch.satellite)
            if (jumps := self.corrections.discontinuities(*signals)) is not None:
                sighting = replace(sighting, arc=sighting.arc + (jumps % 128 << 24))
        residuals, rows = self._rows(sighting, orbits, marker, whole or epoch, biases, yaws)
        lacking = from_files and not self.model.has_satellite_antennas
        delays = partial(self._delays, epoch, orbits, lacking)
        return Inputs(residuals, rows, _grade(orbits, rows, lacking), lacking, delays)

    @compiled
    def _rows(
        self,
        sighting: Sighting,
        orbits: Orbits,
        marker: Array,
        whole: Epoch,
        biases: Array,
        yaws: Array | None,
    ) -> tuple[ModelledResiduals, Rows]:
        epoch = sighting.epoch
        p_code = _p_code(epoch, whole)
        wanted = self.method.systems[systems_of(epoch.satellite)]
        for _ in range(4):
            position = marker + offset_at(marker, self.station.antenna_offset)
            residuals = self.model.residuals(
                sighting, orbits, position, self.antenna, self.station.name, yaws
            )
            usable = wanted & residuals.nominal_yaw & (residuals.view.elevation >= self.mask)
            if isinstance(orbits, PreciseOrbits) and self.model.has_satellite_antennas:
                usable &= residuals.satellite_calibrated
            rows = combine(residuals, marker, biases, usable, p_code)
            if len(rows) < MIN_SATELLITES:
                raise Unsolvable(
                    f"only {len(rows)} satellites have phases on two bands, precise orbits and "
                    f"a calibrated antenna; PPP needs {MIN_SATELLITES}"
                )
            if (step := _code_step(rows)) is None:
                break
            marker = marker + step
        return residuals, rows

    def _delays(
        self, epoch: Epoch, orbits: PreciseOrbits | CorrectedOrbits, lacks_antennas: bool
    ) -> SignalDelays:
        if not isinstance(orbits, PreciseOrbits):
            return self.corrections.phase_delays(epoch.satellite, epoch.code)
        delays = self.products.phase_delays(epoch, orbits)
        if lacks_antennas:
            raise UnfixableError("the satellites' antennas are not calibrated: add an ANTEX file")
        loaded = (self.antennas.of_satellite(s, epoch.time) for s in set(epoch.satellite.tolist()))
        check_antenna_model(orbits.sources[0].antenna_model, [a.model for a in loaded if a])
        return delays


@compiled
def _p_code(epoch: Epoch, whole: Epoch) -> Array:
    """By signal of `epoch`, GPS's C1W less its code; NaN without one, and on other bands."""
    apart, has_it = np.full(len(epoch), np.nan), np.flatnonzero(whole.code == _P_CODE)
    if len(has_it):
        on_l1 = np.flatnonzero(bands_of(epoch.code) == 1)
        ours, theirs = matching_rows(epoch.satellite[on_l1], whole.satellite[has_it])
        apart[on_l1[ours]] = whole.pseudorange[has_it[theirs]] - epoch.pseudorange[on_l1[ours]]
    return np.where(np.abs(apart) < _MAX_P_CODE_OFFSET, apart, np.nan)


@compiled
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


def _grade(orbits: PreciseOrbits | CorrectedOrbits, rows: Rows, lacks_antennas: bool) -> Grade:
    if not isinstance(orbits, PreciseOrbits):
        exact = np.zeros(len(rows))
        biases = np.full(len(System), _STREAM_CLOCK_BIAS)
        if orbits.services.get(System.GPS) == GALILEO_HAS:
            biases[System.GPS] = _HAS_GPS_CLOCK_BIAS
        return Grade(None, exact, 0.0, _STREAM_WANDER, _STREAM_SYSTEM_WALK, biases[rows.system])
    variance = orbits.clock_variance(rows.satellite, rows.time)
    wander = _WANDER_WITHOUT_ANTENNAS if lacks_antennas else _FILE_WANDER
    return Grade(orbits.edition, variance, orbits.clock_interval, wander, _FILE_SYSTEM_WALK, 0.0)
