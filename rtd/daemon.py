"""The daemon: sources, the worker, outputs and the HTTP port, run together."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from datetime import datetime
from functools import partial

from decoders.files import FileError
from decoders.files.opening import open_decompressed
from decoders.framing import Frame
from rtd import __version__
from rtd.cli.options import stream_context
from rtd.config import Config
from rtd.errors import NoResultError
from rtd.logs import LimitedLog
from rtd.monitor.http import serve_http
from rtd.monitor.journal import Journal
from rtd.monitor.metrics import Metrics
from rtd.outputs.server import Endpoint
from rtd.publisher import Publisher
from rtd.sources import FileAddress, NtripAddress, Source
from rtd.sources.ntrip import tls_context
from rtd.whereabouts import Whereabouts
from rtd.worker import Worker
from solvers.solution import Quality, Solution

WATCH_INTERVAL = 5.0  # s
_DRAIN_TIMEOUT = 5.0  # s that clients get to take the end of a recording
_NO_MEASUREMENTS = (
    "The rover sends no raw measurements: switch on UBX RXM-RAWX and RXM-SFRBX, or RTCM 3 MSM, "
    "and check that its antenna sees the sky."
)


class Daemon:
    """Making one checks every file that `config` names, and raises UsageError or FileError.

    `on_solution` is called on the event loop. Once `listening` is set, `endpoints` holds each
    server's real address: "http", "nmea1", "json1" and so on.
    """

    def __init__(
        self, config: Config, on_solution: Callable[[Solution], None] | None = None
    ) -> None:
        self.listening = asyncio.Event()
        self.endpoints: dict[str, Endpoint] = {}
        self._config, self._on_solution = config, on_solution
        self._log = LimitedLog()
        for address in config.streams().values():
            if isinstance(address, FileAddress):
                open_decompressed(address.path).close()
            elif isinstance(address, NtripAddress):
                tls_context(address)
        self._journal = Journal(config.modes)
        self._whereabouts = Whereabouts(config.rover.approximate_position)
        self._publisher = Publisher(config, self._journal)
        date = config.solver.date
        context = stream_context(datetime(date.year, date.month, date.day) if date else None)
        self._worker = Worker(config, context, self._journal, self._publish, self._publisher.flush)
        self.sources = [
            Source(name, address, self._whereabouts.gga)
            for name, address in config.streams().items()
        ]
        self._metrics = Metrics(
            self.sources,
            self._journal,
            self._publisher.servers,
            lambda: self._worker.dropped_epochs,
        )

    async def run(self) -> None:
        """Serve until cancelled, or until a rover that is a file has ended.

        Raises UsageError if a port cannot be opened, and NoResultError if the file solved nothing.
        """
        self._loop = asyncio.get_running_loop()
        async with contextlib.AsyncExitStack() as stack:
            await self._listen(stack)
            stack.callback(self._publisher.flush, force=True)
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(self._follow(source)) for source in self.sources]
                tasks.append(group.create_task(self._watch()))
                await self._worker.run()
                for task in tasks:
                    task.cancel()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_DRAIN_TIMEOUT):
                    for server in self._publisher.servers:
                        await server.drain()
        self._conclude()

    async def _listen(self, stack: contextlib.AsyncExitStack) -> None:
        for server in self._publisher.servers:
            self.endpoints[server.name] = (await stack.enter_async_context(server)).endpoint
        http = serve_http(self._config.http.listen, self._metrics.registry)
        self.endpoints["http"] = await stack.enter_async_context(http)
        addresses = {name: str(endpoint) for name, endpoint in self.endpoints.items()}
        modes = ",".join(self._config.modes)
        self._log.info("start", "listening", **addresses, modes=modes, version=__version__)
        self.listening.set()

    async def _follow(self, source: Source) -> None:
        try:
            await source.run(partial(self._deliver, source))
        except FileError as error:  # damaged part of the way through: what came before stands
            source.status.problem = str(error)
            self._journal.failure(source.name, error)
        self._worker.end(source.name)

    async def _deliver(self, source: Source, frames: list[Frame]) -> None:
        if source is self.sources[0]:
            self._whereabouts.note_frames(frames)
        await self._worker.deliver(source.name, frames)

    def _publish(self, solution: Solution, arrived: float) -> None:
        """Runs in the worker's thread."""
        self._publisher.publish(solution, self._loop)
        self._metrics.latency.labels(solution.mode).observe(time.monotonic() - arrived)
        self._journal.solution(solution)
        self._whereabouts.note_solution(solution)
        if self._on_solution:
            self._loop.call_soon_threadsafe(self._on_solution, solution)

    async def _watch(self) -> None:
        """Speak up about two faults that no single message reveals."""
        rover, record = self.sources[0].status, self._journal.modes[self._config.modes[0]]
        frames = dropped = idle_rounds = 0
        while True:
            latest = record.latest
            await asyncio.sleep(WATCH_INTERVAL)
            if record.latest is not latest:
                idle_rounds = 0
            elif rover.frames.total() > frames:
                idle_rounds += 1
                if idle_rounds == (8 if latest else 2):  # a rover may measure only every 30 s
                    self._log.warning("measurements", _NO_MEASUREMENTS, source="rover")
            frames = rover.frames.total()
            if self._worker.dropped_epochs > dropped:
                dropped = self._worker.dropped_epochs
                message = "Solving cannot keep up, so epochs are dropped: lower the rover's rate."
                self._log.warning("overload", message, dropped=dropped)

    def _conclude(self) -> None:
        record, rover = self._journal.modes[self._config.modes[0]], self.sources[0]
        counts = {quality.value: count for quality, count in record.counts.items()}
        self._log.info("end", "the rover's file has ended", **counts)
        if record.counts[Quality.NONE] == sum(counts.values()):
            why = record.latest.reason if record.latest else rover.status.problem
            why = why or "it holds no observations"
            raise NoResultError(f"Nothing in {rover.address} was solved: {why}")
