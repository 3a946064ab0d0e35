"""Single-point positions, their fault exclusion and their velocity."""

from dataclasses import replace

import numpy as np
import pytest

from decoders.records import System
from decoders.records.signals import parse_code
from solvers.algebra.regression import fit_with_exclusion
from solvers.single import solve_single
from solvers.solution import Unsolvable
from tests.solvers.scenes import Scene

MASK = np.radians(7)


@pytest.fixture(scope="module")
def driving():
    scene = Scene(stand=-20)
    return scene, scene.epochs(0)[0]


def solve(scene, epoch):
    estimate = solve_single(scene.sighting(epoch), None, MASK).estimate
    return estimate, np.linalg.norm(estimate.position - scene.simulation.truth(epoch.time))


def test_position_and_velocity(driving):
    scene, epoch = driving
    estimate, error = solve(scene, epoch)
    assert error < min(3, 3 * estimate.covariance.trace() ** 0.5)
    truth = scene.simulation.truth
    velocity = (truth(epoch.time + 0.1) - truth(epoch.time + -0.1)) / 0.2
    assert np.linalg.norm(velocity) > 2
    assert estimate.velocity == pytest.approx(velocity, abs=0.05)
    assert estimate.sky.used.all()


@pytest.mark.parametrize("blunder", [60, -3000, 299_792.458])
@pytest.mark.parametrize("count", [1, 2])
def test_faulty_pseudoranges_are_left_out(driving, blunder, count):
    scene, epoch = driving
    faulty = np.unique(epoch.satellite)[[1, -2][:count]]
    ranges = epoch.pseudorange + blunder * np.isin(epoch.satellite, faulty)
    estimate, error = solve(scene, replace(epoch, pseudorange=ranges))
    assert error < 4
    assert estimate.sky.satellite[~estimate.sky.used].tolist() == faulty.tolist()


def test_a_fault_that_cannot_be_singled_out_gives_no_position():
    scene = Scene(systems=frozenset([System.GPS]), satellites=5)
    epoch = scene.epochs(0)[0]
    assert solve(scene, epoch)[1] < 30
    ranges = epoch.pseudorange + 2000 * (epoch.satellite == epoch.satellite[0])
    with pytest.raises(Unsolvable, match="contradict"):
        solve(scene, replace(epoch, pseudorange=ranges))


def test_a_delay_between_two_signals_of_one_band_is_not_taken_for_ionosphere():
    """BeiDou's newer satellites lead with B1C and its older with B1I."""
    scene = Scene(systems=frozenset([System.BEIDOU]))
    epoch = scene.epochs(0)[0]
    elevation = solve_single(scene.sighting(epoch), None, MASK).view.elevation
    newer = (epoch.code == parse_code("2I")) & (elevation > np.median(elevation))
    epoch = replace(epoch, code=np.where(newer, parse_code("1P"), epoch.code))
    delayed = replace(epoch, pseudorange=epoch.pseudorange + 4.5 * newer)
    plain, biased = solve(scene, epoch)[0], solve(scene, delayed)[0]
    assert biased.position == pytest.approx(plain.position, abs=0.01)


def test_three_satellites_are_too_few(driving):
    scene, epoch = driving
    with pytest.raises(Unsolvable, match="only 3 satellites"):
        solve(scene, epoch.select(np.arange(6)))


@pytest.mark.parametrize("factor", [-1, 0, np.nan])
def test_doppler_that_is_reversed_or_missing_gives_no_velocity(driving, factor):
    scene, epoch = driving
    assert solve(scene, replace(epoch, doppler=factor * epoch.doppler))[0].velocity is None


def test_doppler_that_walls_have_made_noisy_still_gives_a_velocity(driving):
    scene, epoch = driving
    noise = np.random.default_rng(2).normal(0, 1.5, len(epoch))  # Hz, or 0.3 m/s
    noisy = solve(scene, replace(epoch, doppler=epoch.doppler + noise))[0]
    assert noisy.velocity == pytest.approx(solve(scene, epoch)[0].velocity, abs=0.6)


def test_a_fit_with_an_outlier_equals_least_squares_without_it():
    rng = np.random.default_rng(1)
    design, groups, sigma = rng.normal(size=(14, 3)), np.arange(14) % 3, rng.uniform(1, 2, 14)
    observed = design @ [1, 2, 3] + 100 * groups + sigma * rng.normal(size=14)
    observed[5] += 50
    fit = fit_with_exclusion(design, observed, sigma**2, groups, 4.0)
    assert np.flatnonzero(~fit.kept).tolist() == [5]
    full = (np.column_stack([design, np.eye(3)[groups]]) / sigma[:, None])[fit.kept]
    values, (misfit,), *_ = np.linalg.lstsq(full, (observed / sigma)[fit.kept])
    assert fit.values == pytest.approx(values[:3])
    assert fit.covariance == pytest.approx(np.linalg.inv(full.T @ full)[:3, :3])
    assert (fit.misfit, fit.redundancy) == (pytest.approx(misfit), 7)
    assert fit.residuals[5] == pytest.approx(50, abs=6)


def test_two_outliers_that_hide_each_other_are_both_left_out():
    design = np.append(np.linspace(0.0, 0.2, 12), [1.0, 1.0])[:, None]
    observed = np.append(np.zeros(12), [30.0, 30.0])
    fit = fit_with_exclusion(design, observed, np.ones(14), np.zeros(14, np.int64), 4.0)
    assert np.flatnonzero(~fit.kept).tolist() == [12, 13]
    assert (fit.values[0], fit.redundancy) == (pytest.approx(0, abs=1e-9), 10)


def test_three_satellites_on_two_bands_and_a_lone_fourth_determine_nothing():
    """Rounding leaves the determinant of such a sky above zero about half of the time."""
    rng, groups = np.random.default_rng(0), np.array([0, 1, 0, 1, 0, 1, 2])
    for _ in range(50):
        design = rng.normal(size=(4, 3))[[0, 0, 1, 1, 2, 2, 3]]
        variance = rng.uniform(0.05, 0.1, 7)
        assert fit_with_exclusion(design, 0.1 * rng.normal(size=7), variance, groups, 30.0) is None
