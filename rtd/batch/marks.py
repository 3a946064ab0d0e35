"""The rover's event marks, each once, with the names of their photos."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

from decoders.files.kinds import DJI_MARKS, file_kind
from decoders.files.opening import is_pipe
from decoders.files.series import Piece, Series, read_series
from decoders.records import EventMark, Notice
from decoders.streams.week_resolution import StreamContext
from rtd.errors import UsageError

_SAME_MARK = 0.001  # s: far less than between two photos, more than any format rounds
_PHOTO_EXTENSIONS = ".jpg", ".jpeg", ".tif", ".tiff", ".png"
_RAW_PHOTO_EXTENSIONS = ".dng", ".arw", ".cr2", ".cr3", ".nef", ".iiq"
# DJI's 100_0005_0042.JPG, DJI_0042.JPG and DJI_20240520130501_0042_V.JPG are all photo 42.
_PHOTO_NUMBER = re.compile(r".*_(\d{4})(?:_\D.*)?")


def holds_marks(path: Path) -> bool:
    """A file of marks alone. Those in another receiver's log are not the rover's."""
    return not is_pipe(path) and file_kind(path) == DJI_MARKS


def read_marks(rover: Series, others: Sequence[Path], context: StreamContext) -> list[EventMark]:
    """All of them, numbered, without reading the measurements."""
    sources = [rover, *([Piece(path)] for path in others if holds_marks(path))]
    marks = distinct(
        record
        for series in sources
        for record in read_series(series, context, wanted=lambda _: False)
        if isinstance(record, EventMark)
    )
    numbers = count(1 + max((mark.number or 0 for mark in marks), default=0))
    return [replace(mark, number=next(numbers)) if mark.number is None else mark for mark in marks]


def distinct(marks: Iterable[EventMark]) -> list[EventMark]:
    """In order of time. Files overlap, and a drone's log may repeat the marks of its MRK file."""
    kept: list[EventMark] = []
    for mark in sorted(marks, key=lambda each: each.time):
        if not kept or mark.time - kept[-1].time > _SAME_MARK:
            kept.append(mark)
        elif kept[-1].lever_arm is None and mark.lever_arm is not None:
            kept[-1] = mark
    return kept


class Photos:
    """Matches a folder's photos with the marks. Making one raises UsageError rather than guess."""

    def __init__(self, folder: Path, marks: Sequence[EventMark]) -> None:
        self._folder, self._all = folder, _photos_in(folder)
        numbered = [mark.number for mark in marks if mark.lever_arm is not None]
        by_number: dict[int | None, list[str]] = {}
        for name in self._all:
            found = _PHOTO_NUMBER.fullmatch(Path(name).stem)
            by_number.setdefault(int(found[1]) if found else None, []).append(name)
        self._is_by_order = not (
            len(set(numbered)) == len(numbered)
            and by_number.keys() & numbered
            and all(map(_is_one_exposure, (by_number.get(number, []) for number in numbered)))
        )
        if not self._is_by_order:
            self.names = [
                by_number.get(mark.number, []) if mark.lever_arm else [] for mark in marks
            ]
        elif len(self._all) == len(marks):
            self.names = [[name] for name in self._all]
        else:
            raise UsageError(
                f"--photos {folder} holds {len(self._all)} photos for {len(marks)} event marks, "
                "and no numbers tell which is which: give it one photo for each mark, or leave "
                "--photos out to see the marks' times"
            )

    def notices(self) -> Iterator[Notice]:
        if self._is_by_order:
            message = (
                f"the photos from {self._all[0]} to {self._all[-1]} are matched with the event "
                "marks in order of name"
            )
            yield Notice("photos", message)
        if spare := sorted(set(self._all).difference(*self.names)):
            yield Notice("photos", f"{len(spare)} photos have no event mark, such as {spare[0]}")
        if missing := self.names.count([]):
            yield Notice("photos", f"{missing} event marks have no photo in {self._folder}")


def _photos_in(folder: Path) -> list[str]:
    """In natural order, so that 9 comes before 10. Raw images count only if there are no others."""
    try:
        paths = [path for path in folder.iterdir() if not path.name.startswith(".")]
    except OSError as error:
        raise UsageError(f"Cannot read --photos {folder}: {error.strerror}.") from None
    for extensions in _PHOTO_EXTENSIONS, _RAW_PHOTO_EXTENSIONS:
        if names := [path.name for path in paths if path.suffix.lower() in extensions]:
            return sorted(names, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name))
    raise UsageError(f"--photos {folder} holds no photos: name the folder that they are in")


def _is_one_exposure(names: Sequence[str]) -> bool:
    """A camera's bands differ after the number; two flights' photos differ before it."""
    stems = [Path(name).stem for name in names]
    ends = [found.end(1) for stem in stems if (found := _PHOTO_NUMBER.fullmatch(stem))]
    tails = [name[end:] for name, end in zip(names, ends, strict=True)]
    return len(set(tails)) == len(tails)
