"""What analysis centres publish as files: orbits, clocks, biases, attitudes and Earth data."""

from typing import NamedTuple

from decoders.records.arrays import Array, Ints
from decoders.records.gpstime import GpsTime
from decoders.records.immutable import immutable


class WideLaneBias(NamedTuple):
    """For integer clocks, which hold the narrow lane's bias themselves."""

    satellite: int
    bands: tuple[int, int]
    cycles: float  # to add to the Melbourne-Wübbena combination of the clocks' own codes


@immutable
class ClockSamples:
    """Satellite clocks. NaN marks a sample that is missing or not to be used."""

    times: Ints  # GpsTime's nanoseconds, ascending
    satellite: Ints  # ascending
    clock: Array  # (times, satellites), s ahead of GPS time, without the relativistic term
    predicted_from: GpsTime | None = None  # later clocks are forecasts, good to a metre
    centre: str = ""  # who made them; empty if the file does not say
    wide_lanes: tuple[WideLaneBias, ...] = ()


@immutable
class OrbitSamples:
    """Centres of mass at the times, and for the satellites, of the clocks that come with them."""

    clocks: ClockSamples
    position: Array  # (times, satellites, 3), ECEF, m
    frame: str
    antenna_model: str = ""  # the ANTEX file that they were made with, such as IGS20_2401


@immutable
class AttitudeSamples:
    times: Ints  # GpsTime's nanoseconds, ascending
    satellite: Ints  # ascending
    x_axis: Array  # (times, satellites, 3): the body's, as an ECEF unit vector; NaN if missing


class CodeBias(NamedTuple):
    satellite: int
    code: int
    reference: int | None  # the code whose delay has been subtracted; None if it is absolute
    delay: float  # m, to subtract from the pseudorange


@immutable
class CodeBiases:
    """The satellites' code delays over one period, which a file may leave unstated."""

    start: GpsTime | None
    end: GpsTime | None
    biases: tuple[CodeBias, ...]


@immutable
class PhaseBiases:
    """One file's phase delays, a row per signal and period. They fit only its centre's clocks."""

    centre: str
    start: Ints  # GpsTime's nanoseconds
    end: Ints
    satellite: Ints
    code: Ints
    delay: Array  # m, to subtract from the phase
    code_biases: tuple[CodeBiases, ...]  # those that the wide lanes were formed with
    antennas_applied: bool  # whether each band's satellite antenna offset was taken out of them


@immutable
class PolePositions:
    mjd: Array
    pole: Array  # rows of x and y, arcseconds


@immutable
class OceanLoading:
    """Rows are up, west and south. Columns are M2, S2, N2, K2, K1, O1, P1, Q1, Mf, Mm and Ssa."""

    name: str
    place: tuple[float, float] | None  # latitude and longitude, rad
    amplitude: Array  # m
    lag: Array  # rad


Product = (
    OrbitSamples
    | ClockSamples
    | AttitudeSamples
    | CodeBiases
    | PhaseBiases
    | PolePositions
    | OceanLoading
)
