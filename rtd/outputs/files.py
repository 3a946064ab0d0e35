"""Solutions to a file, in the format that its extension names."""

import os
from collections import deque
from collections.abc import Callable
from math import degrees
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self

from decoders.files import FileError
from rtd.errors import UsageError
from rtd.outputs.converted import Converted
from rtd.outputs.json_lines import format_json, json_line, solution_fields
from rtd.outputs.nmea import NmeaFormat
from rtd.outputs.tables import LAYOUTS, CsvFormat, PosFormat
from solvers.models.geodesy import to_geodetic
from solvers.models.geoid import Geoid
from solvers.solution import Solution

EXTENSIONS = (".pos", ".nmea", ".jsonl", ".csv", ".geojson")

_BATCH = 200  # solutions between writes, unless flushed sooner
_HELD_LIMIT = 10_000  # solutions without a position that are held back at the start
_PROBE_BYTES = 8192  # bytes at either end of an existing file: more than a header or a line
_COLLECTION = b'{"type":"FeatureCollection","features":[\n'


class _Format(NamedTuple):
    row: Callable[[Solution], bytes]
    header: Callable[[Solution], bytes] = lambda _: b""
    signature: bytes = b""  # found near the start of any file that these rows may be added to
    footer: bytes = b""


def _feature(solution: Solution) -> bytes:
    """A GeoJSON point, after the comma that parts it from the one before."""
    if solution.estimate is None:
        return b""
    fields = solution_fields(solution)
    point = [fields.pop(key) for key in ("longitude", "latitude", "height")]
    if isinstance(solution, Converted):  # RFC 7946 allows WGS 84 alone
        latitude, longitude, height = to_geodetic(solution.unconverted)
        point = [round(degrees(longitude), 9), round(degrees(latitude), 9), round(height, 4)]
    geometry = {"type": "Point", "coordinates": point}
    return b"," + json_line({"type": "Feature", "geometry": geometry, "properties": fields})


def _choose(path: Path, coordinates: str, geoid: Geoid | None, append: bool) -> _Format:
    if coordinates not in LAYOUTS:
        raise UsageError(f"Unknown coordinates {coordinates!r}: choose from {', '.join(LAYOUTS)}.")
    match path.suffix.lower():
        case ".pos":
            pos = PosFormat(coordinates, continuing=append)
            return _Format(pos.format, pos.header, pos.signature)
        case ".csv":
            table = CsvFormat(coordinates)
            return _Format(table.format, table.header, table.signature)
        case ".nmea":
            return _Format(NmeaFormat(geoid=geoid).format)
        case ".jsonl":
            return _Format(format_json)
        case ".geojson":
            return _Format(_feature, lambda _: _COLLECTION, _COLLECTION, b"]}\n")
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
        geoid: Geoid | None = None,
        append: bool = False,
    ) -> None:
        self.path = Path(path)
        self._format = _choose(self.path, coordinates, geoid, append)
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
                tail = self._trim(file)
                if tail in (b"", _COLLECTION):
                    rows = (b"" if tail else self._header) + rows.removeprefix(b",")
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
        elif not folder.is_dir():
            raise UsageError(f"Cannot write {self.path}: there is no folder {folder}.")
        elif not os.access(folder, os.W_OK | os.X_OK):
            raise UsageError(f"Cannot write {self.path}: the folder {folder} is not writable.")
