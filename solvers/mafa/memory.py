"""What earlier epochs say of this one: unbroken phase arcs, the ionosphere, the zenith delay."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from decoders.records import Array, Bools, GpsTime, Ints, System
from decoders.records.signals import system_of
from solvers.algebra.normals import Adjustment, Contribution, Normals, novelty
from solvers.mafa.code import CodeSolution
from solvers.mafa.model import POSITION, Disturbances
from solvers.observations.differences import Differences

# Multipath repeats for about this long, so faster epochs are not independent evidence.
CODE_CORRELATION = 60.0  # s
# A phase's variance has a white share, a share that no time averages away, and between them
# multipath, a Gauss-Markov process. All three are bounded.
WHITE_SHARE = 0.2
LASTING_SHARE = 0.25
WHITE_CORRELATION = 2.0  # s
MULTIPATH_CORRELATION = 150.0  # s, for a still antenna
MULTIPATH_DISTANCE = 3.0  # m of travel over which reflections change
MOVING_CORRELATION = 5.0  # s at any speed, as the base and the vehicle itself reflect too
DRIFT_SHARE = 0.3  # of its variance, by which a scattered phase wanders in MULTIPATH_CORRELATION
HELD_INFLATION = 2.0  # of a fix's covariance, as its phases are in the memory too
_MUCH_TIGHTER = 0.7
GLONASS_DATUM = 30.0  # m


@dataclass(frozen=True, slots=True, eq=False)
class FloatSolution:
    """The epoch and the memory together, before any phase is rounded."""

    rows: Differences
    disturbances: Disturbances
    phased: Ints  # the rows that have a phase
    arcs: list[Hashable]  # their parameters: what is left of each in cycles
    variance: Array  # cycles², by arc
    cycles: Array  # this epoch's misclosures
    code: Contribution
    phase: Contribution
    adjustment: Adjustment

    @property
    def multipath(self) -> Array:
        """By arc, the variance by which it may stay off a whole cycle however long it lasts."""
        return LASTING_SHARE * self.variance


class WholeCycles(NamedTuple):
    """Combinations of arcs whose integers are known."""

    arcs: list[Hashable]
    multipath: Array  # cycles²
    combination: Array
    integers: Array


class Memory:
    """A new one knows nothing, and gives the single-epoch solution."""

    def __init__(self, lasts: bool = True) -> None:
        self._lasts = lasts
        self._priors: dict[Hashable, float] = {}  # the variance with which each delay is known
        self._held: GpsTime | None = None
        self._normals = Normals()
        self._counts: dict[Hashable, float] = {}  # whole cycles taken out of each arc at its start
        self._whole: WholeCycles | None = None  # of the last epoch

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
        alive = np.array([arc in self._counts for arc in rows.arc.tolist()], bool) & unbroken
        arcs: list[Hashable] = rows.arc[alive].tolist()
        names, variance, lifetime = disturbances.names, disturbances.variance, disturbances.lifetime
        if self._lasts:
            names = names + _multipath_names(rows, phased)
            variance = np.append(
                variance, (1 - WHITE_SHARE - LASTING_SHARE) * phase_variance[phased]
            )
            rate = min(
                1 / MULTIPATH_CORRELATION + speed / MULTIPATH_DISTANCE, 1 / MOVING_CORRELATION
            )
            lifetime = np.append(lifetime, np.full(len(phased), 1 / rate))
        wanted = {*arcs, *names}
        self._keep_whole_cycles(wanted)
        normals.retire([name for name in normals.index if name not in wanted])
        self._counts = {arc: self._counts[arc] for arc in arcs}

        known = np.array([name in normals.index for name in names])
        if known.any():
            decay = np.exp(-np.minimum(elapsed / lifetime[known], 5.0))
            old = [name for name in names if name in normals.index]
            share = DRIFT_SHARE * disturbances.reflected * elapsed / MULTIPATH_CORRELATION
            drift = (share * phase_variance / rows.wavelength**2)[alive] + 1e-9  # cycles²
            noise = np.append(variance[known] * (1 - decay**2), drift)
            normals.loosen(old + arcs, noise, np.append(decay, np.ones(len(arcs))))
        new = [name for name in names if name not in normals.index]
        if new:
            normals.constrain(new, variance[~known])
        self._tighten(disturbances)
        starting = phased[~alive[phased]]
        normals.include(rows.arc[starting].tolist() + POSITION)
        for group in set(rows.group[starting].tolist()):
            going_on = np.flatnonzero(alive & (rows.group == group))
            self._start_arcs(rows, starting[rows.group[starting] == group], going_on)

    def _tighten(self, disturbances: Disturbances) -> None:
        """An atmosphere that proves quieter than assumed need not wait for the prior to fade."""
        priors = dict(zip(disturbances.names, disturbances.variance.tolist(), strict=True))
        tighter = {}
        for name, variance in priors.items():
            before = self._priors.get(name, variance)
            if variance < _MUCH_TIGHTER * before:
                tighter[name] = 1 / (1 / variance - 1 / before)
            else:
                priors[name] = before
        if tighter:
            self._normals.constrain(list(tighter), np.array(list(tighter.values())))
        self._priors = priors

    def _start_arcs(self, rows: Differences, new: Ints, going_on: Ints) -> None:
        """Take whole cycles out of one group's new arcs, so that what remains is small.

        A group's arcs are known only up to a common length, which its first arc pins. For GLONASS
        that length is more than a datum: wavelengths differ, so it turns into a phase bias in
        proportion to the channel, as found between makes. It is therefore left loose, and GLONASS
        phases can be rounded only as far as the data have measured it.
        """
        wavelength = rows.wavelength
        if len(going_on):
            row = going_on[0]
            clock = rows.phase[row] - wavelength[row] * self._counts[int(rows.arc[row])]
        else:
            row = new[rows.code_variance[new].argmin()]
            clock = rows.code[row]
            glonass = system_of(rows.satellite[row]) is System.GLONASS
            looseness = GLONASS_DATUM / wavelength[row] if glonass else 1.0
            self._normals.constrain([int(rows.arc[row])], np.array([looseness**2]))
        counts = np.rint((rows.phase[new] - clock) / wavelength[new])
        self._counts.update(zip(rows.arc[new].tolist(), counts.tolist(), strict=True))

    def adjust(
        self,
        rows: Differences,
        disturbances: Disturbances,
        phased: Ints,
        code: CodeSolution,
        phase_variance: Array,
    ) -> FloatSolution:
        """Solve with this epoch at its full weight, without remembering it yet."""
        shared = POSITION + disturbances.names
        code_design = np.column_stack([rows.design, disturbances.code_design])
        from_code = Contribution.of(shared, code_design, rows.code, code.weights, rows.code_group)

        arcs: list[Hashable] = rows.arc[phased].tolist()
        wavelength = rows.wavelength[phased]
        misclosure = rows.phase[phased] - wavelength * [self._counts[arc] for arc in arcs]
        columns = [rows.design[phased], disturbances.phase_design[phased], np.diag(wavelength)]
        names, white = shared + arcs, 1 - LASTING_SHARE
        if self._lasts:
            columns.append(np.eye(len(phased)))
            names, white = names + _multipath_names(rows, phased), WHITE_SHARE
        weights = 1 / (white * phase_variance[phased])
        from_phase = Contribution.of(
            names, np.column_stack(columns), misclosure, weights, rows.group[phased]
        )

        normals = self._normals.copy()
        normals.add(from_code)
        normals.add(from_phase)
        variance, cycles = phase_variance[phased] / wavelength**2, misclosure / wavelength
        return FloatSolution(
            rows,
            disturbances,
            phased,
            arcs,
            variance,
            cycles,
            from_code,
            from_phase,
            normals.solve(),
        )

    def hold_position(self, time: GpsTime, offset: Array, covariance: Array) -> None:
        """Take this epoch's fix as known. The unbroken arcs carry it on, moving or not."""
        whiten = np.linalg.inv(np.linalg.cholesky(HELD_INFLATION * covariance))
        share = novelty(abs(time - self._held) if self._held else 0.0, MULTIPATH_CORRELATION)
        self._normals.add(Contribution.of(POSITION, whiten, whiten @ offset, np.ones(3)), share)
        self._held = time

    def remember(self, solution: FloatSolution, elapsed: float, whole: WholeCycles | None) -> None:
        self._normals.add(solution.code, novelty(elapsed, CODE_CORRELATION))
        self._normals.add(solution.phase, novelty(elapsed, WHITE_CORRELATION))
        self._whole, disturbances = whole, solution.disturbances
        fleeting = [disturbances.names[at] for at in np.flatnonzero(disturbances.lifetime == 0)]
        self._normals.retire(POSITION + fleeting)

    def _keep_whole_cycles(self, going_on: set[Hashable]) -> None:
        """Arcs that end leave their whole cycles behind. Those that go on are never held to
        theirs, so that each epoch's search is free to round them otherwise."""
        if self._whole is None:
            return
        arcs, multipath, combination, integers = self._whole
        ending = combination[:, [arc not in going_on for arc in arcs]].any(axis=1)
        if ending.any():
            rows = combination[ending]
            whiten = np.linalg.inv(np.linalg.cholesky(rows * multipath @ rows.T))
            design, cycles = whiten @ rows, whiten @ integers[ending]
            self._normals.add(Contribution.of(arcs, design, cycles, np.ones(len(rows))))


def _multipath_names(rows: Differences, phased: Ints) -> list[Hashable]:
    return [("multipath", signal) for signal in rows.signal[phased].tolist()]
