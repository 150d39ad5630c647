"""What the losses and penalties of `..penalized` feed to the judge. It trusts only θ and β.

Weak duality holds for any θ and any feasible β, so the two need not come from each other.
"""

from typing import Any

import numpy as np

from ...._base.arrays import EPSILON, Array, largest, median
from ...._base.certificate import Certificate
from ...._base.runtime.blocks import Blocks, States, add_up
from ...features import Features
from ..penalized import JointProblem, PenalizedProblems
from .constant import covering_certificate
from .verdict import LARGEST_SHARE, Measures, Penalty, Verdict, judge, merged

#: The rounding error of a sum, as a share of the size of its terms.
_NOISE = 4 * EPSILON
#: Rounding matters only for rows within this share of the targets' spread of their margin.
_NEAR = 1e-5
#: The same for a squared loss, which has no kink there.
_NEAR_IF_SQUARED = 1e-10
#: A joint problem's multiplier is at its bound if it is within this share of its row's largest.
_AT_BOUND = 1e-12


def check_penalized(
    blocks: Blocks, theta: Array, beta: States, tol: float
) -> tuple[States, Verdict]:
    """Each block's feasible β, and the verdict on each problem. ``beta=None`` stands for zeros."""
    beta, summaries = blocks.apply(_measure_block, beta, theta)
    forms, parts, sums = zip(*summaries, strict=True)
    measures = parts[0] if len(parts) == 1 else merged(parts)
    combination, dual_loss = add_up(sums)
    if forms[0].is_l1:
        penalty = _l1_penalty(theta, combination, measures, dual_loss)
    elif forms[0].is_joint:
        penalty = Penalty.squared(theta.reshape(1, -1), combination.reshape(1, -1))
    else:
        penalty = Penalty.squared(theta, combination)
    return beta, judge(measures, penalty, tol, is_linear=True)


def _measure_block(problems: Any, beta: Array | None, theta: Array) -> tuple[Array, Any]:
    features, form = problems.features, problems.form
    if beta is None:
        beta = np.zeros((len(theta), features.X.shape[0]))
    beta = problems.feasible(beta)
    if form.is_joint:
        measures = _measure_joint(problems, theta, beta)
    elif form.is_squared:
        measures = _measure_squared(problems, theta, beta)
    else:
        measures = _measure_hinge(problems, theta, beta)
    dual_loss = np.vecdot(beta * problems.softness, beta) / 2 if form.is_l1 else 0.0
    return beta, (form, measures, (features.combine(beta), dual_loss))


def _l1_penalty(theta: Array, combination: Array, measures: Measures, dual_loss: Array) -> Penalty:
    """‖θ‖₁, given βX̃ and Σ β²/4c. The dual is taken at the multiple of β that has |βX̃| ≤ 1.

    The rows' gain and gap are parabolas in that multiple. The penalty accounts for their change.
    """
    multiple = 1 / np.maximum(np.abs(combination).max(axis=1), 1.0)
    norm = np.abs(theta).sum(axis=1)
    rows_gap = (1 - multiple) * (measures.loss - measures.gap - multiple * dual_loss)
    return Penalty(
        primal=norm,
        dual=(1 - multiple) * (measures.gain - multiple * dual_loss),
        gap=rows_gap + norm - multiple * np.vecdot(theta, combination),
    )


def _measure_hinge(problems: PenalizedProblems, theta: Array, beta: Array) -> Measures:
    """The hinge loss, or the ε-insensitive one."""
    cost, units, size = problems.cost, problems.units, np.abs(beta)
    shortfall, slope, gain = _shortfalls(problems, theta, beta)
    near, noise = _noise_at_margins(problems, theta, slope, _NEAR * units.spread)
    losses = cost * shortfall
    gaps = losses - size * slope
    if problems.epsilon == 0:  # An exact fit has no safe side, and all its loss is noise.
        gaps[:, near] = np.where(noise, 0.0, gaps.take(near, axis=1))
    return Measures(
        loss=losses.sum(axis=1),
        capped_loss=np.minimum(losses, LARGEST_SHARE * units.cost * units.spread).sum(axis=1),
        gain=gain,
        gap=gaps.sum(axis=1),
        gap_noise=np.vecdot(cost.take(near, axis=1), noise),
        best_rise=_violation(slope, may_grow=size < cost, may_shrink=size > 0),
    )


def _measure_squared(problems: PenalizedProblems, theta: Array, beta: Array) -> Measures:
    """The square of either loss."""
    cost, size = problems.cost, np.abs(beta)
    shortfall, slope, gain = _shortfalls(problems, theta, beta)
    spread = 1.0 if problems.epsilon is None else problems.units.spread
    near, noise = _noise_at_margins(problems, theta, slope, _NEAR_IF_SQUARED * spread)
    loss = np.vecdot(cost * shortfall, shortfall)
    # The shortfall at which this β would be optimal.
    implied = size * problems.softness
    mismatch = shortfall - implied
    return Measures(
        loss=loss,
        capped_loss=loss,
        gain=gain - np.vecdot(size, implied) / 2,
        gap=np.vecdot(size, shortfall - slope) + np.vecdot(cost * mismatch, mismatch),
        gap_noise=np.vecdot(cost.take(near, axis=1), noise**2),
        best_rise=_violation(slope - implied, may_grow=cost > 0, may_shrink=size > 0),
    )


def _shortfalls(problems: PenalizedProblems, theta: Array, beta: Array) -> tuple[Array, ...]:
    """g₊, the slope of t'β - ε‖β‖₁ - βX̃θ in each |β_i|, and t'β - ε‖β‖₁."""
    residual = problems.target - problems.features.outputs(theta)
    gain, epsilon = np.vecdot(problems.target, beta), problems.epsilon
    if epsilon is None:
        slope = residual * problems.target
        return np.maximum(slope, 0.0), slope, gain
    distance, sign = np.abs(residual), np.sign(beta)
    slope = np.where(sign, sign * residual, distance) - epsilon
    return np.maximum(distance - epsilon, 0.0), slope, gain - epsilon * np.vecdot(sign, beta)


def _violation(slope: Array, *, may_grow: Array, may_shrink: Array) -> Array:
    """The dual's steepest ascent in one |β_i|."""
    return np.maximum(slope * may_grow, -slope * may_shrink).max(axis=1, initial=0.0)


def _noise_at_margins(
    problems: PenalizedProblems, theta: Array, slope: Array, reach: float
) -> tuple[Array, Array]:
    """The rows within ``reach`` of a margin, and their noise where it could take them across."""
    distance = np.abs(slope)
    near = (np.fmin.reduce(distance, axis=0) <= reach).nonzero()[0]
    if not len(near):
        return near, np.zeros((len(theta), 0))
    noise = _noise(problems.features, theta, near, problems.target.take(near, axis=1))
    return near, np.where(distance.take(near, axis=1) <= noise, noise, 0.0)


def _noise(features: Features, theta: Array, rows: Array, target: Array | float) -> Array:
    """An estimate of the rounding error in t - f(x) on some rows."""
    sizes = features.term_sizes(theta, rows)
    return np.where(sizes, _NOISE * (sizes + np.abs(target)), 0.0)  # t - 0 is exact.


def _measure_joint(problem: JointProblem, theta: Array, beta: Array) -> Measures:
    """Crammer and Singer's loss, for a feasible β. Each figure has one entry."""
    cost = problem.cost
    slope, shortfall = problem.relative_shortfalls(theta)
    losses = cost * shortfall
    typical_cost = median(cost[cost > 0]) if cost.any() else 0.0
    # c p, which should be 0 for all classes but those with a row's largest shortfall.
    weights = cost * problem.is_own - beta
    is_used = weights > _AT_BOUND * np.abs(beta).max(axis=0)
    near = np.flatnonzero(np.count_nonzero(slope > -_NEAR, axis=0) > 1)
    noise = 2 * _noise(problem.features, theta, near, 1.0).max(axis=0)
    may_tie = np.count_nonzero(slope[:, near] > -noise, axis=0) > 1
    return Measures(
        loss=losses.sum(keepdims=True),
        capped_loss=np.minimum(losses, LARGEST_SHARE * typical_cost).sum(keepdims=True),
        gain=np.array([np.vdot(beta, problem.is_own)]),
        gap=np.array([-np.vdot(weights, slope)]),
        gap_noise=(cost[near] * noise)[may_tie].sum(keepdims=True),
        best_rise=np.array([-np.where(is_used, slope, 0.0).min(initial=0.0)]),
    )


def zero_certificate(blocks: Blocks, epsilon: float, tol: float) -> Certificate | None:
    """The certificate of θ = 0, if the tube around it holds every target. See `constant`."""
    reaches, scales = zip(*blocks.apply(_reach_and_scale, None)[1], strict=True)
    return covering_certificate(max(reaches), epsilon, max(reaches), tol * min(scales))


def _reach_and_scale(problems: PenalizedProblems, _: None) -> tuple[None, tuple[float, float]]:
    return None, (largest(problems.target), problems.units.scale)
