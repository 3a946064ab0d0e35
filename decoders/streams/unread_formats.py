"""Formats of measurements that rtd knows by sight but does not read, and what to send instead."""

import re
from itertools import islice

SAMPLE_BYTES = 32768  # of what lies outside frames: several of the longest messages

_SEPTENTRIO = (
    "Switch on MeasEpoch with `setSBFOutput, Stream1, USB1, MeasEpoch+RawNavBits, sec1`, or RTCM "
    "MSM7 with `setRTCMv3Output, USB1, MSM7+RTCM1019+RTCM1020+RTCM1042+RTCM1046`, naming the "
    "port in use."
)
_NOVATEL = (
    "Switch on binary logs with `log rangeb ontime 1` and `log gpsephemb onnew`, or RTCM MSM7 with "
    "`interfacemode com1 novatel rtcmv3 off` and `log com1 rtcm1077 ontime 1`, and the same for "
    "1087, 1097, 1127, 1019, 1020, 1042 and 1046, naming the port in use."
)
_UNICORE = (
    "Switch on RTCM MSM7 with `RTCM1077 1`, and the same for 1087, 1097 and 1127, and the "
    "ephemerides with `RTCM1019 30`, and the same for 1020, 1042 and 1046; then `SAVECONFIG`."
)
_TRIMBLE = (
    "Switch on RTCM MSM7 (1077, 1087, 1097, 1127) in the receiver's web interface, under I/O "
    "Configuration, Port Configuration; from a caster, choose an RTCM 3 mount."
)

# Messages that are framed, by their kind.
UNREAD_MESSAGES = {
    "Meas3Ranges": ("Septentrio's Meas3", _SEPTENTRIO),
    **{f"RANGECMP{n}": (f"NovAtel's RANGECMP{n}", _NOVATEL) for n in range(2, 6)},
}
# The starts of messages that are not. Three bytes alone turn up in noise, so they must recur.
_SIGNATURES = (
    (re.compile(rb"(?s)\A\xaa\x44\xb5|\xaa\x44\xb5.*\xaa\x44\xb5"), "Unicore binary", _UNICORE),
    (re.compile(rb"#[A-Z0-9]{3,20}A,\d{1,3},(GPS|BDS),[A-Z]+,\d"), "Unicore ASCII", _UNICORE),
    (
        re.compile(rb"[#<][A-Z][A-Z0-9_]{2,24}([, ])[A-Z][A-Z0-9_]+\1\d+\1\d+\.\d\1[A-Z]+\1\d"),
        "NovAtel ASCII",
        _NOVATEL,
    ),
)
# STX, a status and the type: GSOF, ephemerides, RT17 and RT27, and the kinds of CMR. Then a length.
_TRIMBLE_HEADER = re.compile(rb"(?s)\x02(?=.[\x40\x55\x57\x93\x94\x98].)")
_MAX_TRIMBLE_HEADERS = 1000  # that are checked


def advice(name: str, cure: str) -> str:
    return f"The data are {name}, which rtd does not read. {cure}"


def recognise(sample: bytes) -> str | None:
    """The advice for bytes that lie outside frames, if their format is known."""
    for signature, name, cure in _SIGNATURES:
        if signature.search(sample):
            return advice(name, cure)
    if _count_trimble_packets(sample) >= 2:
        return advice("Trimble's own format (RT17, RT27, GSOF or CMR)", _TRIMBLE)
    return None


def _count_trimble_packets(sample: bytes) -> int:
    """Each ends with the sum of all but its STX, and ETX."""
    count = 0
    for header in islice(_TRIMBLE_HEADER.finditer(sample), _MAX_TRIMBLE_HEADERS):
        start = header.end()
        end = start + 3 + sample[start + 2]
        count += sample[end : end + 2] == bytes((sum(sample[start:end]) & 0xFF, 0x03))
    return count
