"""A real Prometheus on `rtd demo`, asked every query of the dashboard and the alerts."""

import asyncio
import contextlib
import itertools
import json
import math
import re
import shutil
import subprocess
from urllib.parse import quote

from decoders.files import read_records
from decoders.records import Epoch
from decoders.rtcm.encode_msm import MsmEncoder
from decoders.streams.decoder import StreamContext
from tests.rtd.live import TIMEOUT, connect, fetch, program, scrape, sending, server, serving
from tests.rtd.sources.scripted_ublox import mon_rf
from tests.support import ROOT, RTD, free_port, recording, tool

FOLDER = ROOT / "deploy/prometheus"
DASHBOARD = json.loads((ROOT / "deploy/grafana/dashboards/rtd.json").read_text())
MODES = "rtk", "static", "heading"
# The demo has no u-blox monitors, precise products, base station or limit: a second daemon has.
NEED_PPP = [
    "Horizontal displacement and its uncertainty",
    "Vertical displacement and its uncertainty",
    *3 * ["Receiver alarms"],
    "Receiver gain",
    "Receiver noise",
    "Narrowband jamming",
    "Zenith delay",
    "Survey progress",
    "Base station state",
    "Antenna moved",
    "Rovers served",
]


def promtool(*arguments, text=None):
    command = [tool("promtool"), *arguments]
    result = subprocess.run(command, cwd=FOLDER, input=text, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def test_every_alert_passes_its_unit_test():
    promtool("check", "config", "prometheus.yml")
    promtool("test", "rules", "alerts_test.yml")
    alerts = set(re.findall(r"alert: (\w+)", (FOLDER / "alerts.yml").read_text()))
    assert alerts == set(re.findall(r"alertname: (\w+)", (FOLDER / "alerts_test.yml").read_text()))


async def ask(port, path):
    status, _, text = await fetch(port, f"/api/v1/{path}")
    assert status == 200, f"{path}: {text}"
    return json.loads(text)["data"]


async def panels_without_data(port, instance):
    empty = []
    for panel in DASHBOARD["panels"]:
        for target in panel.get("targets", ()):
            assert "$instance" in target["expr"]
            query = re.sub(r"\$__\w+", "1m", target["expr"]).replace("$instance", instance)
            series = (await ask(port, f"query?query={quote(query)}"))["result"]
            if not any(each["value"][1] != "NaN" for each in series):
                empty.append(panel["title"])
            for label in re.findall(r"{{(\w+)}}", target["legendFormat"]):
                assert all(label in each["metric"] for each in series), panel["title"]
    return empty


@contextlib.asynccontextmanager
async def ppp_station(folder, http):
    """A real station's first epochs as RTCM, with its orbits and corrections in a folder."""
    source, encoder = recording("ppp/rt-aira-2026-142"), MsmEncoder(7, 0)
    folder.mkdir()
    for name in "igsrts_brdc.nav.gz", "igsrts_ssr.rtcm3.gz":
        (folder / name).symlink_to(source / name)
    records = read_records(source / "igsrts_aira.obs.gz", StreamContext())
    epochs = itertools.islice((each for each in records if isinstance(each, Epoch)), 10)
    data = b"".join(frame for epoch in epochs for frame in encoder.encode(epoch, 18))
    async with server(sending(mon_rf((2, 3, 80, 4000, 10)) + data)) as port:
        tables = {"rover": {"url": f"tcp://127.0.0.1:{port}"}, "with": [{"folder": str(folder)}]}
        tables |= {"solver": {"modes": ["ppp"], "date": "2026-05-22"}, "http": {"listen": http}}
        tables |= {"base_station": {"listen": 0}, "state": {"directory": str(folder.parent)}}
        async with serving(tables | {"displacement": {"limit": 0.05}}):
            yield


def test_every_panel_has_data_and_every_alert_has_its_metrics(tmp_path, monkeypatch):
    monkeypatch.setattr("rtd.monitor.journal.MAX_SOLUTION_AGE", math.inf)
    monkeypatch.setattr("rtd.sources.ublox.interference.MAX_REPORT_AGE", math.inf)
    http, ppp_http, port = free_port(), free_port(), free_port()
    instance, ppp_instance = f"127.0.0.1:{http}", f"127.0.0.1:{ppp_http}"
    shutil.copy(FOLDER / "alerts.yml", tmp_path)
    text = (FOLDER / "prometheus.yml").read_text()
    (tmp_path / "prometheus.yml").write_text(
        text.replace("15s", "1s").replace("rtd:9810", f'{instance}", "{ppp_instance}')
    )
    demo = [*RTD, "demo", "--nmea", 0, "--http", http, *(f"--mode={mode}" for mode in MODES)]
    prometheus = [tool("prometheus"), f"--web.listen-address=127.0.0.1:{port}"]
    prometheus += ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]

    async def scenario():
        async with ppp_station(tmp_path / "products", ppp_http):
            return await query()

    async def query():
        for each in http, port:
            (await connect(each))[1].close()
        deadline = asyncio.get_running_loop().time() + TIMEOUT
        while (await fetch(port, "/-/ready"))[0] != 200:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        for selected, expected in (instance, NEED_PPP), (f"({instance}|{ppp_instance})", []):
            while (empty := await panels_without_data(port, selected)) != expected:
                assert asyncio.get_running_loop().time() < deadline, empty
                await asyncio.sleep(0.5)
        offered = await ask(port, "label/instance/values?match[]=rtd_build_info")
        assert set(offered) == {instance, ppp_instance}
        [group] = (await ask(port, "rules"))["groups"]
        for rule in group["rules"]:
            await ask(port, f"query?query={quote(rule['query'])}")
            for selector in re.findall(r"(?:rtd_\w+|^up)(?:{.*?})?", rule["query"]):
                assert (await ask(port, f"query?query={quote(selector)}"))["result"], selector
        return [(await scrape(each))[0] for each in (http, ppp_http)]

    quiet = {"stdout": subprocess.DEVNULL, "cwd": tmp_path}
    with program(*prometheus, stderr=subprocess.DEVNULL, **quiet), program(*demo, **quiet):
        metrics, ppp_metrics = asyncio.run(scenario())
    assert promtool("check", "metrics", text=metrics) == ""
    assert promtool("check", "metrics", text=ppp_metrics) == ""
    assert 2.2 < float(re.search(r"(?m)^rtd_zenith_delay_meters\S+ (.*)", ppp_metrics)[1]) < 2.8
    manual = (ROOT / "docs/metrics.md").read_text()
    names = re.findall(r"(?m)^# TYPE (rtd_(?!process_)\w+)", metrics + ppp_metrics)
    assert [name for name in names if f"`{name}`" not in manual] == []
