"""The report of a moving rover."""

import json
import re
from dataclasses import replace

import pytest

import rtd
from rtd.report import write_track_report
from rtd.report.track import NO_DATA, TrackLog, track_figures
from rtd.report.track_plots import COLOURS
from solvers.solution import Mode, Quality
from tests.rtd.outputs.samples import PLACE, START, solution
from tests.support import recording


def track_of(solutions):
    log = TrackLog(Mode.RTK)
    for each in solutions:
        log.add(each)
    return log.track()


def written(solutions, folder):
    track = track_of(solutions)
    described = {"method": "search", "track": track_figures(track, "<b>.ubx", [], "forward")}
    write_track_report(track, described, folder / "a.html")
    return (folder / "a.html").read_text(), json.loads((folder / "a.json").read_text())["track"]


def test_each_loss_has_its_time_and_cause(tmp_path):
    solutions = [solution(n) for n in (*range(20), *range(30, 35))]
    solutions[0] = solution(0, Quality.FLOAT, reason="cold")
    solutions[5:9] = [
        solution(5, Quality.FLOAT, reason="a <bridge>", slips=7),
        solution(6, Quality.NONE),
        solution(7, Quality.SINGLE, reason="no base"),
        solution(8, Quality.SINGLE, reason="no base"),
    ]
    page, figures = written(solutions, tmp_path)
    counts = {name: each["epochs"] for name, each in figures["qualities"].items()}
    assert counts == {"fixed": 20, "float": 2, "single": 2, "none": 1}
    assert figures["qualities"]["fixed"]["sigma_up"] == 0.04
    cold, bridge, gap = figures["losses"]
    assert (cold["satellites_before"], cold["duration"]) == (None, 1)
    assert bridge == {
        "start": str(START + 5), "duration": 4, "epochs": 4, "quality": "none",
        "satellites_before": 18, "satellites_least": 0, "slips": 7,
        "first_reason": "a <bridge>", "main_reason": "no base",
    }  # fmt: skip
    assert (gap["start"], gap["duration"], gap["main_reason"]) == (str(START + 20), 10, NO_DATA)
    assert "7 slips; a &lt;bridge&gt;; then mostly: no base" in page
    assert "<b>" not in page and not re.search(r"\bnan\b", page)


def test_up_is_height_however_far_the_rover_goes():
    far = (PLACE[0] + 0.2, PLACE[1], PLACE[2] + 3)
    track = track_of([solution(0), solution(1), solution(2, place=far)])
    assert track["up"][2] == pytest.approx(3, abs=1e-3)
    assert track["north"][2] == pytest.approx(22_183, abs=5)
    assert track["east"][2] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("qualities", [["fixed"], ["none", "single"], ["float", "none", "none"]])
def test_a_very_short_track(tmp_path, qualities):
    page, figures = written(map(solution, range(3), map(Quality, qualities)), tmp_path)
    assert figures["epochs"] == len(qualities) and not re.search(r"\b(nan|inf)\b", page)


def test_a_long_track_stays_small_and_shows_a_lone_stray(tmp_path):
    still = solution()
    solutions = [replace(still, time=START + n) for n in range(5000)]
    assert COLOURS[Quality.SINGLE] not in (short := written(solutions[:1000], tmp_path)[0])
    solutions[2345] = solution(2345, Quality.SINGLE)
    page, _ = written(solutions, tmp_path)
    assert len(page) < 1.1 * len(short)
    assert len(re.findall(rf"<path [^>]*{COLOURS[Quality.SINGLE]}", page)) == 5


def test_kinematic_ppp_keeps_its_sessions_figures(tmp_path):
    folder = recording("ppp/gsi3034-2026-021")
    files = [*folder.glob("BRDC*"), *folder.glob("COD*"), folder / "igs20_trim.atx.gz"]
    options = {"mode": "ppp-kinematic", "end": "2026-01-21T00:04", "report": tmp_path / "a.html"}
    solutions = list(rtd.solve(folder / "30340210.26o.gz", *files, **options))
    figures = json.loads((tmp_path / "a.json").read_text())
    reached = sum(each["quality"] == "ppp" for each in solutions)
    assert figures["track"]["qualities"]["ppp"]["epochs"] == reached
    assert figures["track"]["frame"] == figures["frame"] and figures["satellites"]
    assert "When and why PPP was lost" in (tmp_path / "a.html").read_text()
