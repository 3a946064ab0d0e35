"""Functions that between them use what a kernel may, for running both ways."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from decoders.records import Array, Bools, Ints


class Pair(NamedTuple):
    first: Array
    second: float = 2.0


@dataclass(frozen=True, slots=True)
class Table:
    rows: Array
    name: str
    count: int = 0


class Counter:
    total: float
    values: Array

    def __init__(self):
        self.total, self.values = 0.0, np.zeros(2)


def arithmetic(a: Array, b: Array) -> Array:
    return np.array([a + b, a - b, a * b, a / b, a % b, np.rint(a * b), np.abs(-a) ** b])


def extremes(a: Array, b: Array) -> Array:
    chosen = np.where(a < b, a, b)
    return np.array([np.maximum(a, b), np.minimum(a, b), np.fmax(a, b), np.fmin(a, b), chosen])


def integers(a: Ints, b: Ints) -> Ints:
    b = b | 1
    return np.array([a // b, a % b, a * b, a & ~b, a << (b & 127), a >> (b & 127)])


def reductions(a: Array, axis: int) -> tuple[Array, Array, Ints, Ints, Bools, float, int]:
    return (
        a.sum(axis=axis), a.max(axis=axis), a.argmax(axis=axis), a.T.argmin(axis=axis),
        (a > 0).any(axis=axis), a.min(), np.count_nonzero(a == a),
    )  # fmt: skip


def ordering(a: Array, keys: Ints) -> tuple[Ints, Ints, Array, float, Bools, int]:
    rising = np.sort(a)
    return (
        np.lexsort((a, keys)), rising.searchsorted(a, "right"), rising.cumsum(), np.median(a),
        np.isin(keys, keys[::2] + 1), len(set(keys.tolist())),
    )  # fmt: skip


def sliced(a: Array, start: int, stop: int, step: int) -> Array:
    return a.T[start:stop:step][:, None]


def picked(a: Array, at: Ints) -> tuple[Array, Array, Array]:
    return a[at], a.T[:, at], a.ravel()[at[:, None] + at]


def masked(a: Array, mask: Bools) -> Array:
    return a[mask]


def assigned(a: Array, at: Ints, value: Array) -> Array:
    a[at] = value
    a[at] += 1
    a[1:] = a[:-1]
    a += a[::-1]
    first = a[0]  # a row is a view, and a number is not
    first *= 2
    return a


def added_at(a: Array, places: Ints, values: Array) -> Array:
    np.add.at(a[::-1], places, values)
    return a


def lowest(a: Array, count: int) -> tuple[Array, Array, Ints]:
    order = a.argpartition(count - 1)
    return np.sort(a[order[:count]]), a[order[count - 1 : count]], np.sort(order)


def joined(a: Array, b: Array) -> tuple[Array, Array, Array]:
    return np.append(a, b), np.column_stack([a, b]), np.vstack([a.T, b.T])


def products(a: Array, b: Array) -> Array:
    return a @ b


def algebra(a: Array) -> tuple[Array, Array, Array, Array, Array, Array]:
    normal = a.T @ a + np.eye(a.shape[1])
    values, vectors = np.linalg.eigh(normal)
    solved = np.linalg.solve(normal[::-1], a.T)
    return (
        np.linalg.inv(normal),
        np.linalg.cholesky(normal),
        np.linalg.inv(np.linalg.cholesky(normal)),
        solved,
        values,
        vectors * values @ vectors.T,
    )


def flow(a: Array, limit: float = 1.0) -> tuple[float, int]:
    total, count = 0.0, 0
    for value in a.tolist():
        if not -limit < value <= limit:
            break
        total, count = total + math.sqrt(value), count + 1
    else:
        raise KeyError(f"all {count} lie within {limit:.2f}")
    try:
        return total / np.linalg.inv(np.diag(a))[0, 0], sum([int(each) for each in a])
    except np.linalg.LinAlgError:
        return total, -1


def records(table: Table, counter: Counter, other: Pair | None = None) -> tuple[Table, Pair]:
    rows, factor = other if other else Pair(table.rows[::-1])
    counter.total += factor
    counter.values[1] -= factor
    return replace(table, rows=rows * factor, count=table.count + 1), Pair(
        second=len(rows), first=rows
    )
