"""Weighted sums of kernel values between new rows and a model's support vectors."""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, Matrix, squared_norms
from .kernel import SMALL_DATA, Kernel, shifted
from .packed import Expansion, Formula, PackedRows, fits_compiled_loops
from .products import BLOCK, blocks, compiled_sums

#: Up to this many rows would leave most lanes of the compiled loop empty.
_FEW_ROWS = 4
#: Multiplying this many numbers takes as long as one more call of NumPy.
_CALL = 2000
#: A row with a larger entry than this may have a length that overflows.
_HUGE = 1e100


class SupportVectors:
    """Support vectors, prepared once for any number of predictions."""

    def __init__(self, kernel: Kernel, vectors: Matrix) -> None:
        self.kernel = kernel
        # A new row that lies far from all of them has nothing to cancel against.
        self._vectors, self._origin, self._uses_differences = kernel.placed(vectors)

    def sums(self, X: Matrix, weights: Array, groups: Array | None = None) -> Array:
        """k(X, vectors) @ weights.T in float64, of shape (rows, groups, lines of ``weights``).

        ``groups`` has the sizes of runs of vectors that are summed apart. By default, one.
        """
        (n, d), (n_vectors, n_features) = X.shape, self._vectors.shape
        # The compiled loops check no bounds.
        sizes = [n_vectors] if groups is None else groups.tolist()
        is_grouped = sum(sizes) == n_vectors and min(sizes) >= 0
        if n_features != d or weights.shape[1:] != (n_vectors,) or not is_grouped:
            raise ValueError(
                f"The model's support vectors, of shape {self._vectors.shape}, do not fit X, which "
                f"has {d} features, or do not fit its dual_coef_ and n_support_. Fit it again."
            )
        is_small = n_vectors <= SMALL_DATA and n * n_vectors <= BLOCK
        if n <= _FEW_ROWS or (is_small and n * d <= BLOCK):
            return group_sums(self._values(X), weights, groups)
        if is_small or not all(fits_compiled_loops(self.kernel, A) for A in (X, self._vectors)):
            parts = blocks(n, n_vectors + (0 if sparse.issparse(X) else d))
            return np.concatenate([group_sums(self._values(X[p]), weights, groups) for p in parts])
        return self._compiled_sums(X, weights, np.cumsum([0, *sizes], dtype=np.intp))

    def _values(self, X: Matrix) -> Array:
        """k(X, vectors), without compiled code."""
        kernel, vectors = self.kernel, self._vectors
        if not kernel.has_formula:
            return kernel(X, vectors)
        X = shifted(X, self._origin)
        is_plain = type(X) is type(vectors) is np.ndarray and not self._uses_differences
        if not (kernel.form == "rbf" and is_plain and np.abs(X).max(initial=0.0) < _HUGE):
            return kernel(X, vectors)
        exponents = X @ vectors.T
        exponents -= self._half_norms
        exponents -= np.vecdot(X, X)[:, None] / 2
        exponents *= 2 * kernel.gamma
        return np.exp(np.minimum(exponents, 0, out=exponents), out=exponents)

    @cached_property
    def _half_norms(self) -> Array:
        return squared_norms(self._vectors) / 2

    @cached_property
    def _packed(self) -> tuple[Formula, PackedRows]:
        formula = Formula.of(self.kernel, self._uses_differences)
        return formula, PackedRows.of(self._vectors, formula)

    def _compiled_sums(self, X: Matrix, weights: Array, bounds: Array) -> Array:
        formula, support = self._packed

        def rows_of(part: slice) -> tuple[PackedRows, Array]:
            points = PackedRows.of(shifted(X[part], self._origin), formula, find_zeros=False)
            return points, np.arange(part.stop - part.start)

        expansion = Expansion(support, np.arange(bounds[-1]), weights, bounds)
        return compiled_sums(formula, rows_of, X.shape, expansion).transpose(2, 0, 1)


def group_sums(K: Array, weights: Array, groups: Array | None) -> Array:
    """K @ weights.T, apart for each run of columns; of shape (rows, groups, lines)."""
    if groups is None:
        return (K @ weights.T)[:, None]
    ends = groups.cumsum()
    if len(K) * weights.size < _CALL * len(groups) and groups.all():
        return np.add.reduceat(K[:, None] * weights, ends - groups, axis=2).transpose(0, 2, 1)
    sums = np.empty((len(K), len(groups), len(weights)))
    for group, (start, end) in enumerate(pairwise([0, *ends.tolist()])):
        np.matmul(K[:, start:end], weights[:, start:end].T, out=sums[:, group])
    return sums
