"""What the ν models add to `SupportVectorProblem`: their ε and b, and their feasible points.

Once ε or the margin is chosen, a ν model is an ordinary problem. `placed` chooses it, so that the
ordinary slopes and the ordinary check apply. All functions work along the last axis.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array, line_starts
from .problem import SupportVectorProblem, made_feasible

#: A share of a cost that is only rounding.
_ROUNDING = 1e-11
#: A multiplier within this share of its bound is at it, but for the rounding of a change of scale.
_AT_BOUND = 1e-9
#: `outskirts` pays from this many support vectors. Its sample has half as many rows.
_SAMPLE_ROWS = 256
_GOLDEN = (5**0.5 - 1) / 2


class Placed(NamedTuple):
    """A ν model at the best ε and b for some residuals."""

    #: The ordinary problem. A classifier's has the targets ±ρ.
    problem: SupportVectorProblem
    #: Its t - f(x).
    residual: Array
    intercept: Any
    #: ε, or -ρ for a classifier and for one class.
    epsilon: Any


def placed(problem: SupportVectorProblem, beta: Array, residual: Array) -> Placed:
    """Choose ε and b with the least primal objective, given t - w'φ(x).

    The rows with β > 0 have their kink at b + ε and the others at b - ε. Each of the two is a
    weighted quantile of the residuals.
    """
    ordinary = replace(problem, total=None, size=None)
    above = level(residual, problem.upper, np.maximum(beta, 0).sum(-1, keepdims=True))
    if problem.size is None:
        return Placed(ordinary, residual - above, above, above)
    below = -level(-residual, -problem.lower, np.maximum(-beta, 0).sum(-1, keepdims=True))
    intercept, epsilon = (above + below) / 2, (above - below) / 2
    if not problem.is_regression:
        target = np.where(problem.upper > 0, -epsilon, epsilon)
        return Placed(
            replace(ordinary, target=target), residual + target - intercept, intercept, epsilon
        )
    if problem.spare(beta) or not epsilon.item() > 0:
        # Without a tube, β = 0 stands for two equal multipliers, and b is a weighted median.
        intercept = level(residual, problem.upper, problem.upper.sum(-1, keepdims=True) / 2)
        epsilon = 0 * epsilon
    return Placed(
        replace(ordinary, epsilon=epsilon.item()), residual - intercept, intercept, epsilon
    )


def level(values: Array, weights: Array, amount: Array) -> Array:
    """The level above which the values have this ``amount`` of weight; the midpoint of any tie."""
    weights, starts = weights + np.zeros(values.shape), line_starts(values)
    lowest = values.min(-1, where=weights > 0, initial=np.inf, keepdims=True)
    values = np.where(weights > 0, values, np.where(lowest < np.inf, lowest, 0.0))
    order = (-values).argsort() + starts
    passed = weights.take(order).cumsum(-1)[..., :-1]
    ends = amount * (1 - _ROUNDING), amount * (1 + _ROUNDING)
    first, last = ((passed < end).sum(-1, keepdims=True) + starts for end in ends)
    return (values.take(order.take(first)) + values.take(order.take(last))) / 2


def outskirts(problem: SupportVectorProblem) -> Array | None:
    """For one large class, a guess of β: the rows that are least like a sample of all."""
    if (
        problem.total is None
        or problem.is_linear
        or np.sum(problem.total) < _SAMPLE_ROWS * problem.units.cost
    ):
        return None
    sample = np.unique((np.arange(_SAMPLE_ROWS // 2) * _GOLDEN % 1 * len(problem)).astype(np.intp))
    distance = -problem.gram.product(sample, problem.upper[sample], np.float64)
    return problem.upper * (distance >= level(distance, problem.upper, problem.total))


def feasible_start(problem: SupportVectorProblem, guess: Array | None) -> Array | None:
    """A feasible β for any problem. It is like the ``guess``, which may have any scale."""
    lower, upper = problem.lower, problem.upper
    if not problem.is_nu:
        return None if guess is None else made_feasible(guess, lower, upper)
    guess = np.zeros(upper.shape) if guess is None else guess
    if problem.total is not None:
        return _filled(guess, upper, problem.total)
    half = problem.size / 2
    if problem.is_regression:
        guess = made_feasible(guess, lower, upper)
        half = np.minimum(half, np.abs(guess).sum(-1, keepdims=True) / 2)
        lower, upper = lower * (guess < 0), upper * (guess > 0)
    return _filled(guess, upper, half) - _filled(-guess, -lower, half)


def _filled(guess: Array, bounds: Array, amount: Any) -> Array:
    """Numbers from 0 to their bounds with this sum. The guess's fullest rows are filled first."""
    shares = np.divide(guess, bounds, out=np.zeros(bounds.shape), where=bounds > 0).clip(0)
    shares /= np.maximum(shares.max(-1, keepdims=True), 1)
    shares[shares > 1 - _AT_BOUND] = 1
    # Ties are spread evenly over the rows, which may be sorted.
    order = (np.arange(shares.shape[-1]) * _GOLDEN % 1 * _AT_BOUND - shares).argsort()
    order += line_starts(shares)
    room, wanted = bounds.take(order), (shares * bounds).take(order)
    values = _up_to(wanted, amount)
    more = _up_to(room - values, amount - values.sum(-1, keepdims=True), amount)
    shares.put(order, np.where(more == room - values, room, values + more))
    return shares


def _up_to(values: Array, amount: Any, scale: Any = None) -> Array:
    """The first of the values that add up to ``amount``, and the needed part of the next."""
    left = amount - (values.cumsum(-1) - values)
    noise = _ROUNDING / 100 * (amount if scale is None else scale)
    return np.where(left <= noise, 0.0, np.where(left >= values - noise, values, left))
