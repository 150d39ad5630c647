"""The one judge of all support vector machines. It knows no loss, no kernel and no solver.

Every model minimizes a penalty on w plus a loss for each row. A loss sums up what its rows achieve
as `Measures`, a penalty does the same as a `Penalty`, and `judge` turns the two into both
objectives and a verdict. Each figure is a number for one problem, and an array for many.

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

from ...._base.arrays import Array
from ...._base.certificate import Certificate
from ...._base.result import Status

#: No model is optimal with a larger relative gap than this, whatever ``tol`` is.
LARGEST_GAP = 0.01
#: A row's loss counts toward the size of the objective up to this many times a typical one.
LARGEST_SHARE = 100.0
#: A sum counts as zero below this share of its terms' total size: rounding, and no more.
SUM_ROUNDING = 1e-11

# What each failed condition means. `Condition.describe` fills in the figures.
_GAP = "The gap is {ratio:.1e} of the objective without outliers, and {share:.1e} is allowed."
_HIDDEN_GAP = "Rounding may hide a relative gap of {ratio:.1e}, and {share:.1e} is allowed."
_VIOLATION = "At the problem's own scale the violation is {ratio:.1e}, and {share:.1e} is allowed."
_HIDDEN_VIOLATION = "Rounding may hide a violation of {ratio:.1e}, and {share:.1e} is allowed."
_MISS = "A row may miss its constraint by {value:.1e}, and {limit:.1e} is allowed."
_UNBALANCED = "The multipliers miss their required sum by {value:.1e}."


class Measures(NamedTuple):
    """What some rows achieve with a model and a β within its bounds: first sums, then maxima.

    A loss leaves out the figures that it has no use for.
    """

    #: The rows' share of the primal objective.
    loss: Any
    #: The same, with no row counting for more than `LARGEST_SHARE` typical ones.
    capped_loss: Any
    #: The rows' share of the dual objective, such as t'β - ε‖β‖₁.
    gain: Any
    #: The rows' share of the duality gap.
    gap: Any
    #: How much the noise could add to that gap.
    gap_noise: Any
    #: How far the multipliers miss the sum that the dual requires: Σβ, for a free intercept.
    imbalance: Any = 0.0
    #: Σ|β|, with which the imbalance is compared.
    size: Any = 0.0
    #: The dual's steepest slope as one β_i rises, and as one falls. Since Σβ is fixed, a step needs
    #: both, and their sum is the violation. Without a fixed sum, ``best_rise`` is all of it.
    best_rise: Any = 0.0
    best_fall: Any = 0.0
    #: The same two, with the noise on the worse side.
    noisy_rise: Any = 0.0
    noisy_fall: Any = 0.0
    #: With C = ∞, how far the worst row may be on the wrong side of its constraint.
    miss: Any = 0.0


def merged(parts: Sequence[Measures]) -> Measures:
    """The measures of all rows, from those of their blocks."""
    by_figure = list(zip(*parts, strict=True))
    n_sums = Measures._fields.index("best_rise")
    sums = [sum(values) for values in by_figure[:n_sums]]
    maxima = [np.max(values, axis=0) for values in by_figure[n_sums:]]
    return Measures(*sums, *maxima)


class Penalty(NamedTuple):
    """The penalty's share of each objective, and of the gap between them."""

    #: What the primal objective adds to the loss, such as ‖w‖²/2.
    primal: Any
    #: What the dual objective subtracts from the gain, such as β'Kβ/2.
    dual: Any
    #: Zero, unless a linear model has a w of its own in place of X'β.
    gap: Any = 0.0

    @classmethod
    def squared(cls, coef: Array, dual_coef: Array) -> "Penalty":
        """The penalty ‖w‖²/2 of linear models, given w and X'β along the last axis."""
        apart = coef - dual_coef
        return cls(
            primal=np.vecdot(coef, coef) / 2,
            dual=np.vecdot(dual_coef, dual_coef) / 2,
            gap=np.vecdot(apart, apart) / 2,
        )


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
        """The complaint about the problem that misses the condition by most, with its figures."""
        values, units = np.broadcast_arrays(self.value, self.unit)
        with np.errstate(all="ignore"):
            ratios = np.where(units != 0, values / units, math.inf)
            worst = np.where(self.holds, -math.inf, ratios).argmax()
        return self.complaint.format(
            value=values.item(worst),
            limit=self.share * units.item(worst),
            ratio=ratios.item(worst),
            share=self.share,
        )


class Verdict(NamedTuple):
    """Which problems have passed the check, and the figures for their certificate."""

    passed: Any
    primal: Any
    dual: Any
    violation: Any
    #: The duality gap, and the objective without outliers with which it is compared.
    gap: Any
    objective: Any
    conditions: Sequence[Condition]

    @property
    def relative_gap(self) -> Any:
        """The gap as a share of the objective, or ∞ where either overflows. It guides a solver."""
        with np.errstate(all="ignore"):
            share = self.gap / np.maximum(self.objective, np.finfo(float).tiny)
            return np.where(np.isfinite(self.primal + self.gap), share, np.inf)

    def at(self, index: Any) -> "Verdict":
        """The verdict on one of many problems, or on some of them."""

        def pick(figure: Any) -> Any:
            return np.broadcast_to(figure, self.passed.shape)[index]

        *figures, conditions = self
        own = [c._replace(value=pick(c.value), unit=pick(c.unit)) for c in conditions]
        return Verdict._make([*map(pick, figures), own])

    def certificate(self, solver: str, otherwise: Status) -> Certificate:
        """One certificate for all the problems. If one has failed, its status is ``otherwise``.

        The message then names the condition that failed, which the figures alone may not show.
        """
        figures = self.primal, self.dual, self.violation
        passed = self.passed
        if isinstance(passed, np.ndarray):
            figures = self.primal.sum(), self.dual.sum(), np.asarray(self.violation).max()
            passed = passed.all()
        primal, dual, violation = map(float, figures)
        if passed:
            return Certificate(Status.OPTIMAL, solver, primal, dual, violation)
        if otherwise == Status.INFEASIBLE:
            message = ""
        elif not math.isfinite(primal):
            message = "The objective overflows."
        else:
            failed = (each for each in self.conditions if not np.all(each.holds))
            message = next((condition.describe() for condition in failed), "")
        return Certificate(otherwise, solver, primal, dual, violation, message)


def judge(
    measures: Measures, penalty: Penalty, tol: float, *, is_linear: bool, unit: Any = 1.0
) -> Verdict:
    """The verdict, given the measures of all rows.

    For a linear model, ``tol`` bounds the relative duality gap. With a kernel it bounds the
    violation, as in libsvm. Errors in the model's output are measured in this ``unit``.
    """
    primal = penalty.primal + measures.loss
    dual = measures.gain - penalty.dual
    gap = abs(measures.gap + penalty.gap)
    objective = abs(penalty.primal) + measures.capped_loss
    violation = np.maximum(measures.best_rise + measures.best_fall, 0.0)
    if is_linear:
        conditions = [
            Condition(gap, min(tol, LARGEST_GAP), objective, _GAP),
            Condition(measures.miss, tol, unit, _MISS),
        ]
    else:
        conditions = [
            Condition(violation, tol, unit, _VIOLATION),
            Condition(measures.noisy_rise + measures.noisy_fall, tol, unit, _HIDDEN_VIOLATION),
            Condition(gap, LARGEST_GAP, objective, _GAP),
        ]
    conditions += [
        Condition(gap + measures.gap_noise, LARGEST_GAP, objective, _HIDDEN_GAP),
        Condition(abs(measures.imbalance), SUM_ROUNDING, measures.size, _UNBALANCED),
    ]
    passed = np.isfinite(primal)
    for condition in conditions:
        passed = passed & condition.holds
    return Verdict(passed, primal, dual, violation, gap, objective, conditions)
