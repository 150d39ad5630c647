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
#: An entry of the gradient is measured against its own terms plus this share of the largest free
#: entry, since terms that should be zero carry the rounding error of the others.
_FLOOR_SHARE = 1e-4
#: The constraints' terms in ∇L count up to this many times ∇f. Larger ones only cancel each other.
_LARGEST_TERM_RATIO = 1e3
#: The relative error of a computed gradient.
_GRADIENT_ROUNDING = 1e-15
#: Stands in for a size of zero. Small shares of it must still have a finite inverse.
_TINY = 1e-200


class Residuals(NamedTuple):
    """The KKT conditions at a point, under given multipliers."""

    #: The multipliers of the rows.
    y: Array
    #: For each variable, its upper bound's multiplier less its lower bound's.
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
        return split_multipliers(self.y, n_inequalities, self.z)


class ActiveConstraints(NamedTuple):
    """Masks of the rows, the lower bounds and the upper bounds that are active at a point."""

    rows: Array
    at_lower: Array
    at_upper: Array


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
    gradient = point.lagrangian_gradient(y)
    room = _distance_to_bounds(point, -gradient) / point.lengths
    sizes, largest_size = _gradient_sizes(point, y, reference, is_free=room > _FLOOR_SHARE)

    # Stationarity: each entry of ∇L is zero, or a bound is in the way and takes it up.
    relative_gradient = np.abs(gradient) / sizes
    gradient_errors = np.minimum(relative_gradient, room)
    if z is None:
        z = np.where(room <= relative_gradient, -gradient, 0.0)

    # Complementarity: each inequality has no slack or no multiplier.
    slack = np.where(rows.is_equality, 0.0, np.maximum(-point.rows, 0.0))
    relative_multipliers = np.abs(y) * (abs(point.jacobian) @ (1 / sizes))
    slack_errors = np.minimum(relative_multipliers, slack / (point.row_slopes + _TINY))
    bound_products = np.abs(z[z != 0]) @ _distance_to_bounds(point, z)[z != 0]

    # Multipliers that grow without limit, as at a cusp, only magnify the gradients' rounding.
    rounding = _GRADIENT_ROUNDING * np.abs(y) * point.row_slopes / (point.slope + _TINY)
    errors = [gradient_errors, slack_errors, y * slack / largest_size, rounding]
    return Residuals(
        y,
        z,
        primal=max(largest(point.violations), largest(x - rows.clip(x))),
        dual=largest(gradient + z),
        complementarity=float(y @ slack + bound_products),
        infeasibility=infeasibility(point),
        stationarity=largest(np.concatenate(errors)),
    )


def _gradient_sizes(
    point: ConstrainedPoint, y: Array, reference: Array | float, is_free: Array
) -> tuple[Array, float]:
    """The size that each entry of ∇L is compared with, and the largest in the units of f."""
    most = _LARGEST_TERM_RATIO * (point.slope / point.lengths)
    sizes = np.abs(point.gradient) + np.minimum(np.abs(y) @ abs(point.jacobian), most) + reference
    largest_size = largest(sizes * point.lengths) + _TINY
    free_slope = largest(point.gradient * point.lengths * is_free)
    floor = _FLOOR_SHARE * free_slope + _FLOOR_SHARE**2 * largest_size
    return sizes + floor / point.lengths, largest_size


def _distance_to_bounds(point: ConstrainedPoint, direction: Array) -> Array:
    """How far each variable can move in the direction of this sign."""
    rows = point.problem.constraints
    return np.maximum(np.where(direction < 0, point.x - rows.lb, rows.ub - point.x), 0.0)


def active_set(point: ConstrainedPoint, tol: float) -> ActiveConstraints:
    """The rows and bounds that are within ``tol`` lengths of x, or violated."""
    rows, near = point.problem.constraints, tol * point.lengths
    active = rows.is_equality | (point.rows >= -tol * point.row_slopes)
    return ActiveConstraints(active, point.x - rows.lb <= near, rows.ub - point.x <= near)


def steepest_descent(
    point: ConstrainedPoint, tol: float, units: Array | None = None
) -> tuple[Array, Array]:
    """Project -∇f onto the cone of directions that the active constraints allow.

    Returns the projection d, and the rows' multipliers that leave the least of ∇L. Distances are
    measured in ``units``, by default the point's lengths.
    """
    units = point.lengths if units is None else units
    active, at_lower, at_upper = active_set(point, tol)
    is_equality = point.problem.constraints.is_equality[active]
    norms = abs(point.jacobian[active]) @ units + _TINY
    # The projection gets rows and a gradient of about unit size.
    A, size = scale_rows(point.jacobian[active], 1 / norms) * units, point.slope or 1.0
    project = _project_dense if len(units) <= SMALL else _project_sparse
    d, v = project(-point.gradient * units / size, A, is_equality, at_lower, at_upper)
    y = np.zeros(len(active))
    y[active] = size * v / norms
    return size * units * d, y


def _project_dense(
    d: Array, A: Array, is_equality: Array, at_lower: Array, at_upper: Array
) -> tuple[Array, Array]:
    """What is left of d after its best fit by the outward normals, with weights ≥ 0."""
    A, identity = to_dense(A), np.eye(len(d))
    normals = np.concatenate([A, -A[is_equality], -identity[at_lower], identity[at_upper]])
    if not len(normals):
        return d, np.zeros(0)
    weights = nnls(normals.T, d, maxiter=100 * len(normals))[0]
    v = weights[: len(A)].copy()
    v[is_equality] -= weights[len(A) : len(A) + is_equality.sum()]
    d, binding = d - weights @ normals, normals[weights > 0]
    # What the subtraction leaves may be mostly rounding, and must still lie along the face.
    return d - np.linalg.lstsq(binding, binding @ d)[0], v


def _project_sparse(
    d: Array, A: Array, is_equality: Array, at_lower: Array, at_upper: Array
) -> tuple[Array, Array]:
    """The same projection, as a quadratic program."""
    A = sparse.csr_array(A)
    G, A = A[~is_equality], A[is_equality]
    h, b = np.zeros(G.shape[0]), np.zeros(A.shape[0])
    lb, ub = np.where(at_lower, 0.0, -np.inf), np.where(at_upper, 0.0, np.inf)
    result = solve_qp(sparse.eye_array(len(d)), -d, G, h, A, b, lb, ub)
    return result.x, join_multipliers(result.multipliers)
