"""What kind of point is this? The conditions of first and second order."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from ..._base.arrays import Array
from ..._base.result import aligned
from ..._base.runtime.memory import require_memory
from ..constrained.descriptions import describe
from ..constrained.kkt import steepest_descent
from ..constrained.problem import ConstrainedPoint, Problem
from ..constrained.second_order import is_positive, least_curvature, way_down
from ..objective import Objective, read_start
from .conditions import KKTCheck, best_residuals, read_point, report

#: Bytes for each entry of an n × n matrix: the Hessian, a basis and their products.
_DENSE_BYTES = 64


@dataclass(frozen=True, eq=False, repr=False)
class Classification:
    """What `classify_point` found.

    Attributes
    ----------
    kind : str
        ``"local minimum"`` or ``"local maximum"``, both strict; ``"saddle point"``, which meets the
        first-order condition and is shown to be no minimum; ``"inconclusive"``, where higher
        derivatives would decide, or no constraint qualification holds;
        ``"not stationary"``; or ``"infeasible"``.
    first_order, second_order : bool
        Whether x passes the necessary conditions for a minimum.
    direction : ndarray of shape (n,) or None
        Where one of them fails at a feasible point: a direction in which f falls.
    kkt : KKTCheck
        The details of the first-order condition.
    """

    kind: str
    first_order: bool
    second_order: bool
    direction: Array | None
    kkt: KKTCheck

    @property
    def is_minimum(self) -> bool:
        """Whether the sufficient condition shows x to be a strict local minimum."""
        return self.kind == "local minimum"

    def __repr__(self) -> str:
        shown = ["kind", "first_order", "second_order", "direction"]
        return aligned({name: v for name in shown if (v := getattr(self, name)) is not None})

    def __str__(self) -> str:
        return self.kind


def classify_point(
    fun: Any,
    x: Any,
    feasible_set: Any = None,
    *,
    constraints: Any = (),
    bounds: Any = None,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    tol: float = 1e-6,
) -> Classification:
    """Say whether a point is a minimum, a maximum or a saddle point.

    At a KKT point, let d range over the feasible directions with ∇f'd = 0. At a minimum
    d'∇²L d ≥ 0 for all of them, and if d'∇²L d > 0 for all of them, x is a minimum.

    Parameters
    ----------
    fun : callable or Quadratic
    x : array-like of shape (n,)
    feasible_set : Box, Ball, L1Ball, Simplex, Hyperplane, Halfspace or Polyhedron, optional
        In place of ``constraints`` and ``bounds``. Your own convex set needs ``project`` or
        ``minimize_linear``; on its boundary, only the first-order condition is decided.
    constraints, bounds, args, jac, hess
        As in `sqp`.
    tol : float, default=1e-6
        As in `check_kkt`.

    Returns
    -------
    Classification

    Examples
    --------
    >>> from skopt_course.optimize import Box, Quadratic, classify_point
    >>> f = Quadratic([[-2, 0], [0, -2]], [0, 0])
    >>> print(classify_point(f, [1, 1], Box(-1, 1)))
    local minimum
    >>> centre = classify_point(f, [0, 0], Box(-1, 1))
    >>> centre.kind, centre.first_order, centre.second_order
    ('local maximum', True, False)
    """
    objective, exact, x = Objective(fun, args, jac, hess), True, read_start(x)
    require_memory(_DENSE_BYTES * len(x) ** 2, "classify_point's Hessian", "Use check_kkt.")
    if feasible_set is not None:
        if bounds is not None or constraints:
            raise ValueError("Pass a feasible_set, or else constraints and bounds, not both.")
        objective.check_start(x)
        constraints, bounds, exact = describe(feasible_set, x, objective.gradient(x), tol)
    point = read_point(objective, x, constraints, bounds, tol)
    residuals = best_residuals(point, tol)
    kkt = report(point, residuals, tol)
    if not kkt.feasible:
        return Classification("infeasible", False, False, None, kkt)
    if not kkt:
        if not kkt.qualifications:
            return Classification("inconclusive", False, False, None, kkt)
        kind = "local maximum" if _is_maximum(point, tol) else "not stationary"
        return Classification(kind, False, False, steepest_descent(point, tol)[0], kkt)
    curvature = least_curvature(point, residuals, tol)
    if is_positive(point, residuals.y, curvature):
        return Classification("local minimum", True, True, None, kkt)
    down = way_down(point, residuals.y, curvature) if exact else None
    if down is None:
        return Classification("inconclusive", True, True, None, kkt)
    kind = "local maximum" if _is_maximum(point, tol) else "saddle point"
    return Classification(kind, True, False, down, kkt)


def _is_maximum(point: ConstrainedPoint, tol: float) -> bool:
    """Whether x meets the sufficient condition for a minimum of -f."""
    f = point.problem.objective
    negated = Objective(
        lambda x: -f.value(x),
        jac=lambda x: -f.gradient(x),
        hess=lambda x: -(aslinearoperator(f.hessian(x)) @ np.eye(len(x))),
    )
    point = Problem(negated, point.problem.constraints, point.x).start
    residuals = best_residuals(point, tol)
    if residuals.stationarity > tol:
        return False
    return is_positive(point, residuals.y, least_curvature(point, residuals, tol))
