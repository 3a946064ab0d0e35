"""One incremental framer for a mix of RTCM 3, UBX, SBF, NovAtel binary and NMEA.

Every decision rests on the bytes alone, so a stream gives the same frames however it is split.
After a failed check the search moves on by one byte, so no frame hides behind a false header.
"""

import re
import struct
import zlib
from enum import StrEnum
from functools import reduce
from operator import xor
from typing import NamedTuple

import anycrc
import numpy as np

from decoders.novatel import names as novatel
from decoders.rtcm.header import OBSERVATION_SYSTEMS
from decoders.sbf import names as sbf
from decoders.streams import unread_formats
from decoders.streams.false_headers import screen
from decoders.ubx.names import LONGEST_PAYLOAD, is_plausible, message_name

RTCM_PAYLOAD_LIMIT = 1023  # bytes
_NMEA_LIMIT = 2048  # characters: the standard's 82 is widely exceeded, PUBX,03 by far
_SAMPLE_BYTES = 1024  # bytes without a frame that are kept to diagnose a stream
_FALSE_STARTS_TO_SCREEN = 64  # in one piece of the stream; from there, checking all at once pays

_START = re.compile(
    rb"\xd3(?:[\x00-\x03]|\Z)|\xb5(?:\x62|\Z)|\$(?:@|[A-Z](?![^$*]*+\$)|\Z)"
    rb"|\xaa(?:\x44(?:\x12\x1c|\x13|\x12?\Z)|\Z)"
)
_NMEA_BODY = rb"\$([\x20-\x23\x25-\x29\x2b-\x7e]{0,%d})" % _NMEA_LIMIT  # printable but $ and *
_SENTENCE = re.compile(_NMEA_BODY + rb"\*([0-9A-Fa-f]{2})\r?\n")
_UNFINISHED_SENTENCE = re.compile(_NMEA_BODY + rb"(?:\*[0-9A-Fa-f]{0,2}\r?)?\Z")
_NMEA_TYPES = frozenset((
    b"DTM", b"GBS", b"GGA", b"GLL", b"GNS", b"GRS", b"GSA", b"GST", b"GSV", b"HDT", b"RMC", b"THS",
    b"TXT", b"VLW", b"VTG", b"ZDA",
))  # fmt: skip
# The kinds of frame that hold observations, and the bytes that leave room for little but a header.
_EMPTY_OBSERVATION_SIZES = {
    **dict.fromkeys(("RXM-RAWX", "MeasEpoch", *map(str, OBSERVATION_SYSTEMS)), 30),
    **dict.fromkeys(("RANGE", "RANGECMP"), 36),
}
_SBF_HEADER = struct.Struct("<2xHHH")  # CRC, number with its revision, length of the whole

_CRC16 = anycrc.Model("CRC16-XMODEM")
_CRC24Q = anycrc.Model("CRC24-LTE-A")  # the same polynomial, 0x1864CFB, and start
# Fletcher's two sums as one product, wrapping at 256: weights 1, 1, … 1 and n, n - 1, … 1.
_COUNTDOWN = np.arange(LONGEST_PAYLOAD + 4, 0, -1)
_FLETCHER = np.array([np.ones_like(_COUNTDOWN), _COUNTDOWN]).astype(np.uint8)


class Protocol(StrEnum):
    RTCM = "rtcm"
    UBX = "ubx"
    NMEA = "nmea"
    SBF = "sbf"
    NOVATEL = "novatel"


# An enum's members are slow to look up, and every frame needs this one several times.
RTCM = Protocol.RTCM


class Frame(NamedTuple):
    protocol: Protocol
    kind: str  # from a bounded set: "1077", "RXM-RAWX", "MeasEpoch", "GGA"
    data: bytes  # the whole frame, with header and checksum

    @property
    def payload(self) -> bytes:
        if self.protocol is RTCM:
            return self.data[3:-3]
        if self.protocol is Protocol.UBX:
            return self.data[6:-2]
        if self.protocol is Protocol.SBF:
            return self.data[_SBF_HEADER.size :]
        if self.protocol is Protocol.NOVATEL:
            return self.data[_novatel_header_size(self.data[2]) : -4]
        return self.data[1 : self.data.rindex(b"*")]

    @property
    def has_observations(self) -> bool:
        """A receiver that has lost its antenna goes on sending empty messages."""
        return len(self.data) > _EMPTY_OBSERVATION_SIZES.get(self.kind, len(self.data))


def crc24q(data: bytes) -> int:
    return int(_CRC24Q.calc(data))


def _fletcher(data: bytes) -> bytes:
    return (_FLETCHER[:, -len(data) :] @ np.frombuffer(data, np.uint8)).tobytes()


def novatel_crc(data: bytes) -> int:
    """CRC-32 without the inversions at its start and end."""
    return zlib.crc32(data, 0xFFFF_FFFF) ^ 0xFFFF_FFFF


def _novatel_header_size(third_sync_byte: int) -> int:
    return novatel.LONG_HEADER if third_sync_byte == 0x12 else novatel.SHORT_HEADER


def rtcm_frame(payload: bytes) -> bytes:
    if len(payload) > RTCM_PAYLOAD_LIMIT:
        raise ValueError(f"an RTCM message holds {RTCM_PAYLOAD_LIMIT} bytes, not {len(payload)}")
    body = b"\xd3" + len(payload).to_bytes(2) + payload
    return body + crc24q(body).to_bytes(3)


def ubx_frame(message_class: int, message_id: int, payload: bytes) -> bytes:
    body = bytes((message_class, message_id)) + len(payload).to_bytes(2, "little") + payload
    return b"\xb5\x62" + body + _fletcher(body)


def nmea_frame(body: str) -> bytes:
    """The sentence whose text between `$` and `*` is `body`."""
    text = body.encode("ascii")
    return b"$%s*%02X\r\n" % (text, reduce(xor, text, 0))


class _Verdict(StrEnum):
    UNFINISHED = "unfinished"
    NO_FRAME = "no frame"
    BAD_CHECKSUM = "bad checksum"


def _read_rtcm(buffer: bytes, start: int) -> Frame | _Verdict:
    if len(buffer) < start + 6:
        return _Verdict.UNFINISHED
    size = 6 + (buffer[start + 1] << 8 | buffer[start + 2])
    data = buffer[start : start + size]
    if len(data) < size:
        return _Verdict.UNFINISHED
    if _CRC24Q.calc(data):
        return _Verdict.BAD_CHECKSUM
    # Casters send empty frames to keep a connection alive.
    return Frame(RTCM, str(data[3] << 4 | data[4] >> 4) if size >= 8 else "empty", data)


def _read_ubx(buffer: bytes, start: int) -> Frame | _Verdict:
    if len(buffer) < start + 6:
        return _Verdict.UNFINISHED
    message_class, message_id, low, high = buffer[start + 2 : start + 6]
    length = high << 8 | low
    if not is_plausible(message_class, message_id, length):
        return _Verdict.NO_FRAME
    data = buffer[start : start + length + 8]
    if len(data) < length + 8:
        return _Verdict.UNFINISHED
    if _fletcher(data[2:-2]) != data[-2:]:
        return _Verdict.BAD_CHECKSUM
    return Frame(Protocol.UBX, message_name(message_class, message_id), data)


def _read_sbf(buffer: bytes, start: int) -> Frame | _Verdict:
    if len(buffer) < start + _SBF_HEADER.size:
        return _Verdict.UNFINISHED
    crc, identity, size = _SBF_HEADER.unpack_from(buffer, start)
    number = identity & 0x1FFF
    if not sbf.is_plausible(number, size):
        return _Verdict.NO_FRAME
    if len(buffer) < start + size:
        return _Verdict.UNFINISHED
    if _CRC16.calc(buffer[start + 4 : start + size]) != crc:
        return _Verdict.BAD_CHECKSUM
    return Frame(Protocol.SBF, sbf.block_name(number), buffer[start : start + size])


def _read_novatel(buffer: bytes, start: int) -> Frame | _Verdict:
    if len(buffer) < start + 10:
        return _Verdict.UNFINISHED
    header_size = _novatel_header_size(buffer[start + 2])
    short_length, number, long_length = struct.unpack_from("<BH2xH", buffer, start + 3)
    length = long_length if header_size == novatel.LONG_HEADER else short_length
    if not novatel.is_plausible(number, length):
        return _Verdict.NO_FRAME
    end = start + header_size + length + 4
    if len(buffer) < end:
        return _Verdict.UNFINISHED
    if novatel_crc(data := buffer[start:end]):
        return _Verdict.BAD_CHECKSUM
    return Frame(Protocol.NOVATEL, novatel.log_name(number), data)


def _read_sbf_or_nmea(buffer: bytes, start: int) -> Frame | _Verdict:
    return (_read_sbf if buffer.startswith(b"$@", start) else _read_nmea)(buffer, start)


def _read_nmea(buffer: bytes, start: int) -> Frame | _Verdict:
    sentence = _SENTENCE.match(buffer, start)
    if sentence is None:
        unfinished = _UNFINISHED_SENTENCE.match(buffer, start)
        return _Verdict.UNFINISHED if unfinished else _Verdict.NO_FRAME
    body = sentence[1]
    if reduce(xor, body, 0) != int(sentence[2], 16):
        return _Verdict.BAD_CHECKSUM
    if body.startswith(b"P"):
        kind = "proprietary"
    else:
        kind = body[2:5].decode() if body[2:5] in _NMEA_TYPES else "other"
    return Frame(Protocol.NMEA, kind, sentence[0])


_READERS = {0xD3: _read_rtcm, 0xB5: _read_ubx, 0xAA: _read_novatel, ord("$"): _read_sbf_or_nmea}


class Framer:
    """Cuts a byte stream into checked frames, holding back at most one frame's length."""

    def __init__(self) -> None:
        self.discarded_bytes = 0
        self.checksum_errors = 0
        self.cut_short = False  # the last finish() came in the middle of a frame
        self._pending = b""
        self._has_framed = False
        self._unframed = b""  # the newest bytes discarded since the last frame
        self._has_observations = False
        # Until then: the newest bytes between frames, and a message of measurements not read.
        self._between = bytearray()
        self._unread_kind: str | None = None

    def feed(self, data: bytes) -> list[Frame]:
        return self._scan(self._pending + data, final=False)

    def finish(self) -> list[Frame]:
        """The frames still waiting behind an unfinished one. The framer can be fed again."""
        self.cut_short = False
        return self._scan(self._pending, final=True)

    def unread_format(self) -> str | None:
        """What to do, if measurements have come only in a format that is not read."""
        if self._has_observations:
            return None
        if self._unread_kind:
            return unread_formats.advice(*unread_formats.UNREAD_MESSAGES[self._unread_kind])
        return unread_formats.recognise(bytes(self._between))

    def diagnosis(self) -> str | None:
        """Why bytes come but no frames; None while frames come, or nothing does."""
        sample = self._unframed
        if not sample or (self._has_framed and len(sample) < _SAMPLE_BYTES):
            return None
        if advice := self.unread_format():
            return advice
        if _is_rtcm2(sample):
            return "The data are RTCM 2, which is not supported: choose an RTCM 3 stream."
        if sum(32 <= byte < 127 or byte in b"\r\n\t" for byte in sample) > 0.95 * len(sample):
            if re.search(rb"(?i)<(!doctype|/?(html|head|body|div|p)\b)", sample):
                return "The data are a web page (HTML), not GNSS data: check the address."
            if re.search(rb"SOURCETABLE|STR;", sample):
                return "The data are an NTRIP source table, not a stream: name one of its mounts."
            return "The data are text, not measurements: check the source and its output format."
        if self.cut_short and self.discarded_bytes < _SAMPLE_BYTES:
            return "The data end before their first frame does: the recording is cut short."
        return (
            "The data hold no RTCM 3, UBX, SBF, NovAtel or NMEA frames: they are noise or another "
            "format. On a serial port, check the baud rate."
        )

    def _scan(self, buffer: bytes, final: bool) -> list[Frame]:
        frames = []
        used = position = false_starts = 0
        keep = len(buffer)
        searched, failed = buffer, b""
        while found := _START.search(searched, position):
            start = found.start()
            if start > position:
                self.checksum_errors += failed.count(1, position, start)
            result = _READERS[buffer[start]](buffer, start)
            position = start + 1
            if isinstance(result, Frame):
                frames.append(result)
                if not self._has_observations:
                    self._look_for_observations(buffer[used:start], result)
                self.discarded_bytes += start - used
                used = position = start + len(result.data)
                self.cut_short = False
            elif result is _Verdict.UNFINISHED:
                if not final:
                    keep = start
                    break
                self.cut_short = True
            else:
                self.checksum_errors += result is _Verdict.BAD_CHECKSUM
                false_starts += 1
                if false_starts == _FALSE_STARTS_TO_SCREEN:
                    searched, failed = screen(buffer, _CRC24Q.calc)
        self.checksum_errors += failed.count(1, position, keep)
        if frames:
            self._has_framed = True
            self._unframed = b""
        if not self._has_observations:
            self._look_for_observations(buffer[used:keep], None)
        self.discarded_bytes += keep - used
        self._unframed = (self._unframed + buffer[max(used, keep - _SAMPLE_BYTES) : keep])[
            -_SAMPLE_BYTES:
        ]
        self._pending = buffer[keep:]
        return frames

    def _look_for_observations(self, discarded: bytes, frame: Frame | None) -> None:
        self._between += discarded
        del self._between[: -unread_formats.SAMPLE_BYTES]
        if frame and frame.has_observations:
            self._has_observations = True
        elif frame and frame.kind in unread_formats.UNREAD_MESSAGES:
            self._unread_kind = frame.kind


def _is_rtcm2(sample: bytes) -> bool:
    """RTCM 2 sends six bits a byte under the prefix 01, and unlike text uses all 64 such values."""
    recent = sample[-512:].translate(None, b"\r\n")
    six_of_eight = [byte for byte in recent if byte >> 6 == 1]
    return len(six_of_eight) > 0.97 * len(recent) and len(set(six_of_eight)) > 32
