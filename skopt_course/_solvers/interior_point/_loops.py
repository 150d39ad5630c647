"""The interior-point method's passes over the rows, compiled.

The symbols are those of `path`. A ``point`` has the rows a, q, z, s and g. Each function
fuses what would be twenty NumPy passes. Maxima are taken in a loop of their own, because a
floating-point maximum would keep the loop with the divisions from being vectorized.
"""

import numpy as np

from ..._base.arrays import Array
from ..._base.runtime.jit import compiled


@compiled
def linearize(
    point: Array, direction: Array, length: float, span: Array, moved: Array, out: Array
) -> tuple[float, float]:
    """Set ``moved`` to the next point; return its complementarity and its loss.

    ``out`` receives each piece's share of β, of the predictor's right-hand side, and of D.
    """
    for row in range(5):
        for i in range(len(span)):
            moved[row, i] = point[row, i] + length * direction[row, i]
    gap = loss = 0.0
    for i in range(len(span)):
        a, q, z, s, g = moved[0, i], moved[1, i], moved[2, i], moved[3, i], moved[4, i]
        weight, e = abs(span[i]), 1 / (z / a + s / q)
        out[0, i] = span[i] * a
        out[1, i] = span[i] * e * g
        out[2, i] = weight * e
        gap += weight * (a * z + q * s)
        loss += weight * (g + abs(g))
    return gap, loss / 2


@compiled
def predict(
    point: Array, span: Array, change: Array, da: Array, out: Array
) -> tuple[float, float, float]:
    """Set ``da`` to the step toward μ = 0, given the ``change`` in f at each piece.

    Return the reciprocal of the longest step, the second-order term of the complementarity, and
    the number of pieces that are neither clearly free nor clearly bound. ``out`` receives the
    corrector's right-hand side: the part that grows with μ, the second-order part, and scratch.
    """
    curvature = undecided = 0.0
    for i in range(len(span)):
        over_a, over_q, z, s = 1 / point[0, i], 1 / point[1, i], point[2, i], point[3, i]
        e = 1 / (z * over_a + s * over_q)
        step = e * (point[4, i] - (change[i] if span[i] > 0 else -change[i]))
        u, v = step * over_a, step * over_q
        low, high = -step * z * (1 + u), step * s * (1 - v)
        da[i] = step
        out[0, i] = span[i] * e * (over_a - over_q)
        out[1, i] = span[i] * e * (high * over_q - low * over_a)
        first, second = abs(u + 0.5), abs(v - 0.5)
        out[2, i] = 0.5 + (first if first > second else second)
        curvature += abs(span[i]) * (low + high)
        undecided += 1.0 if (first < 0.25) | (second < 0.25) else 0.0
    worst = 0.0
    for i in range(len(span)):
        if out[2, i] > worst:
            worst = out[2, i]
    return worst, curvature, undecided


@compiled
def correct(
    point: Array, span: Array, change: Array, da: Array, mu: float, direction: Array
) -> float:
    """Set ``direction`` to the step toward ``mu``; return the reciprocal of its longest length.

    ``da`` is the predictor.
    """
    for i in range(len(span)):
        over_a, over_q, z, s = 1 / point[0, i], 1 / point[1, i], point[2, i], point[3, i]
        low = (mu + da[i] * z * (1 + da[i] * over_a)) * over_a
        high = (mu - da[i] * s * (1 - da[i] * over_q)) * over_q
        dg = -change[i] if span[i] > 0 else change[i]
        step = (point[4, i] + dg + low - high) / (z * over_a + s * over_q)
        direction[0, i] = step
        direction[1, i] = -step
        direction[2, i] = low - z * (1 + step * over_a)
        direction[3, i] = high - s * (1 - step * over_q)
        direction[4, i] = dg
    worst = 0.0
    for row in range(4):
        for i in range(len(span)):
            if -direction[row, i] > worst * point[row, i]:
                worst = -direction[row, i] / point[row, i]
    return worst


@compiled
def scale_rows(X: Array, constant: float, values: Array, start: int, out: Array) -> None:
    """Set ``out`` to the rows √D (x̃, u/D, v/D) from ``start`` on. ``values`` is (u, v, D)."""
    d = X.shape[1]
    for k in range(len(out)):
        i = np.uint64(start + k)
        root = np.sqrt(values[2, i])
        for j in range(d):
            out[k, j] = root * X[i, j]
        out[k, d] = root * constant
        out[k, d + 1], out[k, d + 2] = values[0, i] / root, values[1, i] / root


@compiled
def add_outer_products(
    starts: Array, columns: Array, values: Array, factors: Array, out: Array
) -> None:
    """Add each CSR row's factor times (x, 1)(x, 1)' to the upper triangle of ``out``.

    The columns of each row must be increasing.
    """
    d = len(out) - 1
    for i in range(len(factors)):
        stop = np.uint64(starts[i + 1])  # Unsigned indices spare the test for negative ones.
        for first in range(np.uint64(starts[i]), stop):
            j, scaled = np.uint64(columns[first]), factors[i] * values[first]
            for second in range(first, stop):
                out[j, np.uint64(columns[second])] += scaled * values[second]
            out[j, d] += scaled
        out[d, d] += factors[i]
