"""What is known of a dual function φ: each point x bounds it, as φ(y) ≤ f(x) + y'c(x)."""

from itertools import product
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.linear_program import solve_linear_program
from ..._base.result import Result, Status
from .duality import DualFunction
from .quadratic_forms import CANCELLED, function_values

#: This many points are spread over the bounds, as starts for a Lagrangian with several minima.
_SAMPLES = 128
#: The points cover a box that is wider by this share on each side, so that many land on a bound.
_MARGIN = 0.25
#: Without bounds, the points lie within this many lengths of the start.
_NEAR = 3.0
#: Some of them are repeated this many times farther out, where a Lagrangian may fall again.
_FARTHER = (10.0, 1e3)
#: This many points are repeated at each of those distances.
_FAR_SAMPLES = 16
#: A Lagrangian has fallen very far once it is this many times its variation below the near points.
_FAR_FALL = 1e8
#: An entry of a start below this many lengths is a rounded zero.
_ROUNDED_ZERO = 1e-7
#: One search may take this many steps. A Lagrangian that needs more probably falls slowly forever.
_MOST_STEPS = 100
#: It may take this many more for each variable.
_MOST_STEPS_PER_VARIABLE = 10
#: Larger values than this would overflow in the linear program.
_LARGEST_VALUE = 1e100
#: These outcomes of a search say something about φ: a minimum, or a fall without one.
_DECIDED = Status.OPTIMAL, Status.UNBOUNDED, Status.STOPPED_BY_CALLBACK


class ModelMaximum(NamedTuple):
    """Where the lowest of the planes is highest."""

    y: Array
    #: How far it lies above the level that was given; infinite if the linear program failed.
    rise: float


class Cuts:
    """The points seen so far, each with its plane above φ."""

    def __init__(self, dual: DualFunction, first: Array) -> None:
        self.dual, self.problem = dual, dual.problem
        self.x: list[Array] = []
        #: For each x, f(x) and then c(x).
        self.planes = np.empty((0, 1 + len(self.problem.constraints)))
        near = self._scattered_points()
        for x in (self.problem.start.x, first, *near):
            self.add(x)
        self._n_near = len(self.x)
        start, rows = self.problem.start.x, self.problem.constraints
        if not np.isfinite(rows.ub - rows.lb).all():
            for factor, x in product(_FARTHER, near[:_FAR_SAMPLES]):
                self.add(rows.clip(start + factor * (x - start)))

    def add(self, x: Array) -> None:
        """Remember a point, if the functions are finite there and of a usable size."""
        plane = function_values(self.problem, x)
        if (np.abs(plane) <= _LARGEST_VALUE).all():
            self.x.append(x)
            self.planes = np.vstack([self.planes, plane])

    def _scattered_points(self) -> list[Array]:
        """Fixed random points, and corners of the bounds, where a concave function is least."""
        start, rows = self.problem.start, self.problem.constraints
        is_boxed = np.isfinite(rows.ub - rows.lb)
        low = np.where(is_boxed, rows.lb, start.x - _NEAR * start.lengths)
        high = np.where(is_boxed, rows.ub, start.x + _NEAR * start.lengths)
        shares = np.random.default_rng(0).uniform(-_MARGIN, 1 + _MARGIN, (_SAMPLES, len(low)))
        corners = np.unique(shares > 0.5, axis=0)
        return [rows.clip(low + share * (high - low)) for share in (*shares, *corners)]

    def heights(self, y: Array) -> Array:
        """L(x, y) at each point, raised by what the errors of y and of rounding may take away."""
        weights = np.append(1.0, y)
        return self.planes @ weights + CANCELLED * (np.abs(self.planes) @ np.abs(weights))

    def evaluate(self, y: Array, n_starts: int = 1) -> Result:
        """φ(y), from the point where the Lagrangian is lowest, and then from some higher ones.

        A Lagrangian that falls very far counts as unbounded. Following it would be slow, and would
        end where its values are all rounding error.
        """
        heights = self.heights(y)
        near = heights[: self._n_near]
        floor = near.min() - _FAR_FALL * (np.median(near) - near.min() or np.inf)
        order = np.argsort(heights)
        order = order[heights[order] >= floor]
        ranks = np.unique(np.geomspace(1, len(order) / 2 + 1, n_starts).astype(int) - 1)
        first, *others = (self._descend(y, self.x[k], floor) for k in order[ranks])
        if first.status == Status.STALLED:
            first = self._descend(y, self.problem.start.x, floor)
        if first.success and heights.min() < floor:
            others.append(self._descend(y, self.x[heights.argmin()], floor))
        decided = [other for other in others if other.status in _DECIDED]
        lowest = min([first, *decided], key=lambda result: result.fun)
        self.add(lowest.x)
        return lowest

    def _descend(self, y: Array, start: Array, floor: float) -> Result:
        # A method would take the size of a rounded zero for that variable's unit.
        start = np.where(np.abs(start) > _ROUNDED_ZERO * self.problem.start.lengths, start, 0.0)
        max_iter = _MOST_STEPS + _MOST_STEPS_PER_VARIABLE * len(start)
        return self.dual.local_minimum(y, start, floor, max_iter)

    def maximize(self, centre: Array, level: float, radii: Array, size: float) -> ModelMaximum:
        """Maximize the lowest plane over the multipliers within ``radii`` of the centre.

        ``size`` is a typical change of φ.
        """
        top = self._raise_all(centre, level, radii, np.full(len(self.planes), size))
        return ModelMaximum(top.y, rise=size * top.rise)

    def deepest(self, centre: Array, level: float, radii: Array, size: float) -> ModelMaximum:
        """The multipliers that lie deepest in the region where all planes are above the level.

        This is the Chebyshev centre, as in the method of Elzinga and Moore (1975). The ``rise`` is
        its depth, which is not positive if the box has no part in that region.
        """
        slopes = np.linalg.norm(self.planes[:, 1:] * radii, axis=1)
        return self._raise_all(centre, level, radii, np.maximum(slopes, size))

    def _raise_all(self, centre: Array, level: float, radii: Array, units: Array) -> ModelMaximum:
        """With y = centre + radii·v, and a unit for each point x, solve the linear program::

        max  t    with  level + unit·t ≤ f(x) + y'c(x),    -1 ≤ v ≤ 1,    λ ≥ 0
        """
        is_equality = self.problem.constraints.is_equality
        h = self.planes @ np.append(1.0, centre) - level
        G = np.column_stack([-self.planes[:, 1:] * radii, units])
        norms = np.abs(G).max(axis=1)
        least_v = np.where(is_equality, -1.0, np.maximum(-centre / radii, -1))
        bounds = [*((low, 1.0) for low in least_v), (None, None)]
        cost = np.append(0 * centre, -1.0)
        found = solve_linear_program(cost, G / norms[:, None], h / norms, bounds=bounds)
        if found.status != Status.OPTIMAL:
            return ModelMaximum(centre, rise=np.inf)
        y = centre + radii * found.x[:-1]
        return ModelMaximum(np.where(is_equality, y, np.maximum(y, 0.0)), rise=found.x[-1])
