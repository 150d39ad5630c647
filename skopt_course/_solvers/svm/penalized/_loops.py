"""The compiled loops for Newton's systems, the L1 penalty and the joint problem.

A matrix is compressed by rows or by columns, or dense if ``places`` is None, which compiles to SIMD
loops. Indices are unsigned to spare the test for negative ones.
"""

import numpy as np
from numpy import uint64

from ...._base.arrays import Array
from ...._base.runtime.jit import compiled, compiled_in_place, compiled_part
from ...._base.runtime.simd import load, store, width
from ..linear._loops import shuffle


@compiled
def add_outer_products(X: Array, constant: float, factors: Array, out: Array) -> None:
    """Set each ``out[m]``, which is zero, to Σ_i factors[m, i] x̃x̃' over the dense rows x.

    Only a row's nonzeros add a line, and each adds whole SIMD vectors from the diagonal on.
    """
    (n, d), w = X.shape, width(X)
    stride = (d + w) // w * w
    row, sums, used = np.zeros(stride), np.empty((d + 1, stride)), np.empty(d + 1, np.intp)
    row[d] = constant
    for m in range(len(factors)):
        sums.fill(0.0)
        for i in range(n):
            factor, count = factors[m, i], 0
            if not factor:
                continue
            for j in range(d):
                row[j] = X[i, j]
            for j in range(d + 1):
                used[count], count = j, count + (row[j] != 0)
            for k in range(count):
                j, scaled = used[k], factor * row[uint64(used[k])]
                for p in range(j - j % w, stride, w):
                    store(sums, j * stride + p, load(sums, j * stride + p) + scaled * load(row, p))
        for j in range(d + 1):
            for k in range(j, d + 1):
                out[m, j, k] = out[m, k, j] = sums[j, k]


@compiled_in_place
def descend_by_columns(
    starts: Array,
    places: Array | None,
    values: Array,
    lengths: Array,
    q: Array,
    w: Array,
    change: Array,
    at_most: int,
    aim: float,
) -> float:
    """Minimize `lasso`'s objective in each w_j in turn, and keep ``change`` = As in step.

    Return the largest violation that the last sweep has met.
    """
    worst = 0.0
    for _ in range(at_most):
        worst = 0.0
        for j in range(len(w)):
            first, stop, pull = uint64(starts[j]), uint64(starts[j + 1]), q[j] + lengths[j] * w[j]
            for k in range(first, stop):
                pull -= values[k] * change[k - first if places is None else uint64(places[k])]
            new = (pull - np.sign(pull)) / lengths[j] if abs(pull) > 1 and lengths[j] else 0.0
            if new != w[j]:
                step, w[j] = new - w[j], new
                worst = max(worst, abs(step) * lengths[j])
                for k in range(first, stop):
                    change[k - first if places is None else uint64(places[k])] += step * values[k]
        if not worst > aim:
            break
    return worst


@compiled_part
def _project(beta: Array, own: int, cost: float) -> None:
    """Move one row's β to the nearest point with Σβ = 0, β ≤ 0 and β[own] ≤ cost.

    That is the method of Michelot (1986) for the simplex, in terms that keep the digits of a β
    which is tiny beside the cost.
    """
    level, before = np.inf, len(beta) + 1
    while True:
        total, count = 0.0, 0
        for m in range(len(beta)):
            is_free = beta[m] - level < cost * (m == own)
            total, count = total + (beta[m] if is_free else cost * (m == own)), count + is_free
        if not 0 < count < before:
            break
        level, before = total / count, count
    for m in range(len(beta)):
        beta[m] = min(beta[m] - level, cost * (m == own))


@compiled_in_place
def sweep_jointly(
    starts: Array,
    places: Array | None,
    values: Array,
    rows: tuple[Array, Array, Array, Array],
    entries: tuple[Array, Array, Array],
    theta: Array,
    constant: float,
    scratch: Array,
    seed: int,
) -> float:
    """Maximize the joint dual over each row's β in turn, and return the largest violation.

    ``rows`` has the order of the visits, and each row's class, cost and ‖x̃‖². ``entries`` is β in
    CSR form, with the classes that may move in this round. A row's own class is among them.
    """
    (order, labels, cost, lengths), (bounds, classes, beta), worst = rows, entries, 0.0
    shuffle(order, seed)
    for i in order:
        first, stop, at, own = uint64(starts[i]), uint64(starts[i + 1]), bounds[i], 0
        new = scratch[: bounds[i + 1] - at]
        for e in range(len(new)):
            w, is_own = theta[classes[at + e]], classes[at + e] == labels[i]
            score, own = constant * w[-1] - is_own, e if is_own else own
            for k in range(first, stop):
                score += values[k] * w[k - first if places is None else uint64(places[k])]
            new[e] = beta[at + e] - score / lengths[i]
        _project(new, own, cost[i])
        for e in range(len(new)):
            w, step = theta[classes[at + e]], new[e] - beta[at + e]
            if step:
                beta[at + e], worst = new[e], max(worst, abs(step) * lengths[i])
                w[-1] += step * constant
                for k in range(first, stop):
                    w[k - first if places is None else uint64(places[k])] += step * values[k]
    return worst
