"""The L1 penalty: Newton's method, then an interior-point method for what that leaves."""

from dataclasses import replace

import numpy as np

from ....._base.arrays import Array
from ....._base.runtime.blocks import Blocks, LocalBlocks, States
from ....._base.runtime.budget import Budget
from .certify import Answer, certify
from .directions import ByColumns, Factored
from .features import Features
from .l1_path import solve_on_l1_path
from .newton import PLAIN_STEPS, improve_by_multipliers, take_plain_steps
from .problem import Problems

#: Newton's method gets about as many steps as the interior-point method would take.
_NEWTON_STEPS = 35
#: It hands over sooner after this many short steps, which show that it has begun to crawl.
_SHORT_STEPS = 3
#: A working set has as many new columns as are in use, or at least this many.
_NEW_COLUMNS = 200
#: The most columns of a working set, since their system is factored in every step.
_MOST_COLUMNS = 1500


def solve_narrow(blocks: Blocks, theta: Array, tol: float, budget: Budget) -> Answer:
    """Solve `Problems` whose Hessians can be factored, from this θ."""
    directions = Factored(True, budget)
    answer = take_plain_steps(blocks, directions, theta, tol, budget, _NEWTON_STEPS, _SHORT_STEPS)
    newton_steps = answer.nit
    for line in np.flatnonzero(~answer.figures.passes(tol)).tolist():
        if answer.is_final(tol):
            break
        own = blocks.map(Problems.lines, slice(line, line + 1))
        other = solve_on_l1_path(own, theta.shape[1], tol, budget, newton_steps)
        answer = answer._replace(nit=max(answer.nit, other.nit), otherwise=other.otherwise)
        if other.figures.passes(tol)[0] or not answer.figures.primal[line] < other.figures.primal:
            answer.theta[line] = other.theta[0]
            beta = _with_line(blocks, answer.beta, other.beta, line)
            beta, figures = certify(blocks, answer.theta, beta, is_l1=True)
            answer = answer._replace(beta=beta, figures=figures).also_by(other.solver)
    return improve_by_multipliers(blocks, Factored(True, budget), answer, tol, budget)


def solve_wide(problems: Problems, theta: Array, tol: float, budget: Budget) -> Answer:
    """Solve one problem in memory, on working sets of its columns."""
    blocks, directions = LocalBlocks([problems]), ByColumns(True, budget)
    best = answer = take_plain_steps(blocks, directions, theta, tol, budget, PLAIN_STEPS)
    lowest = np.inf
    while not answer.is_final(tol) and (columns := _working_set(problems, answer)) is not None:
        features = Features(problems.features.X[:, columns], problems.features.constant)
        narrow = LocalBlocks([replace(problems, features=features)])
        answer = solve_on_l1_path(narrow, features.width, tol, budget, answer.nit)
        theta = np.zeros(theta.shape)
        theta[:, np.append(columns, -1)] = answer.theta
        figures = certify(blocks, theta, answer.beta, is_l1=True)[1]
        answer = answer._replace(theta=theta, figures=figures).also_by(best.solver)
        best = answer if answer.beats(best, tol) else best
        if not figures.primal[0] < lowest:
            break
        lowest = figures.primal[0]
    best = best._replace(nit=answer.nit, otherwise=answer.otherwise)
    return improve_by_multipliers(blocks, directions, best, tol, budget)


def _working_set(problems: Problems, answer: Answer) -> Array | None:
    """The columns in use and those with the largest |βX̃|, or None if that makes too many."""
    used = np.flatnonzero(answer.theta[0, :-1])
    priority = np.abs(problems.features.combine(answer.beta[0])[0, :-1])
    priority[used] = np.inf
    columns = np.argsort(-priority, kind="stable")[: len(used) + max(len(used), _NEW_COLUMNS)]
    return np.sort(columns) if len(columns) <= _MOST_COLUMNS else None


def _with_line(blocks: Blocks, beta: States, new: States, line: int) -> States:
    """The blocks' β, in which one problem's is replaced."""
    return blocks.map_with(_replaced, [beta, new], line).apply(_as_state, None)[0]


def _replaced(_: Problems, beta: Array, new: Array, line: int) -> Array:
    return np.concatenate([beta[:line], new, beta[line + 1 :]])


def _as_state(block: Array, _: None) -> tuple[Array, None]:
    return block, None
