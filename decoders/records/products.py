"""What analysis centres publish as files: orbits, clocks, biases, the pole and ocean loading."""

from dataclasses import dataclass
from typing import NamedTuple

from decoders.records.arrays import Array, Ints
from decoders.records.gpstime import GpsTime


@dataclass(frozen=True, slots=True, eq=False)
class ClockSamples:
    """Satellite clocks. NaN marks a sample that is missing or not to be used."""

    times: Ints  # GpsTime's nanoseconds, ascending
    satellite: Ints  # ascending
    clock: Array  # (times, satellites), s ahead of GPS time, without the relativistic term
    predicted_from: GpsTime | None = None  # later clocks are forecasts, good to a metre


@dataclass(frozen=True, slots=True, eq=False)
class OrbitSamples:
    """Centres of mass at the times, and for the satellites, of the clocks that come with them."""

    clocks: ClockSamples
    position: Array  # (times, satellites, 3), ECEF, m
    frame: str


class CodeBias(NamedTuple):
    satellite: int
    code: int
    reference: int | None  # the code whose delay has been subtracted; None if it is absolute
    delay: float  # m, to subtract from the pseudorange


@dataclass(frozen=True, slots=True, eq=False)
class CodeBiases:
    """The satellites' code delays over one period, which a file may leave unstated."""

    start: GpsTime | None
    end: GpsTime | None
    biases: tuple[CodeBias, ...]


@dataclass(frozen=True, slots=True, eq=False)
class PolePositions:
    mjd: Array
    pole: Array  # rows of x and y, arcseconds


@dataclass(frozen=True, slots=True, eq=False)
class OceanLoading:
    """Rows are up, west and south. Columns are M2, S2, N2, K2, K1, O1, P1, Q1, Mf, Mm and Ssa."""

    name: str
    place: tuple[float, float] | None  # latitude and longitude, rad
    amplitude: Array  # m
    lag: Array  # rad


Product = OrbitSamples | ClockSamples | CodeBiases | PolePositions | OceanLoading
