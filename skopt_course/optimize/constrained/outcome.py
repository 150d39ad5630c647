"""Following a constrained method to its end, and finding out why if that is no solution."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..._base.arrays import largest, to_dense
from ..._base.result import Result, Status
from .._loop import Cause, Ending, Run
from ..qp import solve_qp
from ..stepping import Differences
from ..unconstrained import line
from ..unconstrained.trouble import wrong_gradient
from ..verdict import RUNS_OFF
from .kkt import infeasibility
from .monitor import ESCAPE, STALLED_KKT_TOLERANCE, Monitor
from .problem import SMALL, ConstrainedPoint, Problem, Step
from .slacks import least_penalty

#: A Jacobian is wrong if a row differs from its differences by this share.
_MISMATCH = 1e-2
#: How often the search for a feasible point moves off a saddle point of the violation.
_ESCAPES = 3


def follow(
    run: Run,
    problem: Problem,
    steps: Iterator[Step],
    limit: int,
    patience: int,
    refit: bool,
    stop: str = "kkt",
    has_given_steps: bool = False,
) -> Result:
    """The checked result of a method. See `Monitor` for the arguments after ``limit``."""
    monitor = Monitor(run, problem, patience, refit, stop=stop, has_given_steps=has_given_steps)
    result = run.follow(monitor.iterates(steps), limit)
    has_limit = run.budget.max_iter is not None or run.extras.most_evaluations < np.inf
    own_limit = result.status == Status.ITERATION_LIMIT and not has_limit
    if own_limit or result.status in (Status.STALLED, Status.UNBOUNDED):
        with np.errstate(all="ignore"):
            verdict = _diagnose(run, problem, result)
        if verdict:
            result.update(status=verdict.status, message=verdict.message)
            result.pop("cause", None)
            if verdict.cause is not None:
                result["cause"] = verdict.cause
        result.update(nfev=run.objective.nfev, njev=run.objective.njev)
    return result


def _diagnose(run: Run, problem: Problem, result: Result) -> Ending | None:
    # Far out, a violation is lost in rounding. So it is the start that has to lead to feasibility.
    point = problem.start if result.status == Status.UNBOUNDED else problem.at(result.x)
    is_smooth = result.get("cause") not in (Cause.KINK, Cause.NOISE)
    if is_smooth and len(point.x) <= SMALL and (verdict := _wrong_jacobian(point)):
        return verdict
    if infeasibility(point) > STALLED_KKT_TOLERANCE and is_trapped(run, point):
        return infeasible(problem)
    if result.status == Status.UNBOUNDED:
        return None
    if problem.has_escaped(point):
        return RUNS_OFF
    if not is_smooth:
        return None
    inward = problem.constraints.clip(point.x - point.gradient * point.lengths**2 / point.scale)
    return wrong_gradient(line.Point(problem.objective, point.x), inward - point.x)


def infeasible(problem: Problem) -> Ending:
    """The verdict where the violation has a positive minimum."""
    if problem.constraints.is_linear.all():
        return Ending(Status.INFEASIBLE, "The constraints contradict each other.")
    return Ending(
        Status.INFEASIBLE,
        "The violation of the constraints has a positive local minimum. If they are convex, no "
        "point meets them all; if not, another x0 may find one.",
    )


def is_trapped(run: Run, point: ConstrainedPoint) -> bool:
    """Whether minimizing the violation alone ends at a minimum that is not zero."""
    n, rows = len(point.x), point.problem.constraints
    if rows.is_linear.all():  # Then Farkas's lemma gives a proof, which `solve_qp` checks.
        linear = rows.polyhedron()
        found = solve_qp(sparse.csc_array((n, n)), np.zeros(n), *linear, max_time=run.time_left())
        return bool(found.status == Status.INFEASIBLE)
    point, is_minimum = least_violation(run, point)
    return is_minimum and infeasibility(point) > STALLED_KKT_TOLERANCE


def least_violation(run: Run, point: ConstrainedPoint) -> tuple[ConstrainedPoint, bool]:
    """Where minimizing the violation alone leads, and whether that is a minimum."""
    n = len(point.x)
    for _ in range(_ESCAPES):
        least = least_penalty(run, point, 1 / point.row_scales, weight=0.0)
        if least.status != Status.SADDLE_POINT:
            return point.problem.at(least.x[:n]), least.success
        point = point.problem.at((least.x + ESCAPE * least.direction)[:n])
    return point, False


def _wrong_jacobian(point: ConstrainedPoint) -> Ending | None:
    rows = point.problem.constraints
    if rows.is_linear.all():
        return None
    seen = Differences()(rows.values, point.x, point.rows, rows.lb, rows.ub)
    lengths = point.lengths * (rows.lb < rows.ub)
    errors = np.abs(seen - to_dense(point.jacobian)) @ lengths / point.row_scales
    if not largest(errors) > _MISMATCH:
        return None
    return Ending(
        Status.STALLED,
        "The gradient of a constraint does not match its differences. Check each constraint's "
        "jac and its sign, and that its fun is smooth.",
        cause=Cause.WRONG_DERIVATIVE,
    )
