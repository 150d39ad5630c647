"""Problems in x and slack variables s, with the rows c(x) - Ss in place of c(x).

They are always feasible, and they make a penalty with a kink smooth: min max(0, g) becomes min s
with g ≤ s and s ≥ 0.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint

from ..._base.arrays import Array, Matrix, largest, to_dense
from ..._base.result import Result
from .._loop import Iterates, Run
from ..verdict import RUNS_OFF
from ..verdict.rays import FAR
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
#: Each violation is enlarged by this share of its row. The slope of a power such as 1.1 is zero at
#: zero, but far from zero after the smallest step that floating point can take.
_VIOLATION_OFFSET = 1e-13


def least_penalty(
    run: Run, start: ConstrainedPoint, prices: Array | Term, weight: float = 1.0
) -> Result:
    """min weight·f(x) + Σ pricesᵢ·violationᵢ(x), within the bounds.

    ``prices`` may also be a penalty function of the violations, even one with a kink at zero.
    """
    S = slack_columns(start.problem.constraints.is_equality, start.row_scales)
    s = np.maximum((start.rows / start.row_scales**2) @ S, 0.0)  # This makes the start feasible.
    sizes = abs(S)
    if not callable(prices):
        return solve_with_slacks(run, start, S, s, costs=prices @ sizes, weight=weight)

    def cost(s: Array) -> tuple[float, Array]:
        found = prices(sizes @ s + _VIOLATION_OFFSET * start.row_scales)
        return found.total, found.slopes @ sizes

    return solve_with_slacks(run, start, S, s, costs=cost, weight=weight)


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

    # The variables are v = (x, s). With the weight zero, f is never called.
    def value(v: Array) -> float:
        return (weight * f.value(v[:n]) if weight else 0.0) + cost(v[n:])[0]

    def gradient(v: Array) -> Array:
        in_x = weight * f.gradient(v[:n]) if weight else np.zeros(n)
        return np.concatenate([in_x, cost(v[n:])[1]])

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
        lb=np.where(rows.is_equality, 0.0, -np.inf),
        ub=0.0,
        jac=jacobian,
        hess=lambda v, y: padded(rows.hessian(v[:n], y)),
    )
    bounds = Bounds(np.append(rows.lb, np.full(k, least)), np.append(rows.ub, np.full(k, np.inf)))
    # Without f, the rows' Hessians pay only where a dense BFGS matrix would be too large.
    uses_hessian = f.has_hessian if weight else (n + k > SMALL and rows.has_hessians)
    hess = hessian if uses_hessian and not callable(costs) else None
    v = np.concatenate([rows.clip(start.x), s])
    inner = Run(run.name, value, v, jac=gradient, hess=hess, max_time=run.time_left())
    relaxation = Problem(inner.objective, Constraints(relaxed, bounds, v), v)
    if f.lengths is not None:
        relaxation.unit = inner.objective.lengths = np.append(f.lengths, np.ones(k))
    monitor = Monitor(inner, relaxation, MOST_IDLE_SQP_STEPS, refit=False)
    iterates = monitor.iterates(sqp_steps(relaxation, inner.budget))
    return inner.follow(_until_slacks_run_off(iterates, s), MOST_SQP_STEPS)


def _until_slacks_run_off(iterates: Iterates, first_slacks: Array) -> Iterates:
    """End a run whose penalty is too weak to hold it. That needs no proof: ε just gets smaller."""
    limit = FAR * max(largest(first_slacks), 1.0)
    while True:
        try:
            iterate = next(iterates)
        except StopIteration as end:
            return end.value
        yield iterate
        slacks = iterate.x[len(iterate.x) - len(first_slacks) :]
        if largest(slacks) > limit:
            return RUNS_OFF
