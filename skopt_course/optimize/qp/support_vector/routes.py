"""Choosing a solver for a support vector problem, and another when the first one stalls.

The solvers are imported where they are used: each costs an import of Numba or of qpsolvers.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ....exceptions import ProblemTooLargeError
from ..._result import Status
from ..._runtime.threads import single_threaded_blas
from ..._typing import Array
from ..gram import Kernel
from .certify import certify
from .problem import Settings, Solution, SupportVectorProblem
from .verdict import explained, is_convex

Route = Callable[[SupportVectorProblem, Settings, Array | None], Solution]

_OWN_SOLVERS = ("auto", "smo", "interior-point")
#: Up to here a general QP solver takes milliseconds, and a new user waits for no compiler.
_SMALL_DATA = 150
#: Up to here factoring the kernel matrix takes seconds at most.
_FACTORABLE = 3000
#: Rows of a hard problem that are solved alone, to see whether even they have no solution.
_REFUTING_ROWS = 1000
#: Up to this many rows for each column, classes tend to be separable and SMO quick.
_ROWS_PER_COLUMN = 10
_SHARP = 1e-8
#: SMO steps that every problem gets; they take less time than starting another solver.
_LEAST_PATIENCE = 100_000


def check_solver(solver: object, kernel: Kernel) -> None:
    """Raise a `ValueError` unless ``solver`` names a solver that can take this kernel."""
    if solver not in _OWN_SOLVERS:
        from .formulations import installed_backends

        choices = [*_OWN_SOLVERS, *installed_backends()]
        if solver not in choices:
            raise ValueError(f"Unknown solver {solver!r}. Choose one of {choices}.")


def solve(
    problem: SupportVectorProblem, settings: Settings, start: Array | None = None
) -> Solution:
    """Solve and check the problem, from any guess ``start`` of β."""
    with single_threaded_blas():
        start = None if start is None else _feasible(problem, start)
        convex = is_convex(problem.gram)
        attempts: list[Solution] = []
        for route, own_settings in _routes(problem, settings, convex):
            try:
                attempts.append(route(problem, own_settings, start))
            except ProblemTooLargeError:
                if not attempts:
                    raise
                continue
            if not _may_go_on(attempts[-1], settings):
                break
        best = min(attempts, key=partial(_shortfall, problem.is_hard))
        return explained(problem, best, convex)


def solve_many(problems: Sequence[SupportVectorProblem], settings: Settings) -> list[Solution]:
    """`solve` each of some classification problems on one data set; small ones go faster so."""
    first = problems[0]
    own: Settings | None = settings
    if first.is_linear and settings.solver == "auto":
        own = _trial_of_smo(max(problems, key=len), settings)
    stackable = (
        len(problems) > 1
        and own is not None
        and settings.solver in ("auto", "smo")
        and first.gram.data.shape[0] > _SMALL_DATA
        and first.gram.is_compiled
        and first.gram.kernel.is_semidefinite
        and not first.is_hard
    )
    if not stackable or settings.budget.spent("smo", 0, math.inf, 1):
        return [solve(problem, settings) for problem in problems]
    from ..smo import solve_stack

    with single_threaded_blas():
        tried = zip(problems, solve_stack(problems, own or settings), strict=True)
    return [found if found and _is_sharp(found) else solve(p, settings) for p, found in tried]


def solve_least_violation(problem: SupportVectorProblem, settings: Settings) -> Solution:
    """The limit C → ∞ of a linear classification problem whose costs are the rows' weights."""
    from .. import linear

    return linear.solve_least_violation(problem, settings, solve)


def _routes(
    problem: SupportVectorProblem, settings: Settings, convex: bool | None
) -> Iterator[tuple[Route, Settings]]:
    """The solvers to try, in order."""
    if settings.solver == "smo":
        yield _smo, settings
    elif convex is False:
        if settings.solver != "auto":
            raise ValueError(
                f"solver={settings.solver!r} needs a positive semidefinite kernel, and this one "
                'is not. Use solver="smo", which finds a stationary point.'
            )
        yield _smo, settings
    elif settings.solver == "interior-point":
        yield _interior_point, settings
    elif settings.solver != "auto":
        yield _backend, settings
    else:
        yield from _automatic_routes(problem, settings)


def _automatic_routes(
    problem: SupportVectorProblem, settings: Settings
) -> Iterator[tuple[Route, Settings]]:
    # Judged by the whole data set: its one-vs-one pairs are small, but there may be hundreds.
    if problem.gram.data.shape[0] <= _SMALL_DATA:
        yield _backend, replace(settings, solver="osqp")
    if problem.is_linear:
        if trial := _trial_of_smo(problem, settings):
            yield _sharp_smo, trial
        yield _linear, settings
        return
    if settings.budget.max_iter is not None or (len(problem) > _FACTORABLE and not problem.is_hard):
        yield _smo, settings
        return
    # 2n² steps of SMO cost about as much as the interior-point method, which never crawls. A hard
    # problem may have no solution, and SMO would never find that out.
    patience = max(0 if problem.is_hard else 2 * len(problem) ** 2, _LEAST_PATIENCE)
    yield _smo, replace(settings, budget=replace(settings.budget, max_iter=patience))
    if problem.is_hard and len(problem) > _REFUTING_ROWS:
        yield _refutation, settings
    yield _interior_point if len(problem) <= _FACTORABLE else _smo, settings


def _trial_of_smo(problem: SupportVectorProblem, settings: Settings) -> Settings | None:
    """Settings for trying SMO first on a linear problem, if it is likely to win.

    It does with few rows for each column. It gets half the interior-point method's time.
    """
    n, d = len(problem), problem.gram.n_features
    likely = n <= min(_ROWS_PER_COLUMN * d, _FACTORABLE) and problem.gram.is_compiled
    if not likely or problem.is_hard or settings.budget.max_iter is not None:
        return None
    # In nanoseconds, a step takes about n + 100, and the other method 2e6 + n min(n, d)²/2.
    steps = (2e6 + n * min(n, d) ** 2 / 2) / (n + 100) / 2
    return replace(settings, budget=replace(settings.budget, max_iter=int(steps)))


def _is_sharp(solution: Solution) -> bool:
    """Whether a linear model is as exact as a polished one. A small gap alone does not say so."""
    return solution.coef is None or solution.certificate.violation <= _SHARP


def _may_go_on(solution: Solution, settings: Settings) -> bool:
    """Whether the solver gave up by itself, and not on a verdict or on the caller's limit."""
    status = solution.certificate.status
    own_limit = status == Status.ITERATION_LIMIT and settings.budget.max_iter is None
    return own_limit or status == Status.STALLED


def _shortfall(is_hard: bool, solution: Solution) -> tuple[bool, float]:
    certificate = solution.certificate
    decided = certificate.status in (Status.OPTIMAL, Status.INFEASIBLE)
    # A hard problem's primal objective says nothing while rows still miss their margins.
    objective = -certificate.dual_objective if is_hard else certificate.primal_objective
    return not decided, math.inf if math.isnan(objective) else objective


def _feasible(problem: SupportVectorProblem, beta: Array) -> Array:
    """Clip β to its bounds, then scale the heavier sign down until the sum is zero."""
    beta = np.clip(beta, problem.lower, problem.upper)
    positive, negative = beta[beta > 0].sum(), -beta[beta < 0].sum()
    if not np.isclose(positive, negative, rtol=1e-13, atol=0):
        heavier = beta > 0 if positive > negative else beta < 0
        beta[heavier] *= min(positive, negative) / max(positive, negative)
    return beta


def _backend(problem: SupportVectorProblem, settings: Settings, start: Array | None) -> Solution:
    from .formulations import solve_with_backend

    return solve_with_backend(problem, settings, start)


def _linear(problem: SupportVectorProblem, settings: Settings, start: Array | None) -> Solution:
    from ..linear import solve_linear

    return solve_linear(problem, settings, start)


def _smo(problem: SupportVectorProblem, settings: Settings, start: Array | None) -> Solution:
    from ..smo import solve_smo

    if problem.is_hard and problem.is_linear:
        # Where no solution exists, SMO's multipliers only creep toward infinity.
        verdict = _linear(problem, settings, None)
        if verdict.certificate.status == Status.INFEASIBLE:
            return verdict
    return solve_smo(problem, settings, start)


def _sharp_smo(problem: SupportVectorProblem, settings: Settings, start: Array | None) -> Solution:
    solution = _smo(problem, settings, start)
    if _is_sharp(solution) or not solution.certificate.optimal:
        return solution
    return replace(solution, certificate=replace(solution.certificate, status=Status.STALLED))


def _interior_point(
    problem: SupportVectorProblem, settings: Settings, start: Array | None
) -> Solution:
    from ..linear import solve_interior_point
    from .factored import solve_factored

    if problem.is_linear:
        return solve_interior_point(problem, settings, start)
    return solve_factored(problem, settings, solve_interior_point)


def _refutation(problem: SupportVectorProblem, settings: Settings, start: Array | None) -> Solution:
    """Infeasible if a sample of the rows is; otherwise stalled, at zero."""
    by_target = problem.target.argsort()  # So that the sample has rows of both classes.
    rows = np.sort(by_target[np.linspace(0, len(problem) - 1, _REFUTING_ROWS).astype(np.intp)])
    sample, beta = _interior_point(problem.take(rows), settings, None), np.zeros(len(problem))
    status, solver = sample.certificate.status, sample.certificate.solver
    if status == Status.INFEASIBLE:
        beta[rows] = sample.beta
    otherwise = Status.STALLED if status == Status.OPTIMAL else status
    return certify(problem, beta, tol=settings.tol, solver=solver, nit=0, otherwise=otherwise)
