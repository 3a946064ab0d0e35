"""What all stations measured at one instant, as one undifferenced table."""

from collections.abc import Sequence

import numpy as np

from decoders.records import Array, Bools, GpsTime, Ints, System
from decoders.records.immutable import immutable
from decoders.records.signals import CODE_LIMIT, SPEED_OF_LIGHT, is_beidou_geo, systems_of
from rtd_kernels import compiled
from solvers.models.troposphere import SCALE_HEIGHT
from solvers.observations.differences import GLONASS_CODE_BIAS, Residuals
from solvers.observations.tracking import band_slots

ROVER = 0  # its station number
STATION_LIMIT = 64


@immutable
class Reading:
    station: int
    known: bool  # a base, whose marker is not adjusted
    marker: Array  # at which the residuals were computed
    residuals: Residuals


@immutable
class Rows:
    """A row per satellite, band and station, in that order, where two stations share the signal."""

    time: GpsTime
    station: Ints
    source_row: Ints  # in the station's residuals
    satellite: Ints
    slot: Ints  # satellite and band: such rows share the satellite's clock and biases
    family: Ints  # system and code: such rows of one station share its clock and biases
    lock: Ints  # the receiver's arc number
    frequency: Array
    elevation: Array
    azimuth: Array
    wet_mapping: Array
    satellite_position: Array
    design: Array  # metres of misclosure per metre that the station is from its origin
    code: Array  # misclosure at the origin, m
    phase: Array  # likewise; NaN where there is none
    code_variance: Array
    phase_variance: Array

    @compiled
    def __len__(self) -> int:
        return len(self.station)

    @property
    @compiled
    def wavelength(self) -> Array:
        return SPEED_OF_LIGHT / self.frequency

    @property
    @compiled
    def receiver(self) -> Ints:
        return self.family * STATION_LIMIT + self.station

    @property
    @compiled
    def signal(self) -> Ints:
        """One integer per row that names it from epoch to epoch, rising with the rows."""
        return (self.slot * STATION_LIMIT + self.station) * CODE_LIMIT + self.family % CODE_LIMIT


def tabulate(readings: Sequence[Reading], origins: dict[int, Array], mask: float) -> Rows:
    """`readings` are in order of station; `origins` has those that are being adjusted."""
    parts = [_rows_of(reading, origins.get(reading.station)) for reading in readings]
    return _joined(parts, mask)


@compiled
def _joined(parts: list[Rows], mask: float) -> Rows:
    slot, elevation = (
        np.concatenate([p.slot for p in parts]),
        np.concatenate([p.elevation for p in parts]),
    )
    visible = np.flatnonzero(elevation >= mask)
    order = visible[np.lexsort((slot[visible],))]
    order = order[shared(slot[order])]
    return Rows(
        parts[0].time,
        np.concatenate([part.station for part in parts])[order],
        np.concatenate([part.source_row for part in parts])[order],
        np.concatenate([part.satellite for part in parts])[order],
        slot[order],
        np.concatenate([part.family for part in parts])[order],
        np.concatenate([part.lock for part in parts])[order],
        np.concatenate([part.frequency for part in parts])[order],
        elevation[order],
        np.concatenate([part.azimuth for part in parts])[order],
        np.concatenate([part.wet_mapping for part in parts])[order],
        np.concatenate([part.satellite_position for part in parts])[order],
        np.concatenate([part.design for part in parts])[order],
        np.concatenate([part.code for part in parts])[order],
        np.concatenate([part.phase for part in parts])[order],
        np.concatenate([part.code_variance for part in parts])[order],
        np.concatenate([part.phase_variance for part in parts])[order],
    )


@compiled
def shared(ordered: Ints) -> Bools:
    """Which of these sorted values occur more than once."""
    repeats = np.zeros(len(ordered), bool)
    same = ordered[1:] == ordered[:-1]
    repeats[1:] = same
    repeats[:-1] |= same
    return repeats


@compiled
def _rows_of(reading: Reading, origin: Array | None) -> Rows:
    residuals = reading.residuals
    epoch, view = residuals.sighting.epoch, residuals.view
    # The troposphere thins with height, which matters while the marker is metres off.
    design = -view.direction - view.troposphere[:, None] / SCALE_HEIGHT * view.axes[2]
    shift = 0.0 if origin is None else design @ (reading.marker - origin)
    system = systems_of(epoch.satellite)
    channel_bias = (system == System.GLONASS) * GLONASS_CODE_BIAS**2 / 2
    return Rows(
        time=epoch.time,
        station=np.full(len(epoch), reading.station),
        source_row=np.arange(len(epoch)),
        satellite=epoch.satellite,
        slot=band_slots(epoch),
        # Some makes track BeiDou's geostationary satellites half a cycle from the others.
        family=(2 * system + is_beidou_geo(epoch.satellite)) * CODE_LIMIT + epoch.code,
        lock=residuals.sighting.arc,
        frequency=epoch.frequency,
        elevation=view.elevation,
        azimuth=view.azimuth,
        wet_mapping=view.wet_mapping,
        satellite_position=residuals.sighting.states.position,
        design=design,
        code=residuals.code + shift,
        phase=np.where(epoch.half_cycle, np.nan, residuals.phase + shift),
        code_variance=residuals.code_variance + channel_bias,
        phase_variance=residuals.phase_variance,
    )
