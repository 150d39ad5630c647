"""The check that every solver's answer must pass. It trusts nothing but β and w.

Sums and extremes run over the last axis, so the same lines check one problem or a stack of them.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._certificate import Certificate
from ..._result import Status
from ..._typing import Array
from .problem import Solution, SupportVectorProblem

#: A sum counts as zero below this share of its terms' total size: rounding, and no more.
_ROUNDING = 1e-11
_SMALL_EXCESS = 1e-6
#: A residual counts as zero below this share of the numbers that it is the difference of.
_LAST_DIGITS = 16 * np.finfo(float).eps
#: A share of the targets' spread of which float64 still resolves any sensible ``tol``.
_FINEST_UNIT = 1e-6


class Figures(NamedTuple):
    """What a model and its multipliers achieve: numbers for one problem, arrays for a stack."""

    intercept: Any
    #: t - f(x).
    residual: Array
    primal: Any
    dual: Any
    violation: Any
    #: Whether Σβ = 0 and the objective is finite. Otherwise the other figures prove nothing.
    valid: Any


def assess(
    problem: SupportVectorProblem, beta: Array, output: Array, primal_norm: Any, dual_norm: Any
) -> Figures:
    """The figures for a β within its bounds, given w'φ(x), ‖w‖² and β'Kβ."""
    residual = problem.target - output
    intercept = best_intercept(problem, residual)
    residual -= intercept[..., None]
    size = np.abs(beta).sum(-1)
    dual = np.vecdot(problem.target, beta) - problem.epsilon * size - dual_norm / 2
    primal = primal_norm / 2 + (0.0 if problem.is_hard else total_loss(problem, residual))
    valid = is_balanced(beta.sum(-1), size) & np.isfinite(primal)
    return Figures(intercept, residual, primal, dual, kkt_violation(problem, beta, residual), valid)


def certify(
    problem: SupportVectorProblem,
    beta: Array,
    coef: Array | None = None,
    *,
    tol: float,
    solver: str,
    nit: int,
    otherwise: Status = Status.STALLED,
) -> Solution:
    """Recompute both objectives and the optimality conditions in float64, and give the verdict.

    A linear solver may pass its own ``coef``: weak duality holds for any w, and X'β loses digits
    to cancellation on raw features. If the check fails, the status is ``otherwise``.
    """
    beta = np.minimum(np.maximum(beta, problem.lower), problem.upper)
    if problem.is_linear:
        X = problem.gram.features()
        _balance(problem, beta)
        dual_coef = X.T @ beta
        coef = dual_coef if coef is None else coef
        found = assess(problem, beta, X @ coef, coef @ coef, dual_coef @ dual_coef)
        passed = _gap_is_closed(problem, found, coef @ coef, tol)
        intercept = found.intercept - problem.gram.origin @ coef
    else:
        output = problem.gram.dot(beta)
        found = assess(problem, beta, output, beta @ output, beta @ output)
        passed, intercept = found.violation <= tol * target_scale(problem), found.intercept
    status = Status.OPTIMAL if passed and found.valid else otherwise
    figures = float(found.primal), float(found.dual), float(found.violation)
    certificate = Certificate(status, solver, *figures)
    return Solution(beta, coef, float(intercept), found.residual, nit, certificate)


def _balance(problem: SupportVectorProblem, beta: Array) -> None:
    """Take a solver's small error in Σβ = 0 out of the nonzero β_i with the most room for it."""
    excess, size = beta.sum(), np.abs(beta).sum()
    if _ROUNDING * size < abs(excess) < _SMALL_EXCESS * size:
        room = np.minimum(np.abs(beta), np.minimum(problem.upper - beta, beta - problem.lower))
        if room.max() > abs(excess):
            beta[room.argmax()] -= excess


def _gap_is_closed(problem: SupportVectorProblem, found: Figures, norm: Any, tol: float) -> bool:
    allowed = tol * abs(found.primal)
    if problem.is_hard:
        fits = largest_miss(problem, found.residual) <= tol * target_scale(problem)
        return fits and abs(found.primal - found.dual) <= allowed
    if abs(found.primal - found.dual) <= allowed:
        return True
    # Where ε = 0 and the model interpolates, the whole loss is C times the residuals' rounding.
    rounding = _LAST_DIGITS * np.abs(problem.target).max()
    primal = norm / 2 + total_loss(replace(problem, epsilon=rounding), found.residual)
    is_tube = problem.epsilon == 0 and problem.lower.all()
    return bool(is_tube and abs(primal - found.dual) <= tol * primal)


def is_balanced(total: Any, size: Any) -> Any:
    """Whether Σβ is zero, given Σ|β|."""
    return abs(total) <= _ROUNDING * size


def target_scale(problem: SupportVectorProblem) -> float:
    """The unit of ``tol`` for this problem."""
    return scale_of(problem.target.max() - problem.target.min())


def scale_of(spread: float) -> float:
    """1, as in libsvm, unless the targets' range is less than that of labels, or far more."""
    return float(max(min(1.0, spread / 2), _FINEST_UNIT * spread / 2)) or 1.0


def total_loss(problem: SupportVectorProblem, residual: Array) -> Any:
    """The primal objective without ‖w‖²/2, for finite bounds."""
    below = np.maximum(residual - problem.epsilon, 0)
    above = np.minimum(residual + problem.epsilon, 0)
    return np.vecdot(problem.upper, below) + np.vecdot(problem.lower, above)


def largest_miss(problem: SupportVectorProblem, residual: Array) -> float:
    """How far the worst row is on the wrong side of its margin or outside the tube."""
    counted = np.where(residual > 0, problem.upper, problem.lower) != 0
    return max(float(np.abs(residual[counted]).max(initial=0.0)) - problem.epsilon, 0.0)


def kkt_violation(problem: SupportVectorProblem, beta: Array, residual: Array) -> Any:
    """The dual's steepest ascent when one β_i rises and another falls; zero at the optimum."""
    rising, falling = problem.slopes(beta, residual)
    return np.maximum(rising.max(-1) - falling.min(-1), 0.0)


def best_intercept(problem: SupportVectorProblem, residual: Array) -> Any:
    """The b with the least loss, given t - w'φ(x); the midpoint if an interval of b ties.

    The loss is piecewise linear in b, so b is a weighted quantile of its kinks. Unlike the usual
    mean over free multipliers, this needs none to be free and does not depend on the solver.
    """
    lower, upper, epsilon = problem.lower, problem.upper, problem.epsilon
    if problem.is_hard:
        return (residual[upper > 0].max() + residual[lower < 0].min()) / 2
    kinks, jumps = residual, upper - lower
    if epsilon:
        kinks = np.concatenate([residual - epsilon, residual + epsilon], axis=-1)
        jumps = np.concatenate([upper, -lower], axis=-1)
    # Flat positions, because `take` is several times faster than `take_along_axis`.
    starts = np.arange(0, kinks.size, kinks.shape[-1]).reshape(kinks.shape[:-1])
    order = kinks.argsort() + starts[..., None]
    level = upper.sum(-1, keepdims=True)
    slack = _ROUNDING * np.minimum(level, -lower.sum(-1, keepdims=True))
    passed = jumps.take(order).cumsum(-1)[..., :-1]
    first, last = ((passed < bound).sum(-1) + starts for bound in (level - slack, level + slack))
    return (kinks.take(order.take(first)) + kinks.take(order.take(last))) / 2
