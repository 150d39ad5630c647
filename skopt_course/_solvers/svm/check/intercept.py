"""The best intercept for some residuals, and the best ε of a ν model.

The loss is piecewise linear in both, so each is a weighted quantile of the loss's kinks. Unlike the
usual mean over free multipliers, this needs none to be free and does not depend on the solver. All
functions work along the last axis, and keep that axis with a length of 1.
"""

from typing import Any, NamedTuple

import numpy as np

from ...._base.arrays import Array, c_ordered
from ...._loops import find_quantiles
from ..problem import SupportVectorProblem
from .verdict import SUM_ROUNDING

_BOTH_SIDES = np.array([-1.0, 1.0])
_MEAN_OF_TWO = np.array([[0.5], [0.5]])


def weighted_quantile(values: Array, weights: Array, above: Any, slack: Any = None) -> Array:
    """The level that has this much weight ``above`` it. Values without weight are ignored.

    If a whole interval has that weight above it, give or take the ``slack``, it is the midpoint.
    """
    slack = SUM_ROUNDING * above if slack is None else slack
    ends = c_ordered(above + slack * _BOTH_SIDES)
    n = values.shape[-1]
    find_quantiles(
        c_ordered(values).reshape(-1, n), c_ordered(weights).reshape(-1, n), ends.reshape(-1, 2)
    )
    return ends @ _MEAN_OF_TWO


def best_intercept(problem: SupportVectorProblem, residual: Array, typical_cost: Any) -> Array:
    """The b with the least loss, given t - w'φ(x)."""
    lower, upper, epsilon = problem.lower, problem.upper, problem.epsilon
    if problem.is_hard:
        highest = residual.max(-1, where=upper > 0, initial=-np.inf, keepdims=True)
        lowest = residual.min(-1, where=lower < 0, initial=np.inf, keepdims=True)
        return (highest + lowest) / 2
    if epsilon:
        kinks = np.concatenate([residual - epsilon, residual + epsilon], axis=-1)
        jumps = np.concatenate([upper, -lower], axis=-1)
    else:
        kinks, jumps = residual, upper - lower
    # The loss's slope for a large b. It falls by each kink's jump as b comes down past it.
    last_slope = -lower.sum(-1, keepdims=True)
    # Sums of costs tie if they differ by rounding, but never by the cost of a typical row.
    rounding = SUM_ROUNDING * np.minimum(last_slope, upper.sum(-1, keepdims=True))
    return weighted_quantile(kinks, jumps, last_slope, np.minimum(rounding, typical_cost / 4))


class AtBestEpsilon(NamedTuple):
    """A ν model whose ε and b are chosen, which makes it an ordinary problem."""

    #: The ordinary problem. A classifier's has the targets ±ρ.
    problem: SupportVectorProblem
    #: Its t - f(x).
    residual: Array
    intercept: Array
    #: ε, or -ρ for a classifier and for one class.
    epsilon: Array


def at_best_epsilon(problem: SupportVectorProblem, beta: Array, residual: Array) -> AtBestEpsilon:
    """Choose the ε and b of a ν model that give the least primal objective, given t - w'φ(x).

    The rows with β > 0 have their kink at b + ε, and the others at b - ε.
    """
    target, lower, upper, tube = problem.target, problem.lower, problem.upper, 0.0
    top = weighted_quantile(residual, upper, np.maximum(beta, 0.0).sum(-1, keepdims=True))
    if problem.size is None:  # One class has only the first kind of row.
        intercept = epsilon = top
    else:
        bottom = -weighted_quantile(-residual, -lower, -np.minimum(beta, 0).sum(-1, keepdims=True))
        intercept = (top + bottom) / 2
        epsilon = (top - bottom) / 2
        if not problem.is_regression:
            target = np.where(upper > 0, -epsilon, epsilon)
            residual = residual + target
        elif epsilon.item() > 0 and not problem.spare(beta):
            tube = epsilon.item()
        else:
            # Without a tube, β = 0 stands for two equal multipliers, and b is a weighted median.
            intercept = weighted_quantile(residual, upper, upper.sum(-1, keepdims=True) / 2)
            epsilon = 0 * epsilon
    ordinary = SupportVectorProblem(problem.gram, target, lower, upper, tube, problem.offset)
    return AtBestEpsilon(ordinary, residual - intercept, intercept, epsilon)
