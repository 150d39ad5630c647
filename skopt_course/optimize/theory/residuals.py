"""How nearly a point that the caller gives meets the KKT conditions."""

from numbers import Real
from typing import Any

import numpy as np

from ..._base.arrays import Array, largest
from ..constrained.constraints import Constraints
from ..constrained.kkt import Residuals, measure, steepest_descent
from ..constrained.problem import ConstrainedPoint, Problem
from ..noise import guarded, inward, uneven
from ..objective import Objective, read_start
from ..verdict import is_stationary
from .multipliers import GivenMultipliers

#: The gradient's change is measured over this share of each variable's length.
_PROBE = 1e-4
#: The relative error of x that a few roundings leave.
_ROUNDING = 1e-14
#: The tolerances that are tried for a point that fails. A looser one would pass almost any point.
_LOOSER_TOLERANCES = [float(f"1e{exponent}") for exponent in range(-15, -1)]


def read_point(
    objective: Objective, x: Any, constraints: Any, bounds: Any, tol: float
) -> ConstrainedPoint:
    """Validate a point with its problem."""
    if not (isinstance(tol, Real) and 0 < float(tol) < 1):
        raise ValueError(f"tol must be a number between 0 and 1, not {tol!r}.")
    x = read_start(x)
    return point_to_check(objective, Constraints(constraints, bounds, x), x, tol)


def point_to_check(
    objective: Objective, rows: Constraints, x: Array, tol: float
) -> ConstrainedPoint:
    """x with its most accurate derivatives, and with the units that x and the bounds suggest."""
    problem = Problem(objective, rows, x)
    with np.errstate(all="ignore"):
        problem.start.gradient = objective.sharpen(x)[0]
        problem.start.jacobian = rows.sharpen(x)[0]
    if problem.unit < tol**0.5:
        problem.unit = 1.0  # With no start to tell the unit, so small an x is a rounded zero.
    problem.unit = np.minimum(problem.unit, np.where(rows.lb < rows.ub, rows.ub - rows.lb, np.inf))
    return problem.start


def is_satisfied(residuals: Residuals, tol: float) -> bool:
    """Whether all KKT conditions hold."""
    return bool(residuals.infeasibility <= tol and residuals.stationarity <= tol)


def best_residuals(point: ConstrainedPoint, tol: float) -> Residuals:
    """The residuals under the least-squares multipliers.

    Their ``stationarity`` is zero if Newton's step shows x to be stationary, or else infinite.
    """
    objective, rows = point.problem.objective, point.problem.constraints
    y = steepest_descent(point, tol)[1]
    x = rows.clip(point.x)
    holds = is_stationary(objective, rows, x, point.lengths, y, tol) or _has_zero_gradient(point)
    residuals = measure(point, y, _gradient_change(point, y))
    if residuals.stationarity > tol:
        # If ∇f is zero but for its errors, multipliers that are fitted to it mean nothing.
        without_multipliers = measure(point, 0 * y, _gradient_change(point, 0 * y))
        if without_multipliers.stationarity <= tol:
            residuals = without_multipliers
    return residuals._replace(stationarity=0.0 if holds else np.inf)


def given_residuals(point: ConstrainedPoint, given: GivenMultipliers, best: Residuals) -> Residuals:
    """The residuals under the caller's multipliers. They fail if the ``best`` ones do."""
    change = _gradient_change(point, given.y)
    residuals = measure(point, given.y, change)
    errors = [residuals.stationarity, best.stationarity]
    if given.includes_bounds:
        # `measure` picks the bounds' multipliers z itself, so the caller's are compared with them.
        rows, z = point.problem.constraints, residuals.z
        differences = np.array([given.lower - np.maximum(-z, 0), given.upper - np.maximum(z, 0)])
        size = largest((np.abs(point.gradient) + np.abs(z) + change) * point.lengths) or 1.0
        errors.append(largest((differences * point.lengths)[:, rows.lb < rows.ub]) / size)
        residuals = measure(point, given.y, change, given.upper - given.lower)
    return residuals._replace(stationarity=max(errors))


def passing_tolerance(
    point: ConstrainedPoint, tol: float, given: GivenMultipliers | None
) -> float | None:
    """For a point that fails with ``tol``, the least power of ten with which it passes."""

    def passes(looser: float) -> bool:
        again = point_to_check(point.problem.objective, point.problem.constraints, point.x, looser)
        best = best_residuals(again, looser)
        return is_satisfied(best if given is None else given_residuals(again, given, best), looser)

    tolerances = [looser for looser in _LOOSER_TOLERANCES if looser > tol]
    # The loosest comes first, so that a point that is plainly wrong costs only one more check.
    if not tolerances or not passes(tolerances[-1]):
        return None
    return next(filter(passes, tolerances[:-1]), tolerances[-1])


def _has_zero_gradient(point: ConstrainedPoint) -> bool:
    """Whether ∇f is as small as the rounding of x allows. That needs no curvature to confirm it."""
    gradient, error = point.problem.objective.sharpen(point.x)
    change = _gradient_change(point, np.zeros(len(point.problem.constraints)))
    return bool((np.abs(gradient) + error < _ROUNDING * change).all())


def _gradient_change(point: ConstrainedPoint, y: Array) -> Array:
    """How much each entry of ∇L changes when x moves by its lengths."""
    rows = point.problem.constraints
    move = inward(point.x, _PROBE * point.lengths * uneven(len(point.x)), rows.lb, rows.ub)
    with np.errstate(all="ignore"):
        nearby = guarded(lambda x: point.problem.at(x).lagrangian_gradient(y), point.x + move, move)
        change = np.abs(nearby - point.lagrangian_gradient(y)) / _PROBE
    return np.where(np.isfinite(change), change, 0.0)
