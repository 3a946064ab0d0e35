"""The broadcast navigation data received so far, and the choice among it for a given time."""

import math
from bisect import bisect_left, insort
from collections import defaultdict
from dataclasses import replace
from operator import attrgetter

import numpy as np

from decoders.records import (
    Array,
    Ephemeris,
    Epoch,
    GlonassEphemeris,
    GpsTime,
    KeplerEphemeris,
    Klobuchar,
    System,
)
from decoders.records.gpstime import BEIDOU_LAG, DAY
from decoders.records.signals import SATELLITE_LIMIT, carrier_frequencies, system_of
from rtd_kernels import compiled
from solvers.models.broadcast_orbits import BroadcastOrbits

# The choice is made for the middle of a slot of this many seconds and serves all of it.
_SLOT = 300
_AGE_LIMITS = {  # s from toe
    System.GPS: 7200 + _SLOT,
    System.QZSS: 7200 + _SLOT,
    System.GALILEO: 14_400,
    System.BEIDOU: 21_600,
    System.GLONASS: 1800 + _SLOT,
}
_KEPT_WHEN_OLD = 4  # per satellite, so that an epoch with a wrong date cannot empty the store
_QZSS_L1_HEALTH = 0x20  # the other bits flag signals that a satellite may simply not send
_TOE = attrgetter("toe.nanoseconds")


class Navigation:
    _channels: Array

    def __init__(self) -> None:
        self.klobuchar: Klobuchar | None = None
        self._by_satellite: defaultdict[int, list[Ephemeris]] = defaultdict(list)  # by toe
        self._channels = np.full(SATELLITE_LIMIT, np.nan)
        self._slot: int | None = None
        self._chosen: dict[int, Ephemeris] = {}
        self._orbits = BroadcastOrbits([])
        self._changed: set[int] = set()

    def __bool__(self) -> bool:
        return bool(self._by_satellite)

    def add(self, ephemeris: Ephemeris) -> None:
        """Keep an ephemeris, in place of any of the same kind and toe."""
        if not _is_an_orbit(ephemeris):
            return
        if isinstance(ephemeris, GlonassEphemeris):
            self._channels[ephemeris.satellite] = ephemeris.channel
        held = self._by_satellite[ephemeris.satellite]
        at = bisect_left(held, _order(ephemeris), key=_order)
        if at < len(held) and _order(held[at]) == _order(ephemeris):
            del held[at]
        insort(held, ephemeris, key=_order)
        self._changed.add(ephemeris.satellite)

    def orbits_at(self, time: GpsTime) -> BroadcastOrbits:
        """The healthy satellites. The same object comes back for as long as the choice stands."""
        slot = time.nanoseconds // (_SLOT * 10**9)
        if slot != self._slot:
            self._slot, self._changed = slot, set(self._by_satellite)
        if not self._changed:
            return self._orbits
        middle = GpsTime.from_week(0, (slot + 0.5) * _SLOT)
        chosen = {s: e for s, e in self._chosen.items() if s not in self._changed}
        for satellite in self._changed:
            ephemeris = self._choose(satellite, middle)
            if ephemeris is not None and _is_healthy(ephemeris):
                chosen[satellite] = ephemeris
        self._changed = set()
        if chosen != self._chosen:
            self._chosen, self._orbits = chosen, BroadcastOrbits(list(chosen.values()))
        return self._orbits

    def issued(self, satellite: int, issue: int, bits: int, time: GpsTime) -> Ephemeris | None:
        """The healthy ephemeris that a correction names by the low `bits` of its issue."""
        held = self._by_satellite.get(satellite, [])
        limit = 2 * _AGE_LIMITS[system_of(satellite)]  # a service may hold on to an old one
        first = bisect_left(held, (time + -limit).nanoseconds, key=_TOE)
        last = bisect_left(held, (time + limit).nanoseconds, key=_TOE)
        named = [
            each
            for each in held[first:last]
            if (_correction_issue(each) - issue) % (1 << bits) == 0 and not _is_fnav(each)
        ]
        nearest = min(named, key=lambda each: abs(time - each.toe), default=None)
        return nearest if nearest is not None and _is_healthy(nearest) else None

    @compiled
    def with_frequencies(self, epoch: Epoch) -> Epoch:
        """The epoch with the GLONASS carriers that it lacked taken from the ephemerides."""
        unknown = np.isnan(epoch.frequency)
        if not np.count_nonzero(unknown):
            return epoch
        known = carrier_frequencies(epoch.satellite, epoch.code, self._channels[epoch.satellite])
        if not np.count_nonzero(unknown & np.isfinite(known)):
            return epoch
        return replace(epoch, frequency=np.where(unknown, known, epoch.frequency))

    def _choose(self, satellite: int, time: GpsTime) -> Ephemeris | None:
        held = self._by_satellite[satellite]
        now, system = time.nanoseconds, system_of(satellite)
        expired = bisect_left(held, now - DAY * 10**9, key=_TOE)
        del held[: max(min(expired, len(held) - _KEPT_WHEN_OLD), 0)]
        at = bisect_left(held, now, key=_TOE)
        # Galileo's fit starts at toe, and the others are centred on it.
        early, limit = 10 if system is System.GALILEO else 1, _AGE_LIMITS[system]
        best, least = None, math.inf
        for ephemeris in held[max(at - 4, 0) : at + 4]:
            age = (now - ephemeris.toe.nanoseconds) / 1e9
            if -limit <= age <= limit:
                staleness = (age if age > 0 else -early * age) + 3600 * _is_fnav(ephemeris)
                if staleness < least:
                    best, least = ephemeris, staleness
        return best


def _order(ephemeris: Ephemeris) -> tuple[int, bool]:
    return ephemeris.toe.nanoseconds, _is_fnav(ephemeris)


def _correction_issue(ephemeris: Ephemeris) -> int:
    if system_of(ephemeris.satellite) is System.BEIDOU:  # whose own AODE seldom changes
        return int((ephemeris.toe + -BEIDOU_LAG).seconds_of_week // 720) % 240
    return ephemeris.issue


def _is_fnav(ephemeris: Ephemeris) -> bool:
    return isinstance(ephemeris, KeplerEphemeris) and ephemeris.message == "FNAV"


def _is_an_orbit(ephemeris: Ephemeris) -> bool:
    """False for the zeros and rubbish that some receivers send for satellites they lack."""
    if isinstance(ephemeris, GlonassEphemeris):
        return 2e7 < float(np.linalg.norm(ephemeris.position)) < 3e7
    return (
        system_of(ephemeris.satellite) in _AGE_LIMITS
        and 4000 < ephemeris.sqrt_a < 7000
        and 0 <= ephemeris.eccentricity < 0.25
    )


def _is_healthy(ephemeris: Ephemeris) -> bool:
    if system_of(ephemeris.satellite) is System.QZSS:
        return not ephemeris.health & _QZSS_L1_HEALTH
    return ephemeris.health == 0
