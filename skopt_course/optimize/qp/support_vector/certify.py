"""The check that every solver's answer must pass. It trusts nothing but β and w."""

import numpy as np

from ..._certificate import Certificate
from ..._result import Status
from ..._typing import Array
from .problem import Solution, SupportVectorProblem

#: A sum counts as zero below this share of its terms' total size: rounding, and no more.
_ROUNDING = 1e-11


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
        dual_coef = X.T @ beta
        coef = dual_coef if coef is None else coef
        output, primal_norm, dual_norm = X @ coef, coef @ coef, dual_coef @ dual_coef
    else:
        output = problem.gram.dot(beta)
        primal_norm = dual_norm = beta @ output
    residual = problem.target - output
    intercept = best_intercept(problem, residual)
    residual -= intercept

    size = np.abs(beta).sum()
    dual = problem.target @ beta - problem.epsilon * size - dual_norm / 2
    primal = primal_norm / 2 + (0.0 if problem.is_hard else total_loss(problem, residual))
    violation = kkt_violation(problem, beta, residual)
    if problem.is_linear:
        passed = abs(primal - dual) <= tol * abs(primal)
        if problem.is_hard:
            passed &= largest_miss(problem, residual) <= tol * target_scale(problem)
        intercept -= problem.gram.origin @ coef
    else:
        passed = violation <= tol * target_scale(problem)
    passed &= abs(beta.sum()) <= _ROUNDING * size and np.isfinite(primal)

    status = Status.OPTIMAL if passed else otherwise
    certificate = Certificate(status, solver, float(primal), float(dual), violation)
    return Solution(beta, coef, float(intercept), residual, nit, certificate)


def target_scale(problem: SupportVectorProblem) -> float:
    """The unit of ``tol``: 1, as in libsvm, unless the targets span less than labels do."""
    return min(1.0, float(problem.target.max() - problem.target.min()) / 2) or 1.0


def total_loss(problem: SupportVectorProblem, residual: Array) -> float:
    """The primal objective without ‖w‖²/2, for finite bounds."""
    below = np.maximum(residual - problem.epsilon, 0)
    above = np.minimum(residual + problem.epsilon, 0)
    return float(problem.upper @ below + problem.lower @ above)


def largest_miss(problem: SupportVectorProblem, residual: Array) -> float:
    """How far the worst row is on the wrong side of its margin or outside the tube."""
    counted = np.where(residual > 0, problem.upper, problem.lower) != 0
    return max(float(np.abs(residual[counted]).max(initial=0.0)) - problem.epsilon, 0.0)


def kkt_violation(problem: SupportVectorProblem, beta: Array, residual: Array) -> float:
    """The dual's steepest ascent when one β_i rises and another falls; zero at the optimum."""
    rising, falling = problem.slopes(beta, residual)
    return max(float(rising.max() - falling.min()), 0.0)


def best_intercept(problem: SupportVectorProblem, residual: Array) -> float:
    """The b with the least loss, given t - w'φ(x); the midpoint if an interval of b ties.

    The loss is piecewise linear in b, so b is a weighted quantile of its kinks. Unlike the usual
    mean over free multipliers, this needs none to be free and does not depend on the solver.
    """
    lower, upper, epsilon = problem.lower, problem.upper, problem.epsilon
    if problem.is_hard:
        return float(residual[upper > 0].max() + residual[lower < 0].min()) / 2
    kinks, jumps = residual, upper - lower
    if epsilon:
        kinks = np.concatenate([residual - epsilon, residual + epsilon])
        jumps = np.concatenate([upper, -lower])
    order = kinks.argsort()
    level = upper.sum()
    slack = _ROUNDING * min(level, -lower.sum())
    first, last = jumps[order].cumsum()[:-1].searchsorted((level - slack, level + slack))
    return float(kinks[order[first]] + kinks[order[last]]) / 2
