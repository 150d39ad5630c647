"""Which solver gets a support vector problem, and which one is next if that one gives up.

`_tries_stack` says which problems first go to SMO together, and `_AUTOMATIC` is the whole decision
for each of the others under ``solver="auto"``. The choice depends on the problem alone.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._base.arrays import Array
from ..._base.certificate import combine
from ..._base.result import Status
from ..._base.runtime.blas import single_threaded_blas
from ..._base.runtime.blocks import Blocks
from ...exceptions import ProblemTooLargeError
from ...optimize.qp.backends import installed_backends
from ..kernels.columns import is_wide
from ..kernels.semidefinite import are_convex, is_convex
from .check import (
    EXACT,
    certify,
    constant_solution,
    explained,
    may_be_constant,
    with_assumptions,
    with_remedy,
    with_unit_margins,
)
from .linear.coordinate_ascent import solve_by_coordinates
from .linear.cost import interior_point_passes, interior_point_smo_steps
from .linear.distributed import solve_blocks
from .linear.factored import solve_factored
from .linear.in_memory import solve_in_memory
from .linear.least_violation import raise_c_to_its_limit
from .outliers import solve_despite_outliers
from .problem import SMALL_DATA, Settings, Solution, SupportVectorProblem
from .qp.formulations import solve_with_backend
from .reductions import solve_as_ordinary
from .smo import is_stackable, solve_smo, solve_stack
from .stack import Path, PathPoint, Solutions, Stack
from .starts import feasible_start, one_class_start

#: Up to this many rows, factoring the kernel matrix takes seconds at most.
_FACTORABLE = 3000
#: Up to this many rows for each column, classes tend to be separable, and SMO is then quick.
_ROWS_PER_COLUMN = 10
#: Up to this many rows, many linear problems are solved faster as a stack than one by one.
_LINEAR_STACK_ROWS = 1600
#: The same for wide sparse rows, beyond which coordinate ascent is faster.
_WIDE_STACK_ROWS = 500
#: SMO steps that every problem gets. They take less time than starting another solver.
_FEWEST_SMO_STEPS = 100_000
#: Coordinate ascent is worth a try if the interior-point method costs as much as this many passes.
_FEWEST_PASSES = 600
#: The passes that coordinate ascent may spend on finishing the interior-point method's work.
_FINISHING_PASSES = 300
#: Rows of a hard problem that are solved alone, to see whether even they have no solution.
_SAMPLE_ROWS = 1000
#: A problem of two classes and up to this many rows is like those of the course.
_COURSE_ROWS = 100


class _Job:
    """A problem, the facts about it that choose its solver, and the solvers' attempts at it."""

    def __init__(
        self, problem: SupportVectorProblem, settings: Settings, start: Array | None = None
    ) -> None:
        self.problem, self.settings, self.start = problem, settings, start
        self.attempts: list[Solution] = []
        #: An answer that has passed the check, and is returned if no more exact one does.
        self.reserve: Solution | None = None
        self.n_rows, gram = len(problem), problem.gram
        #: Whether the whole data set is small. A one-vs-one pair may be small, but one of hundreds.
        self.is_small = gram.data.shape[0] <= SMALL_DATA
        #: Whether the caller has set ``max_iter``, which a solver's own limit must not replace.
        self.has_step_limit = settings.budget.max_iter is not None
        #: Whether the interior-point method can take a kernel problem over from SMO.
        self.is_factorable = self.n_rows <= _FACTORABLE and not self.has_step_limit
        #: With C = ∞ there may be no solution, and SMO would never find that out.
        self.may_be_infeasible = problem.is_hard and not self.has_step_limit
        #: Whether a linear problem has so few rows for each column that SMO is likely to win.
        is_short = self.n_rows <= _ROWS_PER_COLUMN * gram.n_features and not is_wide(gram.data)
        self.has_few_rows = is_short and self.is_factorable and not problem.is_hard

    @property
    def suits_nu_smo(self) -> bool:
        """Whether a ν model goes to SMO before it is solved as ordinary problems."""
        return not self.is_small and (self.is_factorable or not self.problem.is_linear)

    @cached_property
    def passes(self) -> float:
        """The interior-point method's cost in passes of coordinate ascent; ∞ if it does not fit."""
        return interior_point_passes(self.problem)

    def with_step_limit(self, steps: float) -> "_Job":
        """The same job, for a solver that is to give up after this many steps."""
        budget = replace(self.settings.budget, max_iter=int(steps))
        return _Job(self.problem, replace(self.settings, budget=budget), self.start)


def _backend(job: _Job) -> Solution:
    return solve_with_backend(job.problem, job.settings, job.start)


def _smo(job: _Job) -> Solution:
    if job.problem.is_hard and job.problem.is_linear:
        # Where no solution exists, SMO's multipliers only creep toward infinity.
        other = _first_verdict(_Job(job.problem, job.settings), _LINEAR)
        if other.certificate.status == Status.INFEASIBLE:
            return other
    return solve_smo(job.problem, job.settings, job.start)


def _brief_linear_smo(job: _Job) -> Solution:
    """SMO for half of the interior-point method's time. A rough answer is only a reserve."""
    solution = _smo(job.with_step_limit(interior_point_smo_steps(job.problem) / 2))
    if solution.certificate.optimal and not _is_exact(solution):
        job.reserve = solution
        return solution.with_status(Status.STALLED)
    return solution


def _brief_kernel_smo(job: _Job) -> Solution:
    """SMO for 2n² steps, which cost about as much as the interior-point method."""
    steps = 0 if job.problem.is_hard else 2 * job.n_rows**2
    return _smo(job.with_step_limit(max(steps, _FEWEST_SMO_STEPS)))


def _interior_point(job: _Job) -> Solution:
    if job.problem.is_linear:
        return solve_in_memory(job.problem, job.settings, job.start)
    return solve_factored(job.problem, job.settings)


def _coordinate_ascent(job: _Job) -> Solution:
    """Its cost is not known in advance, so it gets a third of the interior-point method's."""
    return solve_by_coordinates(job.problem, job.settings, job.start, job.passes / 3)


def _finish_by_coordinates(job: _Job) -> Solution:
    return solve_by_coordinates(job.problem, job.settings, job.attempts[-1].beta, _FINISHING_PASSES)


def _brief_nu_smo(job: _Job) -> Solution:
    """With ‖β‖₁ fixed SMO has no Newton steps, and the ordinary problems get those."""
    if job.problem.is_linear and not job.has_step_limit:
        job = job.with_step_limit(interior_point_smo_steps(job.problem))
    return solve_smo(job.problem, job.settings, job.start, job.settings.budget.max_iter is None)


def _as_ordinary(job: _Job) -> Solution:
    start = feasible_start(job.problem, job.attempts[-1].beta) if job.attempts else job.start
    return solve_as_ordinary(job.problem, job.settings, start, _as_a_stack)


def _as_a_stack(problem: SupportVectorProblem, settings: Settings, start: Array | None) -> Solution:
    """`solve`, but with the quicker route that a stack has for small problems."""
    if len(problem) > SMALL_DATA:
        return solve(problem, settings, start)
    stack, path = Stack.holding(problem), [PathPoint(1.0, problem.epsilon)]
    (found,) = _solve_path(stack, path, settings, None if start is None else start[None])
    return found.single()


def _test_a_sample(job: _Job) -> Solution:
    """Infeasible if a sample of the rows is. Otherwise stalled, at β = 0."""
    problem, settings = job.problem, job.settings
    by_target = problem.target.argsort()  # So that the sample has rows of both classes.
    rows = np.sort(by_target[np.linspace(0, len(problem) - 1, _SAMPLE_ROWS).astype(np.intp)])
    sample, beta = _interior_point(_Job(problem.take(rows), settings)), np.zeros(len(problem))
    status, solver = sample.certificate.status, sample.certificate.solver
    if status == Status.INFEASIBLE:
        beta[rows] = sample.beta
    otherwise = Status.STALLED if status == Status.OPTIMAL else status
    return certify(problem, beta, tol=settings.tol, solver=solver, nit=0, otherwise=otherwise)


#: Solvers, each with the condition under which it is tried. They are tried from the top down.
Table = Sequence[tuple[Callable[[_Job], Solution], Callable[[_Job], bool]]]

# fmt: off
_AUTOMATIC: dict[str, Table] = {
    "linear": [
        (_backend,               lambda job: job.is_small),
        (_brief_linear_smo,      lambda job: job.has_few_rows),
        (_coordinate_ascent,     lambda job: job.passes >= _FEWEST_PASSES),
        (_interior_point,        lambda job: job.passes < math.inf),
        (_finish_by_coordinates, lambda job: job.passes < _FEWEST_PASSES),
    ],
    "kernel": [
        (_backend,               lambda job: job.is_small),
        (_brief_kernel_smo,      lambda job: job.is_factorable or job.may_be_infeasible),
        (_test_a_sample,         lambda job: job.may_be_infeasible and job.n_rows > _SAMPLE_ROWS),
        (_interior_point,        lambda job: job.is_factorable),
        (_smo,                   lambda job: not job.is_factorable),
    ],
    "nu": [
        (_brief_nu_smo,          lambda job: job.suits_nu_smo),
        (_as_ordinary,           lambda job: True),
    ],
}
# fmt: on
#: The solvers that can prove a linear problem of any size infeasible.
_LINEAR = _AUTOMATIC["linear"][2:]
#: Any other name is that of a qpsolvers back end. Only SMO takes a kernel that is not positive
#: semidefinite, so that is what "auto" means for one.
_BY_NAME: dict[str, Callable[[_Job], Solution]] = {
    "auto": _smo,
    "smo": _smo,
    "interior-point": _interior_point,
}


def check_solver(solver: object) -> None:
    """Raise a `ValueError` unless ``solver`` names a solver."""
    if solver not in (*_BY_NAME,) and solver not in installed_backends():
        choices = [*_BY_NAME, *installed_backends()]
        raise ValueError(f"Unknown solver {solver!r}. Choose one of {choices}.")


def solve(
    problem: SupportVectorProblem, settings: Settings, start: Array | None = None
) -> Solution:
    """Solve and check the problem, from any guess ``start`` of β."""
    with single_threaded_blas():
        convex = is_convex(problem.gram)
        if convex is False and settings.solver not in ("auto", "smo"):
            raise ValueError(
                f"solver={settings.solver!r} needs a positive semidefinite kernel, and this one "
                'is not. Use solver="smo", which finds a stationary point.'
            )
        if constant := constant_solution(problem, settings.tol):
            return explained(problem, constant, convex)
        solver = _BY_NAME.get(settings.solver, _backend)
        if settings.solver == "auto" and convex is not False:
            kind = "nu" if problem.is_nu else "linear" if problem.is_linear else "kernel"
            solver = partial(_first_verdict, table=_AUTOMATIC[kind])
        elif problem.is_nu and solver is not _smo:
            solver = _as_ordinary
        start = feasible_start(problem, one_class_start(problem) if start is None else start)
        solution = solve_despite_outliers(
            problem, settings.tol, lambda clipped: solver(_Job(clipped, settings, start))
        )
        return explained(problem, solution, convex)


def solve_path(
    stack: Stack, path: Path, settings: Settings, start: Array | None = None
) -> list[Solutions]:
    """Solve and check a stack's problems at each stop, the first from any guess ``start`` of β."""
    if path[0].nu is None:
        return _solve_path(stack, path, settings, start)
    answers = []
    for stop in path:  # The sums differ from stop to stop, so each needs a start of its own.
        own = replace(stack, gram=stack.gram.with_gamma(stop.gamma))
        (found,) = _solve_path(own, [stop._replace(gamma=None)], settings, start)
        is_warm = stack.gram.is_semidefinite and found.certificate and found.certificate.optimal
        start = found.beta if is_warm else None
        is_classifier = stack.lower.any() and not stack.is_regression
        answers.append(with_unit_margins(stack, found) if is_classifier else found)
    return answers


def _solve_path(
    stack: Stack, path: Path, settings: Settings, start: Array | None
) -> list[Solutions]:
    # BLAS starts no threads for small data, and telling it so would take a tenth of their time.
    is_small = stack.gram.data.shape[0] <= SMALL_DATA and stack.gram.data.size <= SMALL_DATA**2
    with nullcontext() if is_small else single_threaded_blas():
        attempts, answers = _stack_attempts(stack, path, settings, start), []
        for position, stop in enumerate(path):
            if stacked := position in attempts:
                found, passed = attempts[position]
            else:
                found, passed = Solutions.empty(stack), np.zeros(len(stack), bool)
            certificates = [found.certificate] if found.certificate else []
            # Going on from the stack's attempt would take a second share of max_iter.
            goes_on = stacked and settings.budget.max_iter is None and math.inf > stop.C
            for line in np.flatnonzero(~passed).tolist():
                problem = stack.problem(line, stop)
                guess = found.beta if goes_on and np.isfinite(found.beta[line]).all() else start
                guess = None if guess is None else guess[line, : len(problem)]
                found.insert(line, solution := solve(problem, settings, guess))
                certificates.append(solution.certificate)
            found.certificate = combine(certificates)
            start = found.beta if found.certificate.optimal else None
            answers.append(found)
    return answers


def _stack_attempts(
    stack: Stack, path: Path, settings: Settings, start: Array | None
) -> dict[int, tuple[Solutions, Array]]:
    """`_solve_stack` for the stops at which it pays, by their positions in the path."""
    positions = [
        position
        for position, stop in enumerate(path)
        if not (stack.is_regression and may_be_constant(stack.target, stop.epsilon))
    ]
    stops = [path[position] for position in positions]
    if not (stops and _tries_stack(stack, stops, settings, start)):
        return {}
    return dict(zip(positions, _solve_stack(stack, stops, settings, start), strict=True))


def _tries_stack(stack: Stack, path: Path, settings: Settings, start: Array | None) -> bool:
    gram, is_auto = stack.gram, settings.solver == "auto"
    if not (is_auto or settings.solver == "smo"):
        return False
    if is_auto and len(gram) <= SMALL_DATA:
        if not settings.dual or _is_for_the_course(stack, path, settings):
            return False
    elif any(math.inf == stop.C for stop in path):
        return False
    elif is_auto and gram.kernel.form == "linear":
        most = _LINEAR_STACK_ROWS if len(stack) * len(path) > 1 else 0
        most = max(_ROWS_PER_COLUMN * gram.n_features, most)
        if stack.rows.shape[1] > (_WIDE_STACK_ROWS if is_wide(gram.data) else most):
            return False
    return is_stackable(stack, path, settings, start)


def _is_for_the_course(stack: Stack, path: Path, settings: Settings) -> bool:
    """Whether one small problem is to be solved as the QP that the course states."""
    is_one_problem = stack.classes is None and len(path) == 1
    return settings.follows_course and is_one_problem and stack.rows.shape[1] <= _COURSE_ROWS


def _solve_stack(
    stack: Stack, path: Path, settings: Settings, start: Array | None
) -> list[tuple[Solutions, Array]]:
    gram, convex = stack.gram, are_convex(stack.gram, stack.rows, stack.sizes)
    is_small = settings.solver == "auto" and len(gram) <= SMALL_DATA
    polish = gram.kernel.form == "linear" or (is_small and convex is not False)
    answers = solve_stack(stack, path, settings, start, polish, is_convex=convex is not False)
    for found, _ in answers:
        found.certificate = found.certificate and with_assumptions(found.certificate, convex)
    return answers


def solve_least_violation(problem: SupportVectorProblem, settings: Settings) -> Solution:
    """The limit C → ∞ of a linear classification problem whose costs are the rows' weights."""
    return raise_c_to_its_limit(problem, settings, solve)


def solve_distributed(problems: Blocks, settings: Settings) -> Solution:
    """Solve the linear problem whose rows are those of all these blocks, each a problem itself."""
    solution = solve_blocks(problems, settings)
    return replace(solution, certificate=with_remedy(solution.certificate))


def _first_verdict(job: _Job, table: Table) -> Solution:
    """Try the table's solvers until one ends with a verdict or on a limit that the caller set."""
    for solver in (solver for solver, applies in table if applies(job)):
        try:
            job.attempts.append(solver(job))
        except ProblemTooLargeError:
            if not job.attempts:
                raise
            continue
        status = job.attempts[-1].certificate.status
        if status in (Status.OPTIMAL, Status.INFEASIBLE):
            return job.attempts[-1]
        if status != Status.STALLED and (status != Status.ITERATION_LIMIT or job.has_step_limit):
            break
    if job.reserve:
        return job.reserve
    return min(job.attempts, key=partial(_objective, job.problem.is_hard)).with_status(status)


def _objective(is_hard: bool, solution: Solution) -> float:
    # A hard problem's primal objective says nothing while rows still miss their margins.
    certificate = solution.certificate
    objective = -certificate.dual_objective if is_hard else certificate.primal_objective
    return math.inf if math.isnan(objective) else objective


def _is_exact(solution: Solution) -> bool:
    """Whether a linear model is as exact as a polished one. A small gap alone does not say so."""
    return solution.coef is None or solution.certificate.violation <= EXACT
