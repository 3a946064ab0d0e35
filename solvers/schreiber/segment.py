"""The adjustment of a stretch of a session in which some phases always kept their count."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from decoders.records import Array, GpsTime, System
from decoders.records.immutable import immutable
from decoders.records.signals import systems_of
from rtd_kernels import compiled
from solvers.algebra.indexing import count_distinct, submatrix
from solvers.algebra.normals import Adjustment, Normals, novelty
from solvers.observations.differences import Residuals
from solvers.observations.sighting import describe_sky
from solvers.schreiber.arcs import Arcs, follow_arcs
from solvers.schreiber.equations import reduce_epoch
from solvers.schreiber.measurements import ROVER, STATION_LIMIT, Reading, Rows, tabulate
from solvers.schreiber.model import CORRELATION_TIME, Network, coordinates
from solvers.schreiber.results import Places
from solvers.schreiber.triples import Continuity, compare
from solvers.sessions.coordinates import Coordinates
from solvers.sessions.fixing import Fix, fix_arcs
from solvers.sessions.history import Slip
from solvers.solution import Estimate, Unsolvable

LONGEST_GAP = 300.0  # s across which phases are followed
DOWNWEIGHT_SIGMAS = 3.0  # from which an observation loses weight
REJECT_SIGMAS = 6.0  # from which it is removed
MAX_REJECTED_EPOCHS = 3  # epochs running in which a phase is removed, after which its arc ends
_MAX_FIRST_SIGMAS = 10.0  # the most that one code counts for, before outliers can be told
# Code variance beyond twice the receiver's own comes from obstacles. Such errors are one-sided and
# outlast CORRELATION_TIME, so that excess counts this many times more.
_OPEN_SKY_CODE_FACTOR, _OBSTRUCTION_WEIGHT = 2.0, 4.0
_REWEIGHTINGS = 4
_PRIOR_RESIDUALS = 20.0  # how many the a priori noise level is worth
_MIN_VARIANCE_FACTOR = 0.5
_FIX_INTERVALS = (5.0, 900.0)  # s; between these, a fifth of the time observed
_ENDED_TIME, _ENDED_KEPT = 5400.0, 40  # s and number for which ended arcs may still be fixed


class Interrupted(Exception):
    """An epoch cannot be joined to those before it."""

    def __init__(self, moved: tuple[int, float] | None = None) -> None:
        self.moved = moved  # a station and the distance, when that is the cause


@immutable
class Adjusted:
    """One epoch after its adjustment."""

    rows: Rows
    arcs: Arcs
    share: float  # of a full weight
    phase_residual: Array  # by row; NaN where there is none or it was removed
    code_residual: Array
    slips: list[Slip]

    @compiled
    def estimate(self, found: Coordinates, rover: Residuals) -> Estimate:
        used = np.zeros(len(rover.code), bool)
        used[self.rows.source_row[self.rows.station == ROVER]] = True
        sky, dilution = describe_sky(rover.sighting, rover.view, used)
        code = np.where(np.isnan(self.code_residual), 0.0, self.code_residual)
        rms = math.sqrt(code.dot(code) / len(code))
        return Estimate(found.position, found.covariance, sky, dilution, rms, np.zeros(3))


class Segment:
    """Two accumulators take the same epochs. One stays float. The other keeps ended arcs for a
    while, in case they can yet be fixed, and then keeps their integers."""

    network: Network
    removed: int
    _floating: Normals
    _fixing: Normals
    _adjustment: Adjustment | None
    _squares: Array

    def __init__(self, mask: float) -> None:
        self.network = Network()
        self.fix: Fix | None = None
        self.all_arcs = self.removed = 0
        self._settled = 0  # ended arcs whose integers were kept
        self._mask = mask
        self._floating, self._fixing = Normals(), Normals()
        self._adjustment = None
        self._last: Adjusted | None = None
        self._fixable: dict[Hashable, GpsTime] = {}  # arcs, and when each was last seen
        self._strikes: dict[int, int] = {}
        self._squares = np.full((2, 2), _PRIOR_RESIDUALS)  # phase and code: vᵀPv, redundancy
        self._start: GpsTime | None = None
        self._searched: GpsTime | None = None

    @property
    def variance_factor(self) -> float:
        """The variance of the phases seen, over that expected."""
        return float(self._squares[0, 0] / self._squares[0, 1])

    @property
    def factor(self) -> float:
        """On the covariance. Residuals hide slow errors, so they may lower it only so far."""
        return max(self.variance_factor, _MIN_VARIANCE_FACTOR)

    def add(self, readings: Sequence[Reading], broadcast: bool) -> Adjusted:
        """Raises Unsolvable or Interrupted, and then keeps what it knew."""
        for reading in readings:
            self.network.meet(reading, (self._floating, self._fixing))
        rows, last = tabulate(readings, self.network.origins, self._mask), self._last
        if count_distinct(rows.satellite) < 4:
            raise Unsolvable("rover and base share fewer than 4 usable satellites")
        link = self._link(rows, last.rows, last.arcs) if last else None
        arcs = follow_arcs(rows, last.arcs if last else None, link)
        elapsed = rows.time - last.rows.time if last else 0.0
        alive = set(arcs.number.tolist())
        self._floating.retire(
            [name for name in self._floating.index if isinstance(name, int) and name not in alive]
        )
        if elapsed:
            self.network.age((self._floating, self._fixing), elapsed)
        self.network.ionosphere.add(rows, arcs, self.network.spans)
        if last is None:
            self._learn_code_noise(rows, arcs, broadcast)
        self._last = self._adjust(rows, arcs, novelty(elapsed, CORRELATION_TIME), broadcast)
        if link:
            self._last.slips.extend(_slips(rows, link))

        whole, begun = _whole_arcs(rows, arcs)
        self.all_arcs += begun
        self._fixable |= dict.fromkeys(whole, rows.time)
        self._start = self._start or rows.time
        interval = min(max((rows.time - self._start) / 5, _FIX_INTERVALS[0]), _FIX_INTERVALS[1])
        crowded = len(self._fixing.index) > len(self._floating.index) + 2 * _ENDED_KEPT
        if self._searched is None or rows.time - self._searched >= interval or crowded:
            self.search()
        return self._last

    def _link(self, rows: Rows, before: Rows, arcs: Arcs) -> Continuity:
        if not 0 < rows.time - before.time <= LONGEST_GAP:
            raise Interrupted
        assert self._adjustment is not None
        offsets = _offsets(self._adjustment, self._met(self._adjustment))
        link = compare(rows, before, offsets, self.network.spans)
        if link.moved:
            raise Interrupted(link.moved)
        if struck := [arc for arc, count in self._strikes.items() if count >= MAX_REJECTED_EPOCHS]:
            link = replace(link, kept=link.kept & ~np.isin(arcs.number[link.old], struck))
        if _is_broken(rows, arcs, link):
            raise Interrupted
        return link

    def _met(self, adjustment: Adjustment) -> list[int]:
        return [each for each in self.network.origins if ("x", each) in adjustment.index]

    def _learn_code_noise(self, rows: Rows, arcs: Arcs, broadcast: bool) -> None:
        """The first epoch weighs as much as the next five minutes, so it is tried out first."""
        observations, source = self.network.observations(rows, arcs, broadcast)
        codes = slice(len(source) - len(rows), None)
        variance = np.concatenate([rows.phase_variance[source[: codes.start]], rows.code_variance])
        reduced, normals = reduce_epoch(observations, 1 / variance), self._floating.copy()
        normals.add(reduced.contribution)
        adjustment = normals.solve()
        residuals = reduced.residuals(adjustment.values[adjustment.columns(observations.names)])
        squares = np.minimum(residuals**2 / variance, _MAX_FIRST_SIGMAS**2)
        self._squares[1] += squares[codes].sum(), reduced.checkability[codes].sum()

    @compiled
    def _adjust(self, rows: Rows, arcs: Arcs, share: float, broadcast: bool) -> Adjusted:
        observations, source = self.network.observations(rows, arcs, broadcast)
        phases = len(source) - len(rows)
        kind = (np.arange(len(source)) >= phases).astype(int)
        variance = np.concatenate([rows.phase_variance[source[:phases]], rows.code_variance])
        seen = np.maximum(self._squares[:, 0] / self._squares[:, 1], 1.0)
        # Code counts by how its noise compares with the phase's, so that one factor scales both.
        code = seen[1] + _OBSTRUCTION_WEIGHT * max(seen[1] - _OPEN_SKY_CODE_FACTOR, 0.0)
        weights = np.array([1.0, min(seen[0] / code, 1.0)])[kind] / variance
        trust = np.ones(len(source))
        for _ in range(_REWEIGHTINGS + 1):
            reduced = reduce_epoch(observations, weights * trust)
            normals = self._floating.copy()
            normals.add(reduced.contribution, share)
            adjustment = normals.solve()
            residuals = reduced.residuals(adjustment.values[adjustment.columns(observations.names)])
            tests = residuals**2 / (variance * seen[kind] * np.maximum(reduced.checkability, 1e-3))
            tests[trust < 1] = 0.0
            if tests.max() < DOWNWEIGHT_SIGMAS**2:
                break
            # Only the worst at a time, as an outlier spoils the residuals of the others.
            worst = tests > max(0.8 * tests.max(), DOWNWEIGHT_SIGMAS**2)
            trust[worst] = np.where(
                tests[worst] > REJECT_SIGMAS**2, 1e-6, DOWNWEIGHT_SIGMAS**2 / tests[worst] / 2
            )
        self._floating, self._adjustment = normals, adjustment
        self._fixing.add(reduced.contribution, share)

        used = trust > 1e-6
        self._squares[:, 0] += np.bincount(kind, used * trust * residuals**2 / variance, 2)
        self._squares[:, 1] += np.bincount(kind, used * reduced.checkability, 2)
        self._strike(arcs.number[source[:phases][~used[:phases]]].tolist())
        self.removed += int(np.count_nonzero(~used))
        residuals[~used] = np.nan
        by_row = np.full(len(rows), np.nan)
        by_row[source[:phases]] = residuals[:phases]
        return Adjusted(rows, arcs, share, by_row, residuals[phases:], [])

    def _strike(self, removed: list[int]) -> None:
        self._strikes = {arc: self._strikes.get(arc, 0) + 1 for arc in removed}

    def search(self) -> None:
        """Let go of the arcs that ended long ago, and fix what can be fixed of the rest."""
        if self._last is None:
            return
        now = self._searched = self._last.rows.time
        fixing, fixable = self._fixing, self._fixable
        ended = [name for name in fixing.index if name not in self._floating.index]
        recent = [arc for arc in ended if arc in fixable and now - fixable[arc] < _ENDED_TIME]
        spared = set(sorted(recent, key=fixable.__getitem__)[-_ENDED_KEPT:])
        gone = [arc for arc in ended if arc not in spared]
        known = {arc: self.fix.each[arc] for arc in gone if self.fix and arc in self.fix.each}
        fixing.substitute(list(known), np.array(list(known.values())))
        fixing.retire([arc for arc in gone if arc not in known])
        self._settled += len(known)
        self._fixable = {arc: seen for arc, seen in fixable.items() if arc in fixing.index}
        self.fix = fix_arcs(fixing.solve(), list(self._fixable), coordinates([ROVER]), self.factor)

    @property
    def fixed_arcs(self) -> int:
        return self._settled + (len(self.fix.integers) if self.fix and self.fix.confirmed else 0)

    def floating(self) -> Places | None:
        if self._adjustment is None:
            return None
        return self._places(self._met(self._adjustment), self._adjustment, None)

    @property
    def confirmed(self) -> bool:
        """Whether `fixed` rests on integers that are beyond doubt."""
        return bool(self.fix and self.fix.confirmed) or 2 * self._settled > self.all_arcs

    def fixed(self) -> Places | None:
        """With what is known of the whole cycles."""
        fix = self.fix
        if fix is None and not self.confirmed:
            return None
        stations, adjustment = list(self.network.origins), self._fixing.solve()
        if self.confirmed:
            return self._places(stations, adjustment, fix if fix and fix.confirmed else None)
        # The likely integers give the best estimate, but no claim to be better than without them.
        likely, without = (self._places(stations, adjustment, each) for each in (fix, None))
        return likely._replace(covariance=_covariance_about(likely.positions, without))

    def _places(self, stations: list[int], adjustment: Adjustment, fix: Fix | None) -> Places:
        origins = [self.network.origins[station] for station in stations]
        found = _coordinates(adjustment, coordinates(stations), origins, fix)
        return Places(tuple(stations), *found.scaled(self.factor))


@compiled
def _coordinates(
    adjustment: Adjustment, names: list[Hashable], origins: list[Array], fix: Fix | None
) -> Coordinates:
    if fix:
        offsets, covariance = fix.applied(adjustment, names)
        covariance = fix.misfit * covariance
    else:
        at = adjustment.columns(names)
        offsets, covariance = adjustment.values[at], submatrix(adjustment.covariance, at)
    return Coordinates(np.concatenate(origins) + offsets, covariance)


@compiled
def _covariance_about(positions: Array, places: Places) -> Array:
    shift = positions - places.positions
    return places.covariance + np.outer(shift, shift)


@compiled
def _offsets(adjustment: Adjustment, stations: list[int]) -> Array:
    """By station number, from the origins."""
    offsets, at = np.zeros((STATION_LIMIT, 3)), adjustment.columns(coordinates(stations))
    offsets[np.array(stations, np.int64)] = adjustment.values[at].reshape(len(stations), 3)
    return offsets


@compiled
def _is_broken(rows: Rows, before: Arcs, link: Continuity) -> bool:
    """Whether too few single differences ran on, of an epoch that had phases."""
    kept = rows.slot[link.new[link.kept]]
    return bool(before.number.any()) and len(kept) - count_distinct(kept) < 3


@compiled
def _slips(rows: Rows, link: Continuity) -> list[Slip]:
    slipped = rows.satellite[link.new[~link.kept | (link.cycles != 0)]]
    broken = rows.satellite[link.new[~link.kept]]
    return [Slip(rows.time, s, not (broken == s).any()) for s in sorted(set(slipped.tolist()))]


@compiled
def _whole_arcs(rows: Rows, arcs: Arcs) -> tuple[list[int], int]:
    """The arcs whose parameters are whole cycles, and how many of them have just begun."""
    whole = arcs.free & (systems_of(rows.satellite) != System.GLONASS)
    return arcs.number[whole].tolist(), int(np.count_nonzero(whole & arcs.started))
