"""The one scalar problem behind every method.

::

    min  w'F(x) + max (Fᵢ(x) - levelᵢ)    or    min  w'F(x)  with  F(x) ≤ levels

over the feasible set, where F = (f - origin) / scale is free of units. The first is the *minimax*
problem. It walks down a diagonal ray until it meets the front, and is stated as min t with
Fᵢ + w'F - levelᵢ ≤ t. The second is the ε-constraint problem or, without levels, the weighted sum.
"""

from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from .._base.arrays import Array, Matrix
from ..optimize import Multipliers, Result, Status
from ..optimize.constrained.derivatives import stack
from ..optimize.constrained.problem import SMALL
from ..optimize.noise import guarded
from ..optimize.objective import Estimated
from ._normalized import FrontPoint, NormalizedProblem
from ._objectives import Polynomials


class ScalarizedProblem:
    """The problem above, over z = x or, if ``minimax``, z = (x, t). A level may be infinite."""

    def __init__(
        self,
        problem: NormalizedProblem,
        weights: Array,
        levels: Array | None = None,
        *,
        minimax: bool = False,
    ) -> None:
        self.problem, self.model = problem, problem.model
        self.weights, self.is_minimax = weights, minimax
        levels = np.full(len(weights), np.inf) if levels is None else levels
        has_level = np.isfinite(levels)
        #: The finite levels. Each gives a row, and these come before the caller's constraints.
        self.levels = levels[has_level]
        #: The coefficients of F in the objective, and in each of those rows.
        self._in_objective, self._in_rows = weights, np.eye(len(weights))[has_level]
        #: The bounds of z.
        self.lb, self.ub = self.model.lb, self.model.ub
        if minimax:
            self._in_objective, self._in_rows = 0 * weights, self._in_rows + weights
            self.lb, self.ub = np.append(self.lb, -np.inf), np.append(self.ub, np.inf)

    def weighted_sum(self, f: Array) -> float:
        """w'F for the objectives f. One of weight zero may have overflowed."""
        used = self.weights > 0
        return float(self.weights[used] @ self.problem.normalized(f)[used])

    @cached_property
    def quadratic(self) -> tuple[Matrix, Array]:
        """P and q of a weighted sum of polynomials."""
        weights = self.weights / self.problem.scale
        return self.model.f.hessian(weights), self.model.f.linear_term(weights)

    @property
    def cost(self) -> Array:
        """The coefficients of z in the objective, where all objectives are linear."""
        if self.is_minimax:
            return self._gradient(self.lb)
        return self.model.f.linear_term(self.weights / self.problem.scale)

    @cached_property
    def polyhedron(self) -> tuple[Any, ...]:
        """G, h, A, b, lb and ub, where all rows are linear."""
        zero, m = np.zeros(len(self.lb)), len(self.levels) + self.model.rows.n_inequalities
        J, sides = self._jacobian(zero), -self._rows(zero)
        return J[:m], sides[:m], J[m:], sides[m:], self.lb, self.ub

    def arguments(self, with_derivatives: bool = True) -> dict[str, Any]:
        """The problem as `minimize` takes it."""
        return {
            "fun": self._value,
            "jac": self._gradient if with_derivatives or self.is_minimax else None,
            "hess": self._hess_argument() if with_derivatives else None,
            "bounds": Bounds(self.lb, self.ub),
            "constraints": self._constraints(with_derivatives),
        }

    def first_point(self, x: Array) -> Array | None:
        """The z of x, with the least feasible t; None if a function is not finite at x."""
        F = guarded(self._normalized, x, self.weights)
        is_used = (self.weights > 0) | self._in_rows.any(axis=0)
        if not (np.isfinite(F[is_used]).all() and np.isfinite(self.model.rows.values(x)).all()):
            return None
        return np.append(x, np.max(self._in_rows @ F - self.levels)) if self.is_minimax else x

    def read(self, result: Result) -> FrontPoint:
        """Take a solver's answer back to the caller's problem."""
        n, k = self.model.n, len(self.levels)
        x, y = result.x[:n], result.get("multipliers")
        if y is None:
            y = Multipliers(np.zeros(k), np.zeros(0), np.zeros(n), np.zeros(n))
        of_levels = y.inequality[:k] if len(y.inequality) else np.zeros(k)
        weights = (self._in_objective + of_levels @ self._in_rows) / self.problem.scale
        total = weights.sum() or 1.0
        parts = y.inequality[k:], y.equality, y.lower[:n], y.upper[:n]
        with np.errstate(all="ignore"):
            f = guarded(self.model.f.values, x, weights)
        if result.success and not np.isfinite(f).all():
            message = "Another objective is not finite at x."
            result.update(success=False, status=Status.STALLED, message=message)
        return FrontPoint(
            x=x,
            f=f,
            weights=weights / total,
            multipliers=Multipliers(*(part / total for part in parts)),
            result=result,
        )

    def _gradient(self, z: Array) -> Array:
        if self.is_minimax:
            return np.append(np.zeros(self.model.n), 1.0)
        return self.model.f.gradient(self.weights / self.problem.scale, z)

    def _value(self, z: Array) -> float:
        if self.is_minimax:
            return z[-1]
        return self.model.f.weighted_sum(self.weights / self.problem.scale, z, self.problem.origin)

    def _hess_argument(self) -> Any:
        """The objective's Hessian. SQP uses BFGS in place of one that is only `Estimated`."""
        model, hessian = self.model, partial(self._hessian, weights=self._in_objective)
        if isinstance(model.f, Polynomials):
            # With the constraints' Hessians from differences, SQP creeps along a curved boundary.
            return hessian if model.rows.has_hessians or model.n > SMALL else Estimated(hessian)
        return Estimated(hessian) if model.n <= SMALL else None

    def _constraints(self, with_derivatives: bool) -> list[Any]:
        is_equality = np.append(np.zeros(len(self.levels), bool), self.model.rows.is_equality)
        low = np.where(is_equality, 0.0, -np.inf)
        if not len(low):
            return []
        if self.model.is_polyhedral and not len(self.levels):
            zero = np.zeros(len(self.lb))
            sides = -self._rows(zero)
            return [LinearConstraint(self._jacobian(zero), low + sides, sides)]
        if not with_derivatives:
            return [NonlinearConstraint(self._rows, low, 0.0)]
        return [NonlinearConstraint(self._rows, low, 0.0, self._jacobian, self._rows_hessian)]

    def _normalized(self, z: Array) -> Array:
        return self.problem.normalized(self.model.f.values(z[: self.model.n]))

    def _hessian(self, z: Array, weights: Array, rest: Matrix | None = None) -> Matrix:
        H = self.model.f.hessian(weights / self.problem.scale, z[: self.model.n])
        return _padded(H if rest is None else H + rest, (len(z), len(z)))

    def _rows(self, z: Array) -> Array:
        constraints, x = self.model.rows, z[: self.model.n]
        if not len(self.levels):
            return constraints.values(x)
        own = self._in_rows @ self._normalized(z) - self.levels - (z[-1] if self.is_minimax else 0)
        return np.concatenate([own, constraints.values(x)]) if len(constraints) else own

    def _jacobian(self, z: Array) -> Matrix:
        constraints, x = self.model.rows, z[: self.model.n]
        own = np.full((len(self.levels), len(z)), -1.0)  # The column of t keeps its -1.
        if len(self.levels):
            own[:, : len(x)] = (self._in_rows / self.problem.scale) @ self.model.f.jacobian(x)
        if not len(constraints):
            return own
        return stack([own, _padded(constraints.jacobian(x), (len(constraints), len(z)))], len(z))

    def _rows_hessian(self, z: Array, y: Array) -> Matrix:
        k, constraints = len(self.levels), self.model.rows
        rest = constraints.hessian(z[: self.model.n], y[k:]) if len(constraints) else None
        return self._hessian(z, y[:k] @ self._in_rows, rest)


def _padded(matrix: Matrix, shape: tuple[int, int]) -> Matrix:
    """The matrix, brought to this shape by rows and columns of zeros."""
    if sparse.issparse(matrix):
        padded = sparse.csr_array(matrix, copy=True)
        padded.resize(*shape)
    else:
        padded = np.zeros(shape)
        padded[: matrix.shape[0], : matrix.shape[1]] = matrix
    return padded
