"""Slips, the assembly of epochs, and bad messages."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from decoders.records import Epoch, Station, System
from decoders.rtcm.encode import encode_station, pack_message
from decoders.streams.decoder import StreamContext, StreamDecoder
from decoders.streams.framing import Protocol, rtcm_frame, ubx_frame
from decoders.ubx.encode import encode_rawx
from decoders.ubx.encode_sfrbx import encode_sfrbx
from decoders.ubx.rawx import HALF_CYCLE_SUBTRACTED, HEADER, MEASUREMENT
from tests.decoders.decoding import decode, frames_of, notices, only, recorded_frames, records_of
from tests.decoders.samples import TIME, ephemerides, epoch, msm, relayed

THREE_SYSTEMS = "G01:1C E01:1C C20:2I"


def rawx(seconds, status=0, **columns):
    payload = bytearray(encode_rawx(epoch(TIME + seconds, "G01:1C", **columns), 18)[6:-2])
    np.frombuffer(payload, MEASUREMENT, offset=HEADER.size)["status"] |= status
    return ubx_frame(2, 0x15, bytes(payload))


def flags(stream, name="slip"):
    return [bool(getattr(each, name)[0]) for each in only(Epoch, records_of(stream, date=TIME))]


@pytest.mark.parametrize(
    ("locks", "slips"),
    [
        ({0: 10, 1: 11, 2: 12}, [0, 0]),
        ({0: 10, 1: 0, 2: 1}, [1, 0]),
        ({0: 10, 1: 5, 2: 6}, [1, 0]),
        ({0: 2, 30: 20, 60: 50}, [1, 0]),  # it rose, but by less than the gap
        ({0: 64.5, 30: 64.5, 200: 64.5}, [0, 1]),  # at its top it cannot vouch for a longer gap
    ],
)
def test_slips_follow_from_lock_times(locks, slips):
    assert flags([rawx(at, lock_time=lock) for at, lock in locks.items()]) == [1, *slips]


def test_a_break_while_there_is_no_phase_shows_at_the_next():
    stream = rawx(0), rawx(1, phase=np.nan, lock_time=30), rawx(2, lock_time=31), rawx(3)
    assert flags(stream) == [1, 0, 1, 0]


def test_an_unresolved_half_cycle_is_no_slip_but_subtracting_one_is():
    stream = rawx(0), rawx(1, half_cycle=True), *(rawx(n, HALF_CYCLE_SUBTRACTED) for n in (2, 3))
    assert flags(stream) == [1, 0, 1, 0]
    assert flags(stream, "half_cycle") == [0, 1, 0, 0]


@pytest.mark.parametrize("level", [4, 5, 6, 7])
def test_msm_carries_slips_and_half_cycles(level):
    stream = msm((epoch(TIME + n, slip=n == 40, half_cycle=n == 3) for n in range(50)), level)
    # MSM4 and 5 state a second's lock as 0.512 s, which cannot rule out a second slip.
    assert np.flatnonzero(flags(stream)).tolist() == ([0, 40] if level > 5 else [0, 40, 41])
    assert np.flatnonzero(flags(stream, "half_cycle")).tolist() == [3]


def test_a_slip_is_seen_even_if_its_epoch_is_lost():
    stream = msm(epoch(TIME + n, slip=n == 2) for n in range(5))
    assert flags([stream[0], stream[1], stream[3], stream[4]]) == [1, 0, 1, 0]


def test_another_station_starts_afresh():
    place = Station(1, position=(6378137.0, 0.0, 0.0))
    stream = (
        encode_station(place, []),
        msm([epoch(), epoch(TIME + 1)]),
        msm([epoch(TIME + 2)], station_id=2),
    )
    assert flags(stream) == [1, 0, 1]
    assert only(Station, records_of(stream))[-1] == Station(2)


def test_an_epoch_comes_out_with_its_last_message():
    decoder = StreamDecoder(StreamContext(TIME))
    frames = frames_of(b"".join(msm([epoch(TIME, THREE_SYSTEMS)])[0]))
    assert [[len(e) for e in only(Epoch, decoder.decode(f))] for f in frames] == [[], [], [3]]


def test_an_epoch_whose_last_message_is_lost_closes_on_the_next_or_on_a_flush():
    first, second = msm(epoch(TIME + n, THREE_SYSTEMS) for n in range(2))
    assert [len(each) for each in only(Epoch, records_of(first[:2], second[:1]))] == [2, 1]


def test_a_sender_that_calls_every_message_the_last_is_understood():
    stream = [msm([epoch(TIME + n, one)]) for n in range(6) for one in THREE_SYSTEMS.split()]
    records = records_of(stream, date=TIME)
    assert [len(each) for each in only(Epoch, records)] == [1, 3, 3, 3, 3, 3]
    assert "late_message" in notices(records)


def test_a_stream_with_legacy_messages_and_msm_settles_on_msm():
    epochs = only(Epoch, decode(recorded_frames("captures/swift-mixed-msm-legacy.rtcm")))
    is_msm = [bool(np.isfinite(each.doppler[each.satellite < 100]).any()) for each in epochs]
    switch = is_msm.index(True)
    assert switch < 10
    assert all(is_msm[switch:])
    gps = epochs[switch].select((epochs[switch].satellite < 100) & (epochs[switch].phase > 0))
    assert gps.slip.all()


def test_msm4_glonass_phases_wait_for_their_channel():
    first, second = msm((epoch(TIME + n, "G01:1C R01:1C") for n in range(2)), level=4)
    records = records_of(first, relayed(System.GLONASS), second, date=TIME)
    assert [np.isfinite(each.phase[1]) for each in only(Epoch, records)] == [False, True]
    assert "glonass_channel_unknown" in notices(records)


@pytest.mark.parametrize(
    ("message", "kind", "words"),
    [
        (pack_message(4001, [(0, 64)]), "unknown_message", "4001"),
        (
            pack_message(1071, [(1, 12), (3 * 10**8, 30), (1, 1), (0, 150)]),
            "unknown_message",
            "MSM4",
        ),
        (ubx_frame(2, 0x10, bytes(8)), "unknown_message", "RXM-RAWX"),
        (rtcm_frame(msm([epoch()])[0][0][3:-9]), "malformed_message", "shorter"),
        (pack_message(1077, [(0, 61), (2**96 - 1, 96), (0, 999)]), "malformed_message", "cells"),
        (pack_message(1077, [(0, 12), (2**30 - 1, 30), (0, 200)]), "malformed_message", "time tag"),
        (pack_message(1019, [(0, 476)]), "malformed_message", "impossible"),
        (pack_message(1019, [(0, 100)]), "malformed_message", "too short"),
        (pack_message(1033, [(0, 12), (200, 8)]), "malformed_message", "text"),
        (pack_message(1005, [(0, 140)]), "no_station_position", "surveying"),
        (
            ubx_frame(2, 0x15, rawx(0)[6:17] + b"\x81" + rawx(0)[18:-2]),
            "malformed_message",
            "count",
        ),
    ],
    ids=range(11),
)
def test_a_bad_message_is_named_and_costs_nothing_else(message, kind, words):
    records = records_of(message, msm([epoch(TIME + 1)]), date=TIME)
    assert words in notices(records)[kind]
    assert [(each.time, len(each)) for each in only(Epoch, records)] == [(TIME + 1, 2)]


def test_notices_do_not_flood():
    assert len(records_of(500 * [pack_message(4001, []), pack_message(1019, [])])) == 4


SOUND = frames_of(
    b"".join([
        *msm([epoch(TIME, "G01:1C G01:2W R01:1C C03:2I")])[0],
        *(relayed(system, count=1) for system in range(5)),
        encode_station(Station(1, position=(6378137.0, 0.0, 0.0)), []),
        pack_message(1004, [(1, 12), (3 * 10**8, 30), (1, 6), (0, 4), (2**120 // 3, 125)]),
        pack_message(1012, [(1, 12), (5 * 10**7, 27), (1, 6), (0, 4), (2**125 // 3, 130)]),
        *(pack_message(number, [(1, 12), (0, 100)]) for number in (1013, 1033, 1230)),
        encode_rawx(epoch(TIME + 1, "G01:1C R01:1C"), 18),
        *(page for n in range(4) for page in encode_sfrbx(ephemerides(n)[0], TIME, 18)),
    ])
)  # fmt: skip


@pytest.mark.filterwarnings("error")
@settings(max_examples=150)
@given(st.randoms(use_true_random=True), st.booleans())
def test_damage_behind_a_good_checksum_never_raises(random, observations):
    frames = []
    for frame in SOUND * 2:
        payload = bytearray(frame.payload)
        for _ in range(random.choice([0, 0, 1, 8])):
            payload[random.randrange(len(payload))] = random.choice([0, 255, random.randrange(256)])
        payload = bytes(payload[: random.choice([None] * 9 + [random.randrange(len(payload))])])
        is_rtcm = frame.protocol is Protocol.RTCM
        frames.append(rtcm_frame(payload) if is_rtcm else ubx_frame(*frame.data[2:4], payload))
    for each in only(Epoch, decode(frames_of(b"".join(frames)), None, observations)):
        assert (np.diff(each.signal) > 0).all()
        assert not np.isinf([each.pseudorange, each.phase, each.doppler]).any()
