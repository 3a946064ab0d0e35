"""Turns the frames of one stream into records."""

from decoders.bitfields import MalformedError
from decoders.broadcast.subframes import SubframeDecoder
from decoders.novatel.decoder import decode_novatel
from decoders.records import LeapSeconds, Record, Vector
from decoders.records.gpstime import UNFORESEEN_LEAP_SECONDS, tabulated_leap_seconds
from decoders.rtcm.decoder import RtcmDecoder
from decoders.sbf.decoder import SbfDecoder
from decoders.streams.ephemeris_dating import EphemerisLog
from decoders.streams.framing import RTCM, Frame, Protocol
from decoders.streams.notices import Notices
from decoders.streams.receiver import Receiver
from decoders.streams.timeline import TimeFilter, Timeline
from decoders.streams.week_resolution import StreamClock, StreamContext
from decoders.ubx.decoder import UbxDecoder

__all__ = ["StreamContext", "StreamDecoder"]


class StreamDecoder:
    """Never raises on bad data: it returns notices.

    Without `observations` it makes a fast pre-pass. That gives every record but the epochs, and
    leaves the context knowing the week and the GLONASS channels for a new decoder's full pass.
    Of several stations on one link, the one that stands at `near` is taken.
    """

    def __init__(
        self,
        context: StreamContext,
        *,
        observations: bool = True,
        wanted: TimeFilter | None = None,
        near: Vector | None = None,
    ) -> None:
        self._context = context
        self._revision = context.revision
        self._leap_seconds: int | None = None
        self._notices = Notices()
        self._clock = StreamClock(context, leads=observations)
        self._ephemerides = EphemerisLog(self._clock)
        timeline = Timeline(self._notices, observations, wanted)
        subframes = SubframeDecoder(self._clock, self._ephemerides, self._notices)
        self._receiver = Receiver(
            self._clock, self._ephemerides, subframes, timeline, self._notices
        )
        self._rtcm = RtcmDecoder(self._clock, self._ephemerides, timeline, self._notices, near)
        self._ubx = UbxDecoder(self._receiver)
        self._sbf = SbfDecoder(self._receiver, self._rtcm.add_setup)

    def decode(self, frame: Frame) -> list[Record]:
        records: list[Record] = []
        try:
            if frame.protocol is RTCM:
                records = self._rtcm.decode(frame.payload)
            elif frame.protocol is Protocol.UBX:
                records = self._ubx.decode(frame.kind, frame.payload)
            elif frame.protocol is Protocol.SBF:
                records = self._sbf.decode(frame.kind, frame.payload)
            elif frame.protocol is Protocol.NOVATEL:
                records = decode_novatel(frame, self._receiver)
        except MalformedError as error:
            self._notices.count(
                "malformed_message", f"{frame.protocol.name} {frame.kind} was skipped: {error}"
            )
        return self._complete(records)

    def flush(self) -> list[Record]:
        """Close the open epoch, on a timeout or at the end."""
        return self._complete(self._rtcm.flush())

    def _complete(self, records: list[Record]) -> list[Record]:
        """With notices and newly dated ephemerides in front, and without what is no news."""
        if records and not all(map(self._is_news, records)):
            records = [record for record in records if not isinstance(record, LeapSeconds)]
        if self._revision != self._context.revision:
            self._revision = self._context.revision
            records = self._ephemerides.redate() + records
        return [*self._notices.take(), *records] if self._notices.waiting else records

    def _is_news(self, record: Record) -> bool:
        if not isinstance(record, LeapSeconds):
            return True
        if record.seconds == self._leap_seconds:
            return False
        # Leap seconds have only ever been added, so fewer than the table's is a sender's default.
        present = self._clock.present()
        tabulated = tabulated_leap_seconds(present.time if present else self._context.era())
        if not tabulated <= record.seconds <= tabulated + UNFORESEEN_LEAP_SECONDS:
            return False
        self._leap_seconds = self._context.leap_seconds = record.seconds
        self._context.revision += 1
        return True
