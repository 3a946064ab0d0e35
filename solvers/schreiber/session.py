"""One antenna on one point: segments summed for as long as they agree on where it stands."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from decoders.records import GpsTime
from decoders.records.immutable import immutable
from rtd_kernels import compiled
from solvers.algebra.indexing import run_starts
from solvers.schreiber.measurements import ROVER, Reading
from solvers.schreiber.methods import Method
from solvers.schreiber.results import Outcome, Places, separation
from solvers.schreiber.segment import Adjusted, Interrupted
from solvers.sessions.coordinates import Coordinates
from solvers.sessions.extent import Extent
from solvers.sessions.history import History, Sample
from solvers.snapshot import Snapshot
from solvers.solution import Quality

MOVE_THRESHOLD = 0.03, 6.0  # m and σ, both of which two segments must differ by
# s that they must go on differing, the later being fixed or float
MOVE_CONFIRMATION_TIME = 30.0, 600.0
# m of σ and of distance, within which a new segment shows that nothing moved
AGREEMENT_RADIUS = 0.05
# What no length of session averages away. On its mount, an antenna's phase centre lies a few mm
# from its calibration, differently on each band; and the atmosphere's share grows with distance.
_SIGMA_FLOOR = np.array([0.002, 0.002, 0.004])  # m east, north and up
_SIGMA_FLOOR_PER_METRE = np.array([0.008e-6, 0.008e-6, 0.016e-6])
UNCALIBRATED_SIGMA = np.array([0.003, 0.003, 0.04])  # m between the phase centres of two types
_UNCALIBRATED_VARIANCE = float(UNCALIBRATED_SIGMA @ UNCALIBRATED_SIGMA)


Closed = tuple["Session", int, float]  # the session, the station that moved, and the metres


@immutable
class Tally:
    """What some segments came to."""

    outcome: Outcome
    extent: Extent

    def plus(self, later: Tally) -> Tally:
        return Tally(self.outcome.plus(later.outcome), self.extent.plus(later.extent))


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
    uncalibrated: bool = False  # the antennas differ, by how much is not known

    def __post_init__(self) -> None:
        self._doubted: GpsTime | None = None  # since when the current segment has disagreed
        self.method = Method(self.method_name, self.stations, self.mask)

    def add(self, readings: Sequence[Reading], broadcast: bool) -> Closed | None:
        """If an antenna has moved, this object goes on as the next session. Raises Unsolvable."""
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
        self.span = min(filter(None, spans.tolist()), default=0.0)
        so_far = self.current.extent if self.current else Extent(time, time)
        self._take_stock(so_far.counting(time, epochs=1))
        self._doubted = (self._doubted or time) if self._disagreement() else None
        if self._doubted and self.current:
            # A hand over the antenna can mislead a young segment by metres, for a while.
            patience = MOVE_CONFIRMATION_TIME[not self.current.outcome.confirmed]
            closed = self.settle() if time - self._doubted >= patience else closed
        self._record(adjusted)
        return closed

    def _disagreement(self) -> tuple[int, float] | None:
        """A station that the current segment puts elsewhere than the earlier, and how far."""
        if not (self.earlier and self.current):
            return None
        station, metres, sigmas = separation(self.earlier.outcome.best, self.current.outcome.best)
        return (
            (station, metres) if metres > MOVE_THRESHOLD[0] and sigmas > MOVE_THRESHOLD[1] else None
        )

    def settle(self) -> Closed | None:
        """Take a disagreement, if there is one, for a move."""
        moved = self._disagreement()
        return (self._close(), *moved) if moved else None

    def end_segment(self) -> None:
        self.earlier, self.current = self.total, None
        self.method = Method(self.method_name, self.stations, self.mask)

    def finish(self) -> None:
        if self.current:
            self.method.finish()
            self._take_stock(self.current.extent)

    def _take_stock(self, extent: Extent) -> None:
        segment, outcome = self.method.segment, self.method.outcome()
        assert outcome is not None  # it has had an epoch
        counts = Counter(
            epochs=extent.epochs,
            ambiguities=segment.all_arcs,
            ambiguities_fixed=segment.fixed_arcs,
            observations_removed=segment.removed,
        )
        self.current = Tally(outcome, Extent(extent.start, extent.end, counts))

    def _close(self) -> Session:
        assert self.earlier is not None
        closed = replace(self, history=self.history.until(self.earlier.extent.end), current=None)
        self.earlier, self.history = None, History()
        return closed

    @property
    def total(self) -> Tally | None:
        """Leaves out a current segment that disagrees."""
        if self.earlier and self.current and not self._disagreement():
            return self.earlier.plus(self.current)
        return self.earlier or self.current

    @property
    def running(self) -> Tally | None:
        """After a break, the earlier result counts only once the antenna is seen to have stayed."""
        if not (self.earlier and self.current):
            return self.current
        now = self.current.outcome.best
        rover, metres = now.of(ROVER), separation(self.earlier.outcome.best, now)[1]
        stayed = rover and max(rover.covariance.trace() ** 0.5, metres) < AGREEMENT_RADIUS
        return self.total if stayed and not self._disagreement() else self.current

    def coordinates(self, places: Places | None, station: int = ROVER) -> Coordinates | None:
        found = places.of(station) if places else None
        return found and _with_floor(found, self.span, self.uncalibrated)

    @property
    def antenna_variance(self) -> float:
        return _UNCALIBRATED_VARIANCE if self.uncalibrated else 0.0

    def _record(self, adjusted: Adjusted) -> None:
        for slip in adjusted.slips:
            self.history.add_slip(slip)
        rows = adjusted.rows
        if not self.history.wants(rows.time) or (tally := self.running) is None:
            return
        rover = self.coordinates(tally.outcome.best)
        assert rover is not None
        self.history.add(_sample(adjusted, tally.outcome.quality, rover))

    def snapshot(self) -> Snapshot | None:
        """Phases are not followed across a restart, so results are all that need be kept."""
        if (total := self.total) is None:
            return None
        floating, fixed, confirmed = total.outcome
        return {
            "floating": floating._asdict(),
            "fixed": fixed and fixed._asdict(),
            "confirmed": confirmed,
            **total.extent.snapshot(),
            "span": self.span,
            "history": self.history.snapshot(),
        }

    def restore(self, saved: Snapshot) -> None:
        fixed = saved["fixed"] and Places(**saved["fixed"])
        confirmed = bool(fixed and saved.get("confirmed", True))  # 0.1.0 kept no other kind
        outcome = Outcome(Places(**saved["floating"]), fixed, confirmed)
        for places in (outcome.floating, outcome.best):
            size = 3 * len(places.stations)
            if places.positions.shape != (size,) or places.covariance.shape != (size, size):
                raise ValueError("its coordinates do not match its stations")
            np.linalg.cholesky(places.covariance)  # LinAlgError is a ValueError
        self.earlier = Tally(outcome, Extent.restored(saved))
        self.span, self.history = saved["span"], History.restored(saved["history"])


@compiled
def _with_floor(found: Coordinates, span: float, uncalibrated: bool) -> Coordinates:
    floor = np.hypot(_SIGMA_FLOOR, _SIGMA_FLOOR_PER_METRE * span)
    return found.with_floor(np.hypot(floor, UNCALIBRATED_SIGMA) if uncalibrated else floor)


@compiled
def _sample(adjusted: Adjusted, quality: Quality, rover: Coordinates) -> Sample:
    """Its residuals are single differences, against the next station."""
    rows, phase, code = adjusted.rows, adjusted.phase_residual, adjusted.code_residual
    own = np.flatnonzero(rows.station == ROVER)
    own = own[run_starts(rows.satellite[own])]
    return Sample(
        rows.time,
        quality,
        rover.position,
        rover.covariance,
        rows.satellite[own],
        rows.azimuth[own],
        rows.elevation[own],
        phase[own] - phase[own + 1],
        code[own] - code[own + 1],
    )
