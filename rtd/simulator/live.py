"""The simulation in real time: the rover on a TCP port, and the base behind an NTRIP caster."""

import asyncio
import contextlib
import itertools
import math
import tempfile
from collections.abc import AsyncIterator
from dataclasses import dataclass
from pathlib import Path

from decoders.records import GpsTime
from rtd.links.address import LOOPBACK
from rtd.links.server import Endpoint, StreamServer
from rtd.ntrip.caster import Caster, Mount
from rtd.simulator.field import LATITUDE, LONGITUDE
from rtd.simulator.products import write_antex, write_sp3
from rtd.simulator.simulation import Simulation

_USER = _PASSWORD = "demo"
_MOUNT = Mount(
    "SIMULATED",
    "A simulated base",
    "1006(10),1077(1),1087(1),1097(1),1117(1),1127(1)",
    "GPS+GLO+GAL+BDS+QZS",
    math.degrees(LATITUDE),
    math.degrees(LONGITUDE),
)
_POLL = 0.02  # s
_PRODUCT_SPAN = 3600  # s in each orbit file


@dataclass(frozen=True, slots=True)
class Receivers:
    simulation: Simulation
    rover: StreamServer
    caster: Caster
    second: StreamServer

    @property
    def rover_url(self) -> str:
        return f"tcp://{self.rover.endpoint}"

    @property
    def second_url(self) -> str:
        return f"tcp://{self.second.endpoint}"

    @property
    def base_url(self) -> str:
        return f"ntrip://{_USER}:{_PASSWORD}@{LOOPBACK}:{self.caster.port}/{_MOUNT.name}"

    def send_base(self, data: bytes) -> None:
        self.caster.publish(_MOUNT.name, data)

    async def await_clients(self) -> None:
        while not (self.rover.client_count and self.caster.client_count(_MOUNT.name)):  # noqa: ASYNC110
            await asyncio.sleep(_POLL)

    async def play(self, interval: float, duration: float = math.inf) -> None:
        """Send a step every `interval` s, from when each receiver has a client."""
        await self.await_clients()
        loop = asyncio.get_running_loop()
        due = loop.time()
        for step in self.simulation.steps(interval, duration):
            self.send_base(step.base)
            self.rover.publish(step.rover)
            self.second.publish(step.second)
            due += interval
            await asyncio.sleep(max(due - loop.time(), 0.0))


@contextlib.asynccontextmanager
async def serve(simulation: Simulation) -> AsyncIterator[Receivers]:
    """Listens on free loopback ports."""
    async with (
        StreamServer("the simulated rover", Endpoint(LOOPBACK, 0)) as rover,
        Caster([_MOUNT], {_USER: _PASSWORD}, port=0) as caster,
        StreamServer("the simulated second receiver", Endpoint(LOOPBACK, 0)) as second,
    ):
        yield Receivers(simulation, rover, caster, second)


@contextlib.asynccontextmanager
async def publish_products(start: GpsTime) -> AsyncIterator[Path]:
    """A temporary folder with what PPP needs from `start` on, kept ahead of real time."""

    async def renew(folder: Path, current: Path) -> None:
        for seconds in itertools.count(_PRODUCT_SPAN, _PRODUCT_SPAN):
            await asyncio.sleep(_PRODUCT_SPAN / 2)
            following = await asyncio.to_thread(write_sp3, folder, start + seconds, _PRODUCT_SPAN)
            await asyncio.to_thread(current.unlink)
            current = following
            await asyncio.sleep(_PRODUCT_SPAN / 2)

    with tempfile.TemporaryDirectory(prefix="rtd-demo-") as name:
        folder = Path(name)
        write_antex(folder)
        renewing = asyncio.create_task(renew(folder, write_sp3(folder, start, _PRODUCT_SPAN)))
        try:
            yield folder
        finally:
            renewing.cancel()
