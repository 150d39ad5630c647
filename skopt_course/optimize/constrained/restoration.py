"""Staying feasible under curved constraints: step along their linearization, and return."""

import math

import numpy as np
from scipy import sparse

from ..._base.arrays import Array
from ..._base.result import Result
from .._loop import Run
from ..qp import solve_qp
from ..unconstrained.line import Line, Point
from .derivatives import is_finite
from .kkt import active_set, infeasibility
from .outcome import least_violation
from .problem import ConstrainedPoint

#: A constraint this many lengths away is active: a step that ends on it errors by rounding only.
ACTIVE_TOLERANCE = 1e-11
#: A point whose relative violation is below this is feasible, but for rounding.
_FEASIBLE_TOLERANCE = 1e3 * ACTIVE_TOLERANCE
#: Restoration aims well within the tolerance, so that a restored constraint counts as active.
_RESTORED_TOLERANCE = ACTIVE_TOLERANCE / 100
#: Newton's method needs a few steps from nearby, and halves the distance to a far quadric in each.
_MOST_PROJECTIONS = 60


def is_feasible(point: ConstrainedPoint) -> bool:
    """Whether the point is feasible, but for rounding."""
    return infeasibility(point) <= _FEASIBLE_TOLERANCE


def nearest_move(run: Run, point: ConstrainedPoint, target: Array, held: Array) -> Result:
    """The d nearest to ``target`` within the bounds, with c + ∇c·d ≤ 0, or = 0 if ``held``."""
    rows, c, J = point.problem.constraints, point.rows, point.jacobian
    identity, lb, ub = sparse.eye_array(len(target)), rows.lb - point.x, rows.ub - point.x
    G, h, A, b = J[~held], -c[~held], J[held], -c[held]
    return solve_qp(identity, -target, G, h, A, b, lb, ub, max_time=run.time_left())


def restored(run: Run, point: ConstrainedPoint, held: Array | None = None) -> ConstrainedPoint:
    """Project onto the linearized constraints until that no longer lowers their violation.

    The ``held`` rows end as equalities. With linear constraints, one projection is enough.
    """
    rows = point.problem.constraints
    held = rows.is_equality if held is None else held

    def errors(point: ConstrainedPoint) -> Array:
        return np.where(held, np.abs(point.rows), point.violations)

    for _ in range(1 if rows.is_linear.all() else _MOST_PROJECTIONS):
        if not (is_finite(point.rows) and is_finite(point.jacobian)):
            break
        if (errors(point) <= _RESTORED_TOLERANCE * point.row_terms).all():
            break
        move = nearest_move(run, point, 0 * point.x, held)
        if not move.success:
            break
        following = point.problem.at(rows.clip(point.x + move.x))
        weights = 1 / point.row_scales
        if not weights @ errors(following) < weights @ errors(point):
            break
        point = following
    return point


def feasible_start(run: Run, start: ConstrainedPoint) -> ConstrainedPoint:
    """The start, restored. Where the linearization fails, its violation is minimized first."""
    point = restored(run, start)
    if is_feasible(point) or start.problem.constraints.is_linear.all():
        return point
    point, _ = least_violation(run, point)
    return restored(run, point)


class RestoredLine(Line):
    """The path of the points x + td, each restored. Where that fails, f is not called.

    The rows that are active at x and have a multiplier y stay active. Along the path, f therefore
    changes as the Lagrangian does, whose slope includes the constraints' curvature.
    """

    is_curved = True

    def __init__(
        self, run: Run, point: ConstrainedPoint, y: Array, d: Array, guess: float, longest: float
    ) -> None:
        end = point.x + longest * d if longest < math.inf else None
        super().__init__(Point(point.problem.objective, point.x), d, guess, longest, end)
        self.run, self.problem = run, point.problem
        self.y = y * active_set(point, ACTIVE_TOLERANCE).rows
        self.held = point.problem.constraints.is_equality | (self.y > 0)
        self.initial_slope = float(point.lagrangian_gradient(self.y) @ d)
        # Restoration leaves small errors in the rows, which change f by y times as much.
        self.noise += ACTIVE_TOLERANCE / 10 * float(np.abs(self.y) @ point.row_terms)

    def at(self, t: float) -> Point:
        ahead = self.problem.at(self.problem.constraints.clip(self.start.x + t * self.d))
        found = restored(self.run, ahead, self.held)
        is_usable = is_finite(found.rows) and is_feasible(found)
        return Point(self.problem.objective, found.x if is_usable else np.nan * found.x, t)

    def slope(self, point: Point) -> float:
        J = self.problem.constraints.jacobian(point.x)
        return float((point.gradient + self.y @ J) @ self.d)
