"""The projected gradient method: d = P(x - s∇f(x)) - x."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._base.arrays import EPSILON, Array, largest
from ..._base.result import Result, join_multipliers
from .._loop import Run
from ..unconstrained.descent import Direction, blind_step, secant
from ..unconstrained.line import Line, Point, norm
from ..unconstrained.steps import Armijo, FixedStep, Schedule, StepRule, read_step_rule
from ..unconstrained.stopping import Stationarity
from .constraints import Constraints
from .feasible_directions import Proposal, follow_directions
from .over_sets import Oracle, OverSet, descend_over, oracle, read_set
from .problem import ConstrainedPoint, Problem
from .restoration import nearest_move

#: The point to project stays within this many times the size of x, lest rounding swallow x.
_REACH = 1e3
#: Where constraints are linearized, it stays within this many lengths of x.
_LINEARIZED_REACH = 10.0

#: What gives s, or None if the method is to choose it.
GivenStep = Callable[[], float | None]


def projected_gradient(
    fun: Any,
    x0: Any,
    feasible_set: Any = None,
    *,
    line_search: Any = "armijo",
    bounds: Any = None,
    constraints: Any = (),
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
    """Minimize f over a convex set, by steps toward the projection of x - s∇f(x).

    ::

        x₊ = x + t(P(x - s∇f(x)) - x),    0 < t ≤ 1

    Parameters
    ----------
    fun : callable or Quadratic
    x0 : array-like of shape (n,)
        The run starts from its projection.
    feasible_set : Box, Ball, L1Ball, Simplex, Hyperplane, Halfspace or Polyhedron
        Or any object whose ``project(x)`` returns the nearest point of a convex set.
    line_search : str, Armijo, Wolfe, FixedStep or StepSequence, default="armijo"
        The rule for t, while s is Barzilai and Borwein's step. `FixedStep` and `StepSequence` give
        s, with t = 1, and ``Armijo(t_bar=...)`` means s = t̄.
    bounds, constraints : optional
        As in `sqp`, in place of ``feasible_set``. If a constraint is not a `LinearConstraint`, P
        projects onto the linearization at x, and Newton's method leads from x₊ back to the set.
    tol : float, optional
        Stop once ‖x - P(x - ∇f(x))‖ ≤ tol; with nonlinear constraints, as in `sqp`. The default
        does not depend on units.
    args, jac, hess, max_iter, max_time, callback, history, **options
        As in `gradient_descent`.

    Returns
    -------
    Result
        With ``multipliers`` for the package's own sets.

    Examples
    --------
    >>> from skopt_course.optimize import Quadratic, Simplex, projected_gradient
    >>> result = projected_gradient(Quadratic([[2, 0], [0, 6]], [0, 0]), [0, 1], Simplex())
    >>> print(result.status, result.x.round(6), result.multipliers.equality.round(6))
    optimal [0.75 0.25] [-1.5]
    """
    run = Run(
        "projected_gradient",
        fun,
        x0,
        args,
        jac,
        hess,
        tol,
        max_iter,
        max_time,
        callback,
        history,
        options,
    )
    rule, s = _split(read_step_rule(line_search))
    if feasible_set is None and not Constraints(constraints, bounds, run.x0).is_linear.all():
        problem = Problem.of(run, constraints, bounds, keeps=("bounds", "constraints"))
        return follow_directions(run, problem, partial(_toward_the_linearization, run, s), rule)
    feasible_set = read_set(run, feasible_set, bounds, constraints)
    project = oracle(run, feasible_set, "project")

    def set_up() -> tuple[Direction, StepRule, Stationarity]:
        direction = Projected(project, s)
        return direction, rule, FixedPoint(run, feasible_set, direction)

    return descend_over(run, feasible_set, set_up)


def _split(rule: StepRule) -> tuple[StepRule, GivenStep]:
    """The rule for t, and s if the caller's rule fixes it."""
    if isinstance(rule, FixedStep):
        return FixedStep(1.0), lambda: rule.mu
    if isinstance(rule, Schedule):
        rule.is_in_direction = True
        return rule, lambda: rule.size
    if isinstance(rule, Armijo):
        return replace(rule, t_bar=None), lambda: rule.t_bar
    return rule, lambda: None


def _toward_the_linearization(
    run: Run, given: GivenStep, point: ConstrainedPoint, guess: float
) -> Proposal:
    reach = _LINEARIZED_REACH * largest(point.lengths) / (largest(point.gradient) or 1.0)
    s = given() or min(guess, reach)
    move = nearest_move(run, point, -s * point.gradient, point.problem.constraints.is_equality)
    if not move.success:
        return Proposal(0 * point.x, 0 * point.rows, 1.0, 1.0)
    return Proposal(move.x, join_multipliers(move.multipliers) / s, 1.0, 1.0)


class Projected(Direction):
    """The segment from x to P(x - s∇f)."""

    def __init__(self, project: Oracle, given: GivenStep) -> None:
        self.project, self.given = project, given
        self.spectral = self.distance = 0.0

    def line(self, point: Point) -> Line:
        s = self.given() or self.natural_step(point)
        end = self.project(point.x - s * point.gradient)
        d = end - point.x
        return Line(point, d, longest=1.0, end=end, steepness=d @ d / s)

    def natural_step(self, point: Point) -> float:
        """s's/s'y from the last step, or a long one where f does not curve upward."""
        reach = _REACH * max(largest(point.x), self.distance) / (largest(point.gradient) or 1.0)
        return min(self.spectral, reach) or blind_step(point, point.gradient)

    def learn(self, old: Point, new: Point) -> None:
        s, y = secant(old, new)
        self.spectral, self.distance = (s @ s) / (s @ y) if s @ y > 0 else np.inf, largest(s)

    def restart(self) -> bool:
        had_moved, self.spectral = self.spectral > 0, 0.0
        return had_moved

    def downhill(self, point: Point) -> Array:
        d = self.line(point).d
        return d if largest(d) > np.sqrt(EPSILON) * largest(point.x) else 0 * d


class FixedPoint(OverSet):
    """The test of x = P(x - s∇f), with (x - P(x - s∇f))/s in the role of the gradient."""

    def __init__(self, run: Run, feasible_set: Any, direction: Projected) -> None:
        super().__init__(run, direction.project(run.x0), feasible_set)
        self.direction, self._residual = direction, 0 * self.x0

    def error(self, point: Point) -> float:
        g, s = point.gradient, 1.0
        if self.tol is None:
            # A longer step would saturate at the far side of the set, and hide the gradient.
            s = min(self.direction.natural_step(point), blind_step(point, g))
        outside = point.x - s * g
        # What the set takes off the gradient is exactly zero where the set is no obstacle.
        normal = (outside - self.admit(outside)) / s if np.isfinite(outside).all() else outside
        self._residual = g + normal
        return norm(self._residual)

    def admit(self, x: Array) -> Array:
        return self.direction.project(x)

    def report(self, point: Point, error: float) -> tuple[dict[str, Any], dict[str, Any]]:
        return {"residual": error}, {
            "primal_residual": 0.0,
            "dual_residual": largest(self._residual),
        }
