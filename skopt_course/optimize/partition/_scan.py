"""The compiled loops that find each row's nearest centre.

A row whose distance to its own centre is below a bound on all the others stays (Hamerly's test).
The other rows are transposed into a float32 *panel*, one row to a lane, and meet every centre.
Where float32 cannot tell the best two apart, float64 decides.

Positions are unsigned where they index in a hot loop: a signed one is tested for wrapping around.
"""

import math

from numba import uint64

from .._runtime.jit import compiled, compiled_in_place
from .._runtime.simd import full, lanes, load, maximum, minimum, store, where_greater, width
from .._typing import Array
from ._lanewise import magnitude, square_root

#: The spacing of float32, which is twice the error of one operation.
_SPACING = 2.0**-23
#: In the panel's units, where no centre exceeds 1: more than underflow can take from a norm,
#: and a distance that has not yet overflowed.
_UNDERFLOW, _FAR = 1e-15, 1e37
#: Bounds give way by this share, far more than the rounding of a float64 distance.
_SLACK = 1e-9
#: The lines of a panel after its features.
_BEST, _SECOND, _LABEL, _LENGTH = range(4)
EXTRA_LINES, LANES = 4, lanes("float32")


@compiled_in_place
def fill_frame(centres: Array, origin: Array, scaled: Array) -> float:
    """Centre and scale the centres for float32, and return the unit of length."""
    k, d = centres.shape
    for j in range(k):
        for f in range(d):
            origin[f] += centres[j, f] / k
    unit = 0.0
    for j in range(k):
        for f in range(d):
            unit = max(unit, abs(centres[j, f] - origin[f]))
    unit = unit if unit > 1 / _FAR**8 else 1.0
    for j in range(k):
        for f in range(d):
            scaled[j, f] = (centres[j, f] - origin[f]) / unit
    return unit


@compiled_in_place
def fill_drift(old: Array, new: Array, p: int, drift: Array) -> None:
    """For each centre, the longest move among the others."""
    longest = second = 0.0
    mover = 0
    for j in range(len(new)):
        move = 0.0
        for f in range(new.shape[1]):
            step = abs(new[j, f] - old[j, f])
            move += step if p == 1 else step * step
        move = (move if p == 1 else math.sqrt(move)) * (1 + _SLACK)
        second = max(second, min(move, longest))
        if move > longest:
            longest, mover = move, j
    for j in range(len(new)):
        drift[j] = second if j == mover else longest


@compiled_in_place
def _screen(scaled: Array, p: int, panel: Array) -> None:
    """Fill a panel's extra lines. Four centres share each load; the spare ones are far away."""
    d, w = scaled.shape[1], width(panel)
    best = second = full(panel, _FAR)
    label = length = full(panel, 0)
    for j in range(0, len(scaled), 4):
        c0, c1, c2, c3 = scaled[j], scaled[j + 1], scaled[j + 2], scaled[j + 3]
        t0 = t1 = t2 = t3 = full(panel, 0)
        if p == 2:
            for f in range(d):
                x = load(panel, f * w)
                u0, u1, u2, u3 = x - c0[f], x - c1[f], x - c2[f], x - c3[f]
                t0, t1, t2, t3 = t0 + u0 * u0, t1 + u1 * u1, t2 + u2 * u2, t3 + u3 * u3
        else:
            for f in range(d):
                x = load(panel, f * w)
                t0, t1 = t0 + magnitude(x - c0[f]), t1 + magnitude(x - c1[f])
                t2, t3 = t2 + magnitude(x - c2[f]), t3 + magnitude(x - c3[f])
        for total, centre in ((t0, j), (t1, j + 1), (t2, j + 2), (t3, j + 3)):
            label = where_greater(best, total, centre, label)
            second = minimum(second, maximum(best, total))
            best = minimum(best, total)
    for f in range(d):
        x = load(panel, f * w)
        length += x * x if p == 2 else magnitude(x)
    store(panel, (d + _BEST) * w, best)
    store(panel, (d + _SECOND) * w, second)
    store(panel, (d + _LABEL) * w, label)
    store(panel, (d + _LENGTH) * w, length)
    if p == 2:
        for line in (d + _BEST, d + _SECOND, d + _LENGTH):
            store(panel, line * w, square_root(load(panel, line * w)))


def _decide(x: Array, columns: Array, p: int, totals: Array) -> tuple[int, float]:
    """The first nearest centre by the plain float64 sums, and the norm to the next one."""
    k = len(totals)
    for j in range(k):
        totals[j] = 0.0
    for f in range(len(x)):
        value = x[f]
        for j in range(k):
            step = abs(value - columns[f, j])
            totals[j] += step if p == 1 else step * step
    label, best, second = 0, math.inf, math.inf
    for j in range(k):
        second = min(second, max(best, totals[j]))
        if totals[j] < best:
            label, best = j, totals[j]
    return label, second if p == 1 else math.sqrt(second)


_decide = compiled(_decide, exact=True, allocates=False)


@compiled_in_place
def _enter(x: Array, weight: float, centre: Array, anchor: Array, sums: Array, p: int) -> float:
    """Return a row's distance to a centre and, for a mean, add the row to its sums."""
    total = 0.0
    if p == 2:
        for f in range(len(x)):
            step = x[f] - centre[f]
            total += step * step
            sums[f] += weight * (x[f] - anchor[f])
    else:
        for f in range(len(x)):
            total += abs(x[f] - centre[f])
    return total


@compiled_in_place
def reassign(
    X: Array,
    weights: Array,
    p: int,
    frame: tuple[Array, Array, Array, Array, Array, float],
    drift: Array,
    old_labels: Array,
    old_bounds: Array,
    labels: Array,
    distances: Array,
    bounds: Array,
    sums: Array,
    scratch: tuple[Array, Array, Array],
) -> None:
    """Fill the labels, distances and bounds of some rows; ``old_labels`` may be empty.

    Few rows move, so each is summed for its old centre in the pass that measures it, and taken
    out again if it does move.
    """
    centres, anchors, columns, scaled, origin, unit = frame
    panel, queue, totals = scratch
    n, d = X.shape
    is_warm, error, shrink = len(old_labels) > 0, (d + 8) * _SPACING, 1 / unit
    i = 0
    while i < n:
        waiting = 0
        while i < n and waiting < width(panel):
            row = uint64(i)
            queue[uint64(waiting)] = i
            i += 1
            if is_warm:
                j = uint64(old_labels[row])
                distance = _enter(X[row], weights[row], centres[j], anchors[j], sums[j], p)
                bound = max(old_bounds[row] - drift[j], 0.0)
                labels[row], distances[row], bounds[row] = j, distance, bound
                waiting += not distance < (bound if p == 1 else bound * bound)
            else:
                waiting += 1
        for lane in range(waiting):
            x = X[uint64(queue[lane])]
            for f in range(d):
                panel[f, lane] = (x[f] - origin[f]) * shrink
        _screen(scaled, p, panel)
        for lane in range(waiting):
            row, j = uint64(queue[lane]), uint64(panel[d + _LABEL, lane])
            noise = 2 * _SPACING * panel[d + _LENGTH, lane] + _UNDERFLOW
            bound = panel[d + _SECOND, lane] * (1 - error) - noise
            if panel[d + _BEST, lane] * (1 + error) + noise < bound:
                bounds[row] = bound * unit
            else:
                label, second = _decide(X[row], columns, p, totals)
                j, bounds[row] = uint64(label), second * (1 - _SLACK)
            if is_warm:
                old = uint64(labels[row])
                if old == j:
                    continue
                _enter(X[row], -weights[row], centres[old], anchors[old], sums[old], p)
            labels[row] = j
            distances[row] = _enter(X[row], weights[row], centres[j], anchors[j], sums[j], p)


@compiled_in_place
def count(
    weights: Array, old_labels: Array, labels: Array, distances: Array, sizes: Array, traffic: Array
) -> float:
    """Add up each cluster's weight and the rows that came or went, and return the cost."""
    cost = 0.0
    for i in range(len(labels)):
        sizes[uint64(labels[i])] += weights[i]
        cost += weights[i] * distances[i]
    for i in range(len(old_labels)):
        if labels[i] != old_labels[i]:
            traffic[labels[i]] += 1
            traffic[old_labels[i]] += 1
    return cost


@compiled_in_place
def add_stored_entries(
    values: Array, starts: Array, features: Array, columns: Array, p: int, table: Array
) -> None:
    """Turn a table of the centres' distances from zero into their distances from CSR rows."""
    for i in range(len(table)):
        for entry in range(starts[i], starts[i + 1]):
            x, c, line = values[entry], columns[features[entry]], table[i]
            for j in range(len(c)):
                line[j] += abs(x - c[j]) - abs(c[j]) if p == 1 else x * (x - 2 * c[j])
