"""The one thread that decodes and solves, so that the event loop only moves bytes."""

import asyncio
import gc
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial

from decoders.files import read_records
from decoders.records import Epoch, Notice, Record
from decoders.streams.decoder import StreamContext, StreamDecoder
from decoders.streams.framing import Frame
from rtd.base_station.station import BaseStation
from rtd.config.model import Config
from rtd.daemon.ephemeris_saver import EphemerisSaver
from rtd.daemon.session_saver import SessionSaver
from rtd.engine.core import Engine
from rtd.engine.scheduler import Lane, Scheduler
from rtd.links.address import FileAddress
from rtd.monitor.journal import Journal
from rtd.storage.ephemerides import SavedEphemerides
from rtd.storage.recording.format import HEADING_SOURCE
from rtd.storage.recording.recorder import Recorder
from rtd.storage.recording.replay import Replay
from solvers.sessions.history import SessionReport
from solvers.solution import Mode, Quality, Solution

# s without a frame after which an open epoch is closed. A base may be behind a slow radio.
_ROVER_SILENCE, _BASE_SILENCE = 0.5, 2.0
_FULL_LANE_POLL = 0.02  # s between looks at a full lane
_STOP_TIMEOUT = 20.0  # s to finish an epoch and save the sessions
_SWITCH_INTERVAL = 0.001  # s that a thread reading or saving a file may keep this one waiting
_SHARING_SLICE = 0.005  # s of a folder's records between two steps


@contextmanager
def _collecting_afterwards() -> Iterator[None]:
    """A collection of garbage that falls due waits, as it can take milliseconds."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Worker:
    """`publish` takes each solution and when its epoch arrived; `tend` is called between epochs;
    `count` is shown the frames of a recording, which pass through no source; `on_closed` takes
    each session that has ended.

    They run in the worker's thread. Making a worker reads the files of [[with]], or raises
    FileError.
    """

    def __init__(
        self,
        config: Config,
        context: StreamContext,
        journal: Journal,
        recorder: Recorder | None,
        publish: Callable[[Solution, float], None],
        tend: Callable[[], None],
        count: Callable[[str, Frame], None],
        station: BaseStation | None,
        saved: SavedEphemerides | None,
        on_closed: Callable[[SessionReport], None],
    ) -> None:
        self.steps = 0  # rises at least every second or so, unless the engine hangs
        self._journal, self._publish, self._tend = journal, publish, tend
        guard = partial(journal.containing, "solver")
        self._engine = engine = Engine(config.engine_settings(), guard)
        self._saver = SessionSaver(
            engine, config.state_directory, config.state.interval, journal, on_closed
        )
        self._station = station
        self._shared: deque[Record] = deque()
        for path in (other.file for other in config.others if other.file):
            for record in read_records(path, context, observations=False):
                self._report("file", engine.add_shared(record))
        self._ephemerides = EphemerisSaver(
            saved, context, config.state_directory, config.state.interval, journal
        )

        handlers: dict[str, Callable[[Record], Iterable[Notice]]] = {
            "rover": self._solve,
            HEADING_SOURCE: engine.add_second,
        }
        given = {f"base{number}": base.position for number, base in enumerate(config.bases, 1)}
        handlers |= {name: partial(engine.add_base, index=n) for n, name in enumerate(given)}
        self._lanes: dict[str, Lane] = {}
        for number, (name, address) in enumerate(config.streams().items()):
            self._lanes[name] = Lane(
                StreamDecoder(context, observations=name in handlers, near=given.get(name)),
                partial(self._receive, name, handlers.get(name, engine.add_shared)),
                _BASE_SILENCE if number else _ROVER_SILENCE,
                address.speed if isinstance(address, FileAddress) else None,
                partial(recorder.note, number) if recorder else None,
            )
        self._rover, url = self._lanes["rover"], config.rover.url
        self._scheduler: Replay | Scheduler
        if config.replay and isinstance(url, FileAddress):
            self._scheduler = Replay(url.path, url.speed, self._lanes, count)
        else:
            _, *bases = (lane for name, lane in self._lanes.items() if name in handlers)
            others = [lane for name, lane in self._lanes.items() if name not in handlers]
            second = bases[-1] if Mode.HEADING in config.modes else None
            self._scheduler = Scheduler(self._rover, bases, others, time.monotonic, second)
        self._wake, self._stopping = threading.Event(), False
        self._has_solved = False  # an epoch, since the last chores

    @property
    def dropped_epochs(self) -> int:
        return self._rover.dropped

    async def deliver(self, name: str, frames: list[Frame]) -> None:
        """Queue a source's frames, then wait for as long as its lane is full."""
        lane = self._lanes[name]
        lane.put(frames, time.monotonic())
        self._wake.set()
        while lane.full:  # noqa: ASYNC110
            await asyncio.sleep(_FULL_LANE_POLL)

    def share(self, records: list[Record]) -> None:
        """Queue a file's records. Those queued before `run` are taken before the first epoch."""
        self._shared.extend(records)
        self._wake.set()

    def end(self, name: str) -> None:
        self._lanes[name].end()
        self._wake.set()

    async def run(self) -> None:
        """Work until cancelled, or until the rover has ended and all of it is solved."""
        sys.setswitchinterval(_SWITCH_INTERVAL)
        thread = asyncio.ensure_future(asyncio.to_thread(self._work))
        try:
            await asyncio.shield(thread)
        finally:
            self._stopping = True
            self._wake.set()
            await asyncio.wait([thread], timeout=_STOP_TIMEOUT)

    @property
    def _done(self) -> bool:
        return self._stopping or self._scheduler.finished

    def _work(self) -> None:
        while self._shared and not self._stopping:
            self._take_shared()
        self._saver.restore()
        if self._station:
            with self._journal.containing("base_station"):
                self._report("rover", self._station.start())

        while not self._done:
            self._wake.clear()
            pause = 0.0
            with self._journal.containing("decoder"):
                pause = self._scheduler.step()
            self._take_shared()
            if pause > 0 or self._has_solved:  # never between the frames of an epoch that is in
                self._do_chores()
            if pause > 0 and not self._done and not self._shared:
                self._wake.wait(pause)
        with self._journal.containing("state"):
            self._saver.close()
        self._ephemerides.close()

    def _do_chores(self) -> None:
        self._has_solved = False
        with self._journal.containing("state"):
            self._saver.tend()
            self._ephemerides.tend()
        self._tend()

    def _take_shared(self) -> None:
        self.steps += 1
        end = time.monotonic() + _SHARING_SLICE
        while self._shared and time.monotonic() < end:
            self._apply("folder", self._engine.add_shared, self._shared.popleft())

    def _receive(
        self, name: str, handler: Callable[[Record], Iterable[Notice]], record: Record
    ) -> None:
        self._ephemerides.note(record)
        if isinstance(record, Epoch):
            self._journal.traffic[name].note_epoch(record)
        if name == "rover" and isinstance(record, Epoch):
            for restored in self._ephemerides.restore(record.time):
                self._apply("state", self._engine.add_shared, restored)
            with _collecting_afterwards():
                self._apply(name, handler, record)
            self._has_solved = True
        else:
            self._apply(name, handler, record)

    def _apply(
        self, name: str, handler: Callable[[Record], Iterable[Notice]], record: Record
    ) -> None:
        with self._journal.containing("solver" if isinstance(record, Epoch) else "record"):
            self._report(name, handler(record))

    def _solve(self, record: Record) -> Iterable[Notice]:
        for event in self._engine.add_rover(record):
            if isinstance(event, Notice):
                yield event
            else:
                self._scheduler.starving = event.quality is Quality.NONE
                self._journal.placed = self._engine.placed()  # as this solution has them
                self._publish(event, self._rover.arrived)
                if self._station:
                    rover, shared_data = self._journal.placed[0].station, self._engine.shared_data
                    self._serve(self._station.add_solution(event, rover, shared_data))
        if self._station:
            self._serve(self._station.add_record(record, self._engine.shared_data))
        if isinstance(record, Epoch):
            self._journal.rover_epoch = record
            self._journal.has = self._engine.shared_data.corrections.has_status()
            self._saver.after_epoch()

    def _serve(self, notices: Iterable[Notice]) -> None:
        with self._journal.containing("base_station"):
            self._report("rover", notices)

    def _report(self, name: str, notices: Iterable[Notice]) -> None:
        for notice in notices:
            self._journal.notice(notice.source or name, notice)
