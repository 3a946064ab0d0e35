"""Decides whether the receiver's data may be served, and with which coordinates."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from time import monotonic

import numpy as np

from decoders.files import FileError
from decoders.records import Epoch, GpsTime, Notice, Record, Station, System, Vector
from decoders.records.station import NO_ANTENNA
from decoders.rtcm.base_stream import BaseStream
from decoders.rtcm.station import MAX_RTCM_HEIGHT
from rtd.base_station.restart import RestartCheck
from rtd.base_station.site import Sighted, Site
from rtd.config.tables import BaseStationTable
from rtd.engine.base_setups import Setups
from rtd.engine.bases import Base
from rtd.engine.markers import as_vector
from rtd.engine.shared_data import SharedData
from rtd.outputs.converted import decimal_year
from rtd.storage.state import StateStore
from solvers.models.geodesy import offset_at
from solvers.snapshot import Snapshot
from solvers.solution import Mode, Quality, Solution, Unsolvable

STATE_NAME = "base_station"
_PRECISE = Quality.FIXED, Quality.FLOAT, Quality.PPP
_WATCH_INTERVAL = 0.95  # s
_CHECK_TIMEOUT = 60.0  # s, after which a receiver is taken to send no ephemerides
_MAX_SILENCE = 5.0  # s past the time for the next epoch
_SAVE_RETRY = 30.0  # s
_OFFSET_NOT_SERVED = (
    "RTCM 1006 cannot state this antenna's offset from its marker: rovers get the antenna's own "
    "position, and must not be given the marker's"
)


class State(StrEnum):
    SURVEYING = "surveying"
    SERVING = "serving"
    WITHHELD = "withheld"


class BaseStation:
    """Runs in the engine's thread, by the data's time. `send` takes whole RTCM frames."""

    def __init__(
        self,
        table: BaseStationTable,
        mode: Mode | None,
        antenna: str | None,
        folder: Path | None,
        send: Callable[[bytes], None],
        clock: Callable[[], float] = monotonic,
    ) -> None:
        """`mode` surveys the antenna and goes on watching it; with given coordinates, if any."""
        self.site: Site | None = None
        self.progress = 0.0  # of the survey, to 1
        self.displacement: float | None = None  # m, as the solver last saw it
        self.stream = BaseStream(table.msm, table.station_id, table.interval)
        self._table, self._mode, self._send = table, mode, send
        self._antenna, self._stated_antenna = antenna or "", ""
        height = table.antenna_height if "antenna_height" in table.model_fields_set else None
        self._given = Setups("the receiver", table.position, height) if table.position else None
        self._height = table.antenna_height  # m, or else the one that the receiver states
        self._saved: Site | None = None  # as it was found at the start
        self._store = StateStore(folder) if folder else None
        self._survey = "waiting for the first precise position"
        self._doubt = "waiting for the receiver's measurements"
        self._own: Base | None = None  # the receiver as a rover would see it
        self._jumped = self._serving = False
        self._clock = clock
        self._sent: tuple[GpsTime, float] | None = None  # the last epoch that went out, and when
        self._newest: GpsTime | None = None
        self._restart = RestartCheck(table.restart_wait if table.stop_if_moved else 0.0)
        self._watched: GpsTime | None = None
        self._unsaved: GpsTime | None = None  # when the disk last refused

    @property
    def state(self) -> State:
        if self.site is None:
            return State.SURVEYING
        return State.SERVING if self._serving and self._is_sending else State.WITHHELD

    @property
    def _is_sending(self) -> bool:
        """By the computer's clock too, since a silent receiver stops the data's time."""
        sent, newest = self._sent, self._newest
        if sent is None or newest is None:
            return False
        return max(newest - sent[0], self._clock() - sent[1]) < self.stream.period + _MAX_SILENCE

    @property
    def is_checked(self) -> bool:
        """Whether the solver has seen the antenna in place since the start."""
        return self._restart.is_checked

    @property
    def has_moved(self) -> bool:
        return bool(self.site and self.site.moved)

    @property
    def reason(self) -> str:
        if self.site is None:
            return self._survey
        if self.site.moved:
            return (
                f"the antenna left its position at {self.site.moved} GPS time: put it back, or "
                f"remove {STATE_NAME}.state from the state directory to start afresh"
            )
        if self._doubt or not self._serving:
            return self._doubt or self._restart.reason
        if not self._is_sending:
            return "nothing is being sent, as no usable measurements come from the receiver"
        return self._restart.reason

    def start(self) -> list[Notice]:
        """Take up the saved site, unless the configuration now says otherwise. Raises OSError."""
        saved: list[Site] = []

        def restore(snapshot: Snapshot) -> None:
            saved.append(Site.restored(snapshot))

        notices = self._store.load(STATE_NAME, restore) if self._store else []
        site = self._saved = saved[0] if saved else None
        if self._given:
            position = as_vector(self._given.current.antenna_position())
            if site and not site.is_at(position) and site.sigma is not None and self._store:
                notices.append(self._store.set_aside(STATE_NAME, "coordinates are now given"))
            self._adopt_given(position)
        elif site and site.sigma is not None:
            self._adopt(site)
        return notices

    def _adopt_given(self, position: Vector) -> None:
        site = Site(position, self._table.frame, self._table.epoch, self._antenna)
        if (saved := self._saved) and saved.is_at(position):
            site = replace(site, sighted=saved.sighted, moved=saved.moved, sigma=saved.sigma)
        self._adopt(site)

    def _follow_height(self, given: Setups, record: Record) -> Iterator[Notice]:
        """A given marker lies below the antenna as the receiver states, unless configured."""
        if isinstance(record, Station | Epoch):
            notices = given.state(record) if isinstance(record, Station) else given.observe(record)
            yield from (notice for notice in notices if notice.kind == "base_height")
        if given.current.marker is not None and self.site:
            self._height = given.current.station.antenna_offset[2]
            if not self.site.is_at(position := as_vector(given.current.antenna_position())):
                self._adopt_given(position)

    def _adopt(self, site: Site) -> None:
        self.site, self.progress = site, 1.0
        self._own, self._jumped = None, False
        self._serving = False  # so that the stream is told the position
        self._restart.can_watch = bool(site.sighted and site.sighted.mode == self._mode)

    def add_record(self, record: Record, shared_data: SharedData) -> Iterator[Notice]:
        """Every record of the receiver, each epoch after its solutions."""
        if self._given:
            yield from self._follow_height(self._given, record)
        if isinstance(record, Station):
            self._stated_antenna = record.antenna
            configured = self._given or "antenna_height" in self._table.model_fields_set
            if not configured and record.antenna_height != self._height:
                self._height, self._serving = record.antenna_height, False
            if any(record.antenna_offset) or not 0 <= self._height <= MAX_RTCM_HEIGHT:
                yield Notice("base_height", _OFFSET_NOT_SERVED)
        elif isinstance(record, Epoch):
            record = shared_data.navigation.with_frequencies(record)
            yield from self._watch(record, shared_data)
            if self._given and self._given.current.objection:
                self._doubt = self._given.current.objection
            if self.site and not self.site.moved:
                yield from self._restart.advance(record.time)
            self._open_or_close()
            self._newest = record.time
        if (data := self.stream.add(record)) and self._newest:
            self._sent = self._newest, self._clock()
            self._send(data)
        yield from self.stream.take_notices()
        if (
            isinstance(record, Epoch)
            and self._unsaved
            and record.time - self._unsaved > _SAVE_RETRY
        ):
            self._save(self.site, record.time)

    def _open_or_close(self) -> None:
        site = self.site
        fit = bool(site and not self._doubt and not (site.moved and self._table.stop_if_moved))
        fit = fit and not self._restart.is_waiting
        if site and fit and not self._serving:
            height = self._height if 0 <= self._height <= MAX_RTCM_HEIGHT else 0.0
            self.stream.serve(site.position, height, site.antenna)
        elif not fit:
            self.stream.stop()
        self._serving = fit

    def _watch(self, epoch: Epoch, shared_data: SharedData) -> Iterator[Notice]:
        """The receiver's own phases show a jump at once, and its code a gross mistake."""
        if self.site is None:
            return
        self._own = self._own or Base(self.site.position, frozenset(System), shared_data)
        self._own.add_epoch(replace(epoch, station_id=None))
        if self._watched and 0 <= epoch.time - self._watched < _WATCH_INTERVAL:
            return
        self._watched, notices = epoch.time, list[Notice]()
        tracked, setup = self._own.epoch_for(epoch.time)
        with suppress(Unsolvable):  # the setup holds the reason
            self._own.residuals(
                tracked, setup, shared_data, shared_data.orbits_at(epoch.time), notices
            )
        yield from (notice for notice in notices if notice.kind == "base_position")
        jumped = bool(setup.moved.any())
        self._doubt = "" if jumped else setup.fault
        new = setup.first_used is None or epoch.time - setup.first_used < _CHECK_TIMEOUT
        if new and self.site.sigma is None and not (setup.checked or setup.fault):
            self._doubt = "waiting for ephemerides, to check the given coordinates"
        if jumped != self._jumped:
            self._jumped = jumped
            yield from self._note_move(jumped, float(np.linalg.norm(setup.moved)), epoch.time)

    def add_solution(
        self, solution: Solution, rover: Station, shared_data: SharedData
    ) -> Iterator[Notice]:
        """`rover` holds the offset from the solution's marker to the antenna, which is served."""
        estimate, session, table = solution.estimate, solution.session, self._table
        if solution.mode is not self._mode:
            return
        if estimate is None or session is None or solution.quality not in _PRECISE:
            self.progress, self._survey = float(self.site is not None), solution.reason
            return
        antenna = estimate.position + offset_at(estimate.position, rover.antenna_offset)
        solution = replace(solution, estimate=replace(estimate, position=antenna))
        # An antenna without a calibration is served as its phase centre, which is known better.
        sigma = math.sqrt(estimate.covariance.trace() - session.antenna_variance)
        observed = solution.time - session.start
        if self.site is None:
            self.progress = min(observed / table.duration, table.uncertainty / sigma, 1.0)
            self._survey = (
                f"{observed:.0f} of {table.duration:.0f} s, "
                f"uncertainty {sigma:.3f} m of {table.uncertainty:g} m"
            )
            if self.progress == 1 and not (
                self._unsaved and solution.time - self._unsaved < _SAVE_RETRY
            ):
                yield from self._freeze(solution, sigma, shared_data)
        elif self.site.sighted and self.site.sighted.mode == solution.mode:
            yield from self._compare(self.site, self.site.sighted, solution, sigma)
        elif sigma <= table.tolerance / 4 and not self.site.moved:
            # Given coordinates may be in another frame, so only changes can be judged.
            self.site = replace(self.site, sighted=Sighted.of(solution))
            self._restart.is_checked = True
            self._save(self.site, solution.time)

    def _freeze(
        self, solution: Solution, sigma: float, shared_data: SharedData
    ) -> Iterator[Notice]:
        assert solution.session is not None
        sighted, start = Sighted.of(solution), solution.session.start
        name = self._antenna or self._stated_antenna
        # Without a calibration the survey found the phase centre, so rovers must apply none.
        antenna = name if name.strip() and shared_data.antennas.find(name) else NO_ANTENNA
        frame = solution.frame if solution.mode is Mode.PPP else self._table.frame
        epoch = decimal_year(start + (solution.time - start) / 2)
        site = Site(sighted.position, frame or "", round(epoch, 3), antenna, sigma, sighted)
        self._survey = "the surveyed coordinates cannot be saved, so they are not served"
        self._save(site, solution.time)
        self._adopt(site)
        self._restart.is_checked = True
        place = "X,Y,Z {:.4f},{:.4f},{:.4f}".format(*site.position)
        yield Notice("base_surveyed", f"the antenna is frozen at {place}, frame {site.frame}")

    def _compare(
        self, site: Site, sighted: Sighted, solution: Solution, sigma: float
    ) -> Iterator[Notice]:
        assert solution.estimate is not None and solution.session is not None
        distance = math.dist(solution.estimate.position, sighted.position)
        allowed = self._table.tolerance + sighted.drift(solution.time)
        self.displacement = distance if sigma < allowed else None
        # A float position's errors have long tails, hence the wide margin.
        margin = (3 if solution.quality is Quality.FIXED else 5) * sigma
        in_place = distance + margin / 2 < allowed
        self._restart.is_checked |= in_place
        if not site.moved and distance > allowed + margin:
            yield from self._note_move(True, distance, solution.time)
        elif site.moved and in_place and self._is_news(solution, site.moved):
            self._adopt(site)
            yield from self._note_move(False, distance, solution.time)

    def _is_news(self, solution: Solution, moved: GpsTime) -> bool:
        """A session that began before the jump may still be showing the old place."""
        return not self._jumped or bool(solution.session and solution.session.start >= moved)

    def _note_move(self, moved: bool, metres: float, time: GpsTime) -> Iterator[Notice]:
        assert self.site is not None
        if moved == bool(self.site.moved):
            return
        self.site = replace(self.site, moved=time if moved else None)
        self._open_or_close()
        if moved:
            outcome = "stopped" if self._table.stop_if_moved else "goes on, as configured"
            yield Notice("base_moved", f"the antenna moved {metres:.2f} m: serving {outcome}")
        else:
            yield Notice("base_moved", "the antenna is back at its position")
        self._save(self.site, time)

    def _save(self, site: Site | None, time: GpsTime) -> None:
        if self._store is None or site is None:
            return
        self._unsaved = time
        try:
            self._store.save(STATE_NAME, site.snapshot())
        except OSError as error:
            raise FileError(f"Cannot save in {self._store.folder}: {error.strerror}.") from None
        self._unsaved = None
