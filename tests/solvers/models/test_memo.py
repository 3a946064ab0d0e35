import numpy as np
import pytest

from solvers.models.memo import remembered


def counted():
    calls = []

    @remembered
    def joined(first, second):
        calls.append(None)
        return np.concatenate([first, second]), len(first)

    return joined, calls


def test_a_result_goes_by_the_contents_of_each_array():
    joined, calls = counted()
    values = np.arange(4)
    assert joined(values[:1], values[1:]) is joined(np.array([0]), np.array([1, 2, 3]))
    assert joined(values[:2], values[2:])[1] == 2
    values[3] = 9
    assert joined(values[:2], values[2:])[0][3] == 9
    assert len(calls) == 3


def test_no_caller_can_change_what_another_gets():
    result, _ = counted()[0](np.arange(2), np.arange(2))
    with pytest.raises(ValueError, match="read-only"):
        result[0] = 1


def test_old_results_are_forgotten():
    joined, calls = counted()
    for number in [*range(1000), 0]:
        joined(np.array([number]), np.array([0]))
    assert len(calls) == 1001
