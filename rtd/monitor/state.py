"""The daemon as an operator may ask about it: is it well, and if not, why not."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rtd.base_station.service import BaseService
from rtd.monitor.journal import Journal
from rtd.outputs.live import LiveOutput
from rtd.sources.source import Source
from rtd.survey.displacement import Watch
from rtd.survey.points import PointService
from solvers.solution import Mode, Quality

NO_MEASUREMENTS = (
    "The rover sends no raw measurements: switch on UBX RXM-RAWX and RXM-SFRBX, RTCM 3 MSM, "
    "SBF MeasEpoch or NovAtel's RANGE, and check that its antenna sees the sky."
)
_RESTS_ON_A_BASE = Quality.DIFFERENTIAL, Quality.FLOAT, Quality.FIXED


@dataclass(frozen=True)
class DaemonState:
    sources: Sequence[Source]  # the rover first
    journal: Journal
    outputs: Sequence[LiveOutput]
    dropped_epochs: Callable[[], int]
    recorded_bytes: Callable[[], int]
    base_station: BaseService | None
    watch: Watch
    points: PointService | None
    addresses: Mapping[str, str]  # of the outputs, files included, by name
    results: Path | None  # the folder of the closed sessions' reports
    started: float = field(default_factory=time.monotonic)

    def quality(self, mode: Mode) -> Quality:
        solution = self.journal.modes[mode].fresh
        return solution.quality if solution else Quality.NONE

    @property
    def healthy(self) -> bool:
        """Whether every mode has a fresh position."""
        return all(self.quality(mode) is not Quality.NONE for mode in self.journal.modes)

    def reason(self, mode: Mode) -> str:
        """Why a mode is not at its best, traced back to a source where one is at fault."""
        reason, report = self._reason(mode), self.sources[0].interference.report()
        if report and report.warning not in reason:
            return f"{reason} rover: {report.warning}".lstrip()
        return reason

    def _reason(self, mode: Mode) -> str:
        solution, rover = self.journal.modes[mode].fresh, self.sources[0]
        if solution is None:
            if rover.status.problem or rover.warning:
                return f"rover: {rover.status.problem or rover.warning}"
            if not rover.status.frames:
                return "Waiting for the rover's first data."
            return NO_MEASUREMENTS if rover.status.age < 2 else "The rover has fallen silent."
        if not solution.reason:
            return ""
        feeds = "base" if mode.needs_base else "with"
        if mode is Mode.HEADING:
            feeds = "heading" if self.sources[-1].name == "heading" else "base"
        failing = [s for s in self.sources if s.name.startswith(feeds) and s.status.problem]
        if mode.needs_base and solution.quality in _RESTS_ON_A_BASE:
            failing = []
        own = f"{solution.reason[0].upper()}{solution.reason[1:].rstrip('.')}."
        return " ".join([own, *(f"{source.name}: {source.status.problem}" for source in failing)])

    def summary(self) -> str:
        """A line for each mode."""
        lines = (
            f"{mode}: {self.quality(mode)}. {self.reason(mode)}" for mode in self.journal.modes
        )
        return "\n".join(line.rstrip() for line in lines)
