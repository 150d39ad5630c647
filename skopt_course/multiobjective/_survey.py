"""What is known of a front so far: the minima found, and the rays that met none."""

import numpy as np
from scipy.spatial import KDTree

from .._base.arrays import Array
from ._layout import project_diagonally
from ._normalized import SAME_POINT, FrontPoint, NormalizedProblem
from ._points import pareto_minima
from ._subproblem import SMALL_WEIGHT, Subproblem

#: The clock is read after this many evaluations of the objectives.
_BATCH = 16
#: The other methods of `minimize` are slow. They are given up after failing this often.
_FEW_FAILURES = 3
#: Normalized objectives are also compared on a grid of this width, since an error in one of them
#: may hide that a point is dominated.
_ERROR = 1e-9


def distinct_minima(problem: NormalizedProblem, solutions: list[FrontPoint]) -> list[FrontPoint]:
    """Those that no other dominates, even but for rounding, and that repeat no earlier one."""
    f = np.array([solution.f for solution in solutions])
    F = problem.normalized(f)
    keep = pareto_minima(f) & pareto_minima(np.round(F / _ERROR))
    for first, second in sorted(KDTree(F).query_pairs(SAME_POINT)):
        keep[second] &= not keep[first]
    return [solution for solution, kept in zip(solutions, keep, strict=True) if kept]


class Survey:
    """Solves subproblems toward targets near the front, and keeps the minima that they give."""

    #: The variables and the normalized objectives of ``minima``, a row each.
    x: Array
    F: Array

    def __init__(self, problem: NormalizedProblem, corners: list[FrontPoint]) -> None:
        self.problem, self.corners = problem, corners
        self.minima: list[FrontPoint] = []
        #: A point, in the caller's units, of each ray that was tried.
        self.rays: list[Array] = []
        self.failures = 0
        self.keep_minima(corners)

    @property
    def has_time(self) -> bool:
        """Whether the deadline is still ahead."""
        return self.problem.budget.seconds_left() > 0

    def normalized(self, solutions: list[FrontPoint]) -> Array:
        """F of each solution, a row each."""
        f = np.reshape([solution.f for solution in solutions], (-1, self.problem.model.s))
        return self.problem.normalized(f)

    def keep_minima(self, solutions: list[FrontPoint]) -> None:
        """Know only the distinct minima among these."""
        self._store(distinct_minima(self.problem, solutions))

    def prune_and_rescale(self) -> None:
        """Drop what has turned out to be dominated, sort the rest, and fit the units to it."""
        minima = distinct_minima(self.problem, self.minima)
        self.problem = self.problem.rescaled_to(minima)
        self._store(sorted(minima, key=lambda solution: tuple(solution.f)))

    def evaluate(self, points: Array) -> Array:
        """F at each of the points; NaN where it is not defined, or the time was up."""
        f = np.full((len(points), self.F.shape[1]), np.nan)
        with np.errstate(all="ignore"):
            for k in range(0, len(points), _BATCH):
                if self.has_time:
                    f[k : k + _BATCH] = self.problem.model.f.sample(points[k : k + _BATCH])
        return self.problem.normalized(np.where(np.isfinite(f), f, np.nan))

    def missed_rays(self) -> Array:
        """The diagonal projections of the rays on which no known minimum lies."""
        points = self.problem.normalized(np.reshape(self.rays, (-1, self.problem.model.s)))
        rays = project_diagonally(points)
        return rays[self.distances(rays) > SAME_POINT]

    def distances(self, projections: Array) -> Array:
        """How far each diagonal projection is from that of a known minimum."""
        return KDTree(project_diagonally(self.F)).query(projections)[0]

    def sketch_toward(self, target: Array, start: Array) -> None:
        """Learn where the ray through a target meets the front. A KKT point will do for that."""
        if not self.has_time:
            return
        found = Subproblem.along_ray(self.problem, target).unchecked_kkt_point(start)
        if found is None or self._is_dominated(found):
            self.solve_toward(target, start)
        else:
            self._add_ray(target)
            self._add(found)

    def checked(self, found: FrontPoint) -> FrontPoint | None:
        """The point itself if it has passed its check, or else the minimum that it leads to."""
        if found.is_checked:
            return found
        return self.solve_toward(self.problem.normalized(found.f), found.x)

    def solve_toward(self, target: Array, start: Array, epsilon: bool = False) -> FrontPoint | None:
        """The minimum on the ray through a normalized target, or else one beside that ray.

        With ``epsilon``, the target's entries bound all objectives but the last instead.
        """
        if not self.has_time:
            return None
        if epsilon:
            weights = np.append(np.full(len(target) - 1, SMALL_WEIGHT), 1.0)
            target = np.append(target[:-1], np.inf)
            subproblem = Subproblem(self.problem, weights, levels=target)
        else:
            self._add_ray(target)
            subproblem = Subproblem.along_ray(self.problem, target)
        found = subproblem.solve(start, try_other_methods=False)
        if not found.success or self._is_dominated(found):
            nearest = self.x[(self.F - target).max(axis=1).argmin()]
            found = subproblem.solve(nearest, try_other_methods=self.failures < _FEW_FAILURES)
        if (
            not found.success and not epsilon
        ):  # Levels beside the front may leave no feasible point.
            self.failures += 1
        if not found.success or self._is_dominated(found):
            return None
        self._add(found)
        return found

    def _add_ray(self, target: Array) -> None:
        self.rays.append(self.problem.origin + self.problem.scale * target)

    def _add(self, found: FrontPoint) -> None:
        self.minima.append(found)
        self.x = np.vstack([self.x, found.x])
        self.F = np.vstack([self.F, self.problem.normalized(found.f)])

    def _is_dominated(self, solution: FrontPoint) -> bool:
        gains = self.problem.normalized(solution.f) - self.F
        return bool(((gains.min(axis=1) >= 0) & (gains.max(axis=1) > SAME_POINT)).any())

    def _store(self, minima: list[FrontPoint]) -> None:
        self.minima, self.x = minima, np.array([solution.x for solution in minima])
        self.F = self.normalized(minima)
