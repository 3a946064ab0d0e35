"""Time in, bytes and truth out: no sockets and no clock, so it runs at any speed."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from decoders.records import Array, Ephemeris, Epoch, GpsTime, Station, System, Vector
from decoders.records.gpstime import tabulated_leap_seconds
from decoders.rtcm.encode import encode_ephemeris, encode_station
from decoders.rtcm.encode_msm import MsmEncoder
from decoders.streams.decimation import rounded
from decoders.ubx.encode import encode_rawx
from decoders.ubx.encode_sfrbx import encode_sfrbx
from rtd.simulator.field import AXES, distance_driven, on_field, tractor_position
from rtd.simulator.receiver import Receiver, ReceiverModel
from rtd.simulator.sky import Sky

BASE_INFO_INTERVAL = 10  # s between the base's coordinates and ephemerides
_ROVER_INFO_INTERVAL = 30  # s between the rover's ephemerides
_WHEELBASE = 2.5  # m
_TIME_GRID = 0.01  # s: coarser than any receiver's clock error

ROVER = ReceiverModel(  # the signals of a u-blox ZED-F9P
    codes={
        System.GPS: ("1C", "2L"),
        System.GLONASS: ("1C", "2C"),
        System.GALILEO: ("1C", "7Q"),
        System.BEIDOU: ("2I", "7I"),
        System.QZSS: ("1C", "2L"),
    },
    clock_swing=3e-3,
    multipath_time=10.0,
    time_between_slips=1200.0,
)
_BASE = ReceiverModel(  # a geodetic receiver, with a steered clock
    codes={**ROVER.codes, System.GPS: ("1C", "2W")},
    clock_swing=1e-7,
    multipath_time=100.0,
    time_between_slips=7200.0,
)
SYSTEMS = frozenset(ROVER.codes)


@dataclass(frozen=True, slots=True)
class Step:
    time: GpsTime
    rover: bytes
    base: bytes  # empty except on whole seconds
    second: bytes = b""  # of the receiver behind the rover, if there is one


class Simulation:
    """The same arguments and times give the same bytes."""

    def __init__(
        self,
        start: GpsTime,
        *,
        seed: int = 0,
        systems: frozenset[System] = SYSTEMS,
        satellites: int | None = None,  # each receiver tracks only this many, the highest
        speed: float = 2.5,  # m/s; with 0 the rover stands still
        stand: float = 0.0,  # s before it drives off
        baseline: float = 1500.0,  # m from the base to the field's corner
        geodetic: bool = False,  # the rover is like the base: it seldom slips, and sends only MSM7
        second_antenna: float = 0.0,  # m behind the rover's; 0 for none
    ) -> None:
        self.start = start
        self.base_position: Array = on_field(-0.8 * baseline, -0.6 * baseline).round(4)
        self._systems, self._satellites = systems, satellites
        self._speed, self._stand = speed, stand
        self._sky = Sky(systems)
        self._random = np.random.default_rng(seed)
        self._rover = self._receiver(_BASE if geodetic else ROVER, self._rover_track)
        self._rover_msm = MsmEncoder(7, 0) if geodetic else None
        self._moves: list[tuple[GpsTime, Array]] = []
        self._time = start + -1.0  # of the last step
        self._rover_due = start
        self._relayed: dict[int, bytes] = {}  # the current ephemerides as RTCM, by satellite
        self._start_base(1)
        self._announce_base()
        self.second_antenna = second_antenna
        self._second = self._receiver(ROVER, self._second_track) if second_antenna else None

    def true_heading(self, time: GpsTime) -> float:
        """Degrees from north of the way from the second antenna to the rover's."""
        east, north, _ = AXES @ (self._rover_track(time) - self._second_track(time))
        return math.degrees(math.atan2(east, north)) % 360

    def truth(self, time: GpsTime) -> Array:
        """The rover's ECEF position at a step, given the step's time or the rover's tag for it."""
        return self._rover.position(rounded(time, _TIME_GRID))

    def move_rover(self, offset: Vector) -> None:
        """Shift its antenna before the next step, by m east, north and up. It keeps lock."""
        self._moves.append((self._time + _TIME_GRID / 2, np.array(offset) @ AXES))

    def move_base(
        self, offset: Vector, *, announced: bool = True, station_id: int | None = None
    ) -> None:
        """The same for the base. Unless `announced`, it goes on stating its old coordinates.

        With a `station_id` another receiver takes over, as when a network switches bases.
        """
        self.base_position = (self.base_position + np.array(offset) @ AXES).round(4)
        if station_id is not None:
            self._start_base(station_id)
        if announced:
            self._announce_base()

    def steps(self, interval: float, duration: float = math.inf) -> Iterator[Step]:
        """A step every `interval` seconds from the start."""
        time = self.start
        while time - self.start < duration:
            yield self.step(time)
            time += interval

    def step(self, time: GpsTime) -> Step:
        """What both receivers send at `time`: a multiple of 10 ms, later than the last step's."""
        if time != rounded(time, _TIME_GRID) or time <= self._time:
            raise ValueError(f"steps go forward by multiples of 10 ms, which {time} does not")
        self._time = time
        leap_seconds = tabulated_leap_seconds(time)
        if self._sky.advance(time):
            self._rover_due = self._base_due = time
            self._relayed.clear()
        base = b"" if time.nanoseconds % 10**9 else self._base_bytes(time, leap_seconds)
        second = encode_rawx(self._second.observe(time), leap_seconds) if self._second else b""
        return Step(time, self._rover_bytes(time, leap_seconds), base, second)

    def _receiver(self, model: ReceiverModel, track: Callable[[GpsTime], Array]) -> Receiver:
        return Receiver(model, track, self._sky, self._random.spawn(1)[0], self._satellites)

    def _rover_track(self, time: GpsTime) -> Array:
        position = tractor_position(distance_driven(time - self.start - self._stand, self._speed))
        return sum((offset for since, offset in self._moves if time > since), position)

    def _second_track(self, time: GpsTime) -> Array:
        driven = distance_driven(time - self.start - self._stand, self._speed)
        ahead = tractor_position(driven + _WHEELBASE) - tractor_position(driven)
        position: Array = self._rover_track(time) - self.second_antenna * ahead / np.linalg.norm(
            ahead
        )
        return position

    def _start_base(self, station_id: int) -> None:
        self._station_id = station_id
        self._base = self._receiver(_BASE, lambda _: self.base_position)
        self._msm = MsmEncoder(7, station_id)

    def _announce_base(self) -> None:
        x, y, z = self.base_position.tolist()
        self._station = encode_station(Station(self._station_id, position=(x, y, z)), self._systems)
        self._base_due = self._time

    def _rover_bytes(self, time: GpsTime, leap_seconds: int) -> bytes:
        epoch = self._rover.observe(time)
        if self._rover_msm:
            return b"".join(self._rover_msm.encode(epoch, leap_seconds))
        frames = [encode_rawx(epoch, leap_seconds)]
        if time >= self._rover_due:
            self._rover_due = time + _ROVER_INFO_INTERVAL
            for ephemeris in self._in_view(epoch):
                frames += encode_sfrbx(ephemeris, time, leap_seconds)
        return b"".join(frames)

    def _base_bytes(self, time: GpsTime, leap_seconds: int) -> bytes:
        epoch = self._base.observe(time)
        frames = []
        if time >= self._base_due:
            self._base_due = time + BASE_INFO_INTERVAL
            frames.append(self._station)
            for each in self._in_view(epoch):
                if each.satellite not in self._relayed:
                    self._relayed[each.satellite] = encode_ephemeris(each, leap_seconds)
                frames.append(self._relayed[each.satellite])
        return b"".join(frames + self._msm.encode(epoch, leap_seconds))

    def _in_view(self, epoch: Epoch) -> list[Ephemeris]:
        tracked = set(epoch.satellite.tolist())
        return [each for each in self._sky.ephemerides if each.satellite in tracked]
