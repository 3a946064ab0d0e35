"""Whose messages count, where several stations share a link, as on one radio channel."""

import math
from dataclasses import replace

from decoders.records import Station, Vector
from decoders.rtcm.header import ObservationMessage
from decoders.rtcm.timescales import tag_difference
from decoders.streams.notices import Notices
from decoders.streams.week_resolution import StreamContext

_MAX_SILENCE = 30_100  # ms, after which a station's data are of no use and another may take over
_SAME_SITE_RADIUS = 10.0  # m between a marker that was given and the antenna stated for it


class StationChoice:
    """Keeps each station's description by its id, and stays with one station's observations.

    A new id takes over at once, as when a network switches bases, unless the two have been heard
    in turns. Among those, the station that stands at `near` is preferred.
    """

    def __init__(self, context: StreamContext, notices: Notices, near: Vector | None) -> None:
        self.observer: int | None = None
        self._context, self._notices, self._near = context, notices, near
        self._descriptions: dict[int | None, Station] = {}
        self._stations: set[int] = set()  # the ids in observations and positions
        self._positioned: int | None = None  # the id in the latest position
        self._tag = 0  # ms, of the observer's latest message
        self._left: tuple[int, int] | None = None  # the observer before, and its last tag
        self._interloper: int | None = None  # heard since the observer's latest message
        self._rivals: set[int] = set()  # those that share the link
        self._opening: tuple[bytes, int] = b"", 0  # the first message names the stream; its tag
        self._early: set[int] = set()  # the stations heard at the start

    def admit(self, message: ObservationMessage, tag: int) -> bool:
        """Whether the message is the observer's, whom it may change. `tag` is in GPS time."""
        number = message.station_id
        if number == self.observer and number in self._early and self._interloper is None:
            self._tag = tag  # as nearly always
            return True
        if self.observer is None:
            self._begin(message, tag)
        self._stations.add(number)
        if abs(tag_difference(tag, self._opening[1])) <= _MAX_SILENCE:
            self._early.add(number)
        if number != self.observer:
            self._take_over(number, tag)
        elif self._interloper is not None:
            self._share(self._interloper)
        if number != self.observer:
            self._interloper = number
            return False
        self._tag, self._interloper = tag, None
        return True

    def _begin(self, message: ObservationMessage, tag: int) -> None:
        """With what an earlier pass over the same data has found."""
        self._opening, self._tag = (message.payload, tag), tag
        chosen, rivals = self._context.shared_links.get(message.payload, (None, frozenset()))
        self.observer, self._rivals = message.station_id if chosen is None else chosen, set(rivals)
        self._stations |= rivals

    def _take_over(self, number: int, tag: int) -> None:
        assert self.observer is not None
        before, left, step = self.observer, self._left, tag_difference(tag, self._tag)
        if left and left[0] == number and abs(tag_difference(tag, left[1])) <= _MAX_SILENCE:
            self._switch(number)  # it had never gone
            self._share(before)
        elif abs(step) > _MAX_SILENCE:
            self._switch(number)
        elif step > 0 and not {number, before} <= self._rivals:
            self._switch(number)
            self._left = before, self._tag

    def _switch(self, number: int) -> None:
        self.observer, self._left = number, None
        self._descriptions = {n: x for n, x in self._descriptions.items() if n in self._stations}

    def _share(self, other: int) -> None:
        assert self.observer is not None
        self._rivals |= {self.observer, other}
        self._prefer_near()
        first = self._context.shared_links.get(self._opening[0], (None,))[0]
        chosen = self.observer if self.observer in self._early and first is None else first
        self._context.shared_links[self._opening[0]] = chosen, frozenset(self._rivals)
        names = " and ".join(map(str, sorted(self._rivals)[:4]))
        self._notices.once(
            "mixed_stations",
            f"Stations {names} share this link: only station {self.observer} is used, "
            "for as long as it is heard.",
        )

    def _prefer_near(self) -> None:
        def distance(number: int) -> float:
            position = self._descriptions.get(number, Station()).position
            return math.dist(position, self._near) if position and self._near else math.inf

        if self._near is None or self.observer is None or self.observer not in self._rivals:
            return
        nearest = min(self._rivals, key=distance)
        if distance(nearest) < min(distance(self.observer), _SAME_SITE_RADIUS):
            self._switch(nearest)
            self._context.shared_links.pop(self._opening[0], None)

    def of(self, number: int | None) -> Station:
        """What has been sent under this id."""
        return self._descriptions.get(number) or Station(number)

    def describe(self, station: Station) -> None:
        self._descriptions[station.station_id] = station
        if station.position_source and station.station_id is not None:
            self._stations.add(station.station_id)
            self._positioned = station.station_id

    @property
    def station(self) -> Station:
        """The observer's; before any observations, that of the latest position.

        Receivers fill the ids of 1008, 1033 and 1230 with anything, so what comes under an id that
        is no station's counts too. So does the set-up that a receiver states in its own format.
        """
        station = self.of(self._positioned if self.observer is None else self.observer)
        for number, stray in self._descriptions.items():
            if number not in self._stations:
                biases = station.glonass_biases
                station = replace(
                    station,
                    antenna=station.antenna or stray.antenna,
                    receiver=station.receiver or stray.receiver,
                    glonass_biases=stray.glonass_biases if biases is None else biases,
                )
        if (setup := self.of(None)).height_source:
            measured = station if station.height_source else setup
            station = replace(
                station,
                antenna_offset=setup.antenna_offset,
                antenna_height=measured.antenna_height,
                height_source=measured.height_source,
            )
        return station
