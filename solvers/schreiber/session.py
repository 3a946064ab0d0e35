"""One antenna on one point: segments summed for as long as they agree on where it stands."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from decoders.records import Array, GpsTime
from solvers.history import Coordinates, History, Sample
from solvers.models.geodesy import local_axes
from solvers.schreiber.methods import Method
from solvers.schreiber.results import Outcome, Places, separation
from solvers.schreiber.rows import ROVER, Reading
from solvers.schreiber.segment import Adjusted, Interrupted
from solvers.snapshot import Snapshot
from solvers.solution import Quality

MOVED = 0.03, 6.0  # m and σ, both of which two segments must differ by
VERIFIED = 0.05  # m of σ and of distance, within which a new segment shows that nothing moved
# What no length of session averages away: antennas' surroundings, calibrations, the atmosphere.
_FLOOR = np.array([0.001, 0.001, 0.002])  # m east, north and up
_FLOOR_PER_METRE = np.array([0.008e-6, 0.008e-6, 0.016e-6])


@dataclass(frozen=True, slots=True, eq=False)
class Tally:
    """What some segments came to."""

    outcome: Outcome
    start: GpsTime
    end: GpsTime
    counts: Counter[str]

    def plus(self, later: Tally) -> Tally:
        outcome = self.outcome.plus(later.outcome)
        return Tally(outcome, self.start, later.end, self.counts + later.counts)


@dataclass(eq=False)
class Session:
    method_name: str
    stations: int
    mask: float
    history: History = field(default_factory=History)
    earlier: Tally | None = None  # the segments that have ended
    current: Tally | None = None
    adjusted: Adjusted | None = None  # the latest epoch
    span: float = 0.0  # m from the rover to the nearest other station

    def __post_init__(self) -> None:
        self.method = Method(self.method_name, self.stations, self.mask)

    def add(
        self, readings: Sequence[Reading], broadcast: bool
    ) -> tuple[Session, int, float] | None:
        """If an antenna has moved: the closed session, its station, and the distance in m.

        This object then goes on as the next session. Raises Unsolvable.
        """
        closed = None
        try:
            adjusted = self.method.add(readings, broadcast)
        except Interrupted as why:
            self.finish()
            self.end_segment()
            if why.moved:
                closed = self._close(), *why.moved
            adjusted = self.method.add(readings, broadcast)
        self.adjusted = adjusted
        spans, time = self.method.segment.network.spans, adjusted.rows.time
        self.span = float(spans[spans > 0].min(initial=spans.max()))
        epochs = self.current.counts["epochs"] if self.current else 0
        self._take_stock(self.current.start if self.current else time, time, epochs + 1)
        if self.earlier and self.current:
            station, metres, sigmas = separation(
                self.earlier.outcome.best, self.current.outcome.best
            )
            if metres > MOVED[0] and sigmas > MOVED[1]:
                closed = self._close(), station, metres
        self._record(adjusted)
        return closed

    def end_segment(self) -> None:
        self.earlier, self.current = self.total, None
        self.method = Method(self.method_name, self.stations, self.mask)

    def finish(self) -> None:
        if self.current:
            self.method.finish()
            self._take_stock(self.current.start, self.current.end, self.current.counts["epochs"])

    def _take_stock(self, start: GpsTime, end: GpsTime, epochs: int) -> None:
        segment, outcome = self.method.segment, self.method.outcome()
        assert outcome is not None  # it has had an epoch
        counts = Counter(
            epochs=epochs,
            ambiguities=segment.all_arcs,
            ambiguities_fixed=segment.fixed_arcs,
            observations_removed=segment.removed,
        )
        self.current = Tally(outcome, start, end, counts)

    def _close(self) -> Session:
        assert self.earlier is not None
        end, history = self.earlier.end, self.history
        samples = [sample for sample in history.samples if sample.time <= end]
        closed = replace(self, history=replace(history, samples=samples), current=None)
        self.earlier, self.history = None, History()
        return closed

    @property
    def total(self) -> Tally | None:
        if self.earlier and self.current:
            return self.earlier.plus(self.current)
        return self.earlier or self.current

    @property
    def running(self) -> Tally | None:
        """After a break, the earlier result counts only once the antenna is seen to have stayed."""
        if not (self.earlier and self.current):
            return self.current
        now = self.current.outcome.best
        rover, metres = now.of(ROVER), separation(self.earlier.outcome.best, now)[1]
        stayed = rover and max(rover.covariance.trace() ** 0.5, metres) < VERIFIED
        return self.total if stayed else self.current

    def coordinates(self, places: Places | None, station: int = ROVER) -> Coordinates | None:
        found = places.of(station) if places else None
        if found is None:
            return None
        axes, floor = local_axes(found.position), np.hypot(_FLOOR, _FLOOR_PER_METRE * self.span)
        return found._replace(covariance=found.covariance + axes.T * floor**2 @ axes)

    def _record(self, adjusted: Adjusted) -> None:
        for slip in adjusted.slips:
            self.history.add_slip(slip)
        rows = adjusted.rows
        if not self.history.wants(rows.time) or (tally := self.running) is None:
            return
        own = np.flatnonzero(rows.station == ROVER)
        own = own[np.diff(rows.satellite[own], prepend=-1) != 0]
        rover = self.coordinates(tally.outcome.best)
        assert rover is not None

        def against_next(residuals: Array) -> Array:
            single_differences: Array = residuals[own] - residuals[own + 1]
            return single_differences

        sample = Sample(
            rows.time,
            Quality.FIXED if tally.outcome.fixed else Quality.FLOAT,
            *rover,
            rows.satellite[own],
            rows.azimuth[own],
            rows.elevation[own],
            against_next(adjusted.phase_residual),
            against_next(adjusted.code_residual),
        )
        self.history.add(sample)

    def snapshot(self) -> Snapshot | None:
        """Phases are not followed across a restart, so results are all that need be kept."""
        if (total := self.total) is None:
            return None
        floating, fixed = total.outcome
        return {
            "floating": floating._asdict(),
            "fixed": fixed and fixed._asdict(),
            "start": total.start,
            "end": total.end,
            "counts": dict(total.counts),
            "span": self.span,
            "history": self.history.snapshot(),
        }

    def restore(self, saved: Snapshot) -> None:
        outcome = Outcome(Places(**saved["floating"]), saved["fixed"] and Places(**saved["fixed"]))
        for places in (outcome.floating, outcome.best):
            size = 3 * len(places.stations)
            if places.positions.shape != (size,) or places.covariance.shape != (size, size):
                raise ValueError("its coordinates do not match its stations")
            np.linalg.cholesky(places.covariance)  # LinAlgError is a ValueError
        self.earlier = Tally(outcome, saved["start"], saved["end"], Counter(saved["counts"]))
        self.span, self.history = saved["span"], History.restored(saved["history"])
