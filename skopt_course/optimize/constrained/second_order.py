"""The curvature of the Lagrangian on the critical cone of a KKT point."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from ..._base.arrays import Array, largest, to_dense
from .derivatives import is_finite
from .kkt import Residuals, active_set
from .problem import ConstrainedPoint

#: A multiplier whose term is below this share of ∇f counts as zero.
_ZERO_MULTIPLIER = 1e-6
#: Curvature below this share of the problem's own is within the error of differences.
_ZERO_CURVATURE = 1e-6
#: The faces of a cone double with each weakly active constraint, so only this many are tried.
_MOST_FACES = 256
#: The steps, in lengths, at which values are to confirm a curvature.
_TRIAL_STEPS = 1e-2, 1e-3, 1e-4
#: The rounding error in a product of unit vectors.
_PRODUCT_ROUNDING = 1e-9
#: The relative rounding error in the value of a function.
_VALUE_ROUNDING = 1e-12


class Curvature(NamedTuple):
    """Bounds on the least d'∇²L d over unit critical directions, relative to the problem's own."""

    at_least: float
    at_most: float
    #: The direction that attains ``at_most``, in the caller's units.
    direction: Array | None = None
    #: What the two bounds are relative to.
    size: float = 1.0


def least_curvature(point: ConstrainedPoint, residuals: Residuals, tol: float) -> Curvature:
    """Minimize d'∇²L d over the directions along which no first-order term changes.

    Those keep each active constraint with a positive multiplier active, and violate no other.
    The minimum lies inside some face of this cone, where it is an eigenvector of that face.
    """
    normals, is_strong = unit_normals(point, tol), _are_strongly_active(point, residuals, tol)
    tangent = _null_space(normals[is_strong])
    if not tangent.shape[1]:
        return Curvature(np.inf, np.inf)
    H = point.lagrangian_hessian(residuals.y) @ np.diag(point.lengths) * point.lengths[:, None]
    if not is_finite(H):
        return Curvature(-np.inf, np.inf)
    size = max(largest(H), _ZERO_MULTIPLIER**0.5 * point.slope) or 1.0
    H = tangent.T @ (H + H.T) @ tangent / (2 * size)
    # In the tangent space, the cone is weak @ d ≤ 0. A face makes some of those rows equalities.
    weak = normals[~is_strong] @ tangent
    lowest = np.linalg.eigvalsh(H)[0]
    best, direction = np.inf, None
    faces = (rows for k in range(len(weak) + 1) for rows in combinations(range(len(weak)), k))
    for count, rows in enumerate(faces):
        if (lowest > _ZERO_CURVATURE and direction is not None) or count == _MOST_FACES:
            return Curvature(lowest, best, direction, size)
        face = _null_space(weak[list(rows)])
        values, vectors = np.linalg.eigh(face.T @ H @ face)
        for value, v in zip(values, (face @ vectors).T, strict=True):
            for d in (v, -v):
                if value < best and (weak @ d <= _PRODUCT_ROUNDING).all():
                    best, direction = value, point.lengths * (tangent @ d)
    return Curvature(best, best, direction, size)


def has_weak_constraints(point: ConstrainedPoint, residuals: Residuals, tol: float) -> bool:
    """Whether an active inequality or bound has no multiplier to speak of."""
    return not _are_strongly_active(point, residuals, tol).all()


def way_down(point: ConstrainedPoint, y: Array, curvature: Curvature) -> Array | None:
    """A critical direction along which the Lagrangian's values confirm that it curves downward."""
    if curvature.direction is None or curvature.at_most > -_ZERO_CURVATURE:
        return None
    terms = np.abs(y) @ point.row_slopes
    if _ZERO_MULTIPLIER * terms > point.slope:
        return None  # Such multipliers come from dependent rows, where the theory does not apply.
    noise = _VALUE_ROUNDING * (abs(point.value) + terms)
    changes = (_second_order_change(point, y, t * curvature.direction) for t in _TRIAL_STEPS)
    return curvature.direction if any(change < -noise for change in changes) else None


def is_positive(point: ConstrainedPoint, y: Array, curvature: Curvature) -> bool:
    """Whether the least curvature is positive, and the Lagrangian's values confirm its size.

    Differences give x³ and x⁴ a small curvature at zero, which their values do not follow.
    """
    if not curvature.at_least > _ZERO_CURVATURE:
        return False
    if curvature.direction is None:  # The critical cone holds no direction.
        return True
    d, expected = curvature.direction, curvature.at_most * curvature.size / 2
    ratios = (_second_order_change(point, y, t * d) / (t * t * expected) for t in _TRIAL_STEPS[:2])
    return any(0.8 < ratio < 1.2 for ratio in ratios)


def _second_order_change(point: ConstrainedPoint, y: Array, d: Array) -> float:
    """L(x + d) - L(x) - ∇L'd."""
    moved = point.problem.at(point.problem.constraints.clip(point.x + d))
    change = moved.value - point.value + y @ (moved.rows - point.rows)
    return float(change - point.lagrangian_gradient(y) @ (moved.x - point.x))


def unit_normals(point: ConstrainedPoint, tol: float) -> Array:
    """The gradients of the active rows, lower bounds and upper bounds, in lengths, of norm one."""
    active, at_lower, at_upper = active_set(point, tol)
    identity = np.eye(len(point.x))
    J = to_dense(point.jacobian[active]) * point.lengths
    norms = np.linalg.norm(J, axis=1, keepdims=True)
    return np.concatenate([J / np.where(norms, norms, 1), -identity[at_lower], identity[at_upper]])


def _are_strongly_active(point: ConstrainedPoint, residuals: Residuals, tol: float) -> Array:
    """For each of the `unit_normals`, whether it is an equality or has a positive multiplier."""
    rows, active = point.problem.constraints, active_set(point, tol)
    z, is_fixed = residuals.z * point.lengths, rows.lb == rows.ub
    of_rows = np.where(rows.is_equality, np.inf, residuals.y * point.row_slopes)[active.rows]
    of_lower = np.where(is_fixed, np.inf, -z)[active.at_lower]
    of_upper = np.where(is_fixed, np.inf, z)[active.at_upper]
    return np.concatenate([of_rows, of_lower, of_upper]) > _ZERO_MULTIPLIER * point.slope


def _null_space(rows: Array) -> Array:
    return null_space(rows, _PRODUCT_ROUNDING) if rows.size else np.eye(rows.shape[1])
