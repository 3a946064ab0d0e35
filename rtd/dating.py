"""The date to assume for streams that do not give their week."""

from datetime import UTC, datetime

from decoders.records import GpsTime
from decoders.streams.week_resolution import StreamContext


def stream_context(date: datetime | None) -> StreamContext:
    """Dates streams by their own data, else by noon of `date`, else by the system clock."""
    return StreamContext(
        date=GpsTime.from_datetime(date.replace(hour=12)) if date else None,
        fallback=GpsTime.from_utc(datetime.now(UTC).replace(tzinfo=None)),
    )
