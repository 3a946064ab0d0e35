"""Keeps the streams' latest ephemerides in the state directory, so that a restart need not wait."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from decoders.files import FileError
from decoders.records import (
    Ephemeris,
    GlonassEphemeris,
    GpsTime,
    KeplerEphemeris,
    Klobuchar,
    Record,
)
from decoders.records.gpstime import DAY
from decoders.streams.week_resolution import StreamContext
from rtd.logs import LimitedLog
from rtd.monitor.journal import Journal
from rtd.storage.ephemerides import FILE_NAME, SavedEphemerides
from rtd.storage.files import replace_atomically

MAX_RESTORED_AGE = 7200.0  # s from toe, which is as far as GPS's fit goes
FIRST_SAVE = 60.0  # s after the first ephemeris: by then the rest have come

_Key = tuple[int, str]  # satellite and message


class EphemerisSaver:
    """Its methods run in the engine's thread, and the writing in another. `interval` is in s.

    What is restored, and when, follows from `saved` and the data alone, so a replay can repeat it.
    """

    def __init__(
        self,
        saved: SavedEphemerides | None,
        context: StreamContext,
        folder: Path | None,
        interval: float,
        journal: Journal,
    ) -> None:
        saved = saved or SavedEphemerides()
        self._context, self._folder, self._interval = context, folder, interval
        self._journal, self._writer = journal, ThreadPoolExecutor(1)
        ephemerides: list[Ephemeris] = [*saved.kepler, *saved.glonass]
        self._latest = {_key(each): each for each in ephemerides}
        self._unrestored = dict(self._latest)
        self._klobuchar = self._unrestored_klobuchar = saved.klobuchar
        self._checked: GpsTime | None = None
        self._due, self._wait = math.inf, min(FIRST_SAVE, interval)
        for slot, channel in saved.glonass_channels.items():
            if math.isnan(context.glonass_channels[slot]):
                context.glonass_channels[slot] = channel

    def note(self, record: Record) -> None:
        """To be shown every record of the streams."""
        if isinstance(record, Ephemeris):
            self._latest[_key(record)] = record
            self._unrestored.pop(_key(record), None)
        elif isinstance(record, Klobuchar):
            self._klobuchar, self._unrestored_klobuchar = record, None
        else:
            return
        self._due = min(self._due, time.monotonic() + self._wait)

    def restore(self, now: GpsTime) -> list[Record]:
        """What is still good at the rover's time, which may at first be in the wrong week."""
        if not self._unrestored or (self._checked and abs(now - self._checked) < DAY):
            return []
        self._checked = now
        keys = [
            k for k, each in self._unrestored.items() if abs(now - each.toe) <= MAX_RESTORED_AGE
        ]
        records: list[Record] = [self._unrestored.pop(key) for key in keys]
        if records:
            LimitedLog().info("restored", "saved ephemerides taken up", count=len(records))
            records += filter(None, [self._unrestored_klobuchar])
        return records

    def tend(self) -> None:
        if time.monotonic() >= self._due:
            self._save()

    def close(self) -> None:
        """Save, and wait for the disk."""
        if self._due < math.inf:
            self._save()
        self._writer.shutdown()

    def _save(self) -> None:
        self._due, self._wait = math.inf, self._interval
        if self._folder is None:
            return
        channels = enumerate(self._context.glonass_channels.tolist())
        saved = SavedEphemerides(
            [each for each in self._latest.values() if isinstance(each, KeplerEphemeris)],
            [each for each in self._latest.values() if isinstance(each, GlonassEphemeris)],
            self._klobuchar,
            {slot: int(channel) for slot, channel in channels if -7 <= channel <= 13},
        )
        self._writer.submit(self._write, self._folder, saved)

    def _write(self, folder: Path, saved: SavedEphemerides) -> None:
        with self._journal.containing("state"):
            try:
                replace_atomically(
                    folder / FILE_NAME, lambda path: path.write_bytes(saved.encode())
                )
            except OSError as error:
                raise FileError(f"Cannot save in {folder}: {error.strerror}.") from None


def _key(ephemeris: Ephemeris) -> _Key:
    return ephemeris.satellite, ephemeris.message if isinstance(ephemeris, KeplerEphemeris) else ""
