"""SSR decoding, against pyrtcm on real streams."""

import gzip
from collections import Counter
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyrtcm import RTCMMessage

from decoders.bitfields import MalformedError
from decoders.records import System
from decoders.records.corrections import (
    CodeBiasCorrections,
    CorrectionFrame,
    PhaseBiasCorrections,
    StateCorrections,
)
from decoders.records.signals import code_name, parse_code
from decoders.rtcm.ssr import read_ssr
from decoders.rtcm.ssr_messages import IGS_SIGNALS, MESSAGE_NAMES, RTCM_SIGNALS
from tests.decoders.decoding import decode, frames_of, notices, only
from tests.support import recording

STREAMS = [
    "HAS_SSRA00EUH0_20260708_1933", "HAS_idd2023229c", "IGS_SSRA03IGS0_20260708_1933",
    "MADOCA_20210101jaxamdc", "SSRA03IGS0_2026188140760_3epoch", "pyrtcm_1300-1302",
    "pyrtcm_4076", "swift_bds-clk", "swift_clk", "swift_separate_clk_orbit",
]  # fmt: skip
NAMES = {  # pyrtcm's, in RTCM-SSR and in IGS-SSR
    "satellite": "DF068 DF384 DF252 DF488 IDF011",
    "issue": "DF071 DF392 DF459 DF471 IDF012",
    "orbit": [f"DF{365 + n} IDF{13 + n:03d}" for n in range(6)],
    "clock": [f"DF{376 + n} IDF{19 + n:03d}" for n in range(3)],
    "fast_clock": ["DF390 IDF022"],
}


@cache
def frames(name):
    return frames_of(gzip.decompress(recording(f"ssr/{name}.rtcm3.gz").read_bytes()))


def column(message, names):
    fields = vars(message).items()
    return [value for key, value in fields if key.split("_")[0] in names.split()]


@pytest.mark.parametrize("name", STREAMS)
def test_every_stream_decodes_without_complaint(name):
    records = decode(frames(name))
    assert notices(records) == {}
    orbits = [each for each in only(StateCorrections, records) if each.orbit is not None]
    for system in {each.header.system for each in orbits}:
        rows = np.vstack([each.orbit for each in orbits if each.header.system is system])
        assert np.median(np.abs(rows[:, :3])) < 20  # misread fields give hundreds of metres


@pytest.mark.parametrize("name", STREAMS)
def test_fields_equal_pyrtcms(name):
    seen, compared = Counter(), 0
    for frame in frames(name):
        number = int(frame.kind)
        seen[number] += 1
        early_draft = 1246 <= number <= 1251 or (name, number) == ("swift_clk", 1261)
        if number not in MESSAGE_NAMES or number == 1300 or early_draft or seen[number] > 11:
            continue
        for ours in read_ssr(number, frame.payload, 18):
            if isinstance(ours, PhaseBiasCorrections):  # which pyrtcm does not read
                continue
            theirs, compared = RTCMMessage(frame.payload), compared + 1
            assert [ours.header.issue] == column(theirs, "DF413 IDF007")
            assert list(ours.header.service) == column(theirs, "DF414 DF415 IDF008 IDF009")
            if isinstance(ours, CodeBiasCorrections):
                compare_biases(ours, theirs, IGS_SIGNALS if number == 4076 else RTCM_SIGNALS)
                continue
            assert (ours.satellite % 100).tolist() == column(theirs, NAMES["satellite"])
            if ours.orbit is not None:
                assert ours.ephemeris_issue.tolist() == column(theirs, NAMES["issue"])
            for part in ("orbit", "clock", "fast_clock"):
                expected = np.array([column(theirs, names) for names in NAMES[part]]).T / 1000
                if expected.size:
                    np.testing.assert_allclose(getattr(ours, part), expected, atol=1e-12)
    assert compared >= 10


def compare_biases(ours, theirs, signals):
    expected = {}
    counts = column(theirs, "DF379 IDF023")
    numbers = np.repeat(column(theirs, NAMES["satellite"]), counts).tolist()
    ids = column(theirs, "DF380 DF381 DF382 DF467 IDF024")
    for number, signal, bias in zip(numbers, ids, column(theirs, "DF383 IDF025"), strict=True):
        expected.setdefault((number, signals[ours.header.system][signal]), bias)
    keys = zip((ours.satellite % 100).tolist(), ours.code.tolist(), strict=True)
    assert dict(zip(keys, ours.bias.tolist(), strict=True)) == pytest.approx(expected)


@pytest.mark.parametrize(
    "name", ["SSRA03IGS0_2026188140760_3epoch", "swift_bds-clk", "pyrtcm_4076"]
)
def test_all_systems_come_out_in_gps_time(name):
    times = {}
    for each in only(StateCorrections, decode(frames(name))):
        times.setdefault(each.header.system, each.header.seconds % 86_400)
    assert len(times) == 4
    assert all((seconds - times[System.GPS]) % 5 == 0 for seconds in times.values())
    assert max(times.values()) - min(times.values()) <= 15


def test_the_first_of_two_biases_for_a_signal_counts():
    records = only(CodeBiasCorrections, decode(frames("SSRA03IGS0_2026188140760_3epoch")))
    gps = next(each for each in records if each.header.system is System.GPS)
    assert gps.bias[(gps.satellite == 1) & (gps.code == parse_code("1C"))] == pytest.approx([1.9])
    assert {code_name(code) for code in gps.code[gps.satellite == 2]} == {"1C", "1W", "2W"}


def test_the_frame_that_a_service_states():
    assert set(only(CorrectionFrame, decode(frames("pyrtcm_1300-1302")))) == {
        CorrectionFrame("ETRF2000")
    }


@settings(max_examples=300, deadline=None)
@given(st.sampled_from(sorted(MESSAGE_NAMES)), st.binary(max_size=120))
def test_any_bytes_are_read_or_refused(number, payload):
    try:
        records = read_ssr(number, payload, 18)
    except MalformedError:
        return
    for record in only(StateCorrections | CodeBiasCorrections, records):
        assert (record.satellite // 100 == record.header.system).all()


@pytest.mark.parametrize("name", ["swift_clk", "MADOCA_2025091A_phase_biases"])
def test_phase_biases_differ_by_satellite_and_hold_from_one_message_to_the_next(name):
    sent = only(PhaseBiasCorrections, decode(frames(name)))
    first, second = [each for each in sent if each.header.system is System.GPS][:2]
    assert (first.satellite == second.satellite).all()
    assert (first.discontinuity == second.discontinuity).all()
    assert 0.02 < np.nanstd(first.bias) < 5
    assert np.nanmax(np.abs(first.bias - second.bias)) < 0.02
