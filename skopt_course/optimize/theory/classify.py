"""What kind of point is this? The conditions of first and second order."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..._base.arrays import Array, is_semidefinite
from ..._base.result import aligned
from ..._base.runtime.memory import require_memory
from ..constrained.descriptions import describe
from ..constrained.kkt import steepest_descent
from ..constrained.problem import ConstrainedPoint, Problem
from ..constrained.second_order import is_positive, least_curvature, way_down
from ..objective import Objective, read_start
from ..qp.program import FULL_PRECISION
from .conditions import KKTCheck, report
from .residuals import best_residuals, read_point

#: Bytes for each entry of an n × n matrix: the Hessian, a basis and their products.
_DENSE_BYTES = 64


@dataclass(frozen=True, eq=False, repr=False)
class Classification:
    """What `classify_point` found.

    Attributes
    ----------
    kind : str
        ``"local minimum"`` or ``"local maximum"``; ``"saddle point"``, which meets the first-order
        condition and is shown to be no minimum; ``"inconclusive"``, where higher derivatives would
        decide, or no constraint qualification holds; ``"not stationary"``; or ``"infeasible"``.
    first_order, second_order : bool
        Whether x passes the necessary conditions for a minimum.
    direction : ndarray of shape (n,) or None
        Where one of them fails at a feasible point: a direction in which f falls.
    kkt : KKTCheck
        The details of the first-order condition.
    is_global : bool
        Whether x is a KKT point of a problem that is known to be convex, and so a global minimum.
        Only such a minimum may fail to be strict.
    """

    kind: str
    first_order: bool
    second_order: bool
    direction: Array | None
    kkt: KKTCheck
    is_global: bool = False

    @property
    def is_minimum(self) -> bool:
        """Whether a sufficient condition shows x to be a local minimum."""
        return self.kind == "local minimum"

    def __repr__(self) -> str:
        shown = ["kind", "first_order", "second_order", "direction"]
        if self.is_global:
            shown.append("is_global")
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
    convex: bool = False,
) -> Classification:
    """Say whether a point is a minimum, a maximum or a saddle point.

    At a KKT point, let d range over the feasible directions with ∇f'd = 0. At a minimum
    d'∇²L d ≥ 0 for all of them, and if d'∇²L d > 0 for all of them, x is a minimum. In a
    convex problem every KKT point is a global minimum.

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
    convex : bool, default=False
        Your word that f and the inequalities are convex and the equalities affine. It is not
        needed for a `Quadratic` with linear constraints or a ``feasible_set``.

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
    objective, x = Objective(fun, args, jac, hess), read_start(x)
    require_memory(_DENSE_BYTES * len(x) ** 2, "classify_point's Hessian", "Use check_kkt.")
    if feasible_set is None:
        point = read_point(objective, x, constraints, bounds, tol)
        return classify(point, tol, is_convex=convex or is_convex_program(point.problem))
    if bounds is not None or constraints:
        raise ValueError("Pass a feasible_set, or else constraints and bounds, not both.")
    objective.check_start(x)
    described = describe(feasible_set, x, objective.gradient(x), tol)
    point = read_point(objective, x, described.constraints, described.bounds, tol)
    is_convex = convex or _is_convex_quadratic(objective)
    return classify(point, tol, is_convex=is_convex, knows_all_constraints=described.exact)


def classify(
    point: ConstrainedPoint, tol: float, *, is_convex: bool, knows_all_constraints: bool = True
) -> Classification:
    """Test the condition of first order, and then those of second order."""
    residuals = best_residuals(point, tol)
    kkt = report(point, residuals, tol)

    failed = Classification(
        "inconclusive", first_order=False, second_order=False, direction=None, kkt=kkt
    )
    if not kkt.feasible:
        return replace(failed, kind="infeasible")
    if not kkt.satisfied:
        if not kkt.qualifications:
            return failed
        kind = "local maximum" if _is_maximum(point, tol) else "not stationary"
        return replace(failed, kind=kind, direction=steepest_descent(point, tol)[0])

    passed = replace(failed, first_order=True, second_order=True)
    if is_convex:
        return replace(passed, kind="local minimum", is_global=True)
    curvature = least_curvature(point, residuals, tol)
    if is_positive(point, residuals.y, curvature):
        return replace(passed, kind="local minimum")
    downhill = way_down(point, residuals.y, curvature) if knows_all_constraints else None
    if downhill is None:
        return passed
    kind = "local maximum" if _is_maximum(point, tol) else "saddle point"
    return replace(passed, kind=kind, second_order=False, direction=downhill)


def is_convex_program(problem: Problem) -> bool:
    """Whether f is a convex `Quadratic` and all constraints are linear."""
    return bool(problem.constraints.is_linear.all()) and _is_convex_quadratic(problem.objective)


def _is_convex_quadratic(objective: Objective) -> bool:
    f = objective.quadratic
    if f is None or isinstance(f.Q, LinearOperator):
        return False
    return is_semidefinite(f.Q, FULL_PRECISION)


def _is_maximum(point: ConstrainedPoint, tol: float) -> bool:
    """Whether x meets the sufficient condition for a minimum of -f."""
    f = point.problem.objective
    negated = Objective(
        lambda x: -f.value(x),
        jac=lambda x: -f.gradient(x),
        hess=lambda x: -(aslinearoperator(f.hessian(x)) @ np.eye(len(x))),
    )
    lengths = point.lengths
    point = Problem(negated, point.problem.constraints, point.x).start
    point.lengths = lengths
    residuals = best_residuals(point, tol)
    if residuals.stationarity > tol:
        return False
    return is_positive(point, residuals.y, least_curvature(point, residuals, tol))
