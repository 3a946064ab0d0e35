import random
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyubx2 import UBXMessage

from decoders.records import Epoch
from decoders.records.epoch import COLUMNS
from decoders.streams.framing import Framer, nmea_frame, rtcm_frame, ubx_frame
from rtd.simulator.simulation import Simulation
from tests.decoders.decoding import decode, frames_of, only
from tests.decoders.samples import TIME
from tests.support import recording

# The example of message 1005 in the RTCM standard, as pyrtcm's tests have it.
RTCM = bytes.fromhex("d300133ed7d30202980edeef34b4bd62ac0941986f33360b98")
UBX = UBXMessage("CFG", "CFG-RATE", 1, measRate=100, navRate=1).serialize()
NMEA = b"$GPGLL,4916.45,N,12311.12,W,225444,A*31\r\n"

FRAMES = st.one_of(
    st.binary(max_size=80).map(rtcm_frame),
    st.builds(ubx_frame, st.sampled_from([1, 5, 10]), st.integers(0, 255), st.binary(max_size=80)),
    st.text("0123456789,.NE", max_size=60).map(lambda text: nmea_frame(f"GNGGA,{text}")),
)
FALSE_STARTS = [
    b"\xd3",
    b"\xd3\x03\xff",
    b"\xd3\x00\x13",
    b"\xb5\x62",
    b"\xb5\x62\x02\x15\xf0\x1f",
    b"$GP",
]
GARBAGE = st.lists(st.binary(max_size=8) | st.sampled_from(FALSE_STARTS), max_size=4).map(b"".join)


def in_pieces(data, cuts):
    framer, cuts = Framer(), sorted(cut % (len(data) + 1) for cut in cuts)
    pieces = (data[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True))
    frames = [frame for piece in pieces for frame in framer.feed(piece)] + framer.finish()
    return frames, framer.discarded_bytes, framer.checksum_errors


def test_each_protocol_is_told_apart_and_written_alike():
    rtcm, ubx, nmea = frames_of(RTCM + UBX + NMEA)
    assert [each.kind for each in (rtcm, ubx, nmea)] == ["1005", "CFG-RATE", "GLL"]
    assert rtcm_frame(rtcm.payload) == RTCM
    assert ubx_frame(0x06, 0x08, ubx.payload) == UBX
    assert nmea_frame(nmea.payload.decode()) == NMEA


@pytest.mark.parametrize("frame", [RTCM, UBX, NMEA])
def test_a_frame_comes_out_with_its_last_byte(frame):
    framer = Framer()
    counts = [len(framer.feed(frame[n : n + 1])) for n in range(len(frame))]
    assert counts == [0] * (len(frame) - 1) + [1]


@pytest.mark.parametrize("frame", [RTCM, UBX, NMEA])
def test_a_damaged_or_cut_frame_loses_only_itself(frame):
    for at in range(len(frame)):
        flipped = frame[:at] + bytes([frame[at] ^ 4]) + frame[at + 1 :]
        for bad in flipped, frame[:at]:
            assert [each.data for each in frames_of(bad + RTCM + UBX)] == [RTCM, UBX]


@given(st.lists(st.tuples(GARBAGE, FRAMES), max_size=8), GARBAGE)
def test_garbage_between_frames_loses_none(pairs, tail):
    found = iter(frames_of(b"".join(garbage + frame for garbage, frame in pairs) + tail))
    assert all(any(each.data == frame for each in found) for _, frame in pairs)


@given(st.lists(FRAMES | GARBAGE, max_size=12).map(b"".join), st.lists(st.integers(0, 2000)))
def test_any_split_frames_alike(data, cuts):
    frames, discarded, _ = whole = in_pieces(data, [])
    assert in_pieces(data, cuts) == whole
    assert discarded + sum(len(frame.data) for frame in frames) == len(data)


@cache
def simulated():
    return list(Simulation(TIME, satellites=12).steps(1, 3))


def comparable(records):
    return [
        (r.time, [getattr(r, name).tobytes() for name in COLUMNS]) if isinstance(r, Epoch) else r
        for r in records
    ]


@settings(max_examples=20)
@given(st.sampled_from(["rover", "base"]), st.lists(st.integers(0, 20_000)), GARBAGE)
def test_any_split_with_any_garbage_decodes_alike(receiver, cuts, garbage):
    frames = frames_of(b"".join(getattr(step, receiver) for step in simulated()))
    records = decode(in_pieces(garbage.join(frame.data for frame in frames), cuts)[0])
    assert len(only(Epoch, records)) == 3
    assert comparable(records) == comparable(decode(frames))


def test_a_really_damaged_log_frames_alike_in_any_pieces():
    data = recording("pairs/m8p-walk/base.ubx").read_bytes()[:200_000]
    whole = in_pieces(data, [])
    assert whole[1] > 10_000
    assert in_pieces(data, random.Random(1).sample(range(len(data)), 5000)) == whole


def test_noise_is_not_held_back():
    framer, noise = Framer(), random.Random(2).randbytes(1 << 20)
    assert framer.feed(noise) == []
    assert len(noise) - framer.discarded_bytes < 8200


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (random.Random(3).randbytes(5000), "baud rate"),
        (b"<!DOCTYPE html><html>Not found</html>", "web page"),
        (b"SOURCETABLE 200 OK\r\nSTR;A;B\r\n", "source table"),
        (b"login: \r\n", "text"),
        (RTCM[:-2], "cut short"),
        (RTCM + random.Random(4).randbytes(5000), "noise"),
    ],
    ids=range(6),
)
def test_bytes_without_frames_are_explained(data, cause):
    framer = Framer()
    framer.feed(data)
    framer.finish()
    assert cause in framer.diagnosis()


def test_a_little_garbage_needs_no_explanation():
    framer = Framer()
    framer.feed(b"junk" + RTCM + b"junk")
    assert framer.diagnosis() is None
