"""The one scalar problem behind every method, and the choice of its solver.

::

    min  w'F(x) + max (Fᵢ(x) - levelᵢ)    or    min  w'F(x)  with  F(x) ≤ levels

over the feasible set, where F = (f - origin) / scale is free of units. The first walks down a
diagonal ray until it meets the front, and is solved as min t with Fᵢ + w'F - levelᵢ ≤ t. The second
is the ε-constraint problem or, without levels, the weighted sum.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from .._base.arrays import Array, Matrix
from .._base.runtime.budget import Budget
from ..optimize import Multipliers, Result, Status, minimize, solve_qp
from ..optimize.constrained.derivatives import stack
from ..optimize.constrained.problem import SMALL
from ..optimize.objective import Estimated
from ._highs import solve_lp
from ._model import VectorProblem
from ._objectives import Polynomials

#: A subproblem may take this many steps, beside those for its variables.
_BASE_STEPS = 200
#: A subproblem may take this many more steps for each variable, since BFGS needs a few for each.
_STEPS_PER_VARIABLE = 5


class SubproblemSolution(NamedTuple):
    """A subproblem's answer. With ``weights`` (θ, summing to one) and ``multipliers``, in the
    caller's units, x solves the multiobjective KKT system."""

    x: Array
    f: Array
    weights: Array
    multipliers: Multipliers
    result: Result

    @property
    def success(self) -> bool:
        """Whether the solver's check passed."""
        return bool(self.result.success)


@dataclass(frozen=True, eq=False)
class Frame:
    """A problem, the units in which its objectives are compared, and the time that is left."""

    model: VectorProblem
    origin: Array
    scale: Array
    budget: Budget

    @classmethod
    def at(cls, model: VectorProblem, x: Array, budget: Budget) -> "Frame":
        """The units that the slopes at one point suggest."""
        return cls(model, model.f.values(x), model.slopes(x), budget)

    def normalized(self, f: Array) -> Array:
        """F, for one vector of objectives or a row of them each."""
        return (f - self.origin) / self.scale

    @property
    def max_time(self) -> float | None:
        """The time that is left, as solvers take it."""
        seconds = self.budget.seconds_left()
        return None if seconds == np.inf else max(seconds, 1e-9)


class Subproblem:
    """The problem above, over z = x or, if ``sliding``, z = (x, t). A level may be infinite."""

    def __init__(
        self, frame: Frame, weights: Array, levels: Array | None = None, sliding: bool = False
    ) -> None:
        self.frame, self.model, self.weights = frame, frame.model, weights
        levels = np.full(len(weights), np.inf) if levels is None else levels
        self.held = np.flatnonzero(np.isfinite(levels))
        self.levels, self.extra = levels[self.held], int(sliding)
        #: The objective and the rows that hold the levels, as combinations of the Fᵢ.
        self.cost = weights * (not sliding)
        self.mixing = np.eye(len(weights))[self.held] + weights * sliding
        self.lb = np.append(self.model.lb, [-np.inf] * self.extra)
        self.ub = np.append(self.model.ub, [np.inf] * self.extra)

    def solve(self, start: Array, persist: bool = True) -> SubproblemSolution:
        """Use HiGHS, `solve_qp` or SQP; with ``persist``, other methods follow if SQP fails."""
        if self.model.is_linear:
            q = self._gradient(np.zeros(len(self.lb)))
            result = solve_lp(q, *self.polyhedron, max_time=self.frame.max_time)
        elif self.model.is_quadratic and not len(self.held):
            result = solve_qp(*self.quadratic, *self.polyhedron, max_time=self.frame.max_time)
        else:
            with np.errstate(all="ignore"):
                result = self._solve_smooth(self.model.rows.clip(start), persist)
        return self.read(result)

    @cached_property
    def quadratic(self) -> tuple[Matrix, Array]:
        """P and q of a weighted sum of polynomials."""
        weights = self.weights / self.frame.scale
        return self.model.f.hessian(weights), weights @ self.model.f.C

    @cached_property
    def polyhedron(self) -> tuple[Any, ...]:
        """G, h, A, b, lb and ub, where all rows are linear."""
        zero, m = np.zeros(len(self.lb)), len(self.held) + self.model.rows.n_inequalities
        J, sides = self._jacobian(zero), -self._rows(zero)
        return J[:m], sides[:m], J[m:], sides[m:], self.lb, self.ub

    def solve_on_face(self, start: Array) -> SubproblemSolution:
        """`solve`, for a weighted sum that may be zero all over a face, as F is at its origin.

        Beside zero no error of a difference is small, so after a stall the origin is moved.
        """
        found = self.solve(start)
        if found.result.status != Status.STALLED:
            return found
        moved = replace(self.frame, origin=self.frame.origin - self.frame.scale)
        return Subproblem(moved, self.weights).solve(start)

    def arguments(self) -> dict[str, Any]:
        """The problem as `minimize` takes it."""
        return {
            "fun": self._value,
            "jac": self._gradient,
            "hess": self._hess(),
            "bounds": Bounds(self.lb, self.ub),
            "constraints": self._constraints(),
        }

    def read(self, result: Result) -> SubproblemSolution:
        """Take a solver's answer back to the caller's problem."""
        n, k = self.model.n, len(self.held)
        y = result.get("multipliers") or Multipliers(*np.zeros((2, 0)), *np.zeros((2, n)))
        held = y.inequality[:k] if len(y.inequality) else np.zeros(k)
        weights = (self.cost + held @ self.mixing) / self.frame.scale
        total, x = weights.sum() or 1.0, result.x[:n]
        parts = y.inequality[k:], y.equality, y.lower[:n], y.upper[:n]
        multipliers = Multipliers(*(part / total for part in parts))
        with np.errstate(all="ignore"):
            return SubproblemSolution(
                x, self.model.f.values(x), weights / total, multipliers, result
            )

    def _solve_smooth(self, x: Array, persist: bool) -> Result:
        F = self._normalized(x)
        if not (np.isfinite(F).all() and np.isfinite(self.model.rows.values(x)).all()):
            return Result(x=x, status=Status.STALLED, message="A function is not finite at x0.")
        z = np.append(x, np.max(self.mixing @ F - self.levels)) if self.extra else x
        return minimize(
            x0=z,
            **self.arguments(),
            method=None if persist else "sqp",
            max_iter=_BASE_STEPS + _STEPS_PER_VARIABLE * len(x),
            max_time=self.frame.max_time,
        )

    def _hess(self) -> Any:
        """The objective's Hessian, unless differences of its gradient are cheaper."""
        f, hessian = self.model.f, partial(self._hessian, weights=self.cost)
        if isinstance(f, Polynomials):
            return hessian
        is_cheaper = self.model.n <= SMALL and (self.extra or not f.has_gradients)
        return Estimated(hessian) if is_cheaper else None

    def _constraints(self) -> list[Any]:
        is_equality = np.append(np.zeros(len(self.held), bool), self.model.rows.is_equality)
        low = np.where(is_equality, 0.0, -np.inf)
        if not len(low):
            return []
        if self.model.is_polyhedral and not len(self.held):
            zero = np.zeros(len(self.lb))
            sides = -self._rows(zero)
            return [LinearConstraint(self._jacobian(zero), low + sides, sides)]
        return [NonlinearConstraint(self._rows, low, 0.0, self._jacobian, self._rows_hessian)]

    def _normalized(self, z: Array) -> Array:
        return self.frame.normalized(self.model.f.values(z[: self.model.n]))

    def _value(self, z: Array) -> float:
        return z[-1] if self.extra else self.cost @ self._normalized(z)

    def _gradient(self, z: Array) -> Array:
        if self.extra:
            return np.append(np.zeros(self.model.n), 1.0)
        return self.model.f.gradient(self.cost / self.frame.scale, z)

    def _hessian(self, z: Array, weights: Array, rest: Matrix | None = None) -> Matrix:
        H = self.model.f.hessian(weights / self.frame.scale, z[: self.model.n])
        return _padded(H if rest is None else H + rest, self.extra, self.extra)

    def _rows(self, z: Array) -> Array:
        n, rows = self.model.n, self.model.rows
        own = self.mixing @ self._normalized(z) - self.levels - z[n:].sum()
        return np.concatenate([own, rows.values(z[:n])]) if len(rows) else own

    def _jacobian(self, z: Array) -> Matrix:
        n, rows = self.model.n, self.model.rows
        own = np.full((len(self.held), len(z)), -1.0)
        own[:, :n] = (self.mixing / self.frame.scale) @ self.model.f.jacobian(z[:n])
        if not len(rows):
            return own
        return stack([own, _padded(rows.jacobian(z[:n]), 0, self.extra)], len(z))

    def _rows_hessian(self, z: Array, y: Array) -> Matrix:
        k = len(self.held)
        rest = self.model.rows.hessian(z[: self.model.n], y[k:])
        return self._hessian(z, y[:k] @ self.mixing, rest)


def _padded(matrix: Matrix, rows: int, columns: int) -> Matrix:
    """The matrix with more rows and columns of zeros."""
    m, n = matrix.shape
    if sparse.issparse(matrix):
        padded = sparse.csr_array(matrix, copy=True)
        padded.resize(m + rows, n + columns)
    else:
        padded = np.zeros((m + rows, n + columns))
        padded[:m, :n] = matrix
    return padded
