"""UBX-TIM-TM2: the edges of the pulses at a u-blox's EXTINT pin."""

from decoders.bytefields import Structure
from decoders.records import EventMark, GpsTime, Record
from decoders.records.gpstime import DAY
from decoders.streams.receiver import Receiver, stated_time

_MESSAGE = Structure(
    "pin,flags:B count,rising_week,falling_week:H rising_ms,rising_ns,falling_ms,falling_ns:I"
)
_NEW_FALLING_EDGE, _TIME_VALID = 0x04, 0x40
_RECEIVER_TIME, _UTC = 0, 2  # of the time bases; between them is that of the time pulse's system
_SHORT_PULSE_RATIO = 0.2  # of the time between pulses
_SHORT_PULSES_TO_REPORT = 4  # in a row: after a pause, any pulse looks short


class TimeMarkDecoder:
    """A pulse's mark is its falling edge, since a camera's hot shoe pulls the pin low."""

    def __init__(self, receiver: Receiver) -> None:
        self._receiver = receiver
        self._counts: dict[float, float] = {}  # of rising edges, by pin
        self._previous: GpsTime | None = None  # falling edge
        self._short_pulses = 0

    def decode(self, payload: bytes) -> list[Record]:
        values, notices = _MESSAGE.read(payload), self._receiver.notices
        pin, flags, count = values["pin"], int(values["flags"]), values["count"]
        if count - self._counts.get(pin, count) > 1:
            notices.count(
                "event_marks_lost",
                "Event marks are missing: a u-blox reports only the last of each epoch, so raise "
                "its rate, or debounce the input",
            )
        self._counts[pin] = count
        if not flags & _NEW_FALLING_EDGE:
            return []
        if not flags & _TIME_VALID:
            return self._receiver.undated_mark()
        rising, falling = (
            stated_time(values[f"{edge}_week"], values[f"{edge}_ms"] / 1000)
            + values[f"{edge}_ns"] / 1e9
            for edge in ("rising", "falling")
        )
        previous, self._previous = self._previous, falling
        if falling == previous:
            return []
        is_short = previous and 0 < falling - rising < _SHORT_PULSE_RATIO * (falling - previous)
        self._short_pulses = self._short_pulses + 1 if is_short else 0
        if self._short_pulses == _SHORT_PULSES_TO_REPORT:
            notices.once(
                "event_pulses_high",
                "Event marks are taken at the falling edge, but the pulses are short and high, so "
                "each mark is late by its pulse's length: invert the signal.",
            )
        return self._mark(falling, flags >> 3 & 3)

    def _mark(self, time: GpsTime, time_base: int) -> list[Record]:
        clock, notices = self._receiver.clock, self._receiver.notices
        if time_base == _UTC:
            time += clock.context.leap_seconds_at(time)
        elif time_base == _RECEIVER_TIME:
            notices.once(
                "event_time_base",
                "Event marks are in the receiver's own time, which may be milliseconds from GPS "
                "time: set its time pulse to lock to GPS time or UTC.",
            )
        if clock.time and abs(time - clock.time) > DAY:  # the other systems count other weeks
            notices.count(
                "event_time_base",
                "An event mark was skipped, as it is in neither GPS time nor UTC: set the time "
                "pulse's grid (CFG-TP-TIMEGRID_TP1) to one of them",
            )
            return []
        return [EventMark(time)]
