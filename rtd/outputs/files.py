"""Solutions to a file, in the format that its extension names."""

import os
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self

from decoders.files import FileError
from decoders.records import Notice
from rtd.errors import UsageError
from rtd.outputs.heights import GeoidModel
from rtd.outputs.json_lines import format_json
from rtd.outputs.maps import GeoJsonFormat, GpxFormat, KmlFormat
from rtd.outputs.tables import LAYOUTS, CsvFormat, PosFormat
from solvers.solution import Solution

_MAPS: dict[str, type[GeoJsonFormat | KmlFormat | GpxFormat]] = {
    ".geojson": GeoJsonFormat,
    ".kml": KmlFormat,
    ".gpx": GpxFormat,
}
TABLE_EXTENSIONS = ".pos", ".csv"  # whose coordinates can be chosen
EXTENSIONS = (".pos", ".nmea", ".jsonl", ".csv", *_MAPS)

_BATCH = 200  # solutions between writes, unless flushed sooner
_HELD_LIMIT = 10_000  # solutions without a position that are held back at the start
_PROBE_BYTES = 8192  # bytes at either end of an existing file: more than a header or a line


class _Format(NamedTuple):
    row: Callable[[Solution], bytes]
    header: Callable[[Solution], bytes] = lambda _: b""
    signature: bytes = b""  # found near the start of any file that these rows may be added to
    footer: bytes = b""
    separator: bytes = b""  # may begin a row, but not a file's first
    table: CsvFormat | None = None  # whose columns differ between releases


def _choose(
    path: Path, coordinates: str, geoid: GeoidModel | None, append: bool, heading: bool
) -> _Format:
    if coordinates not in LAYOUTS:
        raise UsageError(f"Unknown coordinates {coordinates!r}: choose from {', '.join(LAYOUTS)}.")
    match path.suffix.lower():
        case ".pos":
            pos = PosFormat(coordinates, continuing=append)
            return _Format(pos.format, pos.header, pos.signature)
        case ".csv":
            table = CsvFormat(coordinates, geoid, heading)
            return _Format(table.format, table.header, table.signature, table=table)
        case ".nmea":
            from rtd.outputs.nmea import NmeaFormat  # and with it the framing of every protocol

            return _Format(NmeaFormat(geoid=geoid).format)
        case ".jsonl":
            return _Format(partial(format_json, geoid=geoid))
        case extension if extension in _MAPS:
            form = _MAPS[extension](geoid)
            return _Format(
                form.format, lambda _: form.header, form.signature, form.footer, form.separator
            )
    raise UsageError(
        f"Cannot tell a format from the name {path}: end it in {', '.join(EXTENSIONS)}."
    )


class SolutionFile:
    """Leaves an older file alone until there is a position to replace it with.

    Making one raises UsageError if it could not be written. `write` and `flush` raise FileError
    when the disk fails; the rows in hand are then lost, and later ones are tried afresh.
    """

    def __init__(
        self,
        path: Path | str,
        coordinates: str = "llh",
        geoid: GeoidModel | None = None,
        append: bool = False,
        heading: bool = False,  # whether its solutions have one
    ) -> None:
        self.path = Path(path)
        self.notice: Notice | None = None  # if the file has no room for some columns
        self._format = _choose(self.path, coordinates, geoid, append, heading)
        self._replace = not append  # the next flush starts the file anew
        self._holding = not append
        self._header = b""
        self._rows: deque[bytes] = deque(maxlen=_HELD_LIMIT)
        try:
            self._check(append)
        except OSError as error:
            raise UsageError(f"Cannot write {self.path}: {error.strerror}.") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.flush()

    def write(self, solution: Solution) -> None:
        row = self._format.row(solution)
        if not row:
            return
        if not self._rows:
            self._header = self._format.header(solution)
        self._rows.append(row)
        self._holding &= solution.estimate is None
        if len(self._rows) >= _BATCH:
            self.flush()

    def flush(self) -> None:
        """Leave the file complete. It is opened anew each time, so it may be moved away."""
        if self._holding or not self._rows:
            return
        rows = b"".join(self._rows)
        self._rows.clear()
        try:
            with self.path.open("w+b" if self._replace else "a+b") as file:
                self._replace = False
                if self._format.table:
                    file.seek(0)
                    rows = self._format.table.fitted(rows, file.read(_PROBE_BYTES))
                tail = self._trim(file)
                if tail in (b"", self._header):
                    rows = rows.removeprefix(self._format.separator)
                    rows = (b"" if tail else self._header) + rows
                elif not tail.endswith(b"\n"):
                    rows = b"\n" + rows
                file.write(rows + self._format.footer)
        except OSError as error:
            raise FileError(f"Cannot write {self.path}: {error.strerror}.") from error

    def _trim(self, file: BinaryIO) -> bytes:
        """The end of the file, after taking off a footer or a row of a collection cut short."""
        start = file.seek(max(0, file.seek(0, os.SEEK_END) - _PROBE_BYTES))
        tail = file.read(_PROBE_BYTES)
        if self._format.footer:
            tail = tail[: tail.rfind(b"\n") + 1].removesuffix(b"\n" + self._format.footer)
            tail += b"\n" if tail and not tail.endswith(b"\n") else b""
            file.truncate(start + len(tail))
        return tail

    def _check(self, append: bool) -> None:
        folder = self.path.parent
        if self.path.exists():
            with self.path.open("r+b") as file:
                start = file.read(_PROBE_BYTES)
            if append and start and self._format.signature not in start:
                raise UsageError(
                    f"Cannot add to {self.path}, which has other columns or another format: "
                    "move it away, or choose another name."
                )
            table = self._format.table
            if append and start and table and (missing := table.missing_from(start)):
                self.notice = Notice(
                    "old_columns",
                    f"{self.path} was begun without the columns {', '.join(missing)}, so they are "
                    "left out: move it away to have them",
                )
        elif not folder.is_dir():
            raise UsageError(f"Cannot write {self.path}: there is no folder {folder}.")
        elif not os.access(folder, os.W_OK | os.X_OK):
            raise UsageError(f"Cannot write {self.path}: the folder {folder} is not writable.")
