"""Solutions of a pole on a known point, and a daemon that is fed by the test."""

import asyncio
import contextlib
import math

import aiohttp
import numpy as np

from decoders.records import GpsTime, Station
from rtd.survey.occupation import Occupation
from solvers.models.geodesy import local_axes, to_ecef
from solvers.solution import BaseLink, Dilution, Estimate, Mode, Quality, Sky, Solution
from tests.rtd.live import server, serving, simulated, until

START = GpsTime.from_week(2400, 100_000)
GROUND = to_ecef(math.radians(52), math.radians(5), 50.0)
AXES = local_axes(GROUND)
BASE = GROUND + np.array([300.0, 400.0, 0.0]) @ AXES
SKY = Sky(np.arange(9), *np.zeros((3, 9)), np.ones(9, bool))


def solution(second, offset=(0, 0, 0), quality=Quality.FIXED, sigma=0.005, speed=0, **fields):
    position = GROUND + np.array(offset) @ AXES
    covariance, velocity = sigma**2 * np.eye(3), speed * AXES[0]
    estimate = Estimate(position, covariance, SKY, Dilution(1, 1, 1), 0.3, velocity)
    fields = {"mode": Mode.RTK, "base": BaseLink(BASE, 0.0, 7), "frame": "base"} | fields
    return Solution(START + second, quality=quality, estimate=estimate, **fields)


def occupy(solutions, pole_height=0.0, wanted=5, rover=None, name="peg"):
    """The point, or None if the solutions do not complete it."""
    occupation = Occupation(name, pole_height, wanted)
    points = (occupation.add(each, rover or Station()) for each in solutions)
    return next(filter(None, points), None)


def offset_of(position):
    return AXES @ (np.array(position) - GROUND)


class Field:
    """A standing rover and its base, which send as many seconds as they are told to."""

    def __init__(self):
        self.simulation, self._steps = simulated(40, speed=0)
        self.truth = self.simulation.truth(self._steps[0].time)
        self.queues = {"rover": asyncio.Queue(), "base": asyncio.Queue()}
        self.solutions, self.port, self._sent = [], None, 0

    def sender(self, name):
        async def send(_, writer):
            while True:
                writer.write(await self.queues[name].get())

        return send

    async def run(self, seconds):
        steps = self._steps[self._sent : self._sent + seconds]
        self._sent += seconds
        for name in "base", "rover":
            self.queues[name].put_nowait(b"".join(getattr(step, name) for step in steps))
        await until(lambda: self.solutions and abs(self.solutions[-1].time - steps[-1].time) < 0.1)

    async def post(self, path, headers=None, **request):
        async with (
            aiohttp.ClientSession() as session,
            session.post(
                f"http://127.0.0.1:{self.port}{path}", headers=headers, **request
            ) as reply,
        ):
            return reply.status, await reply.json()


@contextlib.asynccontextmanager
async def in_the_field(tables):
    field = Field()
    async with server(field.sender("rover")) as rover, server(field.sender("base")) as base:
        tables = tables | {
            "rover": tables.get("rover", {}) | {"url": f"tcp://127.0.0.1:{rover}"},
            "base": [{"url": f"tcp://127.0.0.1:{base}"}],
        }
        async with serving(tables, field.solutions) as daemon:
            field.daemon, field.port = daemon, daemon.endpoints["http"].port
            yield field
