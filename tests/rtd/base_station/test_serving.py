"""The real daemon as a base station, with real clients."""

import asyncio
import contextlib
import json
import subprocess

import numpy as np
import pytest

from decoders.records import Epoch, GpsTime, Station
from decoders.streams.decoder import StreamContext
from rtd.links.failure import Cause
from rtd.simulator.live import publish_products
from rtd.simulator.simulation import Simulation
from solvers.solution import Quality
from tests.decoders.decoding import decode, excerpt, frames_of, noon, only
from tests.decoders.rtklib import FIXED, convbin, distances, rnx2rtkp
from tests.rtd.live import fetch, following, program, scrape, server, serving, until
from tests.rtd.monitor.browser import browsing
from tests.support import tool

LOGIN = {"listen": 0, "logins": {"rover": "secret"}}


@contextlib.asynccontextmanager
async def feed():
    """A TCP source's URL, and a function that sends on it."""
    writers = []

    async def keep(reader, writer):
        writers.append(writer)
        await reader.read()

    async def send(data):
        await until(lambda: writers and not writers[-1].is_closing())
        writers[-1].write(data)
        await writers[-1].drain()

    async with server(keep) as port:
        yield f"tcp://127.0.0.1:{port}", send


async def station_of(daemon):
    _, _, text = await fetch(daemon.endpoints["http"].port, "/status.json")
    assert "secret" not in text
    return json.loads(text)["base_station"]


async def wait_for_clients(daemon, count):
    async with asyncio.timeout(60):
        while (await station_of(daemon))["clients"] < count:  # noqa: ASYNC110
            await asyncio.sleep(0.02)


def test_rtklib_and_a_second_rtd_fix_a_real_rover_as_against_the_original(tmp_path):
    original, rover = (
        excerpt(f"pairs/stromlo-rollover/{name}.rtcm3", tmp_path, 0, 0.12)
        for name in ("rover", "base")  # the first has more ephemerides
    )
    records = decode(frames_of(original.read_bytes()), StreamContext(noon("2018-07-14")))
    position, epochs = only(Station, records)[-1].position, only(Epoch, records)
    saved, solutions, solver = tmp_path / "saved", [], {"date": "2018-07-14"}

    async def scenario():
        async with feed() as (own_url, send_own), feed() as (rover_url, send_rover):
            tables = {"rover": {"url": own_url}, "solver": solver}
            async with serving(tables | {"base_station": {"position": position, **LOGIN}}) as base:
                url = f"ntrip://rover:secret@{base.endpoints['caster']}/RTD"
                second = {"rover": {"url": rover_url}, "base": [{"url": url}], "solver": solver}
                with (
                    saved.open("wb") as file,
                    program(tool("str2str"), "-in", url, stdout=file, stderr=subprocess.DEVNULL),
                ):
                    async with serving(second, solutions) as daemon:
                        await wait_for_clients(base, 2)
                        await send_own(original.read_bytes())
                        link = daemon.sources[1].status
                        await until(lambda: link.frames.total() > 3.9 * (len(epochs) - 40))
                        await send_rover(rover.read_bytes())
                        await until(lambda: len(fixed()) >= 80)
                        await until(lambda: saved.stat().st_size > 0.9 * link.bytes)

    def fixed():
        return [each for each in solutions if each.quality is Quality.FIXED]

    asyncio.run(scenario())
    start = epochs[0].time
    observed = convbin(rover, tmp_path, start)[0]
    served, direct = (
        rnx2rtkp(tmp_path, [observed, *convbin(each, tmp_path, start)], position, pos1_navsys=1)
        for each in (saved, original)
    )
    # Serving begins once the coordinates are checked, and str2str is stopped in mid-stream.
    heard = only(Epoch, decode(frames_of(saved.read_bytes()), StreamContext(start)))[:-1]
    served = {each.time: served[each.time] for each in heard if each.time in served}
    assert len(distances(served, direct, FIXED)) > 60
    assert distances(served, direct, FIXED).max() < 0.01
    ours = np.median([each.estimate.position for each in fixed()], axis=0)
    theirs = np.median([each.xyz for each in direct.values() if each.quality == FIXED], axis=0)
    assert np.linalg.norm(ours - theirs) < 0.01


class Site:
    """The simulator's rover as the base station, and its base as the reference."""

    def __init__(self, folder):
        self.simulation = Simulation(GpsTime.from_week(2400, 100_000), satellites=16, speed=0)
        self._steps, self._folder = self.simulation.steps(1.0, 3600), folder

    @contextlib.asynccontextmanager
    async def running(self, **keys):
        async with feed() as (own, self._send_own), feed() as (reference, self._send_reference):
            tables = {"rover": {"url": own}, "base": [{"url": reference}]}
            tables["state"] = {"directory": str(self._folder)}
            tables["base_station"] = {"duration": 60, "uncertainty": 0.05, **LOGIN, **keys}
            self.solutions = []
            async with serving(tables, self.solutions) as self.daemon:
                self.url = f"ntrip://rover:secret@{self.daemon.endpoints['caster']}/RTD"
                async with following(self.url) as (_, self._frames):
                    await wait_for_clients(self.daemon, 1)
                    yield

    async def play(self, seconds):
        """The records served meanwhile, and the station's state afterwards."""
        self._frames.clear()
        for _ in range(seconds):
            step = next(self._steps)
            await self._send_reference(step.base)
            await self._send_own(step.rover)
            await until(
                lambda step=step: self.solutions and step.time - self.solutions[-1].time < 0.5
            )
        await asyncio.sleep(0.2)
        self.truth = self.simulation.truth(step.time)
        return decode(self._frames, StreamContext(step.time)), await station_of(self.daemon)


def test_nothing_is_served_before_the_survey_ends_to_a_wrong_password_or_after_a_move(tmp_path):
    site = Site(tmp_path)

    async def scenario():
        async with site.running():
            served, state = await site.play(55)
            assert (served, state["state"]) == ([], "surveying")
            assert 0.1 < state["progress"] < 1

            async with following(site.url.replace("secret", "guess")) as (intruder, overheard):
                served, state = await site.play(60)
                assert overheard == []
                assert intruder.status.errors[Cause.LOGIN]
            assert state["state"] == "serving", state["reason"]
            frozen = only(Station, served)[-1].position
            assert (state["state"], state["position"]) == ("serving", pytest.approx(frozen))
            assert np.linalg.norm(site.truth - frozen) < 0.03
            assert len(only(Epoch, served)) > 30

        async with site.running():  # a restart serves them once it has seen the antenna there
            served, state = await site.play(40)
            assert only(Station, served)[-1].position == frozen
            unseen = sum(each.quality is not Quality.FIXED for each in site.solutions)
            assert state["checked"]
            assert len(only(Epoch, served)) >= 39 - unseen >= 30

            site.simulation.move_rover((0.2, 0.0, 0.0))
            served, state = await site.play(30)
            assert (served, state["state"]) == ([], "withheld")
            _, metrics = await scrape(site.daemon.endpoints["http"].port)
            assert metrics["rtd_base_station_moved"] == 1

        async with site.running():  # nor does a restart forget the move
            served, state = await site.play(110)
            assert (served, state["moved"]) == ([], True)
            assert state["displacement"] == pytest.approx(0.2, abs=0.04)

            site.simulation.move_rover((-0.2, 0.0, 0.0))
            served, state = await site.play(90)
            assert only(Station, served)[-1].position == frozen

        site.simulation.move_rover((0.0, 0.3, 0.0))
        async with site.running(stop_if_moved=False):  # moved while it was off
            served, state = await site.play(90)
            assert (state["state"], state["moved"]) == ("serving", True)

    asyncio.run(scenario())


def test_the_status_page_shows_the_survey_and_the_rovers(tmp_path):
    site = Site(tmp_path / "state")

    async def scenario():
        async with (
            site.running(duration=20),
            browsing(f"http://{site.daemon.endpoints['http']}/", tmp_path) as page,
        ):
            await page.shows("surveying")
            await page.shows("1 rover")
            _, state = await site.play(75)
            await page.shows(f"X, Y, Z {state['position'][0]:.4f}")
            assert await page.count("#serving .serving") == 1
            await page.shows("from RTCM 1006; antenna height 0.0000 m, from RTCM 1006")
            assert page.errors == []

    asyncio.run(scenario())


def test_given_coordinates_that_are_far_out_are_never_served(tmp_path):
    simulation = Simulation(GpsTime.from_week(2400, 100_000), satellites=16, speed=0)
    steps = list(simulation.steps(1.0, 70))
    position = (simulation.truth(steps[0].time) + np.array([100.0, 0, 0])).tolist()

    async def scenario():
        async with feed() as (url, send):
            tables, solutions = {"base_station": {"position": position, **LOGIN}}, []
            async with (
                serving(tables | {"rover": {"url": url}}, solutions) as base,
                following(f"ntrip://rover:secret@{base.endpoints['caster']}/RTD") as (_, frames),
            ):
                await wait_for_clients(base, 1)
                await send(b"".join(step.rover for step in steps))
                await until(lambda: len(solutions) > 65)
                return frames, await station_of(base)

    frames, state = asyncio.run(scenario())
    assert (frames, state["state"]) == ([], "withheld")
    assert "from where its own measurements put it" in state["reason"]


def test_the_stream_is_pushed_to_an_outside_caster_too(tmp_path):
    site, requests, pushed = Site(tmp_path), [], bytearray()

    async def caster(reader, writer):
        requests.append(await reader.readuntil(b"\r\n\r\n"))
        writer.write(b"ICY 200 OK\r\n")
        while data := await reader.read(4096):
            pushed.extend(data)

    async def scenario():
        async with server(caster) as port:
            keys = {"push": f"ntrip://127.0.0.1:{port}/ROOF?version=1", "password": "secret"}
            async with site.running(duration=20, **keys):
                await site.play(15)
                assert requests == []
                return await site.play(75)

    served, state = asyncio.run(scenario())
    assert requests[0].startswith(b"SOURCE secret /ROOF")
    assert state["push"]["connected"]
    heard = decode(frames_of(bytes(pushed)), StreamContext(only(Epoch, served)[0].time))
    assert only(Station, heard)[-1].position == only(Station, served)[-1].position


def test_a_ppp_survey_freezes_its_coordinates_with_their_frame_and_epoch(tmp_path):
    start = GpsTime.from_week(2400, 100_000)
    simulation = Simulation(start, satellites=24, speed=0, geodetic=True)
    steps = list(simulation.steps(5.0, 1800))

    async def scenario():
        async with publish_products(start) as products, feed() as (url, send):
            tables = {"rover": {"url": url}, "with": [{"folder": str(products)}]}
            tables |= {"state": {"directory": str(tmp_path)}, "solver": {"date": "2026-01-05"}}
            tables |= {"base_station": {"duration": 900, "uncertainty": 0.2, **LOGIN}}
            async with (
                serving(tables) as base,
                following(f"ntrip://rover:secret@{base.endpoints['caster']}/RTD") as (_, frames),
            ):
                await wait_for_clients(base, 1)
                await send(b"".join(step.rover for step in steps))
                await until(lambda: len(frames) > 20)
                return decode(frames, StreamContext(start)), await station_of(base)

    served, state = asyncio.run(scenario())
    assert only(Epoch, served)[0].time - start >= 900
    assert np.linalg.norm(simulation.truth(start) - only(Station, served)[0].position) < 0.2
    assert (state["frame"][:3], state["epoch"]) == ("IGS", pytest.approx(2026.01, abs=0.01))
