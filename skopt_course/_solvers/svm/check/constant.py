"""The regression whose tube holds every target. Its model is a constant, and its objective is zero.

No objective is below zero, so this model needs no solver. Nor can `certify` judge it: a gap has no
size relative to zero, and the rounding of a row on the tube's edge would count as all of it.
"""

import numpy as np

from ...._base.arrays import Array
from ...._base.certificate import Certificate
from ...._base.result import Status
from ..problem import Solution, SupportVectorProblem

#: Computing a target may have moved it by this many of its last digits.
_LAST_DIGITS = 8
#: A target that is outside by less than this share of ε is on the tube's edge. The residuals'
#: rounding would be a large part of so small a loss, and no check could bound the gap.
_EDGE = 1e-11


def covering_certificate(
    reach: float, epsilon: float, magnitude: float, allowed: float
) -> Certificate | None:
    """The certificate of a constant model, or None if a target lies outside its tube.

    The targets are up to ``reach`` away from the constant, and up to ``magnitude`` away from zero.
    Rounding is forgiven up to the violation that is ``allowed``. One last digit always is, since
    the intercept is rounded by as much.
    """
    excess, last_digit = max(reach - epsilon, 0.0), float(np.spacing(magnitude))
    rounding = max(_LAST_DIGITS * last_digit, _EDGE * epsilon)
    if not excess <= max(min(rounding, allowed / 2), last_digit):
        return None
    message = f"Targets up to {excess:.1e} outside the tube count as inside: that is rounding."
    return Certificate(Status.OPTIMAL, "constant", 0.0, 0.0, 2 * excess, message if excess else "")


def middle_of_targets(
    ends: Array, epsilon: float, allowed: float
) -> tuple[float, Certificate | None]:
    """The constant halfway between the extreme targets, and its `covering_certificate`."""
    low, high = float(ends.min()), float(ends.max())
    reach = high / 2 - low / 2
    return low + reach, covering_certificate(reach, epsilon, max(-low, high), allowed)


def may_be_constant(target: Array, epsilon: float) -> bool:
    """Whether `constant_solution` has an answer at some ``tol``."""
    return middle_of_targets(target, epsilon, np.inf)[1] is not None


def constant_solution(problem: SupportVectorProblem, tol: float) -> Solution | None:
    """The solution β = 0, if the problem is a regression whose objective is zero there."""
    if not problem.is_regression:
        return None
    epsilon = 0.0 if problem.is_nu else problem.epsilon  # A ν model pays for any wider tube.
    middle, certificate = middle_of_targets(problem.target, epsilon, tol * problem.units.scale)
    if certificate is None:
        return None
    coef = np.zeros(problem.gram.n_features) if problem.is_linear else None
    beta, residual = np.zeros(len(problem)), problem.target - middle
    return Solution(beta, coef, middle + problem.offset, residual, 0, certificate)
