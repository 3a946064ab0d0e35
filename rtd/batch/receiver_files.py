"""Sorts `rtd solve`'s files by receiver, since loggers and archives begin a new file each hour."""

import math
import re
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import chain
from pathlib import Path

import numpy as np

from decoders.files.kinds import RAW, file_kind, read_file, read_if_possible
from decoders.files.opening import is_pipe
from decoders.files.reading import Reading
from decoders.files.series import Piece, Series, differences
from decoders.records import Epoch, GpsTime, Notice, Station, Vector
from decoders.streams.week_resolution import StreamContext
from rtd.batch.input_files import InputFiles
from rtd.engine.bases import EPOCH_TOLERANCE
from rtd.errors import UsageError

_MAX_JOIN_GAP = 60.0  # s between two files: too few to carry an antenna to another point
_CODE_TOLERANCE = 0.03  # m; MSM4 rounds a pseudorange to 0.018 m
_POSITION_TOLERANCE = 0.002  # m
_SITE_RADIUS = 100.0  # m between positions that a receiver found by itself


class _Match(IntEnum):
    """How sure it is that a file continues another."""

    NO = 0
    POSSIBLE = 1  # nothing speaks against it
    LIKELY = 2  # and it begins where the other ends
    CERTAIN = 3


@dataclass(eq=False)
class _File:
    path: Path
    station: Station
    first: Epoch
    last: GpsTime
    given: Vector | None = None  # the position that the user gave for this very file
    samples: list[Epoch] = field(default_factory=list)  # at the first epochs of the other files


class Receivers:
    """Making one raises UsageError and FileError. A role with a single file costs no reading."""

    def __init__(
        self,
        rover: Path,
        files: Sequence[Path],
        bases: Sequence[Path],
        positions: Sequence[Vector],
        stations: Sequence[Path],
        context: StreamContext,
        base_moves: bool = False,
    ) -> None:
        """`context` is used up by the survey: play the files with another."""
        inputs = InputFiles(rover, files, bases, stations)
        self.notices, self._context = inputs.notices, context
        self._described: dict[Path, Station] = {}
        self._observers = [*inputs.rovers, *chain(*inputs.bases, *inputs.stations)]
        self._files = inputs.shared

        self.rover, strangers = self._rover(rover, inputs.rovers)
        self.others = [*inputs.shared, *strangers]
        # For each of the bases' files, the number of the --base that brought it.
        origins = [number for number, paths in enumerate(inputs.bases) for _ in paths]
        is_for_each = len(positions) == len(bases)
        each = {n: positions[origin] for n, origin in enumerate(origins) if is_for_each}
        groups = self._sorted(list(chain(*inputs.bases)), each, is_fixed=not base_moves)
        self.bases = [series for _, series in groups]
        # Each base's files as they were named.
        self.named_bases = [list(dict.fromkeys(bases[origins[n]] for n in ns)) for ns, _ in groups]
        for path, members in zip(bases, inputs.bases, strict=True):
            found = [self.bases[n] for n, named in enumerate(self.named_bases) if path in named]
            if len(members) > 1 and len(found) > 1:
                raise UsageError(f"{path} holds {_several(found)}: give each with its own --base")
        further = self._sorted(list(chain(*inputs.stations)), {}, is_fixed=True)
        self.stations = [series for _, series in further]
        if each:
            positions = [each[numbers[0]] for numbers, _ in groups]
        elif len(positions) > len(groups) or (
            len(groups) < len(bases) and len(set(positions)) < len(positions)
        ):
            raise UsageError(
                f"{len(positions)} --base-position do not fit {len(bases)} --base files of "
                f"{len(groups)} stations: give one for each station at most, or one for each file"
            )
        self.base_positions = (*positions, *[None] * (len(groups) - len(positions)))

    def _rover(self, named: Path, paths: Sequence[Path]) -> tuple[Series, list[Path]]:
        """Its files, and the others of `paths`, whose ephemerides may serve."""
        numbers, groups = zip(*self._sorted(paths, {}, is_fixed=False), strict=True)
        (own, *strangers), first = groups, paths[numbers[0][0]]
        if strangers and first != named:
            raise UsageError(
                f"the files hold {_several(groups)}: put the rover's first, "
                "and give a base's with --base"
            )
        if not first.is_relative_to(named):
            message = f"{first} is taken for the rover, as {named} holds no observations"
            self.notices.append(Notice("rover_found", message))
        for series in strangers:
            names = ", ".join(piece.path.name for piece in series)
            message = (
                f"the observations in {names} are not used, as they do not continue {first.name}: "
                "give another station's files with --base or --station"
            )
            self.notices.append(Notice("other_station", message))
        return own, [piece.path for series in strangers for piece in series]

    def _sorted(
        self, paths: Sequence[Path], given: dict[int, Vector], is_fixed: bool
    ) -> list[tuple[list[int], Series]]:
        """Each receiver's files with their numbers in `paths`, in order of first appearance."""
        if len(paths) < 2:
            return [([0], [Piece(path)]) for path in paths]
        files = {n: file for n, path in enumerate(paths) if (file := self._opened(path))}
        starts = sorted(file.first.time for file in files.values())
        groups: list[list[int]] = []
        for number, file in sorted(files.items(), key=lambda item: item[1].first.time):
            file.given = given.get(number)
            self._survey(file, starts)
            ends = [max((files[n] for n in group), key=lambda f: f.last) for group in groups]
            index = self._choose(ends, file, is_fixed)
            if index is None:
                groups.append([number])
            else:
                groups[index].append(number)
        groups.sort(key=min)
        for number, path in enumerate(paths):
            if number not in files:
                # Else a position or a height that was meant for it would go to the next station.
                if not groups or (is_fixed and number < min(groups[-1])):
                    raise UsageError(f"{path} holds no observations: name another in its place")
                self.notices.append(Notice("passed_over", f"{path} holds no observations"))
        return [(sorted(each), _series([files[n] for n in each])) for each in groups]

    def _choose(self, ends: Sequence[_File], file: _File, is_fixed: bool) -> int | None:
        """Which of `ends` the file continues."""
        matches = [_match(end, file, is_fixed) for end in ends]
        best = max(matches, default=_Match.NO)
        if best < (_Match.LIKELY if is_fixed else _Match.POSSIBLE):
            return None
        names = [end.path.name for end, match in zip(ends, matches, strict=True) if match == best]
        if len(names) > 1:
            raise UsageError(
                f"{file.path.name} could continue {' or '.join(names)}, as the files do not say "
                "whose they are: join each receiver's files into one, with cat"
            )
        if best < _Match.CERTAIN:
            message = f"{file.path.name} is taken to continue {names[0]}: no station name tells"
            self.notices.append(Notice("files_joined", f"{message} them apart"))
        return matches.index(best)

    def _opened(self, path: Path) -> _File | None:
        """None for a file without epochs."""
        if not self._described:
            self._describe()
        self._context.now = None  # or one file's end would date the next one's start
        records = read_if_possible(path, self._context, observations=True)
        epochs = (each for each in records if isinstance(each, Epoch))
        first = next(epochs, None)
        return None if first is None else _File(path, self._described[path], first, first.time)

    def _describe(self) -> None:
        """Learn the stations, and the week, without which RTCM logs cannot be put in order."""
        for path in (*self._observers, *self._files):
            if path in self._observers or (self._context.is_guessing and not is_pipe(path)):
                records = read_if_possible(path, self._context, observations=False)
                stated = [Station(), *(each for each in records if isinstance(each, Station))]
                self._described[path] = max(reversed(stated[:20]), key=lambda s: bool(s.position))

    def _survey(self, file: _File, starts: Sequence[GpsTime]) -> None:
        def wanted(time: GpsTime) -> bool:
            file.last = time
            index = bisect_left(starts, time + -EPOCH_TOLERANCE)
            return index < len(starts) and starts[index] - time <= EPOCH_TOLERANCE

        self._context.now = None
        records = read_file(file.path, Reading(self._context, wanted=wanted))
        file.samples = [record for record in records if isinstance(record, Epoch)]


def _match(earlier: _File, later: _File, is_fixed: bool) -> _Match:
    if earlier.given != later.given:
        return _Match.NO
    for sample in earlier.samples:
        if abs(sample.time - later.first.time) <= EPOCH_TOLERANCE:
            apart = differences(sample, later.first, "pseudorange")
            if len(apart):  # no two receivers measure alike
                return _Match.CERTAIN if np.median(apart) < _CODE_TOLERANCE else _Match.NO
    one, other = earlier.station, later.station
    distance = math.dist(one.position, other.position) if one.position and other.position else None
    if is_fixed and distance is not None and distance > _SITE_RADIUS:
        return _Match.NO
    if one.name and other.name:
        return _Match.CERTAIN if _site(one.name) == _site(other.name) else _Match.NO
    gap = later.first.time - earlier.last
    stated = (
        (earlier.first.station_id, later.first.station_id),
        (one.receiver or None, other.receiver or None),
        (one.antenna or None, other.antenna or None),
    )
    if gap < -EPOCH_TOLERANCE or any(None not in pair and pair[0] != pair[1] for pair in stated):
        return _Match.NO
    if later.given or (distance is not None and distance < _POSITION_TOLERANCE):
        return _Match.CERTAIN
    return _Match.LIKELY if gap <= _MAX_JOIN_GAP else _Match.POSSIBLE


def _several(stations: Sequence[Series]) -> str:
    return f"{len(stations)} stations ({', '.join(str(series[0].path) for series in stations)})"


def _site(name: str) -> str:
    """The IGS's long name ZIMM00CHE is the short name ZIMM."""
    return re.sub(r"^(\w{4})00[A-Z]{3}$", r"\1", name.upper())


def _series(files: Sequence[_File]) -> Series:
    """Without the files that lie wholly within the ones before."""
    pieces: list[Piece] = []
    end = files[0].first.time
    for file in files:
        if not pieces or file.last >= end:
            overlaps = end - file.first.time > EPOCH_TOLERANCE
            pieces.append(Piece(file.path, file_kind(file.path) == RAW, overlaps))
            end = file.last
    return pieces
