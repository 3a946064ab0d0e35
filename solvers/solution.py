"""What a solver says of one epoch."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from decoders.records import Array, Bools, GpsTime, Ints
from decoders.records.immutable import immutable
from rtd_kernels import compiled

BASE_FRAME = "base"  # whichever frame the base's coordinates are in


class Mode(StrEnum):
    """What was asked for."""

    SINGLE = "single"
    RTK = "rtk"
    STATIC = "static"
    PPP = "ppp"
    PPP_KINEMATIC = "ppp-kinematic"
    HEADING = "heading"

    @property
    def needs_base(self) -> bool:
        return self in (Mode.RTK, Mode.STATIC)

    @property
    def has_vector(self) -> bool:
        """Whether its solutions have one from another antenna."""
        return self.needs_base or self is Mode.HEADING


class Quality(StrEnum):
    """What was achieved."""

    NONE = "none"
    SINGLE = "single"
    DIFFERENTIAL = "differential"
    PPP = "ppp"
    FLOAT = "float"
    FIXED = "fixed"


@immutable
class Sky:
    """The satellites in view that have an orbit, one row each, in order of id."""

    satellite: Ints
    azimuth: Array  # rad, from north through east, 0 to 2π
    elevation: Array  # rad
    cn0: Array  # dB-Hz of the strongest signal; NaN if not measured
    used: Bools


@dataclass(frozen=True, slots=True)
class Dilution:
    """Dilution of precision of the satellites used."""

    position: float
    horizontal: float
    vertical: float


class Protection(NamedTuple):
    """Metres that the error, relative to the base, exceeds at no more than 1 epoch in 1,000."""

    horizontal: float
    vertical: float


class Velocity(NamedTuple):
    vector: Array  # ECEF, m/s
    covariance: Array


@immutable
class Estimate:
    """A position with all that is known of it."""

    position: Array  # the marker, ECEF, m
    covariance: Array  # ECEF, m²
    sky: Sky
    dilution: Dilution
    range_rms: float  # m, of the code residuals
    velocity: Array | None = None  # ECEF, m/s
    protection: Protection | None = None  # in mode rtk, from quality differential up
    risk: float | None = None  # of an rtk fix: the probability that it is over 20 cm off

    @property
    @compiled
    def satellites_used(self) -> int:
        return int(np.count_nonzero(self.sky.used))


@immutable
class BaseLink:
    """The base that a relative solution rests on, and whose datum it inherits."""

    position: Array  # the marker, ECEF, m
    age: float  # s, rover time less base time; may be slightly negative
    station_id: int | None


class Atmosphere(NamedTuple):
    """The troposphere above the rover, in m."""

    zenith_delay: float  # hydrostatic and wet together
    sigma: float
    gradient_north: float
    gradient_east: float


class Progress(NamedTuple):
    """How far an accumulating session has come."""

    start: GpsTime
    epochs: int
    antenna_variance: float = 0.0  # m² of a static covariance's trace: for missing calibrations


class AntennaPair(NamedTuple):
    """How two antennas sit on a vehicle."""

    length: float | None = None  # m between them
    angle: float = (
        0.0  # rad clockwise from straight ahead, of the way from the second to the rover's
    )


@immutable
class Heading:
    """The way that the vehicle points. The angles are in radians, and NaN unless it is fixed."""

    quality: Quality
    reason: str = ""  # why it is not fixed
    vector: Array | None = None  # m east, north and up, from the second antenna to the rover's
    covariance: Array | None = None
    heading: float = math.nan  # from true north, clockwise
    sigma: float = math.nan
    pitch: float = math.nan  # nose up; only of antennas one behind the other
    roll: float = math.nan  # right side down; only of antennas side by side
    length: float | None = None  # m between the antennas, once it is known
    is_length_given: bool = False  # or else it was learned


@immutable
class Solution:
    """One mode's answer for one rover epoch. `estimate` is None exactly when quality is NONE."""

    time: GpsTime
    mode: Mode
    quality: Quality
    estimate: Estimate | None = None
    base: BaseLink | None = None
    ratio: float = 0.0  # second-best over best minimum of the integer search; 0 without a search
    reason: str = ""  # why the quality is below what the mode aims at
    leap_seconds: int | None = None  # GPS - UTC, when the data have stated it
    frame: str | None = None  # of the position, whose epoch is `time`; None without a position
    slips: int = 0  # phase arcs that broke at this epoch
    session: Progress | None = None
    atmosphere: Atmosphere | None = None
    receiver_clock: float | None = None  # s ahead of GPS time
    fixed_ambiguities: int | None = None  # by PPP
    heading: Heading | None = None  # in every mode, for as long as mode heading runs

    @property
    def position_quality(self) -> Quality:
        """In mode heading, `quality` is the heading's, and the position rests on the code alone."""
        return Quality.SINGLE if self.mode is Mode.HEADING and self.estimate else self.quality

    @compiled
    def with_velocity(self, velocity: Array | None) -> Solution:
        if self.estimate is None:
            return self
        return replace(self, estimate=replace(self.estimate, velocity=velocity))

    @compiled
    def with_context(self, leap_seconds: int | None, heading: Heading | None) -> Solution:
        """With what every mode's solution of an epoch carries."""
        return replace(self, leap_seconds=leap_seconds, heading=heading)


class Unsolvable(Exception):
    """An epoch cannot give what was asked. The message is the reason, for a person to act on."""
