"""A receiver's records in, the RTCM 3 stream of a base station out."""

import math
from dataclasses import replace

from decoders.records import (
    Ephemeris,
    Epoch,
    GpsTime,
    LeapSeconds,
    Notice,
    Record,
    Station,
    System,
    Vector,
)
from decoders.records.gpstime import tabulated_leap_seconds
from decoders.records.signals import system_of
from decoders.records.station import NO_ANTENNA
from decoders.rtcm.encode import (
    encode_ephemeris,
    encode_equipment,
    encode_glonass_biases,
    encode_station,
)
from decoders.rtcm.encode_msm import MsmEncoder, not_carried
from decoders.rtcm.header import MSM_BASES
from decoders.streams.decimation import Sampler, clock_offset, retagged, rounded
from decoders.streams.notices import Notices

STATION_INTERVAL = 10  # s between sets of 1006, 1008, 1033 and 1230
EPHEMERIS_INTERVAL = 30  # s before an ephemeris is sent again
_EPHEMERIDES_AT_ONCE = 6  # for each second, so that no burst delays the next epoch on a radio
_MAX_EPHEMERIS_AGE = 4 * 3600  # s
_MAX_RETAGGING = 0.06  # s; more would bring the shortest range, of 64 ms, down to nothing


class BaseStream:
    """Give it all of one receiver's records, from the start. It is silent until `serve`.

    `level` is the MSM's, 4 to 7, and `interval` the whole seconds between the epochs sent.
    """

    def __init__(self, level: int = 7, station_id: int = 0, interval: int = 1) -> None:
        if interval < 1:
            raise ValueError("the interval must be a second or more")
        self._level, self._station_id, self._interval = level, station_id, interval
        self._msm = MsmEncoder(level, station_id)
        self._sampler = Sampler(interval)
        self._notices = Notices()
        self._served: Station | None = None
        self._receiver = Station()  # what it says of itself; its position is never used
        self._leap_seconds: int | None = None
        self._announced: GpsTime | None = None
        self._ephemerides: dict[tuple[int, str], Ephemeris] = {}
        self._relayed: dict[tuple[int, str], GpsTime] = {}

    @property
    def messages(self) -> str:
        """What is sent and how often, as an NTRIP source table has it."""
        systems = System.GPS, System.GLONASS, System.GALILEO, System.QZSS, System.BEIDOU
        periods = {
            **dict.fromkeys((1006, 1008, 1033, 1230), STATION_INTERVAL),
            **dict.fromkeys((1019, 1020, 1042, 1044, 1046), EPHEMERIS_INTERVAL),
            **{MSM_BASES[system] + self._level: 1 for system in systems},
        }
        return ",".join(f"{n}({max(s, self._interval)})" for n, s in sorted(periods.items()))

    def serve(self, position: Vector, antenna_height: float = 0.0, antenna: str = "") -> None:
        """`position` is the antenna reference point, which lies `antenna_height` above the marker.

        `antenna` is its IGS name, if not the one the receiver states. Raises ValueError.
        """
        station = Station(
            self._station_id, position=position, antenna_height=antenna_height, antenna=antenna
        )
        encode_station(station, ())  # refuses now what could not be sent later
        self._served, self._announced = station, None
        self._relayed.clear()

    @property
    def period(self) -> float:
        """Seconds between the epochs that go out."""
        return max(self._interval, self._sampler.pace.interval or 0.0)

    def stop(self) -> None:
        self._served = None

    def take_notices(self) -> list[Notice]:
        return self._notices.take()

    def add(self, record: Record) -> bytes:
        """The whole frames to send now. Only an epoch brings any."""
        if isinstance(record, Epoch):
            return b"".join(self._frames(record))
        if isinstance(record, Ephemeris):
            key = record.satellite, getattr(record, "message", "")
            if record != self._ephemerides.get(key):
                self._ephemerides[key] = record
                self._relayed.pop(key, None)
        elif isinstance(record, Station):
            self._receiver = record
        elif isinstance(record, LeapSeconds):
            self._leap_seconds = record.seconds
        return b""

    def _frames(self, measured: Epoch) -> list[bytes]:
        epoch = self._sampler.take(measured)
        if epoch is None:
            return []
        epoch = retagged(epoch, self._tag(epoch))
        leap_seconds = self._leap_seconds or tabulated_leap_seconds(epoch.time)
        for name in not_carried(epoch):
            self._notices.once("not_served", f"{name} is not served: RTCM has no number for it.")
        # While silent too, since it counts the lock times.
        observations = self._msm.encode(epoch, leap_seconds)
        if self._served is None or not observations:
            return []
        return [*self._station(self._served, epoch), *observations, *self._due(epoch, leap_seconds)]

    def _tag(self, epoch: Epoch) -> GpsTime:
        """The whole second, unless the ranges would then be far from those of that instant."""
        measured = epoch.time + -clock_offset(epoch)
        if abs(measured - (second := rounded(measured, 1))) <= _MAX_RETAGGING:
            return second
        self._notices.once(
            "off_the_second",
            "The receiver does not measure on whole seconds, so its epochs go out with their own "
            "times, which some rovers refuse: set its rate to 1 Hz, aligned to GPS time.",
        )
        return rounded(measured, 0.001 if measured == epoch.time else 0.01)

    def _station(self, served: Station, epoch: Epoch) -> list[bytes]:
        if self._announced and 0 <= epoch.time - self._announced < STATION_INTERVAL:
            return []
        self._announced = epoch.time
        systems = set(map(system_of, epoch.satellite.tolist()))
        biases = self._receiver.glonass_biases
        station = replace(
            served,
            antenna=served.antenna or self._receiver.antenna or NO_ANTENNA,
            receiver=self._receiver.receiver,
            glonass_biases=() if biases is None and epoch.aligned else biases,
        )
        frames = [encode_station(station, systems), *encode_equipment(station)]
        return [*frames, encode_glonass_biases(station)] if System.GLONASS in systems else frames

    def _due(self, epoch: Epoch, leap_seconds: int) -> list[bytes]:
        """The current ephemerides of satellites in view that have waited longest."""
        time, tracked = epoch.time, set(epoch.satellite.tolist())
        waits = {
            key: abs(time - self._relayed[key]) if key in self._relayed else math.inf
            for key, ephemeris in self._ephemerides.items()
            if ephemeris.satellite in tracked and abs(time - ephemeris.toe) <= _MAX_EPHEMERIS_AGE
        }
        due = [key for key, wait in waits.items() if wait >= EPHEMERIS_INTERVAL]
        due = sorted(due, key=lambda key: -waits[key])[: _EPHEMERIDES_AT_ONCE * self._interval]
        self._relayed |= dict.fromkeys(due, time)
        return [encode_ephemeris(self._ephemerides[key], leap_seconds) for key in due]
