"""UBX-RXM-SFRBX: pages of the satellites' navigation messages, joined into ephemerides."""

import struct
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from decoders.bitfields import Layout, MalformedError
from decoders.broadcast import pages
from decoders.broadcast.parameters import Broadcast
from decoders.records import GpsTime, Klobuchar, LeapSeconds, Record, System
from decoders.records.gpstime import WEEK
from decoders.records.signals import is_beidou_geo, system_of
from decoders.streams.ephemeris_dating import EphemerisLog
from decoders.streams.framing import crc24q
from decoders.streams.week_resolution import StreamClock
from decoders.ubx.rawx import GNSS_IDS, SATELLITES

# s. Pages are not joined across more than this: issue numbers come round again.
_MAX_PAGE_AGE = 1800
_GLONASS_FRAME = 30  # s


class _Subframe(NamedTuple):
    satellite: int
    channel_index: int
    words: tuple[int, ...]


class _Page(NamedTuple):
    bits: int
    stamp: int | None  # equal on all the pages of one ephemeris
    came: GpsTime | None


def _join(parts: Iterable[int], width: int) -> int:
    joined = 0
    for part in parts:
        joined = joined << width | part & (1 << width) - 1
    return joined


def _field(bits: int, size: int, start: int, width: int) -> int:
    return bits >> size - start - width & (1 << width) - 1


class SubframeDecoder:
    """Holds the pages of at most one ephemeris per satellite and message."""

    def __init__(self, clock: StreamClock, ephemerides: EphemerisLog) -> None:
        self._clock = clock
        self._ephemerides = ephemerides
        self._pages: defaultdict[tuple[int, Layout], dict[int, _Page]] = defaultdict(dict)
        self._klobuchar: Klobuchar | None = None
        # By system and sigId: the reader, and the words it needs. Other messages are not used.
        self._readers: dict[
            tuple[System | None, int], tuple[Callable[[_Subframe], list[Record]], int]
        ] = {
            **{(system, 0): (self._lnav, 10) for system in (System.GPS, System.QZSS)},
            # The M8 series leaves sigId at 0.
            **{(System.GALILEO, signal): (self._inav, 8) for signal in (0, 1, 5)},
            (System.GALILEO, 3): (self._fnav, 8),
            **{(System.BEIDOU, signal): (self._beidou, 10) for signal in (0, 1, 2, 3, 4, 10)},
            **{(System.GLONASS, signal): (self._glonass, 4) for signal in (0, 2)},
        }

    def decode(self, payload: bytes) -> list[Record]:
        if len(payload) < 8 or len(payload) != 8 + 4 * payload[4]:
            raise MalformedError("its count of words does not fit its length")
        gnss_id, sv_id, signal_id, channel_index, count = payload[:5]
        satellite = int(SATELLITES[gnss_id, sv_id])
        reader, needed = self._readers.get((GNSS_IDS.get(gnss_id), signal_id), (None, 0))
        if reader is None or not satellite or count < needed:
            return []
        words = struct.unpack_from(f"<{needed}I", payload, 8)
        return reader(_Subframe(satellite, channel_index, words))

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
        return layout.unpack(_join((held[n].bits for n in sorted(held)), layout.bits // count))

    def _lnav(self, subframe: _Subframe) -> list[Record]:
        bits = _join((word >> 6 for word in subframe.words), 24)
        if bits >> 232 != pages.LNAV_PREAMBLE:
            return []
        number = _field(bits, 240, 43, 3)
        if number == 4 and system_of(subframe.satellite) is System.GPS:
            return self._ionosphere(pages.LNAV_IONOSPHERE.unpack(bits))
        issue = _field(bits, 240, {1: 168, 2: 48}.get(number, 216), 8)
        values = self._collect(subframe.satellite, pages.LNAV, number, 3, bits, issue)
        if values is None:
            return []
        return self._ephemerides.add(Broadcast(subframe.satellite, "LNAV", values))

    def _ionosphere(self, values: dict[str, float]) -> list[Record]:
        if values["page_id"] != pages.IONOSPHERE_PAGE_ID:
            return []
        records: list[Record] = []
        klobuchar = Klobuchar(
            alpha=tuple(values[f"alpha{n}"] for n in range(4)),
            beta=tuple(values[f"beta{n}"] for n in range(4)),
        )
        if klobuchar != self._klobuchar:
            self._klobuchar = klobuchar
            records.append(klobuchar)
        # Around a leap second the two differ, and RXM-RAWX tells which is in force.
        if values["leap_seconds"] == values["next_leap_seconds"]:
            records.append(LeapSeconds(int(values["leap_seconds"])))
        return records

    def _inav(self, subframe: _Subframe) -> list[Record]:
        bits = _join(subframe.words, 32)
        even, odd = _field(bits, 256, 0, 114), _field(bits, 256, 128, 106)
        # Each half opens with its even/odd bit and an alert bit; the odd half ends with the CRC.
        if even >> 112 != 0 or odd >> 104 != 2 or crc24q((even << 106 | odd).to_bytes(28)):
            return []
        word = even << 16 | _field(odd, 106, 2, 16)
        number = word >> 122
        issue = None if number == 5 else _field(word, 128, 6, 10)
        values = self._collect(subframe.satellite, pages.INAV, number, 5, word, issue)
        if values is None or values["number"] != subframe.satellite % 100:
            return []
        return self._ephemerides.add(Broadcast(subframe.satellite, "INAV", values))

    def _fnav(self, subframe: _Subframe) -> list[Record]:
        checked = _field(_join(subframe.words, 32), 256, 0, 238)
        if crc24q(checked.to_bytes(30)):
            return []
        page = checked >> 24
        number = page >> 208
        issue = _field(page, 214, 12 if number == 1 else 6, 10)
        values = self._collect(subframe.satellite, pages.FNAV, number, 4, page, issue)
        if values is None or values["number"] != subframe.satellite % 100:
            return []
        return self._ephemerides.add(Broadcast(subframe.satellite, "FNAV", values))

    def _beidou(self, subframe: _Subframe) -> list[Record]:
        """BeiDou's pages carry no issue number, so only those of one 30 s frame are joined."""
        satellite, _, (first, *rest) = subframe
        bits = _field(first, 30, 0, 26) << 198 | _join((word >> 8 for word in rest), 22)
        if bits >> 213 != pages.BEIDOU_PREAMBLE:
            return []
        number, second = _field(bits, 224, 15, 3), _field(bits, 224, 18, 20)
        geostationary = bool(is_beidou_geo(np.array(satellite)))
        if not geostationary:
            start = (second - 6 * (number - 1)) % WEEK
            values = self._collect(satellite, pages.D1, number, 3, bits, start)
        elif number == 1:
            page = _field(bits, 224, 38, 4)
            start = (second - 3 * (page - 1)) % WEEK
            values = self._collect(satellite, pages.D2, page, 10, bits, start)
        else:
            return []
        if values is None or values["toe"] != values["toc"]:
            return []
        return self._ephemerides.add(Broadcast(satellite, "D2" if geostationary else "D1", values))

    def _glonass(self, subframe: _Subframe) -> list[Record]:
        """Strings carry no issue number either: they must be of one frame, from string 1 on."""
        satellite, channel_index, words = subframe
        bits = _join(words[:3], 32) >> 11
        if any((bits & mask).bit_count() & 1 for mask in pages.HAMMING_MASKS):
            return []
        number = _field(bits, 85, 1, 4)
        held = self._pages[satellite, pages.GLONASS]
        if number == 1 and any(earlier > 1 for earlier in held):
            held.clear()
        if number != 1 and 1 not in held:
            return []
        frame = words[3] & 0xFFFF00FF  # the receiver's count of superframes and frames
        values = self._collect(satellite, pages.GLONASS, number, 4, bits, frame, _GLONASS_FRAME / 2)
        # Two satellites share each channel, and the receiver can take one for the other.
        if values is None or values["number"] not in (0, satellite % 100):
            return []
        values["channel_index"] = channel_index
        return self._ephemerides.add(Broadcast(satellite, "FDMA", values))
