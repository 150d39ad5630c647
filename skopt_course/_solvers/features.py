"""The rows of a linear model, and all products with them.

A constant last column is implied, whose weight is the intercept. Several models may share the rows,
so θ and β are matrices with a row for each model.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .. import _loops
from .._base.arrays import Array, CompressedRows, Matrix, c_ordered, to_dense
from .._base.runtime.threads import spans

#: Up to this many entries, calling NumPy takes longer than its arithmetic.
FEW_ENTRIES = 2**15
#: Entries that are scaled at a time for X̃'DX̃, so that BLAS finds them in the second-level cache.
_PANEL_ENTRIES = 2**15
#: BLAS needs this many rows at a time to reach its speed.
_PANEL_ROWS = 512
#: Dense rows with up to this many nonzeros are summed faster by a compiled loop than by BLAS.
_FEW_NONZEROS = 24
#: The rows that are enough to tell what a typical row is like.
_SAMPLE_ROWS = 64


@dataclass(frozen=True)
class Features:
    """X̃ = (X, constant), for a float64 X that is dense, or CSR without duplicates.

    Sparse rows need not be sorted, except for `squared` and the sums of outer products.
    """

    X: Matrix
    #: ``intercept_scaling``, or 0 without an intercept.
    constant: float

    def __reduce__(self) -> tuple[type, tuple[Matrix, float]]:
        # What has been derived from the rows need not travel between the workers of a cluster.
        return Features, (self.X, self.constant)

    @property
    def width(self) -> int:
        """The columns of X̃."""
        return self.X.shape[1] + 1

    @cached_property
    def _whole(self) -> Array | None:
        """X̃ itself, if it is so small that a copy costs less than more calls of NumPy."""
        return self.dense() if self.X.shape[0] * self.width <= FEW_ENTRIES else None

    def take(self, rows: Array | slice) -> "Features":
        """Some of the rows."""
        return Features(self.X[rows], self.constant)

    @cached_property
    def canonical(self) -> "Features":
        """The same rows with their columns in order. SciPy would sort the caller's in place."""
        is_canonical = not sparse.issparse(self.X) or self.X.has_canonical_format
        return Features(self.X if is_canonical else self.X.tocsc().tocsr(), self.constant)

    def sample(self) -> Matrix:
        """A few evenly spaced rows of X."""
        return self.X[:: self.X.shape[0] // _SAMPLE_ROWS + 1]

    def dense(self, rows: Array | slice = slice(None)) -> Array:
        """Some rows of X̃."""
        X = self.X[rows]
        out = np.empty((X.shape[0], self.width))
        out[:, :-1] = X if type(X) is np.ndarray else to_dense(X)
        out[:, -1] = self.constant
        return out

    def squared(self) -> "Features":
        """X̃ with each entry squared."""
        return Features(self.X.power(2) if sparse.issparse(self.X) else self.X**2, self.constant**2)

    def outputs(self, theta: Array) -> Array:
        """θX̃', which is f(x) for each model and row."""
        if self._whole is not None:
            return theta @ self._whole.T
        if not theta.any():
            return np.zeros((len(theta), self.X.shape[0]))
        if isinstance(self.X, np.ndarray):
            outputs = theta[:, :-1] @ self.X.T
        else:
            outputs = np.empty((len(theta), self.X.shape[0]))
            _loops.sparse_outputs(CompressedRows.of(self.X), c_ordered(theta), outputs)
        outputs += self.constant * theta[:, -1:]
        return outputs

    def term_sizes(self, theta: Array, rows: Array) -> Array:
        """|θ||X̃|' on some rows. The rounding error of f(x) grows with it."""
        if self._whole is not None:
            return np.abs(theta) @ np.abs(self._whole.take(rows, axis=0)).T
        return Features(abs(self.X[rows]), self.constant).outputs(np.abs(theta))

    def combine(self, beta: Array) -> Array:
        """βX̃."""
        if self._whole is not None:
            return beta @ self._whole
        sums = np.zeros((len(beta), self.width))
        if not beta.any():
            return sums
        if not isinstance(self.X, np.ndarray):
            compressed = CompressedRows.of(self.X)
            for own, total in zip(c_ordered(beta), sums, strict=True):
                _loops.add_sparse_rows(compressed, own, total[:-1])
        else:
            sums[:, :-1] = beta @ self.X
        sums[:, -1] = self.constant * beta.sum(axis=1)
        return sums

    def normal_equations(self, factors: Array, vectors: Array) -> tuple[Array, Array]:
        """X̃' diag(factors) X̃ and ``vectors`` X̃, for positive factors."""
        if sparse.issparse(self.X):
            return self._sparse_sum(factors), self.combine(vectors)
        # As more columns of one product, the vectors cost less than more passes over X.
        total, width = self._dense_sum(factors, vectors), self.width
        return total[:width, :width].copy(), total[width:, :width]

    def outer_sums(self, factors: Array) -> Array:
        """X̃' diag(D) X̃ for each row D of ``factors``, whose entries may have any sign."""
        whole = self._whole
        if whole is not None and factors.size * self.width <= FEW_ENTRIES:
            return (whole.T * factors[:, None]) @ whole
        sums = np.empty((len(factors), self.width, self.width))
        if sparse.issparse(self.X):
            for own, total in zip(factors, sums, strict=True):
                total[:] = self._sparse_sum(own)
        elif self._has_few_nonzeros:
            _loops.outer_sums(c_ordered(self.X), self.constant, c_ordered(factors), sums)
        else:
            no_vectors = factors[:0]
            for own, total in zip(factors, sums, strict=True):
                total[:] = self._dense_sum(own, no_vectors)
                if own.min(initial=0.0) < 0:
                    total -= self._dense_sum(-own, no_vectors)
        return sums

    @cached_property
    def _has_few_nonzeros(self) -> bool:
        sample = self.sample()
        return int(np.count_nonzero(sample)) <= _FEW_NONZEROS * len(sample)

    def _dense_sum(self, factors: Array, vectors: Array) -> Array:
        """Σ D z z' with z = (x̃, vectors/D), over the rows whose factor D is positive."""
        X, factors, vectors = c_ordered(self.X), c_ordered(factors), c_ordered(vectors)
        rows = (factors > 0).nonzero()[0]
        order = self.width + len(vectors)
        panel_rows = max(_PANEL_ENTRIES // order, _PANEL_ROWS, 2 * order)
        buffer = np.empty((min(panel_rows, len(rows)), order))
        total = np.zeros((order, order))
        for part in spans(len(rows), panel_rows):
            panel = buffer[: part.stop - part.start]
            _loops.scale_rows(X, self.constant, factors, vectors, rows[part], panel)
            total += panel.T @ panel
        return total

    def _sparse_sum(self, factors: Array) -> Array:
        total = np.zeros((self.width, self.width))
        _loops.add_outer_products(CompressedRows.of(self.X), c_ordered(factors), total)
        total += np.triu(total, 1).T
        total[-1] *= self.constant
        total[:, -1] *= self.constant
        return total
