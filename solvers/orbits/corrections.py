"""A stream of state-space corrections, and the precise orbits and code biases that it gives.

Messages wait in a queue until the observations reach their time, so a file read ahead behaves as
the live stream did. They carry no week, so times are kept on an axis of their own: seconds of the
week, counted on past its end.

Galileo HAS from the satellites is kept apart. It serves only while no stream does, since a receiver
relays it unasked, and a stream is the user's choice.
"""

import heapq
import itertools
import math
from statistics import median

import numpy as np

from decoders.records import Array, Ephemeris, GpsTime, Ints, KeplerEphemeris, System
from decoders.records.corrections import (
    GALILEO_HAS,
    CodeBiasCorrections,
    Correction,
    CorrectionFrame,
    HasReception,
    PhaseBiasCorrections,
    Service,
    StateCorrections,
    Withdrawal,
)
from decoders.records.gpstime import DAY, WEEK
from decoders.records.signals import (
    SPEED_OF_LIGHT,
    band_frequency,
    parse_code,
    system_of,
)
from solvers.models.broadcast_orbits import BroadcastOrbits
from solvers.orbits.code_biases import stand_ins
from solvers.orbits.corrected import Corrected, CorrectedOrbits
from solvers.orbits.correction_feed import MAX_CORRECTION_AGE, Feed, Pair, PhaseBias
from solvers.orbits.has_status import MAX_SILENCE, HasState, HasStatus
from solvers.orbits.navigation import Navigation
from solvers.orbits.phase_biases import SignalDelays, UnfixableError
from solvers.solution import Unsolvable

# Rows (a satellite or a signal in a message) that may wait; beyond that the oldest go.
ROWS_AHEAD = 2_000_000  # before the first epoch: a day or two of a file
ROWS_LIVE = 100_000
_MIN_SATELLITES = 4  # satellites
_MAX_TAG_AGE = 600  # s. HAS tags its biases with the time they were made, half a day ago.
# m. Galileo broadcasts its antennas' orbits, 0.7 to 0.8 m below the centres of mass.
_CENTRE_OF_MASS_RADIAL = -0.45
_SIGN_CORRELATION = 0.7
_DELAY_CODES = {System.GPS: ("1C", "2W"), System.GALILEO: ("1C", "5Q")}  # of the first group delay
_GLOBAL_FRAMES = ("ITRF", "IGS", "IGB", "IGC", "GTRF", "WGS")  # within centimetres of HAS's GTRF

_Message = StateCorrections | CodeBiasCorrections | PhaseBiasCorrections | Withdrawal


class Corrections:
    def __init__(self) -> None:
        self._waiting: list[tuple[float, int, _Message]] = []  # a heap
        self._arrivals = itertools.count()
        self._rows, self._row_limit = 0, ROWS_AHEAD
        self._latest: float | None = None  # the time of the last message or epoch
        self._now = -math.inf
        self._has_states = False
        self._stated_frame: str | None = None
        self._stream_feeds: dict[System, Feed] = {}
        self._has_feeds: dict[System, Feed] = {}
        self._feeds = self._stream_feeds  # those in force
        self._reception: HasReception | None = None
        self._signs: dict[Service, float] = {}  # that turn its biases into delays
        self._chosen: list[Corrected] = []
        self._ephemerides: list[Ephemeris] = []
        self._broadcast = BroadcastOrbits([])
        self._orbits: CorrectedOrbits | None = None

    def __bool__(self) -> bool:
        """Whether any orbit or clock correction has come, usable or not, or a page of HAS."""
        return self._has_states or self._reception is not None

    def add(self, record: Correction) -> None:
        if isinstance(record, CorrectionFrame):
            self._stated_frame = record.name
            return
        if isinstance(record, HasReception):
            self._reception = record
            return
        latest = self._latest
        if isinstance(record, Withdrawal):
            self._queue(record.seconds if latest is None else _near(latest, record.seconds), record)
            return
        header = record.header
        time = header.seconds if latest is None else _near(latest, header.seconds, header.period)
        if not isinstance(record, StateCorrections):
            if latest is None or abs(time - latest) > _MAX_TAG_AGE:
                time = -math.inf if latest is None else latest
        elif latest is None and header.period != WEEK:
            return  # its day is not known yet
        else:
            self._latest, self._has_states = time, True
        self._queue(time, record)

    def _queue(self, time: float, message: _Message) -> None:
        heapq.heappush(self._waiting, (time, next(self._arrivals), message))
        self._rows += _row_count(message)
        while self._rows > self._row_limit:
            self._take()

    def advance(self, time: GpsTime) -> None:
        """Put in force what had been issued by `time`."""
        seconds = time.seconds_of_week
        near = seconds if self._latest is None else self._latest
        if self._now == -math.inf:  # a file may span more than half a week
            near = min([near] + [at + 3 * DAY for at, _, _ in self._waiting if at > -math.inf])
        # A receiver's tag may fall a few milliseconds short of the second.
        now = _near(near, seconds, WEEK) + 0.05
        if now < self._now - MAX_CORRECTION_AGE:  # the recording has started again
            self._stream_feeds.clear()
            self._has_feeds.clear()
        self._latest = self._now = now
        while self._waiting and self._waiting[0][0] <= now:
            self._apply(*self._take())
        self._row_limit = min(self._row_limit, self._rows + ROWS_LIVE)

    def _take(self) -> tuple[float, _Message]:
        time, _, message = heapq.heappop(self._waiting)
        self._rows -= _row_count(message)
        return time, message

    def _apply(self, time: float, message: _Message) -> None:
        if isinstance(message, Withdrawal):
            self._has_feeds.clear()
            return
        system, service = message.header.system, message.header.service
        feeds = self._has_feeds if service == GALILEO_HAS else self._stream_feeds
        feed = feeds.get(system)
        if feed is None or (feed.service != service and time - feed.heard > MAX_CORRECTION_AGE):
            feed = feeds[system] = Feed(service)
        if feed.service != service:
            return
        if isinstance(message, StateCorrections):
            feed.add(time, message)
        elif isinstance(message, PhaseBiasCorrections):
            feed.add_phase_biases(time, message)
        else:
            feed.add_biases(message)

    def orbits_at(self, time: GpsTime, navigation: Navigation) -> CorrectedOrbits:
        """The healthy satellites with fresh corrections, at their antennas' phase centres.

        The same object comes back until a correction changes. Raises Unsolvable.
        """
        self.advance(time)
        fresh, frame = self._choose_feeds()
        if len(fresh) < _MIN_SATELLITES:
            raise Unsolvable(self._why_none_fresh())
        chosen = self._match(fresh, time, navigation)
        radial = [
            each.orbit[0]
            for each in chosen
            if system_of(each.ephemeris.satellite) is System.GALILEO
        ]
        if len(radial) >= _MIN_SATELLITES and median(radial) < _CENTRE_OF_MASS_RADIAL:
            raise Unsolvable(
                "the corrections refer to the satellites' centres of mass: choose a stream for "
                "their antenna phase centres, such as a mount named SSRA… and not SSRC…"
            )
        if self._orbits is None or chosen != self._chosen or frame != self._orbits.frame:
            ephemerides = [each.ephemeris for each in chosen]
            if ephemerides != self._ephemerides:
                self._ephemerides, self._broadcast = ephemerides, BroadcastOrbits(ephemerides)
            services = {system: feed.service for system, feed in self._feeds.items()}
            self._chosen = chosen
            self._orbits = CorrectedOrbits(self._broadcast, chosen, frame, services)
            self._learn_signs()
        return self._orbits

    def _choose_feeds(self) -> tuple[dict[int, list[Pair]], str]:
        """Their fresh corrections, and their frame. HAS never stands in for a regional datum."""
        self._feeds = self._stream_feeds
        fresh = self._fresh(self._feeds)
        regional = any(feed.regional for feed in self._feeds.values())
        frame = self._stated_frame or ("regional" if regional else "ITRF")
        if len(fresh) < _MIN_SATELLITES and frame.upper().startswith(_GLOBAL_FRAMES):
            from_has = self._fresh(self._has_feeds)
            if len(from_has) >= _MIN_SATELLITES or not self._feeds:
                self._feeds = self._has_feeds
                return from_has, "ITRF"
        return fresh, frame

    def _fresh(self, feeds: dict[System, Feed]) -> dict[int, list[Pair]]:
        return dict(each for feed in feeds.values() for each in feed.current(self._now))

    def has_status(self) -> HasStatus | None:
        """At the last `advance`. None until there has been one, and a page."""
        reception, now = self._reception, self._now
        if reception is None or now == -math.inf:
            return None
        clocks = [pairs[0].clock for pairs in self._fresh(self._has_feeds).values()]
        age = min((now - clock.time for clock in clocks if clock), default=None)
        if len(clocks) >= _MIN_SATELLITES:
            state = HasState.READY
        elif now - _near(now, reception.seconds) > MAX_SILENCE:
            state = HasState.SILENT
        else:
            state = HasState.DO_NOT_USE if reception.withdrawn else HasState.COLLECTING
        in_use = state is HasState.READY and self._feeds is self._has_feeds
        return HasStatus(state, reception, len(clocks), age, in_use)

    def _match(
        self, fresh: dict[int, list[Pair]], time: GpsTime, navigation: Navigation
    ) -> list[Corrected]:
        satellites = np.array(list(fresh))
        healthy = satellites[navigation.orbits_at(time).covers(satellites)].tolist()
        if len(healthy) < _MIN_SATELLITES:
            raise Unsolvable(
                "too few of the corrected satellites have a broadcast ephemeris: switch on "
                "RXM-SFRBX or RTCM 1019 and 1046 in the receiver, or add an ephemeris stream"
            )
        weeks_on = round((self._now - time.seconds_of_week) / WEEK)
        week = GpsTime.from_week(time.week - weeks_on, 0)  # where the axis starts
        chosen = []
        for satellite in healthy:
            for issue, bits, _, orbit, clock in fresh[satellite]:
                if clock and (ephemeris := navigation.issued(satellite, issue, bits, time)):
                    orbit_time, clock_time = week + orbit.reference, week + clock.reference
                    chosen.append(
                        Corrected(ephemeris, orbit_time, orbit.values, clock_time, clock.values)
                    )
                    break
        # The other systems count their issues by the time of day or week, so GPS alone can tell
        # that corrections are from another week.
        gps = sum(system_of(satellite) is System.GPS for satellite in healthy)
        matched = sum(system_of(each.ephemeris.satellite) is System.GPS for each in chosen)
        if len(chosen) < _MIN_SATELLITES or (gps >= _MIN_SATELLITES and matched < gps / 4):
            raise Unsolvable(
                "the corrections are for other issues of the ephemerides than those received: "
                "add a source of current ephemerides, and check that all are of the same date"
            )
        return chosen

    def _why_none_fresh(self) -> str:
        status = self.has_status()
        if status and self._feeds is self._has_feeds:
            if _near(self._now, status.reception.seconds) - self._now <= MAX_SILENCE:
                return f"Galileo HAS {status.summary}"
            return "the log of Galileo HAS has no valid corrections for this time: check its date"
        heard = max((feed.heard for feed in self._feeds.values()), default=-math.inf)
        if self._now - heard <= MAX_CORRECTION_AGE:
            return (
                "the corrections cover too few satellites with both an orbit and a clock: "
                "wait for them, or choose a stream that carries both"
            )
        if heard > -math.inf:
            return (
                f"the corrections are stale, over {MAX_CORRECTION_AGE:g} s older than the "
                "observations: check their source, and that it is of the same date"
            )
        if self._has_states:
            return "the corrections begin after these observations: check that the dates agree"
        return "no orbit and clock corrections yet: add an SSR stream"

    def code_biases(self, satellites: Ints, codes: Ints) -> Array:
        """Metres to subtract from each pseudorange, as in Bias-SINEX; NaN where none was sent.

        They are those in force at the last `orbits_at`.
        """
        biases = np.full(len(satellites), np.nan)
        for row, signal in enumerate(zip(satellites.tolist(), codes.tolist(), strict=True)):
            if feed := self._feeds.get(system_of(signal[0])):
                biases[row] = self._signs.get(feed.service, -1.0) * _bias(feed, *signal)
        return biases

    def phase_delays(self, satellites: Ints, codes: Ints) -> SignalDelays:
        """Those in force at the last `orbits_at`. Raises UnfixableError.

        By the standard a bias is added. As services differ on that for codes, the data decide.
        """
        sent = self._sent_phases(satellites, codes)
        if not any(sent):
            raise UnfixableError("the corrections have no phase biases: choose a stream with them")
        phase = np.array([-each.bias if each else math.nan for each in sent])
        is_has = self._feeds is self._has_feeds
        return SignalDelays(phase, self.code_biases(satellites, codes), is_sign_known=is_has)

    def discontinuities(self, satellites: Ints, codes: Ints) -> Ints | None:
        """By signal, how often its phase bias has jumped. None without phase biases."""
        if not any(feed.phase_biases for feed in self._feeds.values()):
            return None
        signals = zip(satellites.tolist(), codes.tolist(), strict=True)
        feeds = [
            (self._feeds.get(system_of(satellite)), satellite, code) for satellite, code in signals
        ]
        return np.array([feed.jumps[s, code // 32] if feed else 0 for feed, s, code in feeds])

    def yaws(self, satellites: Ints) -> Array | None:
        """Radians that the service assumed for now, NaN where it does not say."""
        if not any(feed.yaws for feed in self._feeds.values()):
            return None
        feeds = ((self._feeds.get(system_of(each)), each) for each in satellites.tolist())
        return np.array([feed.yaw(each, self._now) if feed else math.nan for feed, each in feeds])

    def _sent_phases(self, satellites: Ints, codes: Ints) -> list[PhaseBias | None]:
        sent = []
        for satellite, code in zip(satellites.tolist(), codes.tolist(), strict=True):
            feed = self._feeds.get(system_of(satellite))
            sent.append(feed.phase_bias(satellite, code, self._now) if feed else None)
        return sent

    def _learn_signs(self) -> None:
        """By the standard a bias is added, but some services send the delay itself.

        Nothing in a message tells which. Its biases between two bands, though, must follow the
        broadcast group delays, or their negatives.
        """
        services = {feed.service for feed in self._feeds.values()}
        self._signs = {service: self._signs[service] for service in services & set(self._signs)}
        for system, names in _DELAY_CODES.items():
            feed = self._feeds.get(system)
            if feed is None or feed.service in (*self._signs, GALILEO_HAS):  # whose sign is known
                continue
            first, second = map(parse_code, names)
            ratio = band_frequency(system, 1) / band_frequency(system, int(names[1][0]))
            rows = [
                (
                    _bias(feed, each.satellite, second) - _bias(feed, each.satellite, first),
                    (ratio**2 - 1) * SPEED_OF_LIGHT * each.group_delays[0],
                )
                for each in self._ephemerides
                if isinstance(each, KeplerEphemeris) and system_of(each.satellite) is system
            ]
            table = np.array([row for row in rows if math.isfinite(row[0])])
            if len(table) > _MIN_SATELLITES and table.std(axis=0).min() > 0.2:
                correlation = float(np.corrcoef(table.T)[0, 1])
                if abs(correlation) > _SIGN_CORRELATION:
                    self._signs[feed.service] = math.copysign(1.0, correlation)


def _bias(feed: Feed, satellite: int, code: int) -> float:
    sent = feed.biases.get(satellite, {})
    return next((sent[each] for each in stand_ins(satellite, code) if each in sent), math.nan)


def _row_count(message: _Message) -> int:
    return 1 if isinstance(message, Withdrawal) else len(message.satellite) + 1


def _near(reference: float, seconds: float, period: int = WEEK) -> float:
    """The time nearest to `reference` that lies `seconds` into a period."""
    return seconds + period * round((reference - seconds) / period)
