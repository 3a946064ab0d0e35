"""The satellites' phase delays, which must be taken out before PPP can round its ambiguities."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from decoders.records import Array, GpsTime, Ints, System
from decoders.records.products import ClockSamples, OrbitSamples, PhaseBiases
from decoders.records.signals import SPEED_OF_LIGHT, band_frequency, parse_code, system_of
from solvers.orbits.code_biases import CLOCK_CODES, delay_table, remoteness, stand_ins

_FILES_KEPT = 6
_EDGE = 31 * 10**9  # ns past its period for which a bias serves, as its clocks do
_UNTIED_CODE_SIGMA = 0.25  # m by which a code differs from the clocks' own, satellite by satellite
_NONE = (
    "there are no phase biases: add the Bias-SINEX file that goes with the clocks, or use CNES's "
    "clock file"
)


class UnfixableError(Exception):
    """The products do not allow whole cycles. The message says why."""


class SignalDelays(NamedTuple):
    """Metres to subtract, by signal; NaN where the product has none."""

    phase: Array
    code: Array  # as when the product's wide lanes were formed
    code_sigma: Array | float = 0.0
    antennas_applied: bool = False  # if not, the product does not say
    is_sign_known: bool = True  # of `phase`
    wants_p_code: bool = False  # GPS's wide lanes are of C1W, should the receiver have it


class PhaseBiasFiles:
    def __init__(self) -> None:
        self._files: list[PhaseBiases] = []
        self._tabled: tuple[PhaseBiases, list[int], Array] | None = None
        self._lanes: _WideLaneDelays | None = None

    def add(self, biases: PhaseBiases) -> None:
        self._files = [biases, *self._files[: _FILES_KEPT - 1]]

    def delays(
        self,
        time: GpsTime,
        satellites: Ints,
        codes: Ints,
        products: tuple[OrbitSamples, ClockSamples],
        code_delays: Array,
    ) -> SignalDelays:
        """`code_delays` is the table of all code biases loaded. Raises UnfixableError."""
        orbits, clocks = products
        if _differ(orbits.clocks.centre, clocks.centre):
            raise UnfixableError(
                f"the orbits are {orbits.clocks.centre}'s and the clocks {clocks.centre}'s: "
                "take all products from one analysis centre"
            )
        now = time.nanoseconds
        current = [f for f in self._files if f.start.min() - _EDGE <= now <= f.end.max() + _EDGE]
        current.sort(key=lambda each: not each.start.min() <= now + 10**8 < each.end.max())
        for file in current:
            if not _differ(file.centre, clocks.centre):
                return self._from_file(file, time, satellites, codes)
        if clocks.wide_lanes:
            return self._from_wide_lanes(clocks, satellites, codes, code_delays)
        if current:
            raise UnfixableError(
                f"the phase biases are {current[0].centre}'s and the clocks {clocks.centre}'s: "
                "take all products from one analysis centre"
            )
        raise UnfixableError("the phase biases are for another day" if self._files else _NONE)

    def _from_wide_lanes(
        self, clocks: ClockSamples, satellites: Ints, codes: Ints, code_delays: Array
    ) -> SignalDelays:
        lanes = self._lanes
        if lanes is None or lanes.clocks is not clocks or lanes.code_delays is not code_delays:
            lanes = self._lanes = _WideLaneDelays(clocks, code_delays)
        signals = zip(satellites.tolist(), codes.tolist(), strict=True)
        phase, code, sigma = np.array([lanes[each] for each in signals]).reshape(-1, 3).T
        return SignalDelays(phase, code, sigma, wants_p_code=True)

    def _from_file(
        self, file: PhaseBiases, time: GpsTime, satellites: Ints, codes: Ints
    ) -> SignalDelays:
        """A band's phases share their delay, but for a quarter cycle that is alike in all."""
        now = min(max(time.nanoseconds + 10**8, int(file.start.min())), int(file.end.max()) - 1)
        rows = np.flatnonzero((file.start <= now) & (now < file.end))
        signals = zip(file.satellite[rows].tolist(), file.code[rows].tolist(), strict=True)
        phases = dict(zip(signals, file.delay[rows].tolist(), strict=True))
        by_band = {(satellite, code // 32): delay for (satellite, code), delay in phases.items()}
        periods = [n for n, each in enumerate(file.code_biases) if remoteness(each, time) < 60]
        if self._tabled is None or self._tabled[:2] != (file, periods):
            self._tabled = file, periods, delay_table([file.code_biases[n] for n in periods])
        wanted = list(zip(satellites.tolist(), codes.tolist(), strict=True))
        return SignalDelays(
            np.array([phases.get((s, c), by_band.get((s, c // 32), math.nan)) for s, c in wanted]),
            np.array([_code_delay(self._tabled[2], *signal) for signal in wanted]),
            antennas_applied=file.antennas_applied,
        )


def check_antenna_model(products: str, antennas: Sequence[str]) -> None:
    """Names such as IGS20_2401, of which only the frame counts. Raises UnfixableError."""
    ours, *theirs = (re.match(r"IG[SBC](\d\d|R3)", name.upper()) for name in (products, *antennas))
    known = [found for found in theirs if found]
    if ours and known and all(found[1] != ours[1] for found in known):
        raise UnfixableError(
            f"the products were made with the satellite antennas of {ours[0]}, and those loaded "
            f"are of {known[0][0]}: add the right ANTEX file in their place"
        )


def _differ(centre: str, other: str) -> bool:
    return bool(centre and other) and centre != other


def _code_delay(table: Array, satellite: int, code: int) -> float:
    delays = (float(table[satellite, each]) for each in stand_ins(satellite, code))
    return next(filter(math.isfinite, delays), math.nan)


class _WideLaneDelays(dict[tuple[int, int], tuple[float, float, float]]):
    """By satellite and code: the phase's delay, the code's, and its σ.

    The phases' two delays give the stated wide lane, and leave the ionosphere-free phase alone.
    """

    def __init__(self, clocks: ClockSamples, code_delays: Array) -> None:
        self.clocks, self.code_delays = clocks, code_delays
        self._stated = {each.satellite: each for each in clocks.wide_lanes}

    def __missing__(self, signal: tuple[int, int]) -> tuple[float, float, float]:
        return self.setdefault(signal, self._work_out(*signal))

    def _work_out(self, satellite: int, ours: int) -> tuple[float, float, float]:
        system, bias, table = system_of(satellite), self._stated.get(satellite), self.code_delays
        if bias is None or ours // 32 not in bias.bands:
            return math.nan, 0.0, 0.0
        which = bias.bands.index(ours // 32)
        first, second = (band_frequency(system, band) for band in bias.bands)
        phase = bias.cycles * SPEED_OF_LIGHT / (first - second)
        phase *= first / second if which else second / first
        theirs = parse_code(CLOCK_CODES.get(system, CLOCK_CODES[System.GPS])[which])
        if theirs in stand_ins(satellite, ours):
            return phase, 0.0, 0.0
        apart = _code_delay(table, satellite, ours) - float(table[satellite, theirs])
        return (phase, apart, 0.0) if math.isfinite(apart) else (phase, 0.0, _UNTIED_CODE_SIGMA)
