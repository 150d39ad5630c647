"""One linear problem in the form that the solvers share, whatever its loss and its intercept."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .... import _loops
from ...._base.arrays import Array, CompressedRows, Matrix, c_ordered
from ..penalized import PenalizedProblems
from ..problem import SupportVectorProblem


class LinearDual(NamedTuple):
    """max t'β - ε‖β‖₁ - ‖X̃'β‖²/2 - Σ softness β²/2 with lower ≤ β ≤ upper, for X̃ = (X, constant).

    A free intercept has no share in the norm, and asks for Σβ = 0 instead.
    """

    X: Matrix
    constant: float
    has_free_intercept: bool
    target: Array
    lower: Array
    upper: Array
    softness: Array
    epsilon: float

    def take(self, rows: Array | slice) -> "LinearDual":
        """The problem on some of the rows."""
        return self._replace(
            X=self.X[rows],
            target=self.target[rows],
            lower=self.lower[rows],
            upper=self.upper[rows],
            softness=self.softness[rows],
        )

    @property
    def is_regression(self) -> bool:
        """Whether a miss costs on both sides of the target."""
        return bool(np.any((self.lower < 0) & (self.upper > 0)))

    @property
    def is_hard(self) -> bool:
        """Whether C = ∞."""
        return bool(np.isinf(self.upper - self.lower).any() and not self.softness.any())


def dual_of(problem: SupportVectorProblem) -> LinearDual:
    """The dual of a problem with the linear kernel."""
    return LinearDual(
        X=problem.gram.features(),
        constant=1.0,
        has_free_intercept=True,
        target=c_ordered(problem.target),
        lower=c_ordered(problem.lower),
        upper=c_ordered(problem.upper),
        softness=np.zeros(len(problem)),
        epsilon=float(problem.epsilon),
    )


def duals_of(problems: PenalizedProblems) -> list[LinearDual]:
    """The dual of each problem, under the L2 penalty."""
    size = problems.cost
    if problems.form.is_squared:
        size = np.where(size > 0, np.inf, 0.0)
    lower, upper = -size, size
    if problems.epsilon is None:
        signed = np.copysign(size, problems.target)
        lower, upper = np.minimum(signed, 0.0), np.maximum(signed, 0.0)
    return [
        LinearDual(
            X=problems.features.X,
            constant=problems.features.constant,
            has_free_intercept=False,
            target=problems.target[index],
            lower=lower[index],
            upper=upper[index],
            softness=problems.softness[index],
            epsilon=problems.epsilon or 0.0,
        )
        for index in range(len(size))
    ]


def rows_to_sweep(X: Matrix) -> _loops.Rows:
    """The rows of a dense or CSR matrix. Short column numbers leave more room in the cache."""
    if not sparse.issparse(X):
        return _loops.Rows(c_ordered(X))
    rows = CompressedRows.of(X)
    return _loops.Rows(rows._replace(columns=c_ordered(rows.columns, np.int32)))
