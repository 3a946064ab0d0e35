"""What `--crs` and `--report` add to `rtd solve`."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from decoders.printable import printable
from rtd.engine.core import Engine
from rtd.errors import NoResultError, UsageError
from rtd.outputs.converted import Converted, decimal_year
from solvers.models.geodesy import to_geodetic
from solvers.solution import Mode, Solution

if TYPE_CHECKING:
    from rtd.outputs.frames import Conversion


class Results:
    """Making one raises UsageError, so that no long run ends in a mistake known at its start."""

    def __init__(
        self,
        engine: Engine,
        mode: Mode,
        crs: str | None,
        base_crs: str | None,
        report: Path | None,
        inputs: Sequence[Path],
    ) -> None:
        self._engine, self._report = engine, report
        self._conversion: Conversion | None = None
        if base_crs and not (crs and mode.needs_base):
            raise UsageError("--base-crs serves --crs in a mode with a base: leave it out")
        if crs:
            from rtd.outputs import frames

            self._conversion = frames.Conversion(crs, base_crs)
            if mode.needs_base:
                self._conversion.require_base_frame()
        if report:
            if mode not in engine.session_modes:
                raise UsageError(f"mode {mode} has no session to report: choose static or ppp")
            _check_report(report, inputs)

    def layout(self, coordinates: str) -> str:
        return self._conversion.layout(coordinates) if self._conversion else coordinates

    def convert(self, solution: Solution) -> Solution:
        if self._conversion is None or solution.estimate is None:
            return solution
        return self._conversion.convert(solution)

    def finish(self, result: Solution) -> None:
        """Add to the summary, and write the reports."""
        if self._conversion:
            _print_converted(result, self._conversion)
        if self._report:
            self._write_reports(self._report)

    def _write_reports(self, path: Path) -> None:
        from rtd.report import write_report

        sessions = [*self._engine.take_closed(), *self._engine.reports()]
        if not sessions:
            raise NoResultError(f"no session came about, so {path} was not written")
        for session in sessions:
            name = path
            if session is not sessions[-1]:
                name = path.with_stem(f"{path.stem}-{session.start.to_datetime(0):%Y%m%dT%H%M%S}")
            write_report(session, name, self._conversion)
            print(printable(f"Report {name}"))


def _check_report(path: Path, inputs: Sequence[Path]) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"--report {path} is a web page: end its name in .html")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK | os.X_OK):
        raise UsageError(f"Cannot write {path}: {path.parent} is not a writable folder.")
    for written in (path, path.with_suffix(".json")):
        if written.is_dir() or written.resolve() in {each.resolve() for each in inputs}:
            raise UsageError(f"--report would replace {written}: choose another name")


def _print_converted(solution: Solution, conversion: Conversion) -> None:
    converted = conversion.convert(solution)
    assert isinstance(converted, Converted) and converted.estimate and solution.frame
    position = converted.estimate.position
    latitude, longitude, height = to_geodetic(position)
    print(f"The same in {conversion.code}, at epoch {decimal_year(solution.time):.3f}")
    if converted.grid:
        print("  easting {:.4f}, northing {:.4f}, height {:.4f}".format(*converted.grid))
    angles = f"latitude {math.degrees(latitude):.9f}, longitude {math.degrees(longitude):.9f}"
    print(f"  {angles}, ellipsoidal height {height:.4f} m")
    if conversion.has_xyz:
        print("  X,Y,Z {:.4f},{:.4f},{:.4f}".format(*position))
    print(f"  {conversion.describe(converted.unconverted, solution.frame)}")
