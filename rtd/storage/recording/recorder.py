"""Writes a recording in batches, which spares an SD card, and within a limit of size."""

import errno
import os
import shutil
import threading
import time
from collections import deque
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from decoders.files import FileError
from decoders.records import GpsTime, Vector
from decoders.streams.framing import Frame
from rtd.engine.scheduler import Step
from rtd.storage.ephemerides import FILE_NAME as EPHEMERIDES_NAME
from rtd.storage.files import replace_atomically
from rtd.storage.recording.format import ENTRY, EXTENSION, Header
from solvers.solution import AntennaPair

WRITE_INTERVAL = 10.0  # s between writes
DISK_RESERVE = 64 * 2**20  # bytes of the disk that are left for sessions and the system
_BACKLOG_LIMIT = 32 * 2**20  # bytes that may wait for a disk that hangs
_RUNS = "[0-9]" * 6 + "-*"


class Recorder:
    """Nothing is made on the disk until there are data. Sizes are in bytes."""

    def __init__(
        self,
        folder: Path,
        part_size: int,
        total_size: int,
        sources: list[str],
        base_positions: list[Vector | None],
        date: GpsTime | None,
        antenna_heights: dict[str, float] | None = None,
        mounting: AntennaPair | None = None,
    ) -> None:
        self.written = 0
        self.ephemerides = b""  # the saved ones that the run began with, as their file
        self._folder, self._part_size, self._total_size = folder, part_size, total_size
        self._facts = sources, base_positions, date
        self._antennas = antenna_heights or {}, mounting or AntennaPair()
        self._started = time.monotonic()
        self._entries: deque[bytes] = deque()
        self._bytes_in = self._bytes_out = 0  # each is written by one thread only
        self._writing = threading.Lock()
        self._run: Path | None = None
        self._part: Path | None = None
        self._parts = self._size = 0

    def note(self, source: int, step: Step, frame: Frame | None) -> None:
        """Never touches the disk."""
        if self._bytes_in - self._bytes_out < _BACKLOG_LIMIT:
            data = frame.data if frame else b""
            entry = ENTRY.pack(source, step, time.monotonic() - self._started, len(data)) + data
            self._bytes_in += len(entry)
            self._entries.append(entry)

    def write(self) -> None:
        """Raises FileError. What was in hand is then lost, and the next write begins a new part."""
        with self._writing:
            entries = deque(self._entries.popleft() for _ in range(len(self._entries)))
            self._bytes_out += sum(map(len, entries))
            try:
                while entries:
                    self._write_part(entries)
            except OSError as error:
                self._part = None
                message = f"Cannot record in {self._folder}: {error.strerror}. Positioning goes on."
                raise FileError(message) from None

    def _write_part(self, entries: deque[bytes]) -> None:
        """As many entries as the present part has room for."""
        batch = bytearray()
        if self._part is None or not self._part.exists():
            self._part = self._next_part()
            now = GpsTime.from_utc(datetime.now(UTC).replace(tzinfo=None))
            batch += Header(*self._facts, now, *self._antennas).encode()
            self._size = 0
        while entries and self._size + len(batch) + len(entries[0]) <= self._part_size:
            batch += entries.popleft()
        if shutil.disk_usage(self._folder).free < DISK_RESERVE + len(batch):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        self._part.parent.mkdir(exist_ok=True)
        if self.ephemerides and not (copy := self._part.with_name(EPHEMERIDES_NAME)).exists():
            replace_atomically(copy, lambda path: path.write_bytes(self.ephemerides))
        with self._part.open("ab") as file:
            file.write(batch)
        self._size += len(batch)
        self.written += len(batch)
        if entries:
            self._part = None

    def _next_part(self) -> Path:
        """Numbers give the order, since a computer without a clock may repeat its dates."""
        self._folder.mkdir(parents=True, exist_ok=True)
        if self._run is None:
            number = max((int(run.name[:6]) for run in self._folder.glob(_RUNS)), default=0) + 1
            self._run = self._folder / f"{number:06d}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
        self._make_room()
        self._parts += 1
        return self._run / f"{self._parts:06d}{EXTENSION}"

    def _make_room(self) -> None:
        """For one more part, by deleting the oldest."""
        # A run's ephemerides sort after its parts, and go with the last of them.
        patterns = f"{_RUNS}/*{EXTENSION}", f"{_RUNS}/{EPHEMERIDES_NAME}"
        files = sorted(path for pattern in patterns for path in self._folder.glob(pattern))
        sizes = [path.stat().st_size for path in files]
        excess = sum(sizes) + self._part_size - self._total_size
        for path, size in zip(files, sizes, strict=True):
            if excess <= 0 and path.name != EPHEMERIDES_NAME:
                break
            path.unlink()
            excess -= size
            with suppress(OSError):
                path.parent.rmdir()
