"""The weighted medians of each cluster's rows within one block.

The *lower* median is the least value with half of the weight at or below it, and the *upper*
median the least with more than half.
"""

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, Matrix, to_dense
from ..._base.runtime.threads import parallel_map, spans, thread_limit
from ..._loops import find_medians, sort_by_label
from .assignment import Assignment
from .rows import WeightedRows

#: A share of the weight this close to a half is a half: sums of weights such as 0.1 are rounded.
WEIGHT_TIE = 1e-11
#: A thread's task has at least this many entries, so that waking the thread pays.
_FEWEST_ENTRIES_PER_TASK = 2**16
#: Tasks for each thread, which even out clusters of different sizes.
_TASKS_PER_THREAD = 2
#: Entries of a sparse matrix densified at once.
_MOST_DENSE_ENTRIES = 2**20


def block_medians(
    rows: WeightedRows, state: Assignment, wanted: Array
) -> tuple[None, tuple[Array, Array]]:
    """The step that gives both medians of the wanted clusters, or ±∞ where it has no rows."""
    lower = state.centres.copy()  # The search starts from the old centres.
    upper = np.full_like(state.centres, -np.inf)
    order, ends = grouped(state)
    sizes = ends.copy()
    sizes[1:] -= ends[:-1]
    present = wanted[sizes[wanted] > 0]
    lower[sizes == 0] = np.inf
    if sparse.issparse(rows.X):
        for j in present:
            members = order[ends[j] - sizes[j] : ends[j]]
            lower[j], upper[j] = _of_sparse(rows.X[members], rows.weights[members])
    else:
        _by_selection(rows, order, ends, present, sizes[present], lower=lower, upper=upper)
    return None, (lower[wanted], upper[wanted])


def grouped(state: Assignment) -> tuple[Array, Array]:
    """The rows in the order of their labels, and where each label ends in that order."""
    order = np.empty(len(state.labels), np.intp)
    ends = np.empty(len(state.centres), np.intp)
    sort_by_label(state.labels, ends, order)
    return order, ends


def _by_sorting(X: Array, weights: Array) -> tuple[Array, Array]:
    """The lower and the upper median of each column."""
    order = X.argsort(axis=0)
    features = np.arange(X.shape[1])
    shares = weights[order].cumsum(axis=0) / weights.sum()
    lower = (shares >= 0.5 - WEIGHT_TIE).argmax(axis=0)
    upper = (shares > 0.5 + WEIGHT_TIE).argmax(axis=0)
    return X[order[lower, features], features], X[order[upper, features], features]


def _of_sparse(X: Matrix, weights: Array) -> tuple[Array, Array]:
    """Only a feature that is stored for half of the weight can have a median other than zero."""
    stored = np.bincount(X.indices, weights.repeat(np.diff(X.indptr)), X.shape[1])
    crowded = np.flatnonzero(stored >= (0.5 - 2 * WEIGHT_TIE) * weights.sum())
    lower, upper = np.zeros((2, X.shape[1]))
    for part in spans(len(crowded), max(_MOST_DENSE_ENTRIES // len(weights), 1)):
        features = crowded[part]
        lower[features], upper[features] = _by_sorting(to_dense(X[:, features]), weights)
    return lower, upper


def _by_selection(
    rows: WeightedRows,
    order: Array,
    ends: Array,
    clusters: Array,
    sizes: Array,
    *,
    lower: Array,
    upper: Array,
) -> None:
    """Write the medians of these clusters of dense rows into ``lower`` and ``upper``."""
    d = rows.X.shape[1]
    n_tasks = min(max(sizes.sum() * d // _FEWEST_ENTRIES_PER_TASK, 1), len(clusters))
    if n_tasks > 1:
        n_tasks = min(n_tasks, _TASKS_PER_THREAD * thread_limit())
    largest_first = np.argsort(-sizes)

    def solve(task: int) -> None:
        own = clusters[largest_first[task::n_tasks]]
        find_medians(rows.X, rows.weights, order, ends, own, WEIGHT_TIE, lower, upper)

    parallel_map(solve, range(n_tasks))
