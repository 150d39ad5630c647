"""The check of the ν models: the ordinary one at the best ε, plus what the model pays for that ε.

Without targets, errors are judged against the margin ρ. It shrinks with ν, so an absolute tolerance
would accept anything at a tiny ν.
"""

from typing import Any

import numpy as np

from ...._base.arrays import Array
from ..problem import SupportVectorProblem
from ..units import Units
from .hinge import Judged, ModelValues, measure
from .intercept import at_best_epsilon
from .verdict import judge

#: The check of a ν model cannot resolve values of f below this share of the size of their terms.
FINEST_MARGIN = 1e-10
#: One class's boundary lies this share of ρ outside its rows, so that rounding flags none of them.
_BEYOND_ROWS = 1e-11
#: Where a linear one-class model has w = 0, its gap may be this share of what cannot be resolved.
_UNRESOLVED_GAP = 0.01
#: A classifier's violation is divided by its margin, or by this if it has none.
_LEAST_MARGIN = np.finfo(float).tiny


def judge_nu_model(
    problem: SupportVectorProblem,
    units: Units,
    rows: Array,
    beta: Array,
    values: ModelValues,
    tol: float,
) -> Judged:
    """Check a ν model on these ``rows`` of the data set."""
    if problem.total is not None:
        return _judge_one_class(problem, units, rows, beta, values, tol)
    if problem.is_regression:
        return _judge_regression(problem, units, beta, values, tol)
    return _judge_classifier(problem, units, beta, values, tol)


def finest_margin(diagonal: Array, beta: Array) -> Any:
    """The least ρ that can be told from the rounding of Kβ, given K's diagonal."""
    size = np.abs(beta)
    return FINEST_MARGIN * np.vecdot(size, np.sqrt(np.abs(diagonal))) ** 2 / size.sum(-1)


def _judge_regression(
    problem: SupportVectorProblem, units: Units, beta: Array, values: ModelValues, tol: float
) -> Judged:
    """The dual has ‖β‖₁ ≤ size, and the primal pays size · ε."""
    best = at_best_epsilon(problem, beta, problem.target - values.output)
    measures = measure(best.problem, units, beta, best.residual, values.noise)
    epsilon, size = _per_problem(best.epsilon), _per_problem(problem.size)
    unused = size - measures.size
    measures = measures._replace(
        loss=measures.loss + size * epsilon,
        capped_loss=measures.capped_loss + size * epsilon,
        gain=np.vecdot(problem.target, beta),
        gap=measures.gap + unused * epsilon,
        imbalance=abs(measures.imbalance) + np.maximum(-unused, 0.0),
    )
    verdict = judge(measures, values.penalty, tol, is_linear=problem.is_linear, unit=units.scale)
    return Judged(verdict, _per_problem(best.intercept), best.residual, epsilon)


def _judge_classifier(
    problem: SupportVectorProblem, units: Units, beta: Array, values: ModelValues, tol: float
) -> Judged:
    """The dual has ‖β‖₁ = size, and the primal pays size · ε, where ε = -ρ must be negative."""
    best = at_best_epsilon(problem, beta, -values.output)
    measures = measure(best.problem, units, beta, best.residual, values.noise)
    epsilon, size = _per_problem(best.epsilon), _per_problem(problem.size)
    missing = size - measures.size
    measures = measures._replace(
        loss=measures.loss + size * epsilon,
        capped_loss=0.0,
        gain=0.0,
        gap=measures.gap + missing * epsilon,
        # A margin that is narrower by the noise costs this much, and lets no row's loss grow.
        gap_noise=np.minimum(measures.gap_noise, size * values.noise.max(-1)),
        imbalance=abs(measures.imbalance) + abs(missing),
    )
    margin = abs(epsilon)
    verdict = judge(measures, values.penalty, tol, is_linear=problem.is_linear, unit=margin)
    verdict = verdict._replace(
        passed=verdict.passed & (epsilon < 0),
        violation=verdict.violation / np.maximum(margin, _LEAST_MARGIN),  # The caller gets f/ρ.
    )
    return Judged(verdict, _per_problem(best.intercept), best.residual, epsilon)


def _judge_one_class(
    problem: SupportVectorProblem,
    units: Units,
    rows: Array,
    beta: Array,
    values: ModelValues,
    tol: float,
) -> Judged:
    """The dual has Σβ = total, and the primal pays total · b, where b = -ρ."""
    best = at_best_epsilon(problem, beta, -values.output)
    margin = np.abs(best.epsilon)
    support_noise = np.where(beta > 0, values.noise, 0.0).max(-1, keepdims=True)
    clearance = _BEYOND_ROWS * margin + support_noise
    residual = best.residual - clearance
    intercept = _per_problem(best.intercept + clearance)
    measures = measure(best.problem, units, beta, residual, values.noise)

    # Where w = 0 is optimal, as for centred rows, errors can only be compared with rounding.
    finest = finest_margin(problem.gram.whole_diagonal()[rows], beta)
    least_objective = finest * measures.size
    if problem.is_linear:
        least_objective *= _UNRESOLVED_GAP / tol
    total = _per_problem(problem.total)
    missing = total - measures.size
    measures = measures._replace(
        loss=measures.loss + total * intercept,
        capped_loss=least_objective,
        gap=measures.gap + missing * intercept,
        imbalance=missing,
    )
    # Its f is not divided by ρ, and libsvm's tolerance is absolute in f.
    unit = np.maximum(np.minimum(_per_problem(margin), 1.0), finest)
    verdict = judge(measures, values.penalty, tol, is_linear=problem.is_linear, unit=unit)
    return Judged(verdict, intercept, residual, _per_problem(best.epsilon))


def _per_problem(figure: Any) -> Any:
    """A figure without the last axis of length 1 that it may have. One problem gets a number."""
    if not isinstance(figure, np.ndarray):
        return figure
    return figure[..., 0] if figure.ndim > 1 else figure.flat[0]
