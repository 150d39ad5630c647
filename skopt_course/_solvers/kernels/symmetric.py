"""Kβ in float64 for a stack of submatrices, with each kernel value computed only once.

`kernels/symmetric.hpp` has the loops. This module cuts their work into tasks. It does so by the
data alone, so the number of threads changes no result.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from ... import _loops
from ..._base.arrays import Array, c_ordered
from ..._base.runtime.threads import parallel_map, raise_if_cancelled, spans
from .packed import Formula, PackedRows
from .products import FORMULA_COST, LARGEST_TASK, LEAST_TASK

#: The work is cut into this many tasks, unless that makes them too small or too large.
_TASKS = 8
#: Each task begins with a pass over all rows, so it may be larger than those of other products.
_LARGEST_TASK = 5 * LARGEST_TASK
#: The most stripes of one block that can run at once, since each needs an output of its own.
_MOST_OUTPUTS = 16
#: With fewer rows in all pairs together, sharing their classes saves less than it takes to set up.
_FEWEST_SHARED_ROWS = 1000
_NO_CLASSES = np.zeros((0, 0), np.intp)


class Submatrices(NamedTuple):
    """Principal submatrices of a kernel matrix, and the vectors by which each is multiplied."""

    #: Submatrix p is at the first ``sizes[p]`` of ``rows[p]``, which are rows of the data set.
    rows: Array
    sizes: Array
    #: If each is a pair of whole classes, the class of each of those rows. Otherwise it is empty.
    classes: Array
    #: Of shape (vectors, submatrices, rows).
    beta: Array

    @classmethod
    def of(
        cls, rows: Array, positions: Array, sizes: Array, beta: Array, classes: Array | None
    ) -> "Submatrices":
        """The submatrices at these ``positions`` of the ``rows``, which may have ``classes``."""
        own_classes = _NO_CLASSES
        if classes is not None and len(sizes) > 1 and positions.size >= _FEWEST_SHARED_ROWS:
            own_classes = c_ordered(classes.take(positions), np.intp)
        return cls(rows.take(positions), c_ordered(sizes, np.intp), own_classes, c_ordered(beta))


def symmetric_products(formula: Formula, points: PackedRows, submatrices: Submatrices) -> Array:
    """Kβ, in the shape of β. It is zero beyond each submatrix's size."""
    n_vectors, count, n_rows = submatrices.beta.shape
    cost_per_value = (points.entries_per_row if points.n_features else 0) + FORMULA_COST + n_vectors
    cost = count * n_rows**2 * cost_per_value
    if cost > LEAST_TASK:  # Only then does it matter how many columns are needed.
        cost = np.count_nonzero(submatrices.beta.any(axis=0)) * n_rows * cost_per_value
    operands = formula, points, submatrices
    if not submatrices.classes.size:
        return _sum_over_blocks(_loops.add_whole_products, operands, count, cost)
    n_classes = int(submatrices.classes.max()) + 1
    out = _sum_over_blocks(_loops.add_products_between_classes, operands, count, cost / 2)
    out += _sum_over_blocks(_loops.add_products_within_classes, operands, n_classes, cost / 2)
    return out


def _sum_over_blocks(
    add_blocks: Callable[..., None],
    operands: tuple[Formula, PackedRows, Submatrices],
    n_blocks: int,
    cost: float,
) -> Array:
    """The sum of the products with all blocks of one kind, which cost this much together."""
    shape = operands[-1].beta.shape
    if cost <= LEAST_TASK:
        out = np.zeros(shape)
        add_blocks(*operands, 0, n_blocks, 0, 1, out)
        return out
    n_tasks = max(min(_TASKS, cost / LEAST_TASK), cost / _LARGEST_TASK)
    n_stripes = math.ceil(n_tasks / n_blocks)
    outs = np.zeros((min(n_stripes, _MOST_OUTPUTS), *shape))

    def run(task: tuple[slice, int]) -> None:
        blocks, own = task
        for stripe in range(own, n_stripes, len(outs)):
            raise_if_cancelled()
            add_blocks(*operands, blocks.start, blocks.stop, stripe, n_stripes, outs[own])

    groups = spans(n_blocks, math.ceil(n_blocks / n_tasks))
    parallel_map(run, list(product(groups, range(len(outs)))))
    return outs.sum(axis=0) if len(outs) > 1 else outs[0]
