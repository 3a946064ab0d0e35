"""What earlier epochs say of this one: unbroken phase arcs, the ionosphere, the zenith delay."""

from typing import NamedTuple

import numpy as np

from decoders.records import Array, Bools, GpsTime, Ints, System
from decoders.records.immutable import immutable
from decoders.records.signals import systems_of
from rtd_kernels import compiled
from solvers.algebra.elimination import (
    BORDER,
    eliminated,
    grown,
    loosened,
    solved,
    spread,
    with_block,
)
from solvers.algebra.indexing import median, membership, places_of
from solvers.algebra.normals import moments_of, novelty
from solvers.mafa.code import CodeSolution
from solvers.mafa.model import LAST_POSITION, MULTIPATH, POSITION, Disturbances, shared_by_bands
from solvers.observations.differences import Differences

# Multipath repeats for about this long, so faster epochs are not independent evidence.
CODE_CORRELATION = 60.0  # s
# A phase's variance has a white share, a share that no time averages away, and between them
# multipath, a Gauss-Markov process. All three are bounded.
WHITE_SHARE = 0.2
LASTING_SHARE = 0.25
LASTING_SHARE_OF_SHARED = 0.5  # of the error common to a satellite's bands: obstacles stay put
WHITE_CORRELATION = 2.0  # s
MULTIPATH_CORRELATION = 150.0  # s, for a still antenna
MULTIPATH_DISTANCE = 3.0  # m of travel over which reflections change
MOVING_CORRELATION = 5.0  # s at any speed, as the base and the vehicle itself reflect too
DRIFT_SHARE = 0.3  # of its variance, by which a scattered phase wanders in MULTIPATH_CORRELATION
HELD_INFLATION = 2.0  # of a fix's covariance, as its phases are in the memory too
# A position that the arcs carry drifts unseen: by this many of their σ, up to so many m an axis.
MEMORY_BIAS_SIGMAS, MEMORY_BIAS = 2.0, 0.02
_MUCH_TIGHTER = 0.7
GLONASS_DATUM = 100.0  # m
_ENDED = -1  # in place of a parameter's name
_BOTH_POSITIONS = np.append(POSITION, LAST_POSITION)
_CHANGE_OF_POSITION = np.column_stack([np.eye(3), -np.eye(3)])


class Unrounded(NamedTuple):
    """The position and the arcs, in that order."""

    values: Array
    covariance: Array


@immutable
class FloatSolution:
    """The epoch and the memory together, before any phase is rounded."""

    rows: Differences
    disturbances: Disturbances
    phased: Ints  # the rows that have a phase
    arcs: Ints  # their parameters: what is left of each in cycles
    variance: Array  # cycles², by arc
    shared: Array  # cycles, by arc and satellite: 1σ of the error that its bands have in common
    multipath: Array  # the covariance by which the arcs may stay off whole cycles for good
    cycles: Array  # this epoch's misclosures
    code_weights: Array  # 1/m², by row
    code: Array  # the moments that each adds to the memory's
    phase: Array
    adjustment: Unrounded


class WholeCycles(NamedTuple):
    """Combinations of arcs whose integers are known."""

    arcs: Ints
    multipath: Array  # their covariance, cycles²
    combination: Array
    integers: Array


class Memory:
    """A new one knows nothing, and gives the single-epoch solution.

    Each epoch lays the normal equations out as its design is, so that adding it is one sum: each
    phase's multipath, each phase's arc, the position, the disturbances.
    """

    _lasts: bool
    _names: Ints  # of the parameters
    _moments: Array
    _bounded: Ints  # the last epoch's disturbances,
    _priors: Array  # and the variance with which each is known
    _arcs: Ints
    _counts: Array  # whole cycles taken out of each arc at its start
    _whole: WholeCycles | None  # of the last epoch
    _held: GpsTime | None

    def __init__(self, lasts: bool = True) -> None:
        self._lasts, self._moments, self._whole = lasts, np.zeros((1, 1)), None
        self._names = self._bounded = self._arcs = np.empty(0, np.int64)
        self._priors = self._counts = np.empty(0)
        self._held = None

    def has_held_lately(self, time: GpsTime) -> bool:
        return self._held is not None and abs(time - self._held) < MULTIPATH_CORRELATION

    @compiled
    def move(self, step: Array, covariance: Array) -> None:
        """Before `predict`, if it is known: this epoch's offset less the last one's."""
        self._names = np.concatenate([self._names, POSITION])
        self._moments = grown(self._moments, len(self._names))
        self._take_as_known(_BOTH_POSITIONS, _CHANGE_OF_POSITION, step, covariance)

    @compiled
    def predict(
        self,
        rows: Differences,
        disturbances: Disturbances,
        phased: Ints,
        unbroken: Bools,
        elapsed: float,
        phase_variance: Array,
        speed: float = 0.0,
    ) -> None:
        """End the arcs that broke, let time act on the rest, and start the new ones."""
        arcs, own = rows.arc[phased], phase_variance[phased]
        arc_was_at = places_of(arcs, self._arcs)
        alive = (arc_was_at >= 0) & unbroken[phased]
        self._keep_whole_cycles(arcs[alive])

        first = len(phased) if self._lasts else 0  # of the arcs
        last, multipath = first + len(phased), MULTIPATH + rows.signal[phased[:first]]
        names = np.concatenate([multipath, arcs, POSITION, disturbances.names])
        variance, lifetime = np.full(len(names), np.inf), np.full(len(names), np.inf)
        variance[:first] = (1 - WHITE_SHARE - LASTING_SHARE) * own[:first]
        rate = 1 / MULTIPATH_CORRELATION + speed / MULTIPATH_DISTANCE
        lifetime[:first] = max(1 / rate, MOVING_CORRELATION)
        variance[last + 3 :], lifetime[last + 3 :] = disturbances.variance, disturbances.lifetime

        was_at = places_of(names, self._names)
        was_at[first:last] = np.where(alive, was_at[first:last], -1)
        known = (was_at >= 0).nonzero()[0]
        if len(known):
            wander, share = np.zeros(len(names)), DRIFT_SHARE * disturbances.reflected
            if share > 0:
                share *= elapsed / MULTIPATH_CORRELATION
                wander[first:last] = share * own / rows.wavelength[phased] ** 2 + 1e-9  # cycles²
            decay = np.exp(-np.minimum(elapsed / lifetime[known], 5.0))
            noise = np.where(decay < 1, variance[known], 0.0) * (1 - decay**2) + wander[known]
            self._moments = spread(self._aged(was_at[known], noise, decay), known, len(names))
        else:
            self._moments = np.zeros((len(names) + 1, len(names) + 1))

        weights = (was_at < 0) / variance
        weights[last + 3 :] += self._tightening(disturbances)
        counts = np.zeros(len(phased))
        counts[alive] = self._counts[arc_was_at[alive]]
        if not alive.all():
            _start_arcs(rows, phased, alive, counts, weights[first:last])
        each = np.arange(len(names))
        self._moments[each, each] += weights
        self._names, self._arcs, self._counts = names, arcs, counts

    @compiled
    def _aged(self, kept: Ints, noise: Array, decay: Array) -> Array:
        """The normal equations of these parameters, each as `decay` times itself plus noise."""
        is_gone = np.ones(len(self._names), bool)
        is_gone[kept] = False
        moments, changing = eliminated(self._moments, is_gone.nonzero()[0], kept), noise > 0
        return loosened(moments, changing.nonzero()[0], noise[changing], decay[changing])

    @compiled
    def _tightening(self, disturbances: Disturbances) -> Array:
        """Weights for an atmosphere that proves quieter than assumed, lest its prior linger."""
        names, variance = disturbances.names, disturbances.variance
        was_at = places_of(names, self._bounded)
        before, known = variance.copy(), was_at >= 0
        before[known] = self._priors[was_at[known]]
        self._bounded = names
        self._priors = np.where(variance < _MUCH_TIGHTER * before, variance, before)
        return 1 / self._priors - 1 / before

    @compiled
    def adjust(
        self,
        rows: Differences,
        disturbances: Disturbances,
        phased: Ints,
        code: CodeSolution,
        phase_variance: Array,
    ) -> FloatSolution:
        """Solve with this epoch at its full weight, without remembering it yet."""
        design = np.concatenate([rows.design, disturbances.code_design], axis=1)
        from_code = moments_of(design, rows.code, code.weights, rows.code_group)

        wavelength, own, geometry = (
            rows.wavelength[phased],
            phase_variance[phased],
            rows.design[phased],
        )
        misclosure = rows.phase[phased] - wavelength * self._counts
        first = len(phased) if self._lasts else 0
        last, identity = first + len(phased), np.eye(len(phased))
        delays = disturbances.phase_design[phased]
        design = np.concatenate(
            [identity[:, :first], identity * wavelength, geometry, delays], axis=1
        )
        white = WHITE_SHARE if self._lasts else 1 - LASTING_SHARE
        from_phase = moments_of(design, misclosure, 1 / (white * own), rows.group[phased])

        moments, each = self._moments + from_phase, np.arange(len(self._names))
        moments[last:, last:] += from_code
        wanted = np.concatenate([each[last : last + 3], each[first:last]])
        others = np.concatenate([each[:first], each[last + 3 :]])
        values, covariance, _ = solved(eliminated(moments, others, wanted))
        if self._lasts:
            bias = min(MEMORY_BIAS_SIGMAS * median(own) ** 0.5, MEMORY_BIAS)
            moves = bias * np.concatenate([np.eye(3), -geometry / wavelength[:, None]])
            covariance += moves @ moves.T
        variance = own / wavelength**2
        common = shared_by_bands(rows.satellite[phased], own, code.reflected)
        common /= wavelength[:, None]
        lasting = LASTING_SHARE_OF_SHARED if self._lasts else 1.0
        return FloatSolution(
            rows,
            disturbances,
            phased,
            self._arcs,
            variance,
            common,
            identity * (LASTING_SHARE * variance) + lasting * common @ common.T,
            misclosure / wavelength,
            code.weights,
            from_code,
            from_phase,
            Unrounded(values, covariance),
        )

    @compiled
    def hold_position(self, time: GpsTime, offset: Array, covariance: Array) -> None:
        """Take this epoch's fix as known. The unbroken arcs carry it on, moving or not."""
        share = novelty(abs(time - self._held) if self._held else 0.0, MULTIPATH_CORRELATION)
        self._take_as_known(POSITION, np.eye(3), offset, HELD_INFLATION / share * covariance)
        self._held = time

    @compiled
    def remember(self, solution: FloatSolution, elapsed: float, whole: WholeCycles | None) -> None:
        at, lasting = len(self._moments) - len(solution.code), solution.disturbances.lifetime > 0
        self._moments += novelty(elapsed, WHITE_CORRELATION) * solution.phase
        self._moments[at:, at:] += novelty(elapsed, CODE_CORRELATION) * solution.code
        self._names[at : at + 3], self._whole = LAST_POSITION, whole
        self._names[at + 3 :] = np.where(lasting, solution.disturbances.names, _ENDED)

    @compiled
    def _keep_whole_cycles(self, going_on: Ints) -> None:
        """Arcs that end leave their whole cycles behind. Those that go on are never held to
        theirs, so that each epoch's search is free to round them otherwise."""
        if self._whole is None:
            return
        arcs, multipath, combination, integers = self._whole
        ending = (combination[:, places_of(arcs, going_on) < 0] != 0).any(axis=1)
        if ending.any():
            rows = combination[ending]
            self._take_as_known(arcs, rows, integers[ending], rows @ multipath @ rows.T)

    @compiled
    def _take_as_known(
        self, names: Ints, combination: Array, values: Array, covariance: Array
    ) -> None:
        """That these combinations of the parameters have these values."""
        rows = np.concatenate([combination, values[:, None]], axis=1)
        rows = np.linalg.inv(np.linalg.cholesky(covariance)) @ rows
        columns = np.concatenate([places_of(names, self._names), BORDER])
        self._moments = with_block(self._moments, columns, rows.T @ rows)


@compiled
def _start_arcs(rows: Differences, phased: Ints, alive: Bools, counts: Array, pins: Array) -> None:
    """Fill in the whole cycles to take out of the new arcs, so that what remains is small.

    A group's arcs are known only up to a common length, which its first arc pins. For GLONASS
    that length is more than a datum: wavelengths differ, so it turns into a phase bias in
    proportion to the channel, as found between makes. It is therefore left loose, and GLONASS
    phases can be rounded only as far as the data have measured it. `pins` takes those weights.
    """
    wavelength, group, phase = rows.wavelength[phased], rows.group[phased], rows.phase[phased]
    new, going_on = (~alive).nonzero()[0], alive.nonzero()[0]
    members, own = membership(group[new])
    first = new[np.where(members > 0, rows.code_variance[phased[new]], np.inf).argmin(axis=1)]
    clocks, older = rows.code[phased[first]], places_of(group[first], group[going_on])
    clocks[older >= 0] = (phase - wavelength * counts)[going_on[older[older >= 0]]]
    pinned = first[older < 0]
    if len(pinned):
        is_glonass = systems_of(rows.satellite[phased[pinned]]) == System.GLONASS
        pins[pinned] = np.where(is_glonass, wavelength[pinned] / GLONASS_DATUM, 1.0) ** 2
    counts[new] = np.rint((phase[new] - clocks[own]) / wavelength[new])
