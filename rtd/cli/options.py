"""Options that several commands share."""

from datetime import datetime
from typing import Annotated

import typer

Date = Annotated[
    datetime | None,
    typer.Option(
        formats=["%Y-%m-%d"],
        metavar="YYYY-MM-DD",
        help="The day, roughly, for streams that do not give the week.",
    ),
]
Nmea = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Serve NMEA. Default: 127.0.0.1:10110.")
]
Http = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT", help="Serve the status page and /metrics. Default: 127.0.0.1:9810."
    ),
]
