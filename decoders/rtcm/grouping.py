"""Gathers RTCM observation messages into epochs.

An epoch closes on the last-message bit, or else on a newer tag. Real streams set that bit too early
or never, so the grouper learns which message really comes last.
"""

from collections import Counter

from decoders.rtcm.header import ObservationMessage
from decoders.rtcm.timescales import TimeScales, tag_difference
from decoders.streams.notices import Notices
from decoders.streams.timeline import LATE_LIMIT

_MESSAGE_LIMIT = 64  # in an epoch
# epochs in a row that a message must end before it is trusted to end the next
_EPOCHS_TO_TRUST = 10

_Role = tuple[int, int]  # a message number, and how many of it came before in the epoch


class EpochGrouper:
    def __init__(self, scales: TimeScales, notices: Notices) -> None:
        self._scales = scales
        self._notices = notices
        self._messages: list[ObservationMessage] = []  # of the newest epoch, even once it is closed
        self._numbers: list[int] = []  # of those messages
        self._previous: list[int] = []  # the numbers in the epoch before
        self._is_open = False
        self._role: _Role = (0, 0)  # of the newest message
        self._trusted = False  # that message closed its epoch
        self._endings: Counter[_Role] = Counter()  # epochs ended in a row
        self._mistakes: Counter[_Role] = Counter()  # epochs closed too early

    def add(self, message: ObservationMessage) -> list[list[ObservationMessage]]:
        """The epochs that this message closes."""
        self._scales.observe(message)
        closed = []
        step = None
        if self._messages:
            tag_of = self._scales.gps_tag
            step = tag_difference(tag_of(message), tag_of(self._messages[0]))
        if step is not None and -1000 * LATE_LIMIT <= step < 0:
            self._report_late(message)
            return []
        if step != 0:
            closed = self.flush()
            self._endings[self._role] += 1
            self._previous, self._numbers, self._messages = self._numbers, [], []
            self._is_open = True
        elif len(self._messages) >= _MESSAGE_LIMIT or message in self._messages:
            return []
        else:
            self._endings[self._role] = 0
            if not self._is_open:
                self._report_late(message)
                if self._trusted or self._messages[-1].is_last:
                    self._mistakes[self._role] += 1
        role = message.number, self._numbers.count(message.number)
        self._messages.append(message)
        self._numbers.append(message.number)
        self._role = role
        mistakes = self._mistakes.get(role, 0)
        # The parts of a system that takes several messages can overtake each other.
        complete = role[1] + 1 >= self._previous.count(message.number)
        self._trusted = (message.is_last and complete and not mistakes) or (
            self._endings.get(role, 0) >= _EPOCHS_TO_TRUST << 2 * min(mistakes, 8)
        )
        return closed + self.flush() if self._trusted else closed

    @property
    def is_open(self) -> bool:
        return self._is_open

    def flush(self) -> list[list[ObservationMessage]]:
        was_open, self._is_open = self._is_open, False
        return [self._messages.copy()] if was_open else []

    def _report_late(self, message: ObservationMessage) -> None:
        self._notices.count(
            "late_message",
            f"An RTCM {message.number} message came after its epoch had closed and was dropped",
        )
