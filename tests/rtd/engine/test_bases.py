"""What can go wrong with a base, through the engine."""

from dataclasses import replace

import numpy as np
import pytest

from decoders.records import Ephemeris, Epoch, Station, System
from decoders.records.signals import systems_of
from rtd.simulator.field import AXES
from solvers.solution import Quality
from tests.decoders.decoding import only
from tests.solvers.scenes import Rig, Scene, edited


def assert_right(scene, solution, metres=0.04):
    assert solution.quality is Quality.FIXED, solution.reason
    assert scene.error(solution) < metres


def running(given=False):
    scene = Scene()
    rig = Rig(scene.simulation.base_position if given else None)
    for second in range(3):
        assert_right(scene, rig.solve(*scene.records(second)))
    return scene, rig


def test_another_station_is_reported_and_never_mixed_with_the_old():
    scene, rig = running()
    scene.simulation.move_base((400, 0, 0), station_id=7)
    for second in (3, 4):
        solution = rig.solve(*scene.records(second))
        assert_right(scene, solution)
        assert solution.base.station_id == 7
    assert rig.said("base_changed") == ["the base changed from station 1 to 7: starting afresh"]


def test_a_given_position_does_not_pass_to_another_station():
    scene, rig = running(given=True)
    scene.simulation.move_base((3, 0, 0), station_id=7)
    solution = rig.solve(*scene.records(3))
    assert solution.quality is Quality.SINGLE
    assert "was for station 1" in solution.reason


def test_a_base_that_states_a_move_is_followed():
    scene, rig = running()
    scene.simulation.move_base((0, 0.5, 0))
    assert_right(scene, rig.solve(*scene.records(3)))
    assert "moved by 0.500 m" in rig.said("base_moved")[0]


@pytest.mark.parametrize("offset", [(0.15, 0, 0), (0, 0, -0.3)])
def test_a_base_that_moves_in_silence_is_refused_until_it_is_put_back(offset):
    scene, rig = running()
    scene.simulation.move_base(offset, announced=False)
    for second in (3, 4):
        solution = rig.solve(*scene.records(second))
        assert solution.quality is Quality.SINGLE
        assert "antenna moved" in solution.reason
    assert len(rig.said("base_moved")) == 1
    scene.simulation.move_base(-np.array(offset), announced=False)
    assert_right(scene, rig.solve(*scene.records(5)))


@pytest.mark.parametrize(
    ("offset", "doubted", "refused"),
    [((2, 0, 0), 0, 0), ((25, 0, 0), 1, 0), ((0, 0, 45), 1, 0), ((100, 0, 0), 1, 1)],
)
def test_coordinates_far_from_the_bases_own_code_position(offset, doubted, refused):
    scene = Scene()
    rig = Rig(scene.simulation.base_position + np.array(offset) @ AXES)
    solutions = [rig.solve(*scene.records(second)) for second in range(2)]
    assert len(rig.said("base_position")) == doubted
    assert [each.base is None for each in solutions] == 2 * [refused]


def test_a_base_without_coordinates_is_named_and_then_awaited():
    scene, rig = Scene(), Rig()
    rover, base = scene.records(0)
    solution = rig.solve(rover, [each for each in base if not isinstance(each, Station)])
    assert solution.quality is Quality.SINGLE
    assert "1005" in solution.reason
    rover, later = scene.records(1)
    assert_right(scene, rig.solve(rover, only(Station, base) + later))


def test_no_ephemerides():
    rover, base = (
        [each for each in records if not isinstance(each, Ephemeris)]
        for records in Scene().records(0)
    )
    solution = Rig().solve(rover, base)
    assert solution.quality is Quality.NONE
    assert "no ephemerides" in solution.reason


def test_base_data_serve_for_thirty_seconds():
    scene, rig = running()
    for age in (1, 5, 10, 20, 30):
        solution = rig.solve(scene.records(2 + age)[0])
        assert_right(scene, solution, 0.08)
        assert solution.base.age == pytest.approx(age, abs=0.01)
    solution = rig.solve(scene.records(33)[0])
    assert solution.quality is Quality.SINGLE
    assert "over 30 s old" in solution.reason
    assert_right(scene, rig.solve(*scene.records(34)))


def test_a_system_missing_from_a_base_epoch_comes_from_the_one_before():
    scene, rig = running()
    rover, base = scene.records(3)
    base = edited(base, lambda epoch: epoch.select(systems_of(epoch.satellite) == System.GPS))
    solution = rig.solve(rover, base)
    assert_right(scene, solution)
    sky = solution.estimate.sky
    assert (systems_of(sky.satellite[sky.used]) == System.GALILEO).sum() >= 4


def test_a_base_with_code_alone_gives_a_differential_position():
    scene = Scene()
    rover, base = scene.records(0)
    solution = Rig().solve(rover, edited(base, lambda e: replace(e, phase=e.phase * np.nan)))
    assert solution.quality is Quality.DIFFERENTIAL
    assert scene.error(solution) < 2


def test_an_empty_rover_epoch_does_no_lasting_harm():
    scene, rig = running()
    rover, _ = scene.records(3)
    (epoch,) = only(Epoch, rover)
    solution = rig.solve([epoch.select(epoch.frequency < 0)])
    assert solution.quality is Quality.NONE
    assert_right(scene, rig.solve(*scene.records(4)))
