"""`rtd demo`: the real daemon on a simulated rover and base."""

from __future__ import annotations

import math
import signal
from collections.abc import Callable
from contextlib import nullcontext
from datetime import UTC, datetime
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from rtd.cli.options import MODES, Http, Nmea
from rtd.cli.run import merge
from rtd.errors import UsageError
from solvers.solution import Mode, Solution

if TYPE_CHECKING:
    from rtd.config.model import Config
    from rtd.simulator.simulation import Simulation

_RATES = 1, 2, 5, 10  # Hz
_STANDING_TIME = 10.0  # s before the tractor drives off
_ANTENNAS_APART = 1.2  # m
_STANDING_MODES = {Mode.STATIC, Mode.PPP}  # with any of these it stays parked
_PRECISE_MODES = {Mode.PPP, Mode.PPP_KINEMATIC}
_EARLIEST_DATE = datetime(2026, 1, 1)  # a computer without a clock may think that it is 1970


def demo(
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop after this long. Default: never.")
    ] = None,
    rate: Annotated[
        int, typer.Option(metavar="HZ", help="The rover's rate: 1, 2, 5 or 10. Default: 1.")
    ] = 1,
    mode: Annotated[
        list[Mode] | None,
        typer.Option(
            metavar="MODE",
            help=f"{MODES}. Default: rtk. Static and ppp park the rover, "
            "and heading gives it a second antenna.",
        ),
    ] = None,
    nmea: Nmea = None,
    http: Http = None,
) -> None:
    """Run the daemon on a simulated rover and base.

        rtd demo --duration 60 --rate 5

    It needs no hardware, network or data.
    """
    if duration is not None and not duration > 0:
        raise UsageError("--duration must be more than 0 seconds.")
    if rate not in _RATES:
        raise UsageError("--rate must be 1, 2, 5 or 10.")
    import asyncio

    from decoders.records import GpsTime
    from rtd.logs import configure_logging
    from rtd.simulator.simulation import Simulation

    configure_logging("warning", as_json=False)
    now = max(datetime.now(UTC).replace(tzinfo=None, microsecond=0), _EARLIEST_DATE)
    stand = math.inf if _STANDING_MODES.intersection(mode or ()) else _STANDING_TIME
    apart = _ANTENNAS_APART if Mode.HEADING in (mode or ()) else 0.0
    simulation = Simulation(GpsTime.from_utc(now) + 1, stand=stand, second_antenna=apart)
    # The second receiver's table adds its mode, after the one that NMEA serves.
    modes: list[Mode] = [each for each in mode or () if each is not Mode.HEADING]
    configure = partial(merge, modes=modes, nmea=nmea, http=http)
    precise = bool(_PRECISE_MODES.intersection(mode or ()))
    asyncio.run(_run(simulation, 1 / rate, duration or math.inf, configure, precise))


async def _run(
    simulation: Simulation,
    interval: float,
    duration: float,
    configure: Callable[..., Config],
    precise: bool,
) -> None:
    import asyncio

    from rtd.daemon.service import Daemon
    from rtd.simulator.live import publish_products, serve
    from rtd.simulator.scoreboard import Scoreboard

    stop = asyncio.Event()
    for number in signal.SIGTERM, signal.SIGINT:
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    board = Scoreboard(simulation)
    products = publish_products(simulation.start) if precise else nullcontext()
    async with products as folder, serve(simulation) as receivers:
        others = [str(folder)] if folder else []
        keys = {"heading": {"url": receivers.second_url if simulation.second_antenna else None}}
        config = configure(
            rover=receivers.rover_url, bases=[receivers.base_url], others=others, keys=keys
        )
        solutions: asyncio.Queue[Solution] = asyncio.Queue()
        daemon = Daemon(config, solutions.put_nowait)

        async def show() -> None:
            await daemon.listening.wait()
            print(board.introduction(receivers, daemon.endpoints), flush=True)
            while True:
                if line := board.add(await solutions.get()):
                    print(line, flush=True)

        work = daemon.run(), show(), receivers.play(interval, duration), stop.wait()
        tasks = [asyncio.create_task(each) for each in work]
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        for task in done:
            task.result()
    while not solutions.empty():
        board.add(solutions.get_nowait())
    print(board.conclusion())
