"""Scripted peers, and ways to run sources and the daemon against them."""

import asyncio
import contextlib
import functools
import json
import os
import subprocess
import termios
import time
import tty
from pathlib import Path

import aiohttp
from prometheus_client.parser import text_string_to_metric_families

from decoders.records import GpsTime
from decoders.streams.framing import Framer, rtcm_frame
from rtd.config.reader import make_config
from rtd.daemon.service import Daemon
from rtd.links.address import parse_url
from rtd.links.status import Timing
from rtd.simulator.simulation import Simulation
from rtd.sources.source import Source
from tests.support import RTD

TIMEOUT = 120  # s; only a failing test waits this long
QUICK = Timing(stall=TIMEOUT, first_retry=0.01, longest_retry=0.05, healthy=60)
FRAME = rtcm_frame(b"\x3e\xd0" + bytes(17))  # a 1005
ANY_PORT = {"output": [{"listen": 0}], "http": {"listen": 0}}


def frames_of(data):
    framer = Framer()
    return framer.feed(data) + framer.finish()


async def until(condition):
    deadline = time.monotonic() + TIMEOUT
    while not (result := condition()):
        assert time.monotonic() < deadline, "the awaited condition never came true"
        await asyncio.sleep(0.01)
    return result


@contextlib.asynccontextmanager
async def running(coroutine):
    task = asyncio.create_task(coroutine)
    try:
        yield task
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


@contextlib.asynccontextmanager
async def server(handler, ssl=None):
    """Runs `handler(reader, writer)` for each client, then closes on it. Gives the port."""
    tasks = []

    async def serve(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError):
            await handler(reader, writer)

    def accept(reader, writer):
        tasks.append(asyncio.create_task(serve(reader, writer)))

    listener = await asyncio.start_server(accept, "127.0.0.1", 0, ssl=ssl)
    try:
        yield listener.sockets[0].getsockname()[1]
    finally:
        listener.close()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def sending(data):
    """A handler that sends `data` and stays connected."""

    async def handler(reader, writer):
        writer.write(data)
        await reader.read()

    return handler


@contextlib.asynccontextmanager
async def following(url, gga=None, timing=QUICK, setup=None):
    """A running source, and the list that its frames go into."""
    source, frames = Source("test", parse_url(url), gga, timing, setup), []

    async def deliver(batch):
        frames.extend(batch)

    async with running(source.run(deliver)):
        yield source, frames


class Receiver:
    """A pseudo-terminal behind a fixed path, as udev would give it."""

    def __init__(self, path):
        self.path, self.url = path, f"serial://{path}?baud=460800"

    def __enter__(self):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.path.symlink_to(os.ttyname(self._slave))
        return self

    def __exit__(self, *_):
        self.path.unlink()
        os.close(self._master)
        os.close(self._slave)

    def received(self):
        """What has been written to the port since this was last asked."""
        try:
            return os.read(self._master, 65_536)
        except BlockingIOError:
            return b""

    @property
    def speed(self):
        """The termios constant of the baud rate that the port is set to."""
        return termios.tcgetattr(self._slave)[4]

    async def send(self, data):
        rest = memoryview(data)
        async with asyncio.timeout(TIMEOUT):
            while rest:
                try:
                    rest = rest[os.write(self._master, rest) :]
                    await asyncio.sleep(0)
                except BlockingIOError:
                    await asyncio.sleep(0.002)


def rtd(*arguments, **options):
    command = [*RTD, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT, **options)


class Process:
    """`rtd run` with no terminal, on ports of its own choosing, logging into `folder`."""

    def __init__(self, folder, *arguments, **environment):
        self._log = Path(folder) / "rtd.log"
        command = [*RTD, "run", "--nmea", "0", "--http", "0", *map(str, arguments)]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stderr=log, env=os.environ | environment
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def log(self):
        return [json.loads(line) for line in self._log.read_text().split("\n")[:-1]]

    async def logged(self, text, **fields):
        def find():
            assert self.process.poll() is None, self._log.read_text()
            lines = (line for line in self.log() if text in line["event"])
            return next((line for line in lines if fields.items() <= line.items()), None)

        return await until(find)

    async def port(self, name):
        return int((await self.logged("listening"))[name].rpartition(":")[2])


async def fetch(port, path):
    """The status, headers and text of a reply from the HTTP port."""
    async with (
        aiohttp.ClientSession() as session,
        session.get(f"http://127.0.0.1:{port}{path}") as reply,
    ):
        return reply.status, reply.headers, await reply.text()


async def scrape(port):
    """The text of /metrics, and its values by `name` or `name:label values`."""
    _, _, text = await fetch(port, "/metrics")
    samples = (s for family in text_string_to_metric_families(text) for s in family.samples)
    return text, {":".join([s.name, *s.labels.values()]): s.value for s in samples}


@contextlib.contextmanager
def program(*command, **options):
    """Another program, which is stopped on leaving."""
    with subprocess.Popen([*map(str, command)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


async def connect(port):
    """To a loopback server that may still be starting."""
    async with asyncio.timeout(TIMEOUT):
        while True:
            try:
                return await asyncio.open_connection("127.0.0.1", port)
            except ConnectionRefusedError:
                await asyncio.sleep(0.02)


@contextlib.asynccontextmanager
async def listening_to(port):
    """A TCP client, and the list that its lines go into."""
    lines = []
    reader, writer = await connect(port)

    async def collect():
        async for line in reader:
            lines.append(line.decode())

    with contextlib.closing(writer):
        async with running(collect()):
            yield lines


@contextlib.asynccontextmanager
async def serving(tables, solutions=None):
    """The daemon in this process, on ports of its own choosing."""
    daemon = Daemon(make_config(ANY_PORT | tables), None if solutions is None else solutions.append)
    async with running(daemon.run()) as task:
        await until(lambda: daemon.listening.is_set() or task.done())
        yield daemon


@functools.cache
def simulated(seconds, **options):
    """A simulation, and its steps at 1 Hz."""
    simulation = Simulation(GpsTime.from_week(2400, 100_000), **options)
    return simulation, list(simulation.steps(1.0, seconds))


def simulated_files(folder, steps):
    """Tables for a daemon that plays the steps from files, as fast as it can."""
    for name in "rover", "base":
        (folder / name).write_bytes(b"".join(getattr(step, name) for step in steps))
    return {
        "rover": {"url": f"file://{folder}/rover?speed=1e6"},
        "base": [{"url": f"file://{folder}/base"}],
    }


def play(tables):
    """The solutions of a daemon whose rover is a file."""
    solutions = []
    asyncio.run(Daemon(make_config(ANY_PORT | tables), solutions.append).run())
    return solutions
