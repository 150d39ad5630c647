"""Runs the tables of `routes.py`.

If the first route of a stack is SMO, all of its problems take it together. Each problem that is
left then goes down the rest of its table by itself.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.certificate import combine
from ..._base.result import Status
from ..._base.runtime.blas import single_threaded_blas
from ..._base.runtime.blocks import Blocks
from ...exceptions import ProblemTooLargeError
from ..kernels import Gram
from ..kernels.columns import is_wide
from ..kernels.semidefinite import are_convex, is_convex
from .check import (
    certify,
    constant_solution,
    explained,
    may_be_constant,
    with_assumptions,
    with_remedy,
    with_unit_margins,
)
from .linear.ascent import solve_by_coordinates
from .linear.cost import interior_point_passes
from .linear.interior import solve_blocks, solve_factored, solve_in_memory
from .linear.least_violation import raise_c_to_its_limit
from .outliers import solve_despite_outliers
from .problem import Settings, Solution, SupportVectorProblem
from .reductions import solve_as_ordinary
from .routes import ON_FEATURES, SAMPLE_ROWS, SMALL_DATA, Facts, Route, table_for, wants_course_qp
from .smo import SmoAnswers, SmoOptions, solve_by_smo, solve_one_by_smo
from .stack import Path, Solutions, Stack
from .starts import feasible_start

_OWN_SOLVERS = ("auto", "smo", "interior-point")


def check_solver(solver: object) -> None:
    """Raise a `ValueError` unless ``solver`` names one of our solvers or a qpsolvers back end."""
    if solver in _OWN_SOLVERS:
        return
    from ...optimize.qp.backends import installed_backends

    if solver not in installed_backends():
        choices = [*_OWN_SOLVERS, *installed_backends()]
        raise ValueError(f"Unknown solver {solver!r}. Choose one of {choices}.")


def solve_path(
    stack: Stack, path: Path, settings: Settings, start: Array | None = None
) -> list[Solutions]:
    """Solve and check a stack's problems at each point, the first from any guess ``start`` of β."""
    if path[0].nu is None:
        return _solve_stack(stack, path, settings, start)
    answers = []
    is_classifier = not (stack.is_one_class or stack.is_regression)
    for point in path:  # The sums of β differ from point to point, so each needs a new start.
        (found,) = _solve_stack(stack, [point], settings, start)
        is_warm = stack.gram.is_semidefinite and found.certificate and found.certificate.optimal
        start = found.beta if is_warm else None
        answers.append(with_unit_margins(stack, found) if is_classifier else found)
    return answers


def solve(
    problem: SupportVectorProblem, settings: Settings, start: Array | None = None
) -> Solution:
    """Solve and check one problem, from any guess ``start`` of β."""
    is_small = problem.gram.data.shape[0] <= SMALL_DATA
    facts = _facts(problem.gram, len(problem), settings, is_hard=problem.is_hard, is_small=is_small)
    with single_threaded_blas():
        return _solve_alone(problem, facts, settings, start)


def solve_least_violation(problem: SupportVectorProblem, settings: Settings) -> Solution:
    """The limit C → ∞ of a linear classification problem whose costs are the rows' weights."""
    return raise_c_to_its_limit(problem, settings, solve)


def solve_distributed(problems: Blocks, settings: Settings) -> Solution:
    """Solve the linear problem whose rows are those of all these blocks, each a problem itself."""
    solution = solve_blocks(problems, settings)
    return replace(solution, certificate=with_remedy(solution.certificate))


def _facts(
    gram: Gram,
    n_rows: int,
    settings: Settings,
    *,
    is_hard: bool,
    is_small: bool,
    is_one_of_many: bool = False,
) -> Facts:
    wants_qp = is_small and wants_course_qp(
        n_rows,
        dual=settings.dual,
        follows_course=settings.follows_course,
        is_one_of_many=is_one_of_many,
    )
    return Facts(
        n_rows=n_rows,
        n_features=gram.n_features,
        is_linear=gram.kernel.form == "linear",
        is_wide=is_wide(gram.data),
        is_hard=is_hard,
        is_small=is_small,
        is_one_of_many=is_one_of_many,
        wants_qp=wants_qp,
        has_max_iter=settings.budget.max_iter is not None,
    )


def _solve_stack(
    stack: Stack, path: Path, settings: Settings, start: Array | None
) -> list[Solutions]:
    facts = _facts(
        stack.gram,
        stack.rows.shape[1],
        settings,
        is_hard=any(math.isinf(point.C) for point in path),
        is_small=len(stack.gram) <= SMALL_DATA,
        is_one_of_many=len(stack) * len(path) > 1 or stack.classes is not None,
    )
    # BLAS starts no threads for small data, and telling it so would take a tenth of their time.
    needs_no_limit = facts.is_small and stack.gram.data.size <= SMALL_DATA**2
    with nullcontext() if needs_no_limit else single_threaded_blas():
        smo_route, by_smo = _smo_together(stack, path, facts, settings, start)
        answers = []
        for point_index, point in enumerate(path):
            if point_index in by_smo:
                found, attempts = by_smo[point_index]
                left = list(attempts)
            else:
                found, attempts, left = Solutions.empty(stack), {}, list(range(len(stack)))
            certificates = [found.certificate] if found.certificate else []
            for index in left:
                problem = stack.problem(index, point)
                solution = _solve_alone(
                    problem,
                    facts._replace(n_rows=len(problem), is_hard=problem.is_hard),
                    settings,
                    start=None if start is None else start[index, : len(problem)],
                    tried=_Tried(smo_route, attempts[index]) if smo_route and attempts else None,
                )
                found.insert(index, solution)
                certificates.append(solution.certificate)
            found.certificate = combine(certificates)
            start = found.beta if found.certificate.optimal else None
            answers.append(found)
    return answers


def _smo_together(
    stack: Stack, path: Path, facts: Facts, settings: Settings, start: Array | None
) -> tuple[Route | None, dict[int, SmoAnswers]]:
    """If the stack's first route is SMO, that route and its answers, by the index of the point."""
    if settings.solver not in ("auto", "smo"):
        return None, {}
    convex = are_convex(stack.gram, stack.rows, stack.sizes)
    table = table_for(
        settings.solver,
        is_linear=facts.is_linear,
        is_nu=path[0].nu is not None,
        is_convex=convex is not False,
    )
    route = next(route for route in table if route.when(facts))
    indices = [
        index
        for index, point in enumerate(path)
        if not (stack.is_regression and may_be_constant(stack.target, point.epsilon))
    ]
    if route.solver != "smo" or not indices:
        return None, {}
    options = _smo_options(route, facts, is_convex=convex is not False)
    answers = solve_by_smo(stack, [path[index] for index in indices], settings, options, start)
    for found, _ in answers:
        found.certificate = found.certificate and with_assumptions(found.certificate, convex)
    return route, dict(zip(indices, answers, strict=True))


def _smo_options(route: Route, facts: Facts, *, is_convex: bool) -> SmoOptions:
    """A small gap alone does not make w exact, and small data are solved exactly under "auto"."""
    return SmoOptions(
        polishes=facts.is_linear or (facts.is_small and route.limit is not None),
        is_convex=is_convex,
        step_limit=route.limit and route.limit(facts),
    )


class _Tried(NamedTuple):
    """A route that a problem has taken, and where that has led."""

    route: Route
    solution: Solution

    @property
    def is_final(self) -> bool:
        """Whether it has ended with a verdict, or on a limit that the caller has set."""
        status = self.solution.certificate.status
        if status == Status.OPTIMAL:
            return not self.solution.is_rough
        if status == Status.ITERATION_LIMIT:  # Only SMO counts its own limit in the same way.
            return self.route.limit is None or self.route.solver != "smo"
        return status != Status.STALLED


class _SolverInput(NamedTuple):
    """What a solver is handed."""

    problem: SupportVectorProblem
    facts: Facts
    settings: Settings
    start: Array | None
    is_convex: bool


def _solve_alone(
    problem: SupportVectorProblem,
    facts: Facts,
    settings: Settings,
    start: Array | None,
    tried: _Tried | None = None,
) -> Solution:
    """Take one problem down its table. It may have ``tried`` the first route with its stack."""
    convex = is_convex(problem.gram)
    if convex is False and settings.solver not in ("auto", "smo"):
        raise ValueError(
            f"solver={settings.solver!r} needs a positive semidefinite kernel, and this one "
            'is not. Use solver="smo", which finds a stationary point.'
        )
    if tried and tried.is_final:
        return explained(problem, tried.solution, convex)
    if constant := constant_solution(problem, settings.tol):
        return explained(problem, constant, convex)
    if facts.is_linear and not problem.is_nu:
        facts = facts._replace(interior_point_passes=interior_point_passes(problem))
    table = table_for(
        settings.solver,
        is_linear=facts.is_linear,
        is_nu=problem.is_nu,
        is_convex=convex is not False,
    )
    routes = [route for route in table if not (tried and route is tried.route)]
    earlier = [tried] if tried else []

    def go_down(clipped: SupportVectorProblem) -> Solution:
        task = _SolverInput(clipped, facts, settings, start, is_convex=convex is not False)
        return _first_verdict(task, routes, earlier)

    return explained(problem, solve_despite_outliers(problem, settings.tol, go_down), convex)


def _first_verdict(
    task: _SolverInput, table: Sequence[Route], earlier: Sequence[_Tried] = ()
) -> Solution:
    """Try the table's routes until one is final. Each starts where the last one has ended."""
    tried = list(earlier)
    for route in table:
        if not route.when(task.facts):
            continue
        if tried and np.isfinite(tried[-1].solution.beta).all():
            task = task._replace(start=tried[-1].solution.beta)
        try:
            solution = _SOLVERS[route.solver](task, route)
        except ProblemTooLargeError:
            if not tried:
                raise
            continue
        if solution is not None:
            tried.append(_Tried(route, solution))
            if tried[-1].is_final:
                break
    return _best([each.solution for each in tried], task.problem.is_hard)


def _best(solutions: Sequence[Solution], is_hard: bool) -> Solution:
    """The last one with a verdict. Otherwise the best one, with the status of the last."""
    for solution in reversed(solutions):
        if solution.certificate.status in (Status.OPTIMAL, Status.INFEASIBLE):
            return solution
    best = min(solutions, key=partial(_objective, is_hard))
    return best.with_status(solutions[-1].certificate.status)


def _objective(is_hard: bool, solution: Solution) -> float:
    # A hard problem's primal objective says nothing while rows still miss their margins.
    certificate = solution.certificate
    objective = -certificate.dual_objective if is_hard else certificate.primal_objective
    return math.inf if math.isnan(objective) else objective


def _smo(task: _SolverInput, route: Route) -> Solution:
    options = _smo_options(route, task.facts, is_convex=task.is_convex)
    return solve_one_by_smo(task.problem, task.settings, options, task.start)


def _qp(task: _SolverInput, route: Route) -> Solution:
    from .qp.formulations import solve_with_backend  # Few fits get here, and OSQP is slow to load.

    return solve_with_backend(task.problem, task.settings, feasible_start(task.problem, task.start))


def _interior_point(task: _SolverInput, route: Route) -> Solution:
    if not task.problem.is_linear:
        return solve_factored(task.problem, task.settings)
    return solve_in_memory(task.problem, task.settings, feasible_start(task.problem, task.start))


def _coordinate_ascent(task: _SolverInput, route: Route) -> Solution:
    passes = route.limit(task.facts) if route.limit else math.inf
    start = feasible_start(task.problem, task.start)
    return solve_by_coordinates(task.problem, task.settings, start, passes)


def _as_ordinary(task: _SolverInput, route: Route) -> Solution:
    start = feasible_start(task.problem, task.start)
    return solve_as_ordinary(task.problem, task.settings, start, solve)


def _test_on_features(task: _SolverInput, route: Route) -> Solution | None:
    """The proof that a linear problem has no solution, if the solvers on its features find one."""
    solution = _first_verdict(task._replace(start=None), ON_FEATURES)
    return solution if solution.certificate.status == Status.INFEASIBLE else None


def _test_a_sample(task: _SolverInput, route: Route) -> Solution | None:
    """The proof that a problem has no solution, if even a sample of its rows has none."""
    problem, settings = task.problem, task.settings
    by_target = problem.target.argsort()  # So that the sample has rows of both classes.
    rows = np.sort(by_target[np.linspace(0, len(problem) - 1, SAMPLE_ROWS).astype(np.intp)])
    sample = solve_factored(problem.take(rows), settings)
    if sample.certificate.status != Status.INFEASIBLE:
        return None
    beta = np.zeros(len(problem))
    beta[rows] = sample.beta
    solver = sample.certificate.solver
    return certify(
        problem, beta, tol=settings.tol, solver=solver, nit=0, otherwise=Status.INFEASIBLE
    )


#: The solvers that the tables name. A test that proves nothing returns None.
_SOLVERS: dict[str, Callable[[_SolverInput, Route], Solution | None]] = {
    "smo": _smo,
    "qp": _qp,
    "interior-point": _interior_point,
    "coordinate-ascent": _coordinate_ascent,
    "as-ordinary": _as_ordinary,
    "test-on-features": _test_on_features,
    "test-a-sample": _test_a_sample,
}
