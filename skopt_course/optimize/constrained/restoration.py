"""Staying feasible under curved constraints: step along their linearization, and return."""

import math

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, Matrix
from ..._base.result import Result
from .._loop import Run
from ..qp import solve_qp
from ..unconstrained.line import Line, Point
from .derivatives import is_finite
from .kkt import active_set, infeasibility
from .outcome import least_violation
from .problem import ConstrainedPoint

#: A constraint this many lengths away is active: a step that ends on it misses by rounding only.
ACTIVE_TOLERANCE = 1e-11
#: Newton's method needs a few steps from nearby, and halves the distance to a far quadric in each.
_PROJECTIONS = 60


def is_inside(point: ConstrainedPoint) -> bool:
    """Whether the point is feasible, but for rounding."""
    return infeasibility(point) <= 1e3 * ACTIVE_TOLERANCE


def nearest_move(run: Run, point: ConstrainedPoint, wish: Array, held: Array) -> Result:
    """The d nearest to ``wish`` within the bounds, with c + ∇c·d ≤ 0, or = 0 if ``held``."""
    rows, c = point.problem.constraints, point.rows
    J: Matrix = point.jacobian
    linear = J[~held], -c[~held], J[held], -c[held], rows.lb - point.x, rows.ub - point.x
    return solve_qp(sparse.eye_array(len(wish)), -wish, *linear, max_time=run.time_left())


def restored(run: Run, point: ConstrainedPoint, held: Array | None = None) -> ConstrainedPoint:
    """Project onto the linearized constraints until that no longer lowers their violation.

    The ``held`` rows end as equalities. With linear constraints, one projection is enough.
    """
    rows = point.problem.constraints
    held = rows.is_equality if held is None else held

    def misses(point: ConstrainedPoint) -> Array:
        return np.where(held, np.abs(point.rows), point.violations)

    for _ in range(1 if rows.is_linear.all() else _PROJECTIONS):
        if not (is_finite(point.rows) and is_finite(point.jacobian)):
            break
        if (misses(point) <= ACTIVE_TOLERANCE / 100 * point.row_terms).all():
            break
        if not (move := nearest_move(run, point, 0 * point.x, held)).success:
            break
        following, weights = point.problem.at(rows.clip(point.x + move.x)), 1 / point.row_scales
        if not weights @ misses(following) < weights @ misses(point):
            break
        point = following
    return point


def feasible_start(run: Run, start: ConstrainedPoint) -> ConstrainedPoint:
    """The start, restored. Where the linearization fails, its violation is minimized first."""
    point = restored(run, start)
    if is_inside(point) or start.problem.constraints.is_linear.all():
        return point
    return restored(run, least_violation(run, point)[0])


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
        self.run, self.point, self.y = run, point, y * active_set(point, ACTIVE_TOLERANCE)[0]
        self.held = point.problem.constraints.is_equality | (self.y > 0)
        self.initial_slope = float(point.lagrangian_gradient(self.y) @ d)
        self.noise += ACTIVE_TOLERANCE / 10 * float(np.abs(self.y) @ point.row_terms)

    def at(self, t: float) -> Point:
        problem = self.point.problem
        ahead = problem.at(problem.constraints.clip(self.start.x + t * self.d))
        found = restored(self.run, ahead, self.held)
        is_usable = is_finite(found.rows) and is_inside(found)
        return Point(problem.objective, found.x if is_usable else np.nan * found.x, t)

    def slope(self, point: Point) -> float:
        return float(
            (point.gradient + self.y @ self.point.problem.constraints.jacobian(point.x)) @ self.d
        )


def spectral_step(old: ConstrainedPoint, new: ConstrainedPoint, y: Array, last: float) -> float:
    """Barzilai and Borwein's step, which takes the Lagrangian's latest curvature to hold on."""
    s, change = new.x - old.x, new.gradient - old.gradient
    if not old.problem.constraints.is_linear.all():
        change = change + y @ (new.jacobian - old.jacobian)
    return float(s @ s / (s @ change)) if s @ change > 0 else 10 * last
