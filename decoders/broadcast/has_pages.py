"""Joins the pages that Galileo sends on E6-B into the messages of its High Accuracy Service (HAS).

All satellites send the same messages, each as different pages of an erasure code, so pages are
pooled whichever satellite they come from (HAS SIS ICD 1.0, sections 2, 3 and 6).
"""

from dataclasses import dataclass, field

from decoders.bitfields import BitReader, MalformedError
from decoders.broadcast import reed_solomon
from decoders.broadcast.has_message import HOUR, Block, Header, Mask, MessageReader
from decoders.records import Record
from decoders.records.corrections import GALILEO_HAS, HasReception, Withdrawal
from decoders.records.gpstime import WEEK
from decoders.streams.framing import crc24q
from decoders.streams.notices import Notices

PAGE_BITS = 486  # 14 reserved, a header of 24, a body of 424, and the CRC
_BODY_BYTES = 53
_DUMMY_HEADER = 0xAF3BC3
_TEST, _OPERATIONAL, _DO_NOT_USE = 0, 1, 3  # the service's status
_MAX_PAGE_AGE = 150  # s, by the ICD. A message's id comes round again after about 260
_MAX_MASK_AGE = 600  # s. One comes every 50, and its id could recur after 32 of them
_MAX_MESSAGE_AGE = 600  # s between a message's own time and its reception
_MAX_TIME_LAG = 120  # s by which the receiver's last word on the time may be old
_WITHDRAWAL_HOLD = 10  # s after a "do not use", as not all satellites change in the same second


@dataclass(slots=True)
class _Collection:
    """The pages of one message."""

    size: int
    begun: int  # s of the week
    pages: dict[int, bytes] = field(default_factory=dict)
    message: bytes = b""  # once it is whole

    def admits(self, size: int, page_id: int, body: bytes) -> bool:
        """False if the page must be of another message."""
        if size != self.size:
            return False
        if self.message:
            return reed_solomon.encode(self.message, size, page_id) == body
        return self.pages.get(page_id, body) == body


class HasDecoder:
    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._collections: dict[int, _Collection] = {}  # by message id
        self._masks: dict[int, tuple[int, Mask]] = {}  # by id, with the time of week
        self._unmasked: bytes | None = None  # the last message that came before its mask
        self._withdrawn: int | None = None  # when a page last said so
        self._testing = False
        self._pages = self._messages = 0
        self._reported: int | None = None

    def page(self, bits: int, seconds: int) -> list[Record]:
        """A page of `PAGE_BITS`, received at about `seconds` of the week."""
        data = bits.to_bytes(61)  # with two zeros in front
        if crc24q(data):
            return []
        self._pages += 1
        records: list[Record] = []
        if int.from_bytes(data[2:5]) != _DUMMY_HEADER:
            records = self._take(BitReader(data[2:5]), data[5 : 5 + _BODY_BYTES], seconds)
        if records or seconds != self._reported:
            self._reported = seconds
            records.append(self._reception(seconds))
        return records

    def _take(self, header: BitReader, body: bytes, seconds: int) -> list[Record]:
        status, _, kind, message_id, last, page_id = map(header.take, (2, 2, 2, 5, 5, 8))
        if status == _DO_NOT_USE:
            return self._withdraw(seconds)
        if status not in (_TEST, _OPERATIONAL) or _within(
            _WITHDRAWAL_HOLD, self._withdrawn, seconds
        ):
            return []
        self._withdrawn, self._testing = None, status == _TEST
        if self._testing:
            self._notices.once(
                "has_test", "Galileo HAS says that it is under test, and may be less accurate."
            )
        if kind != 1 or not reed_solomon.is_page_id(page_id, last + 1):
            return []
        message = self._collect(message_id, last + 1, page_id, body, seconds)
        return self._read(message, seconds) if message else []

    def _withdraw(self, seconds: int) -> list[Record]:
        """All that any satellite has sent is to be discarded."""
        if self._withdrawn is None:
            self._notices.count(
                "has_withdrawn", 'Galileo HAS says "do not use", so its corrections are dropped'
            )
        is_news, self._withdrawn = self._withdrawn != seconds, seconds
        self._collections, self._masks, self._unmasked = {}, {}, None
        return [Withdrawal(GALILEO_HAS, seconds)] if is_news else []

    def _collect(self, message_id: int, size: int, page_id: int, body: bytes, now: int) -> bytes:
        """The message, if this page completes it."""
        held = self._collections.get(message_id)
        if not (
            held and _within(_MAX_PAGE_AGE, held.begun, now) and held.admits(size, page_id, body)
        ):
            held = self._collections[message_id] = _Collection(size, now)
        if held.message:
            return b""
        held.pages[page_id] = body
        if len(held.pages) == size:
            held.message = reed_solomon.recover(held.pages)
        return held.message

    def _read(self, message: bytes, now: int) -> list[Record]:
        header = Header.of(message)
        age = (now - header.second_of_hour + _MAX_TIME_LAG) % HOUR - _MAX_TIME_LAG
        if header.second_of_hour >= HOUR or age > _MAX_MESSAGE_AGE:
            return self._skip("its time is not the receiver's")
        brings_mask = Block.MASK in header.blocks
        since, mask = self._masks.get(header.mask_id, (None, []))
        if not brings_mask and not _within(_MAX_MASK_AGE, since, now):
            self._unmasked = message
            return []
        try:
            reader = MessageReader(message, (now - age) % WEEK, mask)
            records: list[Record] = [*reader.corrections()]
        except MalformedError as error:
            return self._skip(str(error))
        self._messages += 1
        if brings_mask:
            self._masks[header.mask_id] = now, reader.mask
            if any(each.navigation_message for each in reader.mask):
                self._notices.once(
                    "has_unknown_ephemeris",
                    "Galileo HAS corrects a navigation message that rtd does not know; "
                    "that constellation is left out.",
                )
            waiting, self._unmasked = self._unmasked, None
            if waiting and _is_recent(Header.of(waiting), header):
                records += self._read(waiting, now)
        return records

    def _skip(self, why: str) -> list[Record]:
        self._notices.count("malformed_message", f"A Galileo HAS message was skipped: {why}")
        return []

    def _reception(self, now: int) -> HasReception:
        unfinished = [
            (each.size, len(each.pages))
            for each in self._collections.values()
            if not each.message and _within(_MAX_PAGE_AGE, each.begun, now)
        ]
        needed, held = max(unfinished, default=(0, 0))
        withdrawn = self._withdrawn is not None
        return HasReception(
            now, self._pages, self._messages, held, needed, self._testing, withdrawn
        )


def _is_recent(clocks: Header, mask: Header) -> bool:
    """Whether a message that waited for a mask was sent since that one."""
    return (clocks.second_of_hour - mask.second_of_hour) % HOUR < _MAX_PAGE_AGE


def _within(limit: int, then: int | None, now: int) -> bool:
    return then is not None and abs((now - then + WEEK // 2) % WEEK - WEEK // 2) <= limit
