"""What earlier epochs say of this one: unbroken phase arcs, the ionosphere, the zenith delay."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from decoders.records import Array, Bools, GpsTime, Ints, System
from decoders.records.signals import systems_of
from rtd_kernels import compiled
from solvers.algebra.indexing import membership, places_of
from solvers.algebra.normals import Adjustment, Contribution, Normals, novelty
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


@dataclass(frozen=True, slots=True, eq=False)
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
    code: Contribution
    phase: Contribution
    adjustment: Adjustment  # of the position and the arcs, in that order


class WholeCycles(NamedTuple):
    """Combinations of arcs whose integers are known."""

    arcs: Ints
    multipath: Array  # their covariance, cycles²
    combination: Array
    integers: Array


class Memory:
    """A new one knows nothing, and gives the single-epoch solution."""

    _lasts: bool
    _normals: Normals
    _delays: Ints  # the parameters that the normal equations have, besides position and arcs
    _bounded: Ints  # those of the last epoch's disturbances,
    _priors: Array  # and the variance with which each is known
    _arcs: Ints
    _counts: Array  # whole cycles taken out of each arc at its start
    _whole: WholeCycles | None  # of the last epoch
    _held: GpsTime | None

    def __init__(self, lasts: bool = True) -> None:
        self._lasts, self._normals, self._whole = lasts, Normals(), None
        self._delays = self._bounded = self._arcs = np.empty(0, np.int64)
        self._priors = self._counts = np.empty(0)
        self._held = None

    def has_held_lately(self, time: GpsTime) -> bool:
        return self._held is not None and abs(time - self._held) < MULTIPATH_CORRELATION

    @compiled
    def move(self, step: Array, covariance: Array) -> None:
        """Before `predict`, if it is known: this epoch's offset less the last one's."""
        change = np.column_stack([np.eye(3), -np.eye(3)])
        self._normals.add(_known(np.append(POSITION, LAST_POSITION), change, step, covariance))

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
        normals = self._normals
        was_at = places_of(rows.arc, self._arcs)
        alive = (was_at >= 0) & unbroken
        arcs = rows.arc[alive]
        names, variance, lifetime = disturbances.names, disturbances.variance, disturbances.lifetime
        if self._lasts:
            names = np.append(names, MULTIPATH + rows.signal[phased])
            variance = np.append(
                variance, (1 - WHITE_SHARE - LASTING_SHARE) * phase_variance[phased]
            )
            rate = min(
                1 / MULTIPATH_CORRELATION + speed / MULTIPATH_DISTANCE, 1 / MOVING_CORRELATION
            )
            lifetime = np.append(lifetime, np.full(len(phased), 1 / rate))
        self._keep_whole_cycles(arcs)
        present = np.append(self._arcs, self._delays)
        normals.retire(present[places_of(present, np.append(arcs, names)) < 0].tolist())
        known = places_of(names, self._delays) >= 0
        self._arcs, self._counts, self._delays = arcs, self._counts[was_at[alive]], names

        if known.any():
            decay = np.exp(-np.minimum(elapsed / lifetime[known], 5.0))
            share = DRIFT_SHARE * disturbances.reflected * elapsed / MULTIPATH_CORRELATION
            drifting = alive & (share > 0)
            drift = (share * phase_variance / rows.wavelength**2)[drifting] + 1e-9  # cycles²
            noise = np.append(variance[known] * (1 - decay**2), drift)
            old = np.append(names[known], rows.arc[drifting]).tolist()
            normals.loosen(old, noise, np.append(decay, np.ones(len(drift))))
        starting = phased[~alive[phased]]
        normals.include(np.concatenate([names[~known], rows.arc[starting], POSITION]).tolist())
        if not known.all():
            normals.constrain(names[~known].tolist(), variance[~known])
        self._tighten(disturbances)
        if len(starting):
            self._start_arcs(rows, starting, np.flatnonzero(alive))

    @compiled
    def _tighten(self, disturbances: Disturbances) -> None:
        """An atmosphere that proves quieter than assumed need not wait for the prior to fade."""
        names, variance = disturbances.names, disturbances.variance
        was_at = places_of(names, self._bounded)
        before = np.where(was_at >= 0, np.append(self._priors, 0.0)[was_at], variance)
        tighter = variance < _MUCH_TIGHTER * before
        if tighter.any():
            lacking = 1 / (1 / variance[tighter] - 1 / before[tighter])
            self._normals.constrain(names[tighter].tolist(), lacking)
        self._bounded, self._priors = names, np.where(tighter, variance, before)

    @compiled
    def _start_arcs(self, rows: Differences, new: Ints, going_on: Ints) -> None:
        """Take whole cycles out of the new arcs, so that what remains is small.

        A group's arcs are known only up to a common length, which its first arc pins. For GLONASS
        that length is more than a datum: wavelengths differ, so it turns into a phase bias in
        proportion to the channel, as found between makes. It is therefore left loose, and GLONASS
        phases can be rounded only as far as the data have measured it.
        """
        wavelength, group = rows.wavelength, rows.group
        members, own = membership(group[new])
        first = new[np.where(members > 0, rows.code_variance[new], np.inf).argmin(axis=1)]
        clocks, older = rows.code[first], places_of(group[first], group[going_on])
        row = going_on[older[older >= 0]]
        clocks[older >= 0] = rows.phase[row] - wavelength[row] * self._counts[older[older >= 0]]
        pinned = first[older < 0]
        if len(pinned):
            is_glonass = systems_of(rows.satellite[pinned]) == System.GLONASS
            looseness = np.where(is_glonass, GLONASS_DATUM / wavelength[pinned], 1.0)
            self._normals.constrain(rows.arc[pinned].tolist(), looseness**2)
        counts = np.rint((rows.phase[new] - clocks[own]) / wavelength[new])
        self._arcs = np.append(self._arcs, rows.arc[new])
        self._counts = np.append(self._counts, counts)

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
        shared = np.append(POSITION, disturbances.names)
        design = np.column_stack([rows.design, disturbances.code_design])
        from_code = Contribution.of(
            shared.tolist(), design, rows.code, code.weights, rows.code_group
        )

        arcs, wavelength = rows.arc[phased], rows.wavelength[phased]
        misclosure = rows.phase[phased] - wavelength * self._counts[places_of(arcs, self._arcs)]
        columns: list[Array] = [
            rows.design[phased], disturbances.phase_design[phased], np.diag(wavelength)
        ]  # fmt: skip
        names, white = np.append(shared, arcs), 1 - LASTING_SHARE
        if self._lasts:
            columns.append(np.eye(len(phased)))
            names, white = np.append(names, MULTIPATH + rows.signal[phased]), WHITE_SHARE
        weights = 1 / (white * phase_variance[phased])
        from_phase = Contribution.of(
            names.tolist(), np.column_stack(columns), misclosure, weights, rows.group[phased]
        )

        normals = self._normals.copy()
        normals.add(from_code)
        normals.add(from_phase)
        adjustment = normals.solve_for(np.append(POSITION, arcs).tolist())
        if self._lasts:
            sigma = float(np.median(phase_variance[phased])) ** 0.5
            bias = min(MEMORY_BIAS_SIGMAS * sigma, MEMORY_BIAS)
            moves = bias * np.vstack([np.eye(3), -rows.design[phased] / wavelength[:, None]])
            adjustment = replace(adjustment, covariance=adjustment.covariance + moves @ moves.T)
        variance, cycles = phase_variance[phased] / wavelength**2, misclosure / wavelength
        common = shared_by_bands(rows.satellite[phased], phase_variance[phased], code.reflected)
        common /= wavelength[:, None]
        lasting = LASTING_SHARE_OF_SHARED if self._lasts else 1.0
        return FloatSolution(
            rows,
            disturbances,
            phased,
            arcs,
            variance,
            common,
            np.diag(LASTING_SHARE * variance) + lasting * common @ common.T,
            cycles,
            code.weights,
            from_code,
            from_phase,
            adjustment,
        )

    @compiled
    def hold_position(self, time: GpsTime, offset: Array, covariance: Array) -> None:
        """Take this epoch's fix as known. The unbroken arcs carry it on, moving or not."""
        share = novelty(abs(time - self._held) if self._held else 0.0, MULTIPATH_CORRELATION)
        self._normals.add(_known(POSITION, np.eye(3), offset, HELD_INFLATION * covariance), share)
        self._held = time

    @compiled
    def remember(self, solution: FloatSolution, elapsed: float, whole: WholeCycles | None) -> None:
        self._normals.add(solution.code, novelty(elapsed, CODE_CORRELATION))
        self._normals.add(solution.phase, novelty(elapsed, WHITE_CORRELATION))
        self._whole, disturbances = whole, solution.disturbances
        fleeting = disturbances.names[disturbances.lifetime == 0]
        self._normals.retire(fleeting.tolist())
        self._normals.rename(POSITION.tolist(), LAST_POSITION.tolist())
        self._delays = np.append(self._delays[~np.isin(self._delays, fleeting)], LAST_POSITION)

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
            self._normals.add(_known(arcs, rows, integers[ending], rows @ multipath @ rows.T))


@compiled
def _known(names: Ints, combination: Array, values: Array, covariance: Array) -> Contribution:
    """That these combinations of the parameters have these values."""
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    return Contribution.of(
        names.tolist(), whiten @ combination, whiten @ values, np.ones(len(values))
    )
