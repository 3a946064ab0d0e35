"""Broadcast orbits and clocks with state-space corrections applied."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from decoders.records import Array, Bools, Ephemeris, GpsTime, Ints, KeplerEphemeris, System
from decoders.records.corrections import Service
from decoders.records.signals import SATELLITE_LIMIT, SPEED_OF_LIGHT
from solvers.models.broadcast_orbits import BroadcastOrbits, OrbitStates


class Corrected(NamedTuple):
    """One satellite's ephemeris, and the polynomials that correct it."""

    ephemeris: Ephemeris
    orbit_time: GpsTime
    orbit: Sequence[float]  # radial, along, across, and their rates
    clock_time: GpsTime
    clock: Sequence[float]


class CorrectedOrbits:
    """Positions are of the antenna's phase centre: no satellite antenna offset is to be added.

    Clocks go with `Corrections.code_biases`. The group delays are the broadcast ones, for users
    without those biases; never apply both.
    """

    def __init__(
        self,
        broadcast: BroadcastOrbits,
        satellites: Sequence[Corrected],
        frame: str,
        services: Mapping[System, Service],
    ) -> None:
        self.frame, self.services = frame, services
        self._broadcast = broadcast
        self._row = np.zeros(SATELLITE_LIMIT, np.int64)
        self._row[[each.ephemeris.satellite for each in satellites]] = range(len(satellites))
        self._orbit = np.array([each.orbit for each in satellites])
        self._clock = np.array([each.clock for each in satellites]) / SPEED_OF_LIGHT
        self._polynomial = np.array([_polynomial(each.ephemeris) for each in satellites])
        self._times = np.array([_reference_times(each) for each in satellites])

    def covers(self, satellites: Ints) -> Bools:
        return self._broadcast.covers(satellites)

    def group_delay(self, satellites: Ints, bands: Ints) -> Array:
        return self._broadcast.group_delay(satellites, bands)

    def states(self, satellites: Ints, time: GpsTime, offsets: Array | float = 0.0) -> OrbitStates:
        """The state of each satellite, all covered, at `time` plus its offset in seconds."""
        plain = self._broadcast.states(satellites, time, offsets)
        rows = self._row[satellites]
        orbit_age, clock_age, age = (time.nanoseconds - self._times[rows].T) * 1e-9 + offsets

        along = _unit(plain.velocity)
        across = _unit(np.cross(plain.position, plain.velocity))
        axes = np.stack([np.cross(along, across), along, across], axis=1)
        shift = self._orbit[rows, :3] + self._orbit[rows, 3:] * orbit_age[:, None]
        position = plain.position - np.einsum("si,sij->sj", shift, axes)

        # Precise clocks assume relativity as -2 r·v / c², centimetres from the broadcast form.
        # GLONASS has it within its broadcast clock.
        relativity = -2 * np.einsum("ij,ij->i", position, plain.velocity) / SPEED_OF_LIGHT**2
        af0, af1, af2 = self._polynomial[rows].T
        clock = np.where(np.isnan(af0), plain.clock, af0 + (af1 + af2 * age) * age + relativity)
        c0, c1, c2 = self._clock[rows].T
        clock += c0 + (c1 + c2 * clock_age) * clock_age
        return OrbitStates(position, plain.velocity, clock, plain.drift + c1)

    def at_transmission(self, satellites: Ints, tag: GpsTime, pseudoranges: Array) -> OrbitStates:
        read = self.states(satellites, tag, -pseudoranges / SPEED_OF_LIGHT)
        position = read.position - read.velocity * read.clock[:, None]
        return OrbitStates(position, read.velocity, read.clock, read.drift)


def _polynomial(ephemeris: Ephemeris) -> tuple[float, float, float]:
    if isinstance(ephemeris, KeplerEphemeris):
        return ephemeris.af0, ephemeris.af1, ephemeris.af2
    return np.nan, np.nan, np.nan


def _reference_times(each: Corrected) -> tuple[int, int, int]:
    ephemeris = each.ephemeris
    toc = ephemeris.toc if isinstance(ephemeris, KeplerEphemeris) else ephemeris.toe
    return each.orbit_time.nanoseconds, each.clock_time.nanoseconds, toc.nanoseconds


def _unit(vectors: Array) -> Array:
    unit: Array = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return unit
