"""A solution whose every figure is known in local terms."""

import math
from datetime import datetime

import numpy as np

from decoders.records import GpsTime
from solvers.models.geodesy import local_axes, to_ecef
from solvers.solution import BaseLink, Dilution, Estimate, Mode, Quality, Sky, Solution

START = GpsTime.from_datetime(datetime(2024, 3, 1, 0, 0, 10))  # 29 February, 23:59:52 UTC
PLACE = (-33.123456789, -70.987654321, 612.3456)
FROM_BASE = (30.0, -40.0, 2.0)  # east, north, up at the base
# The error ellipse has half axes of 3 and 1 cm, the longer towards the north-east.
LOCAL_COVARIANCE = np.array([[5.0, 4.0, 0.0], [4.0, 5.0, -1.0], [0.0, -1.0, 16.0]]) * 1e-4
SATELLITES = [*range(1, 15), 103, 211, 212, 345, 402]  # G14 is not used


def solution(seconds=0.0, quality=Quality.FIXED, place=PLACE, age=1.2, **fields):
    time = START + seconds
    if quality == Quality.NONE:
        return Solution(time, Mode.RTK, quality, reason='No ephemerides, so "wait".')
    position = to_ecef(math.radians(place[0]), math.radians(place[1]), place[2])
    axes = local_axes(position)
    base = position
    for _ in range(3):
        base = position - local_axes(base).T @ FROM_BASE
    satellites = np.array(SATELLITES)
    steps = np.arange(len(satellites))
    sky = Sky(
        satellites,
        azimuth=np.radians(359.8 - 10 * steps),
        elevation=np.radians(10.0 + 4 * steps),
        cn0=np.where(steps == 1, np.nan, 30.0 + steps),
        used=satellites != 14,
    )
    covariance, velocity = axes.T @ LOCAL_COVARIANCE @ axes, axes.T @ (-3.0, 4.0, 12.0)
    estimate = Estimate(position, covariance, sky, Dilution(1.5, 0.87, 1.22), 0.4, velocity)
    link = None if quality == Quality.SINGLE else BaseLink(base, age, 42)
    fields = {"ratio": 7.5, "frame": "base" if link else "broadcast", **fields}
    return Solution(time, Mode.RTK, quality, estimate, link, **fields)
