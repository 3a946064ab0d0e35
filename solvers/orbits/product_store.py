"""The product files loaded so far, and the choice among them for a given time and place."""

import math
from typing import TypeVar

import numpy as np

from decoders.records import Array, Epoch, GpsTime, Ints
from decoders.records.gpstime import DAY
from decoders.records.products import (
    AttitudeSamples,
    ClockSamples,
    CodeBiases,
    OceanLoading,
    OrbitSamples,
    PhaseBiases,
    PolePositions,
    Product,
)
from decoders.records.signals import SATELLITE_LIMIT, SPEED_OF_LIGHT
from rtd_kernels import compiled
from solvers.models.astronomy import utc_mjd
from solvers.models.geodesy import SEMI_MAJOR_AXIS
from solvers.orbits.attitudes import AttitudeFiles
from solvers.orbits.code_biases import delay_table, remoteness
from solvers.orbits.phase_biases import PhaseBiasFiles, SignalDelays
from solvers.orbits.precise import SLOT, PreciseOrbits

_KEPT_WHEN_OLD = 3  # files of a kind, so that an epoch with a wrong date cannot empty the store
_BIASES_KEPT = 200  # periods
_BIAS_AGE = 90 * DAY  # biases hold for months, until a number passes to another satellite
_POLE_AGE = 10.0  # days, in which the pole tide changes by a millimetre
_LOADING_RADIUS = 10_000.0  # m

_Table = TypeVar("_Table", bound=OrbitSamples | ClockSamples)


class Products:
    revision: int
    _delays: Array

    def __init__(self) -> None:
        self.revision = 0  # changes with every addition
        self._orbits: list[OrbitSamples] = []
        self._clocks: list[ClockSamples] = []
        self._biases: list[CodeBiases] = []
        self._phase_biases, self.attitudes = PhaseBiasFiles(), AttitudeFiles()
        self._poles: dict[float, Array] = {}
        self._loading: dict[tuple[str, tuple[float, float] | None], OceanLoading] = {}
        self._slots: dict[int, list[PreciseOrbits]] = {}
        self._in_force: list[CodeBiases] | None = None
        self._delays = self._group_delays = np.zeros((0, 0))

    def __bool__(self) -> bool:
        """Whether any orbits have been loaded."""
        return bool(self._orbits)

    def add(self, product: Product) -> None:
        self.revision += 1
        self._slots.clear()
        if isinstance(product, OrbitSamples):
            self._orbits = _with(self._orbits, product)
        elif isinstance(product, ClockSamples):
            self._clocks = _with(self._clocks, product)
        elif isinstance(product, CodeBiases):
            self._biases = [product, *self._biases[: _BIASES_KEPT - 1]]
        elif isinstance(product, PhaseBiases):
            self._phase_biases.add(product)
        elif isinstance(product, AttitudeSamples):
            self.attitudes.add(product)
        elif isinstance(product, PolePositions):
            self._poles.update(zip(product.mjd.round(1).tolist(), product.pole, strict=True))
        else:
            self._loading[product.name, product.place] = product

    def orbits_at(self, time: GpsTime) -> PreciseOrbits | None:
        """None where the files do not reach. The same object serves for five minutes."""
        if not self._orbits:
            return None
        # A receiver's tag may fall a few milliseconds short of the second.
        slot = (time + 0.05).nanoseconds // (SLOT * 10**9)
        if slot not in self._slots:
            start = GpsTime.from_week(0, 0) + slot * SLOT
            self._slots = {key: each for key, each in self._slots.items() if abs(key - slot) == 1}
            self._slots[slot] = self._interpolate(start)
        return next((each for each in self._slots[slot] if time <= each.until), None)

    def _interpolate(self, start: GpsTime) -> list[PreciseOrbits]:
        """With the clock files' clocks, and where those end with the orbit files' own."""
        self._orbits, self._clocks = (
            _unexpired(self._orbits, start),
            _unexpired(self._clocks, start),
        )
        orbits = _best_first(self._orbits, start)
        if not orbits:
            return []
        self._choose_biases(start)
        sources = []
        for clocks in (_best_first(self._clocks, start), [each.clocks for each in orbits]):
            if clocks and (found := PreciseOrbits(start, orbits, clocks, self._group_delays)):
                sources.append(found)
                if found.until >= start + SLOT:
                    break
        return sources

    def _choose_biases(self, time: GpsTime) -> None:
        near = [each for each in self._biases if remoteness(each, time) < _BIAS_AGE]
        near.sort(key=lambda each: remoteness(each, time))
        if near != self._in_force:
            self._in_force, self._delays = near, delay_table(near)
            by_band = self._delays[:, :320].reshape(SATELLITE_LIMIT, 10, 32)
            count = np.maximum(np.isfinite(by_band).sum(axis=2), 1)
            self._group_delays = np.nansum(by_band, axis=2) / count / SPEED_OF_LIGHT

    @compiled
    def code_biases(self, satellites: Ints, codes: Ints) -> Array:
        """Metres to subtract from each pseudorange, or NaN, at the last orbits given out."""
        return self._delays[satellites, codes]

    def phase_delays(self, epoch: Epoch, orbits: PreciseOrbits) -> SignalDelays:
        """Those that go with the last orbits given out. Raises UnfixableError."""
        signals = epoch.satellite, epoch.code
        return self._phase_biases.delays(epoch.time, *signals, orbits.sources, self._delays)

    def pole_at(self, time: GpsTime) -> Array | None:
        """The nearest x and y, in arcseconds: in a day the pole tide changes by 0.1 mm."""
        mjd = utc_mjd(time)
        nearest = min(self._poles, key=lambda each: abs(each - mjd), default=math.inf)
        return self._poles[nearest] if abs(nearest - mjd) < _POLE_AGE else None

    def loading_at(self, latitude: float, longitude: float, name: str) -> OceanLoading | None:
        """The nearest station's. One that states no place must have the marker's name."""

        def distance(loading: OceanLoading) -> float:
            if loading.place is None:
                named = name and loading.name[:4].upper() == name[:4].upper()
                return 0.0 if named else math.inf
            east = math.remainder(loading.place[1] - longitude, 2 * math.pi) * math.cos(latitude)
            return SEMI_MAJOR_AXIS * math.hypot(loading.place[0] - latitude, east)

        nearest = min(self._loading.values(), key=distance, default=None)
        return nearest if nearest and distance(nearest) < _LOADING_RADIUS else None


def _index(table: OrbitSamples | ClockSamples) -> ClockSamples:
    return table.clocks if isinstance(table, OrbitSamples) else table


def _with(tables: list[_Table], new: _Table) -> list[_Table]:
    """Newest first. A table replaces one of the same times and satellites."""
    ours = _index(new)

    def same(theirs: ClockSamples) -> bool:
        times = np.array_equal(ours.times, theirs.times)
        return times and np.array_equal(ours.satellite, theirs.satellite)

    return [new, *(each for each in tables if not same(_index(each)))]


def _unexpired(tables: list[_Table], time: GpsTime) -> list[_Table]:
    ends = sorted(int(_index(each).times[-1]) for each in tables)
    oldest = min([(time + -DAY).nanoseconds, *ends[-_KEPT_WHEN_OLD:]])
    return [each for each in tables if _index(each).times[-1] >= oldest]


def _best_first(tables: list[_Table], start: GpsTime) -> list[_Table]:
    """None unless one holds the slot. Final products, which forecast nothing, come first."""

    def rank(table: _Table) -> tuple[bool, bool, bool, int]:
        index = _index(table)
        first, second, last = index.times[[0, 1, -1]].tolist()
        holds = first <= start.nanoseconds < last + (second - first)
        forecast = index.predicted_from
        return not holds, bool(forecast and forecast <= start + SLOT), bool(forecast), -first

    ranked = sorted(tables, key=rank)
    return ranked if ranked and not rank(ranked[0])[0] else []
