"""Extreme equilibria straight from their definition, in Fractions and without any pivoting."""

from fractions import Fraction
from itertools import combinations

import numpy as np
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays


def fractions(values):
    return np.vectorize(Fraction, otypes=[object])(np.array(values, dtype=object))


def solve(rows):
    """The one solution of a square system with its right-hand side appended, or None."""
    rows = [list(row) for row in rows]
    for k in range(len(rows)):
        rows[k:] = sorted(rows[k:], key=lambda row: row[k] == 0)
        if rows[k][k] == 0:
            return None
        pivot = [entry / rows[k][k] for entry in rows[k]]
        rows = [[a - row[k] * b for a, b in zip(row, pivot, strict=True)] for row in rows]
        rows[k] = pivot
    return [row[-1] for row in rows]


def corners(A):
    """The vertices y of the upper envelope of Ay, each with its set of best rows."""
    found = {}
    for size in range(1, min(A.shape) + 1):
        for rows in combinations(A, size):
            for support in map(list, combinations(range(A.shape[1]), size)):
                system = [[*(row - rows[0])[support], Fraction(0)] for row in rows[1:]]
                weights = solve([*system, [Fraction(1)] * (size + 1)])
                if weights is not None and min(weights) >= 0:
                    y = np.zeros(A.shape[1], dtype=object)
                    y[support] = weights
                    earned = A @ y
                    if rows[0] @ y == earned.max():
                        found[tuple(y)] = set(np.flatnonzero(earned == earned.max()))
    return found


def extreme_equilibria(A, B):
    ys, xs = corners(fractions(A)), corners(fractions(B).T)
    return sorted(
        (x, y)
        for x, columns in xs.items()
        for y, rows in ys.items()
        if rows.issuperset(np.flatnonzero(x)) and columns.issuperset(np.flatnonzero(y))
    )


def pairs(equilibria):
    return sorted((tuple(x), tuple(y)) for x, y in equilibria)


def regret(A, B, x, y):
    assert min(x.min(), y.min()) >= 0
    np.testing.assert_allclose([x.sum(), y.sum()], 1, rtol=1e-13)
    return max((A @ y).max() - x @ A @ y, (x @ B).max() - x @ B @ y)


def small_games(most=4):
    """Both matrices, with entries from -2 to 2."""
    shapes = st.tuples(st.just(2), st.integers(1, most), st.integers(1, most))
    return arrays(int, shapes, elements=st.integers(-2, 2), fill=st.nothing())
