"""What earlier epochs say of this one: unbroken phase arcs, the ionosphere, the zenith delay."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from decoders.records import Array, Bools, Ints, System
from decoders.records.signals import system_of
from solvers.algebra.normals import Adjustment, Contribution, Normals, novelty
from solvers.mafa.code import CodeSolution
from solvers.mafa.model import POSITION, Disturbances
from solvers.observations.differences import Differences

# Multipath repeats for about this long, so faster epochs are not independent evidence.
CODE_CORRELATION = 60.0  # s
# A phase's error is partly white and mostly multipath. The multipath is carried in the arc's
# parameter, which therefore wanders, and is whole only to within the multipath's size.
WHITE = 0.3  # share of the variance
WHITE_CORRELATION = 2.0  # s
MULTIPATH_CORRELATION = 300.0  # s
GLONASS_DATUM = 30.0  # m


@dataclass(frozen=True, slots=True, eq=False)
class FloatSolution:
    """The epoch and the memory together, before any phase is rounded."""

    rows: Differences
    disturbances: Disturbances
    phased: Ints  # the rows that have a phase
    arcs: list[Hashable]  # their parameters: what is left of each in cycles
    multipath: Array  # cycles², by arc
    code: Contribution
    phase: Contribution
    adjustment: Adjustment


class WholeCycles(NamedTuple):
    """Combinations of arcs whose integers are known."""

    arcs: list[Hashable]
    multipath: Array  # cycles²
    combination: Array
    integers: Array


class Memory:
    """A new one knows nothing, and gives the single-epoch solution."""

    def __init__(self) -> None:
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
    ) -> None:
        """End the arcs that broke, let time act on the rest, and start the new ones."""
        normals = self._normals
        alive = np.array([arc in self._counts for arc in rows.arc.tolist()], bool) & unbroken
        arcs: list[Hashable] = rows.arc[alive].tolist()
        wanted = {*arcs, *disturbances.names}
        self._keep_whole_cycles(wanted)
        normals.retire([name for name in normals.index if name not in wanted])
        self._counts = {arc: self._counts[arc] for arc in arcs}

        names = disturbances.names
        known = np.array([name in normals.index for name in names])
        if known.any():
            decay = np.exp(-np.minimum(elapsed / disturbances.lifetime[known], 5.0))
            wander = 2 * elapsed / MULTIPATH_CORRELATION * _multipath(rows, phase_variance)
            normals.loosen(
                [name for name in names if name in normals.index] + arcs,
                np.append(disturbances.variance[known] * (1 - decay**2), wander[alive]),
                np.append(decay, np.ones(len(arcs))),
            )
        new = [name for name in names if name not in normals.index]
        if new:
            normals.constrain(new, disturbances.variance[~known])
        starting = phased[~alive[phased]]
        normals.include(rows.arc[starting].tolist() + POSITION)
        for group in set(rows.group[starting].tolist()):
            going_on = np.flatnonzero(alive & (rows.group == group))
            self._start_arcs(rows, starting[rows.group[starting] == group], going_on)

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
        from_code = Contribution.of(shared, code_design, rows.code, code.weights, rows.group)

        arcs: list[Hashable] = rows.arc[phased].tolist()
        wavelength = rows.wavelength[phased]
        misclosure = rows.phase[phased] - wavelength * [self._counts[arc] for arc in arcs]
        design = np.column_stack(
            [rows.design[phased], disturbances.phase_design[phased], np.diag(wavelength)]
        )
        weights = 1 / (WHITE * phase_variance[phased])
        from_phase = Contribution.of(shared + arcs, design, misclosure, weights, rows.group[phased])

        normals = self._normals.copy()
        normals.add(from_code)
        normals.add(from_phase)
        multipath = _multipath(rows, phase_variance)[phased]
        return FloatSolution(
            rows, disturbances, phased, arcs, multipath, from_code, from_phase, normals.solve()
        )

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


def _multipath(rows: Differences, phase_variance: Array) -> Array:
    return (1 - WHITE) * phase_variance / rows.wavelength**2
