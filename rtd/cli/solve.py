"""`rtd solve`: positions from files."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from enum import StrEnum
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from decoders.printable import printable
from decoders.records import GpsTime, Notice
from rtd.cli.options import MODES, Date, input_option, output_option, solver_option
from rtd.cli.station_options import (
    Antenna,
    AntennaHeight,
    BaseAntennaHeights,
    BasePositions,
    ElevationMask,
    Systems,
    checked_height,
    heights_by_station,
    mask_in_radians,
    parse_position,
    parse_systems,
)
from rtd.dating import stream_context
from rtd.errors import NoResultError, UsageError
from solvers.solution import Mode


class Coordinates(StrEnum):
    LLH = "llh"
    XYZ = "xyz"
    ENU = "enu"


def solve(
    rover: Annotated[Path, typer.Argument(help="The rover's observations: a raw log or RINEX.")],
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE]...",
            help="Ephemerides, products and more of the rover's files, in any order.",
        ),
    ] = None,
    base: Annotated[
        list[Path] | None, input_option("FILE", "A base's observations; repeat it for each file.")
    ] = None,
    base_position: BasePositions = None,
    base_antenna_height: BaseAntennaHeights = None,
    station: Annotated[
        list[Path] | None,
        input_option("FILE", "For static: a further unknown point's observations."),
    ] = None,
    antenna: Antenna = None,
    antenna_height: AntennaHeight = None,
    date: Date = None,
    start: Annotated[
        str | None, input_option("TIME", "First epoch, as 2024-05-20T13:00:00 in GPS time.")
    ] = None,
    end: Annotated[str | None, input_option("TIME", "Last epoch, inclusive.")] = None,
    mode: Annotated[
        Mode | None, solver_option("MODE", f"{MODES}. Default: rtk with a base, else single.")
    ] = None,
    method: Annotated[
        str | None,
        solver_option(
            "NAME",
            "For rtk: search or simplex. For static: schreiber, beta or paraboloid. "
            "For ppp: sequential or classic. The first of each is the default.",
        ),
    ] = None,
    single_epoch: Annotated[
        bool, solver_option("", "Solve each epoch by itself, with no memory.", "--single-epoch")
    ] = False,
    elevation_mask: ElevationMask = None,
    systems: Systems = None,
    out: Annotated[
        Path | None,
        output_option("FILE", "Write every epoch to a .pos, .nmea, .jsonl, .csv or .geojson file."),
    ] = None,
    coordinates: Annotated[
        Coordinates,
        output_option("llh|xyz|enu", "For --out; enu is the vector from the base. Default: llh."),
    ] = Coordinates.LLH,
    crs: Annotated[str | None, output_option("EPSG:N", "Convert to this reference system.")] = None,
    base_crs: Annotated[
        str | None, output_option("EPSG:N", "For --crs: the frame of the base's coordinates.")
    ] = None,
    report: Annotated[
        Path | None, output_option("FILE.html", "For static and ppp: a report, and its .json.")
    ] = None,
) -> None:
    """Solve recorded observations, and print a summary.

        rtd solve rover.ubx --base base.rtcm3 --out track.pos
        rtd solve site.obs brdc.nav --base base.obs --mode static --report survey.html
        rtd solve site.obs orbits.sp3 clocks.clk igs20.atx --mode ppp

    Positions are of the marker, and times are GPS time.
    """
    from rtd.batch.playback import play
    from rtd.batch.receiver_files import Receivers
    from rtd.batch.summary import Summary
    from rtd.cli.results import Results
    from rtd.engine.core import Engine, EngineSettings
    from rtd.outputs.files import SolutionFile

    bases, stations, others = base or [], station or [], files or []
    positions = [parse_position(text) for text in base_position or []]
    if len(positions) > len(bases):
        raise UsageError("there are more --base-position than --base: give one for each at most")
    first, last = _time("--start", start), _time("--end", end)
    if first and last and first > last:
        raise UsageError("--start is later than --end: swap them")
    mode = mode or (Mode.RTK if bases else Mode.SINGLE)
    if coordinates is Coordinates.ENU and not mode.needs_base:
        raise UsageError("--coordinates enu is the vector from a base: give one, or use llh or xyz")
    if out and out.resolve() in {path.resolve() for path in (rover, *bases, *stations, *others)}:
        raise UsageError(f"--out {out} is one of the inputs: choose another name")
    inputs = Receivers(rover, others, bases, positions, stations, stream_context(date))
    files_of_bases = [[piece.path for piece in series] for series in inputs.bases]
    settings = EngineSettings(
        (mode,),
        method,
        single_epoch,
        inputs.base_positions,
        antenna,
        mask_in_radians(elevation_mask),
        parse_systems(systems),
        len(inputs.stations),
        checked_height("--antenna-height", antenna_height),
        heights_by_station(base_antenna_height or [], bases, files_of_bases),
    )
    engine = Engine(settings)
    results = Results(engine, mode, crs, base_crs, report, (rover, *bases, *stations, *others))
    layout = results.layout(coordinates.value)

    summary = Summary()
    with ExitStack() as stack:
        output = stack.enter_context(SolutionFile(out, layout)) if out else None
        progress = stack.enter_context(_progress_bar(rover.name))
        context, receivers = stream_context(date), [*inputs.bases, *inputs.stations]
        events = play(
            engine, context, inputs.rover, receivers, inputs.others, first, last, progress
        )
        for event in chain(inputs.notices, events):
            if isinstance(event, Notice):
                if summary.is_news(event):
                    print(f"rtd: {event.message}", file=sys.stderr)
                continue
            summary.add(event)
            solution = results.convert(event)
            if output:
                output.write(solution)
    if not summary.epochs:
        within = " between --start and --end" if first or last else ""
        raise NoResultError(
            f"{rover} holds no observations{within}: `rtd inspect` shows what it has"
        )
    if not summary.solved:
        raise NoResultError(f"none of {summary.epochs} epochs was solved: {summary.main_reason}")
    print(summary.text(engine.reports(), placed=engine.placed()))
    results.finish(summary.result)


def _time(flag: str, text: str | None) -> GpsTime | None:
    if text is None:
        return None
    try:
        calendar = datetime.fromisoformat(text)
    except ValueError:
        raise UsageError(f"{flag} {text} is not a time: write it as 2024-05-20T13:00:00") from None
    if calendar.utcoffset():
        raise UsageError(f"{flag} is in GPS time, which has no zones: leave the offset out")
    return GpsTime.from_datetime(calendar.replace(tzinfo=None))


@contextmanager
def _progress_bar(label: str) -> Iterator[Callable[[float], None] | None]:
    """Shown on a terminal only, and gone when the work is done."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(escape(printable(label)), total=1.0)
        yield lambda fraction: bar.update(task, completed=fraction)
