from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from decoders.records import GpsTime
from decoders.records.gpstime import DAY, WEEK, tabulated_leap_seconds


@pytest.mark.parametrize(
    ("week", "day"), [(0, (1980, 1, 6)), (1024, (1999, 8, 22)), (2048, (2019, 4, 7))]
)
def test_the_rollover_weeks_begin_on_their_days(week, day):
    time = GpsTime.from_datetime(datetime(*day))
    assert (time.week, time.seconds_of_week) == (week, 0)
    assert (time + -1).week == week - 1


@pytest.mark.parametrize(
    ("utc", "leap_seconds"),
    [("1980-06-01", 0), ("2005-04-02", 13), ("2016-12-31T23:59:59", 17), ("2017-01-01", 18)],
)
def test_utc_lags_by_the_leap_seconds_of_its_day(utc, leap_seconds):
    utc = datetime.fromisoformat(utc)
    time = GpsTime.from_utc(utc)
    assert time - GpsTime.from_datetime(utc) == tabulated_leap_seconds(time) == leap_seconds
    assert time.to_utc() == utc


def test_stated_leap_seconds_overrule_the_table():
    time = GpsTime.from_datetime(datetime(2031, 1, 1))
    assert time.to_utc(19) == datetime(2030, 12, 31, 23, 59, 41)


def test_a_nanosecond_survives_in_any_week():
    time = GpsTime.from_week(4000, 604_799.999_999_999)
    assert time + 1e-9 == GpsTime.from_week(4001, 0)
    assert time + 1e-9 - time == 1e-9


def test_rounding_carries_into_the_date():
    assert str(GpsTime.from_datetime(datetime(2025, 1, 1)) + -4e-4) == "2025-01-01T00:00:00.000"


@given(st.integers(0, 4000 * WEEK), st.integers(0, DAY - 1), st.sampled_from([DAY, WEEK]))
def test_the_nearest_time_is_within_half_a_period(now, seconds, period):
    time = GpsTime.from_week(0, now)
    nearest = time.nearest(seconds, period)
    assert abs(nearest - time) <= period / 2
    assert nearest.seconds_of_week % period == seconds
