"""`--events`: where the camera was at each event mark."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from decoders.records import Array, EventMark, Notice, System
from rtd.batch.interpolation import Interpolator
from rtd.batch.marks import Photos
from rtd.engine.core import Engine
from rtd.errors import UsageError
from rtd.outputs.events import GEO_TXT, Event
from solvers.models.geodesy import offset_at
from solvers.solution import Mode, Quality, Solution


class Events:
    """Making one raises UsageError."""

    def __init__(
        self,
        engine: Engine,
        mode: Mode,
        marks: Sequence[EventMark],
        photos: Path | None,
        paths: Sequence[Path],
    ) -> None:
        self._engine, self._mode, self._marks = engine, mode, marks
        self._interpolator = Interpolator((mark.time for mark in marks), mode)
        self._placed: list[Solution] = []
        self._photos = Photos(photos, marks) if photos else None
        self._names = self._photos.names if self._photos else [[] for _ in marks]
        self._geo_txt = next((path for path in paths if path.suffix.lower() == GEO_TXT), None)
        for name in (name for names in self._names for name in names if self._geo_txt):
            if len(name.split()) > 1 or name.startswith("#"):
                raise UsageError(f"{self._geo_txt} cannot hold the name {name!r}: rename the photo")

    def notices(self) -> Iterator[Notice]:
        if not self._marks:
            message = (
                "--events will be empty, as the rover's files hold no event marks: add a DJI "
                "drone's .MRK file, or have the receiver log them (UBX-TIM-TM2 in a u-blox)"
            )
            yield Notice("event_marks", message)
        elif self._photos:
            yield from self._photos.notices()
        elif self._geo_txt:
            message = (
                f"OpenDroneMap needs the photos' names in {self._geo_txt}: add --photos FOLDER"
            )
            yield Notice("photos", message)
        armed = sum(mark.lever_arm is not None for mark in self._marks)
        if 0 < armed < len(self._marks):
            message = (
                f"{len(self._marks) - armed} of the log's event marks are not in the .MRK file: "
                "they are numbered after its own, and have no lever arm"
            )
            yield Notice("event_marks", message)

    def add(self, solution: Solution) -> None:
        self._take(self._interpolator.add(solution))

    def finish(self, convert: Callable[[Solution], Solution]) -> list[Event]:
        self._take(self._interpolator.finish())
        return [
            Event(label, mark.number, convert(solution))
            for mark, names, solution in zip(self._marks, self._names, self._placed, strict=True)
            for label in names or [str(mark.number)]
        ]

    def tally(self) -> str:
        counts = Counter(solution.quality for solution in self._placed)
        words = {Quality.NONE: "without a position"}
        parts = [f"{counts[q]} {words.get(q, q)}" for q in reversed(Quality) if q in counts]
        return ", ".join([f"{len(self._placed)} marks", *parts])

    def _take(self, solutions: Iterable[Solution]) -> None:
        for solution in solutions:
            arm, estimate = self._marks[len(self._placed)].lever_arm, solution.estimate
            if arm and estimate:
                east, north, up = (self._phase_centre() + arm).tolist()
                camera = estimate.position + offset_at(estimate.position, (east, north, up))
                solution = replace(solution, estimate=replace(estimate, position=camera))
            self._placed.append(solution)

    def _phase_centre(self) -> Array:
        """Where a lever arm begins: east, north and up from the marker."""
        rover = self._engine.placed()[0].station
        offset = np.array(rover.antenna_offset)
        calibration = rover.antenna.strip() and self._engine.shared_data.antennas.find(
            rover.antenna
        )
        if calibration and self._mode is not Mode.SINGLE:
            band = calibration.bands.get((System.GPS, 1))
            offset += band.offset if band else 0.0
        return offset
