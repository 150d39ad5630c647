"""The weak minima that are no minima. They share a *face* with a minimum: the set of all
minimizers of a weighted sum in which some objective has the weight zero."""

from collections.abc import Iterator

import numpy as np

from .._base.arrays import Array, largest
from ..optimize import Status, minimize
from ..optimize.noise import uneven
from ._highs import solve_lp
from ._layout import farthest_points, simplex_points
from ._normalized import SAME_POINT, NormalizedProblem, SubproblemSolution
from ._subproblem import SMALL_WEIGHT, Subproblem
from ._weighted import TIE, is_strictly_convex, optimal_face, repaired

#: With three or more objectives, the zero weights come from a lattice of this many points.
_WEIGHTS = 28
#: A face is explored along each axis if there are at most this many.
_AXES = 3
#: A point lies on a flat face if it slides back by less than this share once the tilt is gone.
_SLIDES = 1e-2


class WeakMinima:
    """Explores the faces beside the sorted ``minima`` of a front."""

    def __init__(
        self, problem: NormalizedProblem, minima: list[SubproblemSolution], is_endless: Array
    ) -> None:
        #: For each objective, whether it has a minimum. If not, it has no face either.
        self.has_minimum = ~is_endless
        self.problem, self.model, self.minima = problem, problem.model, minima
        #: How many subproblems failed, and whether a face is unbounded.
        self.failures, self.has_unbounded_face = 0, False

    def with_end_vertices(self) -> list[SubproblemSolution]:
        """An exact front, with one more vertex where an end goes on parallel to an axis."""
        ends = []
        for i, corner in ((0, self.minima[0]), (1, self.minima[-1])):
            if not self.has_minimum[i]:
                ends.append([])
                continue
            base = Subproblem(self.problem, np.eye(2)[i]).solve(corner.x)
            self.failures += not base.success
            rise = self.model.f.jacobian(corner.x)[1 - i]
            end = self._end(np.eye(2)[i], base, rise) if base.success else corner
            ends.append([end] if self._is_worse(end, corner) else [])
        return [*ends[0], *self.minima, *ends[1]]

    def with_samples(self, count: int) -> list[SubproblemSolution]:
        """The minima and up to ``count`` weak ones, which lie on segments across their faces."""
        segments = list(self._segments())
        steps = max(min(count // 2, count // max(len(segments), 1)), 1)
        found = [
            (self._on_face(weights, base, end.x + t * (base.x - end.x)) if t else end, base)
            for t in np.arange(steps) / steps
            for weights, base, end in segments
            if self.problem.budget.seconds_left()
        ]
        weak = [point for point, base in found if self._is_worse(point, base)]
        x = np.reshape([point.x for point in weak], (len(weak), self.model.n))
        spread = np.round(x / self.model.lengths(self.minima[0].x) / SAME_POINT)
        kept = [weak[k] for k in farthest_points(spread, count, self.problem.budget)]
        return sorted(self.minima + kept, key=lambda solution: tuple(solution.f))

    def _segments(self) -> Iterator[tuple[Array, SubproblemSolution, SubproblemSolution]]:
        """Zero weights, a minimum on their face, and a far end of that face."""
        n, problem = self.model.n, self.problem
        lattice = simplex_points(self.model.s, _WEIGHTS, problem.budget)
        F = problem.normalized(np.array([minimum.f for minimum in self.minima]))
        for weights in lattice[~lattice.all(axis=1) & lattice[:, self.has_minimum].any(axis=1)]:
            if is_strictly_convex(problem, weights) or not problem.budget.seconds_left():
                continue
            base = Subproblem(problem, weights).solve_on_face(self.minima[np.argmin(F @ weights)].x)
            base = repaired(problem, weights, base) if base.success else base
            if not base.success:
                self.failures += base.status != Status.UNBOUNDED
                continue
            axes = (np.eye(n) if n <= _AXES else uneven(n)[None]) / self.model.lengths(base.x)
            ends = [base]
            for d in (*self.model.f.jacobian(base.x)[weights == 0], *axes, *-axes):
                end = self._end(weights, base, d)
                if self._is_worse(end, base) and all(self._is_apart(end, old) for old in ends):
                    ends.append(end)
                    yield weights, base, end

    def _end(self, weights: Array, base: SubproblemSolution, d: Array) -> SubproblemSolution:
        """The point of the face that is farthest in the direction d, or else ``base``."""
        lengths, seconds = self.model.lengths(base.x), self.problem.max_time
        if not d.any():
            return base
        d = d / largest(d * lengths)
        if self.model.is_quadratic:
            far = solve_lp(-d, *optimal_face(self.problem, weights, base.x), max_time=seconds)
        else:
            arguments = Subproblem(self.problem, weights).arguments()
            fun, jac = arguments.pop("fun"), arguments.pop("jac")
            far = minimize(
                lambda x: fun(x) - SMALL_WEIGHT * d @ (x - base.x),
                base.x,
                jac=lambda x: jac(x) - SMALL_WEIGHT * d,
                **arguments,
                max_time=seconds,
            )
        x = far.x
        if far.status == Status.UNBOUNDED:
            ray = far.get("ray", far.x - base.x)
            x = base.x + ray / largest(ray / lengths)
        else:
            self.failures += self.model.is_quadratic and not far.success
        end = self._on_face(weights, base, x) if far.success or x is not far.x else base
        self.has_unbounded_face |= far.status == Status.UNBOUNDED and self._is_worse(end, base)
        return end

    def _on_face(self, weights: Array, base: SubproblemSolution, x: Array) -> SubproblemSolution:
        """The minimizer that x leads to, if it is near x and as good as ``base``; else that."""
        if self.model.is_quadratic:  # A convex problem's minimizers all have the same multipliers.
            return base._replace(x=x, f=self.model.f.values(x))
        found, lengths = (
            Subproblem(self.problem, weights).solve_on_face(x),
            self.model.lengths(base.x),
        )
        stays = largest((found.x - x) / lengths) <= _SLIDES * largest((x - base.x) / lengths)
        is_level = abs(weights @ ((found.f - base.f) / self.problem.scale)) <= TIE
        return found if found.success and stays and is_level else base

    def _is_worse(self, point: SubproblemSolution, base: SubproblemSolution) -> bool:
        """Whether the minimum ``base`` dominates the point, which is then only a weak minimum."""
        rises = (point.f - base.f) / self.problem.scale
        return bool(rises.max() > SAME_POINT and rises.min() > -SAME_POINT)

    def _is_apart(self, a: SubproblemSolution, b: SubproblemSolution) -> bool:
        return largest((a.x - b.x) / self.model.lengths(a.x)) > SAME_POINT
