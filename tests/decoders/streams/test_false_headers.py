import random

from decoders.streams import framing
from decoders.streams.framing import Framer, ubx_frame
from tests.decoders.streams.test_framing import FALSE_STARTS, NMEA, RTCM, UBX, in_pieces

FALSE_RAWX = b"\xb5\x62\x02\x15\xf0\x1f"


def test_screening_changes_no_frame_and_no_count(monkeypatch):
    chance = random.Random(1)
    nested = ubx_frame(0x02, 0x14, FALSE_RAWX * 5 + chance.randbytes(3000))
    parts = [*FALSE_STARTS, RTCM, UBX, NMEA, UBX[:-1], b"\xb5\x62\x0a\x04\x00\x00"] * 30 + [nested]
    data = b"".join(chance.choices(parts, k=5000))
    screened = in_pieces(data, [30_000, 30_001])
    monkeypatch.setattr(framing, "_FALSE_STARTS_TO_SCREEN", -1)
    assert screened == in_pieces(data, [])
    assert len(screened[0]) > 1000


def test_a_flood_of_false_headers_is_not_checked_one_by_one(monkeypatch):
    checked, fletcher = [], framing._fletcher
    monkeypatch.setattr(framing, "_fletcher", lambda data: checked.append(1) or fletcher(data))
    frames = Framer().feed(FALSE_RAWX * 500_000 + (UBX + RTCM) * 300)
    assert [each.data for each in frames] == [UBX, RTCM] * 300
    assert len(checked) < 1000
