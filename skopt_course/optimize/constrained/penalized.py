"""The subproblem of the penalty, barrier and multiplier methods: min f(x) + Σ ψ(cᵢ(x))."""

from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..._base.arrays import Array, Matrix, largest, to_dense
from ..._base.result import Status
from .._loop import Run
from ..unconstrained.descent import descend
from ..unconstrained.inverse_hessians import LimitedMemory
from ..unconstrained.newton import Newton
from ..unconstrained.steps import Wolfe
from .derivatives import scale_rows, stack
from .monitor import KKT_TOLERANCE, STALLED_KKT_TOLERANCE
from .penalty_functions import Term
from .problem import SMALL, ConstrainedPoint, Problem, Step

#: The default limit on the subproblems of one run.
MOST_SUBPROBLEMS = 500
#: This many subproblems in a row may fail to halve an error that is small already.
MOST_IDLE_SUBPROBLEMS = 3
#: Below this share of its natural size, ε can change nothing that floating point shows.
SMALLEST_EPS = 1e-20
#: Penalties and barriers of a high order need a far smaller ε, but one that has an inverse.
LEAST_EPS = 1e-280
#: The default ε₀ holds the first solution to about this share of a length outside.
FIRST_EPS = 1e-2
#: Where ε is ours to choose, a subproblem is solved only to this share of the error ε leaves.
INEXACT = 1e-2
#: The step limit of one subproblem for Newton's method.
_MOST_NEWTON_STEPS = 200
#: The step limit of one subproblem for L-BFGS.
_MOST_LBFGS_STEPS = 3000
#: The steps that L-BFGS keeps.
_MEMORY = 10
#: A subproblem ends after this many steps in a row that lower neither its value nor its gradient.
_IDLE_STEPS = 3
#: A subproblem ends after a step of less than this many lengths.
_SHORTEST_STEP = 1e-14
#: J'J is formed if that takes at most this many products for each entry of J and each variable.
_FILL = 100


def read_schedule(eps0: Any, tau: Any, stop: Any = "kkt") -> None:
    """Raise unless ε₀ and τ give a falling, positive sequence, and ``stop`` names its end."""
    if not (isinstance(stop, str) and stop in ("kkt", "penalty")):
        raise ValueError(f"stop must be 'kkt' or 'penalty', not {stop!r}.")
    if not (eps0 is None or (isinstance(eps0, Real) and 0 < float(eps0) < np.inf)):
        raise ValueError(f"eps0 must be a positive number or None, not {eps0!r}.")
    if not (isinstance(tau, Real) and 0 < float(tau) < 1):
        raise ValueError(f"tau must be a number between 0 and 1, not {tau!r}.")


class PenaltyTerms:
    """The constraints and then, ``with_bounds``, the finite bounds, as rows.

    A fixed variable is an equality.
    """

    def __init__(self, problem: Problem, with_bounds: bool = True) -> None:
        rows, n = problem.constraints, len(problem.start.x)
        fixed, self.with_bounds = rows.lb == rows.ub, with_bounds
        lower = np.flatnonzero(np.isfinite(rows.lb) & ~fixed & with_bounds)
        upper = np.flatnonzero(np.isfinite(rows.ub) & with_bounds)
        self.m, self.variables = len(rows), np.concatenate([lower, upper])
        self.signs = np.repeat([-1.0, 1.0], [len(lower), len(upper)])
        self.walls = np.concatenate([rows.lb[lower], rows.ub[upper]])
        self.is_equality = np.concatenate([rows.is_equality, fixed[self.variables]])
        places = np.arange(len(self.signs)), self.variables
        E = sparse.csr_array((self.signs, places), (len(self.signs), n))
        self._E = E.toarray() if n <= SMALL else E

    def bounds(self, x: Array) -> Array:
        """The rows that stand for bounds."""
        return self.signs * (x[self.variables] - self.walls)

    def values(self, point: ConstrainedPoint) -> Array:
        """All rows."""
        return np.concatenate([point.rows, self.bounds(point.x)])

    def jacobian(self, point: ConstrainedPoint) -> Matrix:
        """Their gradients."""
        return stack([point.jacobian, self._E], len(point.x)) if len(self.signs) else point.jacobian

    def scales(self, point: ConstrainedPoint) -> Array:
        """A positive size for each row, in its own units."""
        return np.concatenate([point.row_scales, point.lengths[self.variables]])

    def first_eps(self, point: ConstrainedPoint, eps0: float | None) -> tuple[float, Array]:
        """ε₀, and each row's factor on ε: one if ε₀ is given, and otherwise from the units."""
        natural = self.scales(point) ** 2 / point.scale
        return (FIRST_EPS, natural) if eps0 is None else (eps0, np.ones(len(natural)))

    def is_spent(self, point: ConstrainedPoint, eps: Array) -> bool:
        """Whether a smaller ε for each row could change nothing more."""
        natural = self.first_eps(point.problem.start, None)[1]
        return bool((eps < SMALLEST_EPS * natural).all()) and len(eps) > 0

    def step(self, point: ConstrainedPoint, y: Array, **columns: float) -> Step:
        """A point and the multipliers of all rows, as the monitor takes them."""
        return Step(
            point, y[: self.m], columns, y[self.m :] @ self._E if self.with_bounds else None
        )

    def solution(self, point: ConstrainedPoint, term: Term, **columns: float) -> Step:
        """The step to a point that minimizes f + term."""
        total, y, _ = term(self.values(point))
        return self.step(point, y, **columns, penalized=point.value + total)._replace(term=total)


def quadratic_term(rows: PenaltyTerms, eps: Array | float, shift: Array | float = 0.0) -> Term:
    """ψ(c) = (c + ελ/2)² / ε for the shift λ, or zero if an inequality has c + ελ/2 < 0.

    The constant ελ²/4 is left out, since it would swamp the rest.
    """

    def term(c: Array) -> tuple[float, Array, Array]:
        y = shift + 2 * c / eps
        on = rows.is_equality | ~(y <= 0)
        values = np.where(on, c * (shift + c / eps), -eps * shift**2 / 4)
        return float(values.sum()), np.where(on, y, 0.0), on * 2 / eps

    return term


class Penalized:
    """φ(x) = f(x) + Σ ψ(cᵢ(x)).

    Its Hessian is ∇²L(x, ψ') + ∇c'·diag(ψ'')·∇c. The second part, which grows as ε falls, is exact
    even where the first comes from differences. So Newton's method copes with the smallest ε.
    """

    def __init__(
        self,
        run: Run,
        rows: PenaltyTerms,
        term: Term,
        start: ConstrainedPoint,
        interior: bool = False,
    ):
        self.run, self.rows, self.term, self.interior = run, rows, term, interior
        self.start = self._point = start
        self._least = (np.inf, np.inf)
        self._latest, self._idle, self._accuracy = start, 0, 0.0

    def solve(self, accuracy: float) -> ConstrainedPoint:
        """The minimum that the start leads to, or a point far along a way down.

        ``accuracy`` is the share of ∇f that may remain in ∇φ.
        """
        self._accuracy = max(accuracy, 1e-2 * KKT_TOLERANCE)
        x, problem = self.start.x, self.start.problem
        if not np.isfinite(self.value(x)):
            return self.start
        is_newton = len(x) <= SMALL or problem.has_hessians
        hess, steps = (self.hessian, _MOST_NEWTON_STEPS) if is_newton else (None, _MOST_LBFGS_STEPS)
        shared = (), self.gradient, hess, 0.0, steps, self.run.time_left(), self._watch, False
        run = Run(self.run.name, self.value, x, *shared, {})
        if self.interior or not self.rows.with_bounds:
            run.objective.keep_within(problem.constraints.lb, problem.constraints.ub)
        direction = Newton(pure=False) if is_newton else LimitedMemory(len(x), _MEMORY)
        result = descend(run, direction, Wolfe())
        return self._at(result.x) if result.status == Status.UNBOUNDED else self._latest

    def value(self, x: Array) -> float:
        """φ(x). Outside a barrier it is infinite, and f is not called."""
        if (
            self.interior
            and (self.rows.bounds(x) >= 0)[~self.rows.is_equality[self.rows.m :]].any()
        ):
            return np.inf
        penalty = self.term(self.rows.values(point := self._at(x)))[0]
        return penalty + point.value if np.isfinite(penalty) else np.inf

    def gradient(self, x: Array) -> Array:
        """∇φ(x) = ∇f + ∇c'ψ'."""
        point = self._at(x)
        return point.gradient + self.term(self.rows.values(point))[1] @ self.rows.jacobian(point)

    def hessian(self, x: Array) -> Matrix:
        """∇²φ(x); an operator where a few full rows would fill a sparse matrix."""
        point = self._at(x)
        _, y, weights = self.term(self.rows.values(point))
        H, J = point.lagrangian_hessian(y[: self.rows.m]), self.rows.jacobian(point)
        weighted = scale_rows(J, weights)
        if isinstance(H, np.ndarray):
            return H + to_dense(J.T @ weighted)
        J, weighted = sparse.csr_array(J), sparse.csr_array(weighted)
        fills = (np.diff(weighted.indptr) ** 2.0).sum() > _FILL * (weighted.nnz + len(x))
        if fills or isinstance(H, LinearOperator):
            return aslinearoperator(H) + aslinearoperator(J.T) @ aslinearoperator(weighted)
        return H + J.T @ weighted

    def _watch(self, intermediate_result: Any) -> None:
        """Stop once φ is stationary beside f's own slope, or rounding prevents that."""
        before, point = self._latest, self._at(intermediate_result.x)
        self._latest = point
        if largest((point.x - before.x) / point.lengths) <= _SHORTEST_STEP:
            raise StopIteration
        rows, gradient = point.problem.constraints, intermediate_result.jac
        is_held = (point.x == np.where(gradient > 0, rows.lb, rows.ub)) & (
            not self.rows.with_bounds
        )
        value, error = intermediate_result.fun, largest((gradient * point.lengths)[~is_held])
        lowest, least_error = self._least
        gains = value < lowest - 1e-14 * abs(value) or error < least_error / 2
        self._idle = 0 if gains else self._idle + 1
        self._least = min(lowest, value), min(least_error, error)
        patience = _IDLE_STEPS * (1 if len(point.x) <= SMALL else 10)
        noise = np.max(point.problem.objective.gradient_noise(point.x, point.value) * point.lengths)
        slope = max(
            point.slope, STALLED_KKT_TOLERANCE * self.start.slope
        )  # ∇f itself may tend to zero.
        is_solved = error <= self._accuracy * slope + noise
        if is_solved or self._idle >= patience or point.problem.has_escaped(point):
            raise StopIteration

    def _at(self, x: Array) -> ConstrainedPoint:
        if not np.array_equal(x, self._point.x):
            self._point = self.start.problem.at(x)
        return self._point
