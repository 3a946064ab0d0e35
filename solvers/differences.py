"""Between-receiver differences of one rover epoch and one base epoch."""

from dataclasses import dataclass

import numpy as np

from decoders.records import AntennaCalibration, Array, Bools, GpsTime, Ints
from decoders.records.signals import CODE_LIMIT, SPEED_OF_LIGHT, is_beidou_geo, systems_of
from solvers.models.antenna import phase_centre_delay
from solvers.models.ionosphere import obliquity
from solvers.models.noise import noise_variances
from solvers.models.troposphere import SCALE_HEIGHT
from solvers.sighting import Sighting, View
from solvers.tracking import band_slots


@dataclass(frozen=True, slots=True, eq=False)
class Residuals:
    """One receiver's observed less computed values, a row per signal of its sighting."""

    sighting: Sighting
    view: View
    code: Array  # m
    phase: Array  # m
    code_variance: Array
    phase_variance: Array


def residuals_of(sighting: Sighting, view: View, antenna: AntennaCalibration | None) -> Residuals:
    epoch, computed = sighting.epoch, view.computed
    if antenna is not None:
        computed = computed + phase_centre_delay(
            antenna, epoch.frequency, view.azimuth, view.elevation
        )
    phase = epoch.phase * (SPEED_OF_LIGHT / epoch.frequency) - computed
    variances = noise_variances(epoch, view.elevation)
    return Residuals(sighting, view, epoch.pseudorange - computed, phase, *variances)


@dataclass(frozen=True, slots=True, eq=False)
class Differences:
    """Rover less base, one row per satellite and band that both track, in order of satellite.

    Rows of a group share their receiver offsets: they have the same system, rover code and base
    code. So quarter-cycle shifts and inter-signal biases cancel, whatever the receivers do.
    """

    time: GpsTime
    origin: Array  # the rover position that the misclosures refer to
    baseline: float  # m
    rise: float  # m of the rover above the base
    age: float  # s
    rover_row: Ints
    satellite: Ints
    group: Ints
    arc: Ints  # changes when either receiver loses count
    frequency: Array
    elevation: Array
    wet_mapping: Array
    obliquity_change: Array  # rover less base: what an even ionosphere leaves in the difference
    design: Array  # metres of misclosure per metre that the rover is from `origin`
    code: Array  # misclosure, m
    phase: Array  # misclosure, m; NaN where either receiver has none
    code_variance: Array
    phase_variance: Array
    half_cycle: Bools

    def __len__(self) -> int:
        return len(self.satellite)

    @property
    def wavelength(self) -> Array:
        return SPEED_OF_LIGHT / self.frequency


def difference(rover: Residuals, base: Residuals, mask: float) -> Differences:
    ours, theirs, view = rover.sighting.epoch, base.sighting.epoch, rover.view
    _, r, b = np.intersect1d(
        band_slots(ours), band_slots(theirs), assume_unique=True, return_indices=True
    )
    usable = (view.elevation[r] >= mask) & (base.view.elevation[b] >= mask / 2)
    usable &= ours.frequency[r] == theirs.frequency[b]
    r, b = r[usable], b[usable]
    satellite, up = ours.satellite[r], view.axes[2]
    # Some makes track BeiDou's geostationary satellites half a cycle from the others.
    family = 2 * systems_of(satellite) + is_beidou_geo(satellite)
    vector = view.position - base.view.position
    return Differences(
        time=ours.time,
        origin=view.position,
        baseline=float(np.linalg.norm(vector)),
        rise=float(vector @ (up + base.view.axes[2])) / 2,
        age=ours.time - theirs.time,
        rover_row=r,
        satellite=satellite,
        group=(family * CODE_LIMIT + ours.code[r]) * CODE_LIMIT + theirs.code[b],
        arc=rover.sighting.arc[r] << 32 | base.sighting.arc[b],
        frequency=ours.frequency[r],
        elevation=view.elevation[r],
        wet_mapping=view.wet_mapping[r],
        obliquity_change=obliquity(view.elevation[r]) - obliquity(base.view.elevation[b]),
        # The troposphere thins with height, which matters when `origin` is metres off.
        design=-view.direction[r] - np.outer(view.troposphere[r] / SCALE_HEIGHT, up),
        code=rover.code[r] - base.code[b],
        phase=rover.phase[r] - base.phase[b],
        code_variance=rover.code_variance[r] + base.code_variance[b],
        phase_variance=rover.phase_variance[r] + base.phase_variance[b],
        half_cycle=ours.half_cycle[r] | theirs.half_cycle[b],
    )
