"""`rtd point` and `rtd points`: have a running daemon measure a point, and list what it has."""

import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from decoders.printable import printable
from rtd.errors import NoResultError, UsageError

if TYPE_CHECKING:
    from rtd.cli.daemon_client import DaemonClient

_POLL_INTERVAL = 0.25  # s

_Daemon = Annotated[
    str, typer.Option(metavar="HOST:PORT", help="The daemon's HTTP port. Default: 127.0.0.1:9810.")
]


def point(
    name: Annotated[str, typer.Argument(metavar="NAME", help="What the point is to be called.")],
    pole_height: Annotated[
        float | None,
        typer.Option(
            metavar="M",
            help="From the point up to the antenna reference point. It takes the place of the "
            "daemon's antenna height, which is the default.",
        ),
    ] = None,
    epochs: Annotated[
        int | None,
        typer.Option(metavar="N", help="Fixed epochs to average. Default: as configured, or 30."),
    ] = None,
    again: Annotated[
        bool, typer.Option("--again", help="Measure a name once more, and keep both.")
    ] = False,
    token_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Holds the daemon's token. Default: $RTD_TOKEN."),
    ] = None,
    http: _Daemon = "127.0.0.1:9810",
) -> None:
    """Measure a point with a running daemon.

        rtd point fence-1 --pole-height 1.8

    The daemon's configuration needs the table [points]. It exits with 1 if no point is kept.
    """
    from http import HTTPStatus

    from rtd.cli.daemon_client import DaemonClient, RefusedError

    daemon = DaemonClient(http, _token(token_file))
    order = {"name": name, "pole_height": pole_height, "epochs": epochs, "again": again}
    with daemon.talking():
        try:
            measurement = daemon.ask("/measurements", order)
        except RefusedError as error:
            if error.reply.get("name_taken"):
                raise UsageError(f"{error} Choose another name, or add --again.") from None
            if error.status == HTTPStatus.UNAUTHORIZED:
                raise UsageError(f"{error} Give it in --token-file or $RTD_TOKEN.") from None
            raise
        try:
            measurement = _follow(daemon, measurement)
        except RefusedError as error:
            raise NoResultError(f"{error} See `rtd points` for what was kept.") from None
        lines = list(_described(measurement["point"])) if measurement["point"] else []
        failure = measurement["state"] != "kept" and printable(measurement["message"])
    for line in lines:
        print(printable(line))
    if failure:
        raise NoResultError(failure)


def points(
    out: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Write a .csv or .geojson file. Repeat it for each."),
    ] = None,
    http: _Daemon = "127.0.0.1:9810",
) -> None:
    """List or download a running daemon's points.

        rtd points
        rtd points --out job.csv --out job.geojson

    Without --out it prints them.
    """
    from functools import partial

    from rtd.cli.daemon_client import DaemonClient
    from rtd.storage.files import replace_atomically

    for path in out or ():
        if path.suffix.lower() not in (".csv", ".geojson"):
            raise UsageError(f"--out {path}: the name must end in .csv or .geojson")
    daemon = DaemonClient(http)
    with daemon.talking():
        lines = [_listed(row) for row in daemon.ask("/points.json")["points"]]
        files = {path: daemon.fetch(f"/points{path.suffix.lower()}") for path in out or ()}
    for path, content in files.items():
        try:
            replace_atomically(path, partial(Path.write_bytes, data=content))
        except OSError as error:
            raise UsageError(f"Cannot write {path}: {error.strerror}.") from None
        print(f"{path}: {len(lines)} point{'s' * (len(lines) != 1)}")
    if not files:
        print("\n".join(map(printable, lines)) or "No point has been measured yet.")


def _token(file: Path | None) -> str | None:
    from rtd.config.values import read_text

    token = (read_text(file) if file else os.environ.get("RTD_TOKEN", "")).strip()
    if not (token.isascii() and token.isprintable()):
        raise UsageError(f"{file or '$RTD_TOKEN'} is not a token, which is one line of ASCII.")
    return token or None


def _follow(daemon: "DaemonClient", measurement: dict[str, Any]) -> dict[str, Any]:
    """Until it has ended. Ctrl-C cancels it."""
    path, said = f"/measurements/{measurement['id']}", ""
    on_terminal = sys.stderr.isatty()
    clear = "\r\x1b[K" if on_terminal else ""
    try:
        while measurement["state"] in ("measuring", "saving"):
            time.sleep(_POLL_INTERVAL)
            measurement = daemon.ask(path)
            message = printable(measurement["message"]) * (measurement["state"] == "measuring")
            gist = "".join(each for each in message if not each.isdigit())
            if message and gist != said:
                print(f"{clear}rtd: {message}", file=sys.stderr)
            said = gist
            if on_terminal:
                count = "{epochs} of {wanted} fixed epochs".format_map(measurement)
                print(clear + printable(count), end="", file=sys.stderr, flush=True)
    except KeyboardInterrupt:
        return _follow(daemon, daemon.ask(f"{path}/cancel", {}))
    finally:
        print(clear, end="", file=sys.stderr)
    return measurement


def _place(row: dict[str, Any]) -> str:
    if row["easting"] is not None:
        return "E {easting:.3f}, N {northing:.3f}, height {grid_height:.3f}".format_map(row)
    return "{latitude:.9f}°, {longitude:.9f}°, {height:.3f} m ellipsoidal".format_map(row)


def _sigmas(row: dict[str, Any]) -> str:
    return "{sigma_east:.3f} m east, {sigma_north:.3f} north, {sigma_up:.3f} up".format_map(row)


def _listed(row: dict[str, Any]) -> str:
    altitude = "" if row["altitude"] is None else f", altitude {row['altitude']:.3f}"
    return f"{row['name']:<14}  {_place(row)}{altitude}  σ {_sigmas(row)}  {row['time'][:19]}Z"


def _described(row: dict[str, Any]) -> Iterator[str]:
    yield row["name"]
    yield f"  position    {_place(row)}, frame {row['crs'] or row['frame']}"
    if row["altitude"] is not None:
        yield "  altitude    {altitude:.3f} m ({geoid})".format_map(row)
    yield f"  sigma       {_sigmas(row)}"
    yield "  average     {epochs} fixed epochs in {seconds:g} s".format_map(row)
    yield "  pole        {pole_height:.3f} m".format_map(row)
    base = "X,Y,Z {base_x:.4f},{base_y:.4f},{base_z:.4f}, {baseline:.1f} m away"
    yield f"  base        {base.format_map(row)}"
    if row["occupation"] > 1:
        yield (
            "  difference  {difference_east:+z.3f} m east, {difference_north:+z.3f} north, "
            "{difference_up:+z.3f} up from the first of that name"
        ).format_map(row)
    if row["notes"]:
        yield f"  notes       {row['notes']}"
