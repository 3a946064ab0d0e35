"""An output with a limit does not say fixed past it."""

import asyncio
import csv
import json
import math
import re
from dataclasses import replace
from pathlib import Path

import pytest
from typer.testing import CliRunner

import rtd
from rtd.cli import application
from rtd.config.reader import make_config
from rtd.outputs.files import EXTENSIONS
from rtd.outputs.protection_limit import ProtectionLimit
from solvers.solution import Protection, Quality
from tests.rtd.live import listening_to, scrape, simulated, until
from tests.rtd.outputs.samples import solution
from tests.rtd.survey.samples import in_the_field


@pytest.mark.parametrize(
    ("given", "past"),
    [(0.2, None), ("0.1,0.2", None), (0.15, "vertical"), ([0.05, math.inf], "horizontal")],
)
def test_either_level_past_its_limit_makes_a_fix_float(given, past):
    fix = solution()
    fix = replace(fix, estimate=replace(fix.estimate, protection=Protection(0.1, 0.2)))
    limit = ProtectionLimit.parse(given)
    limited = limit.apply(fix)
    assert limited.quality is (Quality.FLOAT if past else Quality.FIXED)
    assert (past or "") in limited.reason
    assert limited.estimate.position is fix.estimate.position
    code = replace(fix, quality=Quality.DIFFERENTIAL)
    assert limit.apply(code) is code


@pytest.mark.parametrize("given", [0, -1, math.nan, True, "0,1", "10 cm", [], [1, 2, 3], [[1]]])
def test_what_is_no_limit_is_refused(given):
    with pytest.raises(rtd.UsageError, match="--protection-limit must be metres"):
        rtd.solve(__file__, protection_limit=given)
    tables = {"rover": {"url": "tcp://127.0.0.1:1"}}
    with pytest.raises(rtd.UsageError, match="protection_limit: must be metres"):
        make_config(tables | {"output": [{"listen": 0, "protection_limit": given}]})


def test_every_file_the_summary_and_the_report_agree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    steps = simulated(40, speed=0)[1][:25]
    for name in "rover", "base":
        Path(name).write_bytes(b"".join(getattr(step, name) for step in steps))
    free = [each for each in rtd.solve("rover", base="base") if each["quality"] == "fixed"]
    levels = sorted({each["protection_vertical"] for each in free})
    limit = levels[0] + 0.0005  # they are written to the millimetre
    count = sum(each["protection_vertical"] < limit for each in free)
    assert 0 < count < len(free)

    outs = " ".join(f"--out a{extension}" for extension in EXTENSIONS)
    flags = f"--base base --protection-limit inf,{limit} --report r.html {outs}"
    said = CliRunner().invoke(application(), f"solve rover {flags}").stdout
    assert re.search(rf"fixed +{count} ", said)
    assert f"{len(free) - count}  the vertical protection level is past the limit" in said
    text = {extension: Path(f"a{extension}").read_text() for extension in EXTENSIONS}
    assert len(re.findall(r"(?m)^[^%]\S+ +(?:\S+ +){4}1 ", text[".pos"])) == count
    assert len(re.findall(r"GGA,(?:[^,]*,){5}4,", text[".nmea"])) == count
    assert len(re.findall(r"VTG,.*,R\*", text[".nmea"])) == count
    rows = csv.DictReader(text[".csv"].splitlines())
    assert [row["quality"] for row in rows].count("fixed") == count
    for extension in ".jsonl", ".geojson":
        assert text[extension].count('"quality":"fixed"') == count
    assert text[".kml"].count("#fixed<") == text[".gpx"].count("<type>fixed<") == count
    report = json.loads(Path("r.json").read_text())
    assert report["track"]["qualities"]["fixed"]["epochs"] == count


def test_each_output_of_the_daemon_has_its_own_and_the_status_tells(monkeypatch):
    monkeypatch.setattr("rtd.monitor.journal.MAX_SOLUTION_AGE", math.inf)
    outputs = [{"listen": 0, "format": "json", "protection_limit": each} for each in (0.001, 1)]

    async def scenario():
        async with (
            in_the_field({"output": outputs}) as field,
            listening_to(field.daemon.endpoints["json1"].port) as strict,
            listening_to(field.daemon.endpoints["json2"].port) as lax,
        ):
            await until(lambda: all(each.client_count for each in field.daemon._publisher.live))
            await field.run(6)
            await until(lambda: len(strict) == len(lax) == len(field.solutions))
            fixes = [json.loads(line)["quality"] for line in lax].count("fixed")
            assert fixes and "fixed" not in [json.loads(line)["quality"] for line in strict]
            _, values = await scrape(field.port)
            level = field.solutions[-1].estimate.protection
            assert values["rtd_protection_level_meters:horizontal:rtk"] == level.horizontal
            assert values["rtd_protection_level_meters:vertical:rtk"] == level.vertical
            assert values["rtd_output_withheld_fixes_total:json1"] == fixes
            assert values["rtd_output_withheld_fixes_total:json2"] == 0
            shown = await asyncio.to_thread(
                CliRunner().invoke, application(), f"status --http {field.port}"
            )
            assert f"protection  {round(level.horizontal, 3)} m horizontal" in shown.stdout
            assert shown.stdout.count("past the limit") == 1
            assert f"0.001 m vertical; {fixes} fixes given as float" in shown.stdout

    asyncio.run(scenario())
