"""SMO's outer loop: descend, check in float64, and go on with the problems that have failed."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._base.arrays import Array
from ...._base.result import Status
from ..check import certify_stack
from ..problem import Settings, Solution, SupportVectorProblem
from ..stack import Path, Solutions, Stack
from ..starts import one_class_start
from .all_at_once import descend_all_at_once
from .rounds import Round, SmoOptions
from .working_sets import descend_in_working_sets

#: β'Kβ counts as zero below this share of the size of its terms.
_ROUNDING = 1e-14


class SmoAnswers(NamedTuple):
    """A stack's solutions at one point of a path."""

    #: Its certificate is about the problems that have passed their first check.
    solutions: Solutions
    #: The last answer to each of the other problems, by its index. It may have passed since.
    others: dict[int, Solution]


class _Unsolved(NamedTuple):
    """A problem that has not passed a check. Its status is STALLED unless a limit has ended it."""

    problem: SupportVectorProblem
    solution: Solution
    #: Whether the descent had come to its end.
    is_done: bool
    #: Whether it had taken all the steps of its round.
    is_paused: bool


def solve_by_smo(
    stack: Stack, path: Path, settings: Settings, options: SmoOptions, start: Array | None = None
) -> list[SmoAnswers]:
    """Solve and check each problem at each point, the first from any guess ``start`` of β."""
    if not math.isfinite(stack.gram.magnitudes[1]):
        raise ValueError("The kernel overflows. Scale the features, or lower gamma or degree.")
    if start is None:
        start = one_class_start(stack, path[0])
    first = Round.first(stack, path, settings, options)
    return [
        SmoAnswers(found, {index: _go_on(each, first) for index, each in unsolved.items()})
        for found, unsolved in _descend_and_check(stack, path, first, start)
    ]


def solve_one_by_smo(
    problem: SupportVectorProblem,
    settings: Settings,
    options: SmoOptions,
    start: Array | None = None,
) -> Solution:
    """`solve_by_smo` for a stack of one problem, with a path of one point."""
    stack, point = Stack.holding(problem)
    start = None if start is None else start[None]
    ((found, others),) = solve_by_smo(stack, [point], settings, options, start)
    solution = others[0] if others else found.single()
    if problem.offset:
        return replace(solution, intercept=solution.intercept + problem.offset)
    return solution


def _go_on(unsolved: _Unsolved, last: Round) -> Solution:
    """Give one problem more rounds, until it has a verdict, meets a limit or stalls."""
    problem, solution = unsolved.problem, unsolved.solution
    stack, point = Stack.holding(problem)
    while solution.certificate.status == Status.STALLED:
        if problem.is_hard and not last.options.polishes and _is_ray(problem, solution):
            return solution.with_status(Status.INFEASIBLE)
        if unsolved.is_done:
            following = last.after_failure(problem, solution)
        elif unsolved.is_paused:
            following = last.after_pause(solution)
        else:
            following = last.after_giving_up(problem, solution)
        if following is None:
            return solution if unsolved.is_done else solution.with_status(Status.ITERATION_LIMIT)
        last = following
        ((found, failed),) = _descend_and_check(stack, [point], last, solution.beta[None], solution)
        if not failed:
            return found.single()
        unsolved = failed[0]
        solution = unsolved.solution
    return solution


def _descend_and_check(
    stack: Stack, path: Path, current: Round, start: Array | None, checked: Solution | None = None
) -> list[tuple[Solutions, dict[int, _Unsolved]]]:
    """One round. ``checked`` is what the last round has found, if there has been one."""
    widened = path
    if current.clearance:
        narrowed = stack.problem(0, path[0]).narrowed(current.clearance)
        widened = [path[0]._replace(epsilon=narrowed.epsilon)]
    if current.in_working_sets:
        descent, interruption = descend_in_working_sets(stack, widened, current, start, checked)
    else:
        descent, interruption = descend_all_at_once(stack, widened, current, start)
    steps = descent.steps + current.earlier_steps
    points = certify_stack(
        stack,
        path,
        descent.beta,
        tol=current.settings.tol,
        solver="smo",
        nit=steps,
        must_be_exact=current.options.polishes,
    )
    answers = []
    for point_index, (point, each) in enumerate(zip(path, points, strict=True)):
        unsolved = {}
        for index in (~each.passed).nonzero()[0].tolist():
            is_at_limit = steps[point_index, index] >= current.step_limit
            status = interruption or (Status.ITERATION_LIMIT if is_at_limit else Status.STALLED)
            problem = stack.problem(index, point)
            certificate = each.certificate(index, "smo", status)
            solution = each.solutions.take(index, len(problem), certificate)
            solution = replace(solution, is_rough=certificate.optimal)
            unsolved[index] = _Unsolved(
                problem,
                solution,
                is_done=descent.is_done[point_index, index],
                is_paused=descent.steps[point_index, index] >= current.max_steps(len(problem)),
            )
        answers.append((each.solutions, unsolved))
    return answers


def _is_ray(problem: SupportVectorProblem, solution: Solution) -> bool:
    """Whether the dual grows without end along β, which proves that no model fits (Farkas)."""
    half_norm = solution.certificate.primal_objective
    terms = np.abs(solution.beta) @ np.sqrt(np.abs(problem.gram.diagonal()))
    return bool(solution.certificate.dual_objective > 0 and half_norm <= _ROUNDING * terms**2)
