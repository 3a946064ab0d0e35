"""PPP's whole cycles: the wide lanes, then the narrow lanes between satellites.

After Ge and others, "Resolution of GPS carrier-phase ambiguities in precise point positioning with
daily observations". With the wide lane's integer w known, an ionosphere-free ambiguity A gives

    N₁ = A / λₙ − w · f₂ / (f₁ − f₂),        λₙ = c / (f₁ + f₂).

The integers are searched for anew each time, and never enter the float adjustment. So a wrong fix
cannot live on.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from decoders.records import Array, GpsTime, Ints, System
from solvers.algebra.indexing import submatrix
from solvers.algebra.normals import Adjustment
from solvers.orbits.phase_biases import SignalDelays, UnfixableError
from solvers.ppp.arcs import Arc
from solvers.ppp.combinations import Rows
from solvers.ppp.wide_lanes import WideLanes
from solvers.sessions.coordinates import Coordinates
from solvers.sessions.fixing import Fix, fix_arcs

MIN_ELEVATION = np.radians(10.0)
FEWEST_AMBIGUITIES = 4
MIN_WIDE_LANE_EVIDENCE = 2.0
REFUTING_EVIDENCE = -5.0  # at which the wide lanes show that the biases are not this receiver's
# m of σ at the zenith by which an ambiguity stays off its integer: the products' and the air's.
AMBIGUITY_SIGMA = 0.003
SEARCH_INTERVALS = 9.5, 290.0  # s: while an arc is young, and once the session is old
_INTERVAL_PER_AGE = 1 / 100
_FIRST_BEIDOU_3 = 100 * System.BEIDOU + 19  # a receiver delays the two generations differently
_MISFIT = (
    "the wide lanes do not come out whole with these phase biases: check that they are for these "
    "clocks and this day"
)


@dataclass(frozen=True, slots=True, eq=False)
class Integers:
    """A fix, and the way from the float adjustment to its narrow lanes."""

    names: list[Hashable]  # of the arcs
    transform: Array  # from their ambiguities in m to differences in cycles
    shift: Array  # cycles to add
    scatter: Array  # cycles², the covariance of those differences about their integers
    # By difference: the satellite, its reference, and the wide lane's integer.
    lanes: list[tuple[int, int, float]]
    fix: Fix | None = None

    def narrow_lanes(self, adjustment: Adjustment, position: Sequence[Hashable]) -> Adjustment:
        """The position, and the differences under their numbers."""
        at, size = adjustment.columns([*position, *self.names]), 3 + len(self.shift)
        transform = np.eye(size, len(at))
        transform[3:, 3:] = self.transform
        values = transform @ adjustment.values[at] + np.append(np.zeros(3), self.shift)
        covariance = transform @ submatrix(adjustment.covariance, at) @ transform.T
        covariance[3:, 3:] += self.scatter
        index = {name: column for column, name in enumerate([*position, *range(size - 3)])}
        return Adjustment(index, values, covariance, 0.0, 0.0)

    def serves(self, adjustment: Adjustment) -> bool:
        return all(name in adjustment.index for name in self.names)

    def coordinates(
        self, adjustment: Adjustment, position: Sequence[Hashable], origin: Array
    ) -> Coordinates:
        assert self.fix is not None
        offset, covariance = self.fix.applied(self.narrow_lanes(adjustment, position), position)
        return Coordinates(origin + offset, covariance * self.fix.misfit)


class Fixer:
    def __init__(self, moving: bool) -> None:
        self.integers: Integers | None = None  # None unless they are fixed
        self.objection = ""  # why the products allow no fix
        self._moving, self._wide_lanes = moving, WideLanes()
        self._first: GpsTime | None = None
        self._searched: GpsTime | None = None

    @property
    def count(self) -> int:
        return len(self.integers.fix.integers) if self.integers and self.integers.fix else 0

    def update(
        self,
        rows: Rows,
        arcs: Sequence[Arc],
        alive: set[tuple[str, int]],
        adjustment: Adjustment,
        position: Sequence[Hashable],
        delays: Callable[[], SignalDelays],
    ) -> None:
        """Take an epoch. Between searches the last integers stand, while their arcs go on."""
        self._wide_lanes.add(rows, arcs, alive)
        self._first = self._first or rows.time
        age = 0.0 if self._moving else rows.time - self._first
        interval = min(max(age * _INTERVAL_PER_AGE, SEARCH_INTERVALS[0]), SEARCH_INTERVALS[1])
        sound = {arc.name for arc in arcs if not arc.misfits}
        stands = self.integers is None or sound.issuperset(self.integers.names)
        if stands and self._searched and rows.time - self._searched < interval:
            return
        self._searched, self.integers, self.objection = rows.time, None, ""
        try:
            found = self._differences(rows, arcs, delays())
        except UnfixableError as why:
            self.objection = str(why)
            return
        if found is None:
            return
        lanes = found.narrow_lanes(adjustment, position)
        fix = fix_arcs(lanes, range(len(found.shift)), position, factor=1.0)
        if fix and fix.confirmed and len(fix.integers) >= FEWEST_AMBIGUITIES:
            self.integers = replace(found, fix=fix)

    def _differences(
        self, rows: Rows, arcs: Sequence[Arc], delays: SignalDelays
    ) -> Integers | None:
        groups = _groups(rows, arcs, delays)
        wide = self._wide_lanes.rounded(rows, arcs, delays, groups)
        if wide.log_evidence < REFUTING_EVIDENCE:
            raise UnfixableError(_MISFIT)
        chosen = np.flatnonzero(wide.is_sure)
        if wide.log_evidence < MIN_WIDE_LANE_EVIDENCE or not len(chosen):
            return None
        same = groups[chosen, None] == groups[chosen]
        reference = np.where(same, rows.elevation[chosen], -1.0).argmax(axis=1)
        others = np.flatnonzero(reference != np.arange(len(chosen)))
        if len(others) < FEWEST_AMBIGUITIES:
            return None
        between = np.eye(len(chosen))[others] - np.eye(len(chosen))[reference[others]]

        first, second = (1 / rows.wavelength[chosen]).T  # cycles per metre
        phase = wide.sign * delays.phase[rows.source[chosen]]
        free = (first**2 * phase[:, 0] - second**2 * phase[:, 1]) / (first**2 - second**2)
        offsets, integers = (
            np.array([arcs[row].offset for row in chosen.tolist()]),
            wide.integers[chosen],
        )
        cycles = (offsets - free) * (first + second) - integers * second / (first - second)
        transform = between * (first + second)
        scatter = transform * (AMBIGUITY_SIGMA * rows.wet_mapping[chosen]) ** 2 @ transform.T
        satellites = rows.satellite[chosen]
        columns = satellites[others], satellites[reference[others]], between @ integers
        lanes = list(zip(*(each.tolist() for each in columns), strict=True))
        names: list[Hashable] = [arcs[row].name for row in chosen.tolist()]
        return Integers(names, transform, between @ cycles, scatter, lanes)


def _groups(rows: Rows, arcs: Sequence[Arc], delays: SignalDelays) -> Ints:
    """Rows whose phases the receiver delays alike, or -1. Raises UnfixableError."""
    known = np.isfinite(delays.phase + delays.code)[rows.source].all(axis=1)
    known &= rows.system != System.GLONASS
    if (
        np.count_nonzero(known)
        <= FEWEST_AMBIGUITIES
        < np.count_nonzero(rows.system != System.GLONASS)
    ):
        raise UnfixableError("the phase biases cover too few of the signals that the rover tracks")
    usable = known & ~rows.half_cycle & (rows.elevation >= MIN_ELEVATION)
    usable &= [not (arc.misfits or arc.doubted) for arc in arcs]
    kinds = 2 * (rows.codes * len(System) + rows.system) + (rows.satellite >= _FIRST_BEIDOU_3)
    return np.where(usable, kinds, -1)
