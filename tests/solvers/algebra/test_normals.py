"""The accumulator against the plain adjustments that it stands for."""

import numpy as np
import pytest

from solvers.algebra.elimination import spread
from solvers.algebra.normals import Contribution, Normals


def test_removing_offsets_equals_estimating_them():
    rng = np.random.default_rng(1)
    design, weights = rng.normal(size=(12, 3)), rng.uniform(0.2, 5, 12)
    groups = np.array([7] * 5 + [3] * 6 + [9])
    offsets = (groups[:, None] == [7, 3, 9]).astype(float)
    observed = rng.normal(size=12) + offsets @ [3e5, -2e4, 17]
    normals = Normals()
    normals.add(Contribution.of("xyz", design, observed, weights, groups))
    result = normals.solve()

    full = np.column_stack([design, offsets])
    covariance = np.linalg.inv(full.T * weights @ full)
    values = covariance @ (full.T * weights @ observed)
    assert result.values == pytest.approx(values[:3], abs=1e-8)
    assert result.covariance == pytest.approx(covariance[:3, :3])
    assert result.misfit == pytest.approx(weights @ (observed - full @ values) ** 2)
    assert result.redundancy == 12 - 6


def test_retiring_a_parameter_changes_nothing_of_the_rest():
    rng = np.random.default_rng(2)
    first = Contribution.of("abc", rng.normal(size=(6, 3)), rng.normal(size=6), np.ones(6))
    second = Contribution.of("dca", rng.normal(size=(5, 3)), rng.normal(size=5), np.ones(5))
    whole, lean = Normals(), Normals()
    whole.add(first)
    lean.add(first)
    lean.retire("b")
    whole.add(second)
    lean.add(second)
    expected, result = whole.solve(), lean.solve()
    at = expected.columns("acd")
    assert list(result.index) == list("acd")
    assert result.values == pytest.approx(expected.values[at])
    assert result.covariance == pytest.approx(expected.covariance[np.ix_(at, at)])
    assert (result.misfit, result.redundancy) == pytest.approx((expected.misfit, 7))


def test_loosening_equals_a_kalman_prediction():
    rng = np.random.default_rng(3)
    normals = Normals()
    normals.add(Contribution.of("abc", rng.normal(size=(6, 3)), rng.normal(size=6), np.ones(6)))
    before = normals.solve()
    normals.loosen("ca", np.array([0.3, 2.0]), decay=np.array([0.5, 1.0]))
    after, transition = normals.solve(), np.diag([1, 1, 0.5])
    assert after.values == pytest.approx(transition @ before.values)
    assert after.covariance == pytest.approx(
        transition @ before.covariance @ transition + np.diag([2.0, 0, 0.3])
    )
    assert after.misfit == pytest.approx(before.misfit)


def test_spread_parameters_keep_what_is_known_and_the_new_ones_have_nothing():
    moments = np.array([[4.0, 1, 2], [1, 5, 3], [2, 3, 6]])
    assert spread(moments, np.array([2, 0]), 3).tolist() == [
        [5, 0, 1, 3],
        [0, 0, 0, 0],
        [1, 0, 4, 2],
        [3, 0, 2, 6],
    ]


def test_a_constraint_is_an_observation_of_one_parameter():
    normals = Normals()
    normals.constrain(["a"], np.array([4.0]), np.array([10.0]))
    normals.constrain(["a"], np.array([1.0]), np.array([5.0]))
    result = normals.solve()
    assert (result.values[0], result.covariance[0, 0]) == pytest.approx((6.0, 0.8))
    assert result.misfit == pytest.approx(5.0)


def test_undetermined_parameters_are_refused():
    normals = Normals()
    normals.add(Contribution.of("ab", np.array([[1.0, 1.0]]), np.ones(1), np.ones(1)))
    with pytest.raises(np.linalg.LinAlgError):
        normals.solve()
