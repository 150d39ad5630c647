"""The check of a linear model, on the w that the caller gets.

Weak duality holds for any w, so a solver may bring its own: X'β loses digits to cancellation on raw
features. One problem has a vector w. A stack has a matrix, dense or CSR, with a row for each
problem at each point of the path.
"""

import math
from typing import Any

import numpy as np

from ...._base.arrays import EPSILON, Array, Matrix, to_dense
from ...kernels.products import plane_products, rows_of
from ..problem import SupportVectorProblem
from ..units import Units
from .hinge import NOISE, Judged, ModelValues, from_kink, measure, row_losses
from .intercept import best_intercept
from .nu import judge_nu_model
from .verdict import Measures, Penalty, judge

#: Noise matters only for rows within this share of the targets' spread of their margin.
_NEAR = 1e-5


def judge_linear_model(
    problem: SupportVectorProblem,
    units: Units,
    rows: Array,
    beta: Array,
    *,
    coef: Matrix,
    dual_coef: Matrix,
    tol: float,
) -> Judged:
    """Check the model w = ``coef`` on these ``rows`` of the data set, given X'β."""
    gram, shape = problem.gram, beta.shape[:-1]
    if beta.ndim == 1:
        X = rows_of(gram.data, rows)
        output = X @ coef
        term_sizes = abs(X) @ np.abs(coef) if problem.is_nu else None
        penalty = Penalty.squared(coef, dual_coef)
    else:
        output, term_sizes = plane_products(gram.points(np.float64), rows, coef)
        penalty = _penalty_of_stack(coef, dual_coef, shape)

    origin_terms = _origin_terms(gram.origin, coef).reshape(*shape, -1)
    origin_size = np.abs(origin_terms).sum(-1, keepdims=True)
    if problem.is_nu:
        values = ModelValues(output, NOISE * (term_sizes + origin_size), penalty)
        judged = judge_nu_model(problem, units, rows, beta, values, tol)
    else:
        residual = problem.target - output
        intercept = best_intercept(problem, residual, units.cost)
        residual -= intercept
        if term_sizes is None:
            term_sizes = _near_term_sizes(problem, units, rows, coef, residual)
        measures = _measure(problem, units, beta, residual, term_sizes, origin_size)
        verdict = judge(measures, penalty, tol, is_linear=True, unit=units.scale)
        judged = Judged(verdict, intercept[..., 0], residual)
    return judged._replace(intercept=judged.intercept - _exact_sums(origin_terms, origin_size))


def measure_linear(
    problem: SupportVectorProblem, units: Units, beta: Array, coef: Array, residual: Array
) -> Measures:
    """`measure` for one problem, with the noise of the linear model w = ``coef``."""
    term_sizes = _near_term_sizes(problem, units, problem.gram.rows, coef, residual)
    origin_size = np.abs(problem.gram.origin) @ np.abs(coef)
    return _measure(problem, units, beta, residual, term_sizes, origin_size)


def offset_of(origin: Array, coef: Array) -> float:
    """origin'w, with no more rounding than `measure_linear` allows for, however many terms."""
    terms = _origin_terms(origin, coef)
    return _exact_sums(terms, np.abs(terms).sum()).item()


def _measure(
    problem: SupportVectorProblem,
    units: Units,
    beta: Array,
    residual: Array,
    term_sizes: Array,
    origin_size: Any,
) -> Measures:
    """`measure`, given |x|'|w| and |origin|'|w|, with which the rounding errors grow."""
    noise = NOISE * (term_sizes + np.abs(problem.target) + units.spread) + EPSILON * origin_size
    noise = np.where(_is_near(problem, units, residual), noise, 0.0)
    if not (problem.is_regression and problem.epsilon == 0):
        return measure(problem, units, beta, residual, noise)
    # An exact fit has no safe side to move its rows to, and all of its loss is their noise.
    denoised = np.where(np.abs(residual) <= noise, 0.0, residual)
    loss = 0.0 if problem.is_hard else row_losses(problem, residual).sum(-1)
    return measure(problem, units, beta, denoised, np.zeros(1))._replace(loss=loss, gap_noise=0.0)


def _is_near(problem: SupportVectorProblem, units: Units, residual: Array) -> Array:
    return from_kink(problem, residual) <= _NEAR * units.spread


def _near_term_sizes(
    problem: SupportVectorProblem, units: Units, rows: Array, coef: Array, residual: Array
) -> Array:
    """|x|'|w| at the rows where it matters, which saves a large problem a pass over X."""
    is_near, sizes = _is_near(problem, units, residual), np.zeros(len(rows))
    sizes[is_near] = abs(problem.gram.data[rows[is_near]]) @ np.abs(coef)
    return sizes


def _penalty_of_stack(coef: Matrix, dual_coef: Matrix, shape: tuple[int, ...]) -> Penalty:
    """`Penalty.squared` for rows that may be sparse."""

    def half_norms(w: Matrix) -> Array:
        norms = np.vecdot(w, w) if isinstance(w, np.ndarray) else w.power(2).sum(axis=1)
        return norms.reshape(shape) / 2

    primal = half_norms(coef)
    if coef is dual_coef:
        return Penalty(primal, primal)
    return Penalty(primal, half_norms(dual_coef), half_norms(coef - dual_coef))


def _origin_terms(origin: Array, coef: Matrix) -> Array:
    """The terms of origin'w for each w, but for those of the origin's zeros."""
    moved = origin.nonzero()[0]
    if not len(moved):
        return np.zeros((*coef.shape[:-1], 1))
    return to_dense(coef[moved] if coef.ndim == 1 else coef[:, moved]) * origin[moved]


def _exact_sums(terms: Array, sizes: Any) -> Array:
    """The sums along the last axis, each rounded only once. NaN if their ``sizes`` overflow."""
    usable = np.where(np.isfinite(sizes), terms, math.nan)  # `fsum` would raise.
    sums = [math.fsum(own) for own in usable.reshape(-1, terms.shape[-1]).tolist()]
    return np.array(sums).reshape(terms.shape[:-1])
