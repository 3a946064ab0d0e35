"""/healthz, the status page and `rtd status`, on the real daemon."""

import asyncio
import contextlib
import json
import math

from rtd.monitor import journal
from rtd.ntrip.caster import Caster, Mount
from rtd_kernels import WHY_INTERPRETED
from solvers.models.geodesy import to_geodetic
from tests.rtd.live import fetch, rtd, scrape, sending, server, serving, simulated, until
from tests.rtd.monitor.browser import browsing
from tests.support import free_port

MARKUP = "<img src=x>BASE"  # a caster's own words, which reach the page in a suggestion


@contextlib.asynccontextmanager
async def surveying():
    """A daemon with a good base and a misspelt one; a function that lets its rover speak."""
    (_, steps), ready, solutions = simulated(40, speed=0), asyncio.Event(), []

    async def rover(reader, writer):
        await ready.wait()
        await sending(b"".join(step.rover for step in steps))(reader, writer)

    async def speak():
        ready.set()
        await until(lambda: len(solutions) == 2 * len(steps))
        return solutions[-2]

    async with (
        server(rover) as rover_port,
        server(sending(b"".join(step.base for step in steps))) as base_port,
        Caster([Mount(MARKUP)], port=0) as caster,
    ):
        misspelt = f"ntrip://me:hunter2@127.0.0.1:{caster.port}/img src=x BASE"
        tables = {
            "rover": {"url": f"tcp://127.0.0.1:{rover_port}"},
            "base": [{"url": f"tcp://127.0.0.1:{base_port}"}, {"url": misspelt}],
            "solver": {"modes": ["rtk", "static"]},
        }
        async with serving(tables, solutions) as daemon:
            yield daemon.endpoints["http"].port, speak


def test_health_means_fresh_positions_and_the_terminal_tells_the_same(monkeypatch):
    monkeypatch.setattr("rtd.engine.scheduler.STALL_TIMEOUT", 0.2)

    async def scenario():
        async with surveying() as (port, speak):
            status, _, text = await fetch(port, "/healthz")
            assert (status, "rtk: none" in text, "rover" in text) == (503, True, True)
            monkeypatch.setattr(journal, "MAX_SOLUTION_AGE", math.inf)
            solution = await speak()
            assert (await fetch(port, "/healthz"))[0] == 200
            shown = await asyncio.to_thread(rtd, "status", "--http", port)
            assert shown.returncode == 0, shown.stderr
            latitude = math.degrees(to_geodetic(solution.estimate.position)[0])
            for text in "rtk           fixed", f"{latitude:.8f}"[:8], "is not offered", "session":
                assert text in shown.stdout
            assert (
                f"kernels       {'interpreted' if WHY_INTERPRETED else 'compiled'}" in shown.stdout
            )
            assert "hunter2" not in shown.stdout

            monkeypatch.setattr(journal, "MAX_SOLUTION_AGE", 0.0)
            monkeypatch.setattr(journal, "_MAX_EPOCH_INTERVAL", 0.0)
            assert (await fetch(port, "/healthz"))[0] == 503
            _, values = await scrape(port)
            assert (values["rtd_healthy"], values["rtd_solution_quality:rtk:none"]) == (0, 1)
            assert values["rtd_kernels_compiled"] == (not WHY_INTERPRETED)
            shown = await asyncio.to_thread(rtd, "status", "--http", port, "--json")
            assert shown.returncode == 1
            assert json.loads(shown.stdout)["modes"][0]["solution"] is None

    asyncio.run(scenario())


def test_status_says_when_there_is_no_daemon():
    result = rtd("status", "--http", free_port())
    assert (result.returncode, "No daemon answers" in result.stderr) == (1, True)


def test_the_page_follows_the_daemon_fits_a_phone_and_keeps_text_as_text(tmp_path, monkeypatch):
    monkeypatch.setattr("rtd.engine.scheduler.STALL_TIMEOUT", 0.2)
    monkeypatch.setattr(journal, "MAX_SOLUTION_AGE", math.inf)

    async def scenario():
        async with contextlib.AsyncExitStack() as daemon:
            port, speak = await daemon.enter_async_context(surveying())
            origin = f"http://127.0.0.1:{port}/"
            async with browsing(origin, tmp_path) as page:
                await page.shows("No position")
                solution = await speak()
                latitude = math.degrees(to_geodetic(solution.estimate.position)[0])
                await page.shows("of 40 fixed")
                await page.shows(f"{latitude:.8f}"[:8])
                await page.shows(MARKUP)
                assert await page.count("img") == 0
                assert await page.count("#sky .used") == solution.estimate.satellites_used
                assert await page.count("#signals i") > solution.estimate.satellites_used
                assert await page.count("#scatter .dot") > 20

                await page.evaluate("document.querySelectorAll('nav a')[1].click()")
                await page.shows("Convergence")
                assert await page.count("#convergence polyline") == 3
                for width in 320, 1280:
                    await page.resize(width)
                    assert await page.evaluate("document.documentElement.scrollWidth") <= width
                loaded = "performance.getEntriesByType('resource').map(each => each.name)"
                assert all(name.startswith(origin) for name in await page.evaluate(loaded))
                assert page.errors == []

                await daemon.aclose()
                await page.shows("No answer")

    asyncio.run(scenario())


def test_the_page_shows_a_heading(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "MAX_SOLUTION_AGE", math.inf)
    (_, steps), solutions = simulated(10, speed=0, second_antenna=1.5), []

    async def scenario():
        async with (
            server(sending(b"".join(step.rover for step in steps))) as rover,
            server(sending(b"".join(step.second for step in steps))) as second,
        ):
            ports = {"rover": rover, "heading": second}
            tables = {name: {"url": f"tcp://127.0.0.1:{port}"} for name, port in ports.items()}
            async with serving(tables | {"solver": {"modes": ["heading"]}}, solutions) as daemon:
                await until(lambda: len(solutions) == len(steps))
                origin = f"http://127.0.0.1:{daemon.endpoints['http'].port}/"
                async with browsing(origin, tmp_path) as page:
                    await page.shows(f"{math.degrees(solutions[-1].heading.heading):.2f}°, σ")
                    await page.shows("single point, good to metres")
                    assert page.errors == []

    asyncio.run(scenario())


def test_idle_connections_cannot_pile_up_or_shut_others_out(monkeypatch):
    monkeypatch.setattr("rtd.monitor.http.MAX_CONNECTIONS", 3)

    async def scenario():
        async with surveying() as (port, _):
            idle = []
            for _ in range(5):
                idle.append(await asyncio.open_connection("127.0.0.1", port))
                assert (await fetch(port, "/metrics"))[0] == 200
            assert await asyncio.wait_for(idle[0][0].read(), 60) == b""
            assert not idle[-1][0].at_eof()
            for _, writer in idle:
                writer.close()

    asyncio.run(scenario())
