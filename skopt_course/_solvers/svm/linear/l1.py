"""The L1 penalty: Newton's method, then an interior-point method for what that leaves."""

from dataclasses import replace

import numpy as np

from ...._base.arrays import Array
from ...._base.runtime.blocks import Blocks, States
from ...._base.runtime.budget import Budget
from ...features import Features
from ..penalized import PenalizedProblems
from .answer import PenalizedAnswer, one_block
from .interior import solve_on_l1_path
from .newton import ByColumns, Factored, improve_by_multipliers, take_plain_steps

#: Newton's method gets about as many steps as the interior-point method would take.
_NEWTON_STEPS = 35
#: It hands over sooner after this many short steps, which show that it has begun to crawl.
_SHORT_STEPS = 3
#: A working set has as many new columns as are in use, or at least this many.
_NEW_COLUMNS = 200
#: The most columns of a working set, since their system is factored in every step.
_MOST_COLUMNS = 1500


def solve_narrow(blocks: Blocks, theta: Array, tol: float, budget: Budget) -> PenalizedAnswer:
    """Solve `PenalizedProblems` whose Hessians can be factored, from this θ."""
    directions = Factored(is_l1=True, budget=budget)
    answer = take_plain_steps(
        blocks,
        directions,
        theta,
        tol,
        budget,
        most_steps=_NEWTON_STEPS,
        most_short_steps=_SHORT_STEPS,
    )
    newton_steps = answer.nit
    for index in np.flatnonzero(~answer.verdict.passed).tolist():
        if answer.is_final:
            break
        own = blocks.map(PenalizedProblems.select, slice(index, index + 1))
        other = solve_on_l1_path(own, theta.shape[1], tol, budget, newton_steps)
        answer = answer._replace(nit=max(answer.nit, other.nit), otherwise=other.otherwise)
        if other.has_passed or not answer.verdict.primal[index] < other.verdict.primal[0]:
            answer.theta[index] = other.theta[0]
            beta = _with_problem(blocks, answer.beta, other.beta, index)
            answer = answer._replace(beta=beta).checked_on(blocks, tol).also_by(other.solver)
    return improve_by_multipliers(blocks, directions, answer, tol, budget)


def solve_wide(
    problems: PenalizedProblems, theta: Array, tol: float, budget: Budget
) -> PenalizedAnswer:
    """Solve one problem in memory, on working sets of its columns."""
    blocks, directions = one_block(problems), ByColumns(is_l1=True, budget=budget)
    best = answer = take_plain_steps(blocks, directions, theta, tol, budget)
    lowest_objective = np.inf
    while not answer.is_final:
        columns = _working_set(problems, answer)
        if len(columns) > _MOST_COLUMNS:
            break
        features = Features(problems.features.X[:, columns], problems.features.constant)
        narrow = one_block(replace(problems, features=features))
        answer = solve_on_l1_path(narrow, features.width, tol, budget, answer.nit)
        theta = np.zeros(theta.shape)
        theta[:, np.append(columns, -1)] = answer.theta
        answer = answer._replace(theta=theta).checked_on(blocks, tol).also_by(best.solver)
        best = answer if answer.beats(best) else best
        if not answer.verdict.primal[0] < lowest_objective:
            break
        lowest_objective = answer.verdict.primal[0]
    best = best._replace(nit=answer.nit, otherwise=answer.otherwise)
    return improve_by_multipliers(blocks, directions, best, tol, budget)


def _working_set(problems: PenalizedProblems, answer: PenalizedAnswer) -> Array:
    """The columns in use, and those with the largest |βX̃|."""
    used = np.flatnonzero(answer.theta[0, :-1])
    priority = np.abs(problems.features.combine(answer.beta[0])[0, :-1])
    priority[used] = np.inf
    size = len(used) + max(len(used), _NEW_COLUMNS)
    return np.sort(np.argsort(-priority, kind="stable")[:size])


def _with_problem(blocks: Blocks, beta: States, new: States, index: int) -> States:
    """The blocks' β, in which one problem's is replaced."""
    return blocks.map_with(_replaced, [beta, new], index).apply(_as_state, None)[0]


def _replaced(_: PenalizedProblems, beta: Array, new: Array, index: int) -> Array:
    return np.concatenate([beta[:index], new, beta[index + 1 :]])


def _as_state(block: Array, _: None) -> tuple[Array, None]:
    return block, None
