"""Maximizing the Lagrangian dual, by cutting planes within a box around the best multipliers."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._base.arrays import Array, largest
from ..._base.result import Result, Status, join_multipliers, split_multipliers
from .._loop import Ending, Iterate, Iterates, Run
from .._minimize import minimize
from ..constrained.kkt import infeasibility
from ..constrained.monitor import KKT_TOLERANCE
from ..constrained.problem import ConstrainedPoint, Problem
from ..objective import OutOfTime
from .cuts import Cuts
from .duality import dual_function

#: By default the bound may be this share of f's size below the best one.
_ACCURACY = 1e-9
#: The box grows by this factor when the best multipliers reach its edge.
_BOX_GROWTH = 4.0
#: The search gives up when the box has grown to this width.
_WIDEST_BOX = 1e14
#: Where no point is feasible, a bound of this many times the size of f counts as infinite.
_ENDLESS = 1e6
#: The final multipliers' Lagrangian is minimized from this many starts.
_CONFIRMING_STARTS = 6
#: The default limit on the cutting planes.
_MOST_CUTS = 1000

_MAXIMAL = Ending(
    Status.OPTIMAL,
    "No multipliers give a higher bound. It holds if the Lagrangian's minimum is global, as it is "
    "for a convex problem.",
)
_RISES = Ending(Status.UNBOUNDED, "The dual rises without limit, so the problem is infeasible.")
_FALLS = Ending(Status.INFEASIBLE, "f falls without limit, so no multipliers give a finite bound.")
_STUCK = Ending(
    Status.STALLED,
    "The Lagrangian has no minimum that could be found at the multipliers that were tried next. "
    "If fun is -inf, it may be unbounded for all of them; bounds on x prevent that.",
)


def solve_dual(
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
) -> Result:
    """Maximize the Lagrangian dual, which gives the best lower bound on the optimum.

    ::

        max  φ(λ, μ)  with  λ ≥ 0,    φ(λ, μ) = inf  f(x) + Σ λᵢgᵢ(x) + Σ μⱼhⱼ(x)  over the bounds

    It starts at the multipliers that `minimize` finds, which under strong duality are the answer.
    Each step evaluates φ, and so adds a plane that lies above it. The Lagrangian is minimized
    locally from several starts, so without convexity the bound is not proved.

    Parameters
    ----------
    fun, x0, constraints, bounds, args, jac, hess
        As in `sqp`. The bounds are not relaxed.
    tol : float, optional
        The rise of the bound that may be left. The default does not depend on the units of f.
    max_iter, max_time, callback, history
        As in `gradient_descent`.

    Returns
    -------
    Result
        ``fun`` is the bound, ``multipliers`` attain it, and ``x`` minimizes their Lagrangian.
        ``primal`` is the best feasible point found, or None, and ``gap`` is f there less the bound.
        The status is that of the dual: ``"unbounded"`` if the problem is infeasible, and
        ``"infeasible"`` if it is unbounded.

    Examples
    --------
    On [0, 1], min -x² with x ≤ 1/2 is -1/4, but no multiplier proves more than -1/2.

    >>> from skopt_course.optimize import solve_dual
    >>> half = {"type": "ineq", "fun": lambda x: 0.5 - x[0]}
    >>> result = solve_dual(lambda x: -x[0] ** 2, [0.1], constraints=half, bounds=[(0, 1)])
    >>> print(round(result.fun, 6), round(result.gap, 6), result.multipliers.inequality.round(6))
    -0.5 0.25 [1.]
    """
    shared = (args, jac, hess, tol, max_iter, max_time, callback, history)
    run = Run("solve_dual", fun, x0, *shared, {})
    problem = Problem.of(run, constraints, bounds, keeps=("bounds",))
    given = {"constraints": constraints, "bounds": bounds, "args": args, "jac": jac}

    def counted(method: Callable[..., Result], *arguments: Any, **more: Any) -> Result:
        result = method(fun, *arguments, **given, **more, max_time=run.time_left())
        run.objective.nfev += result.nfev
        return result

    cuts = Cuts(problem, lambda y, x: counted(dual_function, x, y))
    result = run.follow(_iterates(run, cuts, partial(counted, minimize, hess=hess)), _MOST_CUTS)
    del result["njev"], result["nhev"]  # The subproblems do not report them all.
    return result


def _iterates(run: Run, cuts: Cuts, solve_primal: Callable[[Array], Result]) -> Iterates:
    problem, rows = cuts.problem, cuts.problem.constraints
    first = solve_primal(problem.start.x)
    point, y = problem.start, np.zeros(len(rows))
    if first.success:
        point = problem.at(first.x)
        y = join_multipliers(first.multipliers)
    primal = point if infeasibility(point) <= KKT_TOLERANCE else None
    cuts.add(point.x)
    cuts.scatter()
    size = max(point.slope, 1e-6 * problem.start.scale)
    radii, width = np.maximum(size / point.row_scales, np.abs(y)), 1.0
    best, is_confirmed = cuts.evaluate(y), False
    while True:
        yield _report(problem, y, best, primal)
        if first.status == Status.UNBOUNDED:
            return _FALLS
        if first.status == Status.INFEASIBLE and best.fun - point.value > _ENDLESS * size:
            return _RISES
        if width > _WIDEST_BOX:
            return _STUCK
        allowed = run.tol or _ACCURACY * np.clip(abs(best.fun), 1e-3 * size, size)
        allowed += 1e-14 * abs(best.fun) if best.success else 0.0
        level = best.fun if best.success else point.value
        trial, rise = cuts.highest(y, level, width * radii, size)
        if best.success and min(rise, primal.value - level if primal else np.inf) <= allowed:
            if is_confirmed:
                return _MAXIMAL
            best, is_confirmed = cuts.evaluate(y, _CONFIRMING_STARTS), True
            is_confirmed = best.fun >= level - allowed
            primal = _lowest_feasible(cuts, primal, best, allowed, solve_primal)
            continue
        if np.array_equal(trial, y):
            return _STUCK
        found = cuts.evaluate(trial)
        if run.budget.is_over():
            raise OutOfTime
        if cuts.lowest(y) < best.fun - allowed:  # A new point shows that minimum to be only local.
            best = cuts.evaluate(y)
        if found.fun > best.fun or not best.success:
            width *= _BOX_GROWTH if largest((trial - y) / radii) > 0.99 * width else 1.0
            y, best, is_confirmed = trial, found, False


def _lowest_feasible(
    cuts: Cuts,
    primal: ConstrainedPoint | None,
    best: Result,
    allowed: float,
    solve_primal: Callable[[Array], Result],
) -> ConstrainedPoint | None:
    """Where a gap is left, try to close it from the Lagrangian's minimum and the other points."""
    if primal and primal.value - best.fun <= allowed:
        return primal
    violations = [cuts.problem.constraints.violations(plane[1:]).sum() for plane in cuts.planes]
    starts = best.x, cuts.x[np.lexsort((cuts.planes[:, 0], violations))[0]]
    points = [cuts.problem.at(solve_primal(start).x) for start in starts]
    feasible = [
        point for point in (primal, *points) if point and infeasibility(point) <= KKT_TOLERANCE
    ]
    return min(feasible, key=lambda point: point.value, default=None)


def _report(problem: Problem, y: Array, best: Result, primal: ConstrainedPoint | None) -> Iterate:
    multipliers = split_multipliers(y, problem.constraints.n_inequalities, np.zeros(len(best.x)))
    if best.success and (held := best.get("multipliers")):
        multipliers = replace(multipliers, lower=held.lower, upper=held.upper)
    gap = max(primal.value - best.fun, 0.0) if primal else np.inf
    fields = {"gap": gap, "multipliers": multipliers, "primal": primal and primal.x.copy()}
    # The loop keeps the least violation, and here the highest bound is the best.
    return Iterate(best.x, best.fun, None, {"gap": gap}, fields, violation=-best.fun)
