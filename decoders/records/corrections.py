"""State-space (SSR) corrections to the broadcast orbits, clocks and signal delays."""

from dataclasses import dataclass
from typing import NamedTuple

from decoders.records.arrays import Array, Bools, Ints
from decoders.records.immutable import immutable
from decoders.records.signals import System


class Service(NamedTuple):
    """Whose corrections these are. Those of two services must not be mixed."""

    provider: int
    solution: int


GALILEO_HAS = Service(-1, 0)  # from the satellites themselves; a stream's numbers are not negative


class CorrectionHeader(NamedTuple):
    """No message gives the week, and RTCM's for GLONASS not even the day."""

    system: System
    seconds: int  # GPS time, into the period
    period: int  # s: a week or a day
    interval: int  # s between updates
    service: Service
    issue: int  # IOD SSR: an orbit and a clock belong together only if they share it
    validity: int | None = None  # s for which it may be used, if the service says


@immutable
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


@immutable
class CodeBiasCorrections:
    """A row per signal, with the sign as sent: services differ on it."""

    header: CorrectionHeader
    satellite: Ints
    code: Ints
    bias: Array  # m


@immutable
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


@dataclass(frozen=True, slots=True)
class Withdrawal:
    """A service says that nothing it has sent is to be used."""

    service: Service
    seconds: int  # GPS time, into the week


@dataclass(frozen=True, slots=True)
class HasReception:
    """How far a receiver has come with Galileo HAS. Its stream says so once a second."""

    seconds: int  # GPS time of the last page, into the week
    pages: int  # so far, with the dummies
    messages: int  # so far
    pages_held: int  # of the longest message that is still incomplete
    pages_needed: int
    testing: bool  # the service says that it is under test
    withdrawn: bool  # it says "do not use"


Correction = (
    StateCorrections
    | CodeBiasCorrections
    | PhaseBiasCorrections
    | CorrectionFrame
    | Withdrawal
    | HasReception
)
