"""Files that release 0.1.0 wrote open whole, and carry on. They are never made anew.

Its simulator and daemon made those in version1/: the states in 20 minutes of a standing rover
from START, at 30 s, and the recording in 12 s of a driving one. The figures here are its own.
"""

import hashlib
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from decoders.records import GpsTime
from rtd.base_station.station import BaseStation, State
from rtd.config.tables import BaseStationTable
from rtd.engine.core import Engine, EngineSettings
from rtd.simulator.products import write_antex, write_sp3
from rtd.simulator.simulation import Simulation
from rtd.storage.recording import read_stream
from rtd.storage.state import StateStore
from solvers.solution import Mode, Quality
from tests.rtd.live import play, simulated_files

FILES = Path(__file__).parent / "version1"
START = GpsTime.from_week(2400, 100_020)
SITE = -4372039.6236, 2882828.9728, -3628876.7016
RESULTS = {  # quality, frame, position, and σ in three dimensions
    Mode.STATIC: (Quality.FIXED, "base", (-4372039.6276, 2882828.9765, -3628876.7038), 0.0141),
    Mode.PPP: (Quality.PPP, "IGS20", (-4372039.6438, 2882828.9604, -3628876.7358), 0.1906),
}


@pytest.fixture
def folder(tmp_path):
    """A copy, since a file that is refused gets renamed."""
    return Path(shutil.copytree(FILES, tmp_path / "state"))


@pytest.mark.parametrize("mode", RESULTS)
def test_a_session_opens_whole(folder, mode):
    engine = Engine(EngineSettings((mode,), base_positions=(None,)))
    assert StateStore(folder).load(mode, partial(engine.restore, mode)) == []
    (report,), (quality, frame, position, sigma) = engine.reports(), RESULTS[mode]
    assert (report.quality, report.frame, report.epochs) == (quality, frame, 40)
    assert (report.start - START, report.end - START) == pytest.approx((0, 1170), abs=0.01)
    rover = report.points[0].fixed or report.points[0].floating
    assert rover.position == pytest.approx(position, abs=1e-4)
    assert 0.99 * sigma < rover.covariance.trace() ** 0.5 < 1.2 * sigma  # floors may have risen
    assert len(report.history.samples) == 40
    assert report.history.samples[-1].position == pytest.approx(position, abs=1e-4)
    assert len(report.points) == (2 if mode is Mode.STATIC else 1)


def test_the_daemon_carries_both_sessions_on(folder, tmp_path):
    later = START + 1800
    simulation = Simulation(later, seed=1, satellites=16, speed=0)
    tables = simulated_files(tmp_path, list(simulation.steps(30.0, 300)))
    products = write_sp3(tmp_path, later, 300), write_antex(tmp_path)
    tables["with"] = [{"file": str(path)} for path in products]
    tables["solver"] = {"modes": list(RESULTS), "date": "2026-01-05"}
    last = play(tables | {"state": {"directory": str(folder)}})[-2:]
    assert [solution.mode for solution in last] == list(RESULTS)
    for solution in last:
        assert solution.session.start - START == pytest.approx(0, abs=0.01)
        assert solution.session.epochs == 50
        error = np.linalg.norm(solution.estimate.position - simulation.truth(later))
        assert error < (0.015 if solution.mode is Mode.STATIC else 0.5)
    assert not [*folder.glob("*.unusable"), *folder.glob("results/*")]


def test_a_base_station_keeps_its_surveyed_coordinates(folder):
    table = BaseStationTable(survey="static", listen=0)
    station = BaseStation(table, Mode.STATIC, None, folder, send=print)
    assert station.start() == []
    site = station.site
    assert station.state is not State.SURVEYING
    assert (site.position, site.frame, site.epoch) == (SITE, "base", 2026.011)
    assert (site.antenna, site.moved) == ("ADVNULLANTENNA", None)
    assert site.sigma == pytest.approx(0.0207, abs=1e-4)
    assert (site.sighted.mode, site.sighted.position) == ("static", SITE)


@pytest.mark.parametrize(
    ("source", "digest"), [("rover", "13e98338aeb2"), ("base1", "cfe0326ad700")]
)
def test_a_recording_gives_back_every_byte(source, digest):
    stream = b"".join(read_stream(FILES / "drive.rtdrec", source))
    assert hashlib.sha256(stream).hexdigest().startswith(digest)


def test_a_recording_plays():
    solutions = play({"rover": {"url": f"file://{FILES}/drive.rtdrec?speed=1e6"}})
    assert [round(solution.time - START) for solution in solutions] == list(range(12))
    assert (solutions[-1].mode, solutions[-1].quality) == (Mode.RTK, Quality.FIXED)
    truth = -4372046.3620, 2882833.4155, -3628865.5633
    assert solutions[-1].estimate.position == pytest.approx(truth, abs=0.03)
