"""Mode static: the rover, its bases and any further stations in one accumulating adjustment."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from decoders.records import GpsTime, Notice
from rtd.engine.bases import EPOCH_TOLERANCE, MAX_BASE_AGE, Base
from rtd.engine.modes.mounting import Mounting, uncalibrated_types
from rtd.engine.modes.runner import Moment
from rtd.engine.modes.session import UNDETERMINED, UNVERIFIED, SessionRunner
from rtd.engine.modes.stations import Stations
from solvers.schreiber.measurements import ROVER, Reading
from solvers.schreiber.session import Closed, Session, Tally
from solvers.sessions.history import SessionReport
from solvers.snapshot import Snapshot
from solvers.solution import (
    BASE_FRAME,
    BaseLink,
    Mode,
    Progress,
    Quality,
    Solution,
    Unsolvable,
)

EPOCH_INTERVAL = 5  # s between the epochs used: faster ones only repeat their errors
_NOT_FIXED = "the whole cycles are not yet beyond doubt"
_IMPRECISE = "the whole cycles are known, but the position is not yet precise enough to call fixed"
_NO_COMMON = "no base has yet measured at the same instant as the rover"


class StaticRunner(SessionRunner):
    def __init__(
        self,
        bases: Sequence[Base],
        unknown: Sequence[Base],
        method: str,
        mask: float,
        length: float | None = None,
    ) -> None:
        """With a `length`, a new session begins at each multiple of so many s of GPS time."""
        super().__init__()
        self._length = length and round(length)
        self._stations, self._method, self._mask = Stations(bases, unknown), method, mask
        self._session = self._new_session()
        self._mountings: dict[int, Mounting] = {}
        self._waiting: deque[Moment] = deque()  # for the other stations' epochs to arrive
        self._used: tuple[GpsTime, set[int]] | None = None
        self._latest: Solution | None = None
        self._readings: list[Reading] = []
        self._problem = _NO_COMMON

    def _new_session(self) -> Session:
        return Session(self._method, self._stations.count, self._mask)

    def solve(self, moment: Moment) -> Solution:
        if self._waiting and self._waiting[-1].time >= moment.time:
            self._waiting.clear()
        self._waiting.append(moment)
        while self._waiting and self._stations.have_reached(self._waiting[0].time, moment.time):
            self._take(self._waiting.popleft(), moment.notices)
        latest = self._latest
        if (
            latest is None
            or latest.base is None
            or abs(moment.time - latest.time) > 3 * MAX_BASE_AGE
        ):
            raise Unsolvable(self._problem)  # the antenna may have gone anywhere since
        base = replace(latest.base, age=moment.time - latest.time)
        return replace(latest, time=moment.time, base=base)

    def _take(self, moment: Moment, notices: list[Notice]) -> None:
        time = moment.time
        if self._used and _slot(time, EPOCH_INTERVAL) == _slot(self._used[0], EPOCH_INTERVAL):
            return
        present = self._stations.present(time)
        # A station with a slower rate sets the pace, or its phases could not be followed.
        if self._used and self._used[1] - present and 0 < time - self._used[0] < MAX_BASE_AGE - 1:
            return
        try:
            if not present:
                raise Unsolvable(self._stations.why_absent(time) or _NO_COMMON)
            readings, mountings = self._stations.read(moment, notices)
            self._roll(time, notices)
            self._notice_changes(mountings, notices)
            closed = self._session.add(readings, self._stations.broadcast)
        except Unsolvable as why:
            self._problem = str(why)
            if self._stations.faulty:
                self._latest = None
            return
        except np.linalg.LinAlgError:
            self._session.end_segment()
            self._problem, self._latest = UNDETERMINED, None
            return
        self._close_moved(closed, notices)
        self._used, self._readings = (time, present), readings
        self._publish(self._session.running)

    def _roll(self, time: GpsTime, notices: list[Notice]) -> None:
        first = self._session.earlier or self._session.current
        if not (self._length and first):
            return
        if _slot(time, self._length) != _slot(first.extent.start, self._length):
            self._session.finish()
            self._close_moved(self._session.settle(), notices)
            self._close(self.report(), "its time is up", notices)
            self._session, self._latest = self._new_session(), None

    def _notice_changes(self, mountings: dict[int, Mounting], notices: list[Notice]) -> None:
        for station, now in mountings.items():
            if change := now.change_from(self._mountings.get(station, now)):
                self._session.finish()
                self._close(self.report(), f"{self._mountings[station].name}'s {change}", notices)
                self._session, self._mountings, self._latest = self._new_session(), {}, None
                break
        self._mountings |= mountings
        unknown = uncalibrated_types(self._mountings.values())
        if unknown and not self._session.uncalibrated:
            message = (
                f"the antennas differ, and with no calibration for {', '.join(unknown)} the "
                "static height is uncertain by some centimetres: add an ANTEX file"
            )
            notices.append(Notice("antennas_differ", message))
        self._session.uncalibrated = bool(unknown)

    def _close_moved(self, closed: Closed | None, notices: list[Notice]) -> None:
        if closed:
            session, station, metres = closed
            if station != ROVER:
                whose = f"{self._mountings[station].name}'s antenna"
            elif len(self._mountings) > 2:
                whose = "the antenna"
            else:
                whose = "the antenna, or else the base's,"
            self._close(self._report(session), f"{whose} moved {metres:.2f} m", notices)

    def _publish(self, tally: Tally | None) -> None:
        session, rover = self._session, self._readings[0].residuals
        assert tally is not None and session.adjusted is not None
        found = session.coordinates(tally.outcome.best)
        assert found is not None
        self._stations.settle(tally.outcome.best)
        base = next(reading for reading in self._readings if reading.known)
        quality, fix = tally.outcome.quality, session.method.segment.fix
        why = _IMPRECISE if tally.outcome.confirmed else _NOT_FIXED
        unverified = session.earlier and tally is session.current
        self._latest = Solution(
            session.adjusted.rows.time,
            Mode.STATIC,
            quality,
            session.adjusted.estimate(found, rover),
            BaseLink(base.marker, 0.0, base.residuals.sighting.epoch.station_id),
            fix.ratio if fix else 0.0,
            "" if quality is Quality.FIXED else UNVERIFIED if unverified else why,
            frame=BASE_FRAME,
            session=Progress(tally.extent.start, tally.extent.epochs, session.antenna_variance),
        )

    def _result(self, last: Solution, notices: list[Notice]) -> Solution | None:
        while self._waiting:
            self._take(self._waiting.popleft(), notices)
        if self._session.current is None:
            return None
        self._session.finish()
        self._close_moved(self._session.settle(), notices)
        self._publish(self._session.total)
        return self._latest

    def report(self) -> SessionReport | None:
        return self._report(self._session)

    def _report(self, session: Session) -> SessionReport | None:
        if (total := session.total) is None:
            return None
        floating, fixed, _ = outcome = total.outcome
        if outcome.quality is Quality.FLOAT:
            floating, fixed = outcome.best, None
        points = [
            each.point(session.coordinates(floating, station), session.coordinates(fixed, station))
            for station, each in sorted(self._mountings.items())
            if each.marker is not None or station in floating.stations
        ]
        statistics = total.extent.statistics
        if session.current:
            statistics["variance_factor"] = session.method.segment.variance_factor
        return SessionReport(
            Mode.STATIC,
            self._method,
            BASE_FRAME,
            total.extent.start,
            total.extent.end,
            total.extent.epochs,
            outcome.quality,
            points,
            self._stations.models(),
            statistics,
            session.history.copy(),
            session.method.iterations,
        )

    def snapshot(self) -> Snapshot | None:
        if (session := self._session.snapshot()) is None:
            return None
        mountings = {station: each._asdict() for station, each in self._mountings.items()}
        return {"session": session, "mountings": mountings}

    def restore(self, snapshot: Snapshot) -> None:
        session = self._new_session()
        session.restore(snapshot["session"])
        mountings = {station: Mounting(**each) for station, each in snapshot["mountings"].items()}
        session.uncalibrated = bool(uncalibrated_types(mountings.values()))
        self._session, self._mountings = session, mountings


def _slot(time: GpsTime, interval: int) -> int:
    return (time + EPOCH_TOLERANCE).nanoseconds // (interval * 10**9)
