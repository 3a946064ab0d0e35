"""Thinning a receiver's epochs to a round interval, and moving their tags onto it."""

from dataclasses import replace

import numpy as np

from decoders.records import Epoch, GpsTime, System
from decoders.records.signals import SPEED_OF_LIGHT, is_beidou_geo, systems_of
from decoders.streams.pace import Pace

TOLERANCE = 0.025  # s by which a tag may miss its instant; a u-blox M8's can by over 10 ms
_TAG_JITTER = 0.002  # s
_EVIDENT_OFFSET = 0.02  # s
# s, by System, halfway up the sky. BeiDou's other satellites fly at two heights.
_FLIGHT_TIMES = np.full(len(System), np.nan)
_FLIGHT_TIMES[[System.GPS, System.GLONASS, System.GALILEO, System.QZSS]] = (
    0.076,
    0.072,
    0.086,
    0.126,
)


def rounded(time: GpsTime, interval: float) -> GpsTime:
    """The nearest multiple of `interval` seconds."""
    step = round(interval * 1e9)
    return GpsTime((time.nanoseconds + step // 2) // step * step)


def retagged(epoch: Epoch, time: GpsTime) -> Epoch:
    """The same measurements by a receiver whose clock read `time`. Nothing is extrapolated."""
    shift = time - epoch.time
    return replace(
        epoch,
        time=time,
        pseudorange=epoch.pseudorange + SPEED_OF_LIGHT * shift,
        phase=epoch.phase + epoch.frequency * shift,
    )


def clock_offset(epoch: Epoch) -> float:
    """Seconds by which the receiver's clock is ahead, if the ranges alone show it; else 0.

    A clock's error is in every pseudorange, and a signal's flight is known to about 10 ms.
    """
    usual = _FLIGHT_TIMES[systems_of(epoch.satellite)]
    usual[is_beidou_geo(epoch.satellite)] = _FLIGHT_TIMES[System.QZSS]
    excess = epoch.pseudorange / SPEED_OF_LIGHT - usual
    excess = excess[np.isfinite(excess)]
    offset = float(np.median(excess)) if len(excess) else 0.0
    return offset if abs(offset) > _EVIDENT_OFFSET else 0.0


class Sampler:
    """Keeps the epoch nearest each multiple of `interval` s, and loses no slip between them."""

    def __init__(self, interval: float) -> None:
        self.pace = Pace()
        self._interval = interval
        self._taken: GpsTime | None = None
        self._slipped: set[int] = set()  # signals, since their last phase that was kept

    def take(self, epoch: Epoch) -> Epoch | None:
        self._slipped.update(epoch.signal[epoch.slip].tolist())
        self.pace.note(epoch.time)
        measured = epoch.time + -clock_offset(epoch)
        nominal = rounded(measured, self._interval)
        if abs(measured - nominal) > self.pace.tolerance + _TAG_JITTER or nominal == self._taken:
            return None
        self._taken = nominal
        slip = np.isin(epoch.signal, list(self._slipped)) & np.isfinite(epoch.phase)
        self._slipped.difference_update(epoch.signal[slip].tolist())
        return replace(epoch, slip=slip)
