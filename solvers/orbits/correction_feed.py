"""The corrections in force for one constellation, from one service.

Times are seconds on the axis that `Corrections` keeps.
"""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from decoders.records.corrections import (
    CodeBiasCorrections,
    CorrectionHeader,
    PhaseBiasCorrections,
    Service,
    StateCorrections,
)

MAX_CORRECTION_AGE = 90.0  # s; by then a GPS clock has wandered by some centimetres
MAX_PHASE_BIAS_AGE = 300.0  # s, unless the service says
MAX_YAW_AGE = 60.0  # s over which a yaw rate holds


class Term(NamedTuple):
    """One satellite's part of a message."""

    time: float
    header: CorrectionHeader
    values: list[float]

    @property
    def reference(self) -> float:
        """The time that its polynomial counts from."""
        return self.time + (self.header.interval / 2 if self.header.interval > 1 else 0.0)

    def is_fresh(self, now: float) -> bool:
        limit = self.header.validity or max(MAX_CORRECTION_AGE, 2 * self.header.interval)
        return 0 <= now - self.time <= limit


class Pair(NamedTuple):
    """An orbit and a clock that correct the same ephemeris."""

    issue: int
    issue_bits: int
    since: float  # when the service turned to this ephemeris
    orbit: Term
    clock: Term | None = None


class PhaseBias(NamedTuple):
    bias: float  # m, as sent
    counter: int
    time: float
    validity: float  # s


class Feed:
    def __init__(self, service: Service) -> None:
        self.service = service
        self.heard = -math.inf  # the newest orbits or clocks
        self.regional = False
        self.biases: dict[int, dict[int, float]] = {}  # by satellite and code, as sent
        self.phase_biases: dict[int, dict[int, PhaseBias]] = {}  # by satellite and code
        self.jumps: Counter[tuple[int, int]] = Counter()  # of those, by satellite and band
        self.yaws: dict[int, tuple[float, float, float]] = {}  # time, yaw and its rate
        # Newest first. The one before serves until the receiver has the new ephemeris.
        self._pairs: dict[int, list[Pair]] = {}
        self._clocks: dict[int, Term] = {}
        self._fast_clocks: dict[int, Term] = {}

    def add_biases(self, message: CodeBiasCorrections) -> None:
        columns = message.satellite.tolist(), message.code.tolist(), message.bias.tolist()
        for satellite, code, bias in zip(*columns, strict=True):
            self.biases.setdefault(satellite, {})[code] = bias

    def add_phase_biases(self, time: float, message: PhaseBiasCorrections) -> None:
        validity = message.header.validity or max(MAX_PHASE_BIAS_AGE, 2 * message.header.interval)
        columns = message.satellite, message.code, message.bias, message.discontinuity
        sent: dict[int, dict[int, PhaseBias]] = {}
        for row, (satellite, code, bias, counter) in enumerate(
            zip(*(each.tolist() for each in columns), strict=True)
        ):
            sent.setdefault(satellite, {})[code] = PhaseBias(bias, counter, time, validity)
            before = self.phase_biases.get(satellite, {}).get(code)
            if before and before.counter != counter:
                self.jumps[satellite, code // 32] += 1
            if message.yaw is not None:
                yaw, rate = message.yaw[row].tolist()
                self.yaws[satellite] = time, yaw, rate
        self.phase_biases |= sent

    def phase_bias(self, satellite: int, code: int, now: float) -> PhaseBias | None:
        """The signal's, or else that of another on its band."""
        sent = self.phase_biases.get(satellite, {})
        found = sent.get(code) or next((sent[c] for c in sent if c // 32 == code // 32), None)
        return found if found and now - found.time <= found.validity else None

    def yaw(self, satellite: int, now: float) -> float:
        time, yaw, rate = self.yaws.get(satellite, (now, math.nan, 0.0))
        return yaw + rate * (now - time) if now - time <= MAX_YAW_AGE else math.nan

    def add(self, time: float, message: StateCorrections) -> None:
        self.heard = max(self.heard, time)
        header, satellites = message.header, message.satellite.tolist()
        if message.orbit is not None and message.ephemeris_issue is not None:
            self.regional = message.regional
            orbits = zip(message.ephemeris_issue.tolist(), message.orbit.tolist(), strict=True)
            for satellite, (issue, values) in zip(satellites, orbits, strict=True):
                orbit = Term(time, header, values)
                self._add_orbit(satellite, Pair(issue, message.issue_bits, time, orbit))
        for held, table in ((self._clocks, message.clock), (self._fast_clocks, message.fast_clock)):
            if table is None:
                continue
            for satellite, row in zip(satellites, table.tolist(), strict=True):
                if satellite not in held or held[satellite].time < time:
                    held[satellite] = Term(time, header, row)
        for satellite in satellites:
            self._match_clock(satellite)

    def _add_orbit(self, satellite: int, new: Pair) -> None:
        pairs = self._pairs.setdefault(satellite, [])
        if pairs and pairs[0].orbit.time >= new.orbit.time:
            return  # a duplicate, or overtaken
        if pairs and _origin(pairs[0]) == _origin(new):
            pairs[0] = pairs[0]._replace(orbit=new.orbit)
            return
        if pairs and pairs[0].clock and pairs[0].clock.time >= new.since:
            pairs.clear()  # that clock came ahead of its orbit, and is for the new ephemeris
        pairs[:] = [new, *pairs[:1]]

    def _match_clock(self, satellite: int) -> None:
        """A clock names no ephemeris: it is for that of the orbit in force at its time."""
        clock, pairs = self._clocks.get(satellite), self._pairs.get(satellite, [])
        for at, pair in enumerate(pairs):
            if clock and pair.since <= clock.time:
                if pair.orbit.header.issue == clock.header.issue:
                    pairs[at] = pair._replace(clock=clock)
                return

    def current(self, now: float) -> Iterator[tuple[int, list[Pair]]]:
        """Each satellite's fresh pairs, newest first, with any high-rate clock added in."""
        for satellite, pairs in self._pairs.items():
            if satellite in self._clocks and math.isnan(self._clocks[satellite].values[0]):
                continue  # withdrawn, whichever orbit that clock was meant for
            fresh = []
            for pair in pairs:
                clock = pair.clock
                if math.isnan(sum(pair.orbit.values) + (sum(clock.values) if clock else 0)):
                    break  # withdrawn
                if clock and clock.is_fresh(now) and pair.orbit.is_fresh(now):
                    fast = self._fast_clocks.get(satellite)
                    if fast and pair is pairs[0] and _refines(fast, clock):
                        values = [clock.values[0] + fast.values[0], *clock.values[1:]]
                        pair = pair._replace(clock=clock._replace(values=values))
                    fresh.append(pair)
            if fresh:
                yield satellite, fresh


def _origin(pair: Pair) -> tuple[int, int]:
    return pair.issue, pair.orbit.header.issue


def _refines(fast: Term, clock: Term) -> bool:
    same_issue = fast.header.issue == clock.header.issue
    return same_issue and fast.time >= clock.time and math.isfinite(fast.values[0])
