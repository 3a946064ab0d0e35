"""The daemon's points: the one being measured, and those that are kept."""

import math
import secrets
import threading
import time
import unicodedata
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any

from decoders.files import FileError
from decoders.records import Notice, Station
from rtd.config.survey_tables import MAX_EPOCHS, Points
from rtd.engine.base_setups import POSITION_TOLERANCE
from rtd.engine.markers import MAX_POLE_HEIGHT
from rtd.errors import UsageError
from rtd.logs import LimitedLog
from rtd.storage.points import MeasuredPoint, append_point, read_points
from rtd.survey import occupation
from rtd.survey.occupation import AbandonedError, Occupation
from rtd.survey.point_table import PointTable, Row
from solvers.solution import Mode, Solution

MAX_NAME_LENGTH = 64  # characters
_MEASUREMENTS_KEPT = 20  # for clients that are still asking how theirs went


class BusyError(UsageError):
    """Another point is being measured."""


class NameTakenError(UsageError):
    """A point of that name exists."""


class Stage(StrEnum):
    MEASURING = "measuring"
    SAVING = "saving"
    KEPT = "kept"
    UNSAVED = "unsaved"  # measured and listed, but the disk refuses it
    FAILED = "failed"


@dataclass(eq=False)
class _Measurement:
    id: str
    occupation: Occupation
    counted: float  # when an epoch last counted, by the monotonic clock
    stage: Stage = Stage.MEASURING
    message: str = ""
    row: Row | None = None


class PointService:
    """`add` runs in the engine's thread, the writing in another, and the rest on the event loop.

    Making one reads the points, and raises UsageError or FileError.
    """

    def __init__(self, config: Points, path: Path, notify: Callable[[Notice], None]) -> None:
        self.config, self._path, self._notify = config, path, notify
        self.table = PointTable(config.crs, config.base_crs, config.geoid)
        points, faults = read_points(path)
        if faults and not points and not _begins_as_ours(path):
            raise UsageError(f"{path} is not a file of points: name another under [points].")
        more = f", and {len(faults) - 1} more cannot be read" if len(faults) > 1 else ""
        self._fault = f"{path.name}: {faults[0]}{more}. Nothing is removed." if faults else ""
        if self._fault:
            notify(Notice("points_unreadable", self._fault))
        for point in points:
            self.table.add(point)
        self._previous = points[-1] if points else None
        self._measurements: deque[_Measurement] = deque(maxlen=_MEASUREMENTS_KEPT)
        self._unsaved: deque[tuple[MeasuredPoint, _Measurement]] = deque()
        self._lock, self._writer = threading.RLock(), ThreadPoolExecutor(1)
        self._log = LimitedLog()

    def start(self, name: str, pole_height: float | None, epochs: int | None, again: bool) -> str:
        """Gives the measurement's id. Raises UsageError."""
        name = checked_name(name)
        if pole_height is not None and not 0 <= pole_height <= MAX_POLE_HEIGHT:
            raise UsageError(f"The pole height must be from 0 to {MAX_POLE_HEIGHT:.0f} metres.")
        if epochs is not None and not 1 <= epochs <= MAX_EPOCHS:
            raise UsageError(f"The number of epochs must be from 1 to {MAX_EPOCHS}.")
        with self._lock:
            last = self._latest()
            if last and last.stage in (Stage.MEASURING, Stage.SAVING):
                raise BusyError(f"{last.occupation.name} is being measured: wait, or cancel it.")
            if name in self.table and not again:
                raise NameTakenError(f"There is a point {name} already.")
            begun = Occupation(name, pole_height, epochs or self.config.epochs)
            self._measurements.append(_Measurement(secrets.token_hex(8), begun, time.monotonic()))
            return self._measurements[-1].id

    def cancel(self, id: str) -> None:
        with self._lock:
            if (open_one := self._open()) and open_one.id == id:
                self._fail(open_one, "it was cancelled")

    def add(self, solution: Solution, rover: Station) -> None:
        if solution.mode is not Mode.RTK:
            return
        with self._lock:
            if (measurement := self._open()) is None:
                return
            try:
                point = measurement.occupation.add(solution, rover)
            except AbandonedError as why:
                self._fail(measurement, str(why))
                return
            if not measurement.occupation.waiting:
                measurement.counted = time.monotonic()
            if point:
                measurement.stage = Stage.SAVING
                self._writer.submit(self._keep, self._completed(point), measurement)

    def _latest(self) -> _Measurement | None:
        """A silent rover brings no epoch to end a measurement, so the clock does."""
        last = self._measurements[-1] if self._measurements else None
        is_open = last and last.stage is Stage.MEASURING
        if last and is_open and time.monotonic() - last.counted > occupation.MAX_WAIT:
            self._fail(last, str(last.occupation.timeout()))
        return last

    def _open(self) -> _Measurement | None:
        last = self._latest()
        return last if last and last.stage is Stage.MEASURING else None

    def _fail(self, measurement: _Measurement, why: str) -> None:
        measurement.stage = Stage.FAILED
        measurement.message = f"{measurement.occupation.name} was not kept: {why}."
        self._log.warning("failed", measurement.message)

    def _completed(self, point: MeasuredPoint) -> MeasuredPoint:
        previous, notes = self._previous, point.notes
        if previous and (apart := math.dist(previous.base, point.base)) > POSITION_TOLERANCE:
            notes += (f"The base lies {apart:.3f} m from that of the point before.",)
        self._previous = point.model_copy(update={"notes": notes, "base_crs": self.config.base_crs})
        return self._previous

    def _keep(self, point: MeasuredPoint, measurement: _Measurement) -> None:
        self._log.info("kept", "point measured", name=point.name, xyz=point.position)
        measurement.row = self.table.add(point)
        self._unsaved.append((point, measurement))
        self._save()

    def _save(self) -> None:
        try:
            while self._unsaved:
                point, measurement = self._unsaved[0]
                append_point(self._path, point)
                self._unsaved.popleft()
                measurement.message, measurement.stage = "", Stage.KEPT
        except FileError as error:
            for point, measurement in self._unsaved:
                measurement.message = (
                    f"{point.name} is measured but not saved, so download the points now. {error}"
                )
                measurement.stage = Stage.UNSAVED
            self._notify(Notice("point_unsaved", self._unsaved[-1][1].message))

    def retry(self) -> None:
        """Save what the disk has refused so far, and wait for that and any other writing."""
        self._writer.submit(self._save).result()

    def measurement(self, id: str | None = None) -> dict[str, Any] | None:
        """How it is going; without an id, the latest."""
        with self._lock:
            found = self._latest()
            if id is not None:
                found = next((each for each in self._measurements if each.id == id), None)
            if found is None:
                return None
            stage, taken = found.stage, found.occupation
            progress = " ".join(filter(None, (taken.waiting, *taken.notes)))
            return {
                "id": found.id,
                "name": taken.name,
                "state": stage.value,
                "epochs": taken.epochs,
                "wanted": taken.wanted,
                "message": progress if stage is Stage.MEASURING else found.message,
                "point": found.row,
            }

    def document(self) -> dict[str, Any]:
        unsaved = sum(each.stage is Stage.UNSAVED for _, each in list(self._unsaved))
        warning = unsaved and f"Points not on the disk: {unsaved}. Download them now."
        return {
            "count": len(self.table.rows),
            "epochs": self.config.epochs,
            "needs_token": self.config.token is not None,
            "problem": warning or self._fault,
            "measurement": self.measurement(),
        }


def checked_name(text: str) -> str:
    name = unicodedata.normalize("NFC", text).strip()
    if not 1 <= len(name) <= MAX_NAME_LENGTH:
        raise UsageError(f"A point needs a name of 1 to {MAX_NAME_LENGTH} characters.")
    if odd := next((each for each in name if not each.isprintable()), None):
        raise UsageError(f"The name holds the character U+{ord(odd):04X}: remove it.")
    return name


def _begins_as_ours(path: Path) -> bool:
    """A power cut can leave a part of the first line, or zeros in its place."""
    with path.open("rb") as file:
        start = file.readline(22).strip(b"\0\n")
    return b'{"format": "rtd-point"'.startswith(start)
