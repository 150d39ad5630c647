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

from .._base.arrays import Array, Matrix, largest
from .._base.runtime.budget import Budget
from ..optimize import Multipliers, Result, Status, minimize, solve_qp
from ..optimize.constrained.derivatives import stack
from ..optimize.constrained.problem import SMALL
from ..optimize.noise import guarded
from ..optimize.objective import Estimated
from ._highs import solve_lp
from ._model import VectorProblem
from ._objectives import Polynomials

#: The weight that stands in for zero. Any positive one gives a true minimum; this one is well
#: above the solvers' tolerance, and hides only trade-offs steeper than 10,000 to 1.
SMALL_WEIGHT = 1e-4
#: A subproblem may take this many steps, beside those for its variables.
_BASE_STEPS = 200
#: A subproblem may take this many more steps for each variable, since BFGS needs a few for each.
_STEPS_PER_VARIABLE = 5
#: Steps for differences that were fitted this many lengths away do not suit the next subproblem.
_FAR = 1e3
#: After one of these statuses, a second attempt is of no use.
_CONCLUSIVE = Status.OPTIMAL, Status.UNBOUNDED, Status.TIME_LIMIT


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

    @property
    def status(self) -> Status:
        """How the solver ended."""
        return self.result.status


@dataclass(frozen=True, eq=False)
class NormalizedProblem:
    """A problem, the units in which its objectives are compared, and the time that is left."""

    model: VectorProblem
    origin: Array
    scale: Array
    budget: Budget

    @classmethod
    def at(cls, model: VectorProblem, x: Array, budget: Budget) -> "NormalizedProblem":
        """The units that the slopes at one point suggest."""
        return cls(model, model.f.values(x), model.slopes(x), budget)

    def normalized(self, f: Array) -> Array:
        """F, for one vector of objectives or a row of them each."""
        return (f - self.origin) / self.scale

    def rescaled_to(self, solutions: list[SubproblemSolution]) -> "NormalizedProblem":
        """The units in which these solutions fill the unit box, in each objective that varies."""
        model, f = self.model, np.array([solution.f for solution in solutions])
        ends = [solutions[k].x for k in {*f.argmin(axis=0), *f.argmax(axis=0)}]
        errors = np.max([model.value_errors(x, model.lengths(x)) for x in ends], axis=0)
        scale = np.ptp(f, axis=0)
        if (scale <= errors).any():
            scale = np.where(scale > errors, scale, np.max([model.slopes(x) for x in ends], axis=0))
        return replace(self, origin=f.min(axis=0), scale=scale)

    @property
    def max_time(self) -> float | None:
        """The time that is left, as solvers take it."""
        seconds = self.budget.seconds_left()
        return None if seconds == np.inf else max(seconds, 1e-9)


class Subproblem:
    """The problem above, over z = x or, if ``minimax``, z = (x, t). A level may be infinite."""

    def __init__(
        self,
        problem: NormalizedProblem,
        weights: Array,
        levels: Array | None = None,
        minimax: bool = False,
    ) -> None:
        self.problem, self.model, self.weights = problem, problem.model, weights
        levels = np.full(len(weights), np.inf) if levels is None else levels
        self.limited = np.flatnonzero(np.isfinite(levels))
        self.levels, self.n_extra = levels[self.limited], int(minimax)
        #: The objective and the rows that hold the levels, as combinations of the Fᵢ.
        self.cost = weights * (not minimax)
        self.mixing = np.eye(len(weights))[self.limited] + weights * minimax
        self.lb = np.append(self.model.lb, [-np.inf] * self.n_extra)
        self.ub = np.append(self.model.ub, [np.inf] * self.n_extra)

    @classmethod
    def along_ray(cls, problem: NormalizedProblem, target: Array) -> "Subproblem":
        """The search for the minimum on the diagonal ray through a normalized target."""
        return cls(problem, np.full(len(target), SMALL_WEIGHT), levels=target, minimax=True)

    def weighted_sum(self, solution: SubproblemSolution) -> float:
        """w'F at a solution, with the weights scaled to a sum of one."""
        return float(
            np.average(
                self.problem.normalized(solution.f)[self.weights > 0],
                weights=self.weights[self.weights > 0],
            )
        )

    def solve(self, start: Array, try_other_methods: bool = True) -> SubproblemSolution:
        """Use HiGHS, `solve_qp` or SQP. If SQP fails, `minimize` may try its other methods."""
        if self.model.is_linear:
            q = self._gradient(np.zeros(len(self.lb)))
            result = solve_lp(q, *self.polyhedron, max_time=self.problem.max_time)
        elif self.model.is_quadratic and not len(self.limited):
            result = solve_qp(*self.quadratic, *self.polyhedron, max_time=self.problem.max_time)
        else:
            with np.errstate(all="ignore"):
                result = self._solve_smooth(self.model.rows.clip(start), try_other_methods)
        return self.read(result)

    @cached_property
    def quadratic(self) -> tuple[Matrix, Array]:
        """P and q of a weighted sum of polynomials."""
        weights = self.weights / self.problem.scale
        return self.model.f.hessian(weights), weights @ self.model.f.C

    @cached_property
    def polyhedron(self) -> tuple[Any, ...]:
        """G, h, A, b, lb and ub, where all rows are linear."""
        zero, m = np.zeros(len(self.lb)), len(self.limited) + self.model.rows.n_inequalities
        J, sides = self._jacobian(zero), -self._rows(zero)
        return J[:m], sides[:m], J[m:], sides[m:], self.lb, self.ub

    def solve_on_face(self, start: Array) -> SubproblemSolution:
        """`solve`, for a weighted sum that may be zero all over a face, as F is at its origin.

        Beside zero no error of a difference is small, so after a stall the origin is moved.
        """
        found = self.solve(start)
        if found.result.status != Status.STALLED:
            return found
        moved = replace(self.problem, origin=self.problem.origin - self.problem.scale)
        return Subproblem(moved, self.weights).solve(start)

    def arguments(self, with_derivatives: bool = True) -> dict[str, Any]:
        """The problem as `minimize` takes it."""
        return {
            "fun": self._value,
            "jac": self._gradient if with_derivatives or self.n_extra else None,
            "hess": self._hess() if with_derivatives else None,
            "bounds": Bounds(self.lb, self.ub),
            "constraints": self._constraints(with_derivatives),
        }

    def read(self, result: Result) -> SubproblemSolution:
        """Take a solver's answer back to the caller's problem."""
        n, k = self.model.n, len(self.limited)
        y = result.get("multipliers") or Multipliers(*np.zeros((2, 0)), *np.zeros((2, n)))
        held = y.inequality[:k] if len(y.inequality) else np.zeros(k)
        weights = (self.cost + held @ self.mixing) / self.problem.scale
        total, x = weights.sum() or 1.0, result.x[:n]
        parts = y.inequality[k:], y.equality, y.lower[:n], y.upper[:n]
        multipliers = Multipliers(*(part / total for part in parts))
        with np.errstate(all="ignore"):
            f = guarded(self.model.f.values, x, weights)
        if result.success and not np.isfinite(f).all():
            result.update(
                success=False,
                status=Status.STALLED,
                message="Another objective is not finite at x.",
            )
        return SubproblemSolution(x, f, weights / total, multipliers, result)

    def _solve_smooth(self, x: Array, try_other_methods: bool) -> Result:
        F = guarded(self._normalized, x, self.weights)
        is_used = (self.weights > 0) | self.mixing.any(axis=0)
        if not (np.isfinite(F[is_used]).all() and np.isfinite(self.model.rows.values(x)).all()):
            return Result(x=x, status=Status.STALLED, message="A function is not finite at x0.")
        z = np.append(x, np.max(self.mixing @ F - self.levels)) if self.n_extra else x
        steps = _BASE_STEPS + _STEPS_PER_VARIABLE * len(x)
        is_differenced = not self.model.f.has_gradients
        method = None if try_other_methods and not is_differenced else "sqp"
        result = minimize(
            x0=z, **self.arguments(), method=method, max_iter=steps, max_time=self.problem.max_time
        )
        if try_other_methods and is_differenced and result.status not in _CONCLUSIVE:
            # Our differences are fast, but take fixed steps. Those of `minimize` fit their steps to
            # each variable's unit and offset, and measure their own errors.
            arguments = self.arguments(with_derivatives=False)
            result = minimize(x0=z, **arguments, max_iter=steps, max_time=self.problem.max_time)
        if not result.success or largest((result.x[: len(x)] - x) / self.model.lengths(x)) > _FAR:
            self.model.forget_difference_steps()
        return result

    def _hess(self) -> Any:
        """The objective's Hessian, unless differences of its gradient are cheaper."""
        f, hessian = self.model.f, partial(self._hessian, weights=self.cost)
        if isinstance(f, Polynomials):
            # With Hessians from differences, SQP creeps along a curved boundary. BFGS does not.
            is_exact = self.model.rows.has_hessians or self.model.n > SMALL
            return hessian if is_exact else Estimated(hessian)
        is_cheaper = self.model.n <= SMALL and (self.n_extra or not f.has_gradients)
        return Estimated(hessian) if is_cheaper else None

    def _constraints(self, with_derivatives: bool) -> list[Any]:
        is_equality = np.append(np.zeros(len(self.limited), bool), self.model.rows.is_equality)
        low = np.where(is_equality, 0.0, -np.inf)
        if not len(low):
            return []
        if self.model.is_polyhedral and not len(self.limited):
            zero = np.zeros(len(self.lb))
            sides = -self._rows(zero)
            return [LinearConstraint(self._jacobian(zero), low + sides, sides)]
        if not with_derivatives:
            return [NonlinearConstraint(self._rows, low, 0.0)]
        return [NonlinearConstraint(self._rows, low, 0.0, self._jacobian, self._rows_hessian)]

    def _normalized(self, z: Array) -> Array:
        return self.problem.normalized(self.model.f.values(z[: self.model.n]))

    def _value(self, z: Array) -> float:
        if self.n_extra:
            return z[-1]
        return self.model.f.weighted_sum(self.cost / self.problem.scale, z, self.problem.origin)

    def _gradient(self, z: Array) -> Array:
        if self.n_extra:
            return np.append(np.zeros(self.model.n), 1.0)
        return self.model.f.gradient(self.cost / self.problem.scale, z)

    def _hessian(self, z: Array, weights: Array, rest: Matrix | None = None) -> Matrix:
        H = self.model.f.hessian(weights / self.problem.scale, z[: self.model.n])
        return _padded(H if rest is None else H + rest, self.n_extra, self.n_extra)

    def _rows(self, z: Array) -> Array:
        n, rows = self.model.n, self.model.rows
        own = self.mixing @ self._normalized(z) - self.levels - z[n:].sum()
        return np.concatenate([own, rows.values(z[:n])]) if len(rows) else own

    def _jacobian(self, z: Array) -> Matrix:
        n, rows = self.model.n, self.model.rows
        own = np.full((len(self.limited), len(z)), -1.0)
        own[:, :n] = (self.mixing / self.problem.scale) @ self.model.f.jacobian(z[:n])
        if not len(rows):
            return own
        return stack([own, _padded(rows.jacobian(z[:n]), 0, self.n_extra)], len(z))

    def _rows_hessian(self, z: Array, y: Array) -> Matrix:
        k = len(self.limited)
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
