"""The projected gradient method."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._base.arrays import EPSILON, Array, largest
from ..._base.result import Result, join_multipliers
from .._loop import Run
from ..unconstrained.descent import Direction, blind_step, descend_until, secant
from ..unconstrained.line import Line, Point, norm
from ..unconstrained.steps import Armijo, FixedStep, Schedule, StepRule, read_step_rule
from .constraints import Constraints
from .feasible_directions import FeasibleDirection, follow_directions
from .over_sets import Oracle, StationarityOverSet, descend_over, oracle, read_set
from .problem import ConstrainedPoint, Problem
from .restoration import nearest_move

#: The step to y is at most this many times the size of x, or rounding in y would swallow x.
_LONGEST_MOVE = 1e3
#: Where constraints are linearized, it is at most this many lengths, beyond which they mislead.
_LONGEST_LINEARIZED_MOVE = 10.0

#: Returns the caller's next step α, or None if the method is to choose it.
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
    """Minimize f over a convex set, by gradient steps that are projected back onto it.

    ::

        1. Take the gradient step y = x - α∇f(x).
        2. Find the projection P(y), the nearest point of the set.
        3. Set x ← x + t(P(y) - x), and repeat until x = P(y).

    A line search chooses t in (0, 1]. With a given sequence of α, t is 1, and so x ← P(y).

    Parameters
    ----------
    fun : callable or Quadratic
    x0 : array-like of shape (n,)
        The run starts from its projection.
    feasible_set : Box, Ball, L1Ball, Simplex, Hyperplane, Halfspace or Polyhedron
        Or any object whose ``project(x)`` returns the nearest point of a convex set.
    line_search : str, Armijo, Wolfe, FixedStep or StepSequence, default="armijo"
        The rule for t, while α is Barzilai and Borwein's step. `FixedStep` and `StepSequence` give
        α, with t = 1, and ``Armijo(t_bar=...)`` means α = t̄.
    bounds, constraints : optional
        As in `sqp`, in place of ``feasible_set``. If a constraint is not a `LinearConstraint`, P
        projects onto the linearization at x, and Newton's method then leads back to the set.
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
        "projected_gradient", fun, x0, args=args, jac=jac, hess=hess, tol=tol, max_iter=max_iter,
        max_time=max_time, callback=callback, history=history, options=options,
    )  # fmt: skip
    rule, given_alpha = _split_step_rule(read_step_rule(line_search))
    if feasible_set is None and not Constraints(constraints, bounds, run.x0).is_linear.all():
        problem = Problem.of(run, constraints, bounds, keeps=("bounds", "constraints"))
        return follow_directions(run, problem, partial(_linearized, run, given_alpha), rule)
    feasible_set = read_set(run, feasible_set, bounds, constraints)
    direction = TowardProjection(oracle(run, feasible_set, "project"), given_alpha)

    def descend() -> Result:
        return descend_until(run, direction, rule, FixedPointTest(run, feasible_set, direction))

    return descend_over(run, feasible_set, descend)


class TowardProjection(Direction):
    """The segment from x to P(x - α∇f)."""

    def __init__(self, project: Oracle, given_alpha: GivenStep) -> None:
        self.project, self.given_alpha = project, given_alpha
        self.barzilai_borwein = self.last_move = 0.0

    def line(self, point: Point) -> Line:
        # Step 1. Take the gradient step.
        alpha = self.given_alpha() or self.default_alpha(point)
        y = point.x - alpha * point.gradient
        # Step 2. Project it.
        projection = self.project(y)
        # Step 3. The step rule chooses t along d. Every projection has ∇f'd ≤ -d'd/α.
        d = projection - point.x
        return Line(point, d, longest=1.0, end=projection, steepness=d @ d / alpha)

    def default_alpha(self, point: Point) -> float:
        """Barzilai and Borwein's step, or a long one where f does not curve upward."""
        size = max(largest(point.x), self.last_move)
        longest = _LONGEST_MOVE * size / (largest(point.gradient) or 1.0)
        return min(self.barzilai_borwein, longest) or blind_step(point, point.gradient)

    def learn(self, old: Point, new: Point) -> None:
        s, y = secant(old, new)
        self.barzilai_borwein = (s @ s) / (s @ y) if s @ y > 0 else np.inf
        self.last_move = largest(s)

    def restart(self) -> bool:
        had_moved, self.barzilai_borwein = self.barzilai_borwein > 0, 0.0
        return had_moved

    def downhill(self, point: Point) -> Array:
        d = self.line(point).d
        return d if largest(d) > np.sqrt(EPSILON) * largest(point.x) else 0 * d


class FixedPointTest(StationarityOverSet):
    """The test of x = P(x - α∇f), with (x - P(x - α∇f))/α in the role of the gradient."""

    def __init__(self, run: Run, feasible_set: Any, direction: TowardProjection) -> None:
        super().__init__(run, direction.project(run.x0), feasible_set)
        self.direction, self._residual = direction, 0 * self.x0

    def error(self, point: Point) -> float:
        g, alpha = point.gradient, 1.0
        if self.tol is None:
            # A longer step would end at the far side of the set, however large the gradient is.
            alpha = min(self.direction.default_alpha(point), blind_step(point, g))
        y = point.x - alpha * g
        # In this form, the residual is exactly ∇f where y lies in the set.
        normal = (y - self.admit(y)) / alpha if np.isfinite(y).all() else y
        self._residual = g + normal
        return norm(self._residual)

    def admit(self, x: Array) -> Array:
        return self.direction.project(x)

    def report(self, point: Point, error: float) -> tuple[dict[str, Any], dict[str, Any]]:
        fields = {"primal_residual": 0.0, "dual_residual": largest(self._residual)}
        return {"residual": error}, fields


def _linearized(
    run: Run, given_alpha: GivenStep, point: ConstrainedPoint, suggested_alpha: float
) -> FeasibleDirection:
    """Steps 1 and 2 under nonlinear constraints, where P projects onto their linearization."""
    longest = _LONGEST_LINEARIZED_MOVE * largest(point.lengths) / (largest(point.gradient) or 1.0)
    alpha = given_alpha() or min(suggested_alpha, longest)
    move = nearest_move(run, point, -alpha * point.gradient, point.problem.constraints.is_equality)
    if not move.success:
        return FeasibleDirection(d=0 * point.x, multipliers=0 * point.rows)
    return FeasibleDirection(d=move.x, multipliers=join_multipliers(move.multipliers) / alpha)


def _split_step_rule(rule: StepRule) -> tuple[StepRule, GivenStep]:
    """The rule for t, and α if the caller's rule fixes it."""
    if isinstance(rule, FixedStep):
        return FixedStep(1.0), lambda: rule.mu
    if isinstance(rule, Schedule):
        rule.is_in_direction = True
        return rule, lambda: rule.size
    if isinstance(rule, Armijo):
        return replace(rule, t_bar=None), lambda: rule.t_bar
    return rule, lambda: None
