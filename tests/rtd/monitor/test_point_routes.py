"""Who may measure a point, and the page that does it, on the real daemon."""

import asyncio
import json
import math

import numpy as np
import pytest

from solvers.models.geodesy import local_axes
from tests.rtd.live import fetch
from tests.rtd.monitor.browser import browsing
from tests.rtd.survey.samples import in_the_field

TOKEN, ORDER = "a-token-for-the-test", {"name": "peg"}
MARKUP = "<img src=x>=A9"


@pytest.fixture(autouse=True)
def _patient(monkeypatch):
    monkeypatch.setattr("rtd.engine.scheduler.STALL_TIMEOUT", 0.2)
    monkeypatch.setattr("rtd.monitor.journal.MAX_SOLUTION_AGE", math.inf)


def test_nothing_is_written_until_the_configuration_allows_it(tmp_path):
    async def scenario():
        async with in_the_field({"state": {"directory": str(tmp_path)}}) as field:
            status, reply = await field.post("/measurements", json=ORDER)
            assert status == 403 and "[points]" in reply["error"]

    asyncio.run(scenario())


def test_without_a_token_only_this_computers_own_page_and_programs_may_measure(tmp_path):
    async def scenario():
        async with in_the_field({"points": {"file": str(tmp_path / "points")}}) as field:
            rebound = f"other.example:{field.port}"
            for headers in (
                {"Origin": "http://other.example"},
                {"Origin": "null"},
                {"Origin": "http://127.0.0.1:1"},
                {"Sec-Fetch-Site": "same-site"},
                {"Host": rebound, "Origin": f"http://{rebound}"},
                {"X-Forwarded-For": "192.0.2.1"},
            ):
                assert (await field.post("/measurements", headers, json=ORDER))[0] == 403, headers
            assert (await field.post("/measurements", data=json.dumps(ORDER)))[0] == 415
            for order in (
                [],
                {"name": " "},
                {"name": "a\nb"},
                {"name": "a" * 65},
                ORDER | {"pole_height": 180},
                ORDER | {"pole_height": math.nan},
                ORDER | {"pole_heigth": 2},
                ORDER | {"epochs": 0},
            ):
                assert (await field.post("/measurements", json=order))[0] == 400, order
            own = {"Origin": f"http://127.0.0.1:{field.port}"}
            assert (await field.post("/measurements", own, json=ORDER))[0] == 202
            policy = (await fetch(field.port, "/"))[1]["Content-Security-Policy"]
            assert "frame-ancestors 'none'" in policy

    asyncio.run(scenario())


def test_a_token_is_needed_for_every_write_and_is_never_shown(tmp_path):
    async def scenario():
        points = {"file": str(tmp_path / "points"), "token": TOKEN}
        async with in_the_field({"points": points}) as field:
            for headers in {}, {"Authorization": f"Bearer {TOKEN}é"}:
                assert (await field.post("/measurements", headers, json=ORDER))[0] == 401
            headers = {"Authorization": f"Bearer {TOKEN}", "Host": "pi.local"}
            foreign = headers | {"Origin": "http://other.example"}
            assert (await field.post("/measurements", foreign, json=ORDER))[0] == 403
            status, reply = await field.post("/measurements", headers, json=ORDER)
            assert status == 202
            cancel = f"/measurements/{reply['id']}/cancel"
            assert (await field.post(cancel, json={}))[0] == 401
            assert (await field.post(cancel, headers, json={}))[1]["state"] == "failed"
            assert TOKEN not in (await fetch(field.port, "/status.json"))[2]

    asyncio.run(scenario())


def test_a_phone_measures_a_point_and_sees_the_base_the_outputs_and_the_reports(tmp_path):
    (tmp_path / "results").mkdir()
    (tmp_path / "results/static-20260105T030000.html").write_text("<h1>A report</h1>")
    (tmp_path / "results/notes.html").write_text("not a report")
    tables = {"points": {"token": TOKEN}, "state": {"directory": str(tmp_path)}}
    tables |= {"rover": {"antenna_height": 2.0}}

    async def enter(page, **fields):
        for name, text in fields.items():
            await page.evaluate(f"document.getElementById('{name}').value = {json.dumps(text)}")
        tap = "document.getElementById('start').click()"
        await page.call("Runtime.evaluate", expression=tap, userGesture=True)

    async def scenario():
        async with (
            in_the_field(tables) as field,
            browsing(f"http://127.0.0.1:{field.port}/", tmp_path / "browser") as page,
        ):
            await page.resize(320)
            await field.run(20)
            await page.shows("Token")
            await enter(page, name=MARKUP, pole="1,8", epochs="6", token=TOKEN)
            await page.shows("0 of 6 fixed epochs")
            await field.run(4)
            await page.shows("4 of 6 fixed epochs")
            await field.run(4)
            await page.shows(f"{MARKUP} is kept")
            await page.shows("pole 1.800 m")
            assert (
                await page.evaluate("document.getElementById('name').value") == MARKUP[:-1] + "10"
            )
            assert await page.count("img") == 0
            [row] = json.loads((await fetch(field.port, "/points.json"))[2])["points"]
            offset = local_axes(field.truth) @ (np.array([row[a] for a in "xyz"]) - field.truth)
            assert offset == pytest.approx([0, 0, -1.8], abs=0.03)

            for text in "1077", "1006", "tcp://127.0.0.1:", "station 1", "static from 2026-01-05":
                await page.shows(text)
            assert await page.count("#signals .base i") > 20
            faint = "[...document.querySelectorAll('.used i, .used .bars')]"
            assert await page.evaluate(f"{faint}.every(e => getComputedStyle(e).opacity == 1)")
            assert await page.evaluate("document.documentElement.scrollWidth") <= 320
            assert page.errors == []
            await enter(page, name=MARKUP)
            await page.shows("Measure again")
            for source, is_required in ("given", False), ("RTCM 1006", True):
                marker = {"antenna_height": 0, "antenna_height_source": source}
                status = json.dumps({"points": {"count": 1}, "markers": [marker]})
                script = f"import('./points.js').then(m => (m.showPoints({status}), pole.required))"
                reply = await page.call("Runtime.evaluate", expression=script, awaitPromise=True)
                assert reply["result"]["value"] is is_required
            link = await page.evaluate("document.querySelector('#reports a').pathname")
            assert (await fetch(field.port, link))[2] == "<h1>A report</h1>"
            assert (await fetch(field.port, "/reports/notes.html"))[0] == 404

    asyncio.run(scenario())
