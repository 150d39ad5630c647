"""The linear programs as HiGHS takes them. The problem must be one block in this process."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from .._result import Status
from .._typing import Array, Matrix
from .columns import Columns
from .design import Design
from .problem import Problem

NAME = "highs"


def binding_rows(problem: Problem, start: Array, unit: float) -> tuple[Array, int, Status | None]:
    """Solve min t with ±(Az - r) ≤ t, and return the rows ±(ã, r) that have a multiplier."""
    design, _, A = _matrix(problem)
    r = design.residual(start)
    result, limit = _plain(problem, A, r / unit, np.ones((len(r), 1)), np.ones(1))
    beta = np.zeros(len(r)) if limit else _beta(result)
    rows = np.flatnonzero(beta)
    signed = np.sign(beta[rows, None]) * np.column_stack([design.gather(rows), r[rows]])
    return signed, result.nit, limit


def deviations(
    problem: Problem, start: Array, reach: float, plain: bool
) -> tuple[Array, Any, int, Status | None]:
    """Fit the residuals of ``start``, clipped to ±``reach``. Return the step, β/w and the steps.

    The ``plain`` program is min Σ w u with ±(Az - r) ≤ u. Its dual, max r'β with A'β = 0 and
    |β| ≤ w, has far fewer constraints.
    """
    design, columns, A = _matrix(problem)
    n, rank = A.shape
    r = np.clip(design.residual(start) / reach, -1, 1)
    weights = design.weights / design.weights.mean()
    if plain:
        result, limit = _plain(problem, A, r, sparse.eye_array(n), weights)
    else:
        box = np.column_stack([-weights, weights])
        result, limit = _run(problem, -r, A_eq=A.T, b_eq=np.zeros(rank), bounds=box)
    if limit:
        return np.zeros(len(start)), None, result.nit, limit
    z, beta = (result.x[:rank], _beta(result)) if plain else (-result.eqlin.marginals, result.x)
    step = reach * columns.theta(z if problem.frame.intercept else np.append(z, 0.0))
    shares = np.clip(beta, -weights, weights) / np.maximum(weights, np.finfo(float).tiny)
    return step, [shares], result.nit, None


def _matrix(problem: Problem) -> tuple[Design, Columns, Matrix]:
    (design,) = problem.blocks.blocks  # type: ignore[attr-defined]
    columns = Columns.of(problem.frame, problem.is_sparse)
    X, ones = columns.matrix(design), np.ones((len(design.y), int(problem.frame.intercept)))
    return design, columns, (sparse.hstack if sparse.issparse(X) else np.hstack)([X, ones])


def _plain(problem: Problem, A: Matrix, r: Array, E: Matrix, cost: Array) -> Any:
    """min cost'u with Az - Eu ≤ r and -Az - Eu ≤ -r."""
    A, E = sparse.coo_array(A), sparse.coo_array(E)
    D = sparse.block_array([[A, -E], [-A, -E]])
    cost = np.append(np.zeros(A.shape[1]), cost)
    return _run(problem, cost, A_ub=D, b_ub=np.append(r, -r), bounds=(None, None))


def _beta(result: Any) -> Array:
    """The multipliers of a plain program, positive where the residual is."""
    below, above = np.split(result.ineqlin.marginals, 2)
    return below - above


def _run(problem: Problem, cost: Array, **constraints: Any) -> tuple[Any, Status | None]:
    budget = problem.budget
    options = {"maxiter": budget.max_iter, "time_limit": budget.seconds_left()}
    result = linprog(cost, options=options, **constraints)
    if result.status == 1:
        return result, Status.TIME_LIMIT if "Time" in result.message else Status.ITERATION_LIMIT
    return result, None if result.success else Status.STALLED
