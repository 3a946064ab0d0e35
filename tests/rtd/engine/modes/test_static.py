"""Static sessions through the engine, where the simulator can do what no recording did."""

import numpy as np
import pytest

from decoders.records import Epoch, GpsTime, Notice
from decoders.streams.decoder import StreamContext, StreamDecoder
from rtd.engine.core import Engine, EngineSettings
from rtd.simulator.simulation import Simulation
from rtd.storage.state import StateStore
from solvers.solution import Mode, Quality
from tests.rtd.live import frames_of


class Survey:
    def __init__(self, method=None):
        self.simulation = Simulation(GpsTime.from_week(2400, 100_000), satellites=16, speed=0)
        self._steps, self._method = self.simulation.steps(5.0, 86_400), method
        self._late, self.notices = [], []
        self.restart()

    def restart(self):
        context = StreamContext(None, GpsTime.from_week(2400, 0))
        self._rover, self._base = StreamDecoder(context), StreamDecoder(context)
        self.engine = Engine(EngineSettings((Mode.STATIC,), self._method, base_positions=(None,)))

    def skip(self, seconds):
        for _ in range(seconds // 5):
            next(self._steps)

    def run(self, seconds, base_delay=0):
        """Each solution, with its distance from the truth."""
        solved = []
        for _ in range(seconds // 5):
            step = next(self._steps)
            self._late.append(step.base)
            while len(self._late) > base_delay // 5:
                for frame in frames_of(self._late.pop(0)):
                    for record in self._base.decode(frame):
                        self.notices += self.engine.add_base(record, 0)
            for record in (r for frame in frames_of(step.rover) for r in self._rover.decode(frame)):
                for event in self.engine.add_rover(record):
                    if isinstance(event, Notice):
                        self.notices.append(event)
                    elif event.estimate and isinstance(record, Epoch):
                        truth = self.simulation.truth(step.time)
                        solved.append((event, np.linalg.norm(event.estimate.position - truth)))
        return solved


def assert_fixed_and_never_wrong(solved):
    assert solved[-1][0].quality is Quality.FIXED
    assert solved[-1][1] < 0.025
    assert max(error for each, error in solved if each.quality is Quality.FIXED) < 0.05


@pytest.mark.parametrize("method", ["schreiber", "beta", "paraboloid"])
def test_a_base_that_arrives_late_is_waited_for(method):
    survey = Survey(method)
    solved = survey.run(240, base_delay=15)
    assert_fixed_and_never_wrong(solved)
    assert solved[-1][0].session.epochs > 35
    assert bool(survey.engine.reports()[0].iterations) == (method == "paraboloid")


def test_a_knocked_antenna_closes_the_session_and_keeps_its_result():
    survey = Survey()
    first = survey.run(200)[-1][0]
    survey.simulation.move_rover((0.06, 0.0, 0.0))
    solved = survey.run(200)
    assert_fixed_and_never_wrong(solved)
    (closed,) = survey.engine.take_closed()
    assert closed.ending == "the antenna, or else the base's, moved 0.06 m"
    assert closed.points[0].fixed.position == pytest.approx(first.estimate.position, abs=0.002)
    assert solved[-1][0].session.start > closed.end
    assert "session_closed" in [notice.kind for notice in survey.notices]


def test_another_base_closes_the_session():
    survey = Survey()
    survey.run(200)
    survey.simulation.move_base((300.0, 0.0, 0.0), station_id=7)
    assert_fixed_and_never_wrong(survey.run(200))
    (closed,) = survey.engine.take_closed()
    assert "coordinates changed" in closed.ending


@pytest.mark.parametrize("move", [0.0, 0.3])
def test_a_restart_carries_on_unless_the_antenna_was_moved_meanwhile(tmp_path, move):
    survey, store = Survey(), StateStore(tmp_path)
    before = survey.run(200)[-1][0]
    store.save("static", survey.engine.snapshots()[Mode.STATIC])
    survey.simulation.move_rover((move, 0.0, 0.0))
    survey.restart()
    assert store.load("static", lambda saved: survey.engine.restore(Mode.STATIC, saved)) == []
    solved = survey.run(200)
    assert_fixed_and_never_wrong(solved)
    assert (solved[-1][0].session.start == before.session.start) == (move == 0)
    assert len(survey.engine.take_closed()) == (move != 0)


def test_a_gap_keeps_the_session():
    survey = Survey()
    before = survey.run(150)[-1][0]
    survey.skip(400)
    solved = survey.run(150)
    assert_fixed_and_never_wrong(solved)
    assert solved[-1][0].session.start == before.session.start
