"""What the decoders of the makers' own formats share."""

from collections.abc import Callable
from typing import NamedTuple

from decoders.bitfields import MalformedError
from decoders.broadcast.subframes import SubframeDecoder
from decoders.records import Array, GpsTime, Record
from decoders.records.gpstime import LAST_YEAR, WEEK
from decoders.streams.ephemeris_dating import EphemerisLog
from decoders.streams.lock_times import Measurements
from decoders.streams.notices import Notices
from decoders.streams.timeline import Origin, Timeline
from decoders.streams.week_resolution import StreamClock

_LAST_WEEK = 52 * (LAST_YEAR - 1980)


def stated_time(week: float, seconds: float) -> GpsTime:
    if not -1 < seconds < WEEK + 1 or not 0 <= week <= _LAST_WEEK:
        raise MalformedError("its time is out of range")
    return GpsTime.from_week(int(week), seconds)


class Receiver(NamedTuple):
    """The state of one receiver's stream, whichever formats it mixes."""

    clock: StreamClock
    ephemerides: EphemerisLog
    subframes: SubframeDecoder
    timeline: Timeline
    notices: Notices

    def observe(
        self, origin: Origin, time: GpsTime | None, read: Callable[[Array], Measurements]
    ) -> list[Record]:
        """An epoch that states its own week. `read` gets, and updates, the GLONASS channels."""
        if time is None:
            self.notices.once(
                "time_unknown",
                "The receiver does not know the time yet; its epochs are skipped until it does.",
            )
            return []
        self.clock.set(time)
        return self.timeline.add(origin, time, lambda: read(self.clock.context.glonass_channels))

    def undated_mark(self) -> list[Record]:
        self.notices.count(
            "event_marks_lost", "An event mark was skipped, as the receiver did not know the time"
        )
        return []

    def note_second_antenna(self) -> None:
        self.notices.once(
            "second_antenna", "Only the main antenna's measurements are read, not the second one's."
        )

    def note_unknown_signal(self, name: str) -> None:
        self.notices.once("unknown_signal", f"{name} is not known, and is left out.")
