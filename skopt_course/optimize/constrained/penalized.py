"""The smooth subproblem of the penalty, barrier and multiplier methods: min f(x) + Σ ψ(cᵢ(x))."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..._base.arrays import Array, Matrix, largest, to_dense
from ..._base.result import Status
from .._loop import Run
from ..unconstrained.descent import descend_until
from ..unconstrained.inverse_hessians import LimitedMemory
from ..unconstrained.newton import Newton
from ..unconstrained.steps import Wolfe
from ..unconstrained.stopping import Stationarity
from .derivatives import scale_rows
from .monitor import KKT_TOLERANCE, STALLED_KKT_TOLERANCE
from .penalty_functions import Term
from .problem import SMALL, ConstrainedPoint
from .subproblems import PenalizedRows, SubproblemSolution

#: The step limit of one subproblem for Newton's method.
_MOST_NEWTON_STEPS = 200
#: The step limit of one subproblem for L-BFGS.
_MOST_LBFGS_STEPS = 3000
#: The steps that L-BFGS keeps.
_LBFGS_MEMORY = 10
#: The best accuracy to ask of a subproblem. It is well within the tolerance of the whole problem.
_BEST_ACCURACY = 1e-2 * KKT_TOLERANCE
#: A subproblem ends after this many steps in a row that lower neither its value nor its gradient.
_MOST_IDLE_STEPS = 3
#: The same limit for many variables, where a step is cheaper and gains less.
_MOST_IDLE_STEPS_IF_LARGE = 30
#: A step, or a decrease of the value, below this relative size is only rounding.
_ROUNDING = 1e-14
#: J'J is formed if that takes at most this many products for each entry of J and each variable.
_MOST_FILL = 100


def minimize_penalized(
    run: Run,
    rows: PenalizedRows,
    term: Term,
    start: ConstrainedPoint,
    accuracy: float,
    is_barrier: bool = False,
) -> SubproblemSolution:
    """Minimize φ = f + Σ ψ(cᵢ) from the start, until ∇φ is the share ``accuracy`` of ∇f.

    At the minimum, ∇f + Σ ψ'(cᵢ)∇cᵢ = 0. So λᵢ = ψ'(cᵢ) estimates the KKT multipliers.
    """
    phi = PenalizedFunction(rows, term, start, is_barrier)
    point = _descend(run, phi, accuracy) if np.isfinite(phi.value(start.x)) else start
    psi = term(rows.values(point))
    return SubproblemSolution(point, psi.slopes, psi.total, point.problem.has_escaped(point))


def _descend(run: Run, phi: "PenalizedFunction", accuracy: float) -> ConstrainedPoint:
    """Newton's method on φ, or L-BFGS if there are many variables and no Hessians."""
    start, problem = phi.start, phi.start.problem
    uses_newton = len(start.x) <= SMALL or problem.has_hessians
    stopping_rule = _SubproblemStop(phi, max(accuracy, _BEST_ACCURACY))
    inner = Run(
        run.name,
        phi.value,
        start.x,
        jac=phi.gradient,
        hess=phi.hessian if uses_newton else None,
        tol=0.0,  # The stopping rule ends the run instead.
        max_iter=_MOST_NEWTON_STEPS if uses_newton else _MOST_LBFGS_STEPS,
        max_time=run.time_left(),
        callback=stopping_rule,
    )
    if phi.is_barrier or not phi.rows.with_bounds:
        inner.objective.keep_within(problem.constraints.lb, problem.constraints.ub)
    direction = Newton(pure=False) if uses_newton else LimitedMemory(len(start.x), _LBFGS_MEMORY)
    result = descend_until(inner, direction, Wolfe(), Stationarity(inner, inner.x0))
    return phi.at(result.x) if result.status == Status.UNBOUNDED else stopping_rule.latest


class PenalizedFunction:
    """φ(x) = f(x) + Σ ψ(cᵢ(x)).

    Its Hessian is ∇²L(x, ψ') + ∇c'·diag(ψ'')·∇c. The second part, which grows as ε falls, is exact
    even where the first comes from differences. So Newton's method copes with the smallest ε.
    """

    def __init__(
        self, rows: PenalizedRows, term: Term, start: ConstrainedPoint, is_barrier: bool
    ) -> None:
        self.rows, self.term, self.is_barrier = rows, term, is_barrier
        self.start = self._point = start

    def at(self, x: Array) -> ConstrainedPoint:
        """The point x. The latest one is kept, so that nothing is evaluated twice there."""
        if not np.array_equal(x, self._point.x):
            self._point = self.start.problem.at(x)
        return self._point

    def value(self, x: Array) -> float:
        """φ(x). Outside a barrier it is infinite, and f is not called."""
        if self.is_barrier and self.rows.reaches_a_bound(x):
            return np.inf
        point = self.at(x)
        penalty = self.term(self.rows.values(point)).total
        return penalty + point.value if np.isfinite(penalty) else np.inf

    def gradient(self, x: Array) -> Array:
        """∇φ(x) = ∇f + ∇c'ψ'."""
        point = self.at(x)
        psi = self.term(self.rows.values(point))
        return point.gradient + psi.slopes @ self.rows.jacobian(point)

    def hessian(self, x: Array) -> Matrix:
        """∇²φ(x); an operator where a few full rows would fill a sparse matrix."""
        point = self.at(x)
        psi = self.term(self.rows.values(point))
        H = point.lagrangian_hessian(psi.slopes[: self.rows.n_constraints])
        J = self.rows.jacobian(point)
        weighted = scale_rows(J, psi.curvatures)
        if isinstance(H, np.ndarray):
            return H + to_dense(J.T @ weighted)
        J, weighted = sparse.csr_array(J), sparse.csr_array(weighted)
        n_products = (np.diff(weighted.indptr) ** 2.0).sum()
        if n_products > _MOST_FILL * (weighted.nnz + len(x)) or isinstance(H, LinearOperator):
            return aslinearoperator(H) + aslinearoperator(J.T) @ aslinearoperator(weighted)
        return H + J.T @ weighted


class _SubproblemStop:
    """A callback that ends the descent on φ at a minimum, or where going on would be futile."""

    def __init__(self, phi: PenalizedFunction, accuracy: float) -> None:
        self.phi, self.accuracy, self.latest = phi, accuracy, phi.start
        self._least_value = self._least_error = np.inf
        self._idle_steps = 0

    def __call__(self, intermediate_result: Any) -> None:
        previous = self.latest
        point = self.latest = self.phi.at(intermediate_result.x)
        if largest((point.x - previous.x) / point.lengths) <= _ROUNDING:
            raise StopIteration
        error = self._error(point, intermediate_result.jac)
        is_solved = error <= self._tolerance(point)
        has_stalled = self._has_stalled(intermediate_result.fun, error)
        if is_solved or has_stalled or point.problem.has_escaped(point):
            raise StopIteration

    def _error(self, point: ConstrainedPoint, gradient: Array) -> float:
        """The size of ∇φ, without the variables that a bound holds back."""
        if not self.phi.rows.with_bounds:
            given = point.problem.constraints
            gradient = np.where(point.x == np.where(gradient > 0, given.lb, given.ub), 0, gradient)
        return largest(gradient * point.lengths)

    def _tolerance(self, point: ConstrainedPoint) -> float:
        """A share of ∇f, plus its noise. The start gives a floor, since ∇f may tend to zero."""
        noise = np.max(point.problem.objective.gradient_noise(point.x, point.value) * point.lengths)
        slope = max(point.slope, STALLED_KKT_TOLERANCE * self.phi.start.slope)
        return self.accuracy * slope + noise

    def _has_stalled(self, value: float, error: float) -> bool:
        """Count the steps in a row that neither lower φ nor halve the error."""
        gains = value < self._least_value - _ROUNDING * abs(value) or error < self._least_error / 2
        self._idle_steps = 0 if gains else self._idle_steps + 1
        self._least_value = min(self._least_value, value)
        self._least_error = min(self._least_error, error)
        is_small = len(self.latest.x) <= SMALL
        return self._idle_steps >= (_MOST_IDLE_STEPS if is_small else _MOST_IDLE_STEPS_IF_LARGE)
