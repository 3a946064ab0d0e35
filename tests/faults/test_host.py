"""The computer, the clients and rtd's own code fail, and positions go on."""

import asyncio
import contextlib
import socket
from datetime import UTC, datetime

import pytest
import time_machine

from decoders.streams.decoder import StreamDecoder
from rtd.engine.modes.rtk import RtkRunner
from rtd.engine.modes.static import StaticRunner
from rtd.links import server
from solvers.models.geoid import Geoid
from solvers.solution import Mode, Quality
from tests.faults.rig import START, rigged
from tests.rtd.live import listening_to, until


@pytest.mark.parametrize("years", [(1970, 2026, 2061), (2061, 1999, 1970)])
async def test_the_system_clock_jumps_by_years(years, tmp_path):
    first, *others = (datetime(year, 1, 2, tzinfo=UTC) for year in years)
    with time_machine.travel(first) as clock:
        async with (
            rigged(tmp_path) as rig,
            listening_to(rig.daemon.endpoints["nmea1"].port) as lines,
        ):
            await rig.fix()
            for date in others:
                clock.move_to(date)
                assert (await rig.play(3)).quality is Quality.FIXED
            values = await rig.metrics()
    assert {line.split(",")[4] for line in lines if "ZDA" in line} == {str(START.to_utc().year)}
    assert values["rtd_healthy"] == 1
    assert values["rtd_source_reconnects_total:base1"] == 0
    assert values["rtd_dropped_epochs_total:rtk"] == 0


async def test_a_hundred_clients_of_which_some_never_read(tmp_path, monkeypatch):
    monkeypatch.setattr(server, "MAX_BACKLOG", 4000)
    monkeypatch.setattr(server, "_SYSTEM_BACKLOG", 4000)
    async with rigged(tmp_path) as rig, contextlib.AsyncExitStack() as stack:
        port, loop = rig.daemon.endpoints["nmea1"].port, asyncio.get_running_loop()
        for number in range(40):
            idle = stack.enter_context(socket.socket())
            idle.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2000)
            idle.setblocking(False)
            await loop.sock_connect(idle, ("127.0.0.1", port))
            if number >= 30:
                idle.close()
        heard = [await stack.enter_async_context(listening_to(port)) for _ in range(60)]
        [output] = rig.daemon._publisher.live
        await until(lambda: output.client_count == 100)
        await rig.play(40)
        await rig.fix()
        epochs = len(rig.solutions)
        await until(lambda: all(sum("ZDA" in line for line in each) == epochs for each in heard))
        assert all(each == heard[0] for each in heard)
        values = await rig.metrics()
    assert values["rtd_output_clients:nmea1"] == 60
    assert values["rtd_output_dropped_total:nmea1"] == 30


def failing(monkeypatch, owner, name, times):
    """Makes a method raise on its next few calls."""
    method, left = getattr(owner, name), list(range(times))

    def faulty(*arguments):
        if left:
            left.pop()
            raise ZeroDivisionError("injected")
        return method(*arguments)

    monkeypatch.setattr(owner, name, faulty)


def tracebacks(log):
    return sum(bool(line.get("exc_info")) for line in log)


@pytest.mark.parametrize(
    ("owner", "method", "part"),
    [
        (StreamDecoder, "decode", "decoder"),
        (RtkRunner, "solve", "solver"),
        (StaticRunner, "solve", "solver"),
        (Geoid, "separation", "nmea1"),
        (server.StreamServer, "publish", "nmea1"),
    ],
)
async def test_an_exception_is_logged_counted_and_contained(
    owner, method, part, tmp_path, monkeypatch, log
):
    async with (
        rigged(tmp_path, (Mode.RTK, Mode.STATIC), speed=0) as rig,
        listening_to(rig.daemon.endpoints["nmea1"].port) as lines,
    ):
        await rig.fix()
        failing(monkeypatch, owner, method, times=8)
        for step in [rig.step() for _ in range(10)]:
            rig.caster.send(step.base)
            await rig.receiver.send(step.rover)
            await asyncio.sleep(0.03)
        await until(
            lambda: {s.mode for s in rig.solutions if s.time - step.time > -0.5} == set(rig.modes)
        )
        lines.clear()
        await rig.fix()
        await until(lambda: any(",E,4," in line for line in lines))
        assert (await rig.metrics())[f"rtd_failures_total:{part}"] == 8
    assert tracebacks(log) == 5  # and then one a minute


async def test_an_exception_in_one_client_costs_no_other_a_line(tmp_path, monkeypatch, log):
    async with rigged(tmp_path) as rig:
        port, [output] = rig.daemon.endpoints["nmea1"].port, rig.daemon._publisher.live
        async with listening_to(port) as first, listening_to(port) as second:
            await until(lambda: output.client_count == 2)
            failing(monkeypatch, next(iter(output._clients)).transport, "write", times=1)
            await rig.play(3)
            await until(lambda: sum("ZDA" in line for line in first + second) == 3)
            assert not (first and second)
            assert (await rig.metrics())["rtd_output_dropped_total:nmea1"] == 1
    assert tracebacks(log) == 1


async def test_an_exception_in_one_mode_costs_no_other_an_epoch(tmp_path, monkeypatch):
    async with rigged(tmp_path, (Mode.RTK, Mode.STATIC), speed=0) as rig:
        await rig.fix()
        failing(monkeypatch, RtkRunner, "solve", times=1)
        assert (await rig.play()).quality is Quality.NONE
        assert (rig.solutions[-1].mode, rig.solutions[-1].quality) == (Mode.STATIC, Quality.FIXED)
        await rig.fix()
