"""How nearly a point meets the KKT conditions, measured so that units do not matter."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from ..._base.arrays import Array, largest, to_dense
from ..._base.result import Multipliers, join_multipliers, split_multipliers
from ..qp import solve_qp
from .derivatives import scale_rows
from .problem import SMALL, ConstrainedPoint

#: Violations count this many times, since a small one can buy a large gain.
FEASIBILITY_WEIGHT = 1e3
#: An entry of the gradient is measured against its own terms plus this share of the largest
#: that no bound holds, since terms that should be zero carry the rounding of the others.
_FLOOR = 1e-4
#: Terms this many times the objective's only cancel each other, and must excuse no error.
_CANCELLING = 1e3
#: The relative error of a computed gradient.
_ROUNDING = 1e-15
#: Stands in for a size of zero. Small shares of it must still have a finite inverse.
_TINY = 1e-200


class Residuals(NamedTuple):
    """The KKT conditions at a point, under given multipliers."""

    #: The multipliers of the rows, and for each variable those of its bounds: upper - lower.
    y: Array
    z: Array
    #: In the caller's units: the largest violation, the largest entry of ∇L, and Σ λᵢ·slackᵢ.
    primal: float
    dual: float
    complementarity: float
    #: Relative errors. The second covers both ∇L = 0 and complementarity.
    infeasibility: float
    stationarity: float

    @property
    def error(self) -> float:
        """The smallest relative tolerance that the point meets."""
        errors = (FEASIBILITY_WEIGHT * self.infeasibility, self.stationarity)
        return np.inf if np.isnan(sum(errors)) else max(errors)

    def multipliers(self, n_inequalities: int) -> Multipliers:
        """The multipliers as a result holds them."""
        y, z, m = self.y, self.z, n_inequalities
        return split_multipliers(y, m, z)


def infeasibility(point: ConstrainedPoint) -> float:
    """The largest violation, as a share of its row's terms or of its variable's length."""
    rows = point.problem.constraints
    outside = np.abs(point.x - rows.clip(point.x)) / point.lengths
    return max(largest(point.violations / (point.row_terms + _TINY)), largest(outside))


def measure(
    point: ConstrainedPoint, y: Array, reference: Array | float, z: Array | None = None
) -> Residuals:
    """Recompute the KKT conditions. Each entry of ∇L is compared with its terms plus ``reference``.

    For each constraint, either its slack or its multiplier's share of ∇L has to be small. A small
    error is a reason to ask the judge, and no proof.
    """
    rows, x = point.problem.constraints, point.x
    y = np.where(rows.is_equality, y, np.maximum(y, 0.0))
    gradient, magnitudes = point.lagrangian_gradient(y), abs(point.jacobian)
    per_length = point.slope / point.lengths
    terms = np.minimum(np.abs(y) @ magnitudes, _CANCELLING * per_length)
    room = _room(point, -gradient) / point.lengths
    sizes = np.abs(point.gradient) + terms + reference
    size = largest(sizes * point.lengths) + _TINY
    free_slope = largest(point.gradient * point.lengths * (room > _FLOOR))
    sizes = sizes + (_FLOOR * free_slope + _FLOOR**2 * size) / point.lengths

    pull = np.abs(gradient) / sizes
    slack = np.where(rows.is_equality, 0.0, np.maximum(-point.rows, 0.0))
    shares = np.abs(y) * (magnitudes @ (1 / sizes))
    errors = np.minimum(pull, room), np.minimum(shares, slack / (point.row_slopes + _TINY))
    # Multipliers that grow without limit, as at a cusp, only magnify the gradients' rounding.
    rounding = _ROUNDING * np.abs(y) * point.row_slopes / (point.slope + _TINY)
    if z is None:
        z = np.where(room <= pull, -gradient, 0.0)
    held = z != 0
    return Residuals(
        y,
        z,
        primal=max(largest(point.violations), largest(x - rows.clip(x))),
        dual=largest(gradient + z),
        complementarity=float(y @ slack + np.abs(z[held]) @ _room(point, z)[held]),
        infeasibility=infeasibility(point),
        stationarity=largest(np.concatenate([*errors, y * slack / size, rounding])),
    )


def _room(point: ConstrainedPoint, direction: Array) -> Array:
    """How far each variable can move in the direction of this sign."""
    rows = point.problem.constraints
    return np.maximum(np.where(direction < 0, point.x - rows.lb, rows.ub - point.x), 0.0)


def active_set(point: ConstrainedPoint, tol: float) -> tuple[Array, Array, Array]:
    """Which rows, lower bounds and upper bounds are within ``tol`` lengths of x, or violated."""
    rows, near = point.problem.constraints, tol * point.lengths
    active = rows.is_equality | (point.rows >= -tol * point.row_slopes)
    return active, point.x - rows.lb <= near, rows.ub - point.x <= near


def steepest_descent(
    point: ConstrainedPoint, tol: float, units: Array | None = None
) -> tuple[Array, Array]:
    """Project -∇f onto the cone of directions that the active constraints allow.

    Returns the projection d, and the rows' multipliers that leave the least of ∇L. Distances are
    measured in ``units``, by default the point's lengths.
    """
    units = point.lengths if units is None else units
    active, at_lower, at_upper = active_set(point, tol)
    free_sign = point.problem.constraints.is_equality[active]
    norms = abs(point.jacobian[active]) @ units + _TINY
    A, size = scale_rows(point.jacobian[active], 1 / norms) * units, point.slope or 1.0
    project = _project_dense if len(units) <= SMALL else _project_sparse
    d, v = project(-point.gradient * units / size, A, free_sign, at_lower, at_upper)
    y = np.zeros(len(active))
    y[active] = size * v / norms
    return size * units * d, y


def _project_dense(
    d: Array, A: Array, free_sign: Array, at_lower: Array, at_upper: Array
) -> tuple[Array, Array]:
    A, identity = to_dense(A), np.eye(len(d))
    normals = np.concatenate([A, -A[free_sign], -identity[at_lower], identity[at_upper]])
    if not len(normals):
        return d, np.zeros(0)
    weights = nnls(normals.T, d, maxiter=100 * len(normals))[0]
    v = weights[: len(A)].copy()
    v[free_sign] -= weights[len(A) : len(A) + free_sign.sum()]
    d, binding = d - weights @ normals, normals[weights > 0]
    # What the subtraction leaves may be mostly rounding, and must still lie along the face.
    return d - np.linalg.lstsq(binding, binding @ d)[0], v


def _project_sparse(
    d: Array, A: Array, free_sign: Array, at_lower: Array, at_upper: Array
) -> tuple[Array, Array]:
    A, zero = sparse.csr_array(A), np.zeros(len(free_sign))
    cone = (A[~free_sign], zero[~free_sign], A[free_sign], zero[free_sign])
    walls = np.where(at_lower, 0.0, -np.inf), np.where(at_upper, 0.0, np.inf)
    result = solve_qp(sparse.eye_array(len(d)), -d, *cone, *walls)
    return result.x, join_multipliers(result.multipliers)
