"""Makes one stream of epochs, in order of time, from a receiver's forms of observations."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from enum import IntEnum

from decoders.records import GpsTime, Record, System
from decoders.records.gpstime import WEEK
from decoders.streams.lock_times import LockTracker, Measurements
from decoders.streams.message_choice import MessageChoice
from decoders.streams.notices import Notices

LATE_LIMIT = 10.0  # s: observations older than this are not late, time itself has gone back
_LONGEST_REPLAY = 300.0  # s that a link may send again; from further back it is a new start
_EPOCH_TOLERANCE = 0.04  # s by which a receiver's RTCM and UBX tags for one instant may differ
# s between the epochs that a pre-pass reads, for the GLONASS channels in them
_PRE_PASS_STEP = 120.0

# Hears each epoch's time, and says whether to go to the cost of reading its measurements.
TimeFilter = Callable[[GpsTime], bool]


class Origin(IntEnum):
    """In rising order of preference."""

    RTCM = 0
    UBX = 1
    SBF = 2
    RANGECMP = 3
    RANGE = 4


_ALIGNED = Origin.UBX, Origin.SBF  # as the 1230 of these makes' own RTCM says


class Timeline:
    def __init__(self, notices: Notices, observations: bool, wanted: TimeFilter | None) -> None:
        self._wanted = wanted
        self._notices = notices
        self.wants_epochs = observations
        self._locks = LockTracker()
        self._choice = MessageChoice()
        self._newest: tuple[GpsTime, Origin] | None = None
        self._since: GpsTime | None = None  # from when time has run forwards
        self._sampled = GpsTime(0)

    def break_lock(self, systems: Iterable[System] = System) -> None:
        for system in systems:
            self._locks.forget(system)

    def add(
        self,
        origin: Origin,
        time: GpsTime,
        read: Callable[[], Measurements],
        station_id: int | None = None,
    ) -> list[Record]:
        """The epoch, if it is wanted. Only then is `read` called."""
        if not self.wants_epochs:
            if abs(time - self._sampled) >= _PRE_PASS_STEP:
                self._sampled = time
                read()
            return []
        if self._choice.offer((origin,)):
            self.break_lock()
        if origin != self._choice.current:
            forms = " and ".join(
                each.name for each in Origin if each in (origin, self._choice.current)
            )
            self._notices.once(
                "mixed_observations",
                f"The stream has observations in both {forms}; the more complete are used.",
            )
            return []
        if not self._is_next(origin, time):
            return []
        self._newest, self._since = (time, origin), min(self._since or time, time)
        if self._wanted and not self._wanted(time):
            return []
        rows = read()
        if rows.lacks_frequencies():
            self._notices.once(
                "glonass_channel_unknown",
                "GLONASS phases are left out until their frequency channels are known: "
                "those come with RTCM 1020, MSM5, MSM7 or a receiver's own format, from any "
                "of the streams.",
            )
        epoch = self._locks.epoch(time, rows.measured(), station_id)
        return [replace(epoch, aligned=True) if origin in _ALIGNED else epoch]

    def _is_next(self, origin: Origin, time: GpsTime) -> bool:
        if self._newest is None:
            return True
        previous, previous_origin = self._newest
        step = time - previous
        if -LATE_LIMIT <= step <= (0 if origin == previous_origin else _EPOCH_TOLERANCE):
            return False
        if self._since and time >= self._since and -_LONGEST_REPLAY <= step < 0:
            self._notices.count("repeated_epochs", "An epoch came again, and was left out")
            return False
        if abs(step) > WEEK / 2:
            self._notices.count(
                "week_corrected",
                f"The data show that the GPS week is {time.week}, not {previous.week}; earlier "
                "epochs were misdated. For a recording, --date gives the week from the start",
            )
            self.break_lock()
        elif step < 0:
            self._notices.count("time_went_back", "The time of the observations went back")
            self._since = time
            self.break_lock()
        return True
