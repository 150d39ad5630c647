"""The KKT conditions at a given point, and whether a minimum has to meet them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.result import Multipliers, aligned
from ..constrained import find_interior_point
from ..constrained.kkt import Residuals, active_set
from ..constrained.problem import ConstrainedPoint
from ..constrained.second_order import unit_normals
from ..objective import Objective
from .fritz_john import FritzJohnMultipliers, fritz_john
from .multipliers import GivenMultipliers, read_multipliers
from .residuals import best_residuals, given_residuals, is_satisfied, passing_tolerance, read_point

#: Gradients of norm one count as dependent if their least singular value is below this, which
#: leaves room for the errors of finite differences.
_DEPENDENT = 1e-7
#: If the active gradients have more entries than this, their independence is too slow to test.
_MOST_ENTRIES = 4_000_000


@dataclass(frozen=True, eq=False, repr=False)
class KKTCheck:
    """What `check_kkt` found. It is true if the conditions hold.

    Attributes
    ----------
    satisfied, feasible : bool
    multipliers : Multipliers
        Those given, or else those that leave the least of the Lagrangian's gradient.
    active, active_lower, active_upper : ndarray of int
        The inequalities that hold with equality or are violated, and the variables on a bound.
    primal_residual, dual_residual, complementarity : float
        The largest violation, the largest entry of the Lagrangian's gradient, and Σ λᵢ·slackᵢ.
    qualifications : tuple of str
        Which of ``"affine"``, ``"Slater"`` and ``"independent gradients"`` were shown to hold.
        With any of them, a minimum must meet the KKT conditions.
    fritz_john : Multipliers or None
        Multipliers for λ₀∇f + Σ λᵢ∇gᵢ + Σ μⱼ∇hⱼ = 0, with λ₀ ≥ 0 as ``objective``, whose sizes add
        up to one. Every minimum has some, so None rules x out. λ₀ is positive if it can be.
    passing_tol : float or None
        If the check fails, the least power of ten up to 0.01 with which it would pass as ``tol``.
    """

    satisfied: bool
    feasible: bool
    multipliers: Multipliers
    active: Array
    active_lower: Array
    active_upper: Array
    primal_residual: float
    dual_residual: float
    complementarity: float
    qualifications: tuple[str, ...]
    fritz_john: FritzJohnMultipliers | None = None
    passing_tol: float | None = None

    def __bool__(self) -> bool:
        return self.satisfied

    def __repr__(self) -> str:
        shown = ["active", "active_lower", "active_upper", "qualifications"]
        details = {name: value for name in shown if len(value := getattr(self, name))}
        if self.satisfied and repr(self.multipliers):
            details["multipliers"] = self.multipliers
        if not self.satisfied:
            residuals = ["primal_residual", "dual_residual", "complementarity"]
            details |= {name: f"{getattr(self, name):.3g}" for name in residuals}
        return f"{self}\n{aligned(details)}".rstrip()

    def __str__(self) -> str:
        if self.satisfied:
            return "x meets the KKT conditions."
        if not self.feasible:
            failure = f"x is not feasible: a constraint is violated by {self.primal_residual:.3g}."
        elif self.passing_tol is not None:
            failure = (
                f"The KKT conditions fail: the Lagrangian's gradient is {self.dual_residual:.3g} "
                f"from zero, and complementarity is {self.complementarity:.3g} from zero."
            )
        elif self.qualifications:
            return "The KKT conditions fail, and a constraint qualification holds."
        else:
            return (
                "The KKT conditions fail, but no constraint qualification says that they must hold."
            )
        if self.passing_tol is None:
            return failure
        return (
            f"{failure}\nIf the numbers were rounded, use tol={self.passing_tol:g}, which passes."
        )


def check_kkt(
    fun: Any,
    x: Any,
    *,
    constraints: Any = (),
    bounds: Any = None,
    multipliers: Any = None,
    convex: bool = False,
    args: Any = (),
    jac: Any = None,
    tol: float = 1e-6,
) -> KKTCheck:
    """Check the Karush-Kuhn-Tucker conditions at a point.

    ::

        ∇f + Σ λᵢ∇gᵢ + Σ μⱼ∇hⱼ = 0,    g ≤ 0,    h = 0,    λ ≥ 0,    λᵢgᵢ = 0

    Parameters
    ----------
    fun : callable or Quadratic
    x : array-like of shape (n,)
    constraints, bounds, args, jac
        As in `sqp`.
    multipliers : Multipliers or array-like of shape (m,), optional
        The multipliers to check. By default the best ones are computed. A vector holds λ and then
        μ. It may go on with those of the finite lower bounds and of the finite upper bounds, which
        are otherwise computed.
    convex : bool, default=False
        Your word that the nonlinear inequalities are convex. Slater's condition needs it, and no
        finite number of values can show it.
    tol : float, default=1e-6
        The relative error allowed. It does not depend on the units of f or of any constraint.

    Returns
    -------
    KKTCheck

    Examples
    --------
    >>> from scipy.optimize import LinearConstraint
    >>> from skopt_course.optimize import Quadratic, check_kkt
    >>> f = Quadratic([[1, 0], [0, 2]], [-3, -4])
    >>> rows = LinearConstraint([[-2, 1], [1, 1], [0, -1]], ub=[0, 4, 0])
    >>> check = check_kkt(f, [7 / 3, 5 / 3], constraints=rows)
    >>> bool(check), check.active, check.multipliers.inequality.round(4)
    (True, array([1]), array([0.    , 0.6667, 0.    ]))
    >>> check.qualifications
    ('affine', 'Slater', 'independent gradients')
    """
    point = read_point(Objective(fun, args, jac), x, constraints, bounds, tol)
    given = None
    if multipliers is not None:
        given = read_multipliers(multipliers, point.problem.constraints)
    slater = _has_slater_point(point, constraints, bounds, convex)
    return report(point, best_residuals(point, tol), tol, slater=slater, given=given)


def report(
    point: ConstrainedPoint,
    best: Residuals,
    tol: float,
    *,
    slater: bool = False,
    given: GivenMultipliers | None = None,
) -> KKTCheck:
    """The check as the caller sees it: of the ``given`` multipliers, or else of the best."""
    rows = point.problem.constraints
    residuals = best if given is None else given_residuals(point, given, best)
    active, at_lower, at_upper = active_set(point, tol)
    holds = {
        "affine": rows.is_linear[active].all(),
        "Slater": slater,
        "independent gradients": _are_independent(point, tol),
    }
    satisfied = is_satisfied(residuals, tol)
    return KKTCheck(
        satisfied=satisfied,
        feasible=bool(residuals.infeasibility <= tol),
        multipliers=residuals.multipliers(rows.n_inequalities),
        active=np.flatnonzero(active[: rows.n_inequalities]),
        active_lower=np.flatnonzero(at_lower),
        active_upper=np.flatnonzero(at_upper),
        primal_residual=residuals.primal,
        dual_residual=residuals.dual,
        complementarity=residuals.complementarity,
        qualifications=tuple(name for name in holds if holds[name]),
        fritz_john=fritz_john(point, best, tol),
        passing_tol=None if satisfied else passing_tolerance(point, tol, given),
    )


def _are_independent(point: ConstrainedPoint, tol: float) -> bool:
    n, count = len(point.x), sum(int(mask.sum()) for mask in active_set(point, tol))
    if not 0 < count <= n or n * count > _MOST_ENTRIES:
        return count == 0
    return bool(np.linalg.svd(unit_normals(point, tol), compute_uv=False)[-1] > _DEPENDENT)


def _has_slater_point(point: ConstrainedPoint, constraints: Any, bounds: Any, convex: bool) -> bool:
    rows = point.problem.constraints
    if not (rows.is_linear | (convex & ~rows.is_equality)).all():
        return False
    return find_interior_point(point.x, constraints=constraints, bounds=bounds).success
