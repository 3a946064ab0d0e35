"""What every RTCM observation message begins with: station, time tag and last-message bit."""

from typing import NamedTuple

from decoders.bitfields import MalformedError
from decoders.records import System
from decoders.records.gpstime import BEIDOU_LAG, DAY, WEEK

# MSM n of a system is message number base + n.
MSM_BASES = {
    System.GPS: 1070,
    System.GLONASS: 1080,
    System.GALILEO: 1090,
    System.SBAS: 1100,
    System.QZSS: 1110,
    System.BEIDOU: 1120,
    System.NAVIC: 1130,
}
OBSERVATION_SYSTEMS = {
    **dict.fromkeys(range(1001, 1005), System.GPS),
    **dict.fromkeys(range(1009, 1013), System.GLONASS),
    **{base + level: system for system, base in MSM_BASES.items() for level in range(1, 8)},
}
FIRST_MSM = 1071
_GLONASS = System.GLONASS  # an enum's members are slow to look up


class ObservationMessage(NamedTuple):
    number: int
    system: System
    station_id: int
    tag: int  # ms into the system's own week; for GLONASS, into its day
    is_last: bool  # the sender says that no more follow for this epoch
    payload: bytes


def read_header(number: int, payload: bytes) -> ObservationMessage:
    if len(payload) < 8:
        raise MalformedError("it is too short")
    system = OBSERVATION_SYSTEMS[number]
    bits = int.from_bytes(payload[:7])
    station_id = bits >> 32 & 0xFFF
    if system is _GLONASS:
        if number < FIRST_MSM:
            bits >>= 3  # there is no day of the week before the time
        tag = bits >> 2 & 2**27 - 1
        limit = DAY + 1  # s, with room for a leap second
    else:
        tag = bits >> 2 & 2**30 - 1
        limit = WEEK + 1
        # Some receivers subtract BeiDou's lag without wrapping at the week, and go negative.
        if tag >= 2**30 - 1000 * BEIDOU_LAG and system is System.BEIDOU:
            tag += 1000 * WEEK - 2**30
    if tag >= 1000 * limit:
        raise MalformedError("its time tag is out of range")
    return ObservationMessage(number, system, station_id, tag, not bits & 2, payload)
