import numpy as np
import pytest

from decoders.records import Epoch
from decoders.records.signals import code_name
from decoders.streams.framing import rtcm_frame, ubx_frame
from decoders.ubx.encode import encode_rawx
from decoders.ubx.rawx import HEADER, MEASUREMENT
from tests.decoders.decoding import notices, only, records_of
from tests.decoders.samples import TIME, epoch, msm

SENT = epoch(TIME, "J04:1C J04:5Q")


def msm_with(signal_id):
    [[frame]] = msm([SENT])
    payload = frame[3:-3]
    mask_end = 8 * len(payload) - 73 - 64
    bits = int.from_bytes(payload) ^ 1 << mask_end - 2 | 1 << mask_end - signal_id
    return rtcm_frame(bits.to_bytes(len(payload)))


def rawx_with(signal_id):
    payload = bytearray(encode_rawx(SENT, 18)[6:-2])
    np.frombuffer(payload, MEASUREMENT, offset=HEADER.size)["signal_id"][0] = signal_id
    return ubx_frame(2, 0x15, bytes(payload))


@pytest.mark.parametrize(("message", "signal_id"), [(msm_with, 3), (rawx_with, 12)])
def test_qzss_l1cb_is_read(message, signal_id):
    [found] = only(Epoch, records_of(message(signal_id), date=TIME))
    assert list(map(code_name, found.code)) == ["1E", "5Q"]
    assert found.phase == pytest.approx(SENT.phase, abs=0.01)


@pytest.mark.parametrize(("message", "name"), [(msm_with, "signal id 7"), (rawx_with, "sigId 7")])
def test_an_unknown_signal_is_named_and_costs_only_itself(message, name):
    records = records_of(message(7), date=TIME)
    assert list(map(code_name, only(Epoch, records)[0].code)) == ["5Q"]
    assert name in notices(records)["unknown_signal"]
