"""Time arguments, and where the Sun and the Moon stand."""

from functools import lru_cache

from decoders.records import Array, GpsTime
from decoders.records.gpstime import DAY, tabulated_leap_seconds

_GPS_ORIGIN = 44_244.0  # MJD
_TT_AHEAD = 51.184  # s of GPS time
_MJD_ORIGIN = 2_400_000.5  # JD


def utc_mjd(time: GpsTime) -> float:
    return _GPS_ORIGIN + (time.nanoseconds * 1e-9 - tabulated_leap_seconds(time)) / DAY


def terrestrial_mjd(time: GpsTime) -> float:
    return _GPS_ORIGIN + (time.nanoseconds * 1e-9 + _TT_AHEAD) / DAY


@lru_cache(maxsize=8)
def sun_and_moon(time: GpsTime) -> tuple[Array, Array]:
    """ECEF, m. Taking UTC for UT1 turns them by 14″ at most, which is 0.04 mm of tide."""
    import erfa

    terrestrial = _MJD_ORIGIN, terrestrial_mjd(time)
    to_earth = erfa.c2t00b(*terrestrial, _MJD_ORIGIN, utc_mjd(time), 0.0, 0.0) * erfa.DAU
    earth, _, _ = erfa.ufunc.epv00(*terrestrial)
    return to_earth @ -earth["p"], to_earth @ erfa.moon98(*terrestrial)["p"]
