"""Phase one: finding a point that meets the inequalities and bounds strictly."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint

from ..._base.arrays import Array, largest
from ..._base.result import Result, Status
from .._loop import Run
from ..objective import Objective
from .constraints import Constraints
from .derivatives import lengths
from .kkt import infeasibility
from .monitor import KKT_TOLERANCE, STALLED_KKT_TOLERANCE
from .outcome import infeasible, is_trapped
from .penalized import PenaltyTerms
from .problem import Problem
from .slacks import solve_with_slacks

#: Phase one goes no deeper inside than this many lengths, which keeps it near x0 and bounded.
_DEPTH = 1e-2


def find_interior_point(
    x0: Any,
    *,
    constraints: Any = (),
    bounds: Any = None,
    max_time: float | None = None,
) -> Result:
    """Find a point with g(x) < 0, lb < x < ub and h(x) = 0, or show that there is none.

    ::

        min  s    with  gᵢ(x) ≤ s  and  h(x) = 0

    Here each row, the bounds included, is in its own units. The set has an interior point exactly
    if the minimum is negative. SQP solves the problem.

    Parameters
    ----------
    x0 : array-like of shape (n,)
        Where to begin. It is the answer if it is inside.
    constraints, bounds
        As in `sqp`. A variable whose bounds coincide counts as an equality.
    max_time : float, optional

    Returns
    -------
    Result
        ``fun`` is the largest inequality at ``x``, which is negative on success. The status is
        ``"infeasible"`` if there is no such point; where the constraints are not convex, that
        verdict is local. ``touches`` says whether ``x`` is feasible but on the boundary.

    Examples
    --------
    >>> from scipy.optimize import NonlinearConstraint
    >>> from skopt_course.optimize import find_interior_point
    >>> disc = NonlinearConstraint(lambda x: x @ x, -float("inf"), 1)
    >>> result = find_interior_point([3, 4], constraints=disc)
    >>> result.success, bool(result.x @ result.x < 1)
    (True, True)
    >>> print(find_interior_point([3, 4], constraints=disc, bounds=[(1, 2), (0, 2)]).status)
    infeasible
    """
    run = Run(
        "find_interior_point", _zero, x0, (), None, None, None, None, max_time, None, False, {}
    )
    return phase_one(run, Constraints(constraints, bounds, run.x0), run.x0)


def phase_one(run: Run, constraints: Constraints, x: Array) -> Result:
    """`find_interior_point` within a run."""
    margin = _DEPTH * np.minimum(lengths(x), constraints.ub - constraints.lb)
    if not constraints.is_interior(x):
        x = np.clip(x, constraints.lb + margin, constraints.ub - margin)
    problem = Problem(Objective(_zero, jac=np.zeros_like), constraints, x)
    point, nit, status = problem.start, 0, Status.OPTIMAL
    with np.errstate(all="ignore"):
        if not (constraints.is_interior(x) and infeasibility(point) <= KKT_TOLERANCE):
            deepest = _deepest(run, problem)
            point, nit, status = problem.at(deepest.x[:-1]), deepest.nit, deepest.status
        rows, feasible = PenaltyTerms(problem), infeasibility(point) <= STALLED_KKT_TOLERANCE
        g, scales = (v[~rows.is_equality] for v in (rows.values(point), rows.scales(point)))
        inside = feasible and bool(
            (g < -KKT_TOLERANCE * scales).all() or (not nit and (g < 0).all())
        )
        message = "x is strictly inside."
        if inside:
            status = Status.OPTIMAL
        elif feasible and status == Status.OPTIMAL:
            status, message = Status.INFEASIBLE, "x is feasible, but the set has no interior."
        elif not feasible and is_trapped(run, point):
            status, message, _ = infeasible(problem)
        else:
            status = status if status == Status.TIME_LIMIT else Status.STALLED
            message = "Phase one found no interior point; try another x0, or more time."
    return Result(
        x=point.x,
        fun=float(g.max(initial=-np.inf)),
        status=status,
        message=message,
        nit=nit,
        nfev=0,
        primal_residual=largest(point.violations),
        touches=feasible and not inside,
    )


def _deepest(run: Run, problem: Problem) -> Result:
    """Solve the auxiliary problem, whose last variable is s."""
    rows, given, start = PenaltyTerms(problem), problem.constraints, problem.start
    all_rows = NonlinearConstraint(
        lambda x: rows.values(problem.at(x)),
        np.where(rows.is_equality, 0.0, -np.inf),
        0.0,
        lambda x: rows.jacobian(problem.at(x)),
        (lambda x, y: _hessian(given, x, y[: rows.m])) if given.has_hessians else None,
    )
    auxiliary = Constraints(all_rows, Bounds(given.lb, given.ub), start.x)
    point = Problem(problem.objective, auxiliary, start.x).start
    scales = point.row_scales * ~auxiliary.is_equality
    s = (point.rows / point.row_scales)[~auxiliary.is_equality].max(initial=-_DEPTH)
    S = sparse.csr_array(scales[:, None])
    return solve_with_slacks(run, point, S, np.array([s]), np.ones(1), weight=0.0, least=-_DEPTH)


def _hessian(constraints: Constraints, x: Array, y: Array) -> Any:
    H = constraints.hessian(x, y)
    return sparse.csr_array((len(x), len(x))) if H is None else H


def _zero(x: Array) -> float:
    return 0.0
