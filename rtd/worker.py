"""The one thread that decodes and solves, so that the event loop only moves bytes."""

import asyncio
import threading
import time
from collections.abc import Callable, Iterable
from functools import partial

from decoders.files import read_records
from decoders.framing import Frame
from decoders.records import Epoch, Notice, Record
from decoders.stream import StreamContext, StreamDecoder
from rtd.config import Config
from rtd.engine import Engine
from rtd.monitor.journal import Journal
from rtd.scheduler import Lane, Scheduler
from rtd.sources import FileAddress
from solvers.solution import Quality, Solution

# s without a frame after which an open epoch is closed. A base may be behind a slow radio.
_ROVER_SILENCE, _BASE_SILENCE = 0.5, 2.0
_ROOM_POLL = 0.02  # s between looks at a full lane
_STOP_TIMEOUT = 2.0  # s


class Worker:
    """`publish` takes each solution and when its epoch arrived; `tend` is called between steps.

    Both run in the worker's thread. Making a worker reads the files of [[with]], or raises
    FileError.
    """

    def __init__(
        self,
        config: Config,
        context: StreamContext,
        journal: Journal,
        publish: Callable[[Solution, float], None],
        tend: Callable[[], None],
    ) -> None:
        self._journal, self._publish, self._tend = journal, publish, tend
        self._engine = engine = Engine(config.engine_settings())
        for path in (other.file for other in config.others if other.file):
            for record in read_records(path, context, observations=False):
                self._report("file", engine.add_shared(record))

        handlers: list[Callable[[Record], Iterable[Notice]]] = [self._solve]
        handlers += [partial(engine.add_base, index=index) for index in range(len(config.bases))]
        self._lanes: dict[str, Lane] = {}
        for number, (name, address) in enumerate(config.streams().items()):
            observes = number < len(handlers)
            self._lanes[name] = Lane(
                StreamDecoder(context, observations=observes),
                partial(self._apply, name, handlers[number] if observes else engine.add_shared),
                _BASE_SILENCE if number else _ROVER_SILENCE,
                address.speed if isinstance(address, FileAddress) else None,
            )
        self._rover, *rest = self._lanes.values()
        bases = len(config.bases)
        self._scheduler = Scheduler(self._rover, rest[:bases], rest[bases:])
        self._wake, self._stopping = threading.Event(), False

    @property
    def dropped_epochs(self) -> int:
        return self._scheduler.dropped

    async def deliver(self, name: str, frames: list[Frame]) -> None:
        """Queue a source's frames, then wait for as long as its lane is full."""
        lane = self._lanes[name]
        lane.put(frames, time.monotonic())
        self._wake.set()
        while lane.full:  # noqa: ASYNC110
            await asyncio.sleep(_ROOM_POLL)

    def end(self, name: str) -> None:
        self._lanes[name].end()
        self._wake.set()

    async def run(self) -> None:
        """Work until cancelled, or until the rover has ended and all of it is solved."""
        thread = asyncio.ensure_future(asyncio.to_thread(self._work))
        try:
            await asyncio.shield(thread)
        finally:
            self._stopping = True
            self._wake.set()
            await asyncio.wait([thread], timeout=_STOP_TIMEOUT)

    def _work(self) -> None:
        while not self._stopping and not self._rover.finished:
            self._wake.clear()
            pause = 0.0
            with self._journal.containing("decoder"):
                pause = self._scheduler.step()
            self._tend()
            if pause > 0 and not self._stopping and not self._rover.finished:
                self._wake.wait(pause)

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
                self._publish(event, self._rover.arrived)

    def _report(self, name: str, notices: Iterable[Notice]) -> None:
        for notice in notices:
            self._journal.notice(name, notice)
