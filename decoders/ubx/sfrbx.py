"""UBX-RXM-SFRBX: how a u-blox packs the pages of the satellites' navigation messages."""

import struct
from collections.abc import Callable
from typing import NamedTuple

from decoders.bitfields import MalformedError
from decoders.broadcast.has_pages import PAGE_BITS
from decoders.broadcast.subframes import (
    SubframeDecoder,
    beidou_subframe,
    bit_field,
    join_bits,
    lnav_subframe,
)
from decoders.records import Record, System
from decoders.ubx.rawx import GNSS_IDS, SATELLITES


class _Page(NamedTuple):
    satellite: int
    channel_index: int
    words: tuple[int, ...]


def read_sfrbx(payload: bytes, subframes: SubframeDecoder) -> list[Record]:
    if len(payload) < 8 or len(payload) != 8 + 4 * payload[4]:
        raise MalformedError("its count of words does not fit its length")
    gnss_id, sv_id, signal_id, channel_index, count = payload[:5]
    satellite = int(SATELLITES[gnss_id, sv_id])
    reader, needed = _READERS.get((GNSS_IDS.get(gnss_id), signal_id), (None, 0))
    if reader is None or not satellite or count < needed:
        return []
    words = struct.unpack_from(f"<{needed}I", payload, 8)
    return reader(_Page(satellite, channel_index, words), subframes)


def _lnav(page: _Page, subframes: SubframeDecoder) -> list[Record]:
    return subframes.lnav(page.satellite, lnav_subframe(page.words))


def _inav(page: _Page, subframes: SubframeDecoder) -> list[Record]:
    bits = join_bits(page.words, 32)  # each half of the page has four words
    even, odd = bit_field(bits, 256, 0, 114), bit_field(bits, 256, 128, 106)
    return subframes.inav_page(page.satellite, even << 106 | odd)


def _fnav(page: _Page, subframes: SubframeDecoder) -> list[Record]:
    return subframes.fnav_page(page.satellite, bit_field(join_bits(page.words, 32), 256, 0, 238))


def _cnav(page: _Page, subframes: SubframeDecoder) -> list[Record]:
    return subframes.cnav_page(bit_field(join_bits(page.words, 32), 512, 0, PAGE_BITS))


def _beidou(page: _Page, subframes: SubframeDecoder) -> list[Record]:
    return subframes.beidou(page.satellite, beidou_subframe(page.words))


def _glonass(page: _Page, subframes: SubframeDecoder) -> list[Record]:
    string = bit_field(join_bits(page.words, 32), 128, 0, 85)
    frame = page.words[3] & 0xFFFF00FF  # the receiver's count of superframes and frames
    return subframes.glonass(page.satellite, page.channel_index, string, frame)


# By system and sigId: the reader, and the words it needs. Other messages are not used.
_READERS: dict[
    tuple[System | None, int], tuple[Callable[[_Page, SubframeDecoder], list[Record]], int]
] = {
    **{(system, 0): (_lnav, 10) for system in (System.GPS, System.QZSS)},
    # The M8 series leaves sigId at 0.
    **{(System.GALILEO, signal): (_inav, 8) for signal in (0, 1, 5)},
    (System.GALILEO, 3): (_fnav, 8),
    (System.GALILEO, 8): (_cnav, 16),
    **{(System.BEIDOU, signal): (_beidou, 10) for signal in (0, 1, 2, 3, 4, 10)},
    **{(System.GLONASS, signal): (_glonass, 4) for signal in (0, 2)},
}
