"""Phase one: finding a point that meets the inequalities and bounds strictly."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint

from ..._base.arrays import Array, Matrix, largest
from ..._base.result import Result, Status
from .._loop import Ending, Run
from ..objective import Objective
from .constraints import Constraints
from .derivatives import lengths
from .kkt import infeasibility
from .monitor import KKT_TOLERANCE, STALLED_KKT_TOLERANCE
from .outcome import infeasible, is_trapped
from .problem import ConstrainedPoint, Problem
from .slacks import solve_with_slacks
from .subproblems import PenalizedRows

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
    run = Run("find_interior_point", _zero, x0, max_time=max_time)
    return phase_one(run, Constraints(constraints, bounds, run.x0), run.x0)


def phase_one(run: Run, constraints: Constraints, x: Array) -> Result:
    """`find_interior_point` within a run."""
    if not constraints.is_interior(x):
        margin = _DEPTH * np.minimum(lengths(x), constraints.ub - constraints.lb)
        x = np.clip(x, constraints.lb + margin, constraints.ub - margin)
    problem = Problem(Objective(_zero, jac=np.zeros_like), constraints, x)
    rows, point = PenalizedRows(problem), problem.start
    nit, status = 0, Status.OPTIMAL
    with np.errstate(all="ignore"):
        # Step 1. Solve the auxiliary problem, unless the start will do.
        if not (constraints.is_interior(x) and infeasibility(point) <= KKT_TOLERANCE):
            solved = _solve_auxiliary(run, problem, rows)
            point, nit, status = problem.at(solved.x[:-1]), solved.nit, solved.status

        # Step 2. x is inside if s < 0. A computed s has to be negative by more than its error.
        g = rows.values(point)[~rows.is_equality]
        error = KKT_TOLERANCE * rows.scales(point)[~rows.is_equality] if nit else 0.0
        is_feasible = infeasibility(point) <= STALLED_KKT_TOLERANCE
        is_inside = is_feasible and bool((g < -error).all())
        if is_inside:
            ending = Ending(Status.OPTIMAL, "x is strictly inside.")
        else:
            ending = _why_not_inside(run, point, is_feasible, status)
    return Result(
        x=point.x,
        fun=float(g.max(initial=-np.inf)),
        status=ending.status,
        message=ending.message,
        nit=nit,
        nfev=0,
        primal_residual=largest(point.violations),
        touches=is_feasible and not is_inside,
    )


def _solve_auxiliary(run: Run, problem: Problem, rows: PenalizedRows) -> Result:
    """min s with gᵢ(x) ≤ s·scaleᵢ, h(x) = 0 and s ≥ -_DEPTH. The result's last variable is s."""
    given, x = problem.constraints, problem.start.x

    def hessian(x: Array, y: Array) -> Matrix:
        H = given.hessian(x, y[: len(given)])
        return sparse.csr_array((len(x), len(x))) if H is None else H

    with_bounds = NonlinearConstraint(
        lambda x: rows.values(problem.at(x)),
        lb=np.where(rows.is_equality, 0.0, -np.inf),
        ub=0.0,
        jac=lambda x: rows.jacobian(problem.at(x)),
        hess=hessian if given.has_hessians else None,
    )
    auxiliary = Constraints(with_bounds, Bounds(given.lb, given.ub), x)
    start, is_inequality = Problem(problem.objective, auxiliary, x).start, ~auxiliary.is_equality
    S = sparse.csr_array((start.row_scales * is_inequality)[:, None])
    s = (start.rows / start.row_scales)[is_inequality].max(initial=-_DEPTH, keepdims=True)
    return solve_with_slacks(run, start, S, s, costs=np.ones(1), weight=0.0, least=-_DEPTH)


def _why_not_inside(run: Run, point: ConstrainedPoint, is_feasible: bool, status: Status) -> Ending:
    """The verdict where the auxiliary problem has ended, with this status, at no interior point."""
    if is_feasible and status == Status.OPTIMAL:
        return Ending(Status.INFEASIBLE, "x is feasible, but the set has no interior.")
    if not is_feasible and is_trapped(run, point):
        return infeasible(point.problem)
    message = "Phase one found no interior point; try another x0, or more time."
    return Ending(status if status == Status.TIME_LIMIT else Status.STALLED, message)


def _zero(x: Array) -> float:
    return 0.0
