"""Feasible multipliers for a solver to start from. All functions work along the last axis."""

from typing import Any

import numpy as np

from ..._base.arrays import Array, line_starts
from .check import weighted_quantile
from .problem import SupportVectorProblem, made_feasible
from .stack import PathPoint, Stack

#: A share of a cost that is only rounding.
_ROUNDING = 1e-11
#: A multiplier within this share of its bound is at it, but for the rounding of a change of scale.
_AT_BOUND = 1e-9
#: `one_class_start` pays from this many support vectors. Its sample has half as many rows.
_SAMPLE_ROWS = 256
_GOLDEN = (5**0.5 - 1) / 2


def one_class_start(stack: Stack, point: PathPoint) -> Array | None:
    """For one large class, a guess of β: the rows that are least like a sample of all."""
    if point.nu is None or point.nu * stack.rows.size < _SAMPLE_ROWS:
        return None
    problem = stack.problem(0, point)
    if problem.total is None or problem.is_linear:
        return None
    sample = np.unique((np.arange(_SAMPLE_ROWS // 2) * _GOLDEN % 1 * len(problem)).astype(np.intp))
    distance = -problem.gram.product(sample, problem.upper[sample], np.float64)
    is_far = distance >= weighted_quantile(distance, problem.upper, problem.total)
    return np.where(is_far, problem.upper, 0.0)[None]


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
