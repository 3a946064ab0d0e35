"""Which NovAtel headers can be real, and what their logs are called."""

LONG_HEADER, SHORT_HEADER = 28, 12  # bytes; inertial logs have the short one
LONGEST_PAYLOAD = 4 + 44 * 325  # bytes: a full RANGE
_LONGEST_SHORT_LOG = 4096

_LOGS = {
    7: "GPSEPHEM", 8: "IONUTC", 25: "RAWGPSSUBFRAME", 37: "VERSION", 41: "RAWEPHEM", 42: "BESTPOS",
    43: "RANGE", 47: "PSRPOS", 48: "SATVIS", 73: "ALMANAC", 83: "TRACKSTAT", 93: "RXSTATUS",
    99: "BESTVEL", 101: "TIME", 140: "RANGECMP", 231: "MARKTIME", 241: "BESTXYZ",
    287: "RAWWAASFRAME", 325: "RAWIMUS", 507: "INSPVA", 508: "INSPVAS", 616: "MARK2TIME",
    631: "RANGEGPSL1", 723: "GLOEPHEMERIS", 973: "RAWSBASFRAME", 1043: "SATVIS2",
    1122: "GALEPHEMERIS", 1130: "MARK1TIME",
    1273: "RANGECMP2", 1309: "GALINAVEPHEMERIS", 1310: "GALFNAVEPHEMERIS", 1330: "QZSSRAWSUBFRAME",
    1331: "QZSSRAWEPHEM", 1336: "QZSSEPHEMERIS", 1451: "SATXYZ2", 1462: "RAWIMUSX",
    1465: "INSPVAX", 1696: "BDSEPHEMERIS", 1734: "RANGECMP3", 2050: "RANGECMP4",
    2123: "NAVICEPHEMERIS", 2239: "GALCNAVRAWPAGE", 2537: "RANGECMP5",
}  # fmt: skip
# Only logs that list every signal or satellite are long.
_LONG_LOGS = frozenset(
    number for number, name in _LOGS.items() if name.startswith(("RANGE", "TRACK", "SAT"))
)
_LAST_NUMBERED = 4095  # logs beyond it share one name, so that there are not too many


def is_plausible(number: int, length: int) -> bool:
    """Whether to wait for the rest: a false header holds a stream up for the length it claims."""
    return length <= (LONGEST_PAYLOAD if number in _LONG_LOGS else _LONGEST_SHORT_LOG)


def log_name(number: int) -> str:
    return _LOGS.get(number) or (f"NovAtel-{number}" if number <= _LAST_NUMBERED else "other")
