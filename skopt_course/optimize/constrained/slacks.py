"""Problems in x and slacks s, with c(x) - Ss in place of each row: smooth, and easy to satisfy."""

from collections.abc import Callable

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
from .penalty_functions import Term
from .problem import SMALL, ConstrainedPoint, Problem
from .sqp_steps import sqp_steps

#: The default step limit of SQP.
MOST_SQP_STEPS = 1000
#: Near a solution, this many steps of SQP in a row may fail to halve the error, since BFGS gains
#: only every few steps.
MOST_IDLE_SQP_STEPS = 8
#: A penalty sees each violation enlarged by this share of its row, too little to matter. That gives
#: a power such as 1.1 a slope at zero which describes the steps that floating point can take.
_ROUNDED_KINK = 1e-13


def least_penalty(run: Run, start: ConstrainedPoint, prices: Array, weight: float = 1.0) -> Result:
    """min weight·f(x) + Σ pricesᵢ·violationᵢ(x), within the bounds."""
    S, s = _slacks(start)
    return solve_with_slacks(run, start, S, s, prices @ abs(S), weight)


def least_nonlinear_penalty(run: Run, start: ConstrainedPoint, penalty: Term) -> Result:
    """min f(x) + penalty(violations), within the bounds. It may have a kink at zero."""
    S, s = _slacks(start)
    sizes = abs(S)

    def cost(s: Array) -> tuple[float, Array]:
        total, slopes, _ = penalty(sizes @ s + _ROUNDED_KINK * start.row_scales)
        return total, slopes @ sizes

    return solve_with_slacks(run, start, S, s, cost, 1.0)


def _slacks(start: ConstrainedPoint) -> tuple[Matrix, Array]:
    S = slack_columns(start.problem.constraints.is_equality, start.row_scales)
    return S, np.maximum((start.rows / start.row_scales**2) @ S, 0.0)


def solve_with_slacks(
    run: Run,
    start: ConstrainedPoint,
    S: Matrix,
    s: Array,
    costs: Array | Callable[[Array], tuple[float, Array]],
    weight: float,
    least: float = 0.0,
) -> Result:
    """min weight·f(x) + costs's with c(x) - Ss ≤ 0 or = 0 and s ≥ least, by SQP from (start, s).

    ``costs`` may also be a function from s to its cost and that cost's gradient.
    """
    cost = costs if callable(costs) else lambda s: (float(costs @ s), costs)
    problem, n, k = start.problem, len(start.x), len(s)
    f, rows = problem.objective, problem.constraints
    if n + k <= SMALL:
        S = to_dense(S)

    def value(v: Array) -> float:
        return (weight and weight * f.value(v[:n])) + cost(v[n:])[0]

    def gradient(v: Array) -> Array:
        own = weight * f.gradient(v[:n]) if weight else np.zeros(n)
        return np.concatenate([own, cost(v[n:])[1]])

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
    exact = exact and not callable(costs)
    v = np.concatenate([rows.clip(start.x), s])
    derivatives, seconds = (gradient, hessian if exact else None), run.time_left()
    inner = Run(run.name, value, v, (), *derivatives, None, None, seconds, None, False, {})
    relaxation = Problem(inner.objective, Constraints(relaxed, bounds, v), v)
    if f.lengths is not None:
        relaxation.unit = inner.objective.lengths = np.append(f.lengths, np.ones(k))
    monitor = Monitor(inner, relaxation, MOST_IDLE_SQP_STEPS, refit=False)
    return inner.follow(monitor.iterates(sqp_steps(relaxation, inner.budget)), MOST_SQP_STEPS)
