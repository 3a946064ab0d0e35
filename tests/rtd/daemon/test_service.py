"""What the daemon does around the engine: fallbacks, folders, sessions and systemd."""

import asyncio
import contextlib
import json
import os
import socket
import threading

import numpy as np
import pytest
from structlog.testing import capture_logs

from rtd.engine import core as engine
from rtd.links.address import NtripAddress
from rtd.ntrip.caster import Caster, Mount
from rtd.simulator.simulation import Simulation
from rtd.sources import fallback, folder, source
from solvers.solution import Quality
from tests.rtd.daemon.test_bad_input import EPHEMERIDES, stream
from tests.rtd.live import (
    QUICK,
    TIMEOUT,
    Process,
    fetch,
    frames_of,
    play,
    scrape,
    sending,
    server,
    serving,
    simulated,
    simulated_files,
    until,
)

STATIC = {"solver": {"modes": ["static"]}}


@pytest.mark.parametrize("mode", ["rtk", "static"])
def test_a_fallback_caster_is_used_only_while_the_first_fails(mode, monkeypatch):
    monkeypatch.setitem(source._TIMINGS, NtripAddress, QUICK)
    monkeypatch.setattr(fallback, "POLL_INTERVAL", 0.01)
    monkeypatch.setattr(fallback, "RECOVERY_TIME", 0.2)
    (simulation, steps), solutions = simulated(40, speed=0), []
    ready = asyncio.Event()

    async def rover(reader, writer):
        await ready.wait()
        await sending(b"".join(step.rover for step in steps))(reader, writer)

    async def scenario():
        logins = {"me": "spare"}
        async with (
            server(rover) as port,
            Caster([Mount("SPARE")], logins, port=0) as spare,
            contextlib.AsyncExitStack() as stack,
        ):
            first = await stack.enter_async_context(Caster([Mount("FIRST")], port=0))
            bases = [
                {"url": f"ntrip://127.0.0.1:{first.port}/FIRST"},
                {"url": f"ntrip://me:spare@127.0.0.1:{spare.port}/SPARE", "fallback": True},
            ]
            tables = {"rover": {"url": f"tcp://127.0.0.1:{port}"}, "base": bases}
            tables["solver"] = {"modes": [mode]}
            async with serving(tables, solutions) as daemon:
                await until(lambda: first.client_count("FIRST"))
                await asyncio.sleep(0.1)
                assert daemon.sources[2].status.standby and not spare.client_count("SPARE")
                await stack.aclose()
                await until(lambda: spare.client_count("SPARE"))
                spare.publish("SPARE", b"".join(step.base for step in steps))
                ready.set()
                await until(lambda: len(solutions) == len(steps))
                async with Caster([Mount("FIRST")], port=first.port) as first:
                    await until(lambda: first.client_count("FIRST"))
                    first.publish("FIRST", steps[-1].base)
                    await until(lambda: daemon.sources[2].status.standby)
                    assert not daemon.sources[2].status.connected

    monkeypatch.setattr("rtd.engine.scheduler.STALL_TIMEOUT", 0.3)
    asyncio.run(scenario())
    last = solutions[-1]
    assert last.quality in (Quality.FIXED, Quality.FLOAT if mode == "static" else None)
    assert np.linalg.norm(last.estimate.position - simulation.truth(last.time)) < (
        0.1 if mode == "rtk" else 1
    )


def test_a_file_dropped_into_a_folder_is_used_and_a_bad_one_is_only_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "POLL_INTERVAL", 0.02)
    epochs = [frame.data for frame in frames_of(stream("rover")) if frame.kind == "RXM-RAWX"]
    solutions = []

    async def scenario(log):
        async def rover(reader, writer):
            writer.write(epochs[0])
            await until(lambda: "read a file" in str(log))
            for epoch in epochs[1:]:
                await asyncio.sleep(0.02)
                writer.write(epoch)
            await reader.read()

        async with server(rover) as port:
            tables = {"rover": {"url": f"tcp://127.0.0.1:{port}"}}
            async with serving(tables | {"with": [{"folder": str(tmp_path)}]}, solutions):
                await until(lambda: solutions)
                (tmp_path / "orbits").write_bytes(stream("rover"))
                await until(lambda: len(solutions) == len(epochs))

    (tmp_path / "notes.txt").write_text("not a product")
    with capture_logs() as log:
        asyncio.run(scenario(log))
    assert (solutions[0].quality, solutions[-1].quality) == (Quality.NONE, Quality.SINGLE)
    assert str(log).count("notes.txt") == 1


def test_a_folders_files_are_known_before_the_first_epoch(tmp_path):
    (tmp_path / "rover").write_bytes(stream("rover", EPHEMERIDES))
    (tmp_path / "products").mkdir()
    (tmp_path / "products/orbits").write_bytes(stream("rover"))
    tables = {"rover": {"url": f"file://{tmp_path}/rover?speed=1e6"}}
    solutions = play(tables | {"with": [{"file": f"{tmp_path}/products"}]})
    assert {solution.quality for solution in solutions} == {Quality.SINGLE}


def test_a_file_is_taken_once_it_has_stopped_growing(tmp_path):
    watched, file = folder.Folder(tmp_path), tmp_path / "orbit.sp3"
    assert watched.news() == []
    for name in ".orbit.sp3", "orbit.sp3.part":
        (tmp_path / name).write_text("x")
    for text in "x", "xx":
        file.write_text(text)
        assert watched.news() == []
    assert [watched.news(), watched.news()] == [[file], []]
    file.write_text("replaced")
    assert [watched.news(), watched.news()] == [[], [file]]


def test_sigterm_saves_a_session_and_a_restart_carries_it_on(tmp_path):
    steps, state = simulated(40, speed=0)[1], tmp_path / "state"

    async def scenario():
        rover, base = (b"".join(getattr(s, name) for s in steps[:20]) for name in ("rover", "base"))
        async with server(sending(rover)) as rover_port, server(sending(base)) as base_port:
            urls = (
                "--rover",
                f"tcp://127.0.0.1:{rover_port}",
                "--base",
                f"tcp://127.0.0.1:{base_port}",
            )
            with Process(tmp_path, *urls, "--mode", "static", STATE_DIRECTORY=str(state)) as rtd:
                port, solved = await rtd.port("http"), 0
                async with asyncio.timeout(TIMEOUT):
                    while solved < 20:
                        [mode] = json.loads((await fetch(port, "/status.json"))[2])["modes"]
                        solved = sum(mode["counts"].values())
                        await asyncio.sleep(0.05)
                assert not state.exists()
                rtd.process.terminate()
                assert rtd.process.wait(TIMEOUT) == 0
                return mode["session"]["epochs"]

    saved = asyncio.run(scenario())
    (tmp_path / "orbits").write_bytes(b"".join(step.rover for step in steps[:20]))
    tables = simulated_files(tmp_path, steps[20:]) | {"with": [{"file": f"{tmp_path}/orbits"}]}
    last = play(tables | STATIC | {"state": {"directory": str(state)}})[-1]
    assert saved > 1
    assert last.session.start < steps[10].time
    assert last.session.epochs > saved


def test_sessions_are_saved_while_running_and_a_damaged_state_is_set_aside(tmp_path):
    steps, state = simulated(40, speed=0)[1], tmp_path / "state"
    state.mkdir()
    (state / "static.state").write_text("damaged")
    tables = simulated_files(tmp_path, steps) | STATIC
    tables["rover"]["url"] = f"file://{tmp_path}/rover?speed=8"
    solutions = []

    async def scenario():
        async with serving(tables | {"state": {"directory": str(state), "interval": 1}}, solutions):
            await until(lambda: solutions and (state / "static.state").exists())
            assert len(solutions) < len(steps)

    asyncio.run(scenario())
    assert (state / "static.unusable").read_text() == "damaged"


def test_a_closed_sessions_result_is_kept(tmp_path):
    simulation = Simulation(simulated(12)[0].start, speed=0)
    steps = list(simulation.steps(5.0, 100))
    simulation.move_rover((20.0, 0.0, 0.0))
    steps += (simulation.step(simulation.start + second) for second in range(100, 160, 5))
    tables = simulated_files(tmp_path, steps) | {"state": {"directory": f"{tmp_path}/state"}}
    with capture_logs() as log:
        play(tables | STATIC)
    [closed] = (line for line in log if line["event"] == "session closed")
    [report] = tmp_path.glob("state/results/static-*.html")
    assert np.linalg.norm(closed["xyz"] - simulation.truth(steps[0].time)) < 0.05
    assert f"{closed['xyz'][0]:.4f}" in report.read_text()


@pytest.mark.parametrize("abstract", [False, True])
def test_systemd_hears_of_readiness_and_the_watchdog_starves_when_the_engine_hangs(
    abstract, tmp_path, monkeypatch
):
    name = f"@{tmp_path}" if abstract else f"{tmp_path}/notify"
    monkeypatch.setenv("NOTIFY_SOCKET", name)
    monkeypatch.setenv("WATCHDOG_USEC", "80000")
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid()))
    hung, released, heard = threading.Event(), threading.Event(), []

    def hang(self, record):
        hung.set()
        released.wait(TIMEOUT)
        return []

    monkeypatch.setattr(engine.Engine, "add_rover", hang)

    async def rover(reader, writer):
        await until(lambda: "WATCHDOG=1" in heard)  # fed while there are no data
        await sending(simulated(12)[1][0].rover)(reader, writer)

    async def scenario(systemd):
        asyncio.get_running_loop().add_reader(
            systemd, lambda: heard.append(systemd.recv(4096).decode())
        )
        async with (
            server(rover) as port,
            serving({"rover": {"url": f"tcp://127.0.0.1:{port}"}}) as daemon,
        ):
            await until(hung.is_set)
            await asyncio.sleep(0.1)
            fed = heard.count("WATCHDOG=1")
            await asyncio.sleep(0.3)
            assert (await scrape(daemon.endpoints["http"].port))[1]["rtd_healthy"] == 0
            assert heard.count("WATCHDOG=1") == fed
            released.set()
            await until(lambda: heard.count("WATCHDOG=1") > fed)
        await until(lambda: heard[-1] == "STOPPING=1")

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(name.replace("@", "\0"))
        asyncio.run(scenario(systemd))
    assert heard[:2] == ["READY=1", "STATUS=single: none. Waiting for the rover's first data."]
