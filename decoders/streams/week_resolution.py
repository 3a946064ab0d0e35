"""Finding the week. RTCM observations carry only a time of week, or of day.

Each stream has a clock that its observations move on. Its week comes from the best evidence at
hand: the stream's own data, the run's other streams, the user's date, and last the system clock.
"""

from collections import Counter
from enum import IntEnum
from statistics import median_low
from typing import NamedTuple

import numpy as np

from decoders.broadcast.parameters import GPS_WEEK_ROLLOVER
from decoders.records import Array, GpsTime
from decoders.records.gpstime import WEEK, tabulated_leap_seconds

ROLLOVER = GPS_WEEK_ROLLOVER * WEEK  # s
MAX_EPHEMERIS_AGE = 6 * 3600  # s: an ephemeris further than this from the observations is stale
# satellites that must agree before their week overrules anything but a guess
_MIN_AGREEING_SATELLITES = 3
_STARTS_KEPT = 64
_RECENT_WITNESSES = 15
_MIN_WITNESS_STEP = 300  # s: a witness that has moved on by less has been heard already
_EARLIEST_TODAY = GpsTime.from_week(2400, 0)  # January 2026: a system clock before this is unset
_CLOCK_SLACK = 104 * WEEK  # s by which a system clock that looks set may be slow


class Evidence(IntEnum):
    GUESS = 0  # the system clock
    HINT = 1  # one or two ephemerides, or a date message
    DATE = 2  # the user's word
    FILE = 3  # a RINEX file of the same run
    FIRM = 4  # the receiver's week number, or several ephemerides


class Dating(NamedTuple):
    time: GpsTime
    evidence: Evidence


class Witness(NamedTuple):
    """A message's word on what time it is, good to a few hours."""

    time: GpsTime
    rolls_over: bool  # its week has ten bits


class StreamContext:
    """What all the streams of a run share."""

    def __init__(self, date: GpsTime | None = None, fallback: GpsTime | None = None) -> None:
        self.date = date
        self.fallback = fallback
        self.leap_seconds: int | None = None  # as the data state them
        self.glonass_channels: Array = np.full(100, np.nan)  # by slot number
        self.now: Dating | None = None  # where the run has got to; a pre-pass leaves it alone
        self.revision = 0  # goes up whenever something is learnt about the date
        # By a stream's first message: the station to begin with, and all that share its link.
        self.shared_links: dict[bytes, tuple[int | None, frozenset[int]]] = {}
        self._starts: dict[object, Dating] = {}

    def note_start(self, stream: object, time: GpsTime, evidence: Evidence = Evidence.FIRM) -> None:
        """Record when a stream or file begins, so that others, and a second pass, can be dated."""
        self._starts[stream] = Dating(time, evidence)
        if len(self._starts) > _STARTS_KEPT:
            del self._starts[next(iter(self._starts))]
        self.revision += 1

    @property
    def is_guessing(self) -> bool:
        """Whether the system clock is all there is to date by."""
        return self.references()[0].evidence is Evidence.GUESS

    def leap_seconds_at(self, time: GpsTime) -> int:
        return tabulated_leap_seconds(time) if self.leap_seconds is None else self.leap_seconds

    def references(self) -> list[Dating]:
        """The best-founded times known, `now` first if it is one."""
        known = [self.now] if self.now else []
        known += self._starts.values()
        if self.date:
            known.append(Dating(self.date, Evidence.DATE))
        known.append(Dating(self.fallback or _EARLIEST_TODAY, Evidence.GUESS))
        best = max(dating.evidence for dating in known)
        return [dating for dating in known if dating.evidence == best]

    def place(self, seconds: float, period: int) -> Dating:
        """The likeliest time that lies `seconds` into a week or a day."""

        def distance(reference: Dating) -> float:
            gap = abs(reference.time.nearest(seconds, period) - reference.time)
            return -1.0 if reference is self.now and gap < 3600 else gap

        reference = min(self.references(), key=distance)
        return Dating(reference.time.nearest(seconds, period), reference.evidence)

    def era(self) -> GpsTime:
        """The middle of the 1024 weeks in which a ten-bit week is taken to lie."""
        time, evidence = self.references()[0]
        if evidence is not Evidence.GUESS:
            return time
        if self.fallback is None or self.fallback < _EARLIEST_TODAY:
            return _EARLIEST_TODAY
        return self.fallback + (_CLOCK_SLACK - ROLLOVER / 2)  # data do not come from the future


def _ends_a_week(time: GpsTime) -> bool:
    """Around the end of a week, senders disagree on which week an ephemeris should name."""
    return min(time.seconds_of_week, WEEK - time.seconds_of_week) < MAX_EPHEMERIS_AGE / 2


def into_era(time: GpsTime, era: GpsTime) -> GpsTime:
    return time + ROLLOVER * round((era - time) / ROLLOVER)


class StreamClock:
    """One stream's time. With `leads`, other streams may follow it."""

    def __init__(self, context: StreamContext, leads: bool) -> None:
        self.context = context
        self.time: GpsTime | None = None  # of the newest observations
        self.evidence = Evidence.GUESS
        self._leads = leads
        self._own = False  # the evidence is this stream's, not borrowed
        self._start: GpsTime | None = None
        self._witnesses: dict[int, Witness] = {}  # by satellite, oldest first
        self._broadcast_time: Dating | None = None  # by the ephemerides, until observations come

    def date_observations(self, seconds: float, period: int) -> GpsTime:
        """Move on to the observations tagged `seconds` into a week or a day."""
        if self.time is None:
            self.time, self.evidence = self.context.place(seconds, period)
            if period != WEEK and self._broadcast_time:
                self.time = self._broadcast_time.time.nearest(seconds, period)
            self._start = self.time
            self._count_witnesses()
            self.context.note_start(self, self._start, self.evidence)
        else:
            time = self.time.nearest(seconds, period)
            if abs(time - self.time) > MAX_EPHEMERIS_AGE:
                self._witnesses.clear()
                self._own = False
            self.time = time
            self._follow()
        self._lead()
        return self.time

    def set(self, time: GpsTime) -> None:
        """Move on to observations that state their own week."""
        previous, self.time, self._own = self.time, time, True
        if previous is None or self.evidence < Evidence.FIRM or abs(time - previous) > WEEK / 2:
            self.evidence, self._start = Evidence.FIRM, time
            self.context.note_start(self, time)
        self._lead()

    def hear(self, source: int, witness: Witness) -> None:
        """Weigh what a satellite's ephemeris, or another message, says of the date."""
        before = self._witnesses.get(source)
        if self.time and before and abs(witness.time - before.time) < _MIN_WITNESS_STEP:
            return
        self._witnesses.pop(source, None)
        self._witnesses[source] = witness
        if self.time is None:
            self._estimate_broadcast_time()
        elif not (self._own and abs(witness.time - self.time) < MAX_EPHEMERIS_AGE):
            self._count_witnesses()

    def present(self) -> Dating | None:
        """The stream's time to within a few hours, even if it has no observations."""
        if self.time is not None:
            return Dating(self.time, self.evidence)
        if self._broadcast_time and self._broadcast_time.evidence is Evidence.FIRM:
            return self._broadcast_time
        return self.context.now

    def era(self) -> GpsTime:
        if self.time is not None and self.evidence > Evidence.GUESS:
            return self.time
        unambiguous = [each.time for each in self._witnesses.values() if not each.rolls_over]
        return (
            median_low(unambiguous)
            if len(unambiguous) >= _MIN_AGREEING_SATELLITES
            else self.context.era()
        )

    def _estimate_broadcast_time(self) -> None:
        era = self.era()
        recent = list(self._witnesses.values())[-_RECENT_WITNESSES:]
        times = [into_era(each.time, era) if each.rolls_over else each.time for each in recent]
        time = median_low(times)
        agreeing = sum(
            not _ends_a_week(other) and abs(other - time) < MAX_EPHEMERIS_AGE for other in times
        )
        evidence = Evidence.FIRM if agreeing >= _MIN_AGREEING_SATELLITES else Evidence.HINT
        before = self._broadcast_time
        if before and before.evidence > evidence:
            return
        self._broadcast_time = estimate = Dating(time, evidence)
        if before is None or before.evidence < evidence or abs(time - before.time) > WEEK / 2:
            self.context.note_start(self, time, evidence)
        now = self.context.now
        if self._leads and (
            now is None
            or now.evidence < evidence
            or (evidence is Evidence.FIRM and time - now.time > WEEK / 2)
        ):
            self.context.now = estimate

    def _count_witnesses(self) -> None:
        """Take the week that most current ephemerides name; stale ones seldom fit the hour."""
        assert self.time is not None
        era = self.era()
        votes: Counter[int] = Counter()  # by the weeks that the clock is slow
        ten_bit_votes: Counter[int] = Counter()
        for stated, rolls_over in self._witnesses.values():
            stated = into_era(stated, era) if rolls_over else stated
            weeks = round((stated - self.time) / WEEK)
            if abs(stated - self.time - weeks * WEEK) > MAX_EPHEMERIS_AGE:
                continue
            if _ends_a_week(stated):
                if self.evidence > Evidence.GUESS:
                    continue
                weeks = stated.week - self.time.week
            votes[weeks] += not rolls_over
            ten_bit_votes[weeks % GPS_WEEK_ROLLOVER] += rolls_over

        def support(weeks: int) -> int:
            return votes[weeks] + ten_bit_votes[weeks % GPS_WEEK_ROLLOVER]

        best = max((0, *votes), key=support)
        if self.evidence is Evidence.GUESS and votes:
            best = max(votes, key=support)  # a guess can be right but for the era
        if support(best) >= _MIN_AGREEING_SATELLITES:
            self._own = True
            self._correct(best, Evidence.FIRM)
        elif support(best) and self.evidence <= Evidence.HINT:
            self._correct(best, Evidence.HINT)

    def _follow(self) -> None:
        """Borrow the week from a stream that knows it better, or has been flowing for longer."""
        assert self.time is not None
        now = self.context.now
        if self._own or now is None or now.evidence < self.evidence:
            return
        weeks = round((now.time - self.time) / WEEK)
        if (
            now.evidence > self.evidence
            or abs(now.time - self.time - weeks * WEEK) < MAX_EPHEMERIS_AGE
        ):
            self._correct(weeks, now.evidence)

    def _correct(self, weeks: int, evidence: Evidence) -> None:
        assert self.time is not None and self._start is not None
        if weeks or evidence != self.evidence:
            self.time += weeks * WEEK
            self._start += weeks * WEEK
            self.evidence = evidence
            self.context.note_start(self, self._start, evidence)
            self._lead()

    def _lead(self) -> None:
        assert self.time is not None
        now = self.context.now
        if self._leads and (now is None or now.evidence <= self.evidence):
            self.context.now = Dating(self.time, self.evidence)
