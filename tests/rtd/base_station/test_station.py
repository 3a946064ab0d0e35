"""The base station's decisions, with the engine but without a network."""

import numpy as np
import pytest

from decoders.records import Epoch, Notice, Station
from decoders.streams.decoder import StreamContext
from rtd.base_station.station import BaseStation, State
from rtd.config.reader import make_config
from rtd.engine.core import Engine
from rtd.errors import UsageError
from solvers.models.geodesy import local_axes
from tests.decoders.decoding import decode, frames_of, only
from tests.solvers.scenes import START, Scene

URL = {"url": "tcp://127.0.0.1:1"}
SURVEY = {"duration": 20, "uncertainty": 0.05}


class Run:
    """One run of the daemon's worker, from a start."""

    def __init__(self, scene, folder, rover=None, reference=True, **keys):
        tables = {"rover": URL | (rover or {}), "base": [URL] * reference, "base_station": keys}
        config = make_config(tables | {"state": {"directory": str(folder)}})
        self.scene, self.now, self.sent, self.notices = scene, 0.0, [], []
        self.engine, mode = Engine(config.engine_settings()), config.base_station_mode
        self.station = BaseStation(
            config.base_station, mode, None, folder, self.sent.append, lambda: self.now
        )
        self.station.start()
        for record in scene.shared:
            self.engine.add_shared(record)

    def play(self, seconds, reference=True, stated=()):
        """What was served meanwhile."""
        self.sent.clear()
        engine, station = self.engine, self.station
        for second in seconds:
            own, theirs = self.scene.records(second)
            self.scene.shared += [x for x in own + theirs if not isinstance(x, Epoch | Station)]
            position = tuple(self.scene.simulation.base_position)
            for record in [Station(1, position=position), *theirs] if reference else ():
                engine.add_base(record, 0)
            for record in (*stated, *own):
                for event in engine.add_rover(record):
                    if not isinstance(event, Notice):
                        self.solution, rover = event, engine.placed()[0].station
                        self.notices += station.add_solution(event, rover, engine.shared_data)
                self.notices += station.add_record(record, engine.shared_data)
        return decode(frames_of(b"".join(self.sent)), StreamContext(START))


@pytest.fixture
def scene():
    scene = Scene(speed=0, satellites=16)
    scene.shared = []
    return scene


def antenna_and_marker(scene, height):
    antenna = scene.simulation.truth(START)
    return antenna, antenna - height * local_axes(antenna)[2]


@pytest.mark.parametrize("route", ["rover", "base_station", "1006"])
@pytest.mark.parametrize("given", [True, False])
def test_the_antenna_is_served_with_its_height_above_the_marker(scene, tmp_path, route, given):
    antenna, marker = antenna_and_marker(scene, 1.5)
    keys = {"position": marker.tolist()} if given else SURVEY
    height = {"antenna_height": 1.5}
    rover = height if route == "rover" else {}
    run = Run(scene, tmp_path, rover, **keys, **(height if route == "base_station" else {}))
    stated = [Station(0, antenna_height=1.5, height_source="RTCM 1006")] * (route == "1006")
    served = only(Station, run.play(range(0, 15 if given else 45, 5), stated=stated))[-1]
    assert served.antenna_height == 1.5
    assert np.linalg.norm(served.position - antenna) < (0.001 if given else 0.04)
    assert np.linalg.norm(run.solution.estimate.position - marker) < 0.04


def test_a_height_beyond_rtcms_range_still_places_the_antenna(scene, tmp_path):
    antenna, marker = antenna_and_marker(scene, 9.0)
    run = Run(scene, tmp_path, position=marker.tolist())
    stated = [Station(antenna_height=9.0, height_source="SBF ReceiverSetup")]
    served = only(Station, run.play(range(0, 15, 5), stated=stated))[-1]
    assert (served.position, served.antenna_height) == (pytest.approx(antenna, abs=0.001), 0)
    assert any("cannot state" in notice.message for notice in run.notices)


def test_two_heights_for_one_antenna_are_refused(scene, tmp_path):
    with pytest.raises(UsageError, match="one antenna"):
        Run(scene, tmp_path, {"antenna_height": 1.0}, antenna_height=2.0)


def test_it_says_serving_only_while_it_sends(scene, tmp_path):
    run = Run(scene, tmp_path, reference=False, position=scene.simulation.truth(START).tolist())
    assert run.station.state is State.WITHHELD
    assert only(Epoch, run.play(range(3), reference=False))
    assert (run.station.state, run.station.reason[:9]) == (State.SERVING, "unchecked")
    run.now += 10
    assert run.station.state is State.WITHHELD
    assert "nothing is being sent" in run.station.reason


def test_a_restart_serves_once_the_antenna_is_seen_in_place_or_the_wait_is_over(scene, tmp_path):
    assert Run(scene, tmp_path, **SURVEY).play(range(0, 45, 5))

    run = Run(scene, tmp_path, **SURVEY)
    assert run.play(range(100, 120, 5), reference=False) == []
    assert "checking that the antenna" in run.station.reason
    assert run.play(range(120, 150, 5))
    assert (run.station.state, run.station.reason) == (State.SERVING, "")

    run = Run(scene, tmp_path, **SURVEY)
    served = only(Epoch, run.play(range(200, 420, 20), reference=False))
    assert served[0].time - START == pytest.approx(380, abs=21)
    assert (run.station.state, run.station.is_checked) == (State.SERVING, False)
    assert [notice.kind for notice in run.notices] == ["base_unchecked"]

    scene.simulation.move_rover((0.3, 0.0, 0.0))
    run = Run(scene, tmp_path, **SURVEY)
    assert run.play(range(500, 560, 5)) == []
    assert run.station.has_moved
