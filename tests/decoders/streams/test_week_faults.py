from decoders.files import read_records
from decoders.records import GpsTime, KeplerEphemeris
from decoders.streams.decoder import StreamContext
from tests.support import recording


def test_galileo_ephemerides_that_carry_the_gps_week_are_not_dated_twenty_years_ahead():
    path = recording("ppp/rt-roma-2026-037/SSRTEST_20260206_CORR.rtcm3.gz")
    context = StreamContext(fallback=GpsTime.from_week(2450, 0))
    records = read_records(path, context, observations=False)
    weeks = {(r.message, r.toe.week) for r in records if isinstance(r, KeplerEphemeris)}
    assert weeks == {("LNAV", 2404), ("INAV", 2404)}
