"""A recording is a folder of numbered parts, each of which can also be read alone.

A part is the line `rtd-recording VERSION`, a line of JSON, then entries: the source's number and
the step (a byte each), seconds since the run began (a double), and a frame after its length (two
bytes), all little-endian. Every reader here raises FileError.
"""

import json
import math
import struct
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import BinaryIO, NamedTuple

from decoders.files import FileError
from decoders.files.opening import open_decompressed
from decoders.records import GpsTime, Vector
from rtd.engine.scheduler import Step
from solvers.solution import AntennaPair

MAGIC, VERSION = b"rtd-recording ", 1
HEADING_VERSION = 2  # the same, for a run with the source "heading"
HEADING_SOURCE = "heading"
EXTENSION = ".rtdrec"
ENTRY = struct.Struct("<BBdH")
_LONGEST_LINE = 65_536  # bytes


class Header(NamedTuple):
    sources: list[str]  # "rover", "base1" and so on
    base_positions: list[Vector | None]  # as configured
    date: GpsTime | None  # as configured
    clock: GpsTime  # the computer's, when the part was begun
    antenna_heights: Mapping[str, float] = {}  # as configured, by source; the key is optional
    mounting: AntennaPair = AntennaPair()  # as configured for mode heading; the key is optional

    def encode(self) -> bytes:
        times = {"date": self.date and self.date.nanoseconds, "clock": self.clock.nanoseconds}
        version = HEADING_VERSION if HEADING_SOURCE in self.sources else VERSION
        return b"%s%d\n%s\n" % (MAGIC, version, json.dumps(self._asdict() | times).encode())


class Entry(NamedTuple):
    source: str
    step: Step
    time: float  # s since the run began
    data: bytes  # a frame, or nothing


def is_recording(path: Path) -> bool:
    """Any folder is taken for one."""
    if path.is_dir():
        return True
    if not path.is_file():
        return False  # a pipe must not be read twice
    with open_decompressed(path) as file:
        return file.read(len(MAGIC)) == MAGIC


def read_header(path: Path) -> Header:
    part = _parts(path)[0]
    with open_decompressed(part) as file:
        return _header(file, part)


def read_entries(path: Path) -> Iterator[Entry]:
    """A part that was cut short, as by a power cut, is read as far as it goes."""
    for part in _parts(path):
        with open_decompressed(part) as file:
            if not file.peek(1):  # type: ignore[attr-defined]
                continue
            sources = _header(file, part).sources
            # After a power cut, a file may end in zeros.
            while len(fixed := file.read(ENTRY.size)) == ENTRY.size and any(fixed):
                source, step, time, size = ENTRY.unpack(fixed)
                if source >= len(sources) or step > max(Step) or not math.isfinite(time):
                    raise FileError(f"{part} is damaged: it was read as far as the damage.")
                if len(data := file.read(size)) == size:
                    yield Entry(sources[source], Step(step), time, data)


def read_stream(path: Path, source: str = "rover") -> Iterator[bytes]:
    """The frames of one source."""
    if source not in (sources := read_header(path).sources):
        raise FileError(f"{path} has no source {source}: choose from {', '.join(sources)}.")
    return (entry.data for entry in read_entries(path) if entry.source == source and entry.data)


def _parts(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    if parts := sorted(path.glob(f"*{EXTENSION}*")):
        return parts
    if runs := sorted(path.glob(f"*/*{EXTENSION}*")):
        raise FileError(f"{path} holds a folder for each run: name one, such as {runs[-1].parent}.")
    raise FileError(f"{path} is a folder without a recording.")


def _header(file: BinaryIO, part: Path) -> Header:
    first = file.readline(_LONGEST_LINE)
    if not first.startswith(MAGIC):
        raise FileError(f"{part} is not a recording of rtd.")
    if first not in (b"%s%d\n" % (MAGIC, each) for each in (VERSION, HEADING_VERSION)):
        raise FileError(f"{part} is in an unknown version of the format: use a newer rtd.")
    try:
        fields = json.loads(file.readline(_LONGEST_LINE))
        sources = [str(name) for name in fields["sources"]]
        positions = [
            p and (float(p[0]), float(p[1]), float(p[2])) for p in fields["base_positions"]
        ]
        heading = HEADING_SOURCE in sources
        withs = len(sources) - 1 - len(positions) - heading
        if sources != source_names(len(positions), withs, heading):
            raise ValueError
        date = fields["date"] and GpsTime(int(fields["date"]))
        heights = {str(n): float(h) for n, h in dict(fields.get("antenna_heights", {})).items()}
        length, angle = fields.get("mounting", AntennaPair())
        mounting = AntennaPair(length and float(length), float(angle))
        return Header(sources, positions, date, GpsTime(int(fields["clock"])), heights, mounting)
    except (ValueError, LookupError, TypeError):
        raise FileError(f"{part} is damaged: its header cannot be read.") from None


def source_names(bases: int, others: int, heading: bool = False) -> list[str]:
    """What recordings, logs and metrics call a run's streams."""
    numbered = (("base", bases), ("with", others))
    names = ["rover", *(f"{kind}{n}" for kind, count in numbered for n in range(1, count + 1))]
    return [*names, HEADING_SOURCE] if heading else names
