"""Phase arcs: cycle slips, their repair, and jumps of the receiver's clock.

The geometry-free combination finds most slips, and Melbourne-Wübbena the rest. A slip starts a
new arc at once. As that arc's widelane averages out, both integers may become certain, and the
arc is then tied to the one before it. Neither combination depends on where the antenna is.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import count
from statistics import median
from typing import NamedTuple

import numpy as np

from decoders.records import Array, GpsTime
from decoders.records.signals import SPEED_OF_LIGHT
from rtd_kernels import compiled
from solvers.ppp.combinations import Rows

LONGEST_GAP = 300.0  # s that an arc outlives its signal, and that a slip may wait for its repair
_SLIP_SIGMAS = 5.0  # standard deviations
_SMALLEST_SLIP = 0.035  # m of geometry-free phase; one cycle on both bands is 0.054
_SMALLEST_WIDELANE = 1.5  # cycles
_IONOSPHERE_RATE = 1e-3  # m/s of geometry-free phase, before an arc has shown its own
_RATE_CHANGE = 3e-4  # m/s by which that rate may be off across a gap
_MULTIPATH_TIME = 30.0  # s between independent widelanes
_AVERAGED_SAMPLES = 20  # independent samples
# cycles: the largest σ, and the farthest from an integer, that is rounded
_ROUNDING_LIMITS = 0.13, 0.25
_MILLISECOND = SPEED_OF_LIGHT * 1e-3  # m
_CLOCK_JUMP = 20.0  # m between code and phase on most satellites at once


class Measured(NamedTuple):
    codes: int
    lock: int
    phase_less_code: float  # m
    geometry_free: float  # m
    widelane: float  # cycles
    wavelength: tuple[float, float]


class Break(NamedTuple):
    """A slip that may yet be repaired."""

    time: GpsTime
    before: Arc
    jump: float  # m of geometry-free phase
    sigma: float


@dataclass(eq=False, slots=True)
class Arc:
    name: tuple[str, int]  # of its ambiguity
    offset: float  # m taken out of its phases, so that the ambiguity stays small
    time: GpsTime
    last: Measured
    widelane: float  # cycles, the running mean
    broke: Break | None = None
    epochs: int = 1
    samples: float = 1.0  # independent ones in `widelane`
    widelane_variance: float = 0.4**2  # of one epoch
    rate: float = 0.0  # m/s of geometry-free phase
    surprise: float = 0.0  # m², mean square of what that rate failed to predict
    step: float = 0.0  # s between epochs
    doubted: bool = False  # the last widelane was far off: a wrong code, or a slip
    misfits: int = 0  # epochs in a row at which the adjustment refused the phase
    # At the epoch that first raised a doubt: the jump, its σ, and the widelane with its variance.
    onset: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)

    @compiled
    def geometry_free_jump(self, now: Measured, elapsed: float) -> tuple[float, float]:
        """In m, with its standard deviation if nothing has slipped."""
        jump = now.geometry_free - self.last.geometry_free - self.rate * elapsed
        if self.epochs < 3:
            return jump, 0.005 + _IONOSPHERE_RATE * elapsed / self.epochs
        return jump, math.sqrt(self.surprise) + _RATE_CHANGE * max(elapsed - self.step, 0.0)

    @compiled
    def widelane_is_off(self, now: Measured) -> bool:
        apart = abs(now.widelane - self.widelane)
        variance = self.widelane_variance * (1 + 1 / self.samples)
        return apart > _SMALLEST_WIDELANE and apart**2 > _SLIP_SIGMAS**2 * variance

    @compiled
    def extend(self, now: Measured, time: GpsTime, elapsed: float, jump: float) -> None:
        gain = max(1 / self.epochs, 1 / _AVERAGED_SAMPLES)
        self.rate += jump / elapsed * max(1 / self.epochs, min(elapsed / 90, 0.5))
        self.surprise += (jump**2 + 0.002**2 - self.surprise) * gain
        if not self.doubted:
            share = min(elapsed / _MULTIPATH_TIME, 1.0)
            self.samples = min(self.samples + share, _AVERAGED_SAMPLES)
            apart = now.widelane - self.widelane
            self.widelane += apart * max(share / self.samples, 1 / (self.epochs + 1))
            self.widelane_variance += (
                (apart**2 - self.widelane_variance) * share / _AVERAGED_SAMPLES * 2
            )
        self.time, self.last, self.step = time, now, elapsed
        self.epochs += 1

    def slipped_cycles(self) -> tuple[int, int] | None:
        """What each band has gained since the arc before, if that is certain."""
        assert self.broke is not None
        _, before, jump, sigma = self.broke
        first, second = self.last.wavelength
        wide = self.widelane - before.widelane
        noise = max(before.widelane_variance, 0.1**2)
        if self.epochs > 2:
            noise = max(noise, self.widelane_variance / 4)
        wide_sigma = math.sqrt(noise * (1 / self.samples + 1 / before.samples))
        cycles = (jump - second * round(wide)) / (first - second)
        estimates = (wide, wide_sigma), (cycles, sigma / (second - first))
        if all(
            s < _ROUNDING_LIMITS[0] and abs(x - round(x)) < _ROUNDING_LIMITS[1]
            for x, s in estimates
        ):
            return round(cycles), round(cycles) - round(wide)
        return None

    def ambiguity_step(self, cycles: tuple[int, int]) -> float:
        """Metres by which this arc's ambiguity then exceeds that of the arc before."""
        assert self.broke is not None
        first, second = self.last.wavelength
        slip = (cycles[0] / first - cycles[1] / second) / (first**-2 - second**-2)
        return slip - self.offset + self.broke.before.offset


@compiled
def _measured(rows: Rows, phase_less_code: Array, widelane: Array) -> list[Measured]:
    codes, lock, apart = rows.codes.tolist(), rows.lock.tolist(), phase_less_code.tolist()
    free, cycles = rows.geometry_free.tolist(), (widelane * rows.widelanes_per_metre).tolist()
    first, second = rows.wavelength[:, 0].tolist(), rows.wavelength[:, 1].tolist()
    return [
        Measured(codes[n], lock[n], apart[n], free[n], cycles[n], (first[n], second[n]))
        for n in range(len(codes))
    ]


class Arcs:
    _shift: float

    def __init__(self) -> None:
        self.by_satellite: dict[int, Arc] = {}
        self.clock_jumps = 0
        self._shift = 0.0  # m added to every phase, so that it follows the code's clock
        self._numbers = count()

    def follow(self, rows: Rows) -> tuple[list[Arc], Array]:
        """The arc of each row, and its phase as the adjustment is to take it."""
        oldest = (rows.time + -LONGEST_GAP).nanoseconds
        held = self.by_satellite = {
            satellite: arc
            for satellite, arc in self.by_satellite.items()
            if arc.time.nanoseconds >= oldest
        }
        satellites = rows.satellite.tolist()
        arcs, phases = self._followed(rows, list(map(held.get, satellites)))
        held.update(zip(satellites, arcs, strict=True))
        return arcs, phases

    @compiled
    def _followed(self, rows: Rows, before: list[Arc | None]) -> tuple[list[Arc], Array]:
        apart = rows.phase - rows.code
        last = np.array([np.nan if arc is None else arc.last.phase_less_code for arc in before])
        steps = last - apart - self._shift
        if (np.abs(steps) >= _CLOCK_JUMP).any():
            self._follow_clock(steps[np.isfinite(steps)].tolist())
        measured = _measured(rows, apart + self._shift, rows.widelane + self._shift)
        arcs = [self._continued(before[n], measured[n], rows.time) for n in range(len(before))]
        return arcs, rows.phase + self._shift - np.array([arc.offset for arc in arcs])

    def _follow_clock(self, steps: list[float]) -> None:
        """Many receivers step their clock in the code alone, or in the phase alone."""
        if len(steps) < 3 or abs(step := median(steps)) < _CLOCK_JUMP:
            return
        if 2 * sum(abs(each - step) < _CLOCK_JUMP / 2 for each in steps) > len(steps):
            whole = round(step / _MILLISECOND) * _MILLISECOND
            self._shift += whole if abs(step - whole) < _CLOCK_JUMP else step
            self.clock_jumps += 1

    @compiled
    def _continued(self, arc: Arc | None, now: Measured, time: GpsTime) -> Arc:
        broke: Break | None = None
        if arc is not None and arc.last.codes == now.codes:
            elapsed = time - arc.time
            jump, sigma = arc.geometry_free_jump(now, elapsed)
            off = arc.widelane_is_off(now)
            sudden = (
                abs(jump) > max(_SLIP_SIGMAS * sigma, _SMALLEST_SLIP) or now.lock != arc.last.lock
            )
            if not (sudden or (off and arc.doubted) or arc.misfits > 1):
                if not (arc.doubted or arc.misfits):
                    arc.onset = jump, sigma, arc.widelane, arc.widelane_variance
                arc.doubted = off
                arc.extend(now, time, elapsed, jump)
                if arc.broke and time - arc.broke.time > LONGEST_GAP:
                    arc.broke = None
                return arc
            if not sudden:  # then it slipped an epoch or two ago
                jump, sigma, arc.widelane, arc.widelane_variance = arc.onset
            arc.broke, broke = None, Break(time, arc, jump, sigma)
        return Arc(self._next_name(), now.phase_less_code, time, now, now.widelane, broke)

    def _next_name(self) -> tuple[str, int]:
        return "ambiguity", next(self._numbers)

    def names(self) -> set[tuple[str, int]]:
        """The ambiguities that may still be needed."""
        arcs = self.by_satellite.values()
        return {arc.name for arc in arcs} | {arc.broke.before.name for arc in arcs if arc.broke}
