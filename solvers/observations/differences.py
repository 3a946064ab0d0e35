"""Between-receiver differences of one rover epoch and one base epoch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from decoders.records import AntennaCalibration, Array, Bools, GpsTime, Ints, System
from decoders.records.signals import (
    CODE_LIMIT,
    SATELLITE_LIMIT,
    SPEED_OF_LIGHT,
    bands_of,
    systems_of,
)
from rtd_kernels import compiled
from solvers.algebra.indexing import count_distinct, matching_rows
from solvers.models.antenna import phase_centre_delay
from solvers.models.ionosphere import obliquity
from solvers.models.noise import attenuation, noise_variances
from solvers.models.troposphere import SCALE_HEIGHT
from solvers.observations.sighting import Sighting, View
from solvers.observations.tracking import band_slots

GROUPS_PER_SYSTEM = CODE_LIMIT**2
GLONASS_CODE_BIAS = 2.0  # m from channel to channel, even between receivers of one make
_SHARED_FREQUENCIES = np.array([1575.42e6, 1207.14e6, 1176.45e6])  # Hz, as groups below any other
_CODE_TOLERANCE = 10.0  # m of double-differenced code, in the median: reflections delay some more
# numpy takes several times as long over an enum as over its value.
_GPS, _GLONASS, _QZSS = System.GPS.value, System.GLONASS.value, System.QZSS.value


@dataclass(frozen=True, slots=True, eq=False)
class Residuals:
    """One receiver's observed less computed values, a row per signal of its sighting."""

    sighting: Sighting
    view: View
    code: Array  # m
    phase: Array  # m
    code_variance: Array
    phase_variance: Array


@compiled
def residuals_of(sighting: Sighting, view: View, antenna: AntennaCalibration | None) -> Residuals:
    epoch, computed = sighting.epoch, view.computed
    if antenna is not None:
        computed = computed + phase_centre_delay(
            antenna, epoch.frequency, view.azimuth, view.elevation
        )
    phase = epoch.phase * (SPEED_OF_LIGHT / epoch.frequency) - computed
    code_variance, phase_variance = noise_variances(epoch, view.elevation)
    code = epoch.pseudorange - computed
    return Residuals(sighting, view, code, phase, code_variance, phase_variance)


@dataclass(frozen=True, slots=True, eq=False)
class Differences:
    """Rover less base, one row per satellite and band that both track, in order of satellite.

    Rows of a group share their receiver offsets: they have the same system, rover code and base
    code. So quarter-cycle shifts and inter-signal biases cancel, whatever the receivers do. The
    exception is QZSS among GPS: they share a clock, but need not be whole cycles apart.
    """

    time: GpsTime
    origin: Array  # the rover position that the misclosures refer to
    baseline: float  # m
    rise: float  # m of the rover above the base
    age: Array  # s of the base's measurement
    rover_row: Ints
    satellite: Ints
    system: Ints  # with QZSS counted as GPS where it can be
    group: Ints
    code_group: Ints  # the same, unless the systems' phases have been joined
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
    attenuation: Array  # dB by which something at the rover weakens the signal

    @compiled
    def __len__(self) -> int:
        return len(self.satellite)

    @property
    @compiled
    def signal(self) -> Ints:
        """One integer per row that stays the same through slips."""
        return self.group * SATELLITE_LIMIT + self.satellite

    @property
    @compiled
    def strict_group(self) -> Ints:
        """`group`, with each system by itself."""
        return self.code_group + (systems_of(self.satellite) - self.system) * GROUPS_PER_SYSTEM

    @property
    @compiled
    def wavelength(self) -> Array:
        return SPEED_OF_LIGHT / self.frequency

    @compiled
    def with_systems_joined(self) -> "Differences":
        """One group for the phases of each frequency: like receivers delay all systems alike."""
        ours, theirs = divmod(self.group % GROUPS_PER_SYSTEM, CODE_LIMIT)
        group = self.group.copy()
        for number in range(len(_SHARED_FREQUENCIES)):
            is_on = np.abs(self.frequency - _SHARED_FREQUENCIES[number]) < 1.0
            group[(ours == theirs) & is_on] = number
        return replace(self, group=group)

    @compiled
    def origin_is_near(self) -> bool:
        """Whether the code shows the rover within the few tens of metres that are linear."""
        if count_distinct(self.satellite) - count_distinct(self.system) < 5:
            return False
        order = np.lexsort((self.code_group,))
        group, code = self.code_group[order], self.code[order]
        doubles = (code[1:] - code[:-1])[group[1:] == group[:-1]]
        return len(doubles) >= 5 and bool(np.median(np.abs(doubles)) < _CODE_TOLERANCE)


def difference(rover: Residuals, bases: Sequence[Residuals], mask: float) -> Differences:
    """`bases` are epochs of one base, best first. Each system comes from the first that has it."""
    parts = [_difference(rover, bases[0], mask, [])]
    for base in bases[1:]:
        taken = [system for part in parts for system in set(part.system.tolist())]
        parts.append(_difference(rover, base, mask, taken))
    if len(parts) == 1:
        return parts[0]
    order = np.concatenate([part.rover_row for part in parts]).argsort()
    columns = [field.name for field in fields(Differences)][4:]
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(p, name) for p in parts])[order] for name in columns
    }
    return replace(parts[0], **joined)


@compiled
def _difference(rover: Residuals, base: Residuals, mask: float, taken: list[int]) -> Differences:
    ours, theirs, view = rover.sighting.epoch, base.sighting.epoch, rover.view
    r, b = matching_rows(band_slots(ours), band_slots(theirs))
    usable = (view.elevation[r] >= mask) & (base.view.elevation[b] >= mask / 2)
    usable &= ours.frequency[r] == theirs.frequency[b]
    # QZSS sends GPS's own signals. On L2 makes differ by a quarter cycle between the two.
    system = systems_of(ours.satellite[r])
    system[(system == _QZSS) & (bands_of(ours.code[r]) != 2)] = _GPS
    if taken:
        usable &= ~np.isin(system, np.array(taken))
    r, b, system = r[usable], b[usable], system[usable]
    satellite, elevation, up = ours.satellite[r], view.elevation[r], view.axes[2]
    vector = view.position - base.view.position
    channel_variance = (system == _GLONASS) * GLONASS_CODE_BIAS**2
    group = system * GROUPS_PER_SYSTEM + ours.code[r] * CODE_LIMIT + theirs.code[b]
    return Differences(
        time=ours.time,
        origin=view.position,
        baseline=math.sqrt(vector @ vector),
        rise=float(vector @ (up + base.view.axes[2])) / 2,
        age=np.full(len(r), ours.time - theirs.time),
        rover_row=r,
        satellite=satellite,
        system=system,
        group=group,
        code_group=group,
        arc=rover.sighting.arc[r] << 32 | base.sighting.arc[b],
        frequency=ours.frequency[r],
        elevation=elevation,
        wet_mapping=view.wet_mapping[r],
        obliquity_change=obliquity(elevation) - obliquity(base.view.elevation[b]),
        # The troposphere thins with height, which matters when `origin` is metres off.
        design=(view.troposphere[:, None] * (up / -SCALE_HEIGHT) - view.direction)[r],
        code=rover.code[r] - base.code[b],
        phase=rover.phase[r] - base.phase[b],
        code_variance=rover.code_variance[r] + base.code_variance[b] + channel_variance,
        phase_variance=rover.phase_variance[r] + base.phase_variance[b],
        half_cycle=ours.half_cycle[r] | theirs.half_cycle[b],
        attenuation=attenuation(ours.cn0[r], theirs.cn0[b], elevation, group),
    )
