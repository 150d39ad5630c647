"""Products with kernel matrices, cut into tasks for all threads.

A row's sum does not depend on the task it falls in, so neither does it on the number of threads.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, Matrix, c_ordered
from ..._base.runtime.threads import parallel_map, spans, thread_limit
from ..._base.runtime.vectors import lanes, padded
from ..._loops import add_rows, add_sums, multiply_planes
from .packed import Form, Formula, PackedRows, WeightedVectors

#: The kernel's formula costs about as much as this many multiplications.
FORMULA_COST = 16
#: A task with fewer multiplications than this (about 0.2 ms) is not worth waking a thread for.
LEAST_TASK = 6e6
#: A task with more would keep Ctrl-C waiting, or leave the other threads idle at the end.
LARGEST_TASK = 5e8
#: The tasks that a product is cut into, for each thread.
_TASKS_PER_THREAD = 4
#: The rows of a task are a multiple of this, so that they fill vectors of any width.
_WIDEST_VECTOR = 64
#: Kernel values in one NumPy block: 4 MB.
_BLOCK_VALUES = 2**19
#: Copying this many entries takes less time than setting up a sparse matrix.
_FEW_ENTRIES = 2**16


def tasks(n_rows: int, cost_per_row: float) -> list[slice]:
    """Cut the rows into slices of whole panels that are each worth one task."""
    total = n_rows * cost_per_row
    share = total / (_TASKS_PER_THREAD * thread_limit()) if total > LEAST_TASK else total
    cost = min(max(share, LEAST_TASK), LARGEST_TASK)
    return spans(n_rows, _WIDEST_VECTOR * int(cost / (cost_per_row + 1) / _WIDEST_VECTOR + 1))


def blocks(n_rows: int, n_columns: int) -> list[slice]:
    """Cut the rows of a kernel matrix into blocks that NumPy can hold."""
    return spans(n_rows, _BLOCK_VALUES // (n_columns + 1) + 1)


def rows_of(X: Matrix, rows: Array) -> Matrix:
    """X at these increasing rows. All of them are not copied."""
    return X if len(rows) == X.shape[0] else X[rows]


def combine_rows(X: Matrix, rows: Array, weights: Array) -> Matrix:
    """Σ_i weights[p, i] X[rows[p, i]] for each problem p."""
    if not sparse.issparse(X) and rows.size * X.shape[1] <= _FEW_ENTRIES:
        return (weights[:, None] @ X[rows])[:, 0]
    used = weights != 0
    starts = np.concatenate([[0], used.sum(axis=1).cumsum()])
    return sparse.csr_array((weights[used], rows[used], starts), (len(rows), X.shape[0])) @ X


def plane_products(points: PackedRows, rows: Array, coef: Matrix) -> tuple[Array, Array]:
    """x'w and |x|'|w| at the rows ``rows[p]`` for each w of problem p.

    ``coef`` has one w for each problem, and that several times over. Both results have the shape
    (times, problems, rows).
    """
    planes = PackedRows.of(coef, Formula(Form.POLYNOMIAL, 1.0, 1), find_zeros=False)
    both = np.empty((2, coef.shape[0], rows.shape[1]))
    multiply_planes(points, c_ordered(rows, np.intp), planes, both[0], both[1])
    values, sizes = both.reshape(2, -1, *rows.shape)
    return values, sizes


def sum_of_rows(K: Array, rows: Array, weights: Array) -> Array:
    """weights @ K[rows] for a symmetric, contiguous float64 matrix, without copying the rows."""
    K = K if K.flags.c_contiguous else K.T
    weights = c_ordered(weights)
    total = np.zeros(len(K))
    whole_vectors = len(K) - len(K) % lanes(np.float64)
    parts = tasks(whole_vectors, FORMULA_COST * len(rows))
    parallel_map(lambda part: add_rows(K, rows, weights, part.start, part.stop, total), parts)
    total[whole_vectors:] = weights @ K[rows, whole_vectors:]
    return total


def compiled_sums(
    formula: Formula,
    get_rows: Callable[[slice], tuple[PackedRows, Array]],
    shape: tuple[int, int],
    expansion: WeightedVectors,
) -> Array:
    """The expansion at all rows of a data set of this ``shape``, by group, function and row."""
    support, chosen, weights, bounds = expansion
    n, d = shape
    dtype = support.values.dtype
    expansion = expansion._replace(weights=c_ordered(weights, dtype))
    out = np.zeros((len(bounds) - 1, len(weights), padded(n, dtype)))

    def run(part: slice) -> None:
        points, rows = get_rows(part)
        add_sums(formula, points, rows, expansion, out, part.start)

    entries = support.entries_per_row if support.is_wide else d
    products = min(support.entries_per_row, entries)
    cost = len(chosen) * (products + FORMULA_COST + len(weights)) + FORMULA_COST * entries
    parallel_map(run, tasks(n, cost * dtype.itemsize / 4))
    return out[:, :, :n]
