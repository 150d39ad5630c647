"""The linear programs as HiGHS takes them. The problem must be in this process."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, Matrix, median, stack_rows
from ..._base.linear_program import LinearSolution, solve_linear_program
from ..._base.result import Status
from .columns import IndependentColumns
from .design import Design, fetched
from .problem import NormProblem

#: The name of this solver.
NAME = "highs"
#: No weight is scaled above this, which is well below the 1e20 that HiGHS takes for infinity.
_LARGEST_WEIGHT = 1e15


def binding_rows(
    problem: NormProblem, start: Array, unit: float
) -> tuple[Array, int, Status | None]:
    """Solve min t with ±(Az - r) ≤ t, and return the rows ±(ã, r) that have a multiplier."""
    (design,), _, A = _matrix(problem)
    r = design.residual(start)
    result, limit = _solve_primal(problem, A, r / unit, [np.ones((len(r), 1))] * 2, np.ones(1))
    beta = np.zeros(len(r)) if limit else _beta(result)
    rows = np.flatnonzero(beta)
    signed = np.sign(beta[rows, None]) * np.column_stack([design.gather(rows), r[rows]])
    return signed, result.nit, limit


def deviations(
    problem: NormProblem, start: Array, clip_at: float, primal: bool
) -> tuple[Array, Any, int, Status | None]:
    """Fit the residuals of ``start``, clipped to ±``clip_at``.

    Return the change in θ, the subgradients β/w, the number of steps, and the limit that was met.

    The ``primal`` program is min Σ w u with Az - r ≤ u/below and r - Az ≤ u/above. Its dual,
    max r'β with A'β = 0 and -below ≤ β/w ≤ above, has far fewer constraints.
    """
    designs, columns, A = _matrix(problem)
    r = np.clip(np.concatenate([design.residual(start) for design in designs]) / clip_at, -1, 1)
    rank = A.shape[1]
    counts = [len(design.y) for design in designs]
    below, above = np.repeat([design.slopes for design in designs], counts, axis=0).T
    weights = np.concatenate([design.weights for design in designs])
    # The tolerances of HiGHS are absolute, so a typical weight must be 1.
    weights = weights / max(median(designs[0].weights), weights.max() / _LARGEST_WEIGHT)
    box = np.column_stack([-below * weights, above * weights])
    if primal:
        E = [sparse.diags_array(1 / below), sparse.diags_array(1 / above)]
        result, limit = _solve_primal(problem, A, r, E, cost=weights)
    else:
        result, limit = _run(problem, -r, A=A.T, b=np.zeros(rank), bounds=box)
    if limit:
        return np.zeros(len(start)), None, result.nit, limit
    z = result.x[:rank] if primal else result.equality
    beta = _beta(result) if primal else result.x
    step = clip_at * columns.theta(z if problem.factors.intercept else np.append(z, 0.0))
    subgradients = np.clip(beta, *box.T) / np.maximum(weights, np.finfo(float).tiny)
    if len(designs) == 1:
        return step, [subgradients], result.nit, None
    of_data, of_penalty = np.split(subgradients, counts[:1])
    return step, ([of_data], [of_penalty]), result.nit, None


def _matrix(problem: NormProblem) -> tuple[list[Design], IndependentColumns, Matrix]:
    """The data's block and that of any penalty, and the independent columns of both."""
    designs = fetched(problem.blocks)
    columns = IndependentColumns.of(problem.factors, problem.is_sparse)
    X = stack_rows([columns.matrix(design) for design in designs])
    constants = np.concatenate([np.full(len(design.y), design.constant) for design in designs])
    intercepts = constants[:, None][:, : problem.factors.n_intercepts]
    hstack = sparse.hstack if sparse.issparse(X) else np.hstack
    return designs, columns, hstack([X, intercepts])


def _solve_primal(problem: NormProblem, A: Matrix, r: Array, E: list[Matrix], cost: Array) -> Any:
    """min cost'u with Az - E₀u ≤ r and -Az - E₁u ≤ -r."""
    A, below, above = map(sparse.coo_array, (A, *E))
    D = sparse.block_array([[A, -below], [-A, -above]])
    cost = np.append(np.zeros(A.shape[1]), cost)
    return _run(problem, cost, G=D, h=np.append(r, -r))


def _beta(result: LinearSolution) -> Array:
    """The multipliers of a primal program, positive where the residual is."""
    below, above = np.split(result.inequality, 2)
    return above - below


def _run(
    problem: NormProblem, cost: Array, **constraints: Any
) -> tuple[LinearSolution, Status | None]:
    """The answer of HiGHS within the problem's limits, and why it failed if it did."""
    budget = problem.budget
    result = solve_linear_program(
        cost, **constraints, tight=False, max_iter=budget.max_iter, max_time=budget.seconds_left()
    )
    return result, None if result.status == Status.OPTIMAL else result.status
