"""RTCM's ephemeris messages."""

import numpy as np

from decoders.bitfields import Layout
from decoders.broadcast.parameters import (
    BEIDOU_FIELDS,
    GALILEO_FIELDS,
    GLONASS_FIELDS,
    GPS_FIELDS,
    Broadcast,
)
from decoders.records import System
from decoders.records.signals import is_beidou_geo, satellite_id

_ORBIT = " crs delta_n m0 cuc eccentricity cus sqrt_a toe cic omega0 cis i0 crc omega omega_dot "
_GALILEO = "number week issue accuracy_index i_dot toc af2 af1 af0" + _ORBIT + "delay1 "

# What follows the 12 bits of the message number.
EPHEMERIS_LAYOUTS = {
    1019: Layout(
        GPS_FIELDS,
        "number week accuracy_index 2 i_dot issue toc af2 af1 af0 clock_issue"
        + _ORBIT
        + "delay1 health 2",
    ),
    1020: Layout(
        GLONASS_FIELDS,
        "number channel_index 4 frame_hour frame_minute frame_second health 1 issue "
        "vx x ax vy y ay vz z az 1 gamma 3 tau 15 day 81",
    ),
    1042: Layout(
        BEIDOU_FIELDS,
        "number week accuracy_index i_dot issue toc af2 af1 af0 clock_issue"
        + _ORBIT
        + "delay1 delay2 health",
    ),
    1044: Layout(
        GPS_FIELDS,
        "number:4 toc af2 af1 af0 issue"
        + _ORBIT
        + "i_dot 2 week accuracy_index health delay1 clock_issue 1",
    ),
    1045: Layout(GALILEO_FIELDS, _GALILEO + "e5a_health e5a_invalid 7"),
    1046: Layout(
        GALILEO_FIELDS, _GALILEO + "delay2 e5b_health e5b_invalid e1b_health e1b_invalid 2"
    ),
}


def read_ephemeris(number: int, payload: bytes) -> Broadcast:
    values = EPHEMERIS_LAYOUTS[number].read(payload, 12)
    slot = int(values["number"])
    if number == 1020:
        return Broadcast(satellite_id(System.GLONASS, slot), "FDMA", values)
    if number == 1042:
        satellite = satellite_id(System.BEIDOU, slot)
        return Broadcast(satellite, "D2" if is_beidou_geo(np.array(satellite)) else "D1", values)
    if number in (1045, 1046):
        satellite = satellite_id(System.GALILEO, slot)
        return Broadcast(satellite, "FNAV" if number == 1045 else "INAV", values)
    system = System.GPS if number == 1019 else System.QZSS
    return Broadcast(satellite_id(system, slot), "LNAV", values)
