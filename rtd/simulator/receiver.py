"""What a two-band receiver measures of the sky, faults included."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from decoders.records import Array, Bools, Epoch, GpsTime, System
from decoders.records.gpstime import DAY
from decoders.records.signals import (
    SPEED_OF_LIGHT,
    bands_of,
    carrier_frequencies,
    parse_code,
    system_of,
    systems_of,
)
from rtd.simulator.field import ionosphere_delay, troposphere_delay
from rtd.simulator.sky import Sky
from solvers.models.geodesy import azimuth_elevation, local_axes, to_geodetic
from solvers.models.ionosphere import dispersion

_ELEVATION_MASK = math.radians(7.0)
# Standard deviations at the zenith: code (m), phase (m), Doppler (m/s) and C/N0 (dB).
_NOISE = np.array([[0.12], [0.001], [0.01], [0.3]])
_MULTIPATH = np.array([[0.2], [0.0015], [0.0], [0.7]])
_HALF_CYCLE_TIME = 2.0, 8.0  # s after a slip, until the navigation bits settle the phase's sign
_VELOCITY_STEP = 0.001  # s


@dataclass(frozen=True, slots=True)
class ReceiverModel:
    codes: Mapping[System, tuple[str, str]]
    clock_swing: float  # s, the most that its clock is off, twice a day
    multipath_time: float  # s, over which multipath is correlated
    time_between_slips: float  # s, of one signal at the zenith


class Receiver:
    """An antenna that follows `track`, a position for each time.

    It tracks the satellites above its horizon, or only the highest `limit` of them.
    """

    def __init__(
        self,
        model: ReceiverModel,
        track: Callable[[GpsTime], Array],
        sky: Sky,
        random: np.random.Generator,
        limit: int | None = None,
    ) -> None:
        self._limit = limit
        self._model, self._track, self._sky, self._random = model, track, sky, random
        # A row for every signal of every satellite, in view or not.
        self._owner = np.repeat(np.arange(len(sky.satellites)), 2)
        self._satellite = sky.satellites[self._owner]
        self._code = np.array(
            [parse_code(name) for each in sky.satellites for name in model.codes[system_of(each)]]
        )
        rows = len(self._code)
        chain = systems_of(self._satellite), bands_of(self._code)  # each has its own delays
        self._code_bias = random.uniform(-0.5, 0.5, (len(System), 10))[chain]
        self._phase_bias = random.uniform(0, 1, (len(System), 10))[chain]
        self._clock_angle = random.uniform(0, math.tau)
        self._multipath = np.zeros((len(_MULTIPATH), rows))
        self._ambiguity = np.zeros(rows)
        self._wind_up = np.zeros(len(sky.satellites))
        self._lock_time = np.zeros(rows)
        self._spell = np.zeros(rows)
        self._inverted = np.zeros(rows, bool)
        self._in_view = np.ones(rows, bool)
        self._time: GpsTime | None = None

    def position(self, time: GpsTime) -> Array:
        """Where the antenna is when it takes the measurements due at `time`."""
        return self._track(self._sampling(time)[1])

    def _clock(self, time: GpsTime) -> tuple[float, float]:
        """Offset (s) and drift."""
        angle = math.tau * time.seconds_of_week / DAY + self._clock_angle
        swing = self._model.clock_swing
        return swing * math.sin(angle), swing * math.tau / DAY * math.cos(angle)

    def _sampling(self, time: GpsTime) -> tuple[GpsTime, GpsTime]:
        """Tag and true time. Like a u-blox, it measures at its own millisecond nearest `time`."""
        offset, _ = self._clock(time)
        tag = time + round(offset, 3)
        return tag, tag + -offset

    def observe(self, time: GpsTime) -> Epoch:
        tag, instant = self._sampling(time)
        position = self._track(instant)
        velocity = (self._track(instant + _VELOCITY_STEP) - position) / _VELOCITY_STEP
        paths = self._sky.paths(instant, position, velocity)
        azimuth, elevation = azimuth_elevation(paths.direction @ local_axes(position).T)
        lowest = np.sort(elevation)[::-1][: self._limit][-1]
        in_view = (elevation >= max(lowest, _ELEVATION_MASK))[self._owner]
        elevation = np.maximum(elevation, _ELEVATION_MASK)
        latitude, _, height = to_geodetic(position)

        offset, drift = self._clock(time)
        troposphere = troposphere_delay(time, latitude, height, elevation)
        common = (paths.range + troposphere)[self._owner] + SPEED_OF_LIGHT * offset
        frequency = carrier_frequencies(
            self._satellite, self._code, self._sky.channels[self._owner]
        )
        wavelength = SPEED_OF_LIGHT / frequency
        ionosphere = ionosphere_delay(time, position, azimuth, elevation)[self._owner]
        ionosphere *= dispersion(frequency)
        group_delay = self._sky.group_delay(self._satellite, bands_of(self._code))

        elapsed = math.inf if self._time is None else time - self._time
        self._time = time
        sine = np.sin(elevation)[self._owner]
        code_error, phase_error, rate_error, cn0_error = self._errors(elapsed, sine)
        slip = self._track_phase(elapsed, sine, in_view)
        self._wind_up = paths.wind_up + np.rint(self._wind_up - paths.wind_up)
        cycles = self._ambiguity + self._phase_bias + 0.5 * self._inverted
        cycles += self._wind_up[self._owner]
        return Epoch(
            time=tag,
            satellite=self._satellite,
            code=self._code,
            frequency=frequency,
            pseudorange=common + ionosphere + group_delay + self._code_bias + code_error,
            phase=(common - ionosphere + phase_error) / wavelength + cycles,
            doppler=-(paths.rate[self._owner] + SPEED_OF_LIGHT * drift + rate_error) / wavelength,
            cn0=np.where(frequency > 1.5e9, 36, 33) + 14 * sine + cn0_error,
            lock_time=self._lock_time,
            slip=slip,
            half_cycle=self._lock_time < self._spell,
        ).select(in_view)

    def _errors(self, elapsed: float, sine: Array) -> Array:
        """White noise and first-order Gauss-Markov multipath, both growing towards the horizon."""
        white, fresh = self._random.standard_normal((2, *self._multipath.shape))
        kept = math.exp(-elapsed / self._model.multipath_time)
        self._multipath = kept * self._multipath + math.sqrt(1 - kept**2) * fresh
        errors: Array = (_NOISE * white + _MULTIPATH * self._multipath) * np.sqrt(
            0.5 + 0.5 / sine**2
        )
        return errors

    def _track_phase(self, elapsed: float, sine: Array, in_view: Bools) -> Bools:
        """Move each signal's lock on, and return whose phase has jumped."""
        random, rows = self._random, len(sine)
        # Slips are a Poisson process, so the time back to the last one is exponential.
        since_slip = random.exponential(self._model.time_between_slips * sine)
        since_slip[~self._in_view] = 0.0
        self._in_view = in_view
        lost = since_slip < elapsed
        self._lock_time = np.where(lost, since_slip, self._lock_time + elapsed)
        self._ambiguity[lost] = random.integers(-100, 100, rows)[lost]
        self._spell[lost] = random.uniform(*_HALF_CYCLE_TIME, rows)[lost]
        self._inverted[lost] = (random.random(rows) < 0.5)[lost]
        righted = self._inverted & (self._lock_time >= self._spell)
        self._inverted &= ~righted
        jumped: Bools = (lost | righted) & math.isfinite(elapsed)  # none before the first epoch
        return jumped
