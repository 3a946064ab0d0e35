"""Between-receiver differences of one rover epoch and one base epoch."""

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from decoders.records import AntennaCalibration, Array, Bools, GpsTime, Ints, System
from decoders.records.immutable import immutable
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
from solvers.models.memo import remembered
from solvers.models.noise import attenuation, noise_variances
from solvers.models.troposphere import SCALE_HEIGHT
from solvers.observations.sighting import Sighting, View
from solvers.observations.tracking import slots_of

GROUPS_PER_SYSTEM = CODE_LIMIT**2
GLONASS_CODE_BIAS = 2.0  # m from channel to channel, even between receivers of one make
_SHARED_FREQUENCIES = np.array([1575.42e6, 1207.14e6, 1176.45e6])  # Hz, as groups below any other
_CODE_TOLERANCE = 10.0  # m of double-differenced code, in the median: reflections delay some more
# numpy takes several times as long over an enum as over its value.
_GPS, _GLONASS, _QZSS = System.GPS.value, System.GLONASS.value, System.QZSS.value
_NO_SYSTEMS = np.zeros(0, np.int64)


@immutable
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


@immutable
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
        earlier, later = _neighbours(self.satellite, self.system, self.code_group)
        doubles = np.sort(np.abs(self.code[later] - self.code[earlier]))
        count = len(doubles)
        if count < 5:
            return False
        return bool(doubles[(count - 1) // 2] + doubles[count // 2] < 2 * _CODE_TOLERANCE)


@remembered
@compiled
def _neighbours(satellite: Ints, system: Ints, group: Ints) -> tuple[Ints, Ints]:
    """The rows that follow each other in a group; none if too few satellites check a position."""
    order = np.lexsort((group,))
    earlier, later = order[:-1], order[1:]
    is_pair = group[earlier] == group[later]
    is_pair &= count_distinct(satellite) - count_distinct(system) >= 5
    return earlier[is_pair], later[is_pair]


def difference(rover: Residuals, bases: Sequence[Residuals], mask: float) -> Differences:
    """`bases` are epochs of one base, best first. Each system comes from the first that has it."""
    parts = [_difference(rover, bases[0], mask, _NO_SYSTEMS)]
    for base in bases[1:]:
        taken = np.concatenate([part.system for part in parts])
        parts.append(_difference(rover, base, mask, taken))
    if len(parts) == 1:
        return parts[0]
    order = np.concatenate([part.rover_row for part in parts]).argsort()
    columns = [field.name for field in fields(Differences)][4:]
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(p, name) for p in parts])[order] for name in columns
    }
    return replace(parts[0], **joined)


class _Shared(NamedTuple):
    """The signals to be differenced."""

    rover_row: Ints
    base_row: Ints
    satellite: Ints
    system: Ints
    group: Ints
    frequency: Array
    channel_variance: Array  # m² of the code


@remembered
@compiled
def _shared(
    satellite: Ints, code: Ints, frequency: Array, is_up: Bools,
    base_satellite: Ints, base_code: Ints, base_frequency: Array, base_is_up: Bools,
    taken: Ints,
) -> _Shared:  # fmt: skip
    """Without the systems that are `taken` from another epoch of the base."""
    r, b = matching_rows(slots_of(satellite, code), slots_of(base_satellite, base_code))
    usable = is_up[r] & base_is_up[b] & (frequency[r] == base_frequency[b])
    # QZSS sends GPS's own signals. On L2 makes differ by a quarter cycle between the two.
    system = systems_of(satellite[r])
    system[(system == _QZSS) & (bands_of(code[r]) != 2)] = _GPS
    if len(taken):
        usable &= ~np.isin(system, taken)
    r, b, system = r[usable], b[usable], system[usable]
    group = system * GROUPS_PER_SYSTEM + code[r] * CODE_LIMIT + base_code[b]
    channel_variance = (system == _GLONASS) * GLONASS_CODE_BIAS**2
    return _Shared(r, b, satellite[r], system, group, frequency[r], channel_variance)


@compiled
def _difference(rover: Residuals, base: Residuals, mask: float, taken: Ints) -> Differences:
    ours, theirs, view = rover.sighting.epoch, base.sighting.epoch, rover.view
    r, b, satellite, system, group, frequency, channel_variance = _shared(
        ours.satellite, ours.code, ours.frequency, view.elevation >= mask,
        theirs.satellite, theirs.code, theirs.frequency, base.view.elevation >= mask / 2,
        taken,
    )  # fmt: skip
    elevation, up = view.elevation[r], view.axes[2]
    vector = view.position - base.view.position
    return Differences(
        time=ours.time,
        origin=view.position,
        baseline=math.sqrt(vector.dot(vector)),
        rise=float(vector.dot(up + base.view.axes[2])) / 2,
        age=np.full(len(r), ours.time - theirs.time),
        rover_row=r,
        satellite=satellite,
        system=system,
        group=group,
        code_group=group,
        arc=rover.sighting.arc[r] << 32 | base.sighting.arc[b],
        frequency=frequency,
        elevation=elevation,
        wet_mapping=view.wet_mapping[r],
        obliquity_change=obliquity(elevation) - obliquity(base.view.elevation[b]),
        # The troposphere thins with height, which matters when `origin` is metres off.
        design=(view.troposphere[:, None] * (up / -SCALE_HEIGHT) - view.direction).take(r, 0),
        code=rover.code[r] - base.code[b],
        phase=rover.phase[r] - base.phase[b],
        code_variance=rover.code_variance[r] + base.code_variance[b] + channel_variance,
        phase_variance=rover.phase_variance[r] + base.phase_variance[b],
        half_cycle=ours.half_cycle[r] | theirs.half_cycle[b],
        attenuation=attenuation(ours.cn0[r], theirs.cn0[b], elevation, group),
    )
