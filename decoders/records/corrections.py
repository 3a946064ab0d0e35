"""State-space (SSR) corrections to the broadcast orbits, clocks and signal delays."""

from dataclasses import dataclass
from typing import NamedTuple

from decoders.records.arrays import Array, Bools, Ints
from decoders.records.signals import System


class Service(NamedTuple):
    """Whose corrections these are. Those of two services must not be mixed."""

    provider: int
    solution: int


class CorrectionHeader(NamedTuple):
    """No message gives the week, and RTCM's for GLONASS not even the day."""

    system: System
    seconds: int  # GPS time, into the period
    period: int  # s: a week or a day
    interval: int  # s between updates
    service: Service
    issue: int  # IOD SSR: an orbit and a clock belong together only if they share it


@dataclass(frozen=True, slots=True, eq=False)
class StateCorrections:
    """Orbits, clocks or both, a row per satellite. NaN marks one that is not to be used."""

    header: CorrectionHeader
    satellite: Ints
    ephemeris_issue: Ints | None = None  # with `orbit`: which ephemeris it corrects
    issue_bits: int = 8  # how many low bits of that issue are sent
    orbit: Array | None = None  # to subtract: radial, along, across (m), then their rates (m/s)
    clock: Array | None = None  # to add: m, m/s, m/s²
    fast_clock: Array | None = None  # to add on top of `clock`: one column, m
    regional: bool = False  # the orbits are in a regional datum, and not in the ITRF


@dataclass(frozen=True, slots=True, eq=False)
class CodeBiasCorrections:
    """A row per signal, with the sign as sent: services differ on it."""

    header: CorrectionHeader
    satellite: Ints
    code: Ints
    bias: Array  # m


@dataclass(frozen=True, slots=True, eq=False)
class PhaseBiasCorrections:
    """A row per signal. A satellite's rows replace all that was sent for it before."""

    header: CorrectionHeader
    satellite: Ints
    code: Ints
    bias: Array  # m, as sent: by the standards, to add to the phase. NaN if not available
    discontinuity: Ints  # a counter; when it changes, the bias has jumped by unknown cycles
    integer: Bools  # the service says that the bias leaves whole cycles
    yaw: Array | None = None  # rows of the yaw (rad) and its rate (rad/s) that the service assumed


@dataclass(frozen=True, slots=True)
class CorrectionFrame:
    """The reference frame that a service says its orbits are in."""

    name: str


Correction = StateCorrections | CodeBiasCorrections | PhaseBiasCorrections | CorrectionFrame
