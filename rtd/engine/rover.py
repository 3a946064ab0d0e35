"""The rover's antenna, from its own statements and the user's, and its likeness to a base."""

import math
from dataclasses import replace

from decoders.records import Epoch, GpsTime, Notice, Station
from decoders.streams.pace import Pace
from rtd.engine.base_setups import POSITION_TOLERANCE
from rtd.engine.bases import Base
from rtd.engine.markers import STATEMENT_INTERVAL, Statements, at_marker
from rtd.engine.shared_data import SharedData
from solvers.base_checks import is_copy
from solvers.models.antenna import AntennaCatalogue
from solvers.snapshot import Snapshot

_COMPARISON_INTERVAL = 30.0  # s


class Rover:
    """`antenna` and `height` are the user's, in place of what the rover states."""

    def __init__(self, antenna: str | None, height: float | None) -> None:
        self.pace = Pace()
        self.all_stated = False  # no first station message is still to come
        self._antenna, self._height = antenna, height
        self._statements, self._stated = Statements(), Station()
        self._remembered: Snapshot | None = None  # from before a restart, until it is stated again
        self._first: GpsTime | None = None
        self._compared: dict[str, GpsTime] = {}  # when with each base
        self._said: set[Notice] = set()
        self.station = self._placed()

    def _placed(self) -> Station:
        """At its marker, and without a position: no solver may lean on what a rover states."""
        stated = self._known()
        antenna = self._antenna or stated.antenna
        stated = replace(stated, position=None, position_source="", antenna=antenna)
        return at_marker(stated, height=self._height)

    def _known(self) -> Station:
        if self._remembered is None or self._stated.height_source:
            return self._stated
        return replace(self._stated, **self._remembered)

    def state(self, station: Station) -> list[Notice]:
        self._stated = self._statements.add(station, self._stated)
        before, self.station = self.station.antenna_offset, self._placed()
        now, source = self.station.antenna_offset, self.station.height_source
        if self._first is None or math.dist(before, now) <= POSITION_TOLERANCE:
            return []
        message = (
            f"the rover's antenna height is now {now[2]:.4f} m, "
            f"{f'from {source}' if source else 'as none is stated'}; "
            f"the positions so far are for {before[2]:.4f} m"
        )
        return [Notice("antenna_height", message, "rover")]

    def observe(self, epoch: Epoch) -> list[Notice]:
        self.pace.note(epoch.time)
        self._first = self._first or epoch.time
        if self._remembered is None or abs(epoch.time - self._first) < 2 * STATEMENT_INTERVAL:
            return []
        self._remembered = None
        return self.state(self._stated)

    def snapshot(self) -> Snapshot:
        """What a stream says only now and then, for a restored session to begin with."""
        stated = self._known()
        east, north, _ = stated.antenna_offset  # a file's header states its own height at once
        aside = {"antenna_offset": (east, north, 0.0)} if east or north else {}
        height = {"antenna_height": stated.antenna_height, "height_source": stated.height_source}
        return {**height, **aside}

    def restore(self, snapshot: Snapshot) -> None:
        if snapshot.get("antenna_height") or snapshot.get("antenna_offset"):
            self._remembered = snapshot
            self.station = self._placed()

    def compare(self, epoch: Epoch, base: Base, shared_data: SharedData) -> list[Notice]:
        """Now and then, what is amiss between the rover and a base. Each is said once."""
        last = self._compared.get(base.name)
        if last and abs(epoch.time - last) < _COMPARISON_INTERVAL:
            return []
        if (found := base.epoch_at(epoch.time)) is None:
            return []
        self._compared[base.name] = epoch.time
        notices = []
        if is_copy(epoch, found[0].epoch):
            message = (
                f"the rover and {base.name} have the very same measurements, so the result is only "
                "that base's own position: give another receiver's data as the base"
            )
            notices.append(Notice("rover_is_base", message, base.source))
        assert self._first is not None
        if self.all_stated or abs(epoch.time - self._first) > STATEMENT_INTERVAL:
            notices += self._unnamed(base, found[1].station.antenna, shared_data.antennas)
        notices = [notice for notice in notices if notice not in self._said]
        self._said.update(notices)
        return notices

    def _unnamed(self, base: Base, theirs: str, antennas: AntennaCatalogue) -> list[Notice]:
        """A calibration at one end alone adds that antenna's whole phase centre offset."""
        ours, cost = self.station.antenna, "which can cost over a decimetre in height"
        if not ours.strip() and theirs.strip() and antennas.find(theirs):
            message = (
                f"the rover names no antenna while {base.name}'s is calibrated, {cost}: "
                "name it with --antenna, or with antenna under [rover]"
            )
            return [Notice("antenna_unknown", message, "rover")]
        if not theirs.strip() and ours.strip() and antennas.find(ours):
            message = (
                f"{base.name} names no antenna while the rover's is calibrated, {cost} unless its "
                "coordinates are of its phase centre: name it in RTCM 1008 or the RINEX header"
            )
            return [Notice("antenna_unknown", message, base.source)]
        return []
