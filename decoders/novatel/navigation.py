"""NovAtel's navigation logs: GPS and QZSS subframes, and ephemerides already decoded."""

import math
from collections.abc import Callable
from typing import NamedTuple

from decoders.bitfields import MalformedError
from decoders.broadcast import decoded
from decoders.broadcast.subframes import leap_seconds
from decoders.bytefields import Structure
from decoders.novatel.ranges import satellite_of
from decoders.records import GpsTime, Record, System
from decoders.streams.receiver import Receiver, stated_time

_ELEMENTS = "delta_n,m0,eccentricity,omega,cuc,cus,crc,crs,cic,cis,i0,i_dot,omega0,omega_dot:d"
_GPS = Structure(
    f"12 health,issue,third_issue,week:I 4 toe,axis:d {_ELEMENTS} clock_issue:I"
    " toc,delay1,af0,af1,af2:d 12 variance:d"
)
_BEIDOU = Structure(
    "4 week:I accuracy:d health:I delay1,delay2:d clock_issue,toc:I af0,af1,af2:d issue,toe:I"
    " sqrt_a,eccentricity,omega,delta_n,m0,omega0,omega_dot,i0,i_dot,cuc,cus,crc,crs,cic,cis:d"
)
_GALILEO_ORBIT = (
    " issue:H accuracy_index:B 1 toe,toc:I m0,delta_n,eccentricity,sqrt_a,i0,i_dot,omega0,omega:d"
    " omega_dot,cuc,cus,crc,crs,cic,cis,af0,af1,af2,delay1:d"
)
_INAV = Structure(
    "4 e5b_health,e5b_invalid:B 2 e1b_health,e1b_invalid:B 2" + _GALILEO_ORBIT + " delay2:d"
)
_FNAV = Structure("4 e5a_health,e5a_invalid:B 2" + _GALILEO_ORBIT)
# The older log, with one orbit and the clocks of both messages.
_GALILEO = Structure(
    "4 has_fnav,has_inav:I e1b_health,e5a_health,e5b_health,e1b_invalid,e5a_invalid,e5b_invalid:B"
    f" accuracy_index:B 1 issue,toe:I sqrt_a:d {_ELEMENTS} fnav_toc:I fnav_af0,fnav_af1,fnav_af2:d"
    " inav_toc:I inav_af0,inav_af1,inav_af2,delay1,delay2:d"
)
_GLONASS = Structure(
    "2 channel_index:H 2 week:H milliseconds:I 8 issue,health:I x,y,z,vx,vy,vz,ax,ay,az,tau:d"
    " 8 gamma:d"
)
_IONOSPHERE_AND_UTC = Structure(
    "alpha0,alpha1,alpha2,alpha3,beta0,beta1,beta2,beta3:d 32 leap_seconds,next_leap_seconds:i"
)
_SUBFRAME_SIZE = 30  # bytes
_FIRST_UNHEALTHY = 4  # of GLONASS's health codes


class _Log(NamedTuple):
    satellite: int
    time: GpsTime  # when the receiver got its contents
    payload: bytes


_Reader = Callable[[_Log, Receiver], list[Record]]


def read_navigation(kind: str, time: GpsTime, payload: bytes, receiver: Receiver) -> list[Record]:
    system, prn_at, reader = READERS[kind]
    satellite = satellite_of(system, int.from_bytes(payload[prn_at : prn_at + 2], "little"))
    return reader(_Log(satellite, time, payload), receiver) if satellite else []


def read_ionosphere_and_utc(payload: bytes, receiver: Receiver) -> list[Record]:
    values = _IONOSPHERE_AND_UTC.read(payload)
    if not values["beta0"]:  # all is zero until the page has come
        return []
    return receiver.subframes.ionosphere(decoded.ionosphere(values)) + leap_seconds(values)


def _subframes(start: int, count: int) -> _Reader:
    def read(log: _Log, receiver: Receiver) -> list[Record]:
        end = start + count * _SUBFRAME_SIZE
        if len(log.payload) < end:
            raise MalformedError("it is too short")
        records = []
        for at in range(start, end, _SUBFRAME_SIZE):
            bits = int.from_bytes(log.payload[at : at + _SUBFRAME_SIZE])
            records += receiver.subframes.lnav(log.satellite, bits)
        return records

    return read


def _lnav(log: _Log, receiver: Receiver) -> list[Record]:
    values = _GPS.read(log.payload)
    if not values["issue"] == values["third_issue"] == values["clock_issue"] % 256:
        return []  # its subframes are of two uploads
    values["sqrt_a"] = math.sqrt(abs(values["axis"]))
    values["accuracy_index"] = decoded.ura_index(math.sqrt(abs(values["variance"])))
    return receiver.ephemerides.add(decoded.lnav(log.satellite, values))


def _beidou(log: _Log, receiver: Receiver) -> list[Record]:
    values = _BEIDOU.read(log.payload)
    values["accuracy_index"] = decoded.ura_index(values["accuracy"])
    return receiver.ephemerides.add(decoded.beidou(log.satellite, values))


def _inav(log: _Log, receiver: Receiver) -> list[Record]:
    values = _INAV.read(log.payload)
    return receiver.ephemerides.add(decoded.galileo(log.satellite, values, log.time, fnav=False))


def _fnav(log: _Log, receiver: Receiver) -> list[Record]:
    values = _FNAV.read(log.payload)
    return receiver.ephemerides.add(decoded.galileo(log.satellite, values, log.time, fnav=True))


def _galileo(log: _Log, receiver: Receiver) -> list[Record]:
    values = _GALILEO.read(log.payload)
    broadcasts = []
    for message in "inav", "fnav":
        if values[f"has_{message}"]:
            clock = {name: values[f"{message}_{name}"] for name in ("toc", "af0", "af1", "af2")}
            fnav = message == "fnav"
            broadcasts.append(decoded.galileo(log.satellite, values | clock, log.time, fnav))
    return [record for each in broadcasts for record in receiver.ephemerides.add(each)]


def _glonass(log: _Log, receiver: Receiver) -> list[Record]:
    values = _GLONASS.read(log.payload)
    values["health"] = values["health"] >= _FIRST_UNHEALTHY
    toe = stated_time(values["week"], values["milliseconds"] / 1000)
    return receiver.ephemerides.add(decoded.glonass(log.satellite, values, toe))


# The system, the byte at which the PRN lies, and the reader.
READERS: dict[str, tuple[System, int, _Reader]] = {
    "RAWEPHEM": (System.GPS, 0, _subframes(12, 3)),
    "QZSSRAWEPHEM": (System.QZSS, 0, _subframes(12, 3)),
    "RAWGPSSUBFRAME": (System.GPS, 4, _subframes(12, 1)),
    "QZSSRAWSUBFRAME": (System.QZSS, 0, _subframes(8, 1)),
    "GPSEPHEM": (System.GPS, 0, _lnav),
    "QZSSEPHEMERIS": (System.QZSS, 0, _lnav),
    "GALEPHEMERIS": (System.GALILEO, 0, _galileo),
    "GALINAVEPHEMERIS": (System.GALILEO, 0, _inav),
    "GALFNAVEPHEMERIS": (System.GALILEO, 0, _fnav),
    "BDSEPHEMERIS": (System.BEIDOU, 0, _beidou),
    "GLOEPHEMERIS": (System.GLONASS, 0, _glonass),
}
