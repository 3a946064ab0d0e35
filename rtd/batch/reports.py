"""`rtd solve --report`: a page for the track, or for each session."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from decoders.printable import printable
from rtd.engine.core import Engine, EngineSettings
from rtd.errors import NoResultError, UsageError
from rtd.outputs.heights import GeoidModel
from rtd.report import write_report, write_track_report
from rtd.report.figures import Figures, figures
from rtd.report.track import AIMS, TrackLog, track_figures
from solvers.solution import Solution

if TYPE_CHECKING:
    from rtd.outputs.frames import Conversion


class Reports:
    """Making one raises UsageError."""

    def __init__(
        self, engine: Engine, settings: EngineSettings, rover: Path, direction: str
    ) -> None:
        [mode] = settings.modes
        if mode not in (*engine.session_modes, *AIMS):
            raise UsageError(f"mode {mode} has no report: choose rtk, static or a PPP mode")
        self._engine, self._settings = engine, settings
        self._rover, self._direction = printable(rover.name), direction
        self._track = TrackLog(mode) if mode in AIMS else None

    def add(self, solution: Solution) -> None:
        if self._track:
            self._track.add(solution)

    def write(
        self, path: Path, conversion: Conversion | None, geoid: GeoidModel | None
    ) -> Iterator[str]:
        """Gives the lines to add to the summary."""
        sessions = [*self._engine.take_closed(), *self._engine.reports()]
        for session in sessions[:-1]:
            name = path.with_stem(f"{path.stem}-{session.start.to_datetime(0):%Y%m%dT%H%M%S}")
            write_report(session, name, conversion, geoid)
            yield printable(f"Report {name}")
        if self._track:
            track, placed = self._track.track(), self._engine.placed()
            described: Figures = {"method": self._settings.method_for(track.mode)}
            if sessions:
                described |= figures(sessions[-1], conversion, geoid)
            described["track"] = track_figures(track, self._rover, placed, self._direction)
            write_track_report(track, described, path)
        elif sessions:
            write_report(sessions[-1], path, conversion, geoid)
        else:
            raise NoResultError(f"no session came about, so {path} was not written")
        yield printable(f"Report {path}")
