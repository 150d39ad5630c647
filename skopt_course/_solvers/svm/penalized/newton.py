"""Newton's method for a squared loss, over blocks of rows, for several problems side by side.

The loss is piecewise quadratic, so a full step is exact once the rows that have a loss stay the
same. This follows Keerthi and DeCoste (2005), "A modified finite Newton method for fast solution of
large scale linear SVMs". `directions` solves for the steps. With the L1 penalty they are the
proximal steps of Yuan, Ho and Lin (2012), "An improved GLMNET for L1-regularized logistic
regression".
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...._base.arrays import EPSILON, Array
from ...._base.result import Status
from ...._base.runtime.blocks import Blocks, States, add_up
from ...._base.runtime.budget import Budget
from .certify import Answer, certify
from .directions import Directions, Point
from .joint import JointProblem

NAME = "newton"
DEFAULT_STEPS = 1000
#: A step length is good once the slope along the step has fallen to this share.
_FLAT = 0.1
_TRIALS = 30
#: A point is checked once the next step promises less than this share of the objective.
_SETTLED = 1e-13
#: Steps or checks in a row without progress, after which the method has stalled.
_PATIENCE = 8
#: For the joint problem: the first sharpness, its factor in each round, and its limit.
_FIRST_SHARPNESS, _SHARPENING, _SHARPEST = 0.3, 3.0, 1e7
#: A round of the joint problem ends when a step promises this share of the last gap.
_ROUGHLY = 1e-4


class _Iterate(NamedTuple):
    #: Where a full step leads.
    theta: Array
    states: States
    #: The most that this step promises in any problem, as a share of its objective.
    promise: float


def solve_by_newton(
    blocks: Blocks, directions: Directions, theta: Array, tol: float, budget: Budget
) -> Answer:
    """Solve `Problems` with a squared loss, from this θ."""
    lowest, least, idle, is_l1 = np.inf, np.inf, 0, directions.is_l1
    for nit, (ahead, states, promise) in enumerate(_iterates(blocks, directions, theta), 1):
        status = budget.spent(NAME, nit, promise, DEFAULT_STEPS)
        # Rounding may keep the promise above `_SETTLED`, but then it no longer falls.
        is_due = not promise > _SETTLED or least / 2 < promise < tol
        least = min(least, promise)
        if status or is_due:
            if status and not promise < tol:  # A full step might overshoot.
                ahead, beta = directions.theta, blocks.apply(_multipliers, states, False)[0]
            else:
                beta = blocks.apply(_multipliers, states, True)[0]
            beta, figures = certify(blocks, ahead, beta, is_l1)
            error = figures.error.max()
            idle, lowest = 0 if error < lowest / 2 else idle + 1, min(lowest, error)
            if status or figures.passes(tol).all() or idle > _PATIENCE * (1 + 4 * is_l1):
                break
    return Answer(ahead, beta, figures, NAME, nit, status or Status.STALLED)


def solve_by_multipliers(
    blocks: Blocks, directions: Directions, start: Answer, tol: float, budget: Budget
) -> Answer:
    """Solve a `JointProblem` by the augmented Lagrangian method, with Newton steps in each round.

    See Li, Sun and Toh (2018), "A highly efficient semismooth Newton augmented Lagrangian method
    for solving Lasso problems".
    """
    best, (theta, beta, figures, _, nit, _) = start, start
    sharpness, idle, status = _FIRST_SHARPNESS, 0, None
    while not (status or best.figures.passes(tol).all() or idle > _PATIENCE):
        error, least = min(float(figures.error[0]), 1.0), np.inf
        smooth = blocks.map_with(JointProblem.smoothed, [beta], sharpness)
        for ahead, states, promise in _iterates(smooth, directions.anew(), theta):
            status = budget.spent(NAME, nit := nit + 1, error, DEFAULT_STEPS)
            if status or not promise > max(_ROUGHLY * error, _SETTLED) or least < promise < tol:
                theta, beta = ahead, smooth.apply(_multipliers, states, True)[0]
                break
            least = min(least, promise)
        beta, figures = certify(blocks, theta, beta, False)
        idle += sharpness == _SHARPEST and not figures.error[0] < best.figures.error[0] / 2
        if figures.passes(tol)[0] or figures.primal[0] < best.figures.primal[0]:
            best = Answer(theta, beta, figures, NAME, nit)
        sharpness = min(_SHARPENING * sharpness, _SHARPEST)
    return best._replace(nit=nit, otherwise=status or Status.STALLED)


def _iterates(blocks: Blocks, directions: Directions, theta: Array) -> Iterator[_Iterate]:
    """Take steps without end. The caller decides when to stop."""
    states, summaries = blocks.apply(_start, None, theta)
    inner = summaries[0]
    while True:
        states, step = directions.next(blocks, states, theta)
        if directions.is_l1:  # Up to a full step, this bounds the penalty's change from above.
            penalty = np.abs(theta).sum(axis=1)
            slope, bend = (np.abs(theta + step) - np.abs(theta)).sum(axis=1), 0.0
        else:
            penalty, slope, bend = inner(theta, theta) / 2, inner(theta, step), inner(step, step)
        states, summaries = blocks.apply(_along, states, step)
        descent, size = add_up(summaries)
        promise = (descent - slope) / np.maximum(penalty + size, np.finfo(float).tiny)
        yield _Iterate(theta + step, states, float(np.abs(promise).max()))
        good = np.where(promise > EPSILON, _FLAT * (descent - slope), np.inf)
        states, length = _search(blocks, states, slope, bend, good, directions.is_l1)
        theta = theta + length[:, None] * step


def _search(
    blocks: Blocks, states: States, slope: Array, bend: Any, good: Array, at_most_one: bool
) -> tuple[States, Array]:
    """Move to where the objective's slope is within ±``good``, by Newton's method in the length.

    The penalty's slope along the step is ``slope + length * bend``.
    """
    length, low, high = np.ones(len(slope)), 0.0, np.inf
    for trials_left in reversed(range(_TRIALS)):
        trials, summaries = blocks.apply(_trial, states, length)
        descent, curvature = add_up(summaries)
        rate = slope + length * bend - descent
        is_done = ~((rate > good) | (rate < -good) & ((length < 1) | (not at_most_one)))
        if is_done.all() or not trials_left:
            break
        low, high = np.where(rate < 0, length, low), np.where(rate > 0, length, high)
        guess = length - rate / (bend + curvature)
        halfway = np.minimum((low + high) / 2, 2 * length)
        length = np.where(is_done, length, np.where((low < guess) & (guess < high), guess, halfway))
    return trials, length


def _start(problems: Any, _: None, theta: Array) -> tuple[Point, Any]:
    outputs = problems.features.outputs(theta)
    return Point(outputs, *problems.derivatives(outputs)), problems.inner


def _along(problems: Any, point: Point, step: Array) -> tuple[Point, Any]:
    """The outputs' change in a full step, the loss's fall along it, and about the loss itself."""
    change = problems.features.outputs(step)
    sums = problems.inner(point.beta, change), problems.size(point.beta)
    return Point(*point[:-1], change), sums


def _trial(problems: Any, point: Point, length: Array) -> tuple[Point, Any]:
    change = point.change
    outputs = length[:, None] * change
    outputs += point.outputs
    beta, curvature = problems.derivatives(outputs)
    sums = problems.inner(beta, change), problems.inner(problems.bend(curvature, change), change)
    return Point(outputs, beta, curvature, point.held), sums


def _multipliers(problems: Any, point: Point, is_ahead: bool) -> tuple[Array, None]:
    """β here, or after a full step by the linear model, which keeps βX̃ = θ to more digits."""
    return point.beta - is_ahead * problems.bend(point.curvature, point.change), None
