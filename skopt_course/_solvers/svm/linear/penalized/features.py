"""The rows of a linear model, with a constant last column whose weight is the intercept."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..... import _loops
from ....._base.arrays import EPSILON, Array, CompressedRows, Matrix, c_ordered, to_dense
from ....._base.runtime.threads import spans

#: Entries that are scaled at a time for X̃'DX̃, and the fewest rows that BLAS needs for its speed.
_PANEL_ENTRIES, _PANEL_ROWS = 2**15, 512
#: Up to this many entries, calling NumPy takes longer than its arithmetic.
FEW_ENTRIES = 2**15
#: Dense rows with up to this many nonzeros are summed faster by a compiled loop than by BLAS.
_FEW_NONZEROS = 24
_SAMPLE_ROWS = 64
#: Below this share of nonzeros, a product skips the rows whose weight is zero.
_SPARSE_SHARE = 0.25
#: The rounding error of a sum, as a share of the size of its terms.
_NOISE = 4 * EPSILON


@dataclass(frozen=True)
class Features:
    """X̃ = (X, constant), for a float64 X that is C-ordered or CSR. Arrays have a line per model."""

    X: Matrix
    #: ``intercept_scaling``, or 0 without an intercept.
    constant: float

    @property
    def width(self) -> int:
        """The columns of X̃."""
        return self.X.shape[1] + 1

    @cached_property
    def _whole(self) -> Array | None:
        """X̃ itself, if it is so small that a copy costs less than more calls of NumPy."""
        return self.dense() if self.X.shape[0] * self.width <= FEW_ENTRIES else None

    def take(self, rows: Array | slice) -> "Features":
        return Features(self.X[rows], self.constant)

    def outputs(self, theta: Array) -> Array:
        """θX̃', which is f(x) for each model and row."""
        if self._whole is not None:
            return theta @ self._whole.T
        if not theta.any():
            return np.zeros((len(theta), self.X.shape[0]))
        if isinstance(self.X, np.ndarray):
            outputs = theta[:, :-1] @ self.X.T
        else:
            outputs = np.ascontiguousarray((self.X @ theta[:, :-1].T).T)
        outputs += self.constant * theta[:, -1:]
        return outputs

    def combine(self, beta: Array) -> Array:
        """βX̃."""
        if self._whole is not None:
            return beta @ self._whole
        X, sums = self.X, np.empty((len(beta), self.width))
        if not beta.any():
            return np.zeros(sums.shape)
        if isinstance(X, np.ndarray):
            sums[:, :-1] = beta @ X
        elif (
            beta.size > FEW_ENTRIES / 8 and np.count_nonzero(beta != 0) < _SPARSE_SHARE * beta.size
        ):
            sums[:], compressed, rows = 0, CompressedRows.of(X), np.arange(X.shape[0])
            for line, total in zip(c_ordered(beta), sums, strict=True):
                _loops.add_sparse_rows(compressed, rows, line, total[:-1])
        else:
            sums[:, :-1] = (X.T @ beta.T).T
        sums[:, -1] = self.constant * beta.sum(axis=1)
        return sums

    def rounding(self, theta: Array, rows: Array, target: Array | float) -> Array:
        """An estimate of the rounding error in t - f(x) on some rows."""
        sizes = Features(abs(self.X[rows]), self.constant).outputs(np.abs(theta))
        return _NOISE * (sizes + np.abs(target)) * (sizes != 0)  # t - 0 is exact.

    def squared(self) -> "Features":
        """X̃ with each entry squared."""
        return Features(self.X.power(2) if sparse.issparse(self.X) else self.X**2, self.constant**2)

    def dense(self, rows: Array | slice = slice(None)) -> Array:
        """Some rows of X̃."""
        X = self.X[rows]
        out = np.empty((X.shape[0], self.width))
        out[:, :-1], out[:, -1] = X if type(X) is np.ndarray else to_dense(X), self.constant
        return out

    def outer_sums(self, factors: Array) -> Array:
        """X̃' diag(line) X̃ for each line of ``factors``, whose entries may have any sign."""
        whole = self._whole
        if whole is not None and factors.size * self.width <= FEW_ENTRIES:
            return (whole.T * factors[:, None]) @ whole
        sums = np.zeros((len(factors), self.width, self.width))
        if sparse.issparse(self.X):
            for line, total in zip(factors, sums, strict=True):
                self._add_sparse(line, total)
        elif self._suits_a_loop:
            _loops.outer_sums(c_ordered(self.X), self.constant, c_ordered(factors), sums)
        else:
            for line, total in zip(factors, sums, strict=True):
                total += self._dense_sum(line)
                if line.min(initial=0.0) < 0:
                    total -= self._dense_sum(-line)
        return sums

    @cached_property
    def _suits_a_loop(self) -> bool:
        """Whether dense rows have so few nonzeros that a compiled loop beats BLAS."""
        sample = self.X[:: len(self.X) // _SAMPLE_ROWS + 1]
        return self.X.flags.c_contiguous and int(np.count_nonzero(sample)) <= _FEW_NONZEROS * len(
            sample
        )

    def _dense_sum(self, factors: Array) -> Array:
        """The sum over the rows with a positive factor, by BLAS's symmetric product."""
        rows, d = np.flatnonzero(factors > 0), self.X.shape[1]
        total = np.zeros((d + 1, d + 1))
        for part in spans(len(rows), max(_PANEL_ENTRIES // (d + 1), _PANEL_ROWS, 2 * d)):
            panel, roots = self.X.take(rows[part], axis=0), np.sqrt(factors[rows[part]])
            panel *= roots[:, None]
            total[:d, :d] += panel.T @ panel
            total[d, :d] += self.constant * (roots @ panel)
        total[:d, d], total[d, d] = total[d, :d], self.constant**2 * factors[rows].sum()
        return total

    def _add_sparse(self, factors: Array, total: Array) -> None:
        X = self.X[rows := np.flatnonzero(factors)]
        _loops.add_outer_products(CompressedRows.of(X), factors[rows], total)
        total += np.triu(total, 1).T
        total[-1] *= self.constant
        total[:, -1] *= self.constant
