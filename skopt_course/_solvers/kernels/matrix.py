"""The kernel matrix of a training set."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..._base.arrays import Array, Matrix, squared_norms, to_dense
from ..._base.runtime.threads import parallel_map, spans
from .columns import Columns, is_wide
from .kernel import Kernel, shifted, typical_row
from .packed import Formula, PackedRows, WeightedVectors, fits_compiled_loops
from .products import blocks, compiled_sums, rows_of, sum_of_rows
from .symmetric import Submatrices, symmetric_products

#: A kernel function gives its diagonal only as that of square blocks, of this size.
_DIAGONAL_BLOCK = 64
#: If this share of a stored row is needed, reading all of it is faster than picking from it.
_MOST_OF_A_ROW = 0.1
#: Submatrices with this share of a stored matrix's rows gain more from BLAS than they waste.
_MOST_OF_A_MATRIX = 0.9
#: From this many rows, the support vectors do not stay in the processor's caches.
_MANY_ROWS = 50_000
#: Up to this many features, a copy of the rows takes little memory.
_FEW_FEATURES = 128


@dataclass(frozen=True)
class Gram:
    """The matrix K of k(x_i, x_j) over some rows of a data set. Build it with `Gram.of`."""

    kernel: Kernel
    #: All rows of the data set, less ``origin``; for a precomputed kernel, its matrix.
    data: Matrix
    origin: Array
    #: The rows of ``data`` that K is about.
    rows: Array
    #: Whether the rows lie so far apart that RBF values must come from their differences.
    uses_differences: bool = False
    #: For the RBF kernel, ‖x‖² for each row of ``data``.
    norms: Array | None = None
    #: What has been derived from all of ``data``. Submatrices share it.
    _derived: dict = field(default_factory=dict, repr=False)
    #: If ``data`` holds stored values, the matrix of all rows that they were computed from.
    source: "Gram | None" = None
    #: For wide rows, the caller's columns that ``data`` has.
    columns: Columns | None = None

    @classmethod
    def of(cls, X: Matrix, kernel: Kernel, narrows: bool = True, centres: bool = True) -> "Gram":
        """Prepare ``X`` (an array or CSR, any float type) once, for any number of problems.

        Unless told otherwise, it drops the empty columns of wide rows, and centres linear ones.
        """
        columns = Columns.of(X) if narrows and kernel.has_formula and is_wide(X) else None
        X = columns.narrow(X) if columns else X
        rows = np.arange(X.shape[0])
        if kernel.form == "linear":  # Moving the origin changes only the model's intercept.
            origin = typical_row(X) if centres else np.zeros(X.shape[1])
            return cls(kernel, shifted(X, origin), origin, rows, columns=columns)
        data, origin, uses_differences, norms = kernel.centred(X)
        return cls(kernel, data, origin, rows, uses_differences, norms, columns=columns)

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, positions: Array) -> "Gram":
        """The principal submatrix at these increasing positions. It copies no data."""
        return Gram(
            kernel=self.kernel,
            data=self.data,
            origin=self.origin,
            rows=self.rows[positions],
            uses_differences=self.uses_differences,
            norms=self.norms,
            _derived=self._derived,
            source=self.source,
            columns=self.columns,
        )

    def with_gamma(self, gamma: float | None) -> "Gram":
        """The RBF matrix for a smaller γ, whose rounding errors are no larger. None keeps γ."""
        if gamma is None:
            return self
        derived = self.shared(("gamma", gamma), dict)
        return replace(self, kernel=replace(self.kernel, gamma=gamma), _derived=derived)

    @property
    def stored_bytes(self) -> int:
        """The memory that `storage.stored` has taken."""
        return 0 if self.source is None else self.data.nbytes

    @property
    def is_semidefinite(self) -> bool:
        """Whether theory makes K positive semidefinite."""
        return (self if self.source is None else self.source).kernel.is_semidefinite

    def features(self) -> Matrix:
        """The rows less ``origin``: float64, C-ordered or CSR. Do not write to them."""
        return rows_of(self.data, self.rows)

    def dense(self) -> Array:
        """K in float64, computed by NumPy."""
        return self.block(slice(None), slice(None))

    def block(self, rows: Array | slice, columns: Array | slice) -> Array:
        """K[rows, columns] in float64, computed by NumPy."""
        if self.kernel.form == "precomputed":
            return to_dense(self.data[np.ix_(self.rows[rows], self.rows[columns])])
        return self.kernel(self.data[self.rows[rows]], self.data[self.rows[columns]])

    def diagonal(self) -> Array:
        """k(x_i, x_i) for each row."""
        return self.whole_diagonal()[self.rows]

    def whole_diagonal(self) -> Array:
        """k(x_i, x_i) for each row of the data set."""
        return self.shared("diagonal", self._compute_diagonal)

    def _compute_diagonal(self) -> Array:
        kernel, X = self.kernel, self.data
        if kernel.form == "rbf":
            return np.ones(X.shape[0])
        if kernel.form == "precomputed":
            return np.array(X.diagonal(), dtype=np.float64)
        if kernel.has_formula:
            return kernel.of_products(squared_norms(X))
        parts = spans(X.shape[0], _DIAGONAL_BLOCK)
        return np.concatenate([kernel(X[part], X[part]).diagonal() for part in parts])

    @property
    def magnitudes(self) -> tuple[float, float]:
        """The largest kernel value, and the largest term that is rounded on the way to one."""

        def measure() -> tuple[float, float]:
            if self.norms is not None:
                return 1.0, 1 + self.kernel.gamma * float(self.norms.max())
            largest = np.abs(self.whole_diagonal()).max()
            return largest, largest

        return self.shared("magnitudes", measure)

    @property
    def is_compiled(self) -> bool:
        """Whether the compiled loops can evaluate K."""
        return self.shared("compiled", lambda: fits_compiled_loops(self.kernel, self.data))

    @property
    def n_features(self) -> int:
        """The columns that the compiled loops multiply."""
        return self.data.shape[1] if self.kernel.has_formula else 0

    @property
    def cost(self) -> float:
        """The multiplications in one compiled kernel value's dot product."""
        return self.points(np.float64).entries_per_row if self.n_features else 0.0

    @property
    def formula(self) -> Formula:
        """The kernel, for the compiled loops."""
        return self.shared("formula", lambda: Formula.of(self.kernel, self.uses_differences))

    def points(self, dtype: DTypeLike) -> PackedRows:
        """All rows of the data set, for the compiled loops."""
        if dtype is np.float64:
            return self.shared(dtype, lambda: PackedRows.of(self.data, self.formula, self.norms))
        return self.shared(dtype, lambda: self.points(np.float64).astype(dtype))

    def shared(self, key: object, derive: Callable[[], Any]) -> Any:
        """``derive()``, which is called once for all submatrices of the data set."""
        if key not in self._derived:
            self._derived[key] = derive()
        return self._derived[key]

    def map(self, function: Callable[[slice], Any], parts: list[slice]) -> list[Any]:
        """`parallel_map`, unless the kernel is a function: it need not be safe in threads."""
        return parallel_map(function, parts, 1 if callable(self.kernel.form) else len(parts))

    def dot(self, beta: Array) -> Array:
        """Kβ in float64."""
        rows, sizes = np.arange(len(self))[None], np.array([len(self)])
        return self.dots(rows, sizes, beta[None, None])[0, 0]

    def dots(self, rows: Array, sizes: Array, beta: Array, classes: Array | None = None) -> Array:
        """Kβ in float64 for several principal submatrices, and for several β in each.

        Submatrix p is at the first ``sizes[p]`` of ``rows[p]``, and has the vectors ``beta[:, p]``.
        If each is a pair of whole classes, ``classes`` may give the class of each row of K.
        """
        is_stored = self.kernel.form == "precomputed" and self.is_compiled
        if is_stored and len(sizes) > 1 and sizes.min() >= _MOST_OF_A_MATRIX * len(self.data):
            return self._dots_with_all_of_it(rows, sizes, beta)
        is_one_vector = len(sizes) == len(beta) == 1
        if is_one_vector and sizes[0] >= _MANY_ROWS and 0 < self.n_features <= _FEW_FEATURES:
            return self._dot_in_order(rows[0, : sizes[0]], beta)
        if self.is_compiled and not (is_one_vector and self._reads_whole_rows(sizes[0])):
            submatrices = Submatrices.of(self.rows, rows, sizes, beta, classes)
            return symmetric_products(self.formula, self.points(np.float64), submatrices)
        out = np.zeros(beta.shape)
        for p, size in enumerate(sizes):
            for vector, output in zip(beta[:, p, :size], out[:, p, :size], strict=True):
                support = vector.nonzero()[0]
                output[:] = self.take(rows[p, :size]).product(support, vector[support], np.float64)
        return out

    def _dot_in_order(self, positions: Array, beta: Array) -> Array:
        """`dots` on a copy of the rows that begins with the support vectors.

        The loops read those again and again, and do so faster if they lie side by side.
        """
        n = len(positions)
        order = np.argsort(beta[0, 0, :n] == 0, kind="stable")
        points = PackedRows.of(self.data[self.rows[positions[order]]], self.formula)
        everyone = np.arange(n)
        whole = Submatrices.of(everyone, everyone[None], np.array([n]), beta[..., order], None)
        out = np.zeros(beta.shape)
        out[..., order] = symmetric_products(self.formula, points, whole)
        return out

    def _dots_with_all_of_it(self, rows: Array, sizes: Array, beta: Array) -> Array:
        """`dots` as one product with the whole stored matrix, which is then read only once."""
        is_real = np.arange(rows.shape[1]) < sizes[:, None]
        places: Any = slice(None), np.arange(len(sizes))[:, None], self.rows[rows]
        spread = np.zeros((*beta.shape[:2], len(self.data)))
        np.add.at(spread, places, np.where(is_real, beta, 0.0))  # A fold may repeat a row.
        return np.where(is_real, (spread @ self.data)[places], 0.0)

    def _reads_whole_rows(self, n_columns: int) -> bool:
        """Whether a product with this many columns of a stored matrix reads its rows whole."""
        return self.kernel.form == "precomputed" and n_columns >= _MOST_OF_A_ROW * len(self.data)

    def product(self, columns: Array, weights: Array, dtype: DTypeLike) -> Array:
        """K[:, columns] @ weights, with kernel values at least as exact as ``dtype``."""
        if not len(columns):
            return np.zeros(len(self))
        if not self.is_compiled:
            parts = blocks(len(self), len(columns))
            return np.concatenate(self.map(lambda part: self.block(part, columns) @ weights, parts))
        if self._reads_whole_rows(len(self)):
            return sum_of_rows(self.data, self.rows[columns], weights)[self.rows]
        points = self.points(dtype)
        expansion = WeightedVectors(
            points, self.rows[columns], weights[None], np.array([0, len(columns)])
        )
        shape = len(self), self.n_features
        sums = compiled_sums(self.formula, lambda part: (points, self.rows[part]), shape, expansion)
        return sums[0, 0]
