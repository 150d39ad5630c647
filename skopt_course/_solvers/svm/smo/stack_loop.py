"""The compiled loop over the lines of a stack and the stops of a path.

A line's kernel values are computed once for all stops, and each stop starts from the
multipliers of the one before. The loop returns to Python now and then, and goes on where it was.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...._base.arrays import Array
from ...._base.runtime.jit import compiled_in_place, compiled_part
from ...._base.runtime.simd import aligned, padded, width
from ...kernels.panels import pack_panels
from ...kernels.tiles import add_rows
from ..certify import LARGEST_GAP
from .alternate import SLICE, Newton, improve, restart
from .layout import (
    DIAGONAL,
    FALL,
    FALL_BELOW,
    RESIDUAL,
    RISE,
    RISE_BELOW,
    Dual,
    LazyKernel,
    compute_all,
    empty_state,
    forget_rows,
    require_rows,
    rounding,
)
from .starts import rescale

#: The entries of ``Work.cursor``. The aim is 0 until the stop has begun.
LINE, STOP, AIM, VIOLATION, UNIT, RESCALED = range(6)
#: The loop's own estimate of the gap must be below this share of what the check allows. While it
#: is not, the aim falls by the second factor.
_GAP_SHARE, _TIGHTENING = 0.8, 4
#: A path with this many stops tends to need more than half of the rows of K, and so does text.
_LONG_PATH = 3
#: A ν model's unit is taken anew once it has fallen to this share. It is never below the second.
_SAME_UNIT, _TINY = 0.95, 1e-300


class Lines(NamedTuple):
    """A stack's problems, with rows that count in the whole data set, and a path."""

    rows: Array
    sizes: Array
    target: Array
    lower: Array
    upper: Array
    #: k(x, x) of the data set.
    diagonal: Array
    #: A line for each stop: C and ε.
    path: Array
    #: For each line, the limit on ‖β‖₁, or 0.
    limits: Array


class Goal(NamedTuple):
    """The violations to descend to at first and in the end, and the limits on the way."""

    first: float
    last: float
    #: What the precision cannot reach.
    least: float
    #: Whether Newton steps lead from the one to the other.
    polishes: bool
    max_steps: int
    #: Whether a stop starts from the one before it.
    is_warm: bool
    #: For a ν model, the largest unit of the violations; 0 for any other.
    largest_unit: float


class Results(NamedTuple):
    """β, Kβ and the steps, by stop and line. On entry, the first stop's β is the start."""

    beta: Array
    output: Array
    steps: Array

    def at(self, stops: slice) -> "Results":
        return Results(self.beta[stops], self.output[stops], self.steps[stops])


class Work(NamedTuple):
    """Where the loop is, and room for one problem."""

    cursor: Array
    state: Array
    lower: Array
    upper: Array
    output: Array
    weights: Array
    support: Array

    @classmethod
    def empty(cls, n_rows: int, dtype: DTypeLike) -> "Work":
        lower, upper, output, weights = aligned((4, padded(n_rows, dtype)), np.float64)
        state, support = empty_state(n_rows, dtype), np.empty(n_rows, np.intp)
        return cls(np.zeros(RESCALED + 1), state, lower, upper, output, weights, support)


@compiled_in_place
def follow_path(
    lines: Lines,
    goal: Goal,
    results: Results,
    work: Work,
    kernel: LazyKernel,
    newton: Newton | None,
) -> bool:
    """Go on for a short time, and return whether all lines are done.

    Without ``newton`` the kernel values are float32, and the caller has to compute Kβ itself.
    """
    cursor, spent, computed = work.cursor, 0.0, kernel.counts[1]
    row_cost = kernel.cost * len(kernel.slots)
    while (
        cursor[LINE] < len(lines.sizes) and spent + (kernel.counts[1] - computed) * row_cost < SLICE
    ):
        line, stop = int(cursor[LINE]), int(cursor[STOP])
        n, target, epsilon = lines.sizes[line], lines.target[line], lines.path[stop, 1]
        rows, beta = lines.rows[line, :n], results.beta[stop, line, :n]
        dual = Dual(rows, beta, work.lower, work.upper, epsilon, work.state, lines.limits[line])
        if not cursor[AIM]:
            if not stop:
                _begin_line(dual, lines, line, kernel)
                if (len(lines.path) >= _LONG_PATH or kernel.points.is_wide) and n <= len(kernel.K):
                    compute_all(dual, kernel)
            _set_bounds(dual, lines.path[stop, 0], lines.lower[line], lines.upper[line])
            if not stop or not goal.is_warm:
                _refresh(dual, target, kernel, work)
            cursor[RESCALED] = not goal.largest_unit and rescale(
                beta, work.output, target, work.lower, work.upper, epsilon
            )
            for i in range(n):
                work.state[RESIDUAL, i] = target[i] - work.output[i]
            if newton is not None:
                restart(newton, 0.0)
            cursor[AIM], cursor[UNIT] = goal.first, _unit(dual, goal)

        steps_left = goal.max_steps - results.steps[stop, line]
        steps, violation, done = improve(
            dual, kernel, newton, cursor[AIM] * cursor[UNIT], steps_left
        )
        violation /= cursor[UNIT]
        results.steps[stop, line] += steps
        cursor[VIOLATION], spent = violation, spent + done
        if violation > cursor[AIM] and done >= SLICE and steps < steps_left:
            continue
        if violation <= cursor[AIM] and _unit(dual, goal) < _SAME_UNIT * cursor[UNIT]:
            cursor[UNIT] = _unit(dual, goal)
            continue
        noise = max(rounding(dual) / cursor[UNIT], goal.least)
        if violation <= cursor[AIM] and noise < cursor[AIM]:
            if goal.last < cursor[AIM] and 2 * noise < cursor[AIM]:
                cursor[AIM] = max(goal.last, noise)
                if goal.polishes:
                    _refresh(dual, target, kernel, work)
                    if newton is not None:
                        restart(newton, np.inf)
                continue
            if violation > noise and not goal.largest_unit and _has_wide_gap(dual, target):
                cursor[AIM] = max(violation / _TIGHTENING, noise)
                continue
        if newton is not None and (results.steps[stop, line] or cursor[RESCALED]):
            _refresh(dual, target, kernel, work)

        # The next stop starts afresh if this one has not come to an end.
        carries_over = goal.is_warm and violation <= cursor[AIM] and stop + 1 < len(lines.path)
        for i in range(n):
            results.output[stop, line, i] = work.output[i]
            if carries_over:
                results.beta[stop + 1, line, i] = beta[i]
            else:
                work.output[i] = 0
        cursor[AIM], cursor[STOP] = 0, (stop + 1) % len(lines.path)
        cursor[LINE] += not cursor[STOP]
    return cursor[LINE] == len(lines.sizes)


@compiled_part
def _begin_line(dual: Dual, lines: Lines, line: int, kernel: LazyKernel) -> None:
    state, n, same = dual.state, len(dual.rows), 0
    # Sorted by class, a pair tends to begin like the one before it, whose panels are still there.
    while (
        line
        and same < min(n, lines.sizes[line - 1])
        and dual.rows[same] == lines.rows[line - 1, same]
    ):
        same += 1
    kept = same // width(kernel.K)
    rows, panels = dual.rows[kept * width(kernel.K) :], kernel.panels[kept:]
    pack_panels(kernel.points, rows, panels, kernel.directory)
    forget_rows(state, kernel.slots, kernel.counts)
    kernel.counts[2] = 0
    for i in range(n if len(kernel.within) else 0):
        kernel.counts[2] += lines.upper[line, i] > 0
    for i in range(state.shape[1]):
        state[RESIDUAL, i], state[RISE, i], state[FALL, i] = 0, -np.inf, np.inf
        state[RISE_BELOW, i], state[FALL_BELOW, i] = -np.inf, np.inf
        state[DIAGONAL, i] = lines.diagonal[dual.rows[i]] if i < n else 0


@compiled_part
def _unit(dual: Dual, goal: Goal) -> float:
    """Without targets, β'Kβ/‖β‖₁, which at the optimum is at most the margin. Otherwise 1."""
    if not goal.largest_unit or dual.lower[0] < 0 < dual.upper[0]:
        return 1.0
    norm = size = 0.0
    for i in range(len(dual.beta)):
        norm, size = norm - dual.beta[i] * dual.state[RESIDUAL, i], size + abs(dual.beta[i])
    return max(min(abs(norm) / size, goal.largest_unit), rounding(dual) / goal.first, _TINY)


@compiled_part
def _set_bounds(dual: Dual, C: float, lower: Array, upper: Array) -> None:
    for i in range(len(dual.beta)):
        dual.lower[i] = C * lower[i] if lower[i] else 0.0
        dual.upper[i] = C * upper[i] if upper[i] else 0.0


@compiled_part
def _refresh(dual: Dual, target: Array, kernel: LazyKernel, work: Work) -> None:
    """Compute Kβ and the residuals afresh."""
    beta, state, count = dual.beta, dual.state, 0
    for i in range(len(beta)):
        work.support[count] = i
        count += beta[i] != 0
    for i in range(len(work.output)):
        work.output[i] = 0
    for first in range(0, count, len(kernel.K)):
        some = work.support[first : min(first + len(kernel.K), count)]
        require_rows(dual, kernel, some)
        for k in range(len(some)):
            work.weights[k], some[k] = beta[some[k]], kernel.slots[some[k]]
        add_rows(kernel.K, some, work.weights, 0, len(beta), work.output)
    for i in range(len(beta)):
        state[RESIDUAL, i] = target[i] - work.output[i]


@compiled_part
def _has_wide_gap(dual: Dual, target: Array) -> bool:
    """Whether the check is likely to fail on the gap, as a large C makes it do."""
    _, beta, lower, upper, epsilon, state, _ = dual
    high, low = -np.inf, np.inf
    for i in range(len(beta)):
        high = max(high, state[RESIDUAL, i] + state[RISE, i])
        low = min(low, state[RESIDUAL, i] + state[FALL, i])
    gap = objective = 0.0
    for i in range(len(beta)):
        r, kink = state[RESIDUAL, i] - (high + low) / 2, epsilon * abs(beta[i])
        gap += (
            max(upper[i] * (r - epsilon), max(lower[i] * (r + epsilon), 0.0)) - beta[i] * r + kink
        )
        objective += beta[i] * (target[i] + r) / 2 - kink
    return _GAP_SHARE * LARGEST_GAP * objective < gap < np.inf
