"""SBF's navigation blocks: pages as they were received, and ephemerides already decoded."""

import struct
from collections.abc import Callable
from typing import NamedTuple

from decoders.bitfields import MalformedError
from decoders.broadcast import decoded
from decoders.broadcast.has_pages import PAGE_BITS
from decoders.broadcast.parameters import SEMICIRCLE
from decoders.broadcast.subframes import (
    beidou_subframe,
    bit_field,
    join_bits,
    leap_seconds,
    lnav_subframe,
)
from decoders.bytefields import Structure
from decoders.records import GpsTime, Record, System
from decoders.records.signals import system_of
from decoders.sbf.numbering import GLONASS_CHANNEL_OFFSET, SATELLITES
from decoders.streams.receiver import Receiver

# All from the end of the time stamp, which the SVID follows.
_ORBIT = (
    " toc:I af2,af1,af0,crs,delta_n:f m0:d cuc:f eccentricity:d cus:f sqrt_a:d toe:I cic:f"
    " omega0:d cis:f i0:d crc:f omega:d omega_dot,i_dot:f 2 week:H"
)
_GPS_NAV = Structure(
    "5 accuracy_index,health:B 1 clock_issue:H issue,third_issue:B 2 delay1:f" + _ORBIT
)
_BDS_NAV = Structure("4 accuracy_index,health,clock_issue,issue:B 2 delay1,delay2:f" + _ORBIT)
_GAL_NAV = Structure(
    "1 source:B sqrt_a,m0,eccentricity,i0,omega,omega0:d"
    " omega_dot,i_dot,delta_n,cuc,cus,crc,crs,cic,cis:f toe,toc:I af2,af1:f af0:d 4"
    " issue,status:H 1 fnav_accuracy,inav_accuracy:B 1 delay1,delay2:f"
)
_GLO_NAV = Structure(
    "1 channel:B x,y,z:d vx,vy,vz,ax,ay,az,gamma,tau:f 4 toe:I 5 health:B minutes:H 2 unhealthy:B"
)
_GPS_ION = Structure("2 alpha0,alpha1,alpha2,alpha3,beta0,beta1,beta2,beta3:f")
_GPS_UTC = Structure("19 leap_seconds:b 2 next_leap_seconds:b")
_IN_SEMICIRCLES = ("m0", "delta_n", "omega0", "omega_dot", "i0", "i_dot", "omega")
_IN_KILOMETRES = ("x", "y", "z", "vx", "vy", "vz", "ax", "ay", "az")
_INAV, _FNAV = 2, 16  # GALNav's source
_GALILEO_STATUS_SHIFTS = {"e1b": 0, "e5b": 4, "e5a": 8}
_DO_NOT_USE = -2e10
_PAGE_START = 6  # bytes after the time stamp
_GLONASS_STRING = 2  # s


class _Block(NamedTuple):
    satellite: int
    time: GpsTime  # when its last bit was received
    body: bytes  # after the time stamp

    def words(self, count: int) -> tuple[int, ...]:
        if len(self.body) < _PAGE_START + 4 * count:
            raise MalformedError("it is too short")
        return struct.unpack_from(f"<{count}I", self.body, _PAGE_START)

    def bits(self, count: int) -> int:
        """The first bits of a page that is packed without gaps."""
        words = -(-count // 32)
        return bit_field(join_bits(self.words(words), 32), 32 * words, 0, count)


def read_navigation(kind: str, time: GpsTime, body: bytes, receiver: Receiver) -> list[Record]:
    system, reader = READERS[kind]
    satellite = int(SATELLITES[body[0]])
    failed_its_check = "Raw" in kind and body[1] != 1
    if not satellite or system_of(satellite) is not system or failed_its_check:
        return []
    return reader(_Block(satellite, time, body), receiver)


def _lnav_page(block: _Block, receiver: Receiver) -> list[Record]:
    return receiver.subframes.lnav(block.satellite, lnav_subframe(block.words(10)))


def _inav_page(block: _Block, receiver: Receiver) -> list[Record]:
    return receiver.subframes.inav_page(block.satellite, block.bits(220))


def _fnav_page(block: _Block, receiver: Receiver) -> list[Record]:
    return receiver.subframes.fnav_page(block.satellite, block.bits(238))


def _cnav_page(block: _Block, receiver: Receiver) -> list[Record]:
    return receiver.subframes.cnav_page(block.bits(PAGE_BITS), block.time)


def _beidou_page(block: _Block, receiver: Receiver) -> list[Record]:
    bits = block.bits(300)
    words = (bit_field(bits, 300, start, 30) for start in range(0, 300, 30))
    return receiver.subframes.beidou(block.satellite, beidou_subframe(words))


def _glonass_string(block: _Block, receiver: Receiver) -> list[Record]:
    bits = block.bits(85)
    frame_start = round(block.time.nanoseconds / 1e9) - _GLONASS_STRING * bit_field(bits, 85, 1, 4)
    index = block.body[4] - GLONASS_CHANNEL_OFFSET + 7
    return (
        receiver.subframes.glonass(block.satellite, index, bits, frame_start) if index >= 0 else []
    )


def _kepler_values(structure: Structure, block: _Block) -> dict[str, float]:
    values = structure.read(block.body)
    return values | {name: values[name] * SEMICIRCLE for name in _IN_SEMICIRCLES}


def _lnav(block: _Block, receiver: Receiver) -> list[Record]:
    values = _kepler_values(_GPS_NAV, block)
    if not values["issue"] == values["third_issue"] == values["clock_issue"] % 256:
        return []  # its subframes are of two uploads
    return receiver.ephemerides.add(decoded.lnav(block.satellite, values))


def _beidou(block: _Block, receiver: Receiver) -> list[Record]:
    values = _kepler_values(_BDS_NAV, block)
    if values["delay2"] == _DO_NOT_USE:
        values["delay2"] = 0.0
    return receiver.ephemerides.add(decoded.beidou(block.satellite, values))


def _galileo(block: _Block, receiver: Receiver) -> list[Record]:
    values = _kepler_values(_GAL_NAV, block)
    if values["source"] not in (_INAV, _FNAV):
        return []
    fnav = values["source"] == _FNAV
    values["accuracy_index"] = values["fnav_accuracy" if fnav else "inav_accuracy"]
    for signal, shift in _GALILEO_STATUS_SHIFTS.items():
        status = int(values["status"]) >> shift
        if status & 1:  # the bits above it are known
            values |= {f"{signal}_invalid": status >> 1 & 1, f"{signal}_health": status >> 2 & 3}
    if _DO_NOT_USE in (values["delay1"], 0.0 if fnav else values["delay2"]):
        return []  # the page with the group delays and the health has not come yet
    return receiver.ephemerides.add(decoded.galileo(block.satellite, values, block.time, fnav))


def _glonass(block: _Block, receiver: Receiver) -> list[Record]:
    values = _GLO_NAV.read(block.body)
    values |= {name: 1000 * values[name] for name in _IN_KILOMETRES}
    values |= {
        "channel_index": values["channel"] - GLONASS_CHANNEL_OFFSET + 7,
        "issue": values["minutes"] // 15,
        "health": int(values["health"]) >> 2 & 1 or values["unhealthy"] == 1,
    }
    toe = block.time.nearest(values["toe"])
    return receiver.ephemerides.add(decoded.glonass(block.satellite, values, toe))


def _ionosphere(block: _Block, receiver: Receiver) -> list[Record]:
    return receiver.subframes.ionosphere(decoded.ionosphere(_GPS_ION.read(block.body)))


def _utc(block: _Block, _: Receiver) -> list[Record]:
    return leap_seconds(_GPS_UTC.read(block.body))


READERS: dict[str, tuple[System, Callable[[_Block, Receiver], list[Record]]]] = {
    "GPSRawCA": (System.GPS, _lnav_page),
    "QZSRawL1CA": (System.QZSS, _lnav_page),
    "GALRawINAV": (System.GALILEO, _inav_page),
    "GALRawFNAV": (System.GALILEO, _fnav_page),
    "GALRawCNAV": (System.GALILEO, _cnav_page),
    "BDSRaw": (System.BEIDOU, _beidou_page),
    "GLORawCA": (System.GLONASS, _glonass_string),
    "GPSNav": (System.GPS, _lnav),
    "QZSNav": (System.QZSS, _lnav),
    "GALNav": (System.GALILEO, _galileo),
    "BDSNav": (System.BEIDOU, _beidou),
    "GLONav": (System.GLONASS, _glonass),
    "GPSIon": (System.GPS, _ionosphere),
    "GPSUtc": (System.GPS, _utc),
}
