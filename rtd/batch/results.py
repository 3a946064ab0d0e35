"""What `rtd solve` makes of its solutions: conversions, files, event marks and reports."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from decoders.files import FileError
from decoders.printable import printable
from decoders.records import EventMark, Notice
from rtd.config.idle_options import as_flag, idle, idle_in_table, idle_limit, overruled_heights
from rtd.engine.core import Engine, EngineSettings
from rtd.errors import UsageError
from rtd.outputs.converted import Converted, decimal_year
from rtd.outputs.events import GEO_TXT, TABLE, format_events
from rtd.outputs.files import TABLE_EXTENSIONS, SolutionFile
from rtd.outputs.heights import Altitude, altitude_of, geoid_notice, read_geoid
from rtd.outputs.json_lines import solution_fields
from rtd.outputs.protection_limit import ProtectionLimit
from rtd.storage.files import replace_atomically
from solvers.models.geodesy import to_geodetic
from solvers.solution import Mode, Solution

if TYPE_CHECKING:  # each is loaded once its flag asks for it
    from rtd.batch.events import Events
    from rtd.batch.reports import Reports
    from rtd.outputs.frames import Conversion

_BATCH = 50  # solutions formatted in a row, which takes a third of the time of one between epochs


@dataclass(frozen=True)
class Wanted:
    """The flags of the same names."""

    out: Sequence[Path]
    coordinates: str | None
    crs: str | None
    base_crs: str | None
    geoid: Path | None
    report: Path | None
    events: Sequence[Path]
    photos: Path | None
    direction: str = "forward"
    protection_limit: ProtectionLimit | None = None


class Results:
    """Making one raises UsageError, so that no long run ends in a mistake known at its start.

    The files are complete once its `with` block has ended.
    """

    def __init__(
        self,
        engine: Engine,
        settings: EngineSettings,
        wanted: Wanted,
        inputs: Sequence[Path],
        marks: Callable[[], Sequence[EventMark]],
    ) -> None:
        """`inputs` begin with the rover. `marks` reads the rover's, if they are wanted."""
        self._settings, self._wanted = settings, wanted
        [mode] = settings.modes
        self._conversion: Conversion | None = None
        layout = wanted.coordinates or "llh"
        if wanted.base_crs and not (wanted.crs and mode.needs_base):
            raise UsageError("--base-crs serves --crs in a mode with a base: leave it out")
        if wanted.crs:
            from rtd.outputs import frames

            self._conversion = frames.Conversion(wanted.crs, wanted.base_crs)
            if mode.needs_base:
                self._conversion.require_base_frame()
            layout = self._conversion.layout(layout)
        self._reports: Reports | None = None
        if wanted.report:
            from rtd.batch import reports

            self._reports = reports.Reports(engine, settings, inputs[0], wanted.direction)
            _check_report(wanted.report, inputs)
        self._geoid = read_geoid(wanted.geoid) if wanted.geoid else None
        paths = {path.resolve(): path for path in wanted.out}
        for path in inputs:
            if path.resolve() in paths:
                raise UsageError(f"--out {path} is one of the inputs: choose another name")
        file = partial(SolutionFile, geoid=self._geoid, heading=mode is Mode.HEADING)
        self._files = [file(path, layout) for path in paths.values()]
        self._open = ExitStack()
        self._unwritten: list[Solution] = []
        self.events: Events | None = None
        for path in wanted.events:
            _check_events(path, [*inputs, *wanted.out])
        if wanted.events and mode is Mode.HEADING:
            raise UsageError("--events needs positions: choose rtk, not mode heading")
        if wanted.events:
            from rtd.batch import events

            self.events = events.Events(engine, mode, marks(), wanted.photos, wanted.events)

    def __enter__(self) -> Self:
        for file in self._files:
            self._open.enter_context(file)
        return self

    def __exit__(self, *exception: object) -> None:
        with self._open:
            self._write_batch()

    def _write_batch(self) -> None:
        batch, self._unwritten = self._unwritten, []
        for file in self._files:
            for solution in batch:
                file.write(solution)

    def idle_flags(self) -> Iterator[Notice]:
        wanted, conversion = self._wanted, self._conversion
        tables = {file.path.suffix.lower() for file in self._files}.intersection(TABLE_EXTENSIONS)
        if wanted.coordinates and not tables:
            yield idle("--coordinates", "it is for an --out file that ends in .pos or .csv")
        for extension in sorted(tables):
            has_geoid = bool(wanted.geoid)
            yield from idle_in_table(extension, wanted.coordinates, has_geoid, conversion, as_flag)
        if wanted.geoid and conversion and conversion.height_system:
            yield overruled_heights(conversion, "--geoid")
        if wanted.photos and not wanted.events:
            yield idle("--photos", "it names the marks of --events")
        if wanted.protection_limit:
            yield from idle_limit(self._settings.modes[0], as_flag)

    @property
    def may_use_velocities(self) -> bool:
        only_pos = all(file.path.suffix.lower() == ".pos" for file in self._files)
        return not only_pos or self.events is not None or self._reports is not None

    def limited(self, solution: Solution) -> Solution:
        """With the quality that every file, the summary and the report are to give."""
        limit = self._wanted.protection_limit
        return limit.apply(solution) if limit else solution

    def add(self, solution: Solution) -> Notice | None:
        if self.events:
            self.events.add(solution)
        solution = self._converted(solution)
        self._unwritten.append(solution)
        if len(self._unwritten) >= _BATCH:
            self._write_batch()
        if self._reports:
            self._reports.add(solution)
        return geoid_notice(solution, self._geoid)

    def fields(self, solution: Solution) -> dict[str, Any]:
        return solution_fields(self._converted(solution), self._geoid)

    def altitude(self, solution: Solution) -> Altitude:
        return altitude_of(self._converted(solution), self._geoid)

    def _converted(self, solution: Solution) -> Solution:
        return self._conversion.convert(solution) if self._conversion else solution

    def finish(self, result: Solution) -> Iterator[str]:
        """Write the events and the reports, and give the lines to add to the summary."""
        if self._conversion:
            yield from _converted_lines(result, self._conversion)
        if self.events:
            events = self.events.finish(self._converted)
            for path in self._wanted.events:
                _write(path, format_events(path.suffix.lower(), events, self._geoid))
                yield printable(f"Events {path}: {self.events.tally()}")
        if self._reports and self._wanted.report:
            yield from self._reports.write(self._wanted.report, self._conversion, self._geoid)


def _check_report(path: Path, inputs: Sequence[Path]) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"--report {path} is a web page: end its name in .html")
    for written in (path, path.with_suffix(".json")):
        _check_writable("--report", written, inputs)


def _check_events(path: Path, taken: Sequence[Path]) -> None:
    if path.suffix.lower() not in (TABLE, GEO_TXT):
        raise UsageError(f"--events {path} must end in .csv, or in .txt for OpenDroneMap")
    _check_writable("--events", path, taken)


def _check_writable(flag: str, path: Path, taken: Sequence[Path]) -> None:
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK | os.X_OK):
        raise UsageError(f"Cannot write {path}: {path.parent} is not a writable folder.")
    if path.is_dir() or path.resolve() in {each.resolve() for each in taken}:
        raise UsageError(f"{flag} would replace {path}: choose another name")


def _write(path: Path, data: bytes) -> None:
    try:
        replace_atomically(path, lambda partial: partial.write_bytes(data))
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror}.") from error


def _converted_lines(solution: Solution, conversion: Conversion) -> Iterator[str]:
    converted = conversion.convert(solution)
    assert isinstance(converted, Converted) and converted.estimate and solution.frame
    position = converted.estimate.position
    latitude, longitude, height = to_geodetic(position)
    yield f"The same in {conversion.code}, at epoch {decimal_year(solution.time):.3f}"
    if converted.grid:
        yield "  easting {:.4f}, northing {:.4f}, height {:.4f}".format(*converted.grid)
    angles = f"latitude {math.degrees(latitude):.9f}, longitude {math.degrees(longitude):.9f}"
    yield f"  {angles}, ellipsoidal height {height:.4f} m"
    if conversion.has_xyz:
        yield "  X,Y,Z {:.4f},{:.4f},{:.4f}".format(*position)
    yield f"  {conversion.describe(converted.unconverted, solution.frame)}"
