"""The true satellites, which are where their rounded broadcast ephemerides say."""

from dataclasses import dataclass

import numpy as np

from decoders.records import Array, Ephemeris, GlonassEphemeris, GpsTime, Ints, System
from decoders.records.signals import SPEED_OF_LIGHT
from decoders.streams.encoding import as_broadcast
from rtd.simulator.constellation import ISSUE_PERIOD, constellation
from rtd.simulator.field import AXES, ORIGIN
from solvers.models.astronomy import sun_and_moon
from solvers.models.attitude import body_axes, wind_up
from solvers.models.broadcast_orbits import BroadcastOrbits, OrbitStates
from solvers.models.geodesy import EARTH_ROTATION
from solvers.models.tides import solid_tide
from solvers.observations.model import gravitational_delay

# Rounding leaves decimetres between one ephemeris and the next. Real satellites do not jump, so
# the truth moves over to the new one in this many seconds.
HANDOVER_TIME = 600.0
_TYPICAL_FLIGHT = 0.09  # s


@dataclass(frozen=True, slots=True, eq=False)
class Paths:
    """From every satellite to one antenna, through vacuum."""

    direction: Array  # ECEF unit vectors towards the satellites
    range: Array  # m, less the satellite's clock
    rate: Array  # m/s, of `range`
    wind_up: Array  # cycles, within ±½


class Sky:
    """Call `advance` with each new time before asking for anything else."""

    def __init__(self, systems: frozenset[System]) -> None:
        self._fleet = constellation(systems)
        self.satellites = np.array([craft.satellite for craft in self._fleet])
        self._issued = GpsTime(0)
        self.ephemerides: list[Ephemeris] = []

    def advance(self, time: GpsTime) -> bool:
        """Renew the ephemerides if they are due, and say whether they were."""
        issued = GpsTime(time.nanoseconds - time.nanoseconds % (ISSUE_PERIOD * 10**9))
        if issued == self._issued:
            return False
        if issued - self._issued != ISSUE_PERIOD:
            self._issue(issued + -ISSUE_PERIOD)
        old = self._orbits.states(self.satellites, issued)
        self._issue(issued)
        new = self._orbits.states(self.satellites, issued)
        self._position_step, self._clock_step = old.position - new.position, old.clock - new.clock
        self._tide_and_sun = _tide_and_sun(issued), _tide_and_sun(issued + ISSUE_PERIOD)
        return True

    def _issue(self, time: GpsTime) -> None:
        self._issued = time
        self.ephemerides = [as_broadcast(craft.ephemeris(time)) for craft in self._fleet]
        self._orbits = BroadcastOrbits(self.ephemerides)
        self.channels = np.array(
            [e.channel if isinstance(e, GlonassEphemeris) else np.nan for e in self.ephemerides]
        )

    def group_delay(self, satellites: Ints, bands: Ints) -> Array:
        """In m."""
        return SPEED_OF_LIGHT * self._orbits.group_delay(satellites, bands)

    def states(self, time: GpsTime, offset: float = 0.0) -> OrbitStates:
        """The truth, `offset` s after `time`."""
        state = self._orbits.states(self.satellites, time, offset)
        remaining = max(1 - (time - self._issued) / HANDOVER_TIME, 0.0)
        return OrbitStates(
            state.position + remaining * self._position_step,
            state.velocity,
            state.clock + remaining * self._clock_step,
            state.drift,
        )

    def paths(self, time: GpsTime, position: Array, velocity: Array) -> Paths:
        """The signals that reach `position` at the true time `time`."""
        first, last = self._tide_and_sun
        tide, sun = first + (time - self._issued) / ISSUE_PERIOD * (last - first)
        position = position + tide
        state = self.states(time, -_TYPICAL_FLIGHT)
        typical = state.position
        flight = np.full(len(typical), _TYPICAL_FLIGHT)
        for _ in range(3):  # each round gains a factor of 100 000
            x, y, z = (typical + state.velocity * (_TYPICAL_FLIGHT - flight)[:, None]).T
            turned = (x + 1j * y) * np.exp(-1j * EARTH_ROTATION * flight)
            offsets = np.column_stack([turned.real, turned.imag, z]) - position
            distance = np.linalg.norm(offsets, axis=1)
            flight = distance / SPEED_OF_LIGHT
        direction = offsets / distance[:, None]
        distance += gravitational_delay(position, typical, distance)
        clock = state.clock + state.drift * (_TYPICAL_FLIGHT - flight)
        rate = np.einsum("ij,ij->i", direction, state.velocity - velocity)
        return Paths(
            direction,
            distance - SPEED_OF_LIGHT * clock,
            rate - SPEED_OF_LIGHT * state.drift,
            wind_up(body_axes(typical, sun), AXES, direction),
        )


def _tide_and_sun(time: GpsTime) -> Array:
    sun, moon = sun_and_moon(time)
    return np.array([solid_tide(time, ORIGIN, sun, moon), sun])
