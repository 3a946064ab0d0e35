"""Mode rtk through the engine: its memory, its methods, and real data with faults put in."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from benchmarks.manifest import FIXED, FLOAT, Positions
from benchmarks.rtk_cases import judge
from decoders.records import GpsTime, System
from decoders.records.signals import SPEED_OF_LIGHT, systems_of
from rtd.simulator.simulation import SYSTEMS
from solvers.mafa.memory import Memory
from solvers.models.ionosphere import dispersion
from solvers.solution import Quality
from tests.solvers.scenes import START, Rig, Scene, edited, real_case, shifted, solve_real


def score(name, solutions):
    solved = [each for each in solutions if each.estimate]
    positions = Positions(
        [each.time for each in solved],
        np.array([each.estimate.position for each in solved]),
        np.array([FIXED if each.quality is Quality.FIXED else FLOAT for each in solved]),
        np.array([each.estimate.covariance for each in solved]),
    )
    case = real_case(name)
    with_truth = sum(count for _, count in judge(case, positions).covered.values())
    assert with_truth > 0.8 * len(solutions)
    return judge(case | {"epochs": with_truth}, positions)


@pytest.mark.parametrize("k", [3, 16, 17])
def test_a_receiver_that_delays_qzss_and_gps_differently(k):
    """Rounding the one against the other put these fixes 4 to 7 cm off."""
    start = GpsTime.from_utc(datetime(2026, 12, 20, 8, 22, 51)) + k * 3037
    scene, rig = Scene(start, SYSTEMS, stand=10), Rig()
    for second in range(9):
        solution = rig.solve(*scene.records(second))
        assert solution.quality is Quality.FIXED
        assert scene.error(solution) < 0.015


def test_a_real_receiver_with_its_qzss_phases_shifted():
    def edit(epoch):
        return shifted(epoch, 0.25 * (systems_of(epoch.satellite) == System.QZSS))

    plain, biased = solve_real("kamakura-car", 60), solve_real("kamakura-car", 60, edit)
    for one, other in zip(plain, biased, strict=True):
        assert one.quality is other.quality is Quality.FIXED
        assert other.estimate.position == pytest.approx(one.estimate.position, abs=0.003)


@pytest.mark.parametrize("single_epoch", [True, False])
def test_single_epoch_alone_has_no_memory(single_epoch):
    scene = Scene()
    steps = [scene.records(second) for second in range(4)]
    old, new = Rig(single_epoch=single_epoch), Rig(single_epoch=single_epoch)
    seasoned = [old.solve(*step) for step in steps][-1]
    for record in steps[0][0] + steps[0][1]:
        new.engine.add_shared(record)
    fresh = new.solve(steps[-1][0], steps[0][1] + steps[-1][1])
    assert fresh.quality is seasoned.quality is Quality.FIXED
    assert np.array_equal(fresh.estimate.position, seasoned.estimate.position) == single_epoch


def test_ten_hertz_while_driving():
    scene, rig = Scene(stand=-20), Rig()
    truth = scene.simulation.truth
    for tenth in range(120):
        solution = rig.solve(*scene.records(tenth / 10))
        assert solution.quality is Quality.FIXED
        assert scene.error(solution) < min(0.03, 4 * solution.estimate.covariance.trace() ** 0.5)
    velocity = (truth(START + 12) - truth(START + 11.8)) / 0.2
    assert solution.estimate.velocity == pytest.approx(velocity, abs=0.05)


@pytest.mark.parametrize("offset", [(15, 0, 0), (0, 0, 150), (3000, 0, 0)])
def test_a_rover_far_from_its_last_position(offset):
    scene, rig = Scene(speed=0), Rig()
    rig.solve(*scene.records(0))
    scene.simulation.move_rover(offset)
    solution = rig.solve(*scene.records(1))
    assert solution.quality is Quality.FIXED
    assert scene.error(solution) < 0.02


def test_random_phases_are_never_fixed():
    scene, rig, rng = Scene(), Rig(), np.random.default_rng(0)
    for second in range(20):
        rover, base = scene.records(second)
        solution = rig.solve(edited(rover, lambda e: shifted(e, rng.random(len(e)))), base)
        assert solution.quality is Quality.FLOAT
        assert solution.reason


def test_simplex_is_fixed_only_where_it_is_right():
    result = score("gsi-3km", solve_real("gsi-3km", 60, method="simplex"))
    assert 60 < result.right == result.near < 100
    assert result.wrong == 0


@pytest.mark.parametrize("name", ["m8p-static", "gsi-3km", "kamakura-car"])
def test_unflagged_slips_in_real_data(name):
    """On one band, on two, and on three while driving: each phase slips every 30 epochs."""
    rng, cycles = np.random.default_rng(3), np.zeros(400_000)

    def edit(epoch):
        slipping = rng.random(len(epoch)) < 1 / 30
        cycles[epoch.signal] += slipping * rng.choice([-3, -1, 1, 1, 2], len(epoch))
        return shifted(epoch, cycles[epoch.signal])

    solutions = solve_real(name, 60, edit)
    assert sum(each.slips for each in solutions) >= 15
    result = score(name, solutions)
    assert result.wrong == 0
    assert result.right >= 80  # on one band, the first fix takes some epochs


@pytest.mark.parametrize("single_epoch", [False, True])
@pytest.mark.parametrize(
    ("name", "metres", "least"),
    [("gsi-3km", 0.03, 50), ("zegv-35km", 0.07, 50), ("zegv-35km", 0.2, 0)],
)
def test_a_strong_ionosphere_in_real_data(name, metres, least, single_epoch):
    """Travelling waves of 9, 2 and 6 mm per km, different for each satellite."""
    edit = with_waves(metres, seed=1)
    result = score(name, solve_real(name, 60, edit, single_epoch=single_epoch))
    assert result.wrong == 0
    assert single_epoch or result.right >= least


def test_an_ionosphere_that_a_wrong_minimum_would_hide_is_seen_in_the_arcs():
    result = score("gsi-3km", solve_real("gsi-3km", 120, with_waves(0.03, seed=3)))
    assert result.wrong == 0
    assert result.right >= 40


def with_waves(metres, seed):
    angles = np.random.default_rng(seed).uniform(0, 2 * np.pi, (700, 3))

    def edit(epoch):
        turns = epoch.time.seconds_of_week / np.array([900, 2300, 7000])
        waves = np.sin(angles[epoch.satellite] + 2 * np.pi * turns).sum(axis=1) / 1.5**0.5
        delay = metres * waves * dispersion(epoch.frequency)
        delayed = replace(epoch, pseudorange=epoch.pseudorange + delay)
        return shifted(delayed, -delay * epoch.frequency / SPEED_OF_LIGHT)

    return edit


def test_a_wrong_fix_in_the_memory_is_contradicted(monkeypatch):
    """As after slips that together look like a step of the antenna."""
    scene, rig, hold = Scene(), Rig(), Memory.hold_position

    def misled(memory, time, offset, covariance):
        hold(memory, time, offset + 0.3, covariance / 100)

    with monkeypatch.context() as patch:
        patch.setattr(Memory, "hold_position", misled)
        assert rig.solve(*scene.records(0)).quality is Quality.FIXED
    solutions = [rig.solve(*scene.records(second)) for second in range(1, 24)]
    fixes = [each for each in solutions if each.quality is Quality.FIXED]
    assert len(fixes) >= 21
    assert max(map(scene.error, fixes)) < 0.03


def test_singular_equations_cost_one_epoch_its_fix_and_stop_nothing(monkeypatch):
    def singular(*_, **__):
        raise np.linalg.LinAlgError

    monkeypatch.setattr("solvers.mafa.solver.Mafa.solve", singular)
    solution = solve_real("gsi-3km", 2)[-1]
    assert solution.quality is Quality.SINGLE and "do not determine" in solution.reason
