"""The search against an exact integer least-squares solver that shares no code with it."""

import numpy as np
import pytest

from solvers.mafa.search import Phases, find_minima

L1, L2, L5 = 0.190293673, 0.244210213, 0.254828049


def lll(basis):
    """A unimodular matrix that shortens the columns of `basis` (Lenstra, Lenstra, Lovász)."""
    change, k = np.eye(basis.shape[1]), 1
    while k < basis.shape[1]:
        r = np.linalg.qr(basis @ change, mode="r")
        for j in reversed(range(k)):
            times = round(r[j, k] / r[j, j])
            r[:, k] -= times * r[:, j]
            change[:, k] -= times * change[:, j]
        if r[k, k] ** 2 + r[k - 1, k] ** 2 < 0.75 * r[k - 1, k - 1] ** 2:
            change[:, [k - 1, k]] = change[:, [k, k - 1]]
            k = max(k - 1, 1)
        else:
            k += 1
    return change


def exact_integers(cycles, covariance):
    """Depth-first enumeration inside a shrinking sphere: it cannot miss the minimum."""
    basis = np.linalg.inv(np.linalg.cholesky(covariance))
    change = lll(basis)
    r = np.linalg.qr(basis @ change, mode="r")
    target = np.linalg.solve(change, cycles)
    trial, best = np.zeros(len(cycles)), [np.inf, None]

    def descend(level, cost):
        if level < 0:
            best[:] = cost, trial.copy()
            return
        later = slice(level + 1, None)
        centre = target[level] - r[level, later] @ (trial[later] - target[later]) / r[level, level]
        value = round(centre)
        step = 1 if centre > value else -1
        while (total := cost + (r[level, level] * (value - centre)) ** 2) < best[0]:
            trial[level] = value
            descend(level - 1, total)
            value, step = value + step, -step - np.sign(step)

    descend(len(cycles) - 1, 0.0)
    return np.rint(change @ best[1]), best[0]


def problem(seed, satellites, wavelengths, code_sigma, ionosphere_sigma):
    """One epoch's float solution under a random sky, with widelanes as the solver forms them."""
    rng = np.random.default_rng(seed)
    azimuth = rng.uniform(0, 2 * np.pi, satellites)
    up = np.sort(rng.uniform(0.2, 1, satellites))[::-1]
    level = np.sqrt(1 - up**2)
    towards = np.column_stack([level * np.sin(azimuth), level * np.cos(azimuth), up])
    against_first = np.eye(satellites)[1:] - np.eye(satellites)[0]
    bands, wavelengths = len(wavelengths), np.array(wavelengths)
    shape = against_first / up**2 @ against_first.T
    geometry = np.tile(against_first @ towards, (bands, 1))
    spread = np.append((wavelengths / L1) ** 2, -((wavelengths / L1) ** 2))
    noise = np.diag(np.repeat([code_sigma**2, 0.003**2], bands))
    errors = np.kron(noise + ionosphere_sigma**2 * np.outer(spread, spread), shape)
    cycles = np.kron(np.diag(wavelengths), np.eye(satellites - 1))
    design = np.block([[geometry, 0 * cycles], [geometry, cycles]])
    covariance = np.linalg.inv(design.T @ np.linalg.solve(errors, design))
    lanes = np.eye(len(covariance))
    lanes[3:, 3:] = np.kron(np.eye(bands) - np.eye(bands, k=-1), np.eye(satellites - 1))
    covariance = lanes @ covariance @ lanes.T
    covariance = (covariance + covariance.T) / 2
    values = np.linalg.cholesky(covariance) @ rng.normal(size=len(covariance))
    return Phases(values[:3], values[3:] + rng.integers(-50, 50, len(values) - 3), covariance)


@pytest.mark.parametrize(
    ("satellites", "wavelengths", "code_sigma", "ionosphere_sigma", "allowed"),
    [
        (9, (L1, L2), 0.4, 0.001, 0),
        (6, (L1, L2), 0.4, 0.001, 0),
        (8, (L1, L2), 0.3, 0.04, 0),
        (7, (L1, L2, L5), 0.4, 0.02, 0),
        (12, (L1,), 0.3, 0.001, 0),
        (7, (L1,), 2.0, 0.001, 3),  # weak enough for the limit on candidates to bite
    ],
)
def test_the_lowest_minimum_is_the_integer_least_squares_solution(
    satellites, wavelengths, code_sigma, ionosphere_sigma, allowed
):
    differing = 0
    for seed in range(100):
        phases = problem(seed, satellites, wavelengths, code_sigma, ionosphere_sigma)
        minima = find_minima(phases)
        integers, cost = exact_integers(phases.cycles, phases.covariance[3:, 3:])
        if np.array_equal(minima.integers[0], integers):
            assert minima.objective[0] == pytest.approx(cost, rel=1e-5)
            gain = phases.covariance[:3, 3:] @ np.linalg.inv(phases.covariance[3:, 3:])
            position = phases.start + gain @ (integers - phases.cycles)
            assert minima.positions[0] == pytest.approx(position, abs=1e-5)
        else:
            differing += 1
            assert minima.objective[0] > cost
            assert minima.dropped > 0, "a search that may have missed must say so"
    print(f"{differing} of 100 differ")
    assert differing <= allowed
