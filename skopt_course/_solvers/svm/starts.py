"""Feasible multipliers for a solver to start from. All functions work along the last axis."""

import numpy as np

from ..._base.arrays import Array, c_ordered
from ..._loops import fill_to_sum
from .check import weighted_quantile
from .problem import SupportVectorProblem, made_feasible
from .stack import PathPoint, Stack

#: `one_class_start` pays from this many support vectors. Its sample has half as many rows.
_SAMPLE_ROWS = 256
#: The fractions of its multiples are spread evenly, in no periodic order.
_GOLDEN = (5**0.5 - 1) / 2


def one_class_start(stack: Stack, point: PathPoint) -> Array | None:
    """For one large class, a guess of β: the rows that are least like a sample of all."""
    is_large = (point.nu or 0.0) * stack.rows.size >= _SAMPLE_ROWS
    if not (stack.is_one_class and is_large) or stack.gram.kernel.form == "linear":
        return None
    problem = stack.problem(0, point)
    sample = np.unique((np.arange(_SAMPLE_ROWS // 2) * _GOLDEN % 1 * len(problem)).astype(np.intp))
    distance = -problem.gram.product(sample, problem.upper[sample], np.float64)
    is_far = distance >= weighted_quantile(distance, problem.upper, problem.total)
    return np.where(is_far, problem.upper, 0.0)[None]


def feasible_start(problem: SupportVectorProblem, guess: Array | None) -> Array | None:
    """A feasible β for any problem. It is like the ``guess``, which may have any scale."""
    lower, upper = problem.lower, problem.upper
    if not problem.is_nu:
        return None if guess is None else made_feasible(guess, lower, upper)
    beta = np.zeros(upper.shape)
    if problem.total is not None:
        _fill(beta, guess, upper, problem.total)
        return beta
    half = problem.size / 2
    if problem.is_regression:  # Its ‖β‖₁ may stay below the limit, and each β_i keeps its sign.
        if guess is None:
            return beta
        guess = made_feasible(guess, lower, upper)
        half = np.minimum(half, np.abs(guess).sum(-1, keepdims=True) / 2)
        lower = np.where(guess < 0, lower, 0.0)
        upper = np.where(guess > 0, upper, 0.0)
    _fill(beta, guess, upper, half)
    _fill(beta, guess, lower, half)
    return beta


def _fill(beta: Array, guess: Array | None, bounds: Array, amount: Array) -> None:
    """Where the bounds are not zero, set β to sizes with this sum that are like the guess."""
    shape = -1, beta.shape[-1]
    guess = np.zeros(beta.shape) if guess is None else c_ordered(guess)
    amounts = c_ordered(amount).ravel()
    fill_to_sum(
        guess.reshape(shape), c_ordered(bounds).reshape(shape), amounts, beta.reshape(shape)
    )
