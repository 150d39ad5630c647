"""The check that every solver's answer must pass. It trusts nothing but β and w.

It has two halves. `measure` sums up what the rows achieve, and `judge` turns those sums into the
two objectives and a verdict. The measures of several blocks of rows can be merged, and both halves
work along the last axis. So the same lines check one problem, a stack of small problems, and a
problem that is spread over a cluster.

Three rules keep the check from sharing a solver's blind spots.

- The duality gap is added up from terms that are not negative, one for each row. As the difference
  of the two objectives, it would drown in the loss of one outlier.
- The gap is compared with an objective in which no row counts for much more than a typical one.
- Each residual has a *noise*, which estimates its rounding error. The verdict must hold even if the
  noise falls on the worse side.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...._base.arrays import EPSILON, Array, line_starts
from ...._base.certificate import Certificate
from ...._base.result import Status
from ..nu import placed
from ..problem import Solution, SupportVectorProblem, made_feasible
from ..units import Units

#: No model is optimal with a larger relative gap than this, whatever ``tol`` is.
LARGEST_GAP = 0.01
#: An answer with at most this violation is as exact as a polished one.
EXACT = 1e-8
#: A row's loss counts toward the size of the objective up to this many times a typical one.
LARGEST_SHARE = 100.0
#: A sum counts as zero below this share of its terms' total size: rounding, and no more.
_ROUNDING = 1e-11
#: A linear solver's Σβ is repaired if it is below this share of Σ|β|. More is a wrong answer.
_SMALL_EXCESS = 1e-6
#: The noise of a residual, as a share of the numbers that it is the difference of.
_NOISE = 8 * EPSILON
#: Noise below this share of the tolerance needs no close estimate.
_NEGLIGIBLE = 0.01
#: In a linear model, noise matters only for rows within this share of the spread of their margin.
_NEAR = 1e-5
#: The check of a ν model cannot resolve values of f below this share of the size of their terms.
FINEST_MARGIN = 1e-10
#: One class's boundary lies this share of ρ outside its rows, so that rounding flags none of them.
_BEYOND_ROWS = 1e-11


class Measures(NamedTuple):
    """Sums and extremes over rows: numbers for one problem, arrays for a stack."""

    #: The primal objective without ‖w‖²/2, and the same with each row's share capped.
    loss: Any
    capped_loss: Any
    #: t'β - ε‖β‖₁, which is the dual objective without β'Kβ/2.
    gain: Any
    #: The rows' share of the duality gap, and how much the noise could add to it.
    gap: Any
    gap_noise: Any
    #: Σβ and Σ|β|.
    total: Any
    size: Any
    #: The dual's steepest slope as one β_i rises, and as one falls.
    best_rise: Any
    best_fall: Any
    #: The same, with the noise on the worse side.
    noisy_rise: Any
    noisy_fall: Any
    #: For a hard problem, how far the worst row may be on the wrong side of its constraint.
    miss: Any


def merged(parts: Sequence[Measures]) -> Measures:
    """The measures of all rows, from those of their blocks."""
    table, n_sums = np.array(parts), Measures._fields.index("best_rise")
    return Measures(*table[:, :n_sums].sum(axis=0), *table[:, n_sums:].max(axis=0))


class Norms(NamedTuple):
    """‖w‖², β'Kβ and ‖w - X'β‖². The last is zero unless a linear model has a w of its own."""

    primal: Any
    dual: Any
    apart: Any = 0.0

    @classmethod
    def of(cls, coef: Array, dual_coef: Array) -> "Norms":
        """The norms of a linear model w, given X'β."""
        return cls(coef @ coef, dual_coef @ dual_coef, (coef - dual_coef) @ (coef - dual_coef))


class Condition(NamedTuple):
    """One condition of optimality: ``value <= share * unit``."""

    value: Any
    share: float
    unit: Any
    #: What a failure means. It may name the ``value``, its ``limit``, and both over the unit.
    complaint: str

    @property
    def holds(self) -> Any:
        """Whether the condition is met. NaN meets none."""
        return self.value <= self.share * self.unit

    def describe(self) -> str:
        """The complaint about one problem, with its figures."""
        value, unit = float(self.value), float(self.unit)
        ratio = value / unit if unit else math.inf
        limit = self.share * unit
        return self.complaint.format(value=value, limit=limit, ratio=ratio, share=self.share)


_VIOLATION = "At the problem's own scale the violation is {ratio:.1e}, and {share:.1e} is allowed."
_HIDDEN_VIOLATION = "Rounding may hide a violation of {ratio:.1e}, and {share:.1e} is allowed."
_MISS = "A row may miss its constraint by {value:.1e}, and {limit:.1e} is allowed."
_UNBALANCED = "The multipliers miss their required sum by {value:.1e}."
GAP = "The gap is {ratio:.1e} of the objective without outliers, and {share:.1e} is allowed."
_HIDDEN_GAP = "Rounding may hide a relative gap of {ratio:.1e}, and {share:.1e} is allowed."


class Verdict(NamedTuple):
    """Whether the check passed, and the figures for the certificate."""

    passed: Any
    primal: Any
    dual: Any
    violation: Any
    #: The ε that a ν model has chosen.
    epsilon: Any = 0.0
    conditions: Sequence[Condition] = ()

    def certificate(self, solver: str, otherwise: Status) -> Certificate:
        """The certificate of one problem. If the check failed, its status is ``otherwise``.

        The message then names the condition that failed, which the figures alone may not show.
        """
        figures = float(self.primal), float(self.dual), float(self.violation)
        if self.passed:
            return Certificate(Status.OPTIMAL, solver, *figures)
        if otherwise == Status.INFEASIBLE:
            return Certificate(otherwise, solver, *figures)
        if not math.isfinite(self.primal):
            return Certificate(otherwise, solver, *figures, "The objective overflows.")
        complaints = (each.describe() for each in self.conditions if not each.holds)
        return Certificate(otherwise, solver, *figures, next(complaints, ""))


@np.errstate(over="ignore", invalid="ignore")  # What overflows fails the check.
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
    gram, beta = problem.gram, np.minimum(np.maximum(beta, problem.lower), problem.upper)
    if not problem.is_linear:
        output = gram.dot(beta)
        intercept, residual, verdict = check_outputs(problem, gram.rows, beta, output, tol)
    elif problem.is_nu:
        X = gram.features()
        coef = beta @ X if coef is None else coef
        noise = _NOISE * (abs(X) @ np.abs(coef) + np.abs(gram.origin) @ np.abs(coef))
        norms = Norms.of(coef, beta @ X)
        intercept, residual, verdict = _check_nu(
            problem, gram.rows, beta, X @ coef, noise, norms, tol
        )
        intercept -= offset_of(gram.origin, coef)
    else:
        if _ROUNDING * np.abs(beta).sum() < abs(beta.sum()) < _SMALL_EXCESS * np.abs(beta).sum():
            beta = made_feasible(beta, problem.lower, problem.upper)
        X = gram.features()
        dual_coef = X.T @ beta
        coef = dual_coef if coef is None else coef
        residual = problem.target - X @ coef
        intercept = best_intercept(problem, residual)
        residual -= intercept
        measures = measure_linear(problem, beta, coef, residual, problem.units)
        verdict = judge(measures, Norms.of(coef, dual_coef), tol, problem.units, is_linear=True)
        intercept -= offset_of(gram.origin, coef)
    certificate = verdict.certificate(solver, otherwise)
    intercept, epsilon = float(intercept + problem.offset), float(verdict.epsilon)
    return Solution(beta, coef, intercept, residual, nit, certificate, epsilon)


def offset_of(origin: Array, coef: Array) -> float:
    """origin'w, with no more rounding than `measure_linear` allows for, however many terms."""
    terms = origin * coef
    return math.fsum(terms[terms != 0]) if np.isfinite(np.abs(terms).sum()) else math.nan


def check_outputs(
    problem: SupportVectorProblem,
    rows: Array,
    beta: Array,
    output: Array,
    tol: float,
    shifts: Array | None = None,
) -> tuple[Any, Array, Verdict]:
    """The best intercept, the residuals t - f(x) and the verdict, given Kβ on these ``rows``.

    A linear model comes with ``shifts``, the terms of origin'w. Its outputs are Kβ but for the
    noise, so all that the noise could add to the gap counts against ``tol``.
    """
    gram, units, norm = problem.gram, problem.units, np.vecdot(beta, output)
    noise = gram.rounding(rows, beta, negligible=_NEGLIGIBLE * tol * units.scale)
    noise, moved = noise + _NOISE * np.abs(problem.target), 0.0
    if shifts is not None:
        noise, moved = noise + _NOISE * np.abs(shifts).sum(-1, keepdims=True), shifts.sum(-1)
    if problem.is_nu:
        found = _check_nu(problem, rows, beta, output, noise, Norms(norm, norm), tol)
        return found[0] - moved, found[1], found[2]
    residual = problem.target - output
    intercept = best_intercept(problem, residual)
    residual -= intercept[..., None]
    intercept, measures = intercept - moved, measure(problem, beta, residual, noise, units)
    if shifts is not None:
        blur = np.vecdot(np.abs(beta), noise) if problem.is_hard else measures.gap_noise
        measures = measures._replace(gap=np.abs(measures.gap) + blur)
    return intercept, residual, judge(measures, Norms(norm, norm), tol, units, shifts is not None)


def _check_nu(
    problem: SupportVectorProblem,
    rows: Array,
    beta: Array,
    output: Array,
    noise: Array,
    norms: Norms,
    tol: float,
) -> tuple[Any, Array, Verdict]:
    """`check_outputs` for a ν model: the ordinary check at its best ε, with the price of that.

    Without targets, errors are judged against the margin ρ. It shrinks with ν, so an absolute
    tolerance would accept anything at a tiny ν.
    """
    ordinary, residual, intercept, epsilon = placed(problem, beta, problem.target - output)
    units, floor, size = problem.units, 0.0, np.abs(beta).sum(-1, keepdims=True)
    is_one_class, margin = problem.total is not None, np.abs(epsilon)
    if is_one_class:
        # Its f is not divided by ρ, and libsvm's tolerance is absolute in f. Where w = 0 is
        # optimal, as for centred rows, errors can only be compared with rounding.
        least = finest_margin(problem.gram.whole_diagonal()[rows], beta)[..., None]
        unit, margin = np.maximum(np.minimum(margin, 1), least), np.maximum(margin, least)
        units = Units(0.0, margin, units.cost, unit[..., 0])
        floor = (least * size)[..., 0] * (_NEGLIGIBLE / tol if problem.is_linear else 1)
        beyond = _BEYOND_ROWS * np.abs(epsilon) + np.max(noise * (beta > 0), -1, keepdims=True)
        residual, intercept = residual - beyond, intercept + beyond
    elif not problem.is_regression:
        units = Units(0.0, margin, units.cost, margin[..., 0])
    measures = measure(ordinary, beta, residual, noise, units)
    wanted, multiplier = (problem.total, intercept) if is_one_class else (problem.size, epsilon)
    price, missed = (wanted * multiplier)[..., 0], (wanted - size)[..., 0]
    measures = measures._replace(
        loss=measures.loss + price,
        capped_loss=measures.capped_loss + price if problem.is_regression else floor,
        gain=np.vecdot(problem.target, beta),
        gap=measures.gap + missed * multiplier[..., 0],
        total=abs(measures.total) * (not is_one_class)
        + (np.maximum(-missed, 0) if problem.is_regression else abs(missed)),
    )
    verdict = judge(measures, norms, tol, units, problem.is_linear)
    if not (is_one_class or problem.is_regression):  # The caller gets f/ρ.
        violation = verdict.violation / np.maximum(margin[..., 0], np.finfo(float).tiny)
        verdict = verdict._replace(
            passed=verdict.passed & (epsilon[..., 0] < 0), violation=violation
        )
    return intercept[..., 0], residual, verdict._replace(epsilon=epsilon[..., 0])


def finest_margin(diagonal: Array, beta: Array) -> Any:
    """The least ρ that can be told from the rounding of Kβ, given K's diagonal."""
    size = np.abs(beta)
    return FINEST_MARGIN * np.vecdot(size, np.sqrt(np.abs(diagonal))) ** 2 / size.sum(-1)


def measure_linear(
    problem: SupportVectorProblem, beta: Array, coef: Array, residual: Array, units: Units
) -> Measures:
    """`measure` for the linear model w = ``coef``."""
    gram, sizes = problem.gram, np.abs(coef)
    near = np.flatnonzero(np.abs(np.abs(residual) - problem.epsilon) <= _NEAR * units.spread)
    terms = abs(gram.data[gram.rows[near]]) @ sizes + np.abs(problem.target[near]) + units.spread
    noise = np.zeros(len(residual))
    noise[near] = _NOISE * terms + EPSILON * (np.abs(gram.origin) @ sizes)
    if problem.is_regression and problem.epsilon == 0:
        # An exact fit has no safe side to move its rows to, and all of its loss is their noise.
        is_exact = np.abs(residual) <= noise
        measures = measure(problem, beta, np.where(is_exact, 0.0, residual), 0 * noise, units)
        loss = 0.0 if problem.is_hard else row_losses(problem, residual).sum()
        return measures._replace(loss=loss, gap_noise=0.0)
    return measure(problem, beta, residual, noise, units)


def measure(
    problem: SupportVectorProblem, beta: Array, residual: Array, noise: Array, units: Units
) -> Measures:
    """What these rows achieve with a β within its bounds and the residuals t - f(x)."""
    epsilon, size = problem.epsilon, np.abs(beta).sum(-1)
    # A row's gap is its loss less β (r - ε sign β). At a bound, the two are the same product.
    credits = beta * (residual - epsilon * np.sign(beta) if epsilon else residual)
    if problem.is_hard:
        loss = capped_loss = gap_noise = 0.0
        gap, miss = -credits.sum(-1), largest_miss(problem, residual + np.sign(residual) * noise)
    else:
        losses, miss = row_losses(problem, residual), 0.0
        loss, gap = losses.sum(-1), (losses - credits).sum(-1)
        capped_loss = np.minimum(losses, LARGEST_SHARE * units.cost * units.spread).sum(-1)
        # The intercept that the caller gets is rounded to the size of the targets' offset.
        blur = noise + EPSILON * abs(problem.offset)
        may_cross = np.abs(np.abs(residual) - epsilon) < blur
        gap_noise = np.vecdot(problem.upper - problem.lower, blur * may_cross)
    gain = np.vecdot(problem.target, beta) - epsilon * size
    rising, falling = problem.slopes(beta, residual)
    parts = rising, -falling, rising + noise, noise - falling
    slopes = (part.max(-1, initial=-np.inf) for part in parts)
    return Measures._make(
        [loss, capped_loss, gain, gap, gap_noise, beta.sum(-1), size, *slopes, miss]
    )


def judge(measures: Measures, norms: Norms, tol: float, units: Units, is_linear: bool) -> Verdict:
    """The verdict, given the measures of all rows. See `Settings` for the meanings of ``tol``."""
    primal, dual = norms.primal / 2 + measures.loss, measures.gain - norms.dual / 2
    gap = abs(measures.gap + norms.apart / 2)
    objective = abs(norms.primal) / 2 + measures.capped_loss
    violation, scale = np.maximum(measures.best_rise + measures.best_fall, 0.0), units.scale
    if is_linear:
        conditions = [
            Condition(gap, min(tol, LARGEST_GAP), objective, GAP),
            Condition(measures.miss, tol, scale, _MISS),
        ]
    else:
        conditions = [
            Condition(violation, tol, scale, _VIOLATION),
            Condition(measures.noisy_rise + measures.noisy_fall, tol, scale, _HIDDEN_VIOLATION),
            Condition(gap, LARGEST_GAP, objective, GAP),
        ]
    conditions += [
        Condition(gap + measures.gap_noise, LARGEST_GAP, objective, _HIDDEN_GAP),
        Condition(abs(measures.total), _ROUNDING, measures.size, _UNBALANCED),
    ]
    passed = np.isfinite(primal)
    for condition in conditions:
        passed = passed & condition.holds
    return Verdict(passed, primal, dual, violation, conditions=conditions)


def row_losses(problem: SupportVectorProblem, residual: Array) -> Array:
    """Each row's C s_i ξ_i, for finite bounds."""
    below, above = residual, residual
    if problem.epsilon:
        below, above = residual - problem.epsilon, residual + problem.epsilon
    return np.maximum(np.maximum(problem.upper * below, problem.lower * above), 0.0)


def largest_miss(problem: SupportVectorProblem, residual: Array) -> Any:
    """How far the worst row is on the wrong side of its margin or outside the tube."""
    counted = np.where(residual > 0, problem.upper, problem.lower) != 0
    return np.maximum(np.abs(residual).max(-1, where=counted, initial=0.0) - problem.epsilon, 0.0)


def best_intercept(problem: SupportVectorProblem, residual: Array) -> Any:
    """The b with the least loss, given t - w'φ(x); the midpoint if an interval of b ties.

    The loss is piecewise linear in b, so b is a weighted quantile of its kinks. Unlike the usual
    mean over free multipliers, this needs none to be free and does not depend on the solver.
    """
    lower, upper, epsilon = problem.lower, problem.upper, problem.epsilon
    if problem.is_hard:
        highest = residual.max(-1, where=upper > 0, initial=-np.inf)
        return (highest + residual.min(-1, where=lower < 0, initial=np.inf)) / 2
    kinks, jumps = residual, upper - lower
    if epsilon:
        kinks = np.concatenate([residual - epsilon, residual + epsilon], axis=-1)
        jumps = np.concatenate([upper, -lower], axis=-1)
    order = kinks.argsort() + (starts := line_starts(kinks))
    level = upper.sum(-1, keepdims=True)
    # Sums of costs tie if they differ by rounding, but never by the cost of a typical row.
    slack = _ROUNDING * np.minimum(level, -lower.sum(-1, keepdims=True))
    slack = np.minimum(slack, problem.units.cost / 4)
    passed = jumps.take(order).cumsum(-1)[..., :-1]
    ends = level - slack, level + slack
    first, last = ((passed < end).sum(-1) + starts[..., 0] for end in ends)
    return (kinks.take(order.take(first)) + kinks.take(order.take(last))) / 2
