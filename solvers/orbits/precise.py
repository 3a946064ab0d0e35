"""Orbits and clocks interpolated from product files, a few minutes at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from decoders.records import Array, Bools, GpsTime, Ints
from decoders.records.products import ClockSamples, OrbitSamples
from decoders.records.signals import SATELLITE_LIMIT, SPEED_OF_LIGHT
from rtd_kernels import compiled
from solvers.models.broadcast_orbits import OrbitStates
from solvers.models.geodesy import EARTH_ROTATION

SLOT = 300  # s that one PreciseOrbits serves
_POINTS = 10  # of the Lagrange polynomial
_MAX_CLOCK_EXTRAPOLATION = 31.0  # s past the last clock, since a day's file ends at 23:59:30
_LONGEST_CLOCK_GAP = 900.0  # s
_CLOCK_CONTEXT = 24  # samples either side, from which a clock's noise is judged
_POWERS = np.arange(7)
_NODES = SLOT / 2 * (1 - np.cos(np.pi * _POWERS / _POWERS[-1]))  # s into the slot
_FIT = np.linalg.inv((2 * _NODES[:, None] / SLOT - 1) ** _POWERS)
_DERIVATIVE = np.diag(_POWERS[1:] * 2 / SLOT, 1)


class Series(NamedTuple):
    """Samples about a slot."""

    seconds: Array  # from the slot's start
    values: Array  # (times, satellites, ...)


class PreciseOrbits:
    """Positions are of the centres of mass."""

    _start: GpsTime
    _column: Ints
    _clocks: Series
    _wander: Array
    _polynomial: Array
    _group_delays: Array

    def __init__(
        self,
        start: GpsTime,
        orbits: Sequence[OrbitSamples],
        clocks: Sequence[ClockSamples],
        group_delays: Array,
    ) -> None:
        """The first of each sequence is used, and the others continue it past its ends."""
        self.frame, self.sources = orbits[0].frame, (orbits[0], clocks[0])
        self.edition = int(clocks[0].times[0])  # each clock may jump when this changes
        forecast = clocks[0].predicted_from
        self.predicted = forecast is not None and forecast <= start + SLOT
        self._start, self._group_delays = start, group_delays
        satellites = orbits[0].clocks.satellite
        tables = [(each.clocks, each.position) for each in orbits]
        self._polynomial = _polynomials(_gather(tables, satellites, start, _POINTS))
        around = _gather([(each, each.clock) for each in clocks], satellites, start, _CLOCK_CONTEXT)
        self._clocks, self._wander = _within_slot(around), _wander(around)
        self.clock_interval = float(np.diff(self._clocks.seconds).max(initial=0.0))
        self.until = start + float(self._clocks.seconds.max(initial=0.0) + _MAX_CLOCK_EXTRAPOLATION)
        known = np.isfinite(self._polynomial).all(axis=(1, 2))
        known &= 0 < self.clock_interval <= _LONGEST_CLOCK_GAP
        known &= np.isfinite(self._clocks.values).all(axis=0)
        self._covers_any = bool(known.any())
        self._column = np.full(SATELLITE_LIMIT, -1)
        self._column[satellites[known]] = np.flatnonzero(known)

    def __bool__(self) -> bool:
        return self._covers_any

    @compiled
    def covers(self, satellites: Ints) -> Bools:
        return self._column[satellites] >= 0

    @compiled
    def group_delay(self, satellites: Ints, bands: Ints) -> Array:
        """Seconds, as far as code biases are loaded; else zero."""
        return self._group_delays[satellites, bands]

    @compiled
    def at_transmission(self, satellites: Ints, tag: GpsTime, pseudoranges: Array) -> OrbitStates:
        columns = self._column[satellites]
        seconds = (tag - self._start) - pseudoranges / SPEED_OF_LIGHT
        times, values = self._clocks
        before = np.searchsorted(times[1:-1], seconds)
        first = values[before, columns]
        drift = (values[before + 1, columns] - first) / (times[before + 1] - times[before])
        clock = first + drift * (seconds - times[before])
        powers = ((seconds - clock) * (2 / SLOT) - 1)[:, None] ** _POWERS
        state = (powers[:, None] @ self._polynomial[columns])[:, 0]
        position, velocity = state[:, :3], state[:, 3:]
        clock -= 2 / SPEED_OF_LIGHT**2 * np.vecdot(position, velocity)
        return OrbitStates(position, velocity, clock, drift)

    @compiled
    def clock_variance(self, satellites: Ints, time: GpsTime) -> Array:
        """m² of error in each interpolated clock: a random walk, tied down at the samples."""
        times, seconds = self._clocks.seconds, time - self._start
        before = int(np.searchsorted(times[1:-1], seconds))
        first, second = times[before : before + 2].tolist()
        bridge = abs((seconds - first) * (second - seconds)) / (second - first)
        variance: Array = self._wander[self._column[satellites]] * bridge
        return variance


def _gather(
    tables: Sequence[tuple[ClockSamples, Array]], satellites: Ints, start: GpsTime, margin: int
) -> Series:
    """The first table's samples in the slot and `margin` either side, as far as others adjoin."""
    step = int(np.diff(tables[0][0].times[:_POINTS]).min())
    origin = start.nanoseconds
    reach = origin - margin * step, origin + SLOT * 10**9 + margin * step + 1
    seconds: list[Array] = []
    parts: list[Array] = []
    low, high = 1, 0  # nothing is held yet
    for index, values in tables:
        first, last = np.searchsorted(index.times, reach)
        times = index.times[first:last]
        new = np.flatnonzero((times < low) | (times > high))
        if not len(new):
            continue
        columns = np.searchsorted(index.satellite, satellites) % len(index.satellite)
        part = values[first + new][:, columns]
        part[:, index.satellite[columns] != satellites] = np.nan
        low, high = min(low, times[0]) if parts else times[0], max(high, times[-1])
        seconds.append((times[new] - origin) / 1e9)
        parts.append(part)
    if not parts:
        return Series(np.zeros(0), np.zeros((0, len(satellites), *tables[0][1].shape[2:])))
    joined = np.concatenate(seconds)
    order = joined.argsort()
    return Series(joined[order], np.concatenate(parts)[order])


def _polynomials(series: Series) -> Array:
    """(satellites, powers, 6): position and velocity over the slot; NaN where not covered."""
    seconds, positions = series
    at_nodes = np.full((len(_NODES), *positions.shape[1:]), np.nan)
    inside = int(np.searchsorted(seconds, SLOT / 2))
    windows = range(len(seconds) - _POINTS + 1)
    # The best-centred window first; a satellite with a gap in it may yet have another.
    for first in sorted(windows, key=lambda first: abs(first + _POINTS / 2 - inside)):
        times, window = seconds[first : first + _POINTS], positions[first : first + _POINTS]
        wanted = np.isnan(at_nodes[0, :, 0]) & np.isfinite(window[..., 0]).all(axis=0)
        if not wanted.any() or times[0] > 0 or times[-1] < SLOT:
            continue
        steps = np.diff(times)
        if steps.max() <= max(2 * steps.min(), 900):
            at_nodes[:, wanted] = _lagrange(times, window[:, wanted])
            if not np.isnan(at_nodes[0, :, 0]).any():
                break
    position = np.tensordot(_FIT, at_nodes, 1)
    both = np.concatenate([position, np.tensordot(_DERIVATIVE, position, 1)], axis=2)
    return np.ascontiguousarray(both.transpose(1, 0, 2))


def _lagrange(times: Array, positions: Array) -> Array:
    """At the slot's nodes. The Earth's turn is taken out first, which makes orbits smoother."""
    same = np.eye(len(times), dtype=bool)
    lead = _NODES[:, None] - times
    weights = np.where(same, 1.0, lead[:, None] / (times[:, None] - times + same)).prod(axis=2)
    turned = weights * np.exp(-1j * EARTH_ROTATION * lead)
    level = turned @ (positions[..., 0] + 1j * positions[..., 1])
    return np.stack([level.real, level.imag, weights @ positions[..., 2]], axis=2)


def _within_slot(series: Series) -> Series:
    """The samples that bracket the slot, as far as there are any."""
    seconds, values = series
    first = int(np.searchsorted(seconds, 0.0, "right")) - 1
    last = int(np.searchsorted(seconds, SLOT)) + 1
    if first < 0:
        first = last = 0
    return Series(seconds[first:last], values[first:last])


def _wander(series: Series) -> Array:
    """m²/s by which each clock walks at random, from how far samples lie off their neighbours."""
    seconds, values = series
    if len(seconds) < 3:
        return np.full(values.shape[1], 1e-5)
    steps = np.diff(seconds)[:, None]
    bends = np.diff(np.diff(values, axis=0) / steps, axis=0) * SPEED_OF_LIGHT
    sizes = np.abs(bends) / np.sqrt(1 / steps[1:] + 1 / steps[:-1])
    count = np.isfinite(sizes).sum(axis=0)
    # The median, so that the jump between two days' files counts for nothing.
    middle = np.sort(sizes, axis=0)[count // 2, np.arange(len(count))]
    return np.where(count > 0, (middle / 0.6745) ** 2, 1e-5)
