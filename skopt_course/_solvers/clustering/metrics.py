"""The distances that rows are clustered by, and what a fitted model computes with them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, Matrix, to_dense
from ..._base.hashes import cached_spans
from ..._base.runtime.threads import parallel_map
from .assignment import nearest
from .distances import distance_table, plain_table


@dataclass(frozen=True)
class NormDistance:
    """A row's cost is ‖x - c‖_p^p."""

    p: int

    def rows(self, X: Matrix, weights: Array) -> tuple[Matrix, Array]:
        """The rows and weights that the alternating loop works on."""
        return X, weights

    def nearest(self, X: Matrix, centres: Array) -> tuple[Array, Array]:
        """Each row's first nearest centre, and its cost there."""
        return nearest(X, centres, self.p)

    def table(self, X: Matrix, centres: Array) -> Array:
        """‖x - c‖_p for all rows and centres, in the type of X."""
        return distance_table(X, centres, self.p)


@dataclass(frozen=True)
class CosineDistance(NormDistance):
    """A row's cost is 1 - cos(x, c), which is ‖x - c‖₂² / 2 if both have length 1.

    A row of zeros has no direction. Its cosine with every centre counts as 0.
    """

    p: int = 2

    def rows(self, X: Matrix, weights: Array) -> tuple[Matrix, Array]:
        """Rows of length 1. Those of zeros get no weight, since no centre changes their cost."""
        directions, is_zero = unit_rows(X)
        return directions, np.where(is_zero, 0.0, weights)

    def nearest(self, X: Matrix, centres: Array) -> tuple[Array, Array]:
        """Each row's first nearest centre, and its cost there."""
        directions, is_zero = unit_rows(X)
        labels, squares = nearest(directions, centres, self.p)
        labels[is_zero] = 0
        return labels, np.where(is_zero, 1.0, squares / 2)

    def table(self, X: Matrix, centres: Array) -> Array:
        """1 - cos(x, c) for all rows and centres, in the type of X."""
        directions, is_zero = unit_rows(X)
        table = distance_table(directions, centres, self.p)
        table *= table
        table /= 2
        table[is_zero] = 1
        return table


def unit_rows(X: Matrix) -> tuple[Matrix, Array]:
    """A copy of X with each row divided by its length, and which rows are all zeros.

    A row is first divided by its largest entry, so that no square overflows or vanishes. Dense and
    sparse rows add their squares in the same order, and so give the same bits.
    """
    if sparse.issparse(X):
        return _sparse_unit_rows(sparse.csr_array(X))
    directions = np.empty(X.shape, X.dtype)
    is_zero = np.empty(len(X), bool)

    def fill(part: slice) -> None:
        rows = to_dense(X[part])
        largest = np.abs(rows).max(axis=1, keepdims=True)
        is_zero[part] = largest[:, 0] == 0
        rows = rows / _nonzero(largest)
        squares = plain_table(rows, np.zeros((1, X.shape[1])), 2)
        directions[part] = rows / _nonzero(np.sqrt(squares))

    parallel_map(fill, cached_spans(X))
    return directions, is_zero


def _sparse_unit_rows(X: Matrix) -> tuple[Matrix, Array]:
    n = X.shape[0]
    row_of_entry = np.arange(n).repeat(np.diff(X.indptr))
    values = X.data[: len(row_of_entry)].astype(np.float64)
    largest = np.zeros(n)
    np.maximum.at(largest, row_of_entry, np.abs(values))
    values /= _nonzero(largest)[row_of_entry]
    values /= _nonzero(np.sqrt(np.bincount(row_of_entry, values**2, n)))[row_of_entry]
    arrays = values.astype(X.dtype), X.indices[: len(values)], X.indptr
    return sparse.csr_array(arrays, shape=X.shape), largest == 0


def _nonzero(divisors: Array) -> Array:
    return np.where(divisors > 0, divisors, 1.0)
