"""The compiled loops for the L1 penalty and for the joint problem.

A matrix is compressed by rows or by columns, or dense if ``places`` is None, which compiles to SIMD
loops. Indices are unsigned to spare the test for negative ones.
"""

import numpy as np
from numpy import uint64

from ...._base.arrays import Array
from ...._base.runtime.jit import compiled_in_place, compiled_part
from ..linear._loops import shuffle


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
def _project(p: Array) -> None:
    """Move p to the nearest point of the probability simplex, by the method of Michelot (1986)."""
    top = -np.inf
    for value in p:
        top = max(top, value)
    level, before = -1.0, 0
    while True:
        total, count = 0.0, 0
        for value in p:
            if value - top > level:
                total, count = total + (value - top), count + 1
        if count >= before > 0 or not count:
            break
        level, before = (total - 1) / count, count
    for m in range(len(p)):
        p[m] = max(p[m] - top - level, 0.0)


@compiled_in_place
def project_columns(p: Array, scratch: Array) -> None:
    """Project each column of p on the probability simplex."""
    for i in range(p.shape[1]):
        for m in range(len(p)):
            scratch[m] = p[m, i]
        _project(scratch)
        for m in range(len(p)):
            p[m, i] = scratch[m]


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
    """Maximize the joint dual over each row's p in turn, and return the largest violation.

    ``rows`` has the order of the visits, and each row's class, cost and cost times ‖x̃‖².
    ``entries`` is p in CSR form, with the classes that may move in this round.
    """
    (order, labels, cost, curvature), (bounds, classes, p), worst = rows, entries, 0.0
    shuffle(order, seed)
    for i in order:
        first, stop, new = (
            uint64(starts[i]),
            uint64(starts[i + 1]),
            scratch[: bounds[i + 1] - bounds[i]],
        )
        for e in range(len(new)):
            w = theta[classes[bounds[i] + e]]
            score = constant * w[-1] + (classes[bounds[i] + e] != labels[i])
            for k in range(first, stop):
                score += values[k] * w[k - first if places is None else uint64(places[k])]
            new[e] = p[bounds[i] + e] + score / curvature[i]
        _project(new)
        for e in range(len(new)):
            w, step = theta[classes[bounds[i] + e]], p[bounds[i] + e] - new[e]
            if step:
                p[bounds[i] + e], worst = new[e], max(worst, abs(step) * curvature[i])
                w[-1] += cost[i] * step * constant
                for k in range(first, stop):
                    j = k - first if places is None else uint64(places[k])
                    w[j] += cost[i] * step * values[k]
    return worst
