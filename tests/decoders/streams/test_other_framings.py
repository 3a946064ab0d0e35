"""SBF and NovAtel frames amid others, and the formats that are only named."""

import random
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from decoders.streams.framing import Framer, novatel_crc
from tests.decoders.makes import (
    ASCII,
    MEAS3,
    MOSAIC_H,
    OEM7,
    frames,
    start_of,
)
from tests.decoders.samples import epoch, msm, novatel_log, sbf_block
from tests.decoders.streams.test_framing import NMEA, RTCM, UBX

SBF = sbf_block(5914 | 1 << 13, b"$@$GPGGA\xd3\x00\xaa\x44")
NOVATEL = novatel_log(b"\xaa\x44\x12\x1c" + bytes(24), b"\xb5\x62$@ab", 101)
_SHORT = b"\xaa\x44\x13\x04\x45\x01" + bytes(10)
SHORT = _SHORT + novatel_crc(_SHORT).to_bytes(4, "little")
KINDS = {SBF: "ReceiverTime", NOVATEL: "TIME", SHORT: "RAWIMUS"}
FALSE_STARTS = [
    b"$@", b"$@\0\0\xbb\x0f\x00\x20", b"\xaa", b"\xaa\x44\x13",
    b"\xaa\x44\x12\x1c\x2b\0\0\0\xe0\x37",
    SBF[:-1], NOVATEL[:-1], b"$R: sso\r\nUSB1>", b"<OK\r\n[COM1]", b"",
]  # fmt: skip


def framed(data, step):
    framer = Framer()
    found = [f for at in range(0, len(data), step) for f in framer.feed(data[at : at + step])]
    return found + framer.finish(), framer


@settings(max_examples=40, deadline=None)
@given(
    st.lists(st.tuples(st.sampled_from(FALSE_STARTS), st.sampled_from([*KINDS, RTCM, UBX, NMEA]))),
    st.integers(1, 50),
)
def test_no_frame_is_lost_among_false_starts_however_the_stream_is_split(parts, step):
    found, framer = framed(b"".join(start + frame for start, frame in parts), step)
    assert [each.data for each in found] == [frame for _, frame in parts]
    assert all(each.kind == KINDS.get(each.data, each.kind) for each in found)
    assert framer.discarded_bytes == sum(len(start) for start, _ in parts)


@pytest.mark.parametrize("start", FALSE_STARTS[:5])
def test_frames_follow_a_flood_of_false_headers(start):
    found, _ = framed(start * 3000 + SBF + NOVATEL, 65536)
    assert [each.data for each in found] == [SBF, NOVATEL]


def trimble(kind, body):
    checked = bytes((0x28, kind, len(body))) + body
    return b"\x02" + checked + bytes((sum(checked) % 256, 3))


def unicore(body):
    header = b"\xaa\x44\xb5" + struct.pack("<BHHBBHI8x", 90, 12, len(body), 0, 160, 2360, 1000)
    return header + body + novatel_crc(header + body).to_bytes(4, "little")


BODY = random.Random(1).randbytes(4000)
UNREAD = {
    "Unicore binary": lambda: unicore(BODY),
    "Unicore ASCII": lambda: b"#OBSVMA,94,GPS,FINE,2190,117395000,0,0,18,17;18,0,26*db5a6d3f\r\n",
    "NovAtel ASCII": lambda: start_of(ASCII, 20_000),
    "Trimble": lambda: trimble(0x57, BODY[:248]),
    "Meas3": lambda: start_of(MEAS3),
    "RANGECMP4": lambda: novatel_log(frames(OEM7)[0].data, BODY[:900], 2050),
}


@pytest.mark.parametrize("between", [b"", NMEA])
@pytest.mark.parametrize("name", UNREAD)
def test_a_format_that_is_not_read_is_named_with_the_cure(name, between):
    data = BODY[:99] + (UNREAD[name]() + between) * 3
    found, framer = framed(data, 997)
    advice = framer.unread_format()
    assert name in advice and "MSM7" in advice
    assert found or framer.diagnosis() == advice
    assert framed(data + b"".join(msm([epoch()])[0]), 997)[1].unread_format() is None


def test_novatels_abbreviated_ascii_is_named():
    line = b"<RANGE COM1 0 82.0 FINESTEERING 1729 155076.000 02004000 5103 11465\r\n<     46\r\n"
    assert "NovAtel ASCII" in framed(line, 7)[1].diagnosis()


def test_noise_and_formats_that_are_read_get_no_such_advice():
    for data in random.Random(2).randbytes(200_000), start_of(MOSAIC_H), NMEA * 9:
        assert framed(data, 4096)[1].unread_format() is None
