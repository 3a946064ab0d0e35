"""The daemon: sources, the worker, outputs and the HTTP port, run together."""

import asyncio
import contextlib
import copy
import os
import time
from collections.abc import Callable, Coroutine, Iterator
from datetime import datetime
from functools import partial
from pathlib import Path

from decoders.files import FileError, read_records
from decoders.files.opening import open_decompressed
from decoders.records import Notice
from decoders.streams.framing import Frame
from decoders.streams.week_resolution import StreamContext
from rtd import __version__
from rtd.base_station.service import BaseService
from rtd.config.idle_keys import idle_in_config
from rtd.config.model import Config
from rtd.config.tables import Base, Rover
from rtd.daemon.approximate_position import ApproximatePosition
from rtd.daemon.publisher import Publisher
from rtd.daemon.session_saver import RESULTS_FOLDER
from rtd.daemon.worker import Worker
from rtd.dating import stream_context
from rtd.errors import NoResultError, UsageError
from rtd.links.address import FileAddress, NtripAddress, SerialAddress
from rtd.links.server import Endpoint, StreamServer
from rtd.logs import LimitedLog
from rtd.monitor.http import serve_http
from rtd.monitor.journal import Journal
from rtd.monitor.metrics import Metrics
from rtd.monitor.notify import keep_notifying
from rtd.monitor.state import NO_MEASUREMENTS, DaemonState
from rtd.ntrip.client import tls_context
from rtd.sources import folder
from rtd.sources.fallback import stand_by
from rtd.sources.source import Source
from rtd.sources.ublox.interference import log_changes
from rtd.sources.ublox.setup import UbloxSetup
from rtd.storage.ephemerides import SavedEphemerides, read_ephemerides
from rtd.storage.recording import is_recording, recorder
from rtd.storage.recording.format import HEADING_SOURCE
from rtd.survey.displacement import Watch
from rtd.survey.points import PointService
from solvers.solution import Mode, Quality, Solution

WATCH_INTERVAL = 5.0  # s
_SURVEY_SAVE_INTERVAL = 10.0  # s between looks for a new reference, or a point left unsaved
_DRAIN_TIMEOUT = 5.0  # s that clients get to take the end of a recording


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
        _check_paths(config)
        self._journal = Journal(config.modes)
        for notice in (*config.engine_settings().doubts, *idle_in_config(config)):
            self._journal.notice("configuration", notice)
        self._approximate_position = ApproximatePosition(config.rover.approximate_position)
        self._publisher = publisher = Publisher(config, self._journal)
        context = _context(config)
        self._folder_context = copy.deepcopy(context)  # folders are read in another thread
        self._folders = [folder.Folder(other.folder) for other in config.others if other.folder]
        self._recorder = recording = _recorder(config, context)
        saved = _saved_ephemerides(config, self._journal)
        if recording and saved:
            recording.ephemerides = saved.encode()
        table = config.base_station
        self._base = base = BaseService(config, table) if table else None
        self._points = _point_service(config, self._journal)
        self._displacement = Watch(config, partial(self._journal.notice, "displacement"))
        self._worker = Worker(
            config,
            context,
            self._journal,
            recording,
            self._publish,
            publisher.flush,
            self._count,
            base.station if base else None,
            saved,
            self._displacement.close,
        )
        setups = _setups(config)
        gga, commands = self._approximate_position.gga, config.commands()
        self.sources = [
            Source(name, address, gga, setup=setups.get(name), commands=commands.get(name, ()))
            for name, address in config.streams().items()
        ]
        self._state = DaemonState(
            self.sources,
            self._journal,
            publisher.live,
            lambda: self._worker.dropped_epochs,
            lambda: recording.written if recording else 0,
            base,
            self._displacement,
            self._points,
            publisher.addresses,
            config.state_directory and config.state_directory / RESULTS_FOLDER,
        )
        self._metrics = Metrics(self._state)

    async def run(self) -> None:
        """Serve until cancelled, or until a rover that is a file has ended.

        Raises UsageError if a port cannot be opened, and NoResultError if the file solved nothing.
        """
        self._loop = asyncio.get_running_loop()
        async with contextlib.AsyncExitStack() as stack:
            await self._listen(stack)
            stack.callback(self._publisher.flush, force=True)
            stack.callback(self._write_recording)
            stack.callback(self._save_survey)
            await asyncio.to_thread(self._read_folders)
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(work) for work in self._background()]
                await self._worker.run()
                for task in tasks:
                    task.cancel()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_DRAIN_TIMEOUT):
                    for output in self._publisher.live:
                        await output.drain()
        self._conclude()

    async def _listen(self, stack: contextlib.AsyncExitStack) -> None:
        for output in self._publisher.live:
            await stack.enter_async_context(output)
            if isinstance(output, StreamServer):
                self.endpoints[output.name] = output.endpoint
        if self._base:
            self.endpoints["caster"] = (await stack.enter_async_context(self._base)).endpoint
        http = serve_http(self._config.http.listen, self._metrics.registry, self._state)
        self.endpoints["http"] = await stack.enter_async_context(http)
        addresses = {name: str(endpoint) for name, endpoint in self.endpoints.items()}
        modes = ",".join(self._config.modes)
        self._log.info("start", "listening", **addresses, modes=modes, version=__version__)
        self.listening.set()

    def _background(self) -> Iterator[Coroutine[None, None, None]]:
        yield keep_notifying(lambda: self._worker.steps, self._state.summary)
        yield self._watch()
        yield log_changes({source.name: source.interference for source in self.sources})
        if self._base and self._base.uplink:
            yield self._base.uplink.run()
        if self._recorder:
            yield _repeat(self._write_recording, recorder.WRITE_INTERVAL)
        if self._points or self._config.displacement:
            yield _repeat(self._save_survey, _SURVEY_SAVE_INTERVAL)
        if self._folders:
            yield _repeat(self._read_folders, folder.POLL_INTERVAL)
        fallbacks = {n for n, base in enumerate(self._config.bases, 1) if base.fallback}
        for number, source in enumerate(() if self._config.replay else self.sources):
            if number in fallbacks:
                yield stand_by(source, self.sources[1:number], partial(self._follow, source))
            else:
                yield self._follow(source)

    def _write_recording(self) -> None:
        if self._recorder:
            with self._journal.containing("recording"):
                self._recorder.write()

    def _save_survey(self) -> None:
        with self._journal.containing("state"):
            if self._points:
                self._points.retry()
            self._displacement.save()

    def _read_folders(self) -> None:
        """A file that cannot be read is reported, and left alone until it changes."""
        for each in self._folders:
            with self._journal.containing("folder"):
                for path in each.news():
                    with self._journal.containing("folder"):
                        records = read_records(path, self._folder_context, observations=False)
                        self._worker.share(list(records))
                        self._journal.folder_files += 1
                        self._log.info("folder", "read a file", file=str(path))

    async def _follow(self, source: Source) -> None:
        try:
            await source.run(partial(self._deliver, source))
        except FileError as error:  # damaged part of the way through: what came before stands
            source.status.problem = str(error)
            self._journal.failure(source.name, error)
        self._worker.end(source.name)

    def _count(self, name: str, frame: Frame) -> None:
        """Runs in the worker's thread, in a replay."""
        source = next(source for source in self.sources if source.name == name)
        source.interference.note([frame])
        self._journal.traffic[name].note_frames([frame])
        status = source.status
        status.connected, status.last_frame = True, time.monotonic()
        status.bytes += len(frame.data)
        status.frames[frame.protocol] += 1

    async def _deliver(self, source: Source, frames: list[Frame]) -> None:
        if source is self.sources[0]:
            self._approximate_position.note_frames(frames)
        self._journal.traffic[source.name].note_frames(frames)
        await self._worker.deliver(source.name, frames)

    def _publish(self, solution: Solution, arrived: float) -> None:
        """Runs in the worker's thread."""
        self._publisher.publish(solution, self._loop)
        self._metrics.latency.labels(solution.mode).observe(time.monotonic() - arrived)
        self._journal.solution(solution)
        self._approximate_position.note_solution(solution)
        with self._journal.containing("survey"):
            self._displacement.add(solution)
            if self._points:
                self._points.add(solution, self._journal.placed[0].station)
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
                    self._log.warning("measurements", NO_MEASUREMENTS, source="rover")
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


async def _repeat(work: Callable[[], None], interval: float) -> None:
    while True:
        await asyncio.sleep(interval)
        await asyncio.to_thread(work)


def _setups(config: Config) -> dict[str, UbloxSetup]:
    """By source. Mode heading's second receiver is set up like the rover."""
    second = "base1" if config.engine_settings().base_is_second_receiver else HEADING_SOURCE
    is_ppp = bool({Mode.PPP, Mode.PPP_KINEMATIC}.intersection(config.modes))
    return {
        name: UbloxSetup(config.rover.rate, config.rover.keep_baud, is_ppp and name == "rover")
        for name, address in config.streams().items()
        if name in ("rover", second) and isinstance(address, SerialAddress) and config.rover.setup
    }


def _check_paths(config: Config) -> None:
    for address in () if config.replay else config.streams().values():
        if isinstance(address, FileAddress):
            open_decompressed(address.path).close()
            if is_recording(address.path):  # its streams would be read as one
                raise UsageError(f"{address.path} is a recording: give it as the rover.")
        elif isinstance(address, NtripAddress):
            tls_context(address)
    for other in config.others:
        if other.folder:
            folder.Folder(other.folder).news()
    points = config.points_file and config.points_file.parent
    for directory in filter(None, (config.state_directory, config.recording_directory, points)):
        _check_writable(directory)


def _check_writable(directory: Path) -> None:
    """It is made when there is first something to write."""
    path = directory.absolute()
    nearest = next(each for each in (path, *path.parents) if os.access(each, os.F_OK))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise UsageError(f"Cannot write in {directory}: {nearest} is not a writable folder.")


def _context(config: Config) -> StreamContext:
    date = config.solver.date
    context = stream_context(datetime(date.year, date.month, date.day) if date else None)
    if config.replay:
        return StreamContext(context.date or config.replay.date, config.replay.clock)
    return context


def _saved_ephemerides(config: Config, journal: Journal) -> SavedEphemerides | None:
    """A replay takes those that its run began with."""
    if config.replay and isinstance(url := config.rover.url, FileAddress):
        directory = url.path if url.path.is_dir() else url.path.parent
    elif not config.state_directory:
        return None
    else:
        directory = config.state_directory
    try:
        return read_ephemerides(directory)
    except FileError as error:
        journal.notice("state", Notice("state_unusable", f"{error} Going on without it."))
        return None


def _point_service(config: Config, journal: Journal) -> PointService | None:
    if config.points and config.points_file and Mode.RTK in config.modes:
        return PointService(config.points, config.points_file, partial(journal.notice, "points"))
    return None


def _recorder(config: Config, context: StreamContext) -> recorder.Recorder | None:
    if config.recording is None or config.recording_directory is None:
        return None
    receivers: list[Rover | Base] = [config.rover, *config.bases]
    return recorder.Recorder(
        config.recording_directory,
        round(1e6 * config.recording.part_megabytes),
        round(1e6 * config.recording.total_megabytes),
        list(config.streams()),
        [base.position for base in config.bases],
        context.date,
        {
            name: table.antenna_height
            for name, table in zip(config.streams(), receivers, strict=False)
            if table.antenna_height is not None
        },
        config.mounting,
    )
