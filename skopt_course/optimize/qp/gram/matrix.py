"""The kernel matrix of a training set, and kernel expansions at new rows."""

from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array, Matrix
from .kernel import Kernel, shifted, to_dense, typical_row


@dataclass(frozen=True)
class Gram:
    """The matrix K of k(x_i, x_j) over some rows of a data set. Build it with `Gram.of`."""

    kernel: Kernel
    #: All rows of the data set, less ``origin``; for a precomputed kernel, its matrix.
    data: Matrix
    origin: Array
    #: The rows of ``data`` that K is about.
    rows: Array

    @classmethod
    def of(cls, X: Matrix, kernel: Kernel) -> "Gram":
        """Prepare ``X`` (an array or CSR, any float type) once, for any number of problems.

        Moving the origin changes no RBF value, and of a linear model only the intercept.
        """
        movable = kernel.form in ("linear", "rbf")
        origin = typical_row(X) if movable else np.zeros(X.shape[1])
        data = shifted(X, origin) if kernel.has_formula else X
        return cls(kernel, data, origin, np.arange(X.shape[0]))

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, positions: Array) -> "Gram":
        """The principal submatrix at these increasing positions. It copies no data."""
        return replace(self, rows=self.rows[positions])

    def features(self) -> Matrix:
        """The rows less ``origin``: float64, C-ordered or CSR. Do not write to them."""
        return self.data if len(self) == self.data.shape[0] else self.data[self.rows]

    def dense(self) -> Array:
        """K in float64, computed without compiled code."""
        if self.kernel.form == "precomputed":
            return to_dense(self.data[np.ix_(self.rows, self.rows)])
        X = self.features()
        return self.kernel(X, X)

    def dot(self, beta: Array) -> Array:
        """Kβ in float64."""
        return self.dense() @ beta


def expand(kernel: Kernel, X: Matrix, centres: Matrix, weights: Matrix) -> Array:
    """k(X, centres) @ weights in float64, without forming the kernel matrix whole.

    ``weights`` has one row for each centre and one column for each model, and may be sparse.
    """
    return kernel(X, centres) @ weights
