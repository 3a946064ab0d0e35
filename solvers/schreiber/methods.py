"""A segment solved by the chosen method. The accumulator always runs: it follows the arcs, finds
the outliers and does the fixing, and `beta` or `paraboloid` then replaces its float solution."""

from collections.abc import Sequence

import numpy as np

from solvers.schreiber.beta import LONG_BASELINE, Beta, pair_up
from solvers.schreiber.measurements import ROVER, Reading
from solvers.schreiber.paraboloid import Paraboloid, Refinement
from solvers.schreiber.results import Outcome, Places
from solvers.schreiber.segment import Adjusted, Segment
from solvers.sessions.history import Iteration

# m², above which phase alone says less than the code does
_MAX_PHASE_ONLY_VARIANCE = 1.0


class Method:
    def __init__(self, name: str, stations: int, mask: float) -> None:
        self.segment = segment = Segment(mask)
        self.iterations: list[Iteration] = []
        self._beta = Beta(segment.network, stations) if name == "beta" else None
        self._paraboloid = Paraboloid(segment.network, stations) if name == "paraboloid" else None
        self._refinement: Refinement | None = None
        self._own: Places | None = None

    def add(self, readings: Sequence[Reading], broadcast: bool) -> Adjusted:
        adjusted = self.segment.add(readings, broadcast)
        if method := self._beta or self._paraboloid:
            rows, arcs = adjusted.rows, adjusted.arcs
            long = bool(self.segment.network.spans.max() > LONG_BASELINE)
            pairs = pair_up(rows, arcs, long, np.isnan(adjusted.phase_residual))
            if len(pairs.pairs):
                method.add(rows, pairs, adjusted.share)
                self._advance(to_the_end=False)
        return adjusted

    def finish(self) -> None:
        """Do the work that is put off from epoch to epoch."""
        self.segment.search()
        if self._own or self._refinement:
            self._refinement = None
            self._advance(to_the_end=True)

    def _advance(self, to_the_end: bool) -> None:
        if self._beta:
            self._own = self._beta.solve()
        if not self._paraboloid:
            return
        start = self.segment.network.origins[ROVER]
        self._refinement = self._refinement or self._paraboloid.refine(start)
        try:
            next(self._refinement)
            while to_the_end:
                next(self._refinement)
        except StopIteration as done:
            self._refinement, (self._own, self.iterations) = None, done.value

    def outcome(self) -> Outcome | None:
        segment, own = self.segment, self._own
        floating = segment.floating()
        if floating is None:
            return None
        if (
            own
            and own.stations == floating.stations
            and own.covariance.trace() < _MAX_PHASE_ONLY_VARIANCE
        ):
            # These methods leave out the atmosphere's changes, so they cannot be the surer.
            scale = max(segment.factor, floating.covariance.trace() / own.covariance.trace())
            floating = own._replace(covariance=scale * own.covariance)
        return Outcome.choose(floating, segment.fixed(), segment.confirmed)
