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

from ....._base.arrays import EPSILON, Array, median, squared_norms
from ....._base.result import Status
from ....._base.runtime.blocks import Blocks, States, add_up
from ....._base.runtime.budget import Budget
from .certify import Answer, certify
from .directions import Directions, Point, Sums
from .problem import Problems

NAME = "newton"
#: scikit-learn's ``max_iter``, which is far more than most problems need.
DEFAULT_STEPS = 1000
#: A step length is good once the slope along the step has fallen to this share.
FLAT = 0.03
TRIALS = 30
#: A point is checked once the next step promises less than this share of the objective.
SETTLED = 1e-13
#: Checks in a row without progress, after which a method has stalled.
_PATIENCE = 6
#: Most problems take under 20 steps. After this many, the method of multipliers takes over.
PLAIN_STEPS = 50
#: Its first sharpness times ‖x‖², its last one over the cost, and its growth after a single step.
_SOFTEST, _SHARPEST, _SHARPENING = 30.0, 1e7, 12.0
#: It starts from zero unless the gap is below this share.
_NEAR = 0.01
#: A round ends when a step promises this share of the last gap's square.
_ROUGHLY = 1e-3
_SAMPLE_ROWS = 64
#: A step is short if the line search keeps less than this share of it.
_SHORT = 0.1


class _Iterate(NamedTuple):
    """A step, with θ and the blocks' states after its full length and after its best one."""

    full: tuple[Array, States]
    best: tuple[Array, States]
    #: The most that the step promises in any problem, as a share of its objective.
    promise: float
    #: Whether the full step has led to the minimum, but for rounding.
    is_last: bool
    #: The share of it that the line search has kept, for each problem.
    length: Array

    def is_settled(self, aim: float, least: float, tol: float) -> bool:
        """Whether the promise is below ``aim``, or small and no longer falling from ``least``."""
        return self.is_last or not self.promise > aim or least / 2 < self.promise < tol

    def point(self, blocks: Blocks, is_full: bool) -> tuple[Array, States]:
        """θ and the blocks' β."""
        theta, states = self.full if is_full else self.best
        return theta, blocks.apply(_multipliers, states, is_full)[0]


def solve_by_newton(
    blocks: Blocks, directions: Directions, theta: Array, tol: float, budget: Budget
) -> Answer:
    """Solve `Problems` with a squared loss, from this θ."""
    answer = take_plain_steps(blocks, directions, theta, tol, budget, PLAIN_STEPS)
    return improve_by_multipliers(blocks, directions, answer, tol, budget)


def take_plain_steps(
    blocks: Blocks,
    directions: Directions,
    theta: Array,
    tol: float,
    budget: Budget,
    most: int,
    most_short: float = np.inf,
) -> Answer:
    """Take Newton steps from θ. After ``most`` of them, the method counts as stalled.

    It also does once the problems have had ``most_short`` short steps on average.
    """
    n_short = 0
    lowest, least, idle, is_l1 = np.inf, np.inf, 0, directions.is_l1
    for nit, iterate in enumerate(_iterates(blocks, directions, theta), 1):
        status = budget.spent(NAME, nit, iterate.promise, DEFAULT_STEPS)
        is_due, least = iterate.is_settled(SETTLED, least, tol), min(least, iterate.promise)
        n_short += int(np.count_nonzero(iterate.length < _SHORT))
        is_spent = nit >= most or n_short >= most_short * len(theta)
        if status or is_due or is_spent:
            theta, beta = iterate.point(blocks, is_due)
            beta, figures = certify(blocks, theta, beta, is_l1)
            answer = Answer(theta, beta, figures, NAME, nit, status or Status.STALLED)
            if status or figures.passes(tol).all():
                return answer
            error = figures.error.max()
            idle, lowest = 0 if error < lowest / 2 else idle + 1, min(lowest, error)
            if idle > _PATIENCE or is_spent:
                break
    return answer


def improve_by_multipliers(
    blocks: Blocks, directions: Directions, start: Answer, tol: float, budget: Budget
) -> Answer:
    """Improve on ``start`` by the augmented Lagrangian method, with Newton steps in each round.

    A round takes a proximal step on the dual. That caps a huge C, at which Newton's method would
    take up one row in each step. See Li, Sun and Toh (2018), "A highly efficient semismooth Newton
    augmented Lagrangian method for solving Lasso problems".
    """
    if start.is_final(tol):
        return start
    costs, lengths = np.max(blocks.apply(_sizes, None, directions.is_l1)[1], axis=0)
    sharpness, idle, status = min(costs, _SOFTEST / lengths), 0, None
    best, (theta, beta, figures, _, nit, _) = start, start
    if not figures.error.max() < _NEAR:
        beta, figures = certify(blocks, theta := 0 * theta, None, directions.is_l1)
    while not (status or best.figures.passes(tol).all() or idle > _PATIENCE):
        error, least, before = min(float(figures.error.max()), 1.0), np.inf, nit
        smooth = blocks.map_with(Problems.smoothed, [beta], sharpness)
        for iterate in _iterates(smooth, directions, theta):
            status = budget.spent(NAME, nit := nit + 1, error, DEFAULT_STEPS)
            is_due = iterate.is_settled(max(_ROUGHLY * error**2, SETTLED), least, tol)
            if status or is_due or nit - before >= PLAIN_STEPS:
                theta, beta = iterate.point(smooth, is_due)
                break
            least = min(least, iterate.promise)
        beta, figures = certify(blocks, theta, beta, directions.is_l1)
        is_sharpest = not sharpness < _SHARPEST * costs
        idle += is_sharpest and not figures.error.max() < best.figures.error.max() / 2
        if (answer := Answer(theta, beta, figures, NAME, nit)).beats(best, tol):
            best = answer
        # The more steps a round takes, the more gently the next one is sharpened.
        sharpness *= 1 if is_sharpest else 1 + _SHARPENING / (nit - before)
    return best._replace(nit=nit, otherwise=status or Status.STALLED)


def _sizes(problems: Problems, _: None, is_l1: bool) -> tuple[None, tuple[float, float]]:
    """A typical cost, and 1 over a cost at which the penalty still outweighs the loss."""
    features, cost = problems.features, problems.cost[problems.cost > 0]
    if not len(cost):
        return None, (0.0, 0.0)
    if is_l1:
        return None, (median(cost), np.abs(features.combine(problems.target)).max())
    sample = features.X[:: features.X.shape[0] // _SAMPLE_ROWS + 1]
    return None, (median(cost), median(squared_norms(sample)) + features.constant**2)


def _iterates(blocks: Blocks, directions: Directions, theta: Array) -> Iterator[_Iterate]:
    """Take steps without end. The caller decides when to stop."""
    states = blocks.apply(_start, None, theta)[0]
    sums = _sums(blocks, states)
    while True:
        step = directions.step(blocks, states, theta, sums)
        if directions.is_l1:  # Up to a full step, this bounds the penalty's change from above.
            penalty = np.abs(theta).sum(axis=1)
            slope, bend = (np.abs(theta + step) - np.abs(theta)).sum(axis=1), 0.0
        else:
            penalty, slope, bend = (
                np.vecdot(theta, theta) / 2,
                np.vecdot(theta, step),
                np.vecdot(step, step),
            )
        states, summaries = blocks.apply(_along, states, step)
        descent = sum(summaries)
        promise = (descent - slope) / np.maximum(penalty + sums.loss, np.finfo(float).tiny)
        good = np.where(promise > EPSILON, FLAT * (descent - slope), np.inf)
        full = theta + step, states
        states, length = _search(blocks, states, slope, bend, good, directions.is_l1)
        theta, sums = theta + length[:, None] * step, _sums(blocks, states)
        is_last = directions.is_exact and not sums.changed.any() and (length == 1).all()
        yield _Iterate(full, (theta, states), float(np.abs(promise).max()), is_last, length)


def _search(
    blocks: Blocks, states: States, slope: Array, bend: Any, good: Array, at_most_one: bool
) -> tuple[States, Array]:
    """Move to where the objective's slope is within ±``good``, by Newton's method in the length.

    The penalty's slope along the step is ``slope + length * bend``.
    """
    length, low, high = np.ones(len(slope)), np.zeros(1), np.array([np.inf])
    for trials_left in reversed(range(TRIALS)):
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
    return trials, length


def _start(problems: Problems, _: None, theta: Array) -> tuple[Point, None]:
    outputs = problems.features.outputs(theta)
    return Point(outputs, *problems.derivatives(outputs)), None


def _along(problems: Problems, point: Point, step: Array) -> tuple[Point, Any]:
    """The outputs' change in a full step, and the rate at which the loss falls along it."""
    change = problems.features.outputs(step)
    ahead = Point(point.outputs, point.beta, point.curvature, point.curvature, change)
    return ahead, np.vecdot(point.beta, change)


def _trial(problems: Problems, point: Point, length: Array) -> tuple[Point, Any]:
    change = point.change
    outputs = length[:, None] * change
    outputs += point.outputs
    beta, curvature = problems.derivatives(outputs)
    return Point(outputs, beta, curvature, point.held, change), np.vecdot(beta, change)


def _bend(problems: Problems, point: Point) -> tuple[None, Array]:
    return None, np.vecdot(point.curvature * point.change, point.change)


def _sums(blocks: Blocks, states: States) -> Sums:
    return Sums(*add_up(blocks.apply(_count, states)[1]))


def _count(problems: Problems, point: Point) -> tuple[None, Any]:
    masks = [point.curvature > 0] + ([] if point.held is None else [point.curvature != point.held])
    counts = (np.array([*map(np.count_nonzero, mask)]) for mask in masks)
    return None, (problems.loss(point.beta), *counts)


def _multipliers(problems: Problems, point: Point, is_full: bool) -> tuple[Array, None]:
    """β here, or after a full step by the linear model, which keeps βX̃ = θ to more digits."""
    return point.beta - (point.curvature * point.change if is_full else 0), None
