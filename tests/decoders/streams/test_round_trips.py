"""What the writers send, the readers give back, to the resolution of the format."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from decoders.records import Ephemeris, Epoch, GpsTime, Station, System
from decoders.records.gpstime import WEEK
from decoders.records.signals import SPEED_OF_LIGHT, SYSTEM_LETTERS
from decoders.rtcm import msm as rtcm
from decoders.rtcm.encode import encode_ephemeris, encode_station
from decoders.streams.decoder import StreamContext
from decoders.streams.encoding import as_broadcast
from decoders.ubx import rawx
from decoders.ubx.encode import encode_rawx
from decoders.ubx.encode_sfrbx import encode_sfrbx
from rtd.simulator.constellation import constellation
from tests.decoders.decoding import decode, frames_of, only, recorded_frames, records_of
from tests.decoders.samples import CHANNEL, TIME, epoch, msm

TIMES = st.builds(GpsTime.from_week, st.integers(2000, 2900), st.integers(0, WEEK - 1))
FLEET = constellation(frozenset(System))


@st.composite
def epochs(draw, codes):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    systems = draw(st.sets(st.sampled_from(list(System)), min_size=1, max_size=4))
    names = [
        f"{SYSTEM_LETTERS[system]}{number + 19 * (system is System.SBAS):02}:{code}"
        for system in sorted(systems)
        for number in sorted(random.choice(24, random.integers(1, 15), replace=False) + 1)
        for code in sorted(set(random.choice(list(codes[system].values()), 4)))
    ]
    rows, blank = len(names), epoch(signals=" ".join(names))
    per_satellite = random.uniform([[1.9e7], [-900]], [[4e7], [900]], (2, 700))[:, blank.satellite]
    pseudorange = per_satellite[0] + random.uniform(-20, 20, rows)
    per_metre = blank.frequency / SPEED_OF_LIGHT
    phase = (pseudorange + random.uniform(-50, 50, rows)) * per_metre
    phase[random.random(rows) < 0.1] = np.nan
    return epoch(
        draw(TIMES),
        " ".join(names),
        pseudorange=pseudorange,
        phase=phase,
        doppler=(per_satellite[1] + random.uniform(-0.5, 0.5, rows)) * per_metre,
        cn0=random.integers(10, 60, rows),
        half_cycle=(random.random(rows) < 0.2) & np.isfinite(phase),
    )


def assert_close(read, sent, **tolerances):
    assert read.time == sent.time
    for name in "satellite", "code", "frequency", "cn0", "half_cycle", *tolerances:
        np.testing.assert_allclose(
            getattr(read, name), getattr(sent, name), 0, tolerances.get(name, 0), err_msg=name
        )


@settings(max_examples=60)
@given(epochs(rtcm.SIGNAL_CODES), st.integers(4, 7))
def test_msm(sent, level):
    context = StreamContext(sent.time)
    context.glonass_channels[:] = CHANNEL
    (read,) = only(Epoch, decode(frames_of(b"".join(msm([sent], level)[0])), context))
    code, phase = (0.009, 0.0016) if level < 6 else (0.0003, 0.0004)
    doppler = {"doppler": 0.0005} if level % 2 else {}
    assert_close(read, sent, pseudorange=code, phase=1.6 * phase, **doppler)
    assert (read.lock_time <= sent.lock_time).all()
    assert (read.lock_time[np.isfinite(sent.phase)] > sent.lock_time[0] / 2).all()


@settings(max_examples=40)
@given(epochs(rawx.SIGNAL_CODES))
def test_rawx(sent):
    (read,) = only(Epoch, records_of(encode_rawx(sent, 18)))
    assert_close(read, sent, pseudorange=0, phase=1e-7, doppler=0.001, lock_time=0)


@given(st.sampled_from(FLEET), TIMES, st.booleans())
def test_ephemerides(craft, time, as_pages):
    sent = craft.ephemeris(time)
    frames = encode_sfrbx(sent, time, 18) if as_pages else encode_ephemeris(sent, 18)
    records = records_of(encode_rawx(epoch(time), 18), frames)
    assert only(Ephemeris, records) == [as_broadcast(sent)]


def test_real_ephemerides():
    originals = only(Ephemeris, decode(recorded_frames("captures/qzsl6-20221213-010900.rtcm")))
    assert {each.satellite // 100 for each in originals} == set(range(5))
    frames = [encode_ephemeris(each, 18) for each in originals]
    assert (
        only(Ephemeris, records_of(encode_rawx(epoch(originals[0].toe), 18), frames)) == originals
    )


@given(st.integers(0, 4095), st.floats(0, 6.28), st.floats(-1.5, 1.5), st.integers(0, 65535))
def test_stations(station_id, longitude, latitude, height):
    level = 6.37e6 * np.cos(latitude)
    position = level * np.cos(longitude), level * np.sin(longitude), 6.37e6 * np.sin(latitude)
    sent = Station(station_id, position=position, antenna_height=height / 1e4)
    (read,) = records_of(encode_station(sent, [System.GPS]))
    assert read.station_id == station_id
    assert (*read.position, read.antenna_height) == pytest.approx(
        (*position, height / 1e4), abs=5.1e-5
    )


def test_a_phase_far_from_its_code_loses_whole_cycles_only_and_always_the_same():
    sent = [epoch(TIME + n, pseudorange=2e7 + 500 * n, phase=1234.25 + 2627 * n) for n in range(4)]
    read = only(Epoch, records_of(msm(sent), date=TIME))
    shifts = np.array([a.phase - b.phase for a, b in zip(read, sent, strict=True)])
    assert shifts == pytest.approx(np.full(shifts.shape, round(shifts[0, 0])), abs=0.001)
    assert not any(each.slip.any() for each in read[1:])


def test_a_phase_that_drifts_out_of_its_field_is_sent_as_a_slip():
    sent = [epoch(TIME + n, "G01:1C", pseudorange=2e7, phase=1e3 * n) for n in range(12)]
    read = only(Epoch, records_of(msm(sent), date=TIME))
    jumped = np.abs(np.diff([each.phase[0] for each in read]) - 1e3) > 0.01
    assert jumped.any()
    assert jumped.tolist() == [each.slip[0] for each in read[1:]]
