"""`rtd.solve`: the command of that name as a function. docs/python.md describes it."""

import datetime as dt
import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TypeVar, cast

from decoders.files import FileError
from decoders.records import GpsTime, Vector
from rtd.batch.job import Job
from rtd.batch.marks import read_marks
from rtd.batch.receiver_files import Receivers
from rtd.batch.results import Results, Wanted
from rtd.config import station_flags
from rtd.config.idle_options import as_flag, idle_backward, idle_in_solving
from rtd.dating import stream_context
from rtd.engine.core import Engine, EngineSettings
from rtd.errors import NoResultError, UsageError
from rtd.outputs.json_types import SolutionFields as Solution
from solvers.solution import Mode

__all__ = ["FileError", "NoResultError", "Solution", "Solutions", "UsageError", "solve"]

File = str | PathLike[str]
Files = File | Iterable[File] | None
Position = str | Iterable[float]
_Choice = TypeVar("_Choice", bound=str)


class Solutions(Iterator[Solution]):
    """What `solve` returns. It solves as it is iterated, and can be iterated once."""

    def __init__(
        self, job: Job, tell: Callable[[str], object], progress: Callable[[float], None] | None
    ) -> None:
        self._job, self._solutions = job, job.run(tell, progress)

    def __next__(self) -> Solution:
        return cast(Solution, self._job.results.fields(next(self._solutions)))

    def finish(self) -> None:
        """Solve the epochs that are left, for the sake of the files and the summary."""
        if not self._job.results.may_use_velocities:
            self._job.engine.forgo_velocities()
        deque(self._solutions, maxlen=0)

    def close(self) -> None:
        """Stop here. The `out` files hold the epochs so far; nothing else is written."""
        self._solutions.close()

    @property
    def summary(self) -> str:
        """What the command prints at its end. Empty until then."""
        return "\n".join(self._job.summary)


def solve(
    rover: File,
    *files: File,
    base: Files = None,
    base_position: Position | Iterable[Position] | None = None,
    base_antenna_height: float | Iterable[float] | None = None,
    station: Files = None,
    antenna: str | None = None,
    antenna_height: float | None = None,
    date: dt.date | str | None = None,
    start: dt.datetime | str | None = None,
    end: dt.datetime | str | None = None,
    mode: str | None = None,
    method: str | None = None,
    single_epoch: bool = False,
    direction: str = "forward",
    length: float | None = None,
    mounting_angle: float | None = None,
    elevation_mask: float | None = None,
    systems: str | Iterable[str] | None = None,
    out: Files = None,
    protection_limit: float | str | Iterable[float] | None = None,
    coordinates: str | None = None,
    crs: str | int | None = None,
    base_crs: str | int | None = None,
    geoid: File | None = None,
    report: File | None = None,
    events: Files = None,
    photos: File | None = None,
    on_notice: Callable[[str], object] | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Solutions:
    """Solve recorded observations, yielding for each epoch a dict with the JSON output's keys.

        track = pandas.DataFrame(rtd.solve("rover.ubx", base="base.rtcm3"))

    The arguments are those of `rtd solve --help`. One that the command lets you repeat takes one
    value or a list. A position is (latitude, longitude, height) or (x, y, z), and `start` and
    `end` are in GPS time. Nothing is solved or written until the result is iterated, or its
    `finish` is called.

    `on_notice` takes each notice's text; without it they are warnings of the logger "rtd".
    `on_progress` takes the share of the work that is done, from 0 to 1.

    The call and the iteration raise UsageError for arguments that cannot be followed, and
    FileError for a file that cannot be read or written. The iteration ends in NoResultError if no
    epoch had a position.
    """
    tell = on_notice or logging.getLogger("rtd").warning
    rover, others, bases, stations = Path(rover), _paths(files), _paths(base), _paths(station)
    positions = _positions(base_position)
    if len(positions) > len(bases):
        raise UsageError("there are more --base-position than --base: give one for each at most")
    day, first, last = _day(date), _time("--start", start, tell), _time("--end", end, tell)
    if first and last and first > last:
        raise UsageError("--start is later than --end: swap them")
    mode = _one_of("--mode", mode, Mode) or (Mode.RTK if bases else Mode.SINGLE)
    coordinates = _one_of("--coordinates", coordinates, ("llh", "xyz", "enu"))
    if coordinates == "enu" and not mode.has_vector:
        raise UsageError("--coordinates enu is the vector from a base: give one, or use llh or xyz")
    direction = _one_of("--direction", direction, ("forward", "combined")) or "forward"
    if not isinstance(systems, str | None):
        systems = ",".join(systems)

    inputs = Receivers(
        rover, others, bases, positions, stations, stream_context(day), mode is Mode.HEADING
    )
    settings = EngineSettings(
        modes=(mode,),
        method=method,
        single_epoch=single_epoch,
        base_positions=inputs.base_positions,
        antenna=antenna,
        elevation_mask=station_flags.mask_in_radians(elevation_mask),
        systems=station_flags.parse_systems(systems),
        stations=len(inputs.stations),
        antenna_height=station_flags.checked_height("--antenna-height", antenna_height),
        base_antenna_heights=station_flags.heights_by_station(
            _heights(base_antenna_height), bases, inputs.named_bases
        ),
        mounting=station_flags.parse_mounting(length, mounting_angle),
    )
    engine = Engine(settings)
    idle_direction = list(idle_backward(settings)) if direction == "combined" else []
    combined = direction == "combined" and not idle_direction
    wanted = Wanted(
        _paths(out),
        coordinates,
        _code(crs),
        _code(base_crs),
        _path(geoid),
        _path(report),
        _paths(events),
        _path(photos),
        "combined" if combined else "forward",
        station_flags.parse_protection_limit(protection_limit),
    )
    marks = partial(read_marks, inputs.rover, inputs.others, stream_context(day))
    results = Results(engine, settings, wanted, (rover, *bases, *stations, *others), marks)
    idle = chain(idle_in_solving(settings, as_flag), idle_direction, results.idle_flags())
    for notice in chain(settings.doubts, idle):
        tell(notice.message)
    job = Job(engine, rover, inputs, results, day, first, last, combined)
    return Solutions(job, tell, on_progress)


def _code(crs: str | int | None) -> str | None:
    return crs if isinstance(crs, str | None) else f"EPSG:{crs}"


def _path(file: File | None) -> Path | None:
    return None if file is None else Path(file)


def _paths(files: Files) -> list[Path]:
    if isinstance(files, str | PathLike):
        return [Path(files)]
    return [] if files is None else [Path(file) for file in files]


def _heights(given: float | Iterable[float] | None) -> list[float]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) else [given]


def _positions(given: Position | Iterable[Position] | None) -> list[Vector]:
    if given is None:
        return []
    items: list[object] = [given] if isinstance(given, str) else list(given)
    if any(isinstance(item, Real) for item in items):
        items = [items]
    return [station_flags.parse_position(_as_typed(item)) for item in items]


def _as_typed(position: object) -> str:
    if isinstance(position, Iterable) and not isinstance(position, str):
        return ",".join(map(str, position))
    return str(position)


def _one_of(flag: str, given: str | None, choices: Iterable[_Choice]) -> _Choice | None:
    known = {str(choice): choice for choice in choices}
    if given is not None and given not in known:
        raise UsageError(f"there is no {flag} {given}: choose from {', '.join(known)}")
    return None if given is None else known[given]


def _day(given: dt.date | str | None) -> dt.datetime | None:
    if isinstance(given, str):
        try:
            given = dt.date.fromisoformat(given)
        except ValueError:
            raise UsageError(f"--date {given} is not a day: write it as 2024-05-20") from None
    return None if given is None else dt.datetime(given.year, given.month, given.day)


def _time(
    flag: str, given: dt.datetime | str | None, tell: Callable[[str], object]
) -> GpsTime | None:
    if given is None:
        return None
    try:
        calendar = dt.datetime.fromisoformat(str(given))
    except ValueError:
        raise UsageError(f"{flag} {given} is not a time: write it as 2024-05-20T13:00:00") from None
    if calendar.utcoffset():
        raise UsageError(f"{flag} is in GPS time, which has no zones: leave the offset out")
    if calendar.tzinfo:
        tell(f"{flag} {given} is taken as GPS time, not UTC: compare the outputs' gps_time")
    return GpsTime.from_datetime(calendar.replace(tzinfo=None))
