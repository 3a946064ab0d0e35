"""Event marks from receivers' logs, RINEX and DJI's MRK files."""

import json
import re
import struct

import pytest
from pyubx2 import UBXReader
from typer.testing import CliRunner

from decoders.files import read_records
from decoders.records import Epoch, EventMark, GpsTime
from decoders.streams.decoder import StreamContext
from decoders.streams.framing import ubx_frame
from rtd.cli import application
from tests.decoders.decoding import frames_of, notices, only, records_of
from tests.decoders.files.samples import epoch_2, header_2, saved
from tests.decoders.makes import OEM7, decoded, frames, start_of
from tests.decoders.samples import novatel_log, sbf_block

TIM_TM2 = "receivers/m8p-tim-tm2.ubx.gz"
FALLING, RISING, GNSS_TIME, UTC, VALID = 0x04, 0x80, 0x08, 0x30, 0x40
MRK = (
    "1\t271041.743178\t[2097]\t    -4,N\t   -15,E\t   194,V\t35.60322283,Lat\t140.08393996,Lon\t"
    "100.339,Ellh\t1.112569, 1.211863, 2.918694\t16,Q\r\n"
)


def test_a_u_bloxs_falling_edges_agree_with_pyubx2():
    sent = frames_of(start_of(TIM_TM2, 1_000_000)[850_000:])
    messages = [UBXReader.parse(frame.data) for frame in sent if frame.kind == "TIM-TM2"]
    assert {each.timeBase for each in messages} == {2}  # UTC
    expected = [
        GpsTime(((each.wnF * 604_800 + 18) * 1000 + each.towMsF) * 10**6 + each.towSubMsF)
        for each in messages
        if each.newFallingEdge
    ]
    records = decoded(sent)
    assert len(expected) > 20
    assert [mark.time for mark in only(EventMark, records)] == expected
    assert notices(records) == {}


def test_convert_keeps_the_marks_and_convbins_are_among_them(tmp_path):
    log, ours, theirs = (tmp_path / name for name in ("log.ubx", "ours.obs", "theirs.obs"))
    log.write_bytes(start_of(TIM_TM2, 1_000_000)[850_000:])
    marks = only(EventMark, read_records(log, StreamContext()))
    result = CliRunner().invoke(application(), ["convert", str(log), "--out", str(ours)])
    assert f"{len(marks)} event marks" in result.stdout
    written = only(Epoch | EventMark, read_records(ours, StreamContext()))
    assert [each.time for each in written] == sorted(each.time for each in written)
    for kept, mark in zip(only(EventMark, written), marks, strict=True):
        assert abs(kept.time - mark.time) <= 50e-9
    report = CliRunner().invoke(application(), ["inspect", str(ours), "--json"]).stdout
    assert json.loads(report)["event_marks"] == len(marks)

    text = start_of("receivers/m8p-events-flag5.obs.gz", 1_000_000)
    last = [*re.finditer(rb"(?m)^>.* 5  0", text)][20]
    theirs.write_bytes(text[: last.end()] + b"\n")
    by_convbin = only(EventMark, read_records(theirs, StreamContext()))
    assert len(by_convbin) == 21
    assert set(by_convbin) <= set(written)


def test_rinex_2_marks_may_have_comments_and_need_a_time(tmp_path):
    comment = f"{'shutter':60}COMMENT\n"
    marks = f" 22  1  1  0  0  0.5000001  5  1\n{comment}{'':26}  5  0\n"
    path = saved(tmp_path, header_2() + epoch_2(0) + marks + epoch_2(1))
    _, first, mark, notice, second = read_records(path, StreamContext())
    assert (mark.time.seconds_of_week % 60, second.time - first.time) == (
        pytest.approx(0.5000001, abs=1e-9),
        1,
    )
    assert "skipped an event mark" in notice.message


def tm2(second, count, flags=FALLING | RISING | GNSS_TIME | VALID, week=2300, high=900):
    fields = 0, flags, count, week, week, 1000 * second - high, 0, 1000 * second, 250, 20
    return ubx_frame(0x0D, 0x03, struct.pack("<BBHHHIIIII", *fields))


def test_a_pulse_gives_one_mark_in_gps_time():
    rising_only = tm2(11, 2, RISING | GNSS_TIME | VALID)
    records = records_of(tm2(10, 1), tm2(10, 1), rising_only, tm2(11, 2, FALLING | UTC | VALID))
    assert records == [EventMark(GpsTime.from_week(2300, s) + 250e-9) for s in (10, 29)]


@pytest.mark.parametrize(
    ("second", "kind", "kept"),
    [
        (tm2(11, 3), "event_marks_lost", 2),
        (tm2(11, 2, FALLING | GNSS_TIME), "event_marks_lost", 1),
        (b"".join(tm2(9 + n, n, high=10) for n in range(2, 6)), "event_pulses_high", 5),
        (tm2(11, 2, FALLING | VALID), "event_time_base", 2),
        (tm2(11, 2, week=2300 - 1356), "event_time_base", 1),
    ],
    ids=["one missed", "no time", "high pulses", "receiver time", "BeiDou time"],
)
def test_a_doubtful_mark_gets_a_notice(second, kind, kept):
    rawx = ubx_frame(0x02, 0x15, struct.pack("<dH6x", 10, 2300))
    records = records_of(rawx, tm2(10, 1), second)
    assert (list(notices(records)), len(only(EventMark, records))) == ([kind], kept)


def test_septentrios_and_novatels_marks_lose_the_clock_bias():
    def ext_event(bias):
        return sbf_block(5924, struct.pack("<IHBBfdH", 10_000, 2300, 1, 0, 2**-11, bias, 0))

    def marktime(status):
        payload = struct.pack("<iddddI", 2300, 10 + 2**-11, 2**-12, 0, -18, status)
        return novatel_log(frames(OEM7)[0].data, payload, 231)

    mark = EventMark(GpsTime.from_week(2300, 10 + 2**-12))
    assert records_of(ext_event(2**-12), marktime(0)) == [mark, mark]
    for undated in ext_event(-2e10), marktime(3):
        assert [each.kind for each in records_of(undated)] == ["event_marks_lost"]


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_dji_file_gives_numbers_and_lever_arms(tmp_path, encoding):
    path = tmp_path / "100_0067_Timestamp.MRK"
    undated = "2\t-259200.000000\t[-522]\t 0,N\t 0,E\t 0,V\r\n"
    path.write_bytes((MRK + undated + MRK.replace("1\t", "3\t", 1) + "\r\n").encode(encoding))
    first, notice, third = read_records(path, StreamContext())
    assert first == EventMark(GpsTime.from_week(2097, 271041.743178), 1, (-0.015, -0.004, -0.194))
    assert "line 2: skipped the event mark" in notice.message
    assert third.number == 3
