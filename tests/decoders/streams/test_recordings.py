"""Every raw recording, judged by RTKLIB's convbin, and by pyrtcm and pyubx2 where it falls short.

Of a long recording the middle is taken. With RTD_TEST_WHOLE=1 all of it is, which takes longer.
"""

import dataclasses
import math
import os
import re
from functools import cache
from itertools import islice, pairwise

import numpy as np
import pytest
from pyrtcm import RTCMReader, parse_msm
from pyubx2 import UBXReader

from decoders.files import read_records
from decoders.records import Ephemeris, Epoch, GpsTime, Station, System
from decoders.records.gpstime import WEEK
from decoders.records.signals import (
    CODE_LIMIT,
    SPEED_OF_LIGHT,
    code_name,
    satellite_name,
)
from decoders.rtcm.header import OBSERVATION_SYSTEMS, read_header
from decoders.streams.decoder import StreamContext
from decoders.streams.framing import Protocol
from rtd.engine.core import Engine, EngineSettings
from solvers.solution import Mode
from tests.decoders.decoding import decode, decode_twice, frames_of, noon, only, recorded_frames
from tests.decoders.rtklib import convbin
from tests.support import recording

SIZE = 2**30 if os.environ.get("RTD_TEST_WHOLE") else 120_000  # bytes of frames
# The day is given where the data do not tell it. Those of the swift captures are arbitrary.
RECORDINGS = {
    "captures/f9p-lossy-serial.ubx": None,
    "captures/f9p-static-rtkfix.ubx": None,
    "captures/gpsd-rtcm3.2.log": None,
    "captures/gpsd-ublox-zed-f9r.log": None,
    "captures/orekit-RTCM3EPH01.dat": None,
    "captures/pyrtcm-NTRIP-USCL00CHL0.log": None,
    "captures/qzsl6-20221213-010900.rtcm": None,
    "captures/qzsl6-20230919-114418.ubx": None,
    "captures/rtklib-GMSD7_20121014.rtcm3": "2012-10-14",
    "captures/rtklib-testglo.rtcm3": "2009-12-18",
    "captures/semu-ntrip_chunked.bin": None,
    "captures/semu-ntrip_encode_chunked.bin": None,
    "captures/semu-ntrip_encode_chunkedgzip.bin": None,
    "captures/semu-ntrip_encode_none.bin": None,
    "captures/swift-1012_first.rtcm": "2017-12-19",
    "captures/swift-eph.rtcm": None,
    "captures/swift-leica.rtcm": None,
    "captures/swift-mixed-msm-legacy.rtcm": "2018-06-14",
    "captures/x20p-walk.ubx": None,
    "pairs/bds-monitor-24h/base.rtcm3": None,
    "pairs/bds-monitor-24h/rover.rtcm3": None,
    "pairs/l1-vrs-wuhan/base.rtcm3": "2024-05-20",
    "pairs/l1-vrs-wuhan/rover.rtcm3": None,
    "pairs/l1l5-vrs-a/base.rtcm3": "2022-12-07",
    "pairs/l1l5-vrs-a/rover.rtcm3": None,
    "pairs/lg69t-walk/base.rtcm3": "2023-05-19",
    "pairs/lg69t-walk/rover.rtcm3": None,
    "pairs/m8p-static/rover.ubx": None,
    "pairs/m8p-walk/base.ubx": None,
    "pairs/m8p-walk/rover.ubx": None,
    "pairs/stromlo-rollover/base.rtcm3": None,
    "pairs/stromlo-rollover/rover.rtcm3": None,
}
WITHOUT_FRAMES = {
    "captures/gpsd-ntrip-icy-rtcm2.log",
    "captures/gpsd-ntrip_sourcetable.log",
    "captures/orekit-sourcetable-products.igs-ip.net.txt",
}
# convbin cannot choose between two forms of the same observations, so it gets one at a time.
MIXED = {
    "captures/pyrtcm-NTRIP-USCL00CHL0.log": ["msm7"],
    "captures/swift-mixed-msm-legacy.rtcm": ["msm7"],
    "pairs/m8p-walk/base.ubx": ["msm7", "ubx"],
}
FORMS = [(name, form) for name in RECORDINGS for form in MIXED.get(name, [None])]
EPOCHS_WITHOUT_AN_END = {"pairs/m8p-walk/base.ubx": 518, "pairs/stromlo-rollover/base.rtcm3": 14}
# After ten epochs without their last message we stop waiting for it, and so miss it once.
ROWS_NOT_WAITED_FOR = {"pairs/m8p-walk/base.ubx": 8, "pairs/stromlo-rollover/base.rtcm3": 32}
# Signals newer than RTKLIB 2.4.3, which pyrtcm and pyubx2 judge instead.
UNKNOWN_TO_RTKLIB = {"C1P", "C1X", "C5P", "C5X", "C7D"}
UNKNOWN_TO_RTKLIB_IN_UBX = {"G5Q", "E5Q", "E6B", "C6I"}
# convbin misses their Galileo pages, and the X20P's BeiDou ones.
NEWER_RECEIVERS = {
    "captures/qzsl6-20230919-114418.ubx": ["INAV"],
    "captures/x20p-walk.ubx": ["INAV", "FNAV", "D1"],
}
UBX_CODES = {  # by sigId
    "G": {0: "1C", 3: "2L", 4: "2S", 7: "5Q"},
    "S": {0: "1C"},
    "E": {0: "1C", 4: "5Q", 6: "7Q", 8: "6B"},
    "C": {0: "2I", 1: "2I", 2: "7I", 3: "7I", 4: "6I", 5: "1P", 7: "5P"},
    "J": {0: "1C", 5: "2L"},
    "R": {0: "1C", 2: "2C"},
}


def is_left_out(frame, form):
    if frame.protocol is Protocol.UBX:
        return form == "msm7"
    number = int(frame.kind)
    if number == 63:  # a draft of 1042, which we do not read and convbin dates 1024 weeks late
        return True
    # A negative BeiDou time throws convbin off by weeks. test_time.py has these messages.
    if number == 1127 and frame.payload[3] == 0xFF:
        return True
    return form == "ubx" or (form == "msm7" and number in OBSERVATION_SYSTEMS and number % 10 != 7)


@cache
def decoded(name, form):
    """The frames that are judged, and their records."""
    frames = recorded_frames(name)
    frames = [each for each in frames if each.kind.isdigit() or each.kind.startswith("RXM")]
    frames = [each for each in frames if not is_left_out(each, form)]
    ends = np.cumsum([len(each.data) for each in frames])
    first, last = np.searchsorted(ends, (ends[-1] + np.array([-SIZE, SIZE])) / 2)
    frames, day = frames[first : last + 1], RECORDINGS[name]
    context = StreamContext(date=day and noon(day), fallback=noon("2026-12-01"))
    return frames, decode_twice(frames, context)


@pytest.fixture(scope="module", params=FORMS, ids=lambda case: " ".join(filter(None, case)))
def case(request, tmp_path_factory):
    """A recording's name and frames, and their records by us and by convbin."""
    frames, ours = decoded(*request.param)
    folder = tmp_path_factory.mktemp("judged")
    (folder / "raw").write_bytes(b"".join(frame.data for frame in frames))
    times = [each.time for each in only(Epoch, ours)][:1] or [e.toe for e in only(Ephemeris, ours)]
    is_ubx = frames[0].protocol is Protocol.UBX
    files = convbin(folder / "raw", folder, None if is_ubx else sorted(times)[len(times) // 2])
    theirs = [r for file in files if file.exists() for r in read_records(file, StreamContext())]
    return request.param[0], frames, ours, theirs


def test_no_recording_is_passed_over():
    folder = recording("captures").parent
    found = [*folder.glob("captures/*"), *folder.glob("pairs/*/*.ubx"), *folder.glob("*/*/*.rtcm3")]
    names = {str(path.relative_to(folder)) for path in found}
    assert {name for name in names if not name.startswith("ppp")} == {*RECORDINGS, *WITHOUT_FRAMES}


@pytest.mark.parametrize("name", sorted(WITHOUT_FRAMES))
def test_other_captures_give_no_frames(name):
    assert frames_of(recording(name).read_bytes()) == []


class Table:
    """The rows of many epochs, in order of signal and then of time."""

    def __init__(self, epochs, times):
        epochs = [each for each in epochs if milliseconds(each.time) in times]
        time = np.concatenate([np.full(len(each), milliseconds(each.time)) for each in epochs])
        key = np.concatenate([each.signal for each in epochs]) * 2**41 + time
        order = key.argsort()
        self.key, self.signal, self.time = key[order], key[order] >> 41, time[order]
        for name in "pseudorange", "phase", "doppler", "cn0", "lock_time", "slip", "half_cycle":
            setattr(self, name, np.concatenate([getattr(each, name) for each in epochs])[order])

    def names(self, rows):
        signals = (divmod(signal, CODE_LIMIT) for signal in set(self.signal[rows].tolist()))
        return {satellite_name(satellite)[0] + code_name(code) for satellite, code in signals}


def milliseconds(time):
    return (time.nanoseconds + 500_000) // 10**6


def overtaken(frames, times):
    headers = [read_header(1124, each.payload) for each in frames if each.kind == "1124"]
    tags = [a.tag + 14_000 for a, b in pairwise(headers) if a.is_last and a.tag == b.tag]
    assert len(tags) < len(headers) / 100
    return times[np.isin(times % (1000 * WEEK), tags)]


def test_observations_agree_with_convbin(case):
    name, frames, ours, theirs = case
    ours, theirs = only(Epoch, ours), only(Epoch, theirs)
    assert bool(ours) == bool(theirs)
    if not ours:
        return
    if "GMSD7" in name:  # BeiDou is tagged in GPS time, and convbin puts it 14 s late
        theirs = [e.select(e.satellite // 100 == System.BEIDOU) for e in theirs]
        theirs = [dataclasses.replace(e, time=e.time + -14) for e in theirs if len(e)]
        ours = [e.select(e.satellite // 100 == System.BEIDOU) for e in ours]
    is_ubx = frames[0].protocol is Protocol.UBX
    times, their_times = ({milliseconds(each.time) for each in side} for side in (ours, theirs))
    assert their_times <= times
    # convbin drops an epoch whose last message is lost, as the final one's may be.
    assert len(times - their_times) <= EPOCHS_WITHOUT_AN_END.get(name, 1)
    ours, theirs = Table(ours, their_times), Table(theirs, their_times)
    _, mine, judged = np.intersect1d(ours.key, theirs.key, return_indices=True)
    assert len(theirs.key) - len(judged) <= ROWS_NOT_WAITED_FOR.get(name, 0)
    extra = np.ones(len(ours.key), bool)
    extra[mine] = False
    if "bds-monitor" in name:  # a few epochs' last message overtakes the first, which convbin loses
        extra &= ~np.isin(ours.time, overtaken(frames, ours.time))
    assert ours.names(extra) <= UNKNOWN_TO_RTKLIB | (UNKNOWN_TO_RTKLIB_IN_UBX if is_ubx else set())

    for column in "pseudorange", "phase", "doppler", "cn0":
        value, expected = getattr(ours, column)[mine], getattr(theirs, column)[judged]
        # RTKLIB drops a u-blox phase above an M8's noise limit; our solvers weigh it instead.
        rows = np.isfinite(expected) if is_ubx and column == "phase" else slice(None)
        np.testing.assert_allclose(value[rows], expected[rows], rtol=0, atol=0.0011, err_msg=column)

    both = np.isfinite(theirs.phase[judged])
    mine, judged = mine[both], judged[both]
    half, slip = theirs.half_cycle[judged], theirs.slip[judged]
    assert not (half & ~ours.half_cycle[mine]).any()
    # In MSM, RTKLIB adds its flags for a slip and a half cycle, and the sum overflows to neither.
    overflowed = ours.half_cycle[mine] & ~half
    assert not (overflowed & (is_ubx | ~ours.slip[mine] & (ours.lock_time[mine] > 0))).any()
    # Each of their slips is ours too, at that phase or at one since their last. Only MSM's
    # unresolved half cycles are not, which RTKLIB calls a slip at every epoch.
    flagged = np.diff(np.cumsum(ours.slip)[mine], prepend=-1) > 0
    assert not (slip & ~flagged & (is_ubx | ~half)).any()
    # We also flag a lock time shorter than the gap since a signal's last phase, and one that
    # fell while there was no phase.
    follows = (np.diff(ours.signal[mine], prepend=0) == 0) & (np.diff(mine, prepend=0) == 1)
    vouched = ours.lock_time[mine] >= np.diff(ours.time[mine], prepend=0) / 1000
    assert not (ours.slip[mine] & ~slip & follows & vouched & ~overflowed).any()


def identity(ephemeris):
    return ephemeris.satellite, getattr(ephemeris, "message", ""), ephemeris.toe, ephemeris.issue


def test_ephemerides_agree_with_convbin(case):
    name, _, *sides = case
    # Of those that differ only in health, convbin keeps the first.
    ours, theirs = ({identity(e): e for e in reversed(only(Ephemeris, side))} for side in sides)
    # From a lossy log convbin joins GLONASS strings of different frames, which we do not risk.
    lossy = name.startswith(("captures/f9p-lossy-serial", "pairs/m8p-walk"))
    assert all(lossy and key[0] // 100 == System.GLONASS for key in theirs.keys() - ours.keys())
    assert name in NEWER_RECEIVERS or ours.keys() <= theirs.keys()
    for key in ours.keys() & theirs.keys():
        for field in dataclasses.fields(ours[key]):
            expected = getattr(theirs[key], field.name)
            if isinstance(expected, float | tuple):
                expected = pytest.approx(expected, rel=1e-10, abs=0, nan_ok=True)
            assert getattr(ours[key], field.name) == expected, (key, field.name)


@pytest.mark.parametrize("name", NEWER_RECEIVERS)
def test_ephemerides_that_convbin_misses_fit_the_measured_ranges(name):
    records = decode_twice(recorded_frames(name))
    ephemerides = [each for each in only(Ephemeris, records) if each.health == 0]
    for message in NEWER_RECEIVERS[name]:
        tried = {e.satellite: e for e in ephemerides if getattr(e, "message", "") == message}
        engine = Engine(EngineSettings((Mode.SINGLE,)))
        for ephemeris in [*tried.values(), *(e for e in ephemerides if e.satellite < 100)]:
            engine.add_shared(ephemeris)
        (solution,) = engine.add_rover(only(Epoch, records)[30])
        sky = solution.estimate.sky
        rows = np.isin(sky.satellite, list(tried)) & (sky.elevation > math.radians(15))
        assert rows.sum() >= 3
        assert sky.used[rows].all()
        assert solution.estimate.range_rms < 6


def rows_of(epoch):
    names = zip(map(satellite_name, epoch.satellite), map(code_name, epoch.code), strict=True)
    columns = epoch.pseudorange, epoch.phase, epoch.doppler, epoch.cn0, epoch.frequency
    return dict(zip(names, zip(*columns, strict=True), strict=True))


def msm_rows(frame):
    """By pyrtcm: code and phase in ms, rate in m/s, and C/N0."""
    _, satellites, cells = parse_msm(RTCMReader.parse(frame.data))
    letter = "GRESJCI"[int(frame.kind[1:3]) - 7]
    satellites = {each["PRN"]: each for each in satellites}
    for cell in cells:
        satellite, number = satellites[cell["CELLPRN"]], cell["CELLPRN"]
        rough = satellite["DF397"] + satellite["DF398"]
        code, phase = (
            cell.get(a, cell.get(b)) for a, b in (("DF400", "DF405"), ("DF401", "DF406"))
        )
        rate = satellite.get("DF399", -8192), cell.get("DF404", -2)
        named = number.isdigit() and cell["CELLSIG"] != "/"  # pyrtcm's mark of a reserved id
        if named and 0 < rough < 255 and (code > -(2**-10) or phase > -(2**-8)):
            name = f"{letter}{int(number) - {'S': 100, 'J': 192}.get(letter, 0):02}"
            yield (
                (name, cell["CELLSIG"]),
                (
                    rough + code if code > -(2**-10) else math.nan,
                    rough + phase if phase > -(2**-8) else math.nan,
                    sum(rate) if rate[0] > -8192 and rate[1] > -1.63835 else math.nan,
                    cell.get("DF403", cell.get("DF408")) or math.nan,
                ),
            )


def test_msm_agrees_with_pyrtcm(case):
    frames = case[1]
    messages = (each for each in frames if re.fullmatch(r"1(0[789]|1[0-3])[4-7]", each.kind))
    for frame in islice(messages, 7):
        context = StreamContext(date=noon("2020-01-01"))
        context.glonass_channels[:] = 0
        (epoch,) = only(Epoch, decode([frame], context))
        ours, theirs = rows_of(epoch), dict(msm_rows(frame))
        assert {key for key in ours if key[0] < "R25" or key[0] >= "S"} == theirs.keys()
        for key, expected in theirs.items():
            code, phase, doppler, cn0, frequency = ours[key]
            mine = 1000 * code / SPEED_OF_LIGHT, 1000 * phase / frequency
            mine += -doppler * SPEED_OF_LIGHT / frequency, cn0
            assert mine == pytest.approx(expected, rel=1e-13, nan_ok=True), key


@pytest.mark.parametrize("name", [name for name in RECORDINGS if name.endswith(".ubx")])
def test_rawx_agrees_with_pyubx2(name):
    frames = [each for each in recorded_frames(name) if each.kind == "RXM-RAWX"]
    for frame in frames[:: len(frames) // 4]:
        (epoch,), message = only(Epoch, decode([frame])), UBXReader.parse(frame.data)
        assert epoch.time == GpsTime.from_week(message.week, message.rcvTow)
        expected = {}
        for number in range(1, message.numMeas + 1):
            row = {k[:-3]: v for k, v in vars(message).items() if k.endswith(f"_{number:02}")}
            letter, prn = "GSEC JRI"[row["gnssId"]], row["svId"]
            geostationary = letter == "C" and not 5 < prn < 59
            has_phase = row["cpValid"] and row["cpStd"] < 15
            if prn != 255 and (row["prValid"] or has_phase):
                code = UBX_CODES[letter][row["sigId"]]
                expected[f"{letter}{prn % 100:02}", code] = (
                    row["prMes"] if row["prValid"] else math.nan,
                    row["cpMes"] + 0.5 * geostationary if has_phase else math.nan,
                    row["doMes"],
                    row["cno"],
                )
        ours = rows_of(epoch)
        assert ours.keys() == expected.keys()
        for key, values in expected.items():
            np.testing.assert_array_equal(ours[key][:4], values)


def test_stations_agree_with_pyrtcm(case):
    for frame in {
        f.kind: f for f in case[1] if f.kind in ("1005", "1006", "1008", "1033")
    }.values():
        stations, message = only(Station, decode([frame])), RTCMReader.parse(frame.data)
        station, fields = stations[0] if stations else Station(), vars(message)
        if frame.kind in ("1005", "1006"):
            assert station.station_id == message.DF003
            assert station.position == pytest.approx(
                (message.DF025, message.DF026, message.DF027), abs=1e-6
            )
            assert station.antenna_height == pytest.approx(fields.get("DF028", 0))
        for text, prefix in (station.antenna, "DF030"), (station.receiver, "DF228"):
            assert text == "".join(v for k, v in fields.items() if k.startswith(prefix)).strip(
                " \0"
            )
