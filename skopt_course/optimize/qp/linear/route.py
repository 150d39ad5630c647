"""The choice between the two routes. Each is imported when first used, since it loads Numba."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._result import Status
from ..._runtime.memory import memory_allowance
from ..._typing import Array, Matrix
from ..support_vector.problem import Settings, Solution, SupportVectorProblem
from .basis import bytes_needed, system_order, used_columns

#: Up to this order of the Newton system, nothing beats the interior-point method.
_SMALL_ORDER = 200
#: A typical number of interior-point steps, the polish included.
_STEPS = 20
#: Costs in units of one floating-point operation in BLAS: a multiplication with a scattered
#: write, and a coordinate sweep's visit to one sparse entry, one dense entry and one row.
_SCATTER, _SPARSE_ENTRY, _DENSE_ENTRY, _ROW = 40, 80, 25, 1500
#: Coordinate ascent is worth a try if it can make this many passes for the other route's price.
_FEWEST_PASSES = 600
#: The passes that coordinate ascent may spend on finishing what the other route could not.
_RESCUE_PASSES = 300


def solve_linear(
    problem: SupportVectorProblem, settings: Settings, start: Array | None = None
) -> Solution:
    """Solve a linear problem by the cheaper route, and by the other one if that stalls.

    The interior-point method's cost is known in advance, and that of coordinate ascent is not.
    So the second goes first, with a third of what the first would cost.
    """
    passes = _price_in_passes(problem)
    if passes < _FEWEST_PASSES:
        first = solve_interior_point(problem, settings, start)
        if first.certificate.status != Status.STALLED:
            return first
        return _better(first, solve_wide(problem, settings, first.beta, _RESCUE_PASSES))
    first = solve_wide(problem, settings, start, passes / 3)
    status = first.certificate.status
    gave_up = status == Status.STALLED or (
        status == Status.ITERATION_LIMIT and settings.budget.max_iter is None
    )
    if gave_up and passes < np.inf:
        return _better(first, solve_interior_point(problem, settings))
    return first


def solve_interior_point(
    problem: SupportVectorProblem, settings: Settings, start: Array | None = None
) -> Solution:
    """Solve a linear problem by an interior-point method with an exact finish.

    A step costs one Cholesky factorization of order about min(n, d), whatever the scaling. The
    path begins in the interior, so ``start`` is of use only if it is optimal already.
    """
    from . import tall

    return tall.solve(problem, settings, start)


def solve_wide(
    problem: SupportVectorProblem,
    settings: Settings,
    start: Array | None = None,
    passes: float = np.inf,
) -> Solution:
    """Solve a linear problem by coordinate ascent, in memory proportional to its entries.

    It gives up, as stalled, after the work of ``passes`` sweeps over all rows.
    """
    from . import wide

    return wide.solve(problem, settings, start, passes)


def _price_in_passes(problem: SupportVectorProblem) -> float:
    """The interior-point method's cost, in sweeps over all rows; ∞ if it does not fit."""
    n, d = len(problem), problem.gram.data.shape[1]
    if system_order(n, d) <= _SMALL_ORDER:
        return 0.0
    X: Matrix = problem.gram.features()
    d = len(used_columns(X))
    if bytes_needed(n, d) > memory_allowance():
        return np.inf
    order, is_sparse = system_order(n, d), sparse.issparse(X)
    if order <= _SMALL_ORDER:
        return 0.0
    step = float(n) * order**2
    if is_sparse and order == d:
        step = _SCATTER * float(np.square(np.diff(X.indptr), dtype=float).sum()) / 2
    change_of_basis = n * X.size if order < d else 0
    sweep = X.size * (_SPARSE_ENTRY if is_sparse else _DENSE_ENTRY) + _ROW * n
    return (_STEPS * (step + order**3 / 2) + change_of_basis) / sweep


def _better(first: Solution, second: Solution) -> Solution:
    """The second attempt, unless it has no verdict either and is farther from one."""
    old, new = first.certificate, second.certificate
    if new.status in (Status.OPTIMAL, Status.INFEASIBLE) or new.relative_gap <= old.relative_gap:
        return second
    return replace(first, certificate=replace(old, status=new.status))
