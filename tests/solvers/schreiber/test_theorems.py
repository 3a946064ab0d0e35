"""Schreiber's theorems, by brute force."""

from collections import defaultdict
from itertools import combinations

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from solvers.algebra.normals import Normals
from solvers.schreiber.beta import Beta, pair_up
from solvers.schreiber.equations import Observations, reduce_epoch
from solvers.schreiber.model import START_SIGMA, Network, coordinates
from solvers.schreiber.paraboloid import Paraboloid
from tests.solvers.schreiber.toy import WAVELENGTH, toy_session, with_arcs

seeded = settings(max_examples=15, deadline=None, derandomize=True)
seeds = st.integers(0, 2**32)


def adjust(design, values, weights, wanted):
    """The first `wanted` unknowns, their covariance, and vᵀPv. The rest may lack a datum."""
    whitened = np.array(design, float) * np.sqrt(weights)[:, None]
    values = np.array(values) * np.sqrt(weights)
    inverse = np.linalg.pinv(whitened, rcond=1e-10)
    solution = inverse @ values
    misfit = np.sum((values - whitened @ solution) ** 2)
    return solution[:wanted], (inverse @ inverse.T)[:wanted, :wanted], misfit


def assert_same(found, expected):
    assert_allclose(found[0], expected[0], atol=1e-7)
    assert_allclose(found[1], expected[1], atol=1e-6 * np.abs(expected[1]).max())
    assert_allclose(found[2], expected[2], rtol=1e-4)


def indicator(labels):
    return np.array([[label == each for each in dict.fromkeys(labels)] for label in labels])


def unknown_design(rows, unknown):
    return np.hstack([rows.design * (rows.station == each)[:, None] for each in unknown])


def undifferenced(epochs, unknown):
    """Every clock and every ambiguity is an unknown."""
    labels = [
        (n, *each)
        for n, rows in enumerate(epochs)
        for each in zip(rows.station, rows.slot, strict=True)
    ]
    design = [np.vstack([unknown_design(rows, unknown) for rows in epochs])]
    design += [
        indicator([(each[i], each[j]) for each in labels]) for i, j in combinations(range(3), 2)
    ]
    phases = np.concatenate([rows.phase for rows in epochs])
    weights = 1 / np.concatenate([rows.phase_variance for rows in epochs])
    return adjust(np.hstack(design), phases, weights, 3 * len(unknown))


@seeded
@given(seeds, st.integers(5, 9))
def test_all_pairs_with_diagonal_weights_equal_estimating_the_offset(seed, count):
    random = np.random.default_rng(seed)
    design, values = random.normal(size=(count, 3)), random.normal(size=count)
    weights = random.uniform(0.1, 10, count)
    i, j = np.triu_indices(count, 1)
    paired = weights[i] * weights[j] / weights.sum()
    assert_same(
        adjust(design[i] - design[j], values[i] - values[j], paired, 3),
        adjust(np.column_stack([design, np.ones(count)]), values, weights, 3),
    )


@seeded
@given(seeds)
def test_all_triple_differences_of_three_stations_equal_the_undifferenced_adjustment(seed):
    stations, satellites, count, variance = 3, 6, 4, 4e-6
    epochs = list(toy_session(seed, stations, satellites, count, changing=False))
    for rows in epochs:
        rows.phase_variance[:] = variance
    table = np.array([np.column_stack([unknown_design(r, [0, 2]), r.phase]) for r in epochs])
    table = table.reshape(count, satellites, stations, -1)
    for axis in range(3):
        i, j = np.triu_indices(table.shape[axis], 1)
        table = table.take(i, axis) - table.take(j, axis)
    triples = table.reshape(-1, 7)
    weights = np.full(len(triples), 1 / (variance * satellites * stations * count))
    assert_same(adjust(triples[:, :6], triples[:, 6], weights, 6), undifferenced(epochs, [0, 2]))


def accumulate(epochs, unknown):
    normals, names = Normals(), coordinates(unknown)
    for rows, arcs in with_arcs(epochs):
        free = arcs.number[arcs.free].tolist()
        normals.retire([name for name in normals.index if name not in names + free])
        constants = WAVELENGTH * np.eye(len(rows))[:, arcs.free]
        observations = Observations(
            names + free,
            np.hstack([unknown_design(rows, unknown), constants]),
            np.zeros((len(rows), 0)),
            arcs.phase(rows),
            rows.slot,
            rows.receiver,
        )
        normals.add(reduce_epoch(observations, 1 / rows.phase_variance).contribution)
    return normals, free


@seeded
@given(seeds)
def test_the_accumulator_equals_the_undifferenced_adjustment_under_a_changing_sky(seed):
    epochs = list(toy_session(seed))
    adjustment = accumulate(epochs, [0, 2])[0].solve()
    found = adjustment.values[:6], adjustment.covariance[:6, :6], adjustment.misfit
    assert_same(found, undifferenced(epochs, [0, 2]))


@seeded
@given(seeds)
def test_every_free_arc_is_a_whole_number_of_cycles(seed):
    normals, free = accumulate(toy_session(seed), [0])
    normals.substitute(coordinates([0]), np.zeros(3))
    adjustment = normals.solve()
    cycles = adjustment.values[adjustment.columns(free)]
    assert len(cycles) >= 8
    assert np.abs(cycles - np.rint(cycles)).max() < 0.15


def feed(kind, epochs, stations):
    method = kind(Network(origins={0: np.zeros(3)}), stations)
    for rows, arcs in with_arcs(epochs):
        method.add(rows, pair_up(rows, arcs, False, np.zeros(len(rows), bool)), 1.0)
    return method


@seeded
@given(seeds)
def test_beta_equals_explicit_triple_differences(seed):
    epochs, arcs = list(toy_session(seed)), defaultdict(list)
    for rows in epochs:
        table = np.column_stack([unknown_design(rows, [0]), rows.phase])
        own = 1 / rows.phase_variance
        for ends in combinations(range(3), 2):
            singles = {}
            for slot in set(rows.slot):
                at = [np.flatnonzero((rows.slot == slot) & (rows.station == end)) for end in ends]
                if len(at[0]) and len(at[1]):
                    a, b = at[0][0], at[1][0]
                    singles[slot] = (
                        table[a] - table[b],
                        own[a] * own[b] / own[rows.slot == slot].sum(),
                    )
            total = sum(weight for _, weight in singles.values())
            for i, j in combinations(sorted(singles), 2):
                weight = singles[i][1] * singles[j][1] / total
                arcs[ends, i, j].append((singles[i][0] - singles[j][0], weight))
    triples, weights = list(np.eye(3, 4)), [START_SIGMA**-2] * 3
    for doubles in arcs.values():
        for (first, p), (second, q) in combinations(doubles, 2):
            triples.append(first - second)
            weights.append(p * q / sum(weight for _, weight in doubles))
    triples = np.array(triples)
    position, covariance, _ = adjust(triples[:, :3], triples[:, 3], np.array(weights), 3)

    found = feed(Beta, epochs, 3).solve()
    assert_allclose(found.positions, position, atol=1e-7)
    assert_allclose(found.covariance, covariance, atol=1e-6 * covariance.max())


def test_the_paraboloid_reaches_beta_from_far_off():
    epochs = list(toy_session(1))
    refinement = feed(Paraboloid, epochs, 3).refine(np.array([6.0, -7.0, 4.0]))
    try:
        while True:
            next(refinement)
    except StopIteration as done:
        found, iterations = done.value
    expected = feed(Beta, epochs, 3).solve()
    assert_allclose(found.positions, expected.positions, atol=1e-5)
    assert_allclose(found.covariance, expected.covariance, atol=1e-3 * expected.covariance.max())
    assert_allclose([each.step for each in iterations], 12 * 0.4 ** np.arange(6))
