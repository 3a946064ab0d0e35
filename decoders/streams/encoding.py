"""What the RTCM and UBX writers share: records turned back into the values that are sent."""

from bisect import bisect_left

import numpy as np

from decoders.broadcast.parameters import (
    BEIDOU_FIELDS,
    FIRST_WEEKS,
    GALILEO_FIELDS,
    GALILEO_HEALTH_SHIFTS,
    GLONASS_FIELDS,
    GPS_FIELDS,
    MOSCOW_AHEAD,
    SISA,
    URA,
    Broadcast,
    glonass_day,
    glonass_ephemeris,
    kepler_ephemeris,
)
from decoders.records import (
    Ephemeris,
    Epoch,
    GlonassEphemeris,
    GpsTime,
    Ints,
    KeplerEphemeris,
    System,
)
from decoders.records.gpstime import BEIDOU_LAG, DAY, tabulated_leap_seconds
from decoders.records.signals import carrier_frequencies, system_of

_FIELDS = {
    System.GPS: GPS_FIELDS,
    System.GLONASS: GLONASS_FIELDS,
    System.GALILEO: GALILEO_FIELDS,
    System.BEIDOU: BEIDOU_FIELDS,
    System.QZSS: GPS_FIELDS,
}


def system_time(system: System, time: GpsTime, leap_seconds: int) -> GpsTime:
    """What a system's own clock reads at `time`, with weeks counted as GPS counts them."""
    if system is System.GLONASS:
        return time + (MOSCOW_AHEAD - leap_seconds)
    return time + -BEIDOU_LAG if system is System.BEIDOU else time


def system_week(system: System, own_time: GpsTime) -> int:
    return own_time.week - FIRST_WEEKS.get(system, 0)


def channel_indices(epoch: Epoch) -> Ints:
    """Each row's GLONASS channel plus 7; 15 if that is unknown, and 0 for other systems."""
    lowest, next_up = (
        carrier_frequencies(epoch.satellite, epoch.code, np.full(len(epoch), channel))
        for channel in (-7.0, -6.0)
    )
    spacing = np.where(next_up > lowest, next_up - lowest, np.inf)
    indices = np.rint((epoch.frequency - lowest) / spacing)
    return np.where(np.isnan(indices), 15, indices).astype(np.int64)


def to_broadcast(ephemeris: Ephemeris, leap_seconds: int) -> Broadcast:
    if isinstance(ephemeris, GlonassEphemeris):
        return Broadcast(ephemeris.satellite, "FDMA", _glonass_values(ephemeris, leap_seconds))
    return Broadcast(ephemeris.satellite, ephemeris.message, _kepler_values(ephemeris))


def as_broadcast(ephemeris: Ephemeris) -> Ephemeris:
    """The ephemeris that a receiver would get: each parameter rounded to its field."""
    leap_seconds = tabulated_leap_seconds(ephemeris.toe)
    exact = to_broadcast(ephemeris, leap_seconds)
    fields = _FIELDS[system_of(ephemeris.satellite)]
    values = {name: fields[name].decode(fields[name].encode(v)) for name, v in exact.values.items()}
    if isinstance(ephemeris, GlonassEphemeris):
        return glonass_ephemeris(exact._replace(values=values), ephemeris.toe, leap_seconds)
    return kepler_ephemeris(exact._replace(values=values), ephemeris.toe)


def _kepler_values(ephemeris: KeplerEphemeris) -> dict[str, float]:
    system = system_of(ephemeris.satellite)
    fields = _FIELDS[system]
    accuracies = SISA if system is System.GALILEO else URA
    index = bisect_left(accuracies, ephemeris.accuracy - 1e-6)
    predicted = ephemeris.accuracy <= accuracies[-1]  # false for NaN too
    toe, toc = (system_time(system, time, 0) for time in (ephemeris.toe, ephemeris.toc))
    derived = {
        "number": ephemeris.satellite % 100,
        "week": system_week(system, toe),
        "toe": toe.seconds_of_week,
        "toc": toc.seconds_of_week,
        "accuracy_index": index if predicted else 2 ** fields["accuracy_index"].bits - 1,
        "delay1": ephemeris.group_delays[0],
        "delay2": ephemeris.group_delays[1],
    }
    if system is System.GALILEO:
        for name, shift in GALILEO_HEALTH_SHIFTS.items():
            derived[name] = (ephemeris.health >> shift) % 2 ** fields[name].bits
    return {name: derived[name] if name in derived else getattr(ephemeris, name) for name in fields}


def _glonass_values(ephemeris: GlonassEphemeris, leap_seconds: int) -> dict[str, float]:
    # The record does not keep when it was sent, so the frame is dated at the reference time.
    moscow = system_time(System.GLONASS, ephemeris.toe, leap_seconds)
    days, seconds = divmod(moscow.nanoseconds // 10**9, DAY)
    names = "x", "y", "z", "vx", "vy", "vz", "ax", "ay", "az"
    state = ephemeris.position + ephemeris.velocity + ephemeris.acceleration
    return {
        "number": ephemeris.satellite % 100,
        "channel_index": ephemeris.channel + 7,
        "frame_hour": seconds // 3600,
        "frame_minute": seconds // 60 % 60,
        "health": ephemeris.health != 0,
        "issue": ephemeris.issue,
        **dict(zip(names, state, strict=True)),
        "gamma": ephemeris.clock_drift,
        "tau": -ephemeris.clock_bias,
        "day": glonass_day(days),
    }
