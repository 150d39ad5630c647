"""The global optimum for one feature, where each cluster is a run of the sorted values.

Dynamic programming finds the best split at a given penalty for each run, in time and memory that
do not depend on their number. The least cost is a convex function of that number, so some penalty
makes a split into k runs the best. The search for it is that of Aggarwal, Schieber and Tokuyama
(1994), "Finding a minimum-weight k-link path in graphs with the concave Monge property".
"""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, to_dense
from ..._base.runtime.memory import memory_allowance
from ..._loops import split_column
from .alternate import ClusteringProblem
from .rows import WeightedRows

#: The bytes that the sorted values and the dynamic program take for each row.
_BYTES_PER_ROW = 128


class _Runs(NamedTuple):
    """A split that is the best of all with its number of runs."""

    #: The position of each run's first value.
    starts: Array
    cost: float


def optimal_centres(problem: ClusteringProblem, k: int) -> Array | None:
    """The best k centres in ascending order, or None if the time or the memory does not suffice."""
    if problem.n_rows * _BYTES_PER_ROW > memory_allowance():
        return None
    _, by_block = problem.blocks.apply(_distinct_values, None)
    values, weights = by_block[0]
    if len(by_block) > 1:
        values, weights = _merged(*map(np.concatenate, zip(*by_block, strict=True)))
    if len(values) <= k:  # The spare centres repeat the others.
        return values[np.arange(k) % len(values), None]
    # Powers of two change no digit, and keep the costs from overflowing.
    _, exponent = np.frexp(np.abs(values[[0, -1]]).max())
    _, weight_exponent = np.frexp(weights.max())
    values = np.ldexp(values, -exponent)
    weights = np.maximum(np.ldexp(weights, -weight_exponent), np.finfo(float).tiny)
    starts = _best_starts(problem, values, weights, k)
    if starts is None:
        return None
    centres = np.ldexp(_centres(values, weights, starts, problem.p), exponent)
    return problem.representable(centres[:, None])


def _best_starts(problem: ClusteringProblem, values: Array, weights: Array, k: int) -> Array | None:
    """Narrow a bracket of splits with fewer and with more than k runs."""

    def runs_from(starts: Array) -> _Runs:
        centres = _centres(values, weights, starts, problem.p)
        deviations = np.abs(values - centres.repeat(np.diff(starts, append=len(values))))
        return _Runs(starts, float(weights @ deviations**problem.p))

    fewer = runs_from(np.zeros(1, np.intp))
    more = _Runs(np.arange(len(values)), 0.0)
    is_start = np.empty(len(values), bool)
    while len(fewer.starts) < k:
        if problem.budget.is_over():
            return None
        # At this penalty the two splits tie, so a better one has a number of runs between theirs.
        penalty = (fewer.cost - more.cost) / (len(more.starts) - len(fewer.starts))
        split_column(values, weights, problem.p, penalty, is_start)
        starts = np.flatnonzero(is_start)
        if not len(fewer.starts) < len(starts) < len(more.starts):
            return _spliced(fewer.starts, more.starts, k, len(values))
        if len(starts) <= k:
            fewer = runs_from(starts)
        else:
            more = runs_from(starts)
    return fewer.starts


def _spliced(fewer: Array, more: Array, k: int, n_values: int) -> Array:
    """k runs from two splits that are both best at one penalty, which is then best too.

    It follows ``more`` up to a run that lies within a run of ``fewer``, and from there ``fewer``.
    """
    n_extra = k - len(fewer)
    ends = np.append(fewer[1:], n_values)
    run = int(np.argmax(more[n_extra + 1 : k + 1] <= ends))
    return np.concatenate([more[: run + n_extra + 1], fewer[run + 1 :]])


def _centres(values: Array, weights: Array, starts: Array, p: int) -> Array:
    """The mean or a median of each run."""
    totals = np.add.reduceat(weights, starts)
    lengths = np.diff(starts, append=len(values))
    if p == 2:
        offsets = values - values[starts].repeat(lengths)
        return values[starts] + np.add.reduceat(weights * offsets, starts) / totals
    # As shares of their own runs, the weights of run j add up from j to j + 1.
    shares = np.cumsum(weights / totals.repeat(lengths))
    return values[shares.searchsorted(np.arange(len(starts)) + 0.5)]


def _distinct_values(rows: WeightedRows, _: None) -> tuple[None, tuple[Array, Array]]:
    """The step that gives a block's different values in order, and the weight of each."""
    return None, _merged(to_dense(rows.X)[:, 0], rows.weights)


def _merged(values: Array, weights: Array) -> tuple[Array, Array]:
    distinct, positions = np.unique(values, return_inverse=True)
    return distinct, np.bincount(positions, weights).astype(np.float64, copy=False)
