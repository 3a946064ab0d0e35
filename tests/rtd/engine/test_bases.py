"""What can go wrong with a base, through the engine."""

from dataclasses import replace
from itertools import islice, product

import numpy as np
import pytest

from decoders.records import Ephemeris, Epoch, Notice, Station, System
from decoders.records.signals import systems_of
from decoders.streams.decoder import StreamContext
from rtd.batch.playback import play
from rtd.engine.core import Engine, EngineSettings
from rtd.simulator.field import AXES
from solvers.models.geodesy import local_axes
from solvers.models.geoid import Geoid
from solvers.solution import Mode, Quality, Solution
from tests.decoders.decoding import noon, only
from tests.solvers.scenes import Rig, Scene, edited
from tests.support import recording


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


@pytest.mark.parametrize("sign", [1, -1])
def test_a_height_above_sea_level_is_named_as_such(sign, monkeypatch):
    level = Geoid(-90, -180, 180, 180, np.full((2, 2), 47, np.float32))
    monkeypatch.setattr(Geoid, "egm96", lambda: level)
    scene = Scene()
    rig = Rig(scene.simulation.base_position - sign * 47 * AXES[2])
    rig.solve(*scene.records(0))
    [notice] = rig.said("base_position")
    assert ("above sea level" in str(notice)) == (sign == 1)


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


def restated(records, scene, offset):
    """The base's records, with a stated position that is off its antenna's."""
    position = tuple(scene.simulation.base_position + np.array(offset) @ AXES)
    station = Station(1, position=position, position_source="RTCM 1005")
    return [station, *(each for each in records if not isinstance(each, Station))]


def test_a_stated_position_that_wanders_is_held_even_across_a_break():
    scene, rig = running()
    for second, offset in {3: (0.3, 0, 0), 4: (1, 0, 1), 5: (0, 2, 0), 200: (0, 0, 3)}.items():
        rover, base = scene.records(second)
        assert_right(scene, rig.solve(rover, restated(base, scene, offset)))
    (said,) = rig.said("base_position_held")
    assert "moved by 0.300 m, but its phases show no move" in said
    assert "held" in rig.engine.placed()[1].station.position_source


def test_two_positions_in_turn_under_one_id_are_warned_of():
    scene, rig = running()
    for second in range(3, 7):
        rover, base = scene.records(second)
        assert_right(scene, rig.solve(rover, restated(base, scene, (second % 2 * 5, 0, 0))))
    assert "two positions in turn, 5.00 m apart" in rig.said("mixed_stations")[0]


def test_the_real_wandering_base_gives_fixes_that_stand_still():
    folder = recording("pairs/yunnan-3km")
    engine = Engine(EngineSettings((Mode.RTK,), base_positions=(None,)))
    files = folder / "rover.rtcm3.gz", [folder / "base.rtcm3.gz"], []
    events = list(islice(play(engine, StreamContext(noon("2025-09-12")), *files), 90))
    fixes = [x.estimate.position for x in only(Solution, events) if x.quality is Quality.FIXED]
    assert len(fixes) > 70
    assert np.ptp(fixes, axis=0).max() < 0.1


def test_observations_that_follow_their_new_coordinates_late_are_never_wrong():
    scene, rig = running()
    rover, base = scene.records(3)
    assert_right(scene, rig.solve(rover, restated(base, scene, (2, 0, 0))))
    scene.simulation.move_base((2, 0, 0), announced=False)
    assert rig.solve(*scene.records(4)).quality is Quality.SINGLE
    assert_right(scene, rig.solve(*scene.records(5)))


def test_coordinates_stated_after_a_break_are_followed():
    scene, rig = running()
    scene.simulation.move_base((2, 0, 0), announced=False)
    rig.solve(*scene.records(100))
    rover, base = scene.records(105)
    assert_right(scene, rig.solve(rover, restated(base, scene, (0, 0, 0))))


def test_a_given_marker_waits_for_the_antenna_height_but_not_for_ever():
    scene = Scene()
    marker = scene.simulation.base_position - 2 * local_axes(scene.simulation.base_position)[2]
    patient, silent = Rig(marker), Rig(scene.simulation.base_position)
    told = Rig(marker, base_antenna_heights=(2.0,))
    rover, base = scene.records(0)
    unstated = [each for each in base if not isinstance(each, Station)]
    assert_right(scene, told.solve(rover, unstated))
    for rig in patient, silent:
        assert "antenna height" in rig.solve(rover, unstated).reason
    station = replace(only(Station, base)[0], antenna_height=2.0, height_source="RTCM 1006")
    rover, base = scene.records(1)
    assert_right(scene, patient.solve(rover, [station, *base]))
    assert_right(scene, silent.solve(*scene.records(32)))


def test_a_given_position_stays_with_a_station_that_never_states_its_own():
    scene = Scene()
    rig = Rig(scene.simulation.base_position, base_antenna_heights=(0.0,))
    for second, quality in enumerate([Quality.FIXED, Quality.SINGLE]):
        rover, base = scene.records(second)
        base = [each for each in base if not isinstance(each, Station) or second]
        assert rig.solve(rover, base).quality is quality
        scene.simulation.move_base((3, 0, 0), station_id=7)


def test_a_notice_names_its_base():
    scene = Scene()
    wrong = tuple(scene.simulation.base_position + np.array([100, 0, 0]) @ AXES)
    engine = Engine(
        EngineSettings((Mode.STATIC,), base_positions=(None, wrong), base_antenna_heights=(0, 0))
    )
    rover, base = scene.records(0)
    for index, record in product(range(2), base):
        engine.add_base(record, index)
    (notice,) = only(Notice, [event for record in rover for event in engine.add_rover(record)])
    assert (notice.source, notice.message[:20]) == ("base2", "base 2's coordinates")
