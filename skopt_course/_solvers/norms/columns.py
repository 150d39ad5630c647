"""The independent columns, in a form that a linear-programming solver can work with."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, Matrix
from ..._base.runtime.memory import require_table
from .design import Design
from .factorization import Factorization

#: Above this condition number, which the interior-point method squares, dense columns are made
#: orthonormal.
_MOST_DENSE_CONDITION = 1e4
#: Sparse columns are made orthonormal only above this condition number, since that costs a dense
#: copy.
_MOST_SPARSE_CONDITION = 1e7


@dataclass(frozen=True)
class IndependentColumns:
    """A matrix X such that (X, 1), or X alone without an intercept, spans what Ã does."""

    factors: Factorization
    is_whitened: bool

    @classmethod
    def of(cls, factors: Factorization, is_sparse: bool) -> "IndependentColumns":
        """Choose between A's own columns and the orthonormal ones, Z of `Factorization`."""
        limit = _MOST_SPARSE_CONDITION if is_sparse else _MOST_DENSE_CONDITION
        return cls(factors, is_whitened=factors.condition > limit)

    def __len__(self) -> int:
        return len(self.factors.basic) - self.factors.n_intercepts

    def matrix(self, design: Design) -> Matrix:
        """X for one block: A itself, if that will do."""
        A = design.A
        if self.is_whitened:
            remedy = "Drop the columns that nearly depend on others, which force this dense copy."
            require_table(8, remedy, rows=A.shape[0], columns=len(self))
            X = np.empty((A.shape[0], len(self)))
            for rows in design.panels():
                X[rows] = self.factors.whiten(design.gather(rows))[:, self.factors.n_intercepts :]
            return X
        if len(self) == A.shape[1]:
            return A
        return A[:, self._positions()] if sparse.issparse(A) else A.take(self._positions(), axis=1)

    def theta(self, coefficients: Array) -> Array:
        """The θ that predicts what these coefficients of (X, 1) do."""
        factors = self.factors
        if self.is_whitened:
            theta = factors.theta(np.append(np.zeros(factors.n_intercepts), coefficients[:-1]))
        else:
            theta = np.zeros(factors.width)
            theta[self._positions()] = coefficients[:-1]
        if factors.intercept:
            theta[-1] += coefficients[-1]
        return theta

    def _positions(self) -> Array:
        """Where the independent columns stand in A."""
        return np.sort(self.factors.basic[self.factors.n_intercepts :])
