"""Turns one stream's RTCM 3 messages into records."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from decoders.bitfields import Field, Layout
from decoders.records import GpsTime, LeapSeconds, Record, Station, System, Vector
from decoders.records.gpstime import DAY, WEEK
from decoders.rtcm.ephemeris import EPHEMERIS_LAYOUTS, read_ephemeris
from decoders.rtcm.grouping import EpochGrouper
from decoders.rtcm.header import (
    FIRST_MSM,
    MSM_BASES,
    OBSERVATION_SYSTEMS,
    ObservationMessage,
    read_header,
)
from decoders.rtcm.legacy import SATELLITE_LAYOUTS, LegacyReader, count_satellites, learn_channels
from decoders.rtcm.msm import CELL_FIELDS, count_signals, read_msm
from decoders.rtcm.ssr import read_ssr
from decoders.rtcm.ssr_messages import MESSAGE_NAMES
from decoders.rtcm.station import POSITION_LAYOUTS, STATION_READERS
from decoders.rtcm.station_choice import StationChoice
from decoders.rtcm.timescales import TimeScales
from decoders.streams.ephemeris_dating import EphemerisLog
from decoders.streams.lock_times import Measurements, first_of_each_signal
from decoders.streams.message_choice import MessageChoice
from decoders.streams.notices import Notices
from decoders.streams.timeline import Origin, Timeline
from decoders.streams.week_resolution import StreamClock, Witness

_READABLE = {
    *SATELLITE_LAYOUTS,
    *(base + level for base in MSM_BASES.values() for level in CELL_FIELDS),
}
_SYSTEM_PARAMETERS = Layout(
    {"day": Field(16, DAY), "second": Field(17), "leap_seconds": Field(8)},
    "24 day second 5 leap_seconds",
)
_GPS_ORIGIN = 44244 * DAY  # s since Modified Julian Date 0
_PRE_PASS_STEP = 60_000  # ms: epochs this far apart keep the clock well enough to date ephemerides


class RtcmDecoder:
    def __init__(
        self,
        clock: StreamClock,
        ephemerides: EphemerisLog,
        timeline: Timeline,
        notices: Notices,
        near: Vector | None = None,
    ) -> None:
        self._clock = clock
        self._ephemerides = ephemerides
        self._timeline = timeline
        self._notices = notices
        self._scales = TimeScales(clock, notices)
        self._grouper = EpochGrouper(self._scales, notices)
        self._legacy = LegacyReader()
        self._choices: defaultdict[System, MessageChoice] = defaultdict(MessageChoice)
        self._stations = StationChoice(clock.context, notices, near)
        self._station = Station()  # as last given out
        self._observer: int | None = None  # the station id in the newest observations
        self._sampled: dict[int, ObservationMessage] = {}  # in a pre-pass, the last of each number
        self._unknown: set[int] = set()  # the numbers reported as such
        self._has_waited = False  # for a tag that tells the day
        self._ephemeris_payloads: dict[int, bytes] = {}  # the last, by message and satellite
        self._revision = clock.context.revision

    def decode(self, payload: bytes) -> list[Record]:
        """Raises MalformedError, having changed nothing."""
        if len(payload) < 2:
            return []
        number = payload[0] << 4 | payload[1] >> 4
        if handler := _HANDLERS.get(number):
            return handler(self, number, payload)
        if number not in self._unknown:
            self._unknown.add(number)
            message = f"RTCM message {number} is not one that rtd reads; it is skipped."
            self._notices.once("unknown_message", message)
        return []

    def flush(self) -> list[Record]:
        return self._close(self._grouper.flush())

    def _ephemeris(self, number: int, payload: bytes) -> list[Record]:
        if self._revision != self._clock.context.revision:  # the same bytes may date differently
            self._revision = self._clock.context.revision
            self._ephemeris_payloads.clear()
        key = int.from_bytes(payload[:3]) >> (8 if number == 1044 else 6)
        if self._ephemeris_payloads.get(key) == payload:
            return []
        records = self._ephemerides.add(read_ephemeris(number, payload))
        self._ephemeris_payloads[key] = payload
        return records

    def _corrections(self, number: int, payload: bytes) -> list[Record]:
        context = self._clock.context
        return read_ssr(number, payload, context.leap_seconds_at(context.era()))

    def _system_parameters(self, number: int, payload: bytes) -> list[Record]:
        values = _SYSTEM_PARAMETERS.read(payload)
        seconds = values["day"] + values["second"] - _GPS_ORIGIN
        if seconds > 0:
            self._clock.hear(number, Witness(GpsTime(0) + seconds, rolls_over=False))
        return [LeapSeconds(int(values["leap_seconds"]))]

    def add_setup(self, setup: Station) -> list[Record]:
        """Add to the station what another format in the same stream says of it."""
        known = self._stations.of(None)
        antenna, receiver = setup.antenna or known.antenna, setup.receiver or known.receiver
        self._stations.describe(replace(setup, antenna=antenna, receiver=receiver))
        return self._become(self._stations.station)

    def _station_message(self, number: int, payload: bytes) -> list[Record]:
        known = self._stations.of(int.from_bytes(payload[:3]) & 0xFFF)
        station = STATION_READERS[number](known, number, payload)
        self._stations.describe(station)
        if number in POSITION_LAYOUTS and station.position is None:
            self._notices.once(
                "no_station_position",
                f"RTCM {number} gives no place on Earth: the station may still be surveying in.",
            )
        elif number in POSITION_LAYOUTS and self._stations.observer not in (None, known.station_id):
            self._report_stranger(station)
        return self._become(self._stations.station)

    def _report_stranger(self, station: Station) -> None:
        observer = self._stations.observer
        if self._stations.station.position is None:
            self._notices.once(
                "mixed_stations",
                f"The coordinates of station {station.station_id} are not used for the "
                f"observations of station {observer}.",
            )

    def _become(self, station: Station) -> list[Record]:
        if station is self._station or station == self._station:
            return []
        self._station = station
        return [station]

    def _observations(self, number: int, payload: bytes) -> list[Record]:
        message = read_header(number, payload)
        if number in SATELLITE_LAYOUTS:
            size = count_satellites(message)
        else:
            size = count_signals(message, self._notices) if number in _READABLE else 0
        admitted = self._stations.admit(message, self._scales.gps_tag(message))
        records = self._change_station() if self._stations.observer != self._observer else []
        return records + self._group(message, size) if admitted else records

    def _group(self, message: ObservationMessage, size: int) -> list[Record]:
        number = message.number
        last = self._sampled.get(number)
        if last and 0 <= message.tag - last.tag < _PRE_PASS_STEP:
            return []
        if number not in _READABLE:
            self._notices.once(
                "unknown_message",
                f"RTCM message {number} lacks whole ranges and is skipped: "
                "have the sender use MSM4 to MSM7.",
            )
        # Messages without observations still tell where an epoch ends.
        closed = self._grouper.add(message if size else message._replace(payload=b""))
        return self._close(closed) if closed else []

    def _close(self, epochs: list[list[ObservationMessage]]) -> list[Record]:
        return [record for messages in epochs for record in self._epoch(messages)]

    def _epoch(self, messages: list[ObservationMessage]) -> list[Record]:
        time = self._date(messages)
        if time and not self._timeline.wants_epochs and not self._grouper.is_open:
            self._sampled |= {each.number: each for each in messages}
        for message in messages:
            if message.payload and message.number in (1010, 1012):  # even if MSM4 is chosen
                learn_channels(message, self._clock.context.glonass_channels)
        chosen = self._choose([each for each in messages if each.payload])
        sees_nothing = not any(each.payload for each in messages) and any(
            each.number in _READABLE for each in messages
        )
        if time is None or not (chosen or sees_nothing):
            return []
        return self._timeline.add(Origin.RTCM, time, lambda: self._read(chosen), self._observer)

    def _date(self, messages: list[ObservationMessage]) -> GpsTime | None:
        for message in messages:
            if message.system is not System.GLONASS:
                return self._clock.date_observations(self._scales.gps_tag(message) / 1000, WEEK)
        if self._clock.time is None and not self._has_waited:
            # The stream may have been joined at an epoch's tail, and the next will tell the day.
            self._has_waited = True
            if self._clock.context.is_guessing:
                return None
        return self._clock.date_observations(self._scales.gps_tag(messages[0]) / 1000, DAY)

    def _change_station(self) -> list[Record]:
        """Close the old station's epoch, and start afresh with the one that is chosen."""
        records = self.flush()
        if self._observer is not None:
            self._timeline.break_lock()
            self._grouper = EpochGrouper(self._scales, self._notices)
            self._legacy = LegacyReader()
            self._choices.clear()
            self._sampled.clear()
        self._observer = self._stations.observer
        return records + self._become(self._stations.station)

    def _choose(self, messages: list[ObservationMessage]) -> list[ObservationMessage]:
        """The messages of one kind for each system. A higher number carries more."""
        offers = defaultdict(set)
        for message in messages:
            offers[message.system].add(message.number)
        for system, numbers in offers.items():
            if self._choices[system].offer(numbers):
                self._timeline.break_lock((system,))
        return [each for each in messages if each.number == self._choices[each.system].current]

    def _read(self, messages: list[ObservationMessage]) -> Measurements:
        channels = self._clock.context.glonass_channels
        msm = [each for each in messages if each.number >= FIRST_MSM]
        if msm and len(msm) == len(messages):
            return read_msm(msm, channels)
        rows = self._legacy.read([each for each in messages if each.number < FIRST_MSM], channels)
        if msm:
            both = zip(read_msm(msm, channels), rows, strict=True)
            rows = Measurements._make(np.concatenate(columns) for columns in both)
        return rows.select(first_of_each_signal(rows.satellite, rows.code))


# Not bound methods, whose cycle would keep a finished decoder's megabytes until a full collection.
_HANDLERS: dict[int, Callable[[RtcmDecoder, int, bytes], list[Record]]] = {
    **dict.fromkeys(OBSERVATION_SYSTEMS, RtcmDecoder._observations),
    **dict.fromkeys(EPHEMERIS_LAYOUTS, RtcmDecoder._ephemeris),
    **dict.fromkeys(STATION_READERS, RtcmDecoder._station_message),
    **dict.fromkeys(MESSAGE_NAMES, RtcmDecoder._corrections),
    1013: RtcmDecoder._system_parameters,
}
