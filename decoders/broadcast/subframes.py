"""Joins the subframes, pages and strings of the satellites' navigation messages into ephemerides.

Each make of receiver packs them in its own way. They come here unpacked, as integers whose top bit
was sent first.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from decoders.bitfields import Layout
from decoders.broadcast import pages
from decoders.broadcast.has_pages import HasDecoder
from decoders.broadcast.parameters import Broadcast
from decoders.records import GpsTime, Klobuchar, LeapSeconds, Record, System
from decoders.records.gpstime import WEEK
from decoders.records.signals import is_beidou_geo, system_of
from decoders.streams.ephemeris_dating import EphemerisLog
from decoders.streams.framing import crc24q
from decoders.streams.notices import Notices
from decoders.streams.week_resolution import StreamClock

# s. Pages are not joined across more than this: issue numbers come round again.
_MAX_PAGE_AGE = 1800
_GLONASS_FRAME = 30  # s
_SPARE_WORD_WITH_TIME = 0b000000_10  # how that I/NAV word begins


class _Page(NamedTuple):
    bits: int
    stamp: int | None  # equal on all the pages of one ephemeris
    came: GpsTime | None


def join_bits(parts: Iterable[int], width: int) -> int:
    """The low `width` bits of each part, one after the other."""
    joined = 0
    for part in parts:
        joined = joined << width | part & (1 << width) - 1
    return joined


def bit_field(bits: int, size: int, start: int, width: int) -> int:
    """`width` of the `size` bits, from `start` bits after the first."""
    return bits >> size - start - width & (1 << width) - 1


def lnav_subframe(words: Iterable[int]) -> int:
    """The 240 data bits of GPS's ten 30-bit words, whose polarity the receiver has put right."""
    return join_bits((word >> 6 for word in words), 24)


def beidou_subframe(words: Iterable[int]) -> int:
    """The 224 data bits of BeiDou's ten 30-bit words, which the receiver has de-interleaved."""
    first, *rest = words
    return bit_field(first, 30, 0, 26) << 198 | join_bits((word >> 8 for word in rest), 22)


class SubframeDecoder:
    """Holds the pages of at most one ephemeris per satellite and message."""

    def __init__(self, clock: StreamClock, ephemerides: EphemerisLog, notices: Notices) -> None:
        self._clock = clock
        self._ephemerides = ephemerides
        self._pages: defaultdict[tuple[int, Layout], dict[int, _Page]] = defaultdict(dict)
        self._klobuchar: Klobuchar | None = None
        self._has = HasDecoder(notices)
        self._galileo_seconds: int | None = None  # of the week, by the last I/NAV word with a time
        self._observed: GpsTime | None = None  # the newest observations when that came

    def lnav(self, satellite: int, bits: int) -> list[Record]:
        """A subframe of GPS or QZSS without parity: 240 bits."""
        if bits >> 232 != pages.LNAV_PREAMBLE:
            return []
        number = bit_field(bits, 240, 43, 3)
        if number == 4 and system_of(satellite) is System.GPS:
            values = pages.LNAV_IONOSPHERE.unpack(bits)
            if values["page_id"] != pages.IONOSPHERE_PAGE_ID:
                return []
            return self.ionosphere(values) + leap_seconds(values)
        issue = bit_field(bits, 240, {1: 168, 2: 48}.get(number, 216), 8)
        joined = self._collect(satellite, pages.LNAV, number, 3, bits, issue)
        return self._ephemerides.add(Broadcast(satellite, "LNAV", joined)) if joined else []

    def ionosphere(self, values: dict[str, float]) -> list[Record]:
        """GPS's model from its eight coefficients, if it is new."""
        klobuchar = Klobuchar(
            alpha=tuple(values[f"alpha{n}"] for n in range(4)),
            beta=tuple(values[f"beta{n}"] for n in range(4)),
        )
        if klobuchar == self._klobuchar:
            return []
        self._klobuchar = klobuchar
        return [klobuchar]

    def inav_page(self, satellite: int, bits: int) -> list[Record]:
        """Galileo's even half page without its tail, and the odd one up to its CRC: 220 bits."""
        even, odd = bit_field(bits, 220, 0, 114), bit_field(bits, 220, 114, 106)
        # Each half opens with its even/odd bit and an alert bit.
        if even >> 112 != 0 or odd >> 104 != 2 or crc24q(bits.to_bytes(28)):
            return []
        return self.inav_word(satellite, even << 16 | bit_field(odd, 106, 2, 16))

    def inav_word(self, satellite: int, word: int) -> list[Record]:
        """The 128 data bits of an I/NAV page that has been checked."""
        number = word >> 122
        if number == 5 or word >> 120 == _SPARE_WORD_WITH_TIME:
            self._galileo_seconds = bit_field(word, 128, 85 if number else 108, 20) % WEEK
            self._observed = self._clock.time
        issue = None if number == 5 else bit_field(word, 128, 6, 10)
        values = self._collect(satellite, pages.INAV, number, 5, word, issue)
        if values is None or values["number"] != satellite % 100:
            return []
        return self._ephemerides.add(Broadcast(satellite, "INAV", values))

    def fnav_page(self, satellite: int, bits: int) -> list[Record]:
        """An F/NAV page up to its CRC: 238 bits."""
        if crc24q(bits.to_bytes(30)):
            return []
        page = bits >> 24
        number = page >> 208
        issue = bit_field(page, 214, 12 if number == 1 else 6, 10)
        values = self._collect(satellite, pages.FNAV, number, 4, page, issue)
        if values is None or values["number"] != satellite % 100:
            return []
        return self._ephemerides.add(Broadcast(satellite, "FNAV", values))

    def cnav_page(self, bits: int, received: GpsTime | None = None) -> list[Record]:
        """A page of Galileo's E6-B up to its CRC: 486 bits.

        Without a time of its own, it takes that of the observations or of I/NAV, whichever came
        last. Until there is one, the pages of two messages could not be told apart.
        """
        observed, seconds = self._clock.time, self._galileo_seconds
        if time := received or (observed if observed != self._observed else None):
            seconds = round(time.seconds_of_week) % WEEK
        return [] if seconds is None else self._has.page(bits, seconds)

    def beidou(self, satellite: int, bits: int) -> list[Record]:
        """A D1 or D2 subframe without parity: 224 bits.

        They carry no issue number, so only those of one 30 s frame are joined.
        """
        if bits >> 213 != pages.BEIDOU_PREAMBLE:
            return []
        number, second = bit_field(bits, 224, 15, 3), bit_field(bits, 224, 18, 20)
        geostationary = bool(is_beidou_geo(np.array(satellite)))
        if not geostationary:
            start = (second - 6 * (number - 1)) % WEEK
            values = self._collect(satellite, pages.D1, number, 3, bits, start)
        elif number == 1:
            page = bit_field(bits, 224, 38, 4)
            start = (second - 3 * (page - 1)) % WEEK
            values = self._collect(satellite, pages.D2, page, 10, bits, start)
        else:
            return []
        if values is None or values["toe"] != values["toc"]:
            return []
        return self._ephemerides.add(Broadcast(satellite, "D2" if geostationary else "D1", values))

    def glonass(self, satellite: int, channel_index: int, bits: int, frame: int) -> list[Record]:
        """A string of 85 bits. `frame` is any number that tells one frame from the next.

        Strings carry no issue number either: they must be of one frame, from string 1 on.
        """
        if any((bits & mask).bit_count() & 1 for mask in pages.HAMMING_MASKS):
            return []
        number = bit_field(bits, 85, 1, 4)
        held = self._pages[satellite, pages.GLONASS]
        if number == 1 and any(earlier > 1 for earlier in held):
            held.clear()
        if number != 1 and 1 not in held:
            return []
        values = self._collect(satellite, pages.GLONASS, number, 4, bits, frame, _GLONASS_FRAME / 2)
        # Two satellites share each channel, and the receiver can take one for the other.
        if values is None or values["number"] not in (0, satellite % 100):
            return []
        values["channel_index"] = channel_index
        return self._ephemerides.add(Broadcast(satellite, "FDMA", values))

    def _collect(
        self,
        satellite: int,
        layout: Layout,
        number: int,
        count: int,
        bits: int,
        stamp: int | None,
        life: float = _MAX_PAGE_AGE,
    ) -> dict[str, float] | None:
        """Keep page `number` of `count`, and unpack them once all are there with the same stamp.

        A page without a stamp goes with any.
        """
        if not 1 <= number <= count:
            return None
        held, now = self._pages[satellite, layout], self._clock.time
        held[number] = _Page(bits, stamp, now)
        if len(held) < count or len({page.stamp for page in held.values()} - {None}) > 1:
            return None
        if now and any(page.came and abs(now - page.came) >= life for page in held.values()):
            return None
        del self._pages[satellite, layout]
        return layout.unpack(join_bits((held[n].bits for n in sorted(held)), layout.bits // count))


def leap_seconds(values: dict[str, float]) -> list[Record]:
    """From GPS's UTC parameters, unless they announce a change: then either may be in force."""
    if values["leap_seconds"] != values["next_leap_seconds"]:
        return []
    return [LeapSeconds(int(values["leap_seconds"]))]
