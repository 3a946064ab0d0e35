"""Options that several commands share."""

from datetime import datetime
from functools import partial
from typing import Annotated, Any

import typer


def option(group: str, metavar: str, text: str, *names: str, **settings: Any) -> Any:
    """An option that `--help` lists under `group`. A switch has no `metavar`."""
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=group, **settings)


input_option = partial(option, "Input")
solver_option = partial(option, "Solving")
output_option = partial(option, "Output")

MODES = "single, rtk, static, ppp, ppp-kinematic or heading"

Date = Annotated[
    datetime | None,
    input_option(
        "YYYY-MM-DD",
        "The day, roughly, for streams that do not give the week.",
        formats=["%Y-%m-%d"],
    ),
]
Limit = Annotated[
    str | None,
    output_option(
        "M[,M]",
        "For rtk: say float, not fixed, where the protection level is over this many metres. "
        "Two numbers are the horizontal and the vertical limit.",
    ),
]
Length = Annotated[
    float | None,
    solver_option("M", "For heading: the distance between the antennas. Default: it is learned."),
]
MountingAngle = Annotated[
    float | None,
    solver_option(
        "DEG",
        "For heading: where the rover's antenna is, seen from the second, clockwise from straight "
        "ahead. 90 is to its right. Default: 0.",
    ),
]
Nmea = Annotated[str | None, output_option("HOST:PORT", "Serve NMEA. Default: 127.0.0.1:10110.")]
Http = Annotated[
    str | None,
    output_option("HOST:PORT", "Serve the status page and /metrics. Default: 127.0.0.1:9810."),
]
