"""Weighted sums of kernel values between new rows and a model's support vectors."""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, Matrix, largest, squared_norms, to_dense
from .columns import Columns, is_wide
from .kernel import Kernel, shifted
from .packed import Formula, PackedRows, WeightedVectors
from .products import blocks, compiled_sums

#: Up to this many rows would leave most lanes of the compiled loop empty.
_FEW_ROWS = 4
#: NumPy computes this many kernel values in less time than it takes to set that loop up.
_FEW_VALUES = 10_000
#: Multiplying this many numbers takes as long as one more call of NumPy.
_COST_OF_A_CALL = 2000
#: A row with a larger entry than this may have a length that overflows.
_LARGEST_SAFE_ENTRY = 1e100


class SupportVectors:
    """Support vectors, prepared once for any number of predictions."""

    def __init__(self, kernel: Kernel, vectors: Matrix) -> None:
        self.kernel = kernel
        self._shape = vectors.shape
        self._columns = None
        if kernel.has_formula and is_wide(vectors):
            vectors = sparse.csr_array(vectors)
            self._columns = Columns.of(vectors)
            vectors = self._columns.narrow(vectors, spare=1)
        # A new row that lies far from all of them has nothing to cancel against.
        self._vectors, self._origin, self._uses_differences, self._norms = kernel.centred(vectors)

    def sums(self, X: Matrix, weights: Array, groups: Array | None = None) -> Array:
        """k(X, vectors) @ weights.T in float64, of shape (rows, groups, rows of ``weights``).

        ``groups`` has the sizes of runs of vectors that are summed apart. By default, one.
        """
        n, d = X.shape
        n_vectors, n_features = self._shape
        # The compiled loops check no bounds.
        sizes = [n_vectors] if groups is None else groups.tolist()
        is_grouped = sum(sizes) == n_vectors and min(sizes) >= 0
        if n_features != d or weights.shape[1:] != (n_vectors,) or not is_grouped:
            raise ValueError(
                f"The model's support vectors, of shape {self._shape}, do not fit X, which "
                f"has {d} features, or do not fit its dual_coef_ and n_support_. Fit it again."
            )
        if n <= _FEW_ROWS or n * n_vectors <= _FEW_VALUES:
            return group_sums(self.values(X), weights, groups)
        if not self.kernel.has_formula:
            parts = blocks(n, n_vectors + (0 if sparse.issparse(X) else d))
            return np.concatenate([group_sums(self.values(X[p]), weights, groups) for p in parts])
        return self._compiled_sums(X, weights, np.cumsum([0, *sizes], dtype=np.intp))

    def values(self, X: Matrix) -> Array:
        """k(X, vectors), computed by NumPy."""
        kernel = self.kernel
        if not kernel.has_formula:
            return kernel(X, self._vectors)
        X = self._centred(X)
        if kernel.form != "rbf":
            return kernel.of_products(to_dense(X @ self._transposed))
        if self._uses_differences or not largest(X) < _LARGEST_SAFE_ENTRY:
            return kernel(X, self._vectors)
        exponents = to_dense(X @ self._transposed)
        exponents -= self._half_norms
        exponents -= squared_norms(X)[:, None] / 2
        exponents *= 2 * kernel.gamma
        return np.exp(np.minimum(exponents, 0, out=exponents), out=exponents)

    def _centred(self, X: Matrix) -> Matrix:
        """New rows in the vectors' columns, and with their origin."""
        if self._columns is None:
            return shifted(X, self._origin)
        X = self._columns.narrow_others(X)
        return shifted(X, self._origin) if self._is_shifted else X

    @cached_property
    def _is_shifted(self) -> bool:
        return bool(self._origin.any())

    @cached_property
    def _transposed(self) -> Matrix:
        """For sparse vectors it lists those that have each feature, so a product skips the rest."""
        return self._vectors.T.tocsr() if sparse.issparse(self._vectors) else self._vectors.T

    @cached_property
    def _half_norms(self) -> Array:
        return squared_norms(self._vectors) / 2

    @cached_property
    def _packed(self) -> tuple[Formula, PackedRows]:
        formula = Formula.of(self.kernel, self._uses_differences)
        return formula, PackedRows.of(self._vectors, formula, self._norms)

    def _compiled_sums(self, X: Matrix, weights: Array, bounds: Array) -> Array:
        formula, support = self._packed

        def rows_of(part: slice) -> tuple[PackedRows, Array]:
            points = PackedRows.of(self._centred(X[part]), formula, find_zeros=False)
            return points, np.arange(part.stop - part.start)

        expansion = WeightedVectors(support, np.arange(bounds[-1]), weights, bounds)
        shape = X.shape[0], self._vectors.shape[1]
        return compiled_sums(formula, rows_of, shape, expansion).transpose(2, 0, 1)


def group_sums(K: Array, weights: Array, groups: Array | None) -> Array:
    """K @ weights.T, apart for each run of columns; of shape (rows, groups, rows of weights)."""
    if groups is None:
        return (K @ weights.T)[:, None]
    ends = groups.cumsum()
    if len(K) * weights.size < _COST_OF_A_CALL * len(groups) and groups.all():
        return np.add.reduceat(K[:, None] * weights, ends - groups, axis=2).transpose(0, 2, 1)
    sums = np.empty((len(K), len(groups), len(weights)))
    for group, (start, end) in enumerate(pairwise([0, *ends.tolist()])):
        np.matmul(K[:, start:end], weights[:, start:end].T, out=sums[:, group])
    return sums
