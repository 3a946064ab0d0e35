"""The simulation in real time: the rover on a TCP port, and the base behind an NTRIP caster."""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator
from dataclasses import dataclass

from rtd.caster import Caster, Mount
from rtd.outputs.server import LOOPBACK, Endpoint, StreamServer
from rtd.simulator.field import LATITUDE, LONGITUDE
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


@dataclass(frozen=True, slots=True)
class Receivers:
    simulation: Simulation
    rover: StreamServer
    caster: Caster

    @property
    def rover_url(self) -> str:
        return f"tcp://{self.rover.endpoint}"

    @property
    def base_url(self) -> str:
        return f"ntrip://{_USER}:{_PASSWORD}@{LOOPBACK}:{self.caster.port}/{_MOUNT.name}"

    async def play(self, interval: float, duration: float = math.inf) -> None:
        """Send a step every `interval` s, from when each receiver has a client."""
        while not (self.rover.client_count and self.caster.client_count(_MOUNT.name)):  # noqa: ASYNC110
            await asyncio.sleep(_POLL)
        loop = asyncio.get_running_loop()
        due = loop.time()
        for step in self.simulation.steps(interval, duration):
            self.caster.publish(_MOUNT.name, step.base)
            self.rover.publish(step.rover)
            due += interval
            await asyncio.sleep(max(due - loop.time(), 0.0))


@contextlib.asynccontextmanager
async def serve(simulation: Simulation) -> AsyncIterator[Receivers]:
    """Listens on free loopback ports."""
    async with (
        StreamServer("the simulated rover", Endpoint(LOOPBACK, 0)) as rover,
        Caster([_MOUNT], {_USER: _PASSWORD}, port=0) as caster,
    ):
        yield Receivers(simulation, rover, caster)
