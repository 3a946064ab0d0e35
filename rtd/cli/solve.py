"""`rtd solve`: positions from files."""

import atexit
import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import rtd
from decoders.printable import printable
from rtd.cli.options import (
    MODES,
    Date,
    Length,
    Limit,
    MountingAngle,
    input_option,
    output_option,
    solver_option,
)
from rtd.cli.station_options import (
    Antenna,
    AntennaHeight,
    BaseAntennaHeights,
    BasePositions,
    ElevationMask,
    Systems,
)
from solvers.solution import Mode

_ALLOCATIONS_PER_COLLECTION = 50_000


class Coordinates(StrEnum):
    LLH = "llh"
    XYZ = "xyz"
    ENU = "enu"


class Direction(StrEnum):
    FORWARD = "forward"
    COMBINED = "combined"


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
    direction: Annotated[
        Direction,
        solver_option(
            "forward|combined", "For rtk: combined solves backward too, and joins the two."
        ),
    ] = Direction.FORWARD,
    length: Length = None,
    mounting_angle: MountingAngle = None,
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
    protection_limit: Limit = None,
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
        Path | None, output_option("FILE.html", "Write a report, and its .json. Not for single.")
    ] = None,
    events: Annotated[
        list[Path] | None,
        output_option(
            "FILE",
            "Write the position at each event mark, such as a camera's shutter, to a .csv file, or "
            "to a .txt file as OpenDroneMap's geo.txt. Repeat it for each file.",
        ),
    ] = None,
    photos: Annotated[
        Path | None, output_option("FOLDER", "For --events: name the marks after these photos.")
    ] = None,
) -> None:
    """Solve recorded observations, and print a summary.

        rtd solve rover.ubx --base base.rtcm3 --out track.pos --out track.kml
        rtd solve drone.obs drone.nav drone.MRK --base base.obs --events photos.csv
        rtd solve site.obs brdc.nav --base base.obs --mode static --report survey.html
        rtd solve site.obs orbits.sp3 clocks.clk igs20.atx --mode ppp
        rtd solve front.ubx --base back.ubx --mode heading --out heading.csv

    Positions are of the marker, and times are GPS time.
    """
    _spare_the_collector()
    with _progress_bar(rover.name) as progress:
        solutions = rtd.solve(
            rover,
            *(files or []),
            base=base,
            base_position=base_position,
            base_antenna_height=base_antenna_height,
            station=station,
            antenna=antenna,
            antenna_height=antenna_height,
            date=date,
            start=start,
            end=end,
            mode=mode,
            method=method,
            single_epoch=single_epoch,
            direction=direction,
            length=length,
            mounting_angle=mounting_angle,
            elevation_mask=elevation_mask,
            systems=systems,
            out=out,
            protection_limit=protection_limit,
            coordinates=coordinates,
            crs=crs,
            base_crs=base_crs,
            geoid=geoid,
            report=report,
            events=events,
            photos=photos,
            on_notice=lambda message: print(f"rtd: {message}", file=sys.stderr),
            on_progress=progress,
        )
        try:
            solutions.finish()
        except Exception:
            if solutions.summary:  # the result stands, though a report could not be written
                print(solutions.summary)
            raise
    print(solutions.summary)


def _spare_the_collector() -> None:
    """Little here forms cycles, and looking for them slows the start and the exit."""
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    atexit.register(gc.freeze)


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
