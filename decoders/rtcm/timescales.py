"""GLONASS and BeiDou time tags onto GPS time, as this sender counts them.

A sender with an outdated table of leap seconds, or one that tags BeiDou in GPS time, would split
every epoch. Messages sent as one batch belong to one instant, which shows the true offset.
"""

from decoders.broadcast.parameters import MOSCOW_AHEAD
from decoders.records import GpsTime, System
from decoders.records.gpstime import BEIDOU_LAG, DAY
from decoders.rtcm.header import ObservationMessage
from decoders.streams.notices import Notices
from decoders.streams.week_resolution import Evidence, StreamClock
from rtd_kernels import compiled

# Batches in a row that must show an offset, as lost messages can join two epochs into one batch.
_CONFIRMATIONS = 3
_CONFIRMATIONS_AFTER_AGREEMENT = 12
_LEAP_SECONDS = range(10, 30)  # any that a sender of RTCM 3 could believe in
# An enum's members are slow to look up, and every message needs these several times.
_GPS, _GLONASS, _BEIDOU = System.GPS, System.GLONASS, System.BEIDOU


@compiled
def tag_difference(later: int, earlier: int) -> int:
    """The ms between two tags, whatever their days."""
    return (later - earlier + 500 * DAY) % (1000 * DAY) - 500 * DAY


class TimeScales:
    def __init__(self, clock: StreamClock, notices: Notices) -> None:
        self._clock = clock
        self._notices = notices
        self._learnt: dict[System, int] = {}  # s behind GPS time, Moscow's three hours apart
        self._streaks: dict[System, tuple[int, int]] = {}  # a lag, and the batches that showed it
        self._agreed: set[System] = set()  # those whose tags have been as expected
        self._batch: dict[System, int] | None = {}  # first tags; None if it spans several epochs
        self._previous_tag: int | None = None  # in GPS time, of the batch before
        self._leap_seconds: tuple[GpsTime | None, int, int] = None, 0, 0  # at a time and revision

    def gps_tag(self, message: ObservationMessage) -> int:
        """Ms into the GPS week; for GLONASS, right but for whole days."""
        if message.system is _GLONASS:
            return message.tag + 1000 * (self._lag(_GLONASS) - MOSCOW_AHEAD)
        if message.system is _BEIDOU:
            return message.tag + 1000 * self._lag(_BEIDOU)
        return message.tag

    def observe(self, message: ObservationMessage) -> None:
        batch, system = self._batch, message.system
        if system not in (_GLONASS, _BEIDOU):
            system = _GPS  # all the others are tagged in GPS time
        if batch is not None and system not in batch:
            batch[system] = message.tag
            for other in (_GLONASS, _BEIDOU):
                if other in batch and _GPS in batch and system in (other, _GPS):
                    self._compare(other, batch[other], batch[_GPS], system is _GPS)
        elif batch is not None and batch[system] != message.tag:
            self._batch = None
        if message.is_last:
            self._previous_tag = batch.get(_GPS) if batch else None
            self._batch = {}

    def _lag(self, system: System) -> int:
        if system in self._learnt:
            return self._learnt[system]
        if system is _BEIDOU:
            return BEIDOU_LAG
        context = self._clock.context
        if self._clock.time is not None and self._clock.evidence > Evidence.GUESS:
            now = self._clock.time
            if self._leap_seconds[0] is not now or self._leap_seconds[1] != context.revision:
                self._leap_seconds = now, context.revision, context.leap_seconds_at(now)
            return self._leap_seconds[2]
        time, evidence = context.references()[0]
        # A system clock that says 1970 must not undo the leap seconds.
        return context.leap_seconds_at(time if evidence else max(time, context.era()))

    def _compare(self, system: System, tag: int, gps_tag: int, came_first: bool) -> None:
        glonass = system is _GLONASS
        lag, fraction = divmod(tag_difference(gps_tag, tag - 1000 * MOSCOW_AHEAD * glonass), 1000)
        expected = self._lag(system)
        previous = self._streaks.get(system)
        count = previous[1] + 1 if previous and previous[0] == lag else 1
        self._streaks[system] = lag, count
        if lag == expected:
            self._agreed.add(system)
            return
        if fraction or lag not in (_LEAP_SECONDS if glonass else (0, BEIDOU_LAG)):
            return
        if came_first and self._previous_tag is not None:
            step = tag_difference(gps_tag, self._previous_tag)
            if step == 1000 * (lag - expected):
                return  # it ends the epoch before, whose last-message bit came too early
        undated = glonass and self._clock.context.is_guessing
        obvious = previous is None and lag < expected and (undated or not glonass)
        needed = _CONFIRMATIONS_AFTER_AGREEMENT if system in self._agreed else _CONFIRMATIONS
        if not obvious and count < needed:
            return
        self._learnt[system] = lag
        if not glonass and lag == 0:
            self._notices.once("time_scale", "BeiDou is tagged in GPS time; this is allowed for.")
        elif glonass and not undated:
            self._notices.once(
                "time_scale",
                f"GLONASS time tags imply {lag} leap seconds, not {expected}; this is allowed for. "
                "The sender's table of leap seconds may be outdated.",
            )
