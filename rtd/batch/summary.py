"""The few lines with which `rtd solve` ends."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from decoders.records import GpsTime, Notice
from rtd.engine.markers import Placed, describe
from rtd.outputs.heights import Altitude, altitude_of
from rtd.outputs.json_lines import heading_fields
from solvers.models.geodesy import local_axes, to_geodetic
from solvers.sessions.history import SessionReport
from solvers.solution import Quality, Solution

_NOTICES_OF_A_KIND = 3
_REASONS_SHOWN = 3
_REASONS_KEPT = 100
_BEST_FIRST = list(reversed(Quality))


class Summary:
    def __init__(self) -> None:
        self._qualities: Counter[Quality] = Counter()
        self._reasons: Counter[str] = Counter()
        self._notices: Counter[str] = Counter()
        self._shown: set[str] = set()
        self._span: tuple[GpsTime, GpsTime] | None = None
        self._last: dict[Quality, Solution] = {}

    @property
    def epochs(self) -> int:
        return self._qualities.total()

    @property
    def solved(self) -> int:
        return self.epochs - self._qualities[Quality.NONE]

    @property
    def main_reason(self) -> str:
        return self._reasons.most_common(1)[0][0]

    @property
    def result(self) -> Solution:
        """A session's last line, whatever came before; else the last of the best quality."""
        best = next(self._last[quality] for quality in _BEST_FIRST if quality in self._last)
        sessions = [each for each in self._last.values() if each.session]
        return max(sessions, key=lambda each: each.time, default=best)

    def add(self, solution: Solution) -> None:
        self._qualities[solution.quality] += 1
        self._last[solution.quality] = solution
        self._span = self._span[0] if self._span else solution.time, solution.time
        reason = solution.reason
        if reason and (reason in self._reasons or len(self._reasons) < _REASONS_KEPT):
            self._reasons[reason] += 1

    def is_news(self, notice: Notice) -> bool:
        """Whether to show a notice: not twice, and only the first few of a kind."""
        if notice.kind == "session_closed":  # each carries a result
            return True
        if notice.message in self._shown:
            return False
        self._notices[notice.kind] += notice.kind != "passed_over"  # each names its own file
        if self._notices[notice.kind] > _NOTICES_OF_A_KIND:
            return False
        self._shown.add(notice.message)
        return True

    def text(
        self,
        reports: Sequence[SessionReport] = (),
        altitude: Altitude | None = None,
        placed: Sequence[Placed] = (),
    ) -> str:
        """Needs a solved epoch. `altitude` is the result's, if not that above EGM96."""
        assert self._span is not None
        lines = [f"{self.epochs} epochs, {self._span[0]} to {self._span[1]} GPS time"]
        reached = [quality for quality in _BEST_FIRST if quality in self._qualities]
        for quality in reached:
            count = self._qualities[quality]
            lines.append(f"  {quality:<13}{count:>7} {100 * count / self.epochs:6.1f} %")
        lines += _describe(self.result, altitude or altitude_of(self.result))
        for point in (point for report in reports for point in report.points[1:]):
            if found := point.fixed or point.floating:
                sigma = found.covariance.trace() ** 0.5
                place = "{:.4f},{:.4f},{:.4f}".format(*found.position)
                lines.append(f"{point.name}: X,Y,Z {place}, sigma {sigma:.4f} m")
        for name, station in placed:
            first, *rest = describe(station)
            lines += [f"{name.capitalize()}: {first}", *(f"  {line}" for line in rest)]
        if self._reasons:
            lines.append("Why not better")
            common = self._reasons.most_common(_REASONS_SHOWN)
            lines += [f"  {count:>7}  {reason}" for reason, count in common]
        for kind, count in self._notices.items():
            if count > _NOTICES_OF_A_KIND:
                lines.append(f"{count - _NOTICES_OF_A_KIND} more notices of {kind} were not shown")
        return "\n".join(lines)


def _describe(solution: Solution, altitude: Altitude) -> list[str]:
    assert solution.estimate is not None
    position = solution.estimate.position
    latitude, longitude, height = to_geodetic(position)
    axes = local_axes(position)
    east, north, up = np.sqrt((axes @ solution.estimate.covariance @ axes.T).diagonal())
    lines = [
        *_describe_heading(solution),
        f"Last {solution.position_quality} position, at {solution.time}",
        f"  latitude {math.degrees(latitude):.9f}, longitude {math.degrees(longitude):.9f}, "
        f"ellipsoidal height {height:.4f} m",
        "  X,Y,Z {:.4f},{:.4f},{:.4f}".format(*position),
        f"  sigma east {east:.4f}, north {north:.4f}, up {up:.4f} m",
        f"  altitude {altitude.metres:.4f} m ({altitude.geoid})"
        if math.isfinite(altitude.metres)
        else f"  no altitude: this is outside {altitude.geoid}",
    ]
    if solution.base is not None:
        distance = np.linalg.norm(position - solution.base.position)
        lines.append(f"  {distance:.4f} m from the base, and in its datum")
    return lines


def _describe_heading(solution: Solution) -> list[str]:
    if solution.heading is None or solution.quality is not Quality.FIXED:
        return []
    fields = heading_fields(solution.heading)
    keys = "heading", "pitch", "roll"
    angles = ", ".join(f"{key} {fields[key]:.2f}°" for key in keys if fields[key] is not None)
    lines = [
        f"Last fixed heading, at {solution.time}",
        f"  {angles}; sigma of the heading {fields['sigma_heading']:.2f}°",
    ]
    if length := solution.heading.length:
        source = "given" if solution.heading.is_length_given else "measured"
        lines.append(f"  the antennas are {length:.3f} m apart, as {source}")
    return lines
