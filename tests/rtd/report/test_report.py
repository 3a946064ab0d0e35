"""The report's page and figures."""

import json
import math
import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from decoders.files import FileError
from rtd.outputs.frames import Conversion
from rtd.report import write_report
from solvers.models.geoid import Geoid
from solvers.sessions.history import (
    Coordinates,
    History,
    Iteration,
    Point,
    Sample,
    SessionReport,
    Slip,
)
from solvers.solution import Atmosphere, Mode, Quality
from tests.rtd.outputs.samples import FROM_BASE, START, solution
from tests.support import RTD, recording, tool


def session(samples=40, place=(46.0, 15.0, 300.0), **changes):
    known = solution(place=place)
    position, covariance, sky = (
        known.estimate.position,
        known.estimate.covariance,
        known.estimate.sky,
    )
    history, residual = History(), np.where(sky.used, 0.003, np.nan)
    for step in range(samples):
        history.add(
            Sample(
                START + 30 * step, Quality.FLOAT, position + 1 / (step + 1), covariance,
                sky.satellite, sky.azimuth, sky.elevation, residual, 100 * residual,
                Atmosphere(2.4, 0.01, 0.001, -0.001), 1e-4,
            )
        )  # fmt: skip
    history.add_slip(Slip(START + 300, 211, True))
    floating, fixed = (
        Coordinates(position + 0.01, 4 * covariance),
        Coordinates(position, covariance),
    )
    points = [
        Point("<script>A&B", "TRM59800.00     SCIS", True, (0, 0, 1.5), None, floating, fixed),
        Point("base", "", False, (0, 0, 0), known.base.position),
    ]
    report = SessionReport(
        Mode.STATIC, "paraboloid", "base", START, START + 30 * samples, samples, Quality.FIXED,
        points, {"Troposphere": "GMF"}, {"variance_factor": 1.25, "ratio": math.inf}, history,
        [Iteration("L1", 0.5, position, 12.5)],
    )  # fmt: skip
    return replace(report, **changes)


def written(report, folder, conversion=None, geoid=None):
    write_report(report, folder / "a.html", conversion, geoid)
    return (folder / "a.html").read_text(), json.loads((folder / "a.json").read_text())


def test_the_figures_are_the_sessions_and_the_page_shows_them(tmp_path):
    page, figures = written(session(), tmp_path)
    assert (figures["format"], figures["version"]) == ("rtd-report", 1)
    rover, vector = figures["points"][0], figures["vectors"][0]
    assert rover["result"] == vector["solution"] == "fixed"
    assert vector["enu"] == pytest.approx(FROM_BASE, abs=1e-4)
    assert vector["azimuth"] == pytest.approx(143.130102, abs=1e-5)
    assert rover["fixed"]["sigma_enu"] == pytest.approx([0.02236, 0.02236, 0.04])
    assert figures["satellites"]["G14"]["phase_residual"] == [None] * 40
    for value in (*rover["fixed"]["xyz"], *rover["float"]["xyz"], vector["length"]):
        assert f">{value:.4f}<" in page
    for words in ("46° 00′ 00.00000″ N", "RMS 3.00 mm", "Receiver clock", "Paraboloid iterations"):
        assert words in page
    assert not re.search(r"<script|src=|href=|url\(|\bnan\b", page)


def test_a_fixed_solution_that_was_not_chosen_is_not_the_result(tmp_path):
    page, figures = written(session(quality=Quality.FLOAT), tmp_path)
    assert figures["points"][0]["result"] == "float" and "Float (result)" in page


@pytest.mark.parametrize("samples", [0, 1, 2])
def test_the_shortest_sessions(samples, tmp_path):
    page, figures = written(session(samples), tmp_path)
    assert len(figures["series"]["east"]) == samples and "Vectors" in page


def test_converted_coordinates(tmp_path):
    page, figures = written(session(), tmp_path, Conversion("EPSG:3794", "EPSG:4258"))
    assert figures["converted"]["points"][0]["grid"][0] == 500_000 and ">500000.0000<" in page


def test_the_result_has_its_altitude_above_the_users_geoid(tmp_path):
    geoid = Geoid(45, 14, 2, 2, np.full((2, 2), 46.5, np.float32), "<ours>")
    page, figures = written(session(), tmp_path, geoid=geoid)
    assert (figures["points"][0]["altitude"], figures["points"][0]["geoid"]) == (253.5, "<ours>")
    assert "Altitude 253.5000 m (&lt;ours&gt;)" in page
    page, figures = written(session(place=(50.0, 15.0, 300.0)), tmp_path, geoid=geoid)
    assert figures["points"][0]["altitude"] is None and "No altitude" in page


def test_a_disk_that_refuses(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(FileError, match="Cannot write"):
        write_report(session(), tmp_path / "file" / "a.html")


def test_a_real_session_in_a_browser(tmp_path):
    folder, page = recording("networks/hers-2018-001"), tmp_path / "a.html"
    command = [*RTD, "solve", folder / "hert0010.18O.gz", folder / "brdc0010.18n.gz"]
    command += ["--base", folder / "hers0010.18O.gz", "--end", "2018-01-01T00:30", "--report", page]
    refused = subprocess.run([*command, "--mode", "single"], capture_output=True, text=True)
    assert refused.returncode == 2 and "has no report" in refused.stderr
    command += ["--mode", "static", "--out", tmp_path / "a.jsonl"]
    subprocess.run(command, capture_output=True, check=True)
    last = json.loads((tmp_path / "a.jsonl").read_text().splitlines()[-1])
    rover = json.loads((tmp_path / "a.json").read_text())["points"][0]
    assert rover[rover["result"]]["xyz"] == pytest.approx([last[axis] for axis in "xyz"], abs=2e-4)
    browser = [
        tool("chromium"),
        "--headless",
        "--no-sandbox",
        f"--user-data-dir={tmp_path}/profile",
    ]
    browser += ["--disable-background-networking", "--dump-dom", page.as_uri()]
    shown = subprocess.run(browser, capture_output=True, text=True, timeout=60).stdout
    assert shown.count("<svg") == page.read_text().count("</svg>") >= 7
