"""The running PPP adjustment of one antenna.

A static antenna that may have moved gets a second position in the same equations. Once the two
can be told apart they are either tied together, or the earlier one is let go.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from decoders.records import Array, GpsTime, Ints, System
from decoders.records.immutable import immutable
from rtd_kernels import compiled
from solvers.algebra.indexing import submatrix
from solvers.algebra.normals import Adjustment, Contribution, Normals
from solvers.orbits.phase_biases import SignalDelays
from solvers.ppp.adjustment import Equations, Fitted, Noise, fit
from solvers.ppp.arcs import Arc, Arcs
from solvers.ppp.combinations import Rows
from solvers.ppp.fixing import Fixer
from solvers.ppp.methods import Grade, Method, Name, Terms
from solvers.sessions.coordinates import Coordinates, mahalanobis
from solvers.sessions.history import Slip
from solvers.snapshot import Snapshot
from solvers.solution import Atmosphere, Unsolvable

MIN_SATELLITES = 4
_SMALLEST_MOVE = 0.05  # m that is noticed while the phases are unbroken
_REPEATABILITY_SIGMA = 0.008  # m of σ between two sessions on one point, however long they are
_MOVED, _STAYED = 5.0, 3.0  # standard deviations between the positions before and after a break
_VERIFIED, _DECIDED = 0.04, 0.012  # m of their difference's σ: to judge at all, and to stop waiting
DECORRELATION_TIME = 30.0  # s; faster epochs repeat their errors, and share the weight of one
VARIANCE_INFLATION = 2.0  # on a formal variance, since multipath lasts longer than that
_WHITE_NOISE_INFLATION = 6.0  # on top of that, for a method that takes all errors as white
_CLEAN_VARIANCE_FACTOR = 0.7  # the variance factor of phases that are as good as their receiver
_POSITION_PRIOR = 100.0**2  # m²
_PLATE_WALK = 1e-11  # m²/s, so that a session of months follows its tectonic plate
_AMBIGUITY_PRIOR = 20.0**2  # m²
_CLOCK_JUMP_VARIANCE = 0.3**2  # m² by which a satellite's clock may jump from one file to the next
_TIE_VARIANCE = 0.001**2  # m²
# m²/s times the slant factor squared: multipath and uneven air, which outlast many epochs.
_SLANT_WANDER = 4e-9
_SYSTEM_WANDER = np.array([1.0, 4.0, 1.0, 4.0, 4.0, 4.0, 4.0])  # by System, relative to GPS


class Place(NamedTuple):
    """Three parameters: how far the marker is from `origin`."""

    number: int
    origin: Array

    @property
    def names(self) -> list[Name]:
        return [(axis, self.number) for axis in "xyz"]

    @compiled
    def coordinates(self, adjustment: Adjustment) -> Coordinates:
        columns = adjustment.columns(self.names)
        covariance = submatrix(adjustment.covariance, columns)
        return Coordinates(self.origin + adjustment.values[columns], covariance)


@immutable
class Outcome:
    coordinates: Coordinates  # with the formal covariance
    atmosphere: Atmosphere  # on top of the a priori delay
    fitted: Fitted
    slips: list[Slip]  # found or repaired at this epoch
    interrupted: bool  # the antenna may have moved since the last epoch
    left: Coordinates | None  # where it stood before, if it is now known to have moved


class _Variances(NamedTuple):
    """m², by row of an epoch's equations."""

    kinds: Ints  # as Noise numbers them
    noise: Array  # a priori
    scaled: Array  # by what the residuals have shown
    clock: Array  # the satellite's


class Estimator:
    method: Method
    normals: Normals
    _noise: Noise
    _moving: bool

    def __init__(self, method: Method, moving: bool) -> None:
        self.method, self._moving = method, moving
        self.time: GpsTime | None = None
        self.arcs, self.normals, self._noise = Arcs(), Normals(), Noise()
        self.fixer = Fixer(moving)
        self.place: Place | None = None
        self.earlier: Place | None = None  # before a break, until it is verified
        self._used: dict[Name, GpsTime] = {}  # when each of the method's parameters last was
        self._edition: int | None = None

    def add(self, rows: Rows, grade: Grade, delays: Callable[[], SignalDelays]) -> Outcome:
        """Epochs must come in order. Raises Unsolvable, and numpy's LinAlgError."""
        elapsed = rows.time - self.time if self.time else DECORRELATION_TIME
        self._follow_products(grade)
        arcs, phases = self.arcs.follow(rows)
        slips = [
            Slip(rows.time, satellite, False)
            for satellite, arc in zip(rows.satellite.tolist(), arcs, strict=True)
            if arc.broke and arc.epochs == 1
        ]
        unbroken = sum(arc.name in self.normals.index for arc in arcs)
        interrupted = self.place is not None and not self._moving and unbroken < MIN_SATELLITES
        if self.place is None or self._moving or interrupted:
            self._next_place(rows.marker)
        terms = self._terms(rows, [arc.name for arc in arcs], grade)
        self._advance(rows.time, elapsed, terms)

        equations, variances = self._equations(rows, arcs, phases, terms, grade)
        fitted = self._fit(self.normals, equations, rows, self._here)
        if not (self._moving or interrupted) and (moved := self._as_moved(equations, rows, fitted)):
            fitted, interrupted = moved, True
        self._accept(arcs, fitted, variances, elapsed)
        slips += self._repair(rows, arcs, fitted.adjustment)
        left, tied = self._verify(fitted.adjustment)
        adjustment = self._solve() if tied else fitted.adjustment
        atmosphere = self._atmosphere(rows.time, adjustment)
        if self.method.adaptive:
            self.fixer.update(rows, arcs, self.arcs.names(), adjustment, self._here.names, delays)
        return Outcome(self._coordinates(adjustment), atmosphere, fitted, slips, interrupted, left)

    @property
    def _here(self) -> Place:
        assert self.place is not None
        return self.place

    def _follow_products(self, grade: Grade) -> None:
        if (grade.edition is None) != (self._edition is None):
            self.arcs.by_satellite.clear()  # a stream's clocks and a file's have other datums
        elif grade.edition != self._edition and (names := list(self.arcs.names())):
            self.normals.loosen(names, np.full(len(names), _CLOCK_JUMP_VARIANCE))
        self._edition = grade.edition

    def _next_place(self, origin: Array) -> None:
        number = self.place.number + 1 if self.place else 0
        if self.place and self._moving:
            self.normals.retire(self.place.names)
        elif self.place:
            if self.earlier:
                self._tie_places()
            self.earlier = self.place
        self.place = Place(number, origin)

    @compiled
    def _terms(self, rows: Rows, arcs: list[Name], grade: Grade) -> Terms:
        """The position's, the ambiguities', and then the method's own."""
        count, adaptive = len(rows), self.method.adaptive
        walk = np.full(3, _PLATE_WALK if adaptive and not self._moving else 0.0)
        design = np.concatenate([rows.design, rows.design])
        parts: list[Terms] = [Terms(self._here.names, design, np.full(3, _POSITION_PRIOR), walk)]
        wander = grade.wander * _SYSTEM_WANDER[rows.system]
        if grade.edition is None:  # streams differ tenfold in quality, which only residuals show
            wander *= (
                np.maximum(self._noise.factors(rows.system) / _CLEAN_VARIANCE_FACTOR, 1.0) ** 2
            )
        wander += _SLANT_WANDER * rows.wet_mapping**2
        design = np.concatenate([np.eye(count), np.zeros((count, count))])
        parts.append(Terms(arcs, design, np.full(count, _AMBIGUITY_PRIOR), wander * adaptive))
        own = self.method.terms(rows, grade)
        self._note_use(_names_of(own), rows.time)
        for each in own:
            parts.append(each)
        return Terms(
            _names_of(parts),
            np.concatenate([each.design for each in parts], axis=1),
            np.concatenate([each.prior for each in parts]),
            np.concatenate([each.walk for each in parts]),
        )

    def _note_use(self, names: list[Name], time: GpsTime) -> None:
        self._used.update(dict.fromkeys(names, time))

    @compiled
    def _equations(
        self, rows: Rows, arcs: list[Arc], phases: Array, terms: Terms, grade: Grade
    ) -> tuple[Equations, _Variances]:
        kinds = np.concatenate([rows.system, rows.system + len(System)])
        noise = self.method.variances(rows)
        scaled = noise * self._noise.factors(kinds)
        clock = np.concatenate([grade.clock_variance, grade.clock_variance])
        # The epochs between two samples of a clock all share much the same error.
        variance = scaled + clock * max(grade.clock_interval / DECORRELATION_TIME / 2, 1.0)
        trusted = np.array([not arc.doubted for arc in arcs])
        equations = Equations(
            terms.names,
            terms.design,
            np.concatenate([phases, rows.code]),
            variance if self.method.adaptive else noise,
            scaled + 4 * clock,  # a clock has far more large errors than a normal law allows
            self.method.clocks(rows),
            np.concatenate([trusted, trusted]),
        )
        return equations, _Variances(kinds, noise, scaled, clock)

    @compiled
    def _accept(
        self, arcs: list[Arc], fitted: Fitted, variances: _Variances, elapsed: float
    ) -> None:
        """Raises Unsolvable, having counted the phases that were refused."""
        kept = fitted.kept[: len(arcs)]
        for arc in [arcs[row] for row in kept.nonzero()[0].tolist()]:
            arc.misfits = 0
        for arc in [arcs[row] for row in (~kept).nonzero()[0].tolist()]:
            arc.misfits += not arc.doubted
        if np.count_nonzero(kept) < MIN_SATELLITES:
            raise Unsolvable("too few satellites agree with each other: check the antenna's view")
        share = min(elapsed / DECORRELATION_TIME, 1.0)
        self.normals.add(fitted.contribution, share)
        kinds, noise, scaled, clock = variances
        shares = share * (scaled / (scaled + 10 * clock)) ** 2
        self._noise.learn(kinds, fitted, noise, shares, elapsed)

    def _advance(self, time: GpsTime, elapsed: float, terms: Terms) -> None:
        """Let the parameters wander since the last epoch; take in new ones and retire the old."""
        normals, lasts = self.normals, self.method.outlives_its_rows
        self.time = time
        self._used = {
            name: used
            for name, used in self._used.items()
            if used is time or time - used <= lasts(name[0])
        }
        places = [name for place in (self.place, self.earlier) if place for name in place.names]
        alive = {*places, *self._used, *self.arcs.names()}
        normals.retire([name for name in normals.index if name not in alive])
        walking: dict[Hashable, float] = {}
        new: dict[Hashable, float] = {}
        columns = terms.names, terms.prior.tolist(), terms.walk.tolist()
        for name, prior, walk in zip(*columns, strict=True):
            if name not in normals.index:
                new[name] = prior
            elif walk:
                walking[name] = walk * elapsed
        if walking:
            normals.loosen(list(walking), np.array(list(walking.values())))
        if new:
            normals.constrain(list(new), np.array(list(new.values())))

    def _fit(self, normals: Normals, equations: Equations, rows: Rows, place: Place) -> Fitted:
        names: list[Hashable] = [*place.names, *equations.names[3:]]
        equations = _about(place.origin, equations, names, rows)
        return fit(normals, equations, self.method.datum(list(normals.index)))

    def _as_moved(self, equations: Equations, rows: Rows, fitted: Fitted) -> Fitted | None:
        """The epoch at a new position, if that explains several phases that were refused."""
        kept = fitted.kept.tolist()[: len(rows)].count(True)
        if equations.usable.tolist()[: len(rows)].count(True) - kept < 2:
            return None
        place, prior = Place(self._here.number + 1, rows.marker), np.full(3, _POSITION_PRIOR)
        trial = self.normals.copy()
        trial.constrain(place.names, prior)
        moved = self._fit(trial, equations, rows, place)
        step = place.coordinates(moved.adjustment).position
        step -= self._here.coordinates(moved.adjustment).position
        if moved.kept[: len(rows)].sum() < kept + 2 or np.linalg.norm(step) < _SMALLEST_MOVE:
            return None
        self._next_place(rows.marker)
        self.normals.constrain(place.names, prior)
        return self._fit(self.normals, equations, rows, place)

    def _repair(self, rows: Rows, arcs: list[Arc], adjustment: Adjustment) -> list[Slip]:
        """Tie each arc whose slip is certain to the one before, unless the adjustment objects."""
        repaired = []
        for row, arc in enumerate(arcs):
            if arc.broke is None or (cycles := arc.slipped_cycles()) is None:
                continue
            names, design = [arc.name, arc.broke.before.name], np.array([[1.0, -1.0]])
            step = np.array([arc.ambiguity_step(cycles)])
            apart, covariance = _compare(adjustment, names, design, step)
            variance = _TIE_VARIANCE + rows.phase_variance[row] / 4
            if abs(apart[0]) < 4 * math.sqrt(covariance[0, 0] + variance):
                self.normals.add(Contribution.of(names, design, step, np.array([1 / variance])))
                repaired.append(Slip(arc.broke.time, int(rows.satellite[row]), True))
                arc.broke = None
        return repaired

    def _same_place(self) -> tuple[list[Name], Array, Array]:
        """The condition that the antenna is where it was: parameters, design and value."""
        assert self.earlier is not None
        names = self._here.names + self.earlier.names
        return names, np.hstack([np.eye(3), -np.eye(3)]), self.earlier.origin - self._here.origin

    def _verify(self, adjustment: Adjustment) -> tuple[Coordinates | None, bool]:
        """The earlier position if it has proved wrong, and whether it has been taken in."""
        if self.earlier is None:
            return None, False
        apart, covariance = _compare(adjustment, *self._same_place())
        spread = VARIANCE_INFLATION * covariance + _REPEATABILITY_SIGMA**2 * np.eye(3)
        sigmas = mahalanobis(apart, spread)
        if sigmas > _MOVED:
            left, self.earlier = self.earlier.coordinates(adjustment), None
            return left, False
        if covariance.trace() > (_VERIFIED if sigmas < _STAYED else _DECIDED) ** 2:
            return None, False
        self._tie_places()
        return None, True

    def _tie_places(self) -> None:
        assert self.earlier is not None
        self.normals.add(Contribution.of(*self._same_place(), np.full(3, 100 / _TIE_VARIANCE)))
        self.normals.retire(self.earlier.names)
        self.earlier = None

    def _solve(self) -> Adjustment:
        trial = self.normals.copy()
        if datum := self.method.datum(list(trial.index)):
            trial.add(datum)
        return trial.solve()

    def _coordinates(self, adjustment: Adjustment) -> Coordinates:
        """With the whole cycles, where they are fixed."""
        if (integers := self.fixer.integers) and integers.serves(adjustment):
            return integers.coordinates(adjustment, self._here.names, self._here.origin)
        return self._here.coordinates(adjustment).scaled(self._unit_variance(adjustment))

    def _unit_variance(self, adjustment: Adjustment) -> float:
        """The paper's equation 15, where the weights have not already followed the residuals."""
        if self.method.adaptive:
            return 1.0
        factor = (max(adjustment.misfit, 0.0) + 10) / (max(adjustment.redundancy, 0.0) + 10)
        return factor * _WHITE_NOISE_INFLATION

    @compiled
    def _atmosphere(self, time: GpsTime, adjustment: Adjustment) -> Atmosphere:
        names, weights = self.method.troposphere(time)
        values, covariance = _compare(adjustment, names, weights, np.zeros(3))
        zenith, north, east = values.tolist()
        sigma = math.sqrt(covariance[0, 0] * self._unit_variance(adjustment))
        return Atmosphere(zenith, sigma, north, east)

    def total(self, floating: bool = False) -> Coordinates:
        """From all the data, taking it that the antenna has stayed through a recent break."""
        twin = Estimator(self.method, self._moving)
        twin.normals, twin.place, twin.earlier = self.normals.copy(), self.place, self.earlier
        twin.fixer = twin.fixer if floating else self.fixer
        if twin.earlier:
            twin._tie_places()
        return twin._coordinates(twin._solve())

    def snapshot(self) -> Snapshot:
        """No arc outlasts a restart, so their ambiguities are eliminated."""
        normals = self.normals.copy()
        places = [place and tuple(place) for place in (self.place, self.earlier)]
        kept = {*self._used, *self._here.names, *(self.earlier.names if self.earlier else ())}
        normals.retire([name for name in normals.index if name not in kept])
        return {
            "normals": normals.snapshot(),
            "places": places,
            "time": self.time,
            "used": list(self._used.items()),
        }

    def restore(self, snapshot: Snapshot) -> None:
        self.normals = Normals.restored(snapshot["normals"])
        self.place, self.earlier = (saved and Place(*saved) for saved in snapshot["places"])
        self.time, self._used = snapshot["time"], dict(snapshot["used"])


def _names_of(terms: list[Terms]) -> list[Name]:
    return [name for each in terms for name in each.names]


@compiled
def _about(origin: Array, equations: Equations, names: list[Hashable], rows: Rows) -> Equations:
    """The equations for the position of these names, which is counted from `origin`."""
    misclosure = equations.misclosure + equations.design[:, :3] @ (rows.marker - origin)
    return replace(equations, names=names, misclosure=misclosure)


@compiled
def _compare(
    adjustment: Adjustment, names: Sequence[Hashable], design: Array, value: Array
) -> tuple[Array, Array]:
    """How far a linear function of the parameters is from a value, and its covariance."""
    columns = adjustment.columns(names)
    covariance = design @ submatrix(adjustment.covariance, columns) @ design.T
    return design @ adjustment.values[columns] - value, covariance
