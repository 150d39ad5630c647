"""Running a qpsolvers back end silently and within a budget. Its word is only ever a guess."""

import os
import re
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.budget import Budget
from .._typing import Array, Matrix
from .program import Point, Program

_IGNORE_BACKENDS = ("ignore", None, Warning, re.compile(r"(qpsolvers|osqp)\b"), 0)
#: OSQP takes a time limit only if it is positive and finite.
_SHORTEST_TIME, _LONGEST_TIME = 1e-6, 1e9

# OSQP swaps the SIGINT handler while it runs and keeps the old one in a global. Two runs at once
# would leave its own handler in place for good, and the process deaf to Ctrl-C.
_osqp_lock = threading.Lock()


def _renew_lock() -> None:
    global _osqp_lock
    _osqp_lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


class Attempt(NamedTuple):
    """One run of a back end. Those other than OSQP and PIQP run at their own defaults."""

    solver: str
    accuracy: float
    steps: int


class Guess(NamedTuple):
    """What a back end returned. There is no point if it broke down or saw no solution."""

    point: Point | None
    nit: int


def installed_backends() -> list[str]:
    """The names of the qpsolvers back ends that can be used."""
    with _silence():
        import qpsolvers

    return sorted(qpsolvers.available_solvers)


def run_backend(
    program: Program, attempt: Attempt, budget: Budget, start: Array | None = None
) -> Guess:
    """Hand a scaled program to a back end."""
    with _silence():
        import qpsolvers

        solver = attempt.solver
        dense = solver in qpsolvers.dense_solvers and (
            program.is_dense or solver not in qpsolvers.sparse_solvers
        )
        problem = qpsolvers.Problem(*_arguments(program, dense, triangle=solver == "osqp"))
        options = _options(attempt, budget)
        try:
            with _osqp_lock if solver == "osqp" else nullcontext():
                solution = qpsolvers.solve_problem(problem, solver, initvals=start, **options)
        except _breakdowns():
            return Guess(None, 0)
    info = solution.extras.get("info")
    verdict = str(getattr(info, "status", "")).lower()
    if verdict == "interrupted":
        signal.raise_signal(signal.SIGINT)  # Pass on the Ctrl-C that OSQP caught.
    no_point = any(word in verdict for word in ("infeasible", "non convex", "interrupted"))
    return Guess(None if no_point else _point(program, solution), getattr(info, "iter", 1))


def _breakdowns() -> tuple[type[Exception], ...]:
    from osqp import OSQPException
    from qpsolvers import ProblemError, SolverError

    return OSQPException, ProblemError, SolverError


@contextmanager
def _silence() -> Iterator[None]:
    """Ignore the back ends' warnings.

    `warnings.catch_warnings` saves and restores all filters, which goes wrong when threads
    overlap. Adding one entry and taking it out again is right in any order.
    """
    filters: Any = warnings.filters
    filters.insert(0, _IGNORE_BACKENDS)
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(_IGNORE_BACKENDS)


def _options(attempt: Attempt, budget: Budget) -> dict[str, Any]:
    accuracy = attempt.accuracy
    shared = {"eps_abs": accuracy, "eps_rel": accuracy, "max_iter": attempt.steps}
    if attempt.solver == "osqp":
        seconds = min(max(budget.seconds_left(), _SHORTEST_TIME), _LONGEST_TIME)
        return shared | {"time_limit": seconds, "scaling": 0, "raise_error": False}
    if attempt.solver == "piqp":
        return shared | {"eps_duality_gap_abs": accuracy, "eps_duality_gap_rel": accuracy}
    return {}


def _arguments(program: Program, dense: bool, triangle: bool) -> list[Any]:
    """P, q, G, h, A, b, lb, ub. OSQP reads only P's upper triangle and is slow to cut it out."""
    P, m = program.P, program.n_inequalities
    P = np.triu(P) if triangle and program.is_dense else P
    arguments = [_converted(P, dense), program.q]
    for rows in (slice(m), slice(m, None)):
        side = program.d[rows]
        arguments += [_converted(program.C[rows], dense), side] if len(side) else [None, None]
    bounded = np.isfinite(program.lb).any() or np.isfinite(program.ub).any()
    return arguments + ([program.lb, program.ub] if bounded else [None, None])


def _converted(matrix: Matrix, dense: bool) -> Matrix:
    if not isinstance(matrix, np.ndarray):
        return matrix.toarray() if dense else sparse.csc_matrix(matrix)
    if dense:
        return matrix
    # Several times faster than SciPy's conversion, which goes through the COO format.
    filled = matrix.T != 0
    starts = np.concatenate([[0], filled.sum(axis=1).cumsum()])
    rows = np.broadcast_to(np.arange(len(matrix), dtype=np.int32), filled.shape)[filled]
    return sparse.csc_matrix((matrix.T[filled], rows, starts), matrix.shape)


def _point(program: Program, solution: Any) -> Point | None:
    def filled(values: Array | None, length: int) -> Array:
        return np.zeros(length) if values is None or len(values) != length else np.array(values)

    if solution.x is None:
        return None
    n, m = len(program.q), program.n_inequalities
    y = np.concatenate([filled(solution.z, m), filled(solution.y, len(program.d) - m)])
    point = Point(filled(solution.x, n), y, filled(solution.z_box, n))
    return point if np.isfinite(np.concatenate(point)).all() else None
