"""Wide sparse rows without their empty columns.

Hashed text has millions of columns, and uses few. Nothing after this step is as long as the former.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, Matrix, c_ordered

#: Sparse rows with more columns than this are *wide*.
WIDE = 1024
#: Up to this many columns for each entry, a table of all columns is faster than a search.
_TABLE_COLUMNS = 8


def is_wide(X: Matrix) -> bool:
    """Whether X is sparse and has many columns."""
    return X.shape[1] > WIDE and sparse.issparse(X)


@dataclass(frozen=True)
class Columns:
    """The columns that some rows use, out of ``width``."""

    used: Array
    width: int

    @classmethod
    def of(cls, X: Matrix) -> "Columns":
        """The columns of a CSR matrix that have an entry, and at least one."""
        if X.shape[1] > _TABLE_COLUMNS * X.nnz:
            return cls(np.unique(X.indices) if X.nnz else np.arange(1), X.shape[1])
        is_used = np.zeros(X.shape[1], bool)
        is_used[X.indices] = True
        return cls(np.flatnonzero(is_used), X.shape[1])

    @property
    def has_gaps(self) -> bool:
        """Whether most columns are empty."""
        return 2 * len(self.used) < self.width

    def narrow(self, X: Matrix, spare: int = 0) -> Matrix:
        """Rows that use no other columns, as `as_plain_csr`, with ``spare`` empty columns."""
        parts = X.data.astype(np.float64, copy=False), self._numbers(X.indices), X.indptr
        return _canonical_csr(*parts, len(self.used) + spare)

    def narrow_others(self, X: Matrix) -> Matrix:
        """Any rows, with one more column that holds the length of all that they have elsewhere.

        That keeps their products with the first rows, and their distances from them.
        """
        X = X if sparse.issparse(X) else sparse.csr_array(X)
        n, last = X.shape[0], len(self.used)
        numbers = self._numbers(X.indices)
        is_known = self.used.take(numbers, mode="clip") == X.indices
        rows = np.arange(n).repeat(np.diff(X.indptr))
        others = np.flatnonzero(~is_known)
        with np.errstate(over="ignore"):
            rest = np.bincount(rows[others], np.square(X.data[others], dtype=np.float64), n)
        starts = np.append(0, (np.bincount(rows[is_known], minlength=n) + 1).cumsum())
        values, columns = np.empty(starts[-1]), np.full(starts[-1], last, np.int32)
        places = np.arange(starts[-1] - n) + rows[is_known]
        values[places], columns[places] = X.data[is_known], numbers[is_known]
        values[starts[1:] - 1] = np.sqrt(np.minimum(rest, np.finfo(float).max))
        return _canonical_csr(values, columns, starts, last + 1)

    def widen(self, coef: Matrix) -> Matrix:
        """Weights of the used columns at the full width: CSR, unless most of them are given."""
        if not (sparse.issparse(coef) or self.has_gaps):
            whole = np.zeros((self.width, len(coef)))
            whole[self.used] = coef.T
            return whole.T
        coef = sparse.csr_array(coef)
        coef.sort_indices()
        parts = coef.data, self.used[coef.indices], coef.indptr
        return sparse.csr_array(
            _with_small_indices(*parts, self.width), (coef.shape[0], self.width)
        )

    def _numbers(self, columns: Array) -> Array:
        if len(self.used) == self.width:
            return columns
        if self.width > _TABLE_COLUMNS * len(columns):
            return self.used.searchsorted(columns)
        table = np.zeros(self.width, np.int32)
        table[self.used] = np.arange(len(self.used))
        return table.take(columns)


def as_plain_csr(X: Matrix) -> Matrix:
    """A canonical CSR matrix in the one type that compiled loops get. It may share X's memory."""
    return _canonical_csr(X.data.astype(np.float64, copy=False), X.indices, X.indptr, X.shape[1])


def _with_small_indices(
    values: Array, columns: Array, starts: Array, width: int
) -> tuple[Array, ...]:
    dtype = np.int32 if max(len(values), width) < 2**31 else np.int64
    return values, columns.astype(dtype, copy=False), starts.astype(dtype, copy=False)


def _canonical_csr(values: Array, columns: Array, starts: Array, width: int) -> Matrix:
    """A CSR array of contiguous parts, whose columns are in order."""
    parts = _with_small_indices(values, columns, starts, width)
    X = sparse.csr_array(
        tuple(c_ordered(part, part.dtype.type) for part in parts), (len(starts) - 1, width)
    )
    X.has_canonical_format = True
    return X
