"""Lagrangian duality: lower bounds on the optimum."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from ..._base.arrays import Array, largest
from ..._base.result import Result, Status
from ..._base.runtime.budget import Budget
from .._minimize import minimize
from ..constrained.constraints import Constraints
from ..constrained.derivatives import lengths
from ..constrained.problem import ConstrainedPoint, Problem
from ..noise import generic, guarded
from ..objective import Objective, OutOfTime, read_start
from ..qp.program import read_program
from .active_sets import ActiveSets
from .classify import is_convex_program
from .multipliers import GivenMultipliers, read_multipliers
from .quadratic_forms import CANCELLED, QuadraticForms, fit_quadratic_forms, function_values
from .wolfe import WolfeDual  # noqa: F401  Older pickles look for the class in this module.

#: With up to this many variables, a quadratic is minimized on each of the 3ⁿ faces of a box.
_MOST_BOX_VARIABLES = 7
#: In that box, a missing bound is this many of the fit's steps away.
_FAR_BOUND = 1e3
#: The gradient of a Lagrangian that may be constant is looked at these many lengths away.
_CONSTANT_TEST_DISTANCES = (0.0, 1e-2, -1.0, 1e2)

_GLOBAL = "x is a global minimum of the Lagrangian, so fun is a lower bound."
_LOCAL = (
    "x is a local minimum of the Lagrangian. fun is a lower bound if that minimum is global, as in "
    "a convex problem, which has not been shown."
)
_LOST = "The search went so far out that the Lagrangian's value is all rounding error."
_FALLS = "The Lagrangian falls without limit."


def dual_function(
    fun: Any,
    x0: Any,
    multipliers: Any,
    *,
    constraints: Any = (),
    bounds: Any = None,
    args: Any = (),
    jac: Any = None,
    max_time: float | None = None,
) -> Result:
    """Minimize the Lagrangian at given multipliers, which bounds the optimum from below.

    ::

        φ(λ, μ) = inf  f(x) + Σ λᵢgᵢ(x) + Σ μⱼhⱼ(x)

    The minimum is global for a convex quadratic program. So it is if sampled values show f and the
    constraints to be quadratic in up to 50 variables, and the Lagrangian is convex, or x has no
    bounds, or a box in up to seven variables. Otherwise the search is local.

    Parameters
    ----------
    fun : callable or Quadratic
    x0 : array-like of shape (n,)
        Where the search starts.
    multipliers : Multipliers or array-like of shape (m,)
        A `Multipliers`, as in a result, relaxes the bounds too. A vector holds λ and then μ, and x
        stays within the bounds, unless the vector goes on as in `check_kkt`.
    constraints, bounds, args, jac, max_time
        As in `sqp`.

    Returns
    -------
    Result
        ``fun`` is φ and ``x`` attains it. With any status but ``"optimal"``, ``fun`` is -∞, the one
        bound that is sure; ``"unbounded"`` says that this is φ. ``is_proven`` is false if
        the minimum may be only local, and ``fun`` too high.

    Examples
    --------
    >>> from scipy.optimize import LinearConstraint
    >>> from skopt_course.optimize import Quadratic, dual_function
    >>> f, at_least_one = Quadratic([[2]], [0]), LinearConstraint([[1]], lb=1)
    >>> [round(dual_function(f, [0], [y], constraints=at_least_one).fun, 6) for y in (1, 2, 3)]
    [0.75, 1.0, 0.75]
    """
    budget = Budget.from_arguments(None, max_time)
    objective, x0 = Objective(fun, args, jac), read_start(x0)
    rows = Constraints(constraints, bounds, x0)
    given = read_multipliers(multipliers, rows)
    if given.includes_bounds and rows.has_bounds:
        rows, y = _with_bounds_as_rows(constraints, rows, given, x0)
    else:
        y = given.y
    dual = DualFunction(Problem(objective, rows, rows.clip(x0)), budget)
    start = dual.problem.start
    dual.look_for_quadratics(start)
    result = dual.global_minimum(y)
    return dual.local_minimum(y, start.x) if result is None else result


def _with_bounds_as_rows(
    constraints: Any, rows: Constraints, given: GivenMultipliers, x0: Array
) -> tuple[Constraints, Array]:
    """The constraints with the bounds as their last inequalities, and all their multipliers."""
    if isinstance(constraints, Sequence | np.ndarray):
        listed = list(constraints)
    else:
        listed = [] if constraints is None else [constraints]
    identity = sparse.eye_array(len(x0))
    listed += [LinearConstraint(identity, lb=rows.lb), LinearConstraint(identity, ub=rows.ub)]
    inequality, equality = np.split(given.y, [rows.n_inequalities])
    lower, upper = given.lower[np.isfinite(rows.lb)], given.upper[np.isfinite(rows.ub)]
    return Constraints(listed, None, x0), np.concatenate([inequality, lower, upper, equality])


class DualFunction:
    """φ(y), the least f(x) + y'c(x) within the bounds. Values come as `dual_function`'s do."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self.problem, self.budget = problem, budget
        self._is_convex_program = is_convex_program(problem)
        #: The problem's functions, once they have been found to be quadratic.
        self.forms: QuadraticForms | None = None

    def look_for_quadratics(self, point: ConstrainedPoint) -> None:
        """Set ``forms``, from the functions' values around the point."""
        if self._is_convex_program:
            return  # A local minimum is global already.
        objective = self.problem.objective
        deadline, objective.deadline = objective.deadline, self.budget.deadline
        try:
            self.forms = fit_quadratic_forms(point)
        except OutOfTime:
            self.forms = None  # The local search will report the limit.
        finally:
            objective.deadline = deadline

    def global_minimum(self, y: Array) -> Result | None:
        """φ(y) for quadratic functions, without bounds or in a small box; otherwise None."""
        rows = self.problem.constraints
        if self.forms is None:
            return None
        if not rows.has_bounds:
            x = self.forms.minimizer(y)
            # No step is taken. This only evaluates the caller's own functions at the answer.
            result = self._search(y, self.forms.centre if x is None else x, max_iter=0)
            if x is None:
                return _concluded(result, Status.UNBOUNDED, _FALLS)
            return _concluded(result, Status.OPTIMAL, _GLOBAL)
        x = self.lowest_in_box(y) if np.isfinite(rows.ub - rows.lb).all() else None
        if x is None:
            return None
        result = self._search(y, x)
        return _concluded(result, result.status, _GLOBAL if result.success else result.message)

    def lowest_in_box(self, y: Array) -> Array | None:
        """The lowest KKT point of a small quadratic Lagrangian. Far bounds replace missing ones."""
        forms, rows = self.forms, self.problem.constraints
        if forms is None or len(rows.lb) > _MOST_BOX_VARIABLES:
            return None
        M = forms.lagrangian(y)
        M = M / (largest(M[1:]) or 1.0)
        P, q = M[1:, 1:], M[1:, 0]
        steps = np.where(forms.steps > 0, forms.steps, 1.0)
        sides = (np.array([rows.lb, rows.ub]) - forms.centre) / steps
        lb, ub = np.nan_to_num(sides, neginf=-_FAR_BOUND, posinf=_FAR_BOUND)
        program, _ = read_program(P, q, None, None, None, None, lb, ub)
        points = [found.x for found in ActiveSets(program) if found is not None]
        return (
            rows.clip(forms.x(min(points, key=lambda u: u @ (P @ u / 2 + q)))) if points else None
        )

    def local_minimum(
        self, y: Array, start: Array, floor: float = -np.inf, max_iter: int | None = None
    ) -> Result:
        """φ(y), if the minimum that is found from this start is the global one.

        The search is given up once the Lagrangian is below ``floor``.
        """

        def stop_below_floor(intermediate_result: Result) -> None:
            if intermediate_result.fun < floor:
                raise StopIteration

        result = self._search(y, start, callback=stop_below_floor, max_iter=max_iter)
        if not result.success:
            return _concluded(result, result.status, result.message)
        terms = self._terms(y, result.x)
        if max(abs(result.fun), self._terms(y, start)) < CANCELLED * terms:
            return _concluded(result, Status.STALLED, _LOST)
        if self._is_convex_program or (self.forms is not None and self.forms.is_convex(y)):
            return _concluded(result, Status.OPTIMAL, _GLOBAL)
        return _concluded(result, Status.OPTIMAL, _LOCAL, is_proven=False)

    def _terms(self, y: Array, x: Array) -> float:
        """The size of the terms whose sum is the Lagrangian."""
        return float(np.abs(function_values(self.problem, x)) @ np.abs(np.append(1.0, y)))

    def _search(self, y: Array, start: Array, **options: Any) -> Result:
        """Run `minimize` on the Lagrangian, with these options."""
        if self.forms is not None and self.problem.objective.is_differenced:
            # The fitted quadratics give gradients for free, but not well enough in a narrow valley.
            result = self._minimize(y, start, self.forms, options)
            if result.status != Status.STALLED:
                return result
        return self._minimize(y, start, None, options)

    def _minimize(
        self, y: Array, start: Array, forms: QuadraticForms | None, options: dict[str, Any]
    ) -> Result:
        f, rows = self.problem.objective, self.problem.constraints

        def slopes(x: Array) -> tuple[Array, Array]:
            """∇L, and which of its entries are only what is left of terms that cancel."""
            if forms is None:
                own, J = f.gradient(x), rows.jacobian(x)
            else:
                gradients = forms.gradients(x)
                own, J = gradients[0], gradients[1:]
            total, terms = own + y @ J, np.abs(own) + np.abs(y) @ abs(J)
            return total, np.abs(total) < CANCELLED * terms

        # Where L is linear, the rounding of optimal multipliers would make it unbounded. So the
        # slope that rounding leaves at the start is taken out.
        start = rows.clip(start)
        at_start, is_rounding = slopes(start)
        rounding = np.where(is_rounding, at_start, 0.0)

        def value(x: Array) -> float:
            return f.value(x) + float(y @ rows.values(x) - rounding @ (x - start))

        def gradient(x: Array) -> Array:
            total, is_cancelled = slopes(x)
            return np.where(is_cancelled, 0.0, total - rounding)

        # Otherwise `minimize` takes its own differences, so that it knows their errors.
        needs_gradient = is_rounding.any() or forms is not None or not f.is_differenced
        result = minimize(
            value,
            start,
            jac=gradient if needs_gradient else None,
            hess=f.hessian if f.has_hessian and rows.is_linear.all() else None,
            bounds=Bounds(rows.lb, rows.ub) if rows.has_bounds else None,
            max_time=seconds_left(self.budget),
            **options,
        )
        if result.status == Status.STALLED and _is_constant(gradient, start, rows):
            result.update(x=start, fun=value(start), status=Status.OPTIMAL, success=True)
        result["nfev"] = f.nfev
        return result


def seconds_left(budget: Budget) -> float | None:
    """The ``max_time`` for a subproblem, which has to be positive."""
    return None if math.isinf(budget.deadline) else max(budget.seconds_left(), math.ulp(1.0))


def _concluded(result: Result, status: Status, message: str, is_proven: bool = True) -> Result:
    """The result with its final status. Without a minimum the only sure bound is -∞."""
    fun = result.fun if status == Status.OPTIMAL else -np.inf
    return Result(result, fun=fun, status=status, message=message, is_proven=is_proven)


def _is_constant(gradient: Callable[[Array], Array], x: Array, rows: Constraints) -> bool:
    """Whether ∇L is zero near x and far from it. The rounding of L then looks like kinks."""
    moves = np.outer(_CONSTANT_TEST_DISTANCES, generic(len(x)) * lengths(x))
    return not any(guarded(gradient, rows.clip(x + move), x).any() for move in moves)
