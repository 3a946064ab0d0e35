"""Writes an ephemeris as the UBX-RXM-SFRBX messages that would have brought it.

The parity bits of GPS, QZSS and BeiDou words are left at zero: the receiver has checked them, so
readers do not. Galileo's CRC and GLONASS's Hamming code, which readers do check, are real.
"""

import struct
from collections.abc import Iterator, Mapping

from decoders.bitfields import Layout
from decoders.broadcast import pages
from decoders.records import Ephemeris, GpsTime
from decoders.records.gpstime import DAY, WEEK
from decoders.records.signals import system_of
from decoders.streams.encoding import system_time, system_week, to_broadcast
from decoders.streams.framing import crc24q, ubx_frame
from decoders.ubx.encode import UBLOX_IDS
from decoders.ubx.names import SFRBX

_FRAME = 30  # s, in which every system sends a whole ephemeris
_VERSION = 2

_Values = Mapping[str, float]
_Words = list[int]


def encode_sfrbx(ephemeris: Ephemeris, time: GpsTime, leap_seconds: int) -> list[bytes]:
    """All its pages, stamped as of the 30 s frame that `time` lies in. F/NAV is not written."""
    satellite, message, values = to_broadcast(ephemeris, leap_seconds)
    if message not in _WRITERS:
        raise ValueError(f"{message} ephemerides cannot be written as RXM-SFRBX")
    system = system_of(satellite)
    own_time = system_time(system, time, leap_seconds)
    second = int(own_time.seconds_of_week) // _FRAME * _FRAME
    values = {**values, "week": system_week(system, own_time), "leap_seconds": leap_seconds}
    writer, signal_id = _WRITERS[message]
    source = (*UBLOX_IDS[satellite], signal_id, int(values.get("channel_index", 0)))
    return [
        ubx_frame(*SFRBX, struct.pack(f"<7Bx{len(w)}I", *source, len(w), 0, _VERSION, *w))
        for w in writer(values, second)
    ]


def _split(bits: int, count: int, width: int) -> list[int]:
    return [bits >> width * n & (1 << width) - 1 for n in reversed(range(count))]


def _pages(layout: Layout, values: _Values, count: int) -> Iterator[tuple[int, int]]:
    """Each page with its number."""
    return enumerate(_split(layout.pack(values), count, layout.bits // count), 1)


def _ending_at(size: int, fields: Mapping[int, int]) -> int:
    """`size` bits, with each value placed to end as many bits in as its key."""
    return sum(value << size - end for end, value in fields.items())


def _lnav(values: _Values, second: int) -> Iterator[_Words]:
    for number, page in _pages(pages.LNAV, values, 3):
        next_subframe = (second + 6 * number) % WEEK // 6
        page |= _ending_at(240, {8: pages.LNAV_PREAMBLE, 41: next_subframe, 46: number})
        if number == 3:
            page |= _ending_at(240, {224: int(values["issue"])})
        yield [word << 6 for word in _split(page, 10, 24)]


def _inav(values: _Values, second: int) -> Iterator[_Words]:
    words = dict(_pages(pages.INAV, values, 5))
    # Word 6 relates Galileo time to UTC. RTKLIB takes no ephemeris until it has had one.
    leap_seconds = int(values["leap_seconds"])
    stamps = {5: {105: second}, 6: {70: leap_seconds, 105: leap_seconds, 125: second}}
    for number in (2, 4, 6, 1, 3, 5):  # the order of transmission
        stamp = stamps.get(number, {16: int(values["issue"])})
        word = words.get(number, 0) | _ending_at(128, {6: number, **stamp})
        even = word >> 16
        odd = _ending_at(82, {1: 1, 18: word & 0xFFFF})
        crc = crc24q((even << 82 | odd).to_bytes(25))
        yield _split(_ending_at(288, {114: even, 210: odd, 234: crc}), 9, 32)


def _beidou_words(page: int, subframe: int, second: int) -> _Words:
    page |= _ending_at(224, {11: pages.BEIDOU_PREAMBLE, 18: subframe, 38: second})
    return [page >> 198 << 4, *(word << 8 for word in _split(page, 9, 22))]


def _d1(values: _Values, second: int) -> Iterator[_Words]:
    for number, page in _pages(pages.D1, values, 3):
        yield _beidou_words(page, number, second + 6 * (number - 1))


def _d2(values: _Values, second: int) -> Iterator[_Words]:
    for number, page in _pages(pages.D2, values, 10):
        yield _beidou_words(page | _ending_at(224, {42: number}), 1, second + 3 * (number - 1))


def _glonass(values: _Values, second: int) -> Iterator[_Words]:
    superframe, frame = divmod(second % DAY // _FRAME, 5)
    for number, string in _pages(pages.GLONASS, values, 4):
        string |= _ending_at(85, {5: number})
        for check, mask in enumerate(pages.HAMMING_MASKS):
            string |= ((string & mask).bit_count() & 1) << check
        yield [*_split(string << 11, 3, 32), superframe + 1 << 16 | frame + 1]


# With the sigId of the signal that carries each message.
_WRITERS = {
    "LNAV": (_lnav, 0),
    "INAV": (_inav, 1),
    "D1": (_d1, 0),
    "D2": (_d2, 1),
    "FDMA": (_glonass, 0),
}
