"""Rosen's gradient projection method."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.result import Result
from .._loop import Run
from ..unconstrained.steps import Armijo, StepRule, Wolfe, exact
from .feasible_directions import FeasibleDirection, follow_directions
from .kkt import active_set, steepest_descent
from .problem import ConstrainedPoint, Problem
from .restoration import ACTIVE_TOLERANCE


def rosen_gradient_projection(
    fun: Any,
    x0: Any,
    *,
    constraints: Any = (),
    bounds: Any = None,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    tol: float | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callable[..., Any] | None = None,
    history: bool = False,
    **options: Any,
) -> Result:
    """Minimize f along the gradient's projection onto the active constraints.

    ::

        d = -(I - A'(AA')⁻¹A)∇f,     λ = -(AA')⁻¹A∇f

    A holds the gradients of the active constraints, less those whose multiplier λ would be
    negative. The step ends at the first linearized constraint that it meets, or earlier. Newton's
    method then leads back to the constraints that are curved. An infeasible x0 is projected in the
    same way, and every later iterate is feasible.

    Parameters
    ----------
    fun, x0, constraints, bounds
        As in `sqp`.
    args, jac, hess, tol, max_iter, max_time, callback, history, **options
        As in `sqp`.

    Returns
    -------
    Result

    Examples
    --------
    >>> from scipy.optimize import LinearConstraint
    >>> from skopt_course.optimize import Quadratic, rosen_gradient_projection
    >>> f = Quadratic([[1, 0], [0, 2]], [-3, -4])
    >>> rows = LinearConstraint([[-2, 1], [1, 1], [0, -1]], ub=[0, 4, 0])
    >>> result = rosen_gradient_projection(f, [0, 0], constraints=rows)
    >>> print(result.status, result.x.round(4), result.multipliers.inequality.round(4))
    optimal [2.3333 1.6667] [0.     0.6667 0.    ]
    """
    run = Run(
        "rosen_gradient_projection", fun, x0, args=args, jac=jac, hess=hess, tol=tol,
        max_iter=max_iter, max_time=max_time, callback=callback, history=history, options=options,
    )  # fmt: skip
    problem = Problem.of(run, constraints, bounds, keeps=("bounds", "constraints"))
    rule: StepRule = Armijo()
    if problem.constraints.is_linear.all():
        rule = exact if problem.objective.quadratic else Wolfe()
    return follow_directions(run, problem, rosen_direction, rule)


def rosen_direction(point: ConstrainedPoint, suggested_step: float) -> FeasibleDirection:
    """Rosen's choice of d, in step 2 of `feasible_direction_steps`."""
    # Find the active constraints.
    active, at_lower, at_upper = active_set(point, ACTIVE_TOLERANCE)
    # Project -∇f onto the directions that they allow, which also gives λ.
    d, multipliers = steepest_descent(point, ACTIVE_TOLERANCE, units=np.ones(len(point.x)))
    d = np.where((at_lower & (d < 0)) | (at_upper & (d > 0)), 0.0, d)  # That is only rounding.
    # The step may go as far as the first of the other constraints.
    return FeasibleDirection(d, multipliers, suggested_step, _ratio_test(point, d, ~active))


def _ratio_test(point: ConstrainedPoint, d: Array, inactive: Array) -> float:
    """The longest step along d that keeps the bounds and the linearized inactive constraints."""
    rows = point.problem.constraints
    slacks = np.concatenate([-point.rows[inactive], point.x - rows.lb, rows.ub - point.x])
    rates = np.concatenate([(point.jacobian @ d)[inactive], -d, d])
    return float((slacks[rates > 0] / rates[rates > 0]).min(initial=np.inf))
