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
from .directions import Counts, Directions, Point
from .joint import JointProblem

NAME = "newton"
DEFAULT_STEPS = 1000
#: A step length is good once the slope along the step has fallen to this share.
_FLAT = 0.1
_TRIALS = 30
#: A point is checked once the next step promises less than this share of the objective.
_SETTLED = 1e-13
#: Steps or checks in a row without progress, after which the method has stalled.
_PATIENCE = 20
#: For the joint problem: the first sharpness, its factor in each round, and its limit.
_FIRST_SHARPNESS, _SHARPENING, _SHARPEST = 0.3, 3.0, 1e7
#: A round of the joint problem ends when a step promises this share of the last gap.
_ROUGHLY = 1e-4


class _Iterate(NamedTuple):
    """A step, with θ and the blocks' states after its full length and after its best one."""

    full: tuple[Array, States]
    best: tuple[Array, States]
    #: The most that the step promises in any problem, as a share of its objective.
    promise: float
    #: Whether the full step has led to the minimum, but for rounding.
    is_last: bool

    def point(self, blocks: Blocks, is_full: bool) -> tuple[Array, States]:
        """θ and the blocks' β."""
        theta, states = self.full if is_full else self.best
        return theta, blocks.apply(_multipliers, states, is_full)[0]


def solve_by_newton(
    blocks: Blocks, directions: Directions, theta: Array, tol: float, budget: Budget
) -> Answer:
    """Solve `Problems` with a squared loss, from this θ."""
    lowest, least, idle, is_l1 = np.inf, np.inf, 0, directions.is_l1
    for nit, iterate in enumerate(_iterates(blocks, directions, theta), 1):
        status = budget.spent(NAME, nit, promise := iterate.promise, DEFAULT_STEPS)
        # Rounding may keep the promise above `_SETTLED`, but then it no longer falls.
        is_due = iterate.is_last or not promise > _SETTLED or least / 2 < promise < tol
        least = min(least, promise)
        if status or is_due:
            theta, beta = iterate.point(blocks, is_due)
            beta, figures = certify(blocks, theta, beta, is_l1)
            error = figures.error.max()
            idle, lowest = 0 if error < lowest / 2 else idle + 1, min(lowest, error)
            if status or figures.passes(tol).all() or idle > _PATIENCE:
                break
    return Answer(theta, beta, figures, NAME, nit, status or Status.STALLED)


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
        for iterate in _iterates(smooth, directions, theta):
            status, promise = (
                budget.spent(NAME, nit := nit + 1, error, DEFAULT_STEPS),
                iterate.promise,
            )
            is_due = iterate.is_last or not promise > max(_ROUGHLY * error, _SETTLED)
            if status or is_due or least < promise < tol:
                theta, beta = iterate.point(smooth, is_due)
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
    inner, counts = summaries[0], None
    while True:
        step = directions.step(blocks, states, theta, counts)
        if directions.is_l1:  # Up to a full step, this bounds the penalty's change from above.
            penalty = np.abs(theta).sum(axis=1)
            slope, bend = (np.abs(theta + step) - np.abs(theta)).sum(axis=1), 0.0
        else:
            penalty, slope, bend = inner(theta, theta) / 2, inner(theta, step), inner(step, step)
        states, summaries = blocks.apply(_along, states, step)
        descent, size = add_up(summaries)
        promise = (descent - slope) / np.maximum(penalty + size, np.finfo(float).tiny)
        good = np.where(promise > EPSILON, _FLAT * (descent - slope), np.inf)
        full = theta + step, states
        states, length, counts = _search(blocks, states, slope, bend, good, directions.is_l1)
        theta = theta + length[:, None] * step
        is_last = directions.is_exact and not counts.changed.any() and (length == 1).all()
        yield _Iterate(full, (theta, states), float(np.abs(promise).max()), is_last)


def _search(
    blocks: Blocks, states: States, slope: Array, bend: Any, good: Array, at_most_one: bool
) -> tuple[States, Array, Counts]:
    """Move to where the objective's slope is within ±``good``, by Newton's method in the length.

    The penalty's slope along the step is ``slope + length * bend``.
    """
    length, low, high = np.ones(len(slope)), np.zeros(1), np.array([np.inf])
    for trials_left in reversed(range(_TRIALS)):
        trials, summaries = blocks.apply(_trial, states, length)
        descent = sum(summaries)
        rate = slope + length * bend - descent
        is_done = ~((rate > good) | (rate < -good) & ((length < 1) | (not at_most_one)))
        if is_done.all() or not trials_left:
            break
        low, high = np.where(rate < 0, length, low), np.where(rate > 0, length, high)
        curvature = sum(blocks.apply(_bend, trials)[1])
        guess = length - rate / (bend + curvature)
        halfway = np.minimum((low + high) / 2, 2 * length)
        length = np.where(is_done, length, np.where((low < guess) & (guess < high), guess, halfway))
    return trials, length, Counts(*add_up(blocks.apply(_count, trials)[1]))


def _start(problems: Any, _: None, theta: Array) -> tuple[Point, Any]:
    outputs = problems.features.outputs(theta)
    return Point(outputs, *problems.derivatives(outputs)), problems.inner


def _along(problems: Any, point: Point, step: Array) -> tuple[Point, Any]:
    """The outputs' change in a full step, the loss's fall along it, and about the loss itself."""
    change = problems.features.outputs(step)
    sums = problems.inner(point.beta, change), problems.size(point.beta)
    return Point(point.outputs, point.beta, point.curvature, point.curvature, change), sums


def _trial(problems: Any, point: Point, length: Array) -> tuple[Point, Any]:
    change = point.change
    outputs = length[:, None] * change
    outputs += point.outputs
    beta, curvature = problems.derivatives(outputs)
    return Point(outputs, beta, curvature, point.held, change), problems.inner(beta, change)


def _bend(problems: Any, point: Point) -> tuple[None, Array]:
    return None, problems.inner(problems.bend(point.curvature, point.change), point.change)


def _count(problems: Any, point: Point) -> tuple[None, Any]:
    return None, problems.count_changes(point.curvature, point.held)


def _multipliers(problems: Any, point: Point, is_full: bool) -> tuple[Array, None]:
    """β here, or after a full step by the linear model, which keeps βX̃ = θ to more digits."""
    return point.beta - (problems.bend(point.curvature, point.change) if is_full else 0), None
