"""An epoch joined with its orbits, and how those satellites look from a place."""

from dataclasses import dataclass

import numpy as np

from decoders.records import Array, Bools, Epoch, Ints
from decoders.records.signals import SPEED_OF_LIGHT, bands_of
from rtd_kernels import compiled
from solvers.algebra.indexing import run_starts
from solvers.models.broadcast_orbits import Orbits, OrbitStates
from solvers.models.geodesy import axes_at, azimuth_elevation, ranges_and_directions, to_geodetic
from solvers.models.troposphere import slant_troposphere
from solvers.observations.tracking import Tracked
from solvers.observations.wild_codes import wild_code
from solvers.solution import Dilution, Sky

_RIDGE = 1e-6 * np.eye(3)  # a degenerate sky gets a huge dilution, not an error


@dataclass(frozen=True, slots=True, eq=False)
class Sighting:
    """The tracked signals that have an orbit. All arrays have one row per signal."""

    epoch: Epoch
    arc: Ints
    states: OrbitStates  # at transmission
    group_delay: Array  # m
    first: Ints  # each satellite's first row, which is on its highest frequency


@dataclass(frozen=True, slots=True, eq=False)
class View:
    """A sighting's geometry from one antenna position, one row per signal."""

    position: Array
    latitude: float
    longitude: float
    axes: Array  # east, north, up
    direction: Array  # ECEF unit vectors towards the satellites
    azimuth: Array
    elevation: Array
    computed: Array  # m: range and troposphere, less the satellite's clock
    troposphere: Array  # m
    wet_mapping: Array


@compiled
def sight(tracked: Tracked, orbits: Orbits) -> Sighting:
    covered = orbits.covers(tracked.epoch.satellite)
    epoch = tracked.epoch if covered.all() else tracked.epoch.take(covered.nonzero()[0])
    starts = run_starts(epoch.satellite)
    first, owner = starts.nonzero()[0], starts.cumsum() - 1
    ranges = epoch.pseudorange[first]
    each = orbits.at_transmission(epoch.satellite[first], epoch.time, ranges)
    if wild := wild_code(each.position, ranges + SPEED_OF_LIGHT * each.clock):
        ranges[wild.row] -= wild.error
        each = orbits.at_transmission(epoch.satellite[first], epoch.time, ranges)
    states = OrbitStates(
        each.position.take(owner, 0), each.velocity.take(owner, 0), each.clock[owner],
        each.drift[owner],
    )  # fmt: skip
    delay = SPEED_OF_LIGHT * orbits.group_delay(epoch.satellite, bands_of(epoch.code))
    return Sighting(epoch, tracked.arc[covered], states, delay, first)


@compiled
def view_from(position: Array, sighting: Sighting) -> View:
    latitude, longitude, height = to_geodetic(position)
    axes = axes_at(latitude, longitude)
    ranges, direction = ranges_and_directions(position, sighting.states.position)
    azimuth, elevation = azimuth_elevation(direction.dot(axes.T))
    troposphere = slant_troposphere(sighting.epoch.time, latitude, height, elevation)
    computed = ranges + troposphere.delay - SPEED_OF_LIGHT * sighting.states.clock
    return View(
        position, latitude, longitude, axes, direction, azimuth, elevation,
        computed, troposphere.delay, troposphere.wet_mapping,
    )  # fmt: skip


@compiled
def clock_offset(sighting: Sighting, view: View) -> float:
    """Seconds by which the receiver's time tag is ahead of GPS time, to well within a microsecond.

    The position is that at the true time: a u-blox's 6 ms are 9 cm of a drone's flight.
    """
    misclosures = np.sort((sighting.epoch.pseudorange - view.computed)[sighting.first])
    return float(misclosures[len(misclosures) // 2]) / SPEED_OF_LIGHT


@compiled
def describe_sky(sighting: Sighting, view: View, used: Bools) -> tuple[Sky, Dilution]:
    """`used` marks signals. Dilution is the customary one, with a single receiver clock."""
    first = sighting.first
    in_use, cn0 = used[first], sighting.epoch.cn0[first]
    last = np.append(first[1:], len(used)) - 1
    for band in range(1, int((last - first).max()) + 1):
        rows = np.minimum(first + band, last)
        in_use, cn0 = in_use | used[rows], np.fmax(cn0, sighting.epoch.cn0[rows])
    satellites = sighting.epoch.satellite[first]
    sky = Sky(satellites, view.azimuth[first], view.elevation[first], cn0, in_use)
    local = view.direction.take(first[in_use], 0).dot(view.axes.T)
    local -= local.sum(axis=0) / len(local)
    east, north, up = np.linalg.inv(local.T.dot(local) + _RIDGE).diagonal().tolist()
    return sky, Dilution((east + north + up) ** 0.5, (east + north) ** 0.5, up**0.5)
