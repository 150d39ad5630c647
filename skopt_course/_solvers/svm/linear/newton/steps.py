"""Newton's method for a squared loss, over blocks of rows, for several problems side by side.

The loss is piecewise quadratic, so a full step is exact once the rows that have a loss stay the
same. This follows Keerthi and DeCoste (2005), "A modified finite Newton method for fast solution of
large scale linear SVMs". `directions` solves for the steps. With the L1 penalty they are the
proximal steps of Yuan, Ho and Lin (2012), "An improved GLMNET for L1-regularized logistic
regression".
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..... import _loops
from ....._base.arrays import EPSILON, Array, c_ordered, median, squared_norms
from ....._base.result import Status
from ....._base.runtime.blocks import Blocks, States
from ....._base.runtime.budget import Budget
from ...penalized import PenalizedProblems
from ..answer import DEFAULT_STEPS, PenalizedAnswer, checked
from .directions import Directions, LossPoint, LossSums

NAME = "newton"
#: A step length is good once the slope along the step has fallen to this share.
_FLAT_SLOPE = 0.03
#: The most lengths that are tried for one step.
_MOST_TRIALS = 30
#: A point is checked once the next step promises less than this share of the objective.
_SETTLED = 1e-13
#: Checks in a row without progress, after which a method has stalled.
_PATIENCE = 6
#: A step is short if the line search keeps less than this share of it.
_SHORT_LENGTH = 0.1
#: Most problems take under 20 steps. After this many, the method of multipliers takes over.
PLAIN_STEPS = 50
#: Its first proximal step has this size over ‖x‖², at which Newton's method is still quick.
_FIRST_STEP_SIZE = 30.0
#: Its last one has this many times the cost, at which the proximal term no longer matters.
_LAST_STEP_SIZE = 1e7
#: The step size grows by this many times itself, over the Newton steps that a round has taken.
_STEP_SIZE_GROWTH = 12.0
#: The method of multipliers starts from zero, unless the relative gap is below this.
_WARM_START_GAP = 0.01
#: Its rounds end when a step promises this share of the last gap's square.
_ROUND_ACCURACY = 1e-3


class _NewtonStep(NamedTuple):
    """A step, with θ and the blocks' states after its full length and after its best one."""

    full: tuple[Array, States]
    best: tuple[Array, States]
    #: The most that the step promises in any problem, as a share of its objective.
    promise: float
    #: Whether the full step has led to the minimum, but for rounding.
    is_last: bool
    #: The share of it that the line search has kept, for each problem.
    length: Array

    def is_settled(self, goal: float, least_promise: float, tol: float) -> bool:
        """Whether the promise is below ``goal``, or is small and has stopped falling."""
        return self.is_last or not self.promise > goal or least_promise / 2 < self.promise < tol

    def point(self, blocks: Blocks, is_full: bool) -> tuple[Array, States]:
        """θ and the blocks' β."""
        theta, states = self.full if is_full else self.best
        return theta, blocks.apply(_multipliers, states, is_full)[0]


def solve_by_newton(
    blocks: Blocks, directions: Directions, theta: Array, tol: float, budget: Budget
) -> PenalizedAnswer:
    """Solve `PenalizedProblems` with a squared loss, from this θ."""
    answer = take_plain_steps(blocks, directions, theta, tol, budget)
    return improve_by_multipliers(blocks, directions, answer, tol, budget)


def take_plain_steps(
    blocks: Blocks,
    directions: Directions,
    theta: Array,
    tol: float,
    budget: Budget,
    *,
    most_steps: int = PLAIN_STEPS,
    most_short_steps: float = np.inf,
) -> PenalizedAnswer:
    """Take Newton steps from θ. After ``most_steps``, the method counts as stalled.

    It also does once the problems have had ``most_short_steps`` on average.
    """
    lowest_error = least_promise = np.inf
    n_short = n_idle = 0
    for nit, step in enumerate(_steps(blocks, directions, theta), 1):
        status = budget.spent(NAME, nit, step.promise, DEFAULT_STEPS)
        is_settled = step.is_settled(_SETTLED, least_promise, tol)
        least_promise = min(least_promise, step.promise)
        n_short += int(np.count_nonzero(step.length < _SHORT_LENGTH))
        is_spent = nit >= most_steps or n_short >= most_short_steps * len(theta)
        if status or is_settled or is_spent:
            theta, beta = step.point(blocks, is_full=is_settled)
            answer = checked(blocks, theta, beta, tol=tol, solver=NAME, nit=nit, otherwise=status)
            if answer.is_final or is_spent:
                break
            n_idle = 0 if answer.error < lowest_error / 2 else n_idle + 1
            lowest_error = min(lowest_error, answer.error)
            if n_idle > _PATIENCE:
                break
    return answer


def improve_by_multipliers(
    blocks: Blocks, directions: Directions, start: PenalizedAnswer, tol: float, budget: Budget
) -> PenalizedAnswer:
    """Improve on ``start`` by the augmented Lagrangian method, with Newton steps in each round.

    A round takes a proximal step on the dual. That caps a huge C, at which Newton's method would
    take up one row in each step. See Li, Sun and Toh (2018), "A highly efficient semismooth Newton
    augmented Lagrangian method for solving Lasso problems".
    """
    if start.is_final:
        return start
    cost, stiffness = np.max(blocks.apply(_cost_and_stiffness, None)[1], axis=0)
    step_size = min(cost, _FIRST_STEP_SIZE / stiffness)
    best = last = start
    nit, n_idle, status = start.nit, 0, None
    if not start.error < _WARM_START_GAP:
        last = checked(blocks, np.zeros(start.theta.shape), None, tol=tol, solver=NAME, nit=nit)
    while not (status or best.has_passed or n_idle > _PATIENCE):
        error, least_promise = min(last.error, 1.0), np.inf
        goal = max(_ROUND_ACCURACY * error**2, _SETTLED)
        proximal = blocks.map_with(_proximal_problems, [last.beta], step_size)
        for n_steps, step in enumerate(_steps(proximal, directions, last.theta), 1):
            status = budget.spent(NAME, nit + n_steps, error, DEFAULT_STEPS)
            is_settled = step.is_settled(goal, least_promise, tol)
            if status or is_settled or n_steps >= PLAIN_STEPS:
                break
            least_promise = min(least_promise, step.promise)
        nit += n_steps
        theta, beta = step.point(proximal, is_full=is_settled)
        last = checked(blocks, theta, beta, tol=tol, solver=NAME, nit=nit)
        if step_size < _LAST_STEP_SIZE * cost:
            step_size *= 1 + _STEP_SIZE_GROWTH / n_steps
        elif not last.error < best.error / 2:
            n_idle += 1
        if last.beats(best):
            best = last
    return best._replace(nit=nit, otherwise=status or Status.STALLED)


def _proximal_problems(
    problems: PenalizedProblems, beta: Array, step_size: float
) -> PenalizedProblems:
    """The problems whose dual has the term -‖β - this β‖²/(2 step_size), which caps the costs."""
    cost = problems.cost / (1 + 2 * problems.cost / step_size)
    return replace(problems, target=problems.target + beta / step_size, cost=cost)


def _cost_and_stiffness(problems: PenalizedProblems, _: None) -> tuple[None, tuple[float, float]]:
    """A typical cost, and 1 over a cost at which the penalty still outweighs the loss."""
    features, cost = problems.features, problems.cost[problems.cost > 0]
    if not len(cost):
        return None, (0.0, 0.0)
    if problems.form.is_l1:
        return None, (median(cost), np.abs(features.combine(problems.target)).max())
    return None, (median(cost), median(squared_norms(features.sample())) + features.constant**2)


def _steps(blocks: Blocks, directions: Directions, theta: Array) -> Iterator[_NewtonStep]:
    """Take steps without end. The caller decides when to stop."""
    states, summaries = blocks.apply(_start, None, theta)
    sums = LossSums(*sum(summaries[1:], summaries[0]))
    directions.forget()
    while True:
        step = directions.step(blocks, states, theta, sums)
        if (
            directions.is_l1
        ):  # Up to a full step, this slope bounds the penalty's change from above.
            penalty = np.abs(theta).sum(axis=1)
            slope = (np.abs(theta + step) - np.abs(theta)).sum(axis=1)
            curvature = np.zeros(len(theta))
        else:
            penalty = np.vecdot(theta, theta) / 2
            slope, curvature = np.vecdot(theta, step), np.vecdot(step, step)
        start, descents = blocks.apply(_along, states, step)
        descent = sum(descents) - slope
        promise = descent / np.maximum(penalty + sums.loss, np.finfo(float).tiny)
        flat = np.where(promise > EPSILON, _FLAT_SLOPE * descent, np.inf)
        states, sums, length = _search(blocks, start, slope, curvature, flat, directions.is_l1)
        full_theta, theta = theta + step, theta + length[:, None] * step
        yield _NewtonStep(
            full=(full_theta, start),
            best=(theta, states),
            promise=float(np.abs(promise).max()),
            is_last=directions.is_exact and not sums.n_changed.any() and (length == 1).all(),
            length=length,
        )


def _search(
    blocks: Blocks, start: States, slope: Array, curvature: Array, flat: Array, at_most_one: bool
) -> tuple[States, LossSums, Array]:
    """Move to where the objective's slope is within ±``flat``, by Newton's method in the length.

    The penalty's slope along the step is ``slope + length * curvature``.
    """
    length, low, high = np.ones(len(slope)), np.zeros(1), np.array([np.inf])
    for trials_left in reversed(range(_MOST_TRIALS)):
        states, summaries = blocks.apply(_trial, start, length)
        sums = LossSums(*sum(summaries[1:], summaries[0]))
        rate = slope + length * curvature - sums.descent
        is_open = np.abs(rate) > flat
        if at_most_one:
            is_open &= (rate > 0) | (length < 1)
        if not (trials_left and is_open.any()):
            break
        low, high = np.where(rate < 0, length, low), np.where(rate > 0, length, high)
        guess = length - rate / (curvature + sums.curvature)
        halfway = np.minimum((low + high) / 2, 2 * length)
        length = np.where(is_open, np.where((low < guess) & (guess < high), guess, halfway), length)
    return states, sums, length


def _start(problems: PenalizedProblems, _: None, theta: Array) -> tuple[LossPoint, Array]:
    origin = LossPoint(np.zeros((3, *problems.cost.shape)), change=problems.features.outputs(theta))
    return _trial(problems, origin, np.ones(len(theta)))


def _along(problems: PenalizedProblems, point: LossPoint, step: Array) -> tuple[LossPoint, Any]:
    """The outputs' change in a full step, and the rate at which the loss falls along it."""
    change = problems.features.outputs(step)
    return LossPoint(point.values, change=change), np.vecdot(point.beta, change)


def _trial(problems: PenalizedProblems, start: LossPoint, length: Array) -> tuple[LossPoint, Array]:
    """The point at these shares of the step, and its `LossSums`."""
    values = np.empty(start.values.shape)
    sums = np.empty((len(LossSums._fields), len(length)))
    is_classifier, epsilon = problems.epsilon is None, problems.epsilon or 0.0
    # On a cluster, a chunk that has been sent from elsewhere may not be aligned.
    target, cost = c_ordered(problems.target), c_ordered(problems.cost)
    before, change = c_ordered(start.values), c_ordered(start.change)
    _loops.move_outputs(
        target, cost, is_classifier, epsilon, before, change, c_ordered(length), values, sums
    )
    return LossPoint(values, last_curvature=start.curvature), sums


def _multipliers(_: PenalizedProblems, point: LossPoint, is_full: bool) -> tuple[Array, None]:
    """β here, or after a full step by the linear model, which keeps βX̃ = θ to more digits."""
    return point.beta - point.curvature * point.change if is_full else point.beta, None
