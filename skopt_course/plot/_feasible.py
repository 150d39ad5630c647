"""Feasible sets in the plane. A window is an array [[left, bottom], [right, top]]."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from .._base.arrays import Array, as_vector
from ..optimize.constrained.constraints import Constraints
from ._display import draw_level
from ._view import nodes

#: The grid lines along each axis if all constraints are linear.
_GRID_LINES_IF_LINEAR = 400
#: The grid lines along each axis if a constraint costs a Python call at each node.
_GRID_LINES_IF_NONLINEAR = 120
#: Directions in which a set is probed. A circle with this many corners looks round.
_DIRECTIONS = 180
#: A bounded set is shown whole if it lies within this many windows from the iterates' centre.
_REACH = 5
#: A polygon that is this thin for its length is a line, but for rounding.
_FLAT = 1e-10
#: The colour inside a feasible set.
_FILL_COLOR = to_rgba("#F0E442", 0.3)
#: The colour of a feasible set's boundary.
_EDGE_COLOR = "0.2"


@dataclass(eq=False)
class Polygon:
    """A convex set, by points of its boundary in order."""

    corners: Array

    def draw(self, ax: Axes) -> None:
        offsets = self.corners - self.corners[0]
        if np.linalg.matrix_rank(offsets, rtol=_FLAT) == 2:
            ax.fill(
                *self.corners.T, facecolor=_FILL_COLOR, edgecolor=_EDGE_COLOR, label="feasible set"
            )
        else:
            ax.plot(*self.corners.T, color="k", linewidth=2, label="feasible set")


@dataclass(eq=False)
class Levels:
    """The set of max g(x) ≤ 0 and h(x) = 0, by the values on a grid."""

    grid: list[Array]
    worst: Array | None
    equalities: Array

    def draw(self, ax: Axes) -> None:
        outside = False if self.worst is None else ~(self.worst <= 0)
        if self.worst is not None and (self.worst < 0).any():
            levels = [2 * np.nanmin(self.worst), 0]
            ax.contourf(*self.grid, self.worst, levels=levels, colors=[_FILL_COLOR])
            draw_level(ax, self.grid, self.worst, 0, colors=_EDGE_COLOR, linewidths=1)
            name = "inequalities hold" if len(self.equalities) else "feasible set"
            ax.fill([], [], facecolor=_FILL_COLOR, edgecolor=_EDGE_COLOR, label=name)
        for h in self.equalities:
            if draw_level(ax, self.grid, np.where(outside, np.nan, h), 0, colors="k", linewidths=2):
                name = "feasible set" if len(self.equalities) == 1 else "an equality holds"
                ax.plot([], [], color="k", linewidth=2, label=name)


class Oracle:
    """A set that is known by ``project`` or by ``minimize_linear``."""

    def __init__(self, feasible_set: Any) -> None:
        if not (hasattr(feasible_set, "project") or hasattr(feasible_set, "minimize_linear")):
            raise TypeError("feasible_set must have a method project or minimize_linear.")
        if getattr(feasible_set, "n", None) not in (None, 2):
            raise ValueError(f"feasible_set must have 2 variables, not {feasible_set.n}.")
        self._set = feasible_set

    def extent(self, window: Array) -> Array:
        """Points that span the set if it is bounded and near, or else none."""
        corners = self._boundary(window, _DIRECTIONS // 10)
        near = np.abs(corners - window.mean(axis=0)) < _REACH * np.ptp(window, axis=0)
        return corners if near.all() else corners[:0]

    def shape(self, window: Array) -> Polygon:
        return Polygon(self._boundary(window, _DIRECTIONS))

    def _boundary(self, window: Array, count: int) -> Array:
        """The projections of a ring far outside the window go once around the set."""
        angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
        directions = np.column_stack([np.cos(angles), np.sin(angles)])
        if hasattr(self._set, "project"):
            ring = window.mean(axis=0) + 2 * _REACH * np.ptp(window, axis=0).max() * directions
            answers = map(self._set.project, ring)
        else:
            answers = map(self._set.minimize_linear, directions)
        return np.array([as_vector("A point of feasible_set", point, 2) for point in answers])


class ConstraintSet:
    """A set that is given by SciPy's constraints and bounds."""

    def __init__(self, constraints: Constraints) -> None:
        self._constraints = constraints

    def extent(self, window: Array) -> Array:
        """Points that span the inequalities' set if it is bounded and near, or else none."""
        wide = window.mean(axis=0) + _REACH * np.ptp(window, axis=0) * [[-1], [1]]
        levels = self.shape(wide)
        if levels.worst is None:
            return window[:0]
        inside = levels.worst <= 0
        bounded = not (inside[[0, -1]].any() or inside[:, [0, -1]].any())
        return nodes(levels.grid)[inside.ravel() & bounded]

    def shape(self, window: Array) -> Levels:
        c = self._constraints
        size = _GRID_LINES_IF_LINEAR if c.is_linear.all() else _GRID_LINES_IF_NONLINEAR
        grid = list(np.linspace(window[0], window[1], size).T)
        points = nodes(grid)
        values, free = self._values(points), c.lb < c.ub
        below, above = (c.lb - points).T, (points - c.ub).T
        g = [*values[~c.is_equality], *below[free & (c.lb > -np.inf)]]
        g += [*above[free & (c.ub < np.inf)]]
        h = np.concatenate([values[c.is_equality], above[~free]])
        # Rows of like size keep the corners sharp, where the grid interpolates between two rows.
        worst = np.max([row / _size(row) for row in g], axis=0).reshape(size, size) if g else None
        return Levels(grid, worst, h.reshape(-1, size, size))

    def _values(self, points: Array) -> Array:
        c, first = self._constraints, points[0]
        if c.is_linear.all():
            return c.values(first)[:, None] + c.jacobian(first) @ (points - first).T
        return sample(c.values, points, len(c)).T


def sample(function: Any, points: Array, count: int) -> Array:
    """A function's values, of shape (n_points, count), with NaN outside its domain."""
    values = np.full((len(points), count), np.nan)
    with np.errstate(all="ignore"):
        for index, point in enumerate(points):
            try:
                value = function(point.copy())
            except (ValueError, ArithmeticError):
                continue
            values[index] = value
    return np.where(np.isfinite(values), values, np.nan)


def read_set(
    constraints: Any, bounds: Any, feasible_set: Any, x: Array
) -> Oracle | ConstraintSet | None:
    """The one description that was given, if any."""
    rows = Constraints(constraints, bounds, x)
    has_rows = len(rows) > 0 or rows.has_bounds
    if feasible_set is None:
        return ConstraintSet(rows) if has_rows else None
    if has_rows:
        raise ValueError("Pass either feasible_set, or constraints and bounds.")
    return Oracle(feasible_set)


def _size(row: Array) -> float:
    known = row[np.isfinite(row)]
    return float(np.ptp(known) or 1.0) if len(known) else 1.0
