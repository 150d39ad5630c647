"""Listing and classifying all KKT points of a quadratic program."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from ..._base.arrays import Array, is_semidefinite, largest
from ..._base.result import Multipliers, split_multipliers
from ..._base.runtime.budget import Budget
from ...exceptions import IncompleteSearchError, ProblemTooLargeError
from .._quadratic import Quadratic
from ..constrained.kkt import measure, steepest_descent
from ..constrained.second_order import Curvature, least_curvature
from ..objective import Objective
from ..qp.program import FULL_PRECISION, PrimalDual, Program
from ..qp.scaling import Scaling, equilibrate
from .active_sets import SINGULAR, ActiveSets, KKTCandidate, count_active_sets
from .residuals import read_point
from .wolfe import read_quadratic_program

#: The most active sets that are tried: about a minute's work with few variables.
_MOST_SETS = 600_000
#: Beyond this many variables, the work for each active set grows as the cube of their number.
_FEW_VARIABLES = 25
#: An entry of x below this share of the largest is rounding error, and is reported as zero.
_ROUNDED_ZERO = 1e-15
#: In a cone whose rows and multipliers have size one, a slope below this is rounding error.
_CONE_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class KKTPoint:
    """One solution of the KKT conditions.

    Attributes
    ----------
    x : ndarray of shape (n,)
    fun : float
    multipliers : Multipliers
        One choice, if the active constraints are dependent.
    active : ndarray of int
        The inequalities that hold with equality.
    kind : str
        As in `Classification`. A minimum or maximum need not be strict.
    direction : ndarray of shape (n,) or None
        If given, x stands for infinitely many KKT points, some of which lie in this direction.
    is_global : bool
        Whether the problem is known to be convex, which makes x a global minimum.
    """

    x: Array
    fun: float
    multipliers: Multipliers
    active: Array
    kind: str
    direction: Array | None
    is_global: bool = False

    def __repr__(self) -> str:
        x = ", ".join(f"{value + 0.0:.6g}" for value in self.x)
        more = "" if self.direction is None else ", one of infinitely many"
        kind = "local and global minimum" if self.is_global else self.kind
        return f"{kind} at ({x}), f = {self.fun + 0.0:.6g}{more}"


class KKTPoints(list[KKTPoint]):
    """What `kkt_points` or `search_kkt_points` found, lowest first.

    Attributes
    ----------
    complete : bool
        Whether it is certain that there is no other KKT point.
    """

    _searched_all = True

    def __init__(self, points: Iterable[KKTPoint] = (), searched_all: bool = True) -> None:
        super().__init__(sorted(points, key=lambda point: point.fun))
        self._searched_all = searched_all
        self.complete = searched_all and all(point.direction is None for point in self)

    def __repr__(self) -> str:
        title = f"{len(self)} KKT point{'s' * (len(self) != 1)}"
        if not self.complete:
            title += " (not all)" if self._searched_all else " (there may be more)"
        return "\n  ".join([title, *map(repr, self)])


def kkt_points(
    quadratic: Quadratic,
    *,
    constraints: Any = (),
    bounds: Any = None,
    max_time: float | None = None,
) -> KKTPoints:
    """Find every KKT point of a small quadratic program, convex or not.

    For each set of constraints Ax ≤ b that may be active, it solves::

        Qx + c + A'λ = 0,    Ax = b

    and keeps x if it is feasible and λ ≥ 0. The work grows exponentially with the constraints.

    Parameters
    ----------
    quadratic : Quadratic
    constraints : LinearConstraint or a sequence of them
    bounds : Bounds or sequence of (min, max) pairs, optional
    max_time : float, optional
        The most seconds.

    Returns
    -------
    KKTPoints
        If the problem has a minimum, the first point is a global one. Where KKT points form a
        continuum, one of them stands for it on each face, and ``complete`` is false.

    Raises
    ------
    ProblemTooLargeError
        At once, if there are too many active sets.
    IncompleteSearchError
        After ``max_time``, with the points so far as ``partial``.

    Examples
    --------
    >>> from skopt_course.optimize import Quadratic, kkt_points
    >>> kkt_points(Quadratic([[-2]], [0]), bounds=[(-1, 2)])
    3 KKT points
      local minimum at (2), f = -4
      local minimum at (-1), f = -1
      local maximum at (0), f = 0
    """
    budget = Budget.from_arguments(None, max_time)
    program = read_quadratic_program("kkt_points", quadratic, constraints, bounds)
    _refuse_too_many_sets(program)
    scaling = equilibrate(program)
    sets = ActiveSets(scaling.apply(program))
    is_convex = is_semidefinite(program.P, FULL_PRECISION)
    found: dict[bytes, KKTPoint] = {}
    for candidate in sets:
        if budget.is_over():
            raise IncompleteSearchError(
                f"kkt_points has not tried all active sets within max_time={max_time}; raise it. "
                f"The {len(found)} points so far are this error's attribute partial.",
                KKTPoints(found.values(), searched_all=False),
            )
        if candidate is None:
            continue
        if (key := candidate.tight.tobytes()) not in found or candidate.direction is not None:
            found[key] = _report(quadratic, program, scaling, sets, candidate, is_convex)
    return KKTPoints(found.values())


def _refuse_too_many_sets(program: Program) -> None:
    n = len(program.q)
    most = _MOST_SETS / (1 + (n / _FEW_VARIABLES) ** 3)
    finite_sides = np.isfinite([program.lb, program.ub]).sum(axis=0)
    singles = program.n_inequalities + int((finite_sides == 1).sum())
    pairs = int((finite_sides == 2).sum())
    equalities = program.C[program.n_inequalities :]
    rank = np.linalg.matrix_rank(equalities @ np.eye(n)) if most >= 1 and equalities.size else 0
    if count_active_sets(n - int(rank), singles, pairs, most) > most:
        raise ProblemTooLargeError(
            f"This problem is too large for kkt_points, which tries at most {int(most):,} active "
            f"sets with {n} variables. solve_qp solves a convex problem, and minimize finds a "
            "local minimum of any."
        )


def _report(
    f: Quadratic,
    program: Program,
    scaling: Scaling,
    sets: ActiveSets,
    found: KKTCandidate,
    is_convex: bool,
) -> KKTPoint:
    """Take a point of the scaled program back to the caller's units."""
    n, m, n_rows = len(found.x), program.n_inequalities, len(program.d)
    y, lower, upper = np.split(found.y / sets.norms, [n_rows, n_rows + len(sets.lower)])
    z = np.bincount(sets.upper, upper, n) - np.bincount(sets.lower, lower, n)
    x, y, z = scaling.restore(PrimalDual(found.x, y, z))
    x = program.clip(np.where(np.abs(found.x) > _ROUNDED_ZERO * largest(found.x), x, 0.0))
    return KKTPoint(
        x=x,
        fun=f(x),
        multipliers=split_multipliers(y, m, z),
        active=np.flatnonzero(found.tight[:m]),
        kind="local minimum" if is_convex else _kind(sets, found),
        direction=None if found.direction is None else found.direction * scaling.columns,
        is_global=is_convex,
    )


def _kind(sets: ActiveSets, found: KKTCandidate) -> str:
    """Classify a KKT point of a quadratic program, where no higher derivative is left to decide.

    It is a minimum exactly if d'Pd ≥ 0 for the feasible directions with ∇f'd = 0 (Majthay, 1971).
    That depends only on P, on the active rows, and on which of them have a multiplier. So the point
    is moved to the origin and each multiplier is made one, which leaves no offset and no unit.
    """
    has_multiplier = (found.y > 0) & ~sets.is_equality
    P, q = sets.P / (largest(sets.P) or 1.0), -sets.C[has_multiplier].sum(axis=0)
    low = np.where(sets.is_equality, 0.0, -np.inf)[found.tight]
    cone = [LinearConstraint(sets.C[found.tight], low, 0.0)] if found.tight.any() else []
    curvature = _least_curvature_at_origin(Quadratic(P, q), cone)
    if curvature.at_least >= -SINGULAR:
        return "local minimum"
    if curvature.at_most >= -SINGULAR:
        return "inconclusive"  # The cone has too many faces to try them all.
    is_maximum = _least_curvature_at_origin(Quadratic(-P, -q), cone).at_least >= -SINGULAR
    return "local maximum" if is_maximum else "saddle point"


def _least_curvature_at_origin(f: Quadratic, cone: list[LinearConstraint]) -> Curvature:
    """The least d'∇²f d over the critical directions; -∞ if the origin is no KKT point."""
    origin = read_point(Objective(f), 0 * f.c, cone, None, _CONE_TOLERANCE)
    downhill, y = steepest_descent(origin, _CONE_TOLERANCE)
    if largest(downhill) > _CONE_TOLERANCE:
        return Curvature(at_least=-np.inf, at_most=-np.inf)
    return least_curvature(origin, measure(origin, y, 0.0), _CONE_TOLERANCE)
