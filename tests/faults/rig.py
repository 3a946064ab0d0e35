"""The daemon between a simulated receiver on a serial port and casters that fail on demand."""

import asyncio
import contextlib
import itertools
import socket
import struct
from dataclasses import replace

import numpy as np

from decoders.records import GpsTime, System
from decoders.streams.framing import ubx_frame
from decoders.ubx.names import RAWX
from decoders.ubx.rawx import HEADER, MEASUREMENT
from rtd.simulator.products import write_antex, write_sp3
from rtd.simulator.simulation import Simulation
from solvers.solution import Mode, Quality
from tests.rtd.live import Receiver, frames_of, scrape, server, serving, until

START = GpsTime.from_week(2400, 100_000)
SYSTEMS = frozenset({System.GPS, System.GALILEO})  # two keep it quick
WRONG = 0.10  # m
_PATIENCE = 30  # epochs for a fix


class Caster:
    """Serves its latest client, in NTRIP 1."""

    def __init__(self):
        self.visits, self.refusing, self.writer = 0, False, None

    async def handle(self, reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        self.visits += 1
        writer.write(b"ICY 200 OK\r\n\r\n")
        if not self.refusing:
            self.writer = writer
            await reader.read()

    @property
    def connected(self):
        return self.writer is not None and not self.writer.is_closing()

    def send(self, data):
        if self.connected:
            self.writer.write(data)

    def reset(self):
        linger = struct.pack("ii", 1, 0)
        self.writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
        self.writer.transport.abort()


class Rig:
    """Plays one epoch at a time, and waits for its solutions."""

    def __init__(self, folder, modes, casters, simulation):
        self.simulation, self.modes = simulation, modes
        self.receiver, self.casters = Receiver(folder / "gnss"), [Caster() for _ in range(casters)]
        self.caster, self.solutions, self.daemon = self.casters[0], [], None
        self.edit = lambda step: step  # what a lasting fault does to each step
        self._seconds = itertools.count()

    def step(self, skip=0):
        """The next second's bytes, after `skip` seconds in which nothing is heard."""
        second = next(itertools.islice(self._seconds, skip, None))
        return self.edit(self.simulation.step(self.simulation.start + second))

    async def send_rover(self, data):
        """The solutions of the one epoch in `data`, by mode."""
        count = len(self.solutions)
        await self.receiver.send(data)
        await until(lambda: len(self.solutions) >= count + len(self.modes))
        return {solution.mode: solution for solution in self.solutions[count:]}

    async def play(self, epochs=1, base=True, skip=0):
        """The last solution of the first mode."""
        for _ in range(epochs):
            step = self.step(skip)
            self.caster.send(step.base if base else b"")
            await asyncio.sleep(0.003)  # for the base's data to come first
            solved = await self.send_rover(step.rover)
        return solved[self.modes[0]]

    async def fix(self):
        """Play until an epoch is fixed on the base's data of that same second."""
        for _ in range(_PATIENCE):
            solution = await self.play()
            if solution.quality is Quality.FIXED and abs(solution.base.age) < 0.5:
                return solution
        raise AssertionError(f"no fix came: {solution.reason}")

    def error(self, solution):
        return np.linalg.norm(solution.estimate.position - self.simulation.truth(solution.time))

    async def metrics(self):
        return (await scrape(self.daemon.endpoints["http"].port))[1]


def simulation(**options):
    return Simulation(START, **{"systems": SYSTEMS} | options)


def products(folder):
    """The table of what PPP needs for the first quarter of an hour."""
    files = write_sp3(folder, START, 900, SYSTEMS), write_antex(folder)
    return {"with": [{"file": str(file)} for file in files]}


@contextlib.asynccontextmanager
async def rigged(folder, modes=(Mode.RTK,), casters=1, tables=None, **options):
    """Further casters are fallbacks. On leaving, no fix may have been wrong."""
    rig = Rig(folder, modes, casters, simulation(**options))
    async with contextlib.AsyncExitStack() as stack:
        stack.enter_context(rig.receiver)
        ports = [await stack.enter_async_context(server(each.handle)) for each in rig.casters]
        own = {
            "rover": {"url": rig.receiver.url, "setup": False},
            "base": [
                {"url": f"ntrip://127.0.0.1:{port}/BASE", "fallback": port != ports[0]}
                for port in ports
            ],
            "solver": {"modes": list(modes)},
        }
        rig.daemon = await stack.enter_async_context(serving(own | (tables or {}), rig.solutions))
        await until(lambda: all(source.status.connected for source in rig.daemon.sources[:2]))
        yield rig
    errors = [rig.error(each) for each in rig.solutions if each.quality is Quality.FIXED]
    assert max(errors, default=0) < WRONG


def with_rawx(step, change):
    """The step after `change(header, rows)` has altered the rover's measurements in place."""
    rawx, *others = frames_of(step.rover)
    header = bytearray(rawx.payload[: HEADER.size])
    rows = np.frombuffer(rawx.payload, MEASUREMENT, offset=HEADER.size).copy()
    change(header, rows)
    altered = ubx_frame(*RAWX, bytes(header) + rows.tobytes())
    return replace(step, rover=altered + b"".join(frame.data for frame in others))
