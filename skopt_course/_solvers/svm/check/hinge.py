"""The measures of the hinge loss and of the ε-insensitive loss, along the last axis.

Both are the loss of `SupportVectorProblem`. With C = ∞ it is a constraint.
"""

from typing import Any, NamedTuple

import numpy as np

from ...._base.arrays import EPSILON, Array
from ..problem import SupportVectorProblem
from ..units import Units
from .verdict import LARGEST_SHARE, Measures, Penalty, Verdict

#: The noise of a residual, as a share of the numbers that it is the difference of.
NOISE = 8 * EPSILON


class ModelValues(NamedTuple):
    """What the check has computed from a model before it chooses b."""

    #: w'φ(x) at each row.
    output: Array
    #: The rounding error of t - w'φ(x) at each row.
    noise: Array
    penalty: Penalty


class Judged(NamedTuple):
    """The verdict on a model, and the parts of the model that the check has chosen."""

    verdict: Verdict
    intercept: Any
    #: t - f(x) at each row.
    residual: Array
    #: The ε of a ν model, which is -ρ if it has no targets.
    epsilon: Any = 0.0


def measure(
    problem: SupportVectorProblem, units: Units, beta: Array, residual: Array, noise: Array
) -> Measures:
    """What the rows achieve with a β within its bounds and the residuals t - f(x).

    The ``noise`` is given for each row, or once for all the rows of a problem.
    """
    epsilon = problem.epsilon
    size = np.abs(beta).sum(-1)
    # A row's gap is its loss less β (r - ε sign β). At a bound, the two are the same product.
    credits = beta * (residual - epsilon * np.sign(beta) if epsilon else residual)
    if problem.is_hard:
        loss = capped_loss = gap_noise = 0.0
        gap = -credits.sum(-1)
        miss = largest_miss(problem, residual + np.sign(residual) * noise)
    else:
        losses = row_losses(problem, residual)
        loss = losses.sum(-1)
        capped_loss = np.minimum(losses, LARGEST_SHARE * units.spread * units.cost).sum(-1)
        gap = (losses - credits).sum(-1)
        gap_noise = _gap_noise(problem, residual, noise)
        miss = 0.0
    gain = np.vecdot(problem.target, beta)
    if epsilon:
        gain -= epsilon * size
    rising, falling = problem.slopes(beta, residual)
    best_rise = rising.max(-1, initial=-np.inf)
    best_fall = -falling.min(-1, initial=np.inf)
    if noise.shape[-1] != 1:
        noisy_rise = (rising + noise).max(-1, initial=-np.inf)
        noisy_fall = (noise - falling).max(-1, initial=-np.inf)
    else:
        noisy_rise = best_rise + noise[..., 0]
        noisy_fall = best_fall + noise[..., 0]
    return Measures(
        loss=loss,
        capped_loss=capped_loss,
        gain=gain,
        gap=gap,
        gap_noise=gap_noise,
        imbalance=beta.sum(-1),
        size=size,
        best_rise=best_rise,
        best_fall=best_fall,
        noisy_rise=noisy_rise,
        noisy_fall=noisy_fall,
        miss=miss,
    )


def row_losses(problem: SupportVectorProblem, residual: Array) -> Array:
    """Each row's C s_i ξ_i, for finite bounds."""
    if not problem.epsilon:  # The bounds have opposite signs, so one of the two is not negative.
        return np.maximum(problem.upper * residual, problem.lower * residual)
    too_low = problem.upper * (residual - problem.epsilon)
    too_high = problem.lower * (residual + problem.epsilon)
    return np.maximum(np.maximum(too_low, too_high), 0.0)


def largest_miss(problem: SupportVectorProblem, residual: Array) -> Any:
    """How far the worst row is on the wrong side of its margin or outside the tube."""
    counted = np.where(residual > 0, problem.upper, problem.lower) != 0
    return np.maximum(np.abs(residual).max(-1, where=counted, initial=0.0) - problem.epsilon, 0.0)


def from_kink(problem: SupportVectorProblem, residual: Array) -> Array:
    """How far each row is from its margin or from the tube's edge, on either side."""
    distance = np.abs(residual)
    return np.abs(distance - problem.epsilon) if problem.epsilon else distance


def _gap_noise(problem: SupportVectorProblem, residual: Array, noise: Array) -> Any:
    """The loss that rounding could hide: that of the rows which it could move past their kink."""
    if problem.offset:  # The intercept that the caller gets is rounded at the size of the offset.
        noise = noise + EPSILON * abs(problem.offset)
    may_cross = from_kink(problem, residual) < noise
    return np.vecdot(problem.upper - problem.lower, np.where(may_cross, noise, 0.0))
