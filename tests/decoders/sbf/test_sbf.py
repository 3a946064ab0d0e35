"""Septentrio's recordings, judged by convbin, by pysbf2 and by the receiver's own decoding."""

import math
import struct
from types import SimpleNamespace

import numpy as np
import pytest
from pysbf2 import SBFReader
from pysbf2.sbftypes_decodes import SIGNAL_TYPE

from decoders.broadcast import pages
from decoders.broadcast.subframes import bit_field
from decoders.records import Ephemeris, Epoch, GpsTime, Klobuchar, LeapSeconds, Station, System
from decoders.records.signals import SPEED_OF_LIGHT, parse_code, parse_satellite
from decoders.sbf.navigation import read_navigation
from decoders.streams.encoding import to_broadcast
from tests.decoders.decoding import frames_of, notices, only, recorded_frames, records_of
from tests.decoders.makes import (
    MEAS3,
    MOSAIC_G5,
    MOSAIC_H,
    assert_same_ephemeris,
    by_convbin,
    by_identity,
    decoded,
    frames,
    of_kind,
    paired,
    receiver_setup,
)
from tests.decoders.samples import msm, sbf_block
from tests.decoders.streams.test_recordings import rows_of

MEAS_EPOCH = 4027


def name_of(svid):
    starts = {223: "C41", 216: "I08", 198: "S41", 191: "I01", 181: "J01", 141: "C01", 120: "S20"}
    starts |= {71: "E01", 63: "R25", 38: "R01", 1: "G01"}
    first, name = next(each for each in starts.items() if svid >= each[0])
    return f"{name[0]}{int(name[1:]) + svid - first:02}"


def test_a_mosaic_h_agrees_with_convbin(tmp_path):
    ours, theirs = decoded(frames(MOSAIC_H)), by_convbin(MOSAIC_H, tmp_path)
    mine, judged, rows = paired(ours, theirs)
    assert len(rows) > 800
    for column in "pseudorange", "phase", "doppler":
        np.testing.assert_allclose(getattr(mine, column)[rows], getattr(judged, column), 0, 0.0011)
    # convbin takes Galileo's I/NAV for F/NAV, and keeps GLONASS's velocities in single precision.
    ours, theirs = by_identity(ours), by_identity(theirs)
    judged = [key for key in theirs if key[0] // 100 != System.GALILEO]
    assert len(judged) == 28
    for key in judged:
        assert_same_ephemeris(ours[key], theirs[key], 1e-10 if key[1] else 1e-7)


def signed(value, scale, steps):
    return value - steps * scale * (round(value / scale) >= steps / 2)


def rows_by_pysbf2(frame):
    """The main antenna's rows, from the fields by the reference guide's equations."""
    block = vars(SBFReader.parse(frame.data))

    def group(suffix):
        return SimpleNamespace(**{k.split("_")[0]: v for k, v in block.items() if suffix(k)})

    for n in range(1, block["N1"] + 1):
        first = group(lambda key, n=n: key.split("_")[1:] == [f"{n:02}"])
        if first.AntennaID or first.SVID == 62:
            continue
        others = [
            group(lambda key, end=f"_{n:02}_{k:02}": key.endswith(end))
            for k in range(1, first.N2 + 1)
        ]
        for each in first, *others:
            signal = each.SigIdxHi + 32 if each.SigIdxLo == 31 else each.SigIdxLo
            _, system, megahertz, code = SIGNAL_TYPE[signal]
            frequency = {1575.4: 1575.42}.get(megahertz, megahertz) * 1e6
            if system == "GLONASS":
                frequency *= 1 + (first.SigIdxHi - 8) * 0.5625 / 1602
            if each is first:
                pseudorange = first.CodeMSB + first.CodeLSB
                doppler, main = first.Doppler, (pseudorange, first.Doppler / frequency)
                carrier = first.CarrierMSB + first.CarrierLSB
            else:  # pysbf2 leaves the offsets' high parts unsigned
                pseudorange = main[0] + signed(each.CodeOffsetMSB, 65.536, 8)
                pseudorange += each.CodeOffsetLSB
                doppler = main[1] * frequency + signed(each.DopplerOffsetMSB, 6.5536, 32)
                doppler += each.DopplerOffsetLSB
                carrier = each.CarrierMSB * 65.536 + each.CarrierLSB
            phase = pseudorange * frequency / SPEED_OF_LIGHT + carrier
            yield (
                (name_of(first.SVID), {"6C/6B": "6B", "": "6L"}.get(code, code)),
                (
                    pseudorange,
                    phase if carrier > -8388.6075 else math.nan,
                    doppler,
                    each.CN0 + (0 if signal in (1, 2) else 10),
                    frequency,
                ),
            )


@pytest.mark.parametrize("name", [MOSAIC_H, MOSAIC_G5])
def test_observations_agree_with_pysbf2(name):
    blocks = of_kind(name, "MeasEpoch")
    for frame in blocks[0], blocks[-1]:
        (epoch,) = only(Epoch, decoded([frame]))
        ours, theirs = rows_of(epoch), dict(rows_by_pysbf2(frame))
        assert ours.keys() == theirs.keys()
        for key, expected in theirs.items():
            assert ours[key] == pytest.approx(expected, rel=0, abs=1e-5, nan_ok=True), key


ELEMENTS = {
    "sqrt_a": "SQRT_A", "eccentricity": "e", "af0": "a_f0", "af1": "a_f1", "af2": "a_f2",
    "cuc": "C_uc", "cus": "C_us", "crc": "C_rc", "crs": "C_rs", "cic": "C_ic", "cis": "C_is",
}  # fmt: skip
ANGLES = {
    "m0": "M_0", "delta_n": "DEL_N", "omega0": "OMEGA_0", "omega_dot": "OMEGADOT", "i0": "i_0",
    "i_dot": "IDOT", "omega": "omega",
}  # fmt: skip


@pytest.mark.parametrize("name", [MOSAIC_H, MEAS3])
def test_galileo_and_beidou_ephemerides_agree_with_pysbf2(name):
    ours = {each.satellite: each for each in only(Ephemeris, decoded(frames(name)))}
    for frame in of_kind(name, "GALNav", "BDSNav"):
        block = vars(SBFReader.parse(frame.data))
        mine = ours[parse_satellite(name_of(frame.payload[6]))]
        for fields, unit in (ELEMENTS, 1), (ANGLES, math.pi):
            for field, theirs in fields.items():
                assert getattr(mine, field) == pytest.approx(block[theirs] * unit, rel=1e-12, abs=0)
        if frame.kind == "GALNav":
            week, lag, delays = block["WNt_oe"], 0, (block["BGD_L1E5a"], block["BGD_L1E5b"])
            health = block["L1-Bdvs"] | block["L1-Bhs"] << 1
            health |= block["E5bdvs"] << 6 | block["E5bhs"] << 7
            assert (mine.message, mine.issue, mine.health) == ("INAV", block["IODnav"], health)
        else:
            week, lag, delays = block["WNt_oe"] + 1356, 14, (block["T_GD1"], block["T_GD2"])
            assert (mine.issue, mine.clock_issue) == (block["IODE"], block["IODC"])
            assert mine.health == block["SatH1"]
        assert mine.toe == GpsTime.from_week(week, block["t_oe"] + lag)
        assert mine.toc == GpsTime.from_week(week, block["t_oc"] + lag)
        assert mine.group_delays == pytest.approx(delays, rel=1e-7, abs=0)


def test_the_ionosphere_and_leap_seconds_agree_with_pysbf2():
    records = decoded(frames(MOSAIC_H))
    block = vars(SBFReader.parse(of_kind(MOSAIC_H, "GPSIon")[0].data))
    model = (tuple(block[f"{name}_{n}"] for n in range(4)) for name in ("alpha", "beta"))
    assert only(Klobuchar, records) == [Klobuchar(*model)]
    assert only(LeapSeconds, records) == [LeapSeconds(18)]
    assert only(LeapSeconds, decoded(of_kind(MEAS3, "ReceiverTime"))) == [LeapSeconds(18)]


def test_gps_and_galileo_pages_give_what_they_give_as_ubx():
    ours = set(only(Ephemeris, decoded(frames(MOSAIC_G5))))
    with_ubx = frames(MOSAIC_G5.replace(".sbf", ".made.ubx"))
    assert len(ours) >= 18
    assert ours <= set(only(Ephemeris, decoded(with_ubx)))


def test_beidou_and_glonass_pages_hold_what_the_receiver_decoded():
    """The recording is too short for a whole ephemeris, so each page is taken alone."""
    ephemerides = only(Ephemeris, decoded(frames(MOSAIC_H)))
    known = {each.satellite: to_broadcast(each, 18).values for each in ephemerides}
    compared = []

    def check(satellite, layout, count, number, bits, fields):
        if number in fields and satellite in known:
            values = layout.unpack(bits << (count - number) * layout.bits // count)
            assert all(values[name] == known[satellite][name] for name in fields[number].split())
            compared.append((layout, number))
        return []

    def beidou(satellite, bits):
        fields = {2: "delta_n m0 eccentricity sqrt_a crs", 3: "i0 omega_dot omega0 omega"}
        number = bit_field(bits, 224, 15, 3) if 305 < satellite < 359 else 0
        return check(satellite, pages.D1, 3, number, bits, fields)

    def glonass(satellite, channel_index, bits, frame):
        assert satellite not in known or channel_index == known[satellite]["channel_index"]
        starts.add(frame)
        fields = {2: "y vy ay issue", 3: "z vz az gamma", 4: "tau"}
        return check(satellite, pages.GLONASS, 4, bit_field(bits, 85, 1, 4), bits, fields)

    starts = set()
    receiver = SimpleNamespace(subframes=SimpleNamespace(beidou=beidou, glonass=glonass))
    for frame in of_kind(MOSAIC_H, "BDSRaw", "GLORawCA"):
        milliseconds, week = struct.unpack_from("<IH", frame.payload)
        time = GpsTime.from_week(week, milliseconds / 1000)
        read_navigation(frame.kind, time, frame.payload[6:], receiver)
    assert len(set(compared)) == 5
    assert len(starts) == 1


@pytest.mark.parametrize(
    ("name", "gnss_id", "signal_id", "number", "first_svid"),
    [("x20p-walk.ubx", 2, 3, 4022, 70), ("qzsl6-20230919-114418.ubx", 5, 0, 4066, 180)],
)
def test_fnav_and_qzss_pages(name, gnss_id, signal_id, number, first_svid):
    """No Septentrio recording has them, so a u-blox's words are put in SBF's blocks."""
    sent = [each for each in recorded_frames(f"captures/{name}") if each.kind == "RXM-SFRBX"]
    sent = [each for each in sent if (each.payload[0], each.payload[2]) == (gnss_id, signal_id)]

    def as_sbf(passed):
        for each in sent:
            start = struct.pack("<IHBB4x", 1000, 2300, first_svid + each.payload[1], passed)
            yield sbf_block(number, start + each.payload[8:])

    expected = only(Ephemeris, decoded(sent))
    assert expected
    assert only(Ephemeris, decoded(frames_of(b"".join(as_sbf(True))))) == expected
    assert records_of(as_sbf(False)) == []


def type_1(signal=0, svid=5, lock=100, info=0, others=(), doppler=10_000, carrier=(250, 0)):
    fields = 1, signal, svid, 5, 1000, doppler, *carrier, 140, lock, info, len(others)
    return struct.pack("<BBBBIiHbBHBB", *fields) + b"".join(others)


def type_2(signal=3, lock=100, high=0, code=2000, info=0):
    return struct.pack("<BBBBbBHHH", signal, lock, 120, high, 0, info, code, 0, 0)


def meas_epoch(second, *satellites, week=2360, flags=0):
    header = struct.pack("<IHBBBBxx", 1000 * second, week, len(satellites), 20, 12, flags)
    return sbf_block(MEAS_EPOCH, header + b"".join(satellites))


def test_values_marked_do_not_use_are_left_out():
    no_code = type_2(high=4, code=0)
    satellites = type_1(lock=65535, doppler=-(2**31)), type_1(svid=6, others=[no_code])
    (epoch,) = only(
        Epoch, records_of(meas_epoch(1, *satellites, type_1(svid=7, carrier=(0, -128))))
    )
    assert epoch.satellite.tolist() == [5, 6, 7]
    assert np.isnan(epoch.phase).tolist() == [True, False, True]
    assert np.isnan(epoch.doppler).tolist() == [True, False, False]


def test_slips_and_half_cycles():
    """A signal that goes from type 1 to type 2, whose lock time stops at 254 s, has not slipped."""
    blocks = [
        meas_epoch(1, type_1(signal=3, lock=3000)),
        meas_epoch(2, type_1(lock=0, info=4, others=[type_2(lock=254)])),
        meas_epoch(3, type_1(lock=1, others=[type_2(lock=0)])),
    ]
    _, second, third = only(Epoch, records_of(blocks))
    assert (second.slip.tolist(), second.half_cycle.tolist()) == ([True, False], [True, False])
    assert (third.slip.tolist(), third.half_cycle.tolist()) == ([False, True], [False, False])


def test_what_is_not_read_is_named():
    extended = type_1(signal=31, svid=182, info=(38 - 32) << 3)
    records = records_of(meas_epoch(1, type_1(signal=32), type_1(signal=16), extended))
    (epoch,) = only(Epoch, records)
    assert (epoch.satellite.tolist(), epoch.code.tolist()) == ([402], [parse_code("1E")])
    assert "signal 16" in notices(records)["unknown_signal"]
    assert "second_antenna" in notices(records)
    assert "time_unknown" in notices(records_of(meas_epoch(1, type_1(), week=65535)))
    scrambled = records_of(meas_epoch(1, type_1(), flags=0x80))
    assert "scrambles" in notices(scrambled)["malformed_message"]
    assert "malformed_message" in notices(records_of(meas_epoch(1, type_1()[:-1] + b"\1")))


def test_an_impossible_ephemeris_is_refused():
    payload = of_kind(MOSAIC_H, "GPSNav")[0].payload
    damaged = payload[:36] + struct.pack("<f", 1.0) + payload[40:]  # a clock that is 1 s off
    assert "af0" in notices(records_of(sbf_block(5891, damaged)))["malformed_message"]


def test_the_antenna_is_named_and_placed_and_stays_so_amid_rtcm():
    antenna = "SEPCHOKE_B3E6   SPKE"
    setup = receiver_setup(0.2, -0.3, 1.8, antenna)
    epochs = only(Epoch, decoded(frames(MOSAIC_H)))
    records = records_of(setup, msm(epochs[:2]), date=epochs[0].time)
    assert only(Station, records)[-1] == Station(
        1,
        antenna_offset=(0.2, -0.3, 0),
        antenna_height=1.8,
        antenna=antenna,
        receiver="GRB0051",
        height_source="SBF ReceiverSetup",
    )
    assert "offset" in notices(records_of(receiver_setup(0, math.nan, 0)))["malformed_message"]
