"""Weeks, days and leap seconds, from data that seldom state them."""

import struct
from datetime import datetime

import pytest

from decoders.records import Ephemeris, Epoch, GpsTime, LeapSeconds, System
from decoders.records.gpstime import DAY, WEEK
from decoders.streams.decoder import StreamContext
from decoders.streams.framing import ubx_frame
from decoders.ubx.encode import encode_rawx
from tests.decoders.decoding import (
    decode,
    decode_twice,
    frames_of,
    noon,
    notices,
    only,
    recorded_frames,
    records_of,
)
from tests.decoders.samples import TIME, ephemerides, epoch, msm, relayed

EVERY_SCALE = "G01:1C R01:1C E01:1C C20:2I"
TODAY = noon("2026-06-01")


def times(records):
    return [each.time for each in only(Epoch, records)]


def seconds(start, count, step=1):
    return [start + step * n for n in range(count)]


@pytest.mark.parametrize("signals", [EVERY_SCALE, "R01:1C", "C20:2I"])
@pytest.mark.parametrize(
    "boundary", [0, 14, DAY - 3 * 3600 + 18], ids=["GPS week", "BeiDou week", "Moscow day"]
)
def test_epochs_stay_whole_across_each_systems_rollover(signals, boundary):
    expected = seconds(GpsTime.from_week(2048, boundary - 2), 5)
    records = records_of(msm(epoch(time, signals) for time in expected), date=expected[0])
    assert times(records) == expected
    assert {len(each) for each in only(Epoch, records)} == {len(signals.split())}
    assert not notices(records)


@pytest.mark.parametrize("system", [System.GPS, System.GALILEO, System.BEIDOU, System.QZSS])
@pytest.mark.parametrize("clock", [TODAY, GpsTime(0), noon("2040-01-01")], ids=str)
def test_ephemerides_give_the_week_whatever_the_system_clock(system, clock):
    assert times(records_of(relayed(system), msm([epoch()]), fallback=clock)) == [TIME]


def test_ephemerides_overrule_a_wrong_date():
    assert times(records_of(relayed(System.GALILEO), msm([epoch()]), date=TODAY)) == [TIME]


def test_one_ephemeris_of_another_week_does_not():
    stray = relayed(System.GALILEO, TIME + -WEEK, count=1)
    assert times(records_of(stray, msm([epoch()]), date=TIME + DAY)) == [TIME]


def test_a_week_learnt_late_is_reported_and_a_pre_pass_avoids_it():
    first, second = msm(map(epoch, seconds(TIME, 2)))
    frames = frames_of(b"".join([*first, relayed(System.GALILEO), *second]))
    records = decode(frames, StreamContext(fallback=TODAY))
    assert times(records)[0] != TIME
    assert times(records)[1] == TIME + 1
    assert "2300" in notices(records)["week_corrected"]
    assert times(decode_twice(frames, StreamContext(fallback=TODAY))) == seconds(TIME, 2)


def test_a_base_takes_its_week_from_the_rover():
    context = StreamContext(fallback=TODAY)
    decode(frames_of(encode_rawx(epoch(), 18)), context)
    assert times(decode(frames_of(msm([epoch()])[0][0]), context)) == [TIME]


@pytest.mark.parametrize("observations", [True, False])
def test_glonass_ephemerides_keep_their_day_through_a_long_run(observations):
    moments = seconds(TIME, 20, step=4 * 3600)
    pieces = [msm([epoch(time)])[0][0] + relayed(System.GLONASS, time, 1) for time in moments]
    records = decode(frames_of(b"".join(pieces)), StreamContext(TIME), observations)
    expected = [ephemerides(System.GLONASS, time, 1)[0].toe for time in moments]
    assert [each.toe for each in only(Ephemeris, records)] == expected


def test_a_senders_outdated_leap_seconds_are_allowed_for():
    stream = msm((epoch(time, EVERY_SCALE) for time in seconds(TIME, 12)), leap_seconds=17)
    records = records_of(stream, date=TIME)
    assert "17 leap seconds" in notices(records)["time_scale"]
    assert [(e.time, len(e)) for e in only(Epoch, records)[-5:]] == [
        (time, 4) for time in seconds(TIME + 7, 5)
    ]


@pytest.mark.parametrize(("stated", "believed"), [(18, [18]), (19, [19]), (15, []), (-1, [])])
def test_a_receivers_leap_seconds_count_unless_they_are_a_default(stated, believed):
    records = records_of([encode_rawx(epoch(time), stated) for time in seconds(TIME, 2)])
    assert [each.seconds for each in only(LeapSeconds, records)] == believed


def test_epochs_of_week_zero_never_touch_the_clock():
    unset = ubx_frame(2, 0x15, struct.pack("<dHbBBB2x", 12.0, 0, 18, 0, 0, 1))
    records = records_of(unset, encode_rawx(epoch(), 18))
    assert times(records) == [TIME]
    assert notices(records).keys() == {"time_unknown"}


def test_a_ublox_tag_is_not_rounded():
    assert times(records_of(encode_rawx(epoch(TIME + -0.002), 18))) == [TIME + -0.002]


def test_repeated_and_late_epochs_are_dropped_but_a_replay_is_followed():
    order = [0, 1, 1, 0, 2, -100, -99]
    records = records_of([encode_rawx(epoch(TIME + n), 18) for n in order])
    assert [time - TIME for time in times(records)] == [0, 1, 2, -100, -99]
    assert "time_went_back" in notices(records)


def test_a_real_week_rollover_with_negative_beidou_time():
    frames = recorded_frames("pairs/stromlo-rollover/base.rtcm3")
    epochs = only(Epoch, decode_twice(frames[4500:5300], StreamContext(fallback=TODAY)))[1:-1]
    assert epochs[0].time < GpsTime.from_datetime(datetime(2018, 7, 15)) < epochs[-20].time
    assert times(epochs) == seconds(epochs[0].time, len(epochs))
    assert all((each.satellite // 100 == System.BEIDOU).sum() > 20 for each in epochs)


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("captures/rtklib-GMSD7_20121014.rtcm3", "2012-10-13T23:59:44"),
        ("captures/rtklib-testglo.rtcm3", "2009-12-18T23:07:00"),
    ],
)
def test_old_recordings_with_ten_bit_weeks_are_not_dated_in_the_future(name, first):
    records = decode_twice(recorded_frames(name), StreamContext(fallback=TODAY))
    assert times(records)[0] == GpsTime.from_datetime(datetime.fromisoformat(first))
    assert "late_message" not in notices(records)


@pytest.mark.parametrize(
    "name", ["captures/qzsl6-20221213-010900.rtcm", "captures/f9p-static-rtkfix.ubx"]
)
def test_a_pre_pass_gives_all_but_the_epochs(name):
    full = [r for r in decode_twice(recorded_frames(name)) if not isinstance(r, Epoch)]
    assert set(decode(recorded_frames(name), observations=False)) == set(full)
