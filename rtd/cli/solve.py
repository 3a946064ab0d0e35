"""`rtd solve`: positions from files."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
        list[Path] | None,
        output_option(
            "FILE",
            "Write every epoch to a .pos, .nmea, .jsonl, .csv, .geojson, .kml or .gpx file. "
            "Repeat it for each file.",
        ),
    ] = None,
    coordinates: Annotated[
        Coordinates | None,
        output_option(
            "llh|xyz|enu", "For .pos and .csv; enu is the vector from the base. Default: llh."
        ),
    ] = None,
    crs: Annotated[
        str | None,
        output_option(
            "EPSG:N[+M]", "Convert to this reference system, and to this height system if given."
        ),
    ] = None,
    base_crs: Annotated[
        str | None, output_option("EPSG:N", "For --crs: the frame of the base's coordinates.")
    ] = None,
    geoid: Annotated[
        Path | None,
        output_option("FILE", "Give altitudes above this GTX or GeoTIFF grid. Default: EGM96."),
    ] = None,
    report: Annotated[
        Path | None, output_option("FILE.html", "For static and ppp: a report, and its .json.")
    ] = None,
) -> None:
    """Solve recorded observations, and print a summary.

        rtd solve rover.ubx --base base.rtcm3 --out track.pos --out track.kml
        rtd solve site.obs brdc.nav --base base.obs --mode static --report survey.html
        rtd solve site.obs orbits.sp3 clocks.clk igs20.atx --mode ppp

    Positions are of the marker, and times are GPS time.
    """
    from rtd.batch.playback import play
    from rtd.batch.receiver_files import Receivers
    from rtd.batch.summary import Summary
    from rtd.cli.results import Results, Wanted
    from rtd.config.idle_options import as_flag, idle_in_solving
    from rtd.engine.core import Engine, EngineSettings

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
    inputs = Receivers(rover, others, bases, positions, stations, stream_context(date))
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
        heights_by_station(base_antenna_height or [], bases, inputs.named_bases),
    )
    engine = Engine(settings)
    wanted = Wanted(out or [], coordinates, crs, base_crs, geoid, report)
    results = Results(engine, mode, wanted, (rover, *bases, *stations, *others))
    for notice in chain(idle_in_solving(settings, as_flag), results.idle_flags()):
        print(f"rtd: {notice.message}", file=sys.stderr)

    summary = Summary()
    with results, _progress_bar(rover.name) as progress:
        context, receivers = stream_context(date), [*inputs.bases, *inputs.stations]
        events = play(
            engine, context, inputs.rover, receivers, inputs.others, first, last, progress
        )
        for event in chain(inputs.notices, events):
            if not isinstance(event, Notice):
                summary.add(event)
            news = event if isinstance(event, Notice) else results.add(event)
            if news and summary.is_news(news):
                print(f"rtd: {news.message}", file=sys.stderr)
    if not summary.epochs:
        within = " between --start and --end" if first or last else ""
        raise NoResultError(
            f"{rover} holds no observations{within}: `rtd inspect` shows what it has"
        )
    if not summary.solved:
        raise NoResultError(f"none of {summary.epochs} epochs was solved: {summary.main_reason}")
    print(summary.text(engine.reports(), results.altitude(summary.result), engine.placed()))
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
