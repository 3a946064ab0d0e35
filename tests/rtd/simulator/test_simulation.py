from collections import Counter
from datetime import datetime

import numpy as np
import pytest

from decoders.records import Ephemeris, Epoch, GpsTime, Notice, System
from decoders.records.gpstime import DAY, WEEK
from decoders.streams.decoder import StreamContext, StreamDecoder
from decoders.streams.framing import Framer
from rtd.engine.core import Engine, EngineSettings
from rtd.simulator.field import AXES
from rtd.simulator.simulation import Simulation
from solvers.solution import Mode, Quality, Solution
from tests.decoders.decoding import decode, frames_of, only
from tests.decoders.rtklib import FIXED, convbin, rnx2rtkp

START = GpsTime.from_datetime(datetime(2026, 3, 4, 10, 59))  # a minute before new ephemerides


@pytest.fixture(scope="module")
def converted(tmp_path_factory):
    """Two minutes of standing and then driving, as RTKLIB reads them."""
    folder, simulation = tmp_path_factory.mktemp("simulated"), Simulation(START, stand=30)
    steps = list(simulation.steps(1, 120))
    (folder / "rover").write_bytes(b"".join(step.rover for step in steps))
    (folder / "base").write_bytes(b"".join(step.base for step in steps))
    return simulation, convbin(folder / "rover", folder), convbin(folder / "base", folder, START)


def errors(simulation, positions):
    return [np.linalg.norm(each.xyz - simulation.truth(time)) for time, each in positions.items()]


@pytest.mark.parametrize("ephemerides", ["rover", "base"])
def test_rtklib_fixes_the_rover_at_the_truth(tmp_path, converted, ephemerides):
    simulation, rover, base = converted
    files = rover[0], base[0], (rover if ephemerides == "rover" else base)[1]
    positions = rnx2rtkp(tmp_path, files, simulation.base_position, pos1_navsys=57)
    fixed = {time: each for time, each in positions.items() if each.quality == FIXED}
    assert len(fixed) >= 100
    assert max(errors(simulation, fixed)) < 0.03
    assert np.median(errors(simulation, fixed)) < 0.01


@pytest.mark.parametrize("ephemerides", ["rover", "base"])
@pytest.mark.parametrize("system", [1, 4, 8, 32, 17], ids=["G", "R", "E", "C", "GJ"])
def test_rtklib_finds_the_rover_by_each_system_alone(tmp_path, converted, system, ephemerides):
    """An error in an orbit, a clock or a time scale cancels in differences, but not here."""
    simulation, rover, base = converted
    files = rover[0], (rover if ephemerides == "rover" else base)[1]
    options = {"pos1_ionoopt": "dual-freq", "pos1_tropopt": "saas", "pos1_elmask": 10}
    positions = rnx2rtkp(tmp_path, files, pos1_navsys=system, **options)
    assert len(positions) >= 115
    offsets = [each.xyz - simulation.truth(time) for time, each in positions.items()]
    assert np.linalg.norm(np.mean(offsets, axis=0)) < 3


class Listener:
    """Decodes and solves steps as the daemon would, knowing nothing of the date."""

    def __init__(self):
        context = StreamContext()
        self.streams = [(Framer(), StreamDecoder(context)) for _ in range(2)]
        self.engine = Engine(EngineSettings((Mode.RTK,), base_positions=(None,)))
        self.records = []

    def solve(self, step):
        rover, base = (
            [record for frame in framer.feed(data) for record in decoder.decode(frame)]
            for (framer, decoder), data in zip(self.streams, (step.rover, step.base), strict=True)
        )
        self.records += rover + base
        for record in base:
            self.engine.add_base(record, 0)
        events = [event for record in rover for event in self.engine.add_rover(record)]
        (solution,) = only(Solution, events)
        return solution


def test_a_week_with_a_rollover_and_new_ephemerides():
    systems = frozenset([System.GPS, System.GALILEO, System.BEIDOU])
    simulation, listener = Simulation(GpsTime.from_week(2047, 4 * DAY), systems=systems), Listener()
    solutions = [listener.solve(step) for step in simulation.steps(4 * 3600 + 601, WEEK)]
    assert {solution.time.week for solution in solutions} == {2047, 2048}
    assert not only(Notice, listener.records)
    assert len({each.toe for each in only(Ephemeris, listener.records)}) > len(solutions)
    fixed = [each for each in solutions if each.quality is Quality.FIXED]
    assert len(fixed) >= 0.95 * len(solutions)
    for each in fixed:
        assert np.linalg.norm(each.estimate.position - simulation.truth(each.time)) < 0.05


def test_ten_hertz_with_thirty_satellites_on_two_bands():
    steps = list(Simulation(START, satellites=30).steps(0.1, 2))
    assert [bool(step.base) for step in steps] == 2 * ([True] + 9 * [False])
    epochs = only(Epoch, decode(frames_of(b"".join(step.rover for step in steps))))
    assert np.diff([each.time - START for each in epochs]) == pytest.approx(19 * [0.1])
    for epoch in epochs:
        assert list(Counter(epoch.satellite.tolist()).values()) == 30 * [2]


def test_a_standing_rover_moves_only_when_told():
    simulation, listener = Simulation(START, speed=0), Listener()
    before = listener.solve(simulation.step(START))
    assert np.array_equal(simulation.truth(START), simulation.truth(START + DAY))
    simulation.move_rover((0.2, 0, 0))
    after = listener.solve(simulation.step(START + 1))
    moved = simulation.truth(START + 1) - simulation.truth(START)
    assert AXES @ moved == pytest.approx([0.2, 0, 0], abs=1e-6)
    assert after.estimate.position - before.estimate.position == pytest.approx(moved, abs=0.02)


@pytest.mark.parametrize("station_id", [None, 7])
def test_the_base_moves_on_demand(station_id):
    simulation, listener = Simulation(START, speed=0), Listener()
    listener.solve(simulation.step(START))
    before = simulation.base_position
    simulation.move_base((0, 300, 0), station_id=station_id)
    solution = listener.solve(simulation.step(START + 1))
    assert solution.base.station_id == (station_id or 1)
    assert AXES @ (solution.base.position - before) == pytest.approx([0, 300, 0], abs=1e-3)
    assert solution.estimate.position == pytest.approx(simulation.truth(START), abs=0.02)


def test_the_base_can_move_without_saying_so():
    def frames(offset, announced):
        simulation = Simulation(START)
        simulation.move_base(offset, announced=announced)
        return {frame.kind: frame for frame in frames_of(simulation.step(START).base)}

    silent, unmoved, moved = frames((1, 0, 0), False), frames((0, 0, 0), 1), frames((1, 0, 0), 1)
    assert moved["1006"] != silent["1006"] == unmoved["1006"]
    assert moved["1077"] == silent["1077"] != unmoved["1077"]


def test_the_seed_decides_the_bytes():
    gps = frozenset([System.GPS])
    one, same, other = (Simulation(START, seed=n, systems=gps).step(START) for n in (1, 1, 2))
    assert one == same
    assert one.rover != other.rover
    assert one.base != other.base


@pytest.mark.parametrize("later", [0, -1, 0.005])
def test_steps_must_go_forward_on_the_grid(later):
    simulation = Simulation(START)
    simulation.step(START)
    with pytest.raises(ValueError, match="multiples of 10 ms"):
        simulation.step(START + later)
