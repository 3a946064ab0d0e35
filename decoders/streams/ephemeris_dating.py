"""Dates a stream's ephemerides and passes each on once."""

from decoders.broadcast.parameters import (
    GPS_WEEK_ROLLOVER,
    Broadcast,
    glonass_ephemeris,
    glonass_frame_time,
    kepler_ephemeris,
)
from decoders.records import Ephemeris, GlonassEphemeris, GpsTime, KeplerEphemeris, Record
from decoders.records.gpstime import GALILEO_FIRST_WEEK, WEEK
from decoders.streams.week_resolution import (
    MAX_EPHEMERIS_AGE,
    ROLLOVER,
    Evidence,
    StreamClock,
    Witness,
    into_era,
)

_Key = tuple[int, str]  # satellite and message


class EphemerisLog:
    """Holds one ephemeris per satellite and message, so its size is bounded."""

    def __init__(self, clock: StreamClock) -> None:
        self._clock = clock
        self._passed: dict[_Key, Ephemeris] = {}
        # Those whose date may yet change, with the stream's time when they came.
        self._provisional: dict[_Key, tuple[Broadcast, GpsTime | None]] = {}

    def add(self, broadcast: Broadcast) -> list[Record]:
        broadcast.check()
        if broadcast.message == "FDMA":
            channel = broadcast.values["channel_index"] - 7
            self._clock.context.glonass_channels[broadcast.satellite % 100] = channel
        else:
            if broadcast.message in ("INAV", "FNAV") and self._names_gps_week(broadcast):
                week = broadcast.values["week"] - GALILEO_FIRST_WEEK
                broadcast = broadcast._replace(values={**broadcast.values, "week": week})
            witness = Witness(broadcast.stated_toe(), rolls_over=broadcast.message == "LNAV")
            self._clock.hear(broadcast.satellite, witness)
        return self._pass_on(broadcast, None)

    def _names_gps_week(self, broadcast: Broadcast) -> bool:
        """Some casters put GPS's week in Galileo's ephemerides, which dates them 20 years ahead."""
        ahead = broadcast.stated_toe() - self._clock.context.era()
        return broadcast.values["week"] >= 2 * GPS_WEEK_ROLLOVER and ahead > ROLLOVER / 2

    def redate(self) -> list[Record]:
        """The ephemerides whose date changes with what has been learnt since they came."""
        waiting = list(self._provisional.values())
        return [record for entry in waiting for record in self._pass_on(*entry)]

    def _pass_on(self, broadcast: Broadcast, came: GpsTime | None) -> list[Record]:
        key = broadcast.satellite, broadcast.message
        present = self._clock.present()
        time = present.time if present else None
        if time and came:
            time = time.nearest(came.seconds_of_week)
        observed = self._clock.time is not None
        if observed and self._clock.evidence is Evidence.FIRM:
            self._provisional.pop(key, None)
        else:
            trusted = observed or (present is not None and present.evidence is Evidence.FIRM)
            self._provisional[key] = broadcast, time if trusted else None
        ephemeris: Ephemeris | None
        if broadcast.message == "FDMA":
            guessed = present is None or present.evidence is Evidence.GUESS
            ephemeris = self._glonass(broadcast, time, guessed)
        else:
            ephemeris = self._kepler(broadcast, time)
        if ephemeris is None or ephemeris == self._passed.get(key):
            return []
        self._passed[key] = ephemeris
        return [ephemeris]

    def _kepler(self, broadcast: Broadcast, time: GpsTime | None) -> KeplerEphemeris:
        toe = broadcast.stated_toe()
        if broadcast.message == "LNAV":
            toe = into_era(toe, self._clock.era())
        # Around the end of a week, the week stated may be that of transmission and not of toe.
        if time and min(toe.seconds_of_week, WEEK - toe.seconds_of_week) < MAX_EPHEMERIS_AGE:
            near = time.nearest(toe.seconds_of_week)
            if abs(near - time) < MAX_EPHEMERIS_AGE and abs(near - toe) == WEEK:
                toe = near
        return kepler_ephemeris(broadcast, toe)

    def _glonass(
        self, broadcast: Broadcast, time: GpsTime | None, guessed: bool
    ) -> GlonassEphemeris | None:
        """None while the day is unknown: GLONASS gives only a time of day for certain."""
        context = self._clock.context
        if time is None:
            if context.is_guessing:
                return None
            near = glonass_frame_time(broadcast, context.references()[0].time)
        else:
            ephemeris = glonass_ephemeris(broadcast, time, context.leap_seconds_at(time))
            if guessed or abs(ephemeris.toe - time) < 3600:
                return ephemeris
            # It is stale. Dated by its hour alone, yesterday's would come to pass for today's.
            near = glonass_frame_time(broadcast, time) or time
        return glonass_ephemeris(broadcast, near, context.leap_seconds_at(near)) if near else None
