"""What the modes that accumulate have in common: closing a session, and ending with the data."""

from abc import ABC, abstractmethod
from dataclasses import replace

from decoders.records import Notice
from rtd.engine.modes.runner import Runner
from solvers.sessions.history import SessionReport
from solvers.snapshot import Snapshot
from solvers.solution import Mode, Solution

MIN_SESSION_TIME = 60.0  # s; a shorter session is a moving antenna's, and is not kept
UNVERIFIED = "checking that the antenna is where it was before the break"
UNDETERMINED = "the measurements do not determine a position"


class SessionRunner(Runner, ABC):
    """A mode that accumulates, and can carry on after a restart."""

    def __init__(self) -> None:
        self.closed: list[SessionReport] = []  # until the engine's caller takes them

    def finish(self, last: Solution, notices: list[Notice]) -> Solution:
        """The answer for the last epoch of a file, with any work that was put off done."""
        result = self._result(last, notices)
        return replace(result, time=last.time, leap_seconds=last.leap_seconds) if result else last

    @abstractmethod
    def _result(self, last: Solution, notices: list[Notice]) -> Solution | None:
        """From all the data; None if `last` is to stand."""

    @abstractmethod
    def report(self) -> SessionReport | None:
        """The open session so far, if there is one."""

    @abstractmethod
    def snapshot(self) -> Snapshot | None:
        """The open session, sharing nothing that solving goes on to change."""

    @abstractmethod
    def restore(self, snapshot: Snapshot) -> None:
        """Raises ValueError, KeyError or TypeError, changing nothing, if it cannot be used."""

    def _close(self, report: SessionReport | None, ending: str, notices: list[Notice]) -> None:
        """Keep and announce the result of a session that has ended, unless it was too short."""
        if report is None or report.end - report.start < MIN_SESSION_TIME:
            return
        self.closed.append(replace(report, ending=ending))
        rover = report.points[0].fixed or report.points[0].floating
        assert rover is not None
        kind, at = (
            ("static", f"{report.quality} at") if report.mode is Mode.STATIC else ("PPP", "at")
        )
        place = "X,Y,Z {:.4f},{:.4f},{:.4f}".format(*rover.position)
        message = f"the {kind} session from {report.start} to {report.end} is closed, {at} {place}"
        notices.append(Notice("session_closed", f"{ending}: {message}"))
