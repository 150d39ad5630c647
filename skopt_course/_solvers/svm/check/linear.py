"""The check of a linear model, on the w that the caller gets.

Weak duality holds for any w, so a solver may bring its own: X'β loses digits to cancellation on raw
features. One problem has a vector w. A stack has a matrix, dense or CSR, with a row for each
problem at each point of the path.
"""

import math
from typing import Any

import numpy as np

from ...._base.arrays import EPSILON, Array, Matrix, squared_norms, to_dense
from ...kernels import Gram
from ...kernels.products import row_products, rows_of
from ..problem import SupportVectorProblem
from ..units import Units
from .hinge import from_kink, measure, row_losses
from .intercept import best_intercept
from .nu import Judged, ModelValues, judge_nu_model
from .verdict import Measures, Penalty, judge

#: The noise of a residual, as a share of the numbers that it is the difference of.
NOISE = 8 * EPSILON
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
        output = rows_of(gram.data, rows) @ coef
        penalty = Penalty.squared(coef, dual_coef)
    else:
        output = row_products(gram.data, rows, coef)
        half_norm = squared_norms(coef).reshape(shape) / 2
        penalty = Penalty(half_norm, half_norm)
        if coef is not dual_coef:
            dual, gap = (squared_norms(w).reshape(shape) / 2 for w in (dual_coef, coef - dual_coef))
            penalty = Penalty(half_norm, dual, gap)

    if problem.is_nu:
        terms, origin_terms = _term_sizes(gram, rows, coef, np.ones(beta.shape, bool))
        values = ModelValues(output, NOISE * (terms + origin_terms), penalty)
        judged = judge_nu_model(problem, units, rows, beta, values, tol)
    else:
        residual = problem.target - output
        intercept = best_intercept(problem, residual, units.cost)
        residual -= intercept
        measures = measure_linear(problem, units, rows, beta, coef, residual)
        verdict = judge(measures, penalty, tol, is_linear=True, unit=units.scale)
        judged = Judged(verdict, intercept[..., 0], residual)
    return judged._replace(intercept=judged.intercept - _offsets(gram.origin, coef).reshape(shape))


def measure_linear(
    problem: SupportVectorProblem,
    units: Units,
    rows: Array,
    beta: Array,
    coef: Matrix,
    residual: Array,
) -> Measures:
    """`measure` with the noise of the linear model w = ``coef``."""
    is_near = from_kink(problem, residual) <= _NEAR * units.spread
    terms, origin_terms = _term_sizes(problem.gram, rows, coef, is_near)
    noise = NOISE * (terms + (np.abs(problem.target) + units.spread)) + EPSILON * origin_terms
    noise = np.where(is_near, noise, 0.0)
    if not (problem.is_regression and problem.epsilon == 0):
        return measure(problem, units, beta, residual, noise)
    # An exact fit has no safe side to move its rows to, and all of its loss is their noise.
    denoised = np.where(np.abs(residual) <= noise, 0.0, residual)
    loss = 0.0 if problem.is_hard else row_losses(problem, residual).sum(-1)
    return measure(problem, units, beta, denoised, 0.0)._replace(loss=loss, gap_noise=0.0)


def offset_of(origin: Array, coef: Array) -> float:
    """origin'w, with no more rounding than `measure_linear` allows for, however many terms."""
    return _offsets(origin, coef).item()


def _offsets(origin: Array, coef: Matrix) -> Array:
    """origin'w for each w, with each sum rounded only once."""
    moved = origin.nonzero()[0]
    terms = to_dense(coef.reshape(-1, len(origin))[:, moved]) * origin[moved]
    if not math.isfinite(np.abs(terms).sum()):  # `fsum` would raise.
        return terms.sum(-1) * math.nan
    return np.array([math.fsum(own) for own in terms.tolist()])


def _term_sizes(gram: Gram, rows: Array, coef: Matrix, is_needed: Array) -> tuple[Array, Any]:
    """|x|'|w| at each row that is needed, and |origin|'|w|. Rounding errors grow with them."""
    sizes = abs(coef)
    origin_terms = sizes @ np.abs(gram.origin)
    if is_needed.ndim > 1:
        terms = row_products(gram.data, rows, sizes, absolute=True)
        return terms, origin_terms.reshape(*is_needed.shape[:-1], 1)
    terms = np.zeros(len(rows))
    terms[is_needed] = abs(gram.data[rows[is_needed]]) @ sizes
    return terms, origin_terms
