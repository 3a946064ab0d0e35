"""NovAtel's recordings, judged by convbin and by NovAtel's own decoder, EDIE."""

import json
import math
import struct
from functools import cache
from importlib.resources import files

import numpy as np
import pytest
from novatel_edie.oem import Decoder

from decoders.records import Ephemeris, Epoch, GpsTime, Klobuchar, LeapSeconds, System
from tests.decoders.decoding import frames_of, notices, only, records_of
from tests.decoders.makes import (
    OEM7,
    OEMV,
    RANGE,
    RANGECMP,
    assert_same_ephemeris,
    by_convbin,
    by_identity,
    decoded,
    frames,
    of_kind,
    paired,
)
from tests.decoders.samples import novatel_log

ELEMENTS = {
    "delta_n": "delta_n", "m0": "m0", "ecc": "eccentricity", "omega": "omega", "i0": "i0",
    "i_dot": "i_dot", "omega0": "omega0", "omega_dot": "omega_dot",
    **{name: name for name in ("cuc", "cus", "crc", "crs", "cic", "cis", "af0", "af1", "af2")},
}  # fmt: skip


@pytest.mark.parametrize("name", [OEM7, OEMV, RANGE, RANGECMP])
def test_a_recording_agrees_with_convbin(name, tmp_path):
    ours, theirs = decoded(frames(name)), by_convbin(name, tmp_path)
    assert notices(ours) == {}
    mine, judged, rows = paired(ours, theirs)
    assert len(rows) == len(mine.key) > 1000
    for column in "pseudorange", "doppler", "cn0":
        np.testing.assert_allclose(getattr(mine, column), getattr(judged, column), 0, 0.0006)
    # convbin takes no channel from RANGECMP, and RINEX has no room for one NavIC satellite's phase.
    lacking = np.isnan(judged.phase) & np.isfinite(mine.phase)
    assert mine.names(lacking) == {OEM7: {"I5A"}, RANGECMP: {"R1C", "R2P"}}.get(name, set())
    np.testing.assert_allclose(mine.phase[~lacking], judged.phase[~lacking], 0, 0.0006)
    assert (mine.half_cycle == judged.half_cycle)[~lacking].all()
    assert not (judged.slip & ~mine.slip).any()
    ours, theirs = by_identity(ours), by_identity(theirs)
    if name in (OEM7, OEMV):  # convbin does not read the others' GPSEPHEM
        assert ours.keys() == theirs.keys()
        for key in ours:
            assert_same_ephemeris(ours[key], theirs[key])


def test_rangecmp_states_the_glonass_channels_that_range_does_ten_minutes_later():
    compressed, plain = (only(Epoch, decoded(frames(name)))[0] for name in (RANGECMP, RANGE))
    plain = plain.select(plain.satellite // 100 == System.GLONASS)
    assert len(plain) == 16
    known = dict(zip(compressed.signal, compressed.frequency, strict=True))
    assert [known[signal] for signal in plain.signal] == plain.frequency.tolist()
    first, second = only(Epoch, decoded(frames(RANGECMP)))[10:12]
    misfit = second.phase - first.phase + (first.doppler + second.doppler) / 2
    assert np.abs(misfit[first.satellite // 100 == System.GLONASS]).max() < 1  # cycle


@pytest.mark.parametrize("name", [RANGE, RANGECMP])
def test_gpsephem_agrees_with_edie(name):
    ours = {each.satellite: each for each in only(Ephemeris, decoded(frames(name)))}
    logs = [Decoder().decode(frame.data).to_dict() for frame in of_kind(name, "GPSEPHEM")]
    assert len(logs) == len(ours) > 10
    for log in logs:
        mine = ours[log["prn"]]
        for theirs, field in ELEMENTS.items():
            assert getattr(mine, field) == pytest.approx(log[theirs], rel=1e-12, abs=0)
        assert mine.sqrt_a**2 == pytest.approx(log["a"], rel=1e-14)
        assert mine.accuracy**2 == pytest.approx(log["eph_var"], rel=0.03)
        assert mine.toe == GpsTime.from_week(log["wn"], log["toe"])
        assert mine.toc == GpsTime.from_week(log["wn"], log["toc"])
        assert (mine.issue, mine.clock_issue) == (log["iode1"], log["iodc"])
        assert (mine.health, mine.group_delays) == (log["health6"], (log["tgd"], 0))


@cache
def definitions():
    messages = json.loads((files("novatel_edie") / "database.json").read_bytes())["messages"]
    return {each["name"]: each for each in messages}


def made_log(name, **values):
    """A log that no recording has, laid out by EDIE's definition of it."""
    message, payload = definitions()[name], b""
    for field in message["fields"][message["latestMsgDefCrc"]]:
        size, value = field["dataType"]["length"], values.get(field["name"], 0)
        if field["dataType"]["name"] == "DOUBLE":
            payload += struct.pack("<d", value)
        else:
            payload += value if field["arrayLength"] else int(value).to_bytes(size, "little")
    return novatel_log(of_kind(OEM7, "GALEPHEMERIS")[0].data, payload, message["messageID"])


def oem7_ephemeris(system):
    return next(e for e in only(Ephemeris, decoded(frames(OEM7))) if e.satellite // 100 == system)


def elements_of(ephemeris):
    return {theirs: getattr(ephemeris, field) for theirs, field in ELEMENTS.items()} | {
        "toe": ephemeris.toe.seconds_of_week,
        "toc": ephemeris.toc.seconds_of_week,
    }


def test_galileos_newer_logs():
    sent = oem7_ephemeris(System.GALILEO)
    values = elements_of(sent) | {
        "sat_id": sent.satellite % 100, "io_dnav": sent.issue, "sisa": 107, "root_a": sent.sqrt_a,
        "e1_e5a_bgd": sent.group_delays[0], "e1_e5b_bgd": sent.group_delays[1],
    }  # fmt: skip
    assert records_of(made_log("GALINAVEPHEMERIS", **values)) == [sent]
    (unhealthy,) = records_of(made_log("GALINAVEPHEMERIS", **values, e5b_health=3, e1b_dvs=1))
    assert unhealthy.health == 0b110_000_001
    (fnav,) = records_of(made_log("GALFNAVEPHEMERIS", **values, e5a_health=1))
    assert (fnav.message, fnav.health, fnav.group_delays[1]) == ("FNAV", 0b010_000, 0)
    assert elements_of(fnav) == elements_of(sent)


def test_qzssephemeris():
    sent = oem7_ephemeris(System.QZSS)
    values = elements_of(sent) | {
        "satellite_id": sent.satellite - 400 + 192, "iode1": sent.issue, "iode2": sent.issue,
        "iodc": sent.clock_issue, "wn": sent.toe.week, "a": sent.sqrt_a**2, "health7": sent.health,
        "tgd": sent.group_delays[0], "eph_var": sent.accuracy**2,
    }  # fmt: skip
    assert records_of(made_log("QZSSEPHEMERIS", **values), date=sent.toe) == [sent]
    of_two_uploads = values | {"iode2": sent.issue + 1}
    assert records_of(made_log("QZSSEPHEMERIS", **of_two_uploads), date=sent.toe) == []


def test_single_subframes_and_the_ionosphere():
    whole = of_kind(OEM7, "RAWEPHEM")[0]
    (expected,) = decoded([whole])
    parts = [whole.payload[at : at + 30] for at in (12, 42, 72)]
    prn = expected.satellite
    logs = [made_log("RAWGPSSUBFRAME", satellite_id=prn, raw_sub_frame_data=each) for each in parts]
    assert decoded(frames_of(b"".join(logs))) == [expected]
    model = made_log("IONUTC", a0=2**-27, a3=-(2**-24), b0=2**17, delta_tls=18, delta_tlsf=18)
    klobuchar = Klobuchar((2**-27, 0, 0, -(2**-24)), (2**17, 0, 0, 0))
    assert records_of(model) == [klobuchar, LeapSeconds(18)]
    assert records_of(made_log("IONUTC")) == []


def changed(frame, at, value):
    data = frame.data[:at] + value + frame.data[at + len(value) : -4]
    return novatel_log(data, data[28:])


def with_status(frame, change):
    """A RANGE whose first signal has another tracking status."""
    status = int.from_bytes(frame.data[72:76], "little")
    return changed(frame, 72, (status ^ change).to_bytes(4, "little"))


def test_the_tracking_status_is_heeded():
    first, second = of_kind(RANGE, "RANGE")[:2]

    def after(change):
        epoch = only(Epoch, records_of(first.data, with_status(second, change)))[1]
        return [int(column.sum()) for column in (
            np.isnan(epoch.pseudorange), np.isnan(epoch.phase), epoch.half_cycle, epoch.slip
        )]  # fmt: skip

    assert after(0) == [0, 0, 0, 0]
    assert after(1 << 12) == [1, 0, 0, 0]
    assert after(1 << 10) == [0, 1, 0, 0]
    assert after(1 << 11) == [0, 0, 1, 0]
    assert after(1 << 28) == [0, 0, 0, 1]
    unknown = records_of(with_status(first, 31 << 21))
    assert "GPS signal type 31" in notices(unknown)["unknown_signal"]


@pytest.mark.parametrize(
    ("at", "value", "kind"),
    [
        (6, b"\x01", "second_antenna"),
        (13, b"\x14", "time_unknown"),
        (28, b"\x01", "malformed_message"),
    ],
)
def test_an_epoch_that_is_not_read_is_named(at, value, kind):
    (notice,) = records_of(changed(of_kind(RANGE, "RANGE")[0], at, value))
    assert notice.kind == kind


def test_of_range_and_rangecmp_together_one_is_used():
    pairs = zip(of_kind(RANGECMP, "RANGECMP"), of_kind(RANGE, "RANGE")[:20], strict=False)
    records = records_of([[changed(a, 14, b.data[14:20]), b.data] for a, b in pairs])
    epochs = only(Epoch, records)
    assert len(epochs) == 20
    assert not math.isclose(epochs[-1].cn0[0] % 1, 0)  # RANGECMP has whole dB-Hz
    assert "RANGECMP and RANGE" in notices(records)["mixed_observations"]
