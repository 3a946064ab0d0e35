"""Options that several commands share."""

from datetime import UTC, datetime
from typing import Annotated

import typer

from decoders.records import GpsTime
from decoders.stream import StreamContext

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


def stream_context(date: datetime | None) -> StreamContext:
    """Dates streams by their own data, else by noon of `date`, else by the system clock."""
    return StreamContext(
        date=GpsTime.from_datetime(date.replace(hour=12)) if date else None,
        fallback=GpsTime.from_utc(datetime.now(UTC).replace(tzinfo=None)),
    )
