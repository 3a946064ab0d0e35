"""Thinning a receiver's epochs to a round interval, and moving their tags onto it."""

from dataclasses import replace

import numpy as np

from decoders.records import Epoch, GpsTime
from decoders.records.signals import SPEED_OF_LIGHT

TOLERANCE = 0.025  # s by which a tag may miss its instant; a u-blox M8's can by over 10 ms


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


class Sampler:
    """Keeps the epochs at multiples of `interval` seconds, and loses no slip between them."""

    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._taken: GpsTime | None = None
        self._slipped: set[int] = set()  # signals, since their last phase that was kept

    def take(self, epoch: Epoch) -> Epoch | None:
        self._slipped.update(epoch.signal[epoch.slip].tolist())
        nominal = rounded(epoch.time, self._interval)
        if abs(epoch.time - nominal) > TOLERANCE or nominal == self._taken:
            return None
        self._taken = nominal
        slip = np.isin(epoch.signal, list(self._slipped)) & np.isfinite(epoch.phase)
        self._slipped.difference_update(epoch.signal[slip].tolist())
        return replace(epoch, slip=slip)
