"""The weak minima that are no minima. They share a *face* with a minimum: the set of all
minimizers of a weighted sum in which some objective has the weight zero."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, largest
from ..optimize import Result, Status, minimize
from ..optimize.noise import uneven
from ._highs import solve_lp
from ._layout import farthest_points, simplex_points
from ._normalized import SAME_POINT, FrontPoint, NormalizedProblem
from ._subproblem import SMALL_WEIGHT, Subproblem
from ._zero_weights import TIE, is_strictly_convex, optimal_face, repaired

#: With three or more objectives, the zero weights come from a lattice of this many points.
_LATTICE_POINTS = 28
#: A face is explored along each axis if there are at most this many.
_MOST_AXES = 3
#: A point is on a face if minimizing the sum moves it back by less than this share of its way.
_MOST_MOVE_BACK = 1e-2


class FaceSegment(NamedTuple):
    """A segment across the face of some weights, from a minimum to a far end."""

    weights: Array
    minimum: FrontPoint
    end: FrontPoint


class WeakMinima:
    """Explores the faces beside the sorted ``minima`` of a front.

    ``is_endless`` marks the objectives that have no minimum, and hence no face of their own.
    """

    def __init__(
        self, problem: NormalizedProblem, minima: list[FrontPoint], is_endless: Array
    ) -> None:
        self.problem, self.model, self.minima = problem, problem.model, minima
        self._has_minimum = ~is_endless
        #: How many subproblems failed.
        self.failures = 0
        self.has_unbounded_face = False

    def with_end_vertices(self) -> list[FrontPoint]:
        """An exact front, with one more vertex where an end goes on parallel to an axis."""
        before, after = self._end_vertex(0, self.minima[0]), self._end_vertex(1, self.minima[-1])
        return [*before, *self.minima, *after]

    def with_samples(self, count: int) -> list[FrontPoint]:
        """The minima and up to ``count`` weak ones, which lie on segments across their faces."""
        segments, budget = list(self._segments()), self.problem.budget
        steps = max(count // max(len(segments), 2), 1)
        weak = []
        for t in np.arange(steps) / steps:
            for weights, minimum, end in segments:
                if not budget.seconds_left():
                    break
                x = end.x + t * (minimum.x - end.x)
                point = self._on_face(weights, minimum, x) if t else end
                if self._is_dominated(point, by=minimum):
                    weak.append(point)
        x = np.reshape([point.x for point in weak], (len(weak), self.model.n))
        on_grid = np.round(x / self.model.lengths(self.minima[0].x) / SAME_POINT)
        kept = [weak[k] for k in farthest_points(on_grid, count, budget)]
        return sorted(self.minima + kept, key=lambda solution: tuple(solution.f))

    def _end_vertex(self, i: int, corner: FrontPoint) -> list[FrontPoint]:
        """The minimizer of objective i that is worst in the other one, unless it is the corner."""
        if not self._has_minimum[i]:
            return []
        weights = np.eye(2)[i]
        minimizer = Subproblem(self.problem, weights).solve(corner.x)
        if not minimizer.success:
            self.failures += 1
            return []
        end = self._far_end(weights, minimizer, self.model.f.jacobian(corner.x)[1 - i])
        return [end] if self._is_dominated(end, by=corner) else []

    def _segments(self) -> Iterator[FaceSegment]:
        """Segments across the faces of a lattice of weights."""
        n, problem = self.model.n, self.problem
        lattice = simplex_points(self.model.s, _LATTICE_POINTS, problem.budget)
        has_face = ~lattice.all(axis=1) & lattice[:, self._has_minimum].any(axis=1)
        F = problem.normalized(np.array([minimum.f for minimum in self.minima]))
        for weights in lattice[has_face]:
            if is_strictly_convex(problem, weights) or not problem.budget.seconds_left():
                continue
            start = self.minima[np.argmin(F @ weights)].x
            minimum = Subproblem(problem, weights).solve_on_face(start)
            if minimum.success:
                minimum = repaired(problem, weights, minimum)
            if not minimum.success:
                if minimum.status != Status.UNBOUNDED:
                    self.failures += 1
                continue
            axes = np.eye(n) if n <= _MOST_AXES else uneven(n)[None]
            axes = axes / self.model.lengths(minimum.x)
            ends = [minimum]
            for direction in (*self.model.f.jacobian(minimum.x)[weights == 0], *axes, *-axes):
                end = self._far_end(weights, minimum, direction)
                is_new = all(self._is_apart(end, old) for old in ends)
                if is_new and self._is_dominated(end, by=minimum):
                    ends.append(end)
                    yield FaceSegment(weights, minimum, end)

    def _far_end(self, weights: Array, start: FrontPoint, direction: Array) -> FrontPoint:
        """The point of the face that is farthest in a direction, or else ``start``."""
        if not direction.any():
            return start
        lengths = self.model.lengths(start.x)
        far = self._push(weights, start.x, direction / largest(direction * lengths))
        if far.success:
            return self._on_face(weights, start, far.x)
        if far.status != Status.UNBOUNDED:
            if self.model.is_quadratic:  # Otherwise there may be no face to speak of.
                self.failures += 1
            return start
        ray = far.get("ray", far.x - start.x)
        end = self._on_face(weights, start, start.x + ray / largest(ray / lengths))
        self.has_unbounded_face |= self._is_dominated(end, by=start)
        return end

    def _push(self, weights: Array, start: Array, d: Array) -> Result:
        """max d'x over the face. Where that is no polyhedron, the weighted sum is tilted by d."""
        seconds = self.problem.max_time
        if self.model.is_quadratic:
            return solve_lp(-d, *optimal_face(self.problem, weights, start), max_time=seconds)
        arguments = Subproblem(self.problem, weights).arguments()
        fun, jac = arguments.pop("fun"), arguments.pop("jac")
        return minimize(
            lambda x: fun(x) - SMALL_WEIGHT * d @ (x - start),
            start,
            jac=lambda x: jac(x) - SMALL_WEIGHT * d,
            **arguments,
            max_time=seconds,
        )

    def _on_face(self, weights: Array, known: FrontPoint, x: Array) -> FrontPoint:
        """The minimizer that x leads to, if it is near x and as good as ``known``; else that."""
        if self.model.is_quadratic:  # A convex problem's minimizers all have the same multipliers.
            return known._replace(x=x, f=self.model.f.values(x))
        found = Subproblem(self.problem, weights).solve_on_face(x)
        lengths = self.model.lengths(known.x)
        way, move_back = largest((x - known.x) / lengths), largest((found.x - x) / lengths)
        is_level = abs(weights @ ((found.f - known.f) / self.problem.scale)) <= TIE
        return found if found.success and is_level and move_back <= _MOST_MOVE_BACK * way else known

    def _is_dominated(self, point: FrontPoint, by: FrontPoint) -> bool:
        """Whether a minimum dominates the point, which is then only a weak minimum."""
        rises = (point.f - by.f) / self.problem.scale
        return bool(rises.max() > SAME_POINT and rises.min() > -SAME_POINT)

    def _is_apart(self, a: FrontPoint, b: FrontPoint) -> bool:
        return largest((a.x - b.x) / self.model.lengths(a.x)) > SAME_POINT
