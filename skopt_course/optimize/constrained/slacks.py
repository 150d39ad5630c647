"""Problems in x and slacks s, with c(x) - Ss in place of each row: smooth, and easy to satisfy."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint

from ..._base.arrays import Array, Matrix, to_dense
from ..._base.result import Result
from .._loop import Run
from .constraints import Constraints
from .derivatives import read_hessian
from .linearized import slack_columns
from .monitor import Monitor
from .problem import SMALL, ConstrainedPoint, Problem
from .sqp_steps import sqp_steps

#: SQP's step limit, and its patience near a solution, where BFGS gains only every few steps.
SQP_STEPS, SQP_PATIENCE = 1000, 8


def least_penalty(run: Run, start: ConstrainedPoint, prices: Array, weight: float = 1.0) -> Result:
    """min weight·f(x) + Σ pricesᵢ·violationᵢ(x), within the bounds."""
    S = slack_columns(start.problem.constraints.is_equality, start.row_scales)
    s = np.maximum((start.rows / start.row_scales**2) @ S, 0.0)
    return solve_with_slacks(run, start, S, s, prices @ abs(S), weight)


def solve_with_slacks(
    run: Run,
    start: ConstrainedPoint,
    S: Matrix,
    s: Array,
    costs: Array,
    weight: float,
    least: float = 0.0,
) -> Result:
    """min weight·f(x) + costs's with c(x) - Ss ≤ 0 or = 0 and s ≥ least, by SQP from (start, s)."""
    problem, n, k = start.problem, len(start.x), len(s)
    f, rows = problem.objective, problem.constraints
    if n + k <= SMALL:
        S = to_dense(S)

    def value(v: Array) -> float:
        return (weight and weight * f.value(v[:n])) + float(costs @ v[n:])

    def gradient(v: Array) -> Array:
        return np.concatenate([weight * f.gradient(v[:n]) if weight else np.zeros(n), costs])

    def hessian(v: Array) -> Matrix:
        return padded(weight * read_hessian("hess", f.hessian(v[:n]), n) if weight else None)

    def jacobian(v: Array) -> Matrix:
        J = rows.jacobian(v[:n])
        return sparse.hstack([J, -S], "csr") if sparse.issparse(S) else np.hstack([to_dense(J), -S])

    def padded(H: Matrix | None) -> Matrix:
        H = sparse.csr_array((n, n) if H is None else H)
        return sparse.block_diag([H, sparse.csr_array((k, k))], format="csr")

    relaxed = NonlinearConstraint(
        lambda v: rows.values(v[:n]) - S @ v[n:],
        np.where(rows.is_equality, 0.0, -np.inf),
        0.0,
        jacobian,
        lambda v, y: padded(rows.hessian(v[:n], y)),
    )
    bounds = Bounds(np.append(rows.lb, np.full(k, least)), np.append(rows.ub, np.full(k, np.inf)))
    exact = f.has_hessian if weight else n + k > SMALL and rows.has_hessians
    v = np.concatenate([rows.clip(start.x), s])
    derivatives, seconds = (gradient, hessian if exact else None), run.time_left()
    inner = Run(run.name, value, v, (), *derivatives, None, None, seconds, None, False, {})
    relaxation = Problem(inner.objective, Constraints(relaxed, bounds, v), v)
    if f.lengths is not None:
        relaxation.unit = inner.objective.lengths = np.append(f.lengths, np.ones(k))
    monitor = Monitor(inner, relaxation, SQP_PATIENCE, refit=False)
    return inner.follow(monitor.iterates(sqp_steps(relaxation, inner.budget)), SQP_STEPS)
