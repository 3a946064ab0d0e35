"""An epoch joined with its orbits, and how those satellites look from a place."""

from typing import NamedTuple

import numpy as np

from decoders.records import Array, Bools, Epoch, GpsTime, Ints
from decoders.records.immutable import immutable
from decoders.records.signals import SPEED_OF_LIGHT, bands_of
from rtd_kernels import compiled
from solvers.algebra.indexing import run_starts
from solvers.models.broadcast_orbits import Orbits, OrbitStates
from solvers.models.geodesy import axes_at, azimuth_elevation, ranges_and_directions, to_geodetic
from solvers.models.memo import remembered
from solvers.models.troposphere import slant_troposphere
from solvers.observations.tracking import Tracked
from solvers.observations.wild_codes import wild_code
from solvers.solution import Dilution, Sky

_RIDGE = 1e-6  # a degenerate sky gets a huge dilution, not an error


@immutable
class Sighting:
    """The tracked signals that have an orbit. All arrays have one row per signal."""

    epoch: Epoch
    arc: Ints
    states: OrbitStates  # at transmission
    group_delay: Array  # m
    first: Ints  # each satellite's first row, which is on its highest frequency


@immutable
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


class _Covered(NamedTuple):
    """An epoch's signals that have an orbit."""

    rows: Ints
    band: Ints
    owner: Ints  # each one's place in `satellites`
    satellites: Ints
    first: Ints


@remembered
@compiled
def _covered(satellite: Ints, code: Ints, has_orbit: Bools) -> _Covered:
    rows = has_orbit.nonzero()[0]
    starts = run_starts(satellite[rows])
    first = starts.nonzero()[0]
    return _Covered(rows, bands_of(code[rows]), starts.cumsum() - 1, satellite[rows[first]], first)


@compiled
def sight(tracked: Tracked, orbits: Orbits, near: Array | None = None) -> Sighting:
    """`near` is a guess at the receiver's position. It saves time, and changes no result."""
    epoch, arc = tracked.epoch, tracked.arc
    has_orbit = orbits.covers(epoch.satellite)
    rows, band, owner, satellites, first = _covered(epoch.satellite, epoch.code, has_orbit)
    if len(rows) < len(arc):
        epoch, arc = epoch.take(rows), arc[rows]
    ranges = epoch.pseudorange[first]
    each = orbits.at_transmission(satellites, epoch.time, ranges)
    if wild := wild_code(each.position, ranges + SPEED_OF_LIGHT * each.clock, near):
        ranges[wild.row] -= wild.error
        each = orbits.at_transmission(satellites, epoch.time, ranges)
    states = OrbitStates(
        each.position.take(owner, 0), each.velocity.take(owner, 0), each.clock[owner],
        each.drift[owner],
    )  # fmt: skip
    delay = SPEED_OF_LIGHT * orbits.group_delay(epoch.satellite, band)
    return Sighting(epoch, arc, states, delay, first)


@compiled
def view_from(position: Array, sighting: Sighting) -> View:
    states = sighting.states
    return view_of(position, sighting.epoch.time, states.position, states.clock)


@compiled
def view_of(position: Array, time: GpsTime, satellites: Array, clocks: Array) -> View:
    """`satellites` are their positions at transmission."""
    latitude, longitude, height = to_geodetic(position)
    axes = axes_at(latitude, longitude)
    ranges, direction = ranges_and_directions(position, satellites)
    azimuth, elevation = azimuth_elevation(direction.dot(axes.T))
    delay, wet_mapping = slant_troposphere(time, latitude, height, elevation)
    computed = ranges + delay - SPEED_OF_LIGHT * clocks
    return View(
        position, latitude, longitude, axes, direction, azimuth, elevation,
        computed, delay, wet_mapping,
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
    for rows in _further_bands(sighting.epoch.satellite, first):
        in_use, cn0 = in_use | used[rows], np.fmax(cn0, sighting.epoch.cn0[rows])
    satellites = sighting.epoch.satellite[first]
    sky = Sky(satellites, view.azimuth[first], view.elevation[first], cn0, in_use)
    local = view.direction.take(first[in_use], 0).dot(view.axes.T)
    local -= local.sum(axis=0) / len(local)
    east, north, up = _variances(local.T.dot(local))
    return sky, Dilution((east + north + up) ** 0.5, (east + north) ** 0.5, up**0.5)


@compiled
def _variances(normal: Array) -> tuple[float, float, float]:
    """The diagonal of the inverse, by cofactors."""
    xx, xy, xz, _, yy, yz, _, _, zz = normal.ravel().tolist()
    xx, yy, zz = xx + _RIDGE, yy + _RIDGE, zz + _RIDGE
    x, y, z = yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy
    determinant = xx * x + xy * (2 * xz * yz - xy * zz) - xz * xz * yy
    return x / determinant, y / determinant, z / determinant


@remembered
@compiled
def _further_bands(satellite: Ints, first: Ints) -> list[Ints]:
    """Each satellite's second row, its third and so on, with its last for those that it lacks."""
    last = satellite.searchsorted(satellite[first], "right") - 1
    return [np.minimum(first + band, last) for band in range(1, int((last - first).max()) + 1)]
