"""What is known of a front so far: the minima found, and the rays that met none."""

import numpy as np
from scipy.spatial import KDTree

from .._base.arrays import Array
from ._layout import project_diagonally
from ._normalized import SAME_POINT, NormalizedProblem, SubproblemSolution
from ._points import pareto_minima
from ._subproblem import SMALL_WEIGHT, Subproblem

#: The clock is read after this many evaluations of the objectives.
_BATCH = 16
#: The share by which one objective's error may hide that a point is dominated in another.
_ERROR = 1e-9


def distinct_minima(
    problem: NormalizedProblem, solutions: list[SubproblemSolution]
) -> list[SubproblemSolution]:
    """Those that no other dominates, even but for rounding, and that repeat no earlier one."""
    f = np.array([solution.f for solution in solutions])
    F = problem.normalized(f)
    keep = pareto_minima(f) & pareto_minima(np.round(F / _ERROR))
    for first, second in sorted(KDTree(F).query_pairs(SAME_POINT)):
        keep[second] &= not keep[first]
    return [solution for solution, kept in zip(solutions, keep, strict=True) if kept]


class Survey:
    """Aims subproblems at the front, and keeps what they find."""

    #: The variables and the normalized objectives of ``minima``, a row each.
    x: Array
    F: Array

    def __init__(self, problem: NormalizedProblem, corners: list[SubproblemSolution]) -> None:
        self.problem, self.corners = problem, corners
        self.minima: list[SubproblemSolution] = []
        #: A point, in the caller's units, of each ray that was tried.
        self.rays: list[Array] = []
        self.failures = 0
        self.keep_minima(corners)

    @property
    def has_time(self) -> bool:
        """Whether the deadline is still ahead."""
        return self.problem.budget.seconds_left() > 0

    def keep_minima(self, solutions: list[SubproblemSolution]) -> None:
        """Know only the distinct minima among these."""
        self._keep(distinct_minima(self.problem, solutions))

    def prune_and_rescale(self) -> None:
        """Drop what has turned out to be dominated, and fit the problem to the rest."""
        minima = distinct_minima(self.problem, self.minima)
        self.problem = self.problem.rescaled_to(minima)
        self._keep(sorted(minima, key=lambda solution: tuple(solution.f)))

    def evaluate(self, points: Array) -> Array:
        """F at each of the points; NaN where it is not defined, or the time was up."""
        f = np.full((len(points), self.F.shape[1]), np.nan)
        with np.errstate(all="ignore"):
            for k in range(0, len(points), _BATCH):
                if self.has_time:
                    f[k : k + _BATCH] = self.problem.model.f.sample(points[k : k + _BATCH])
        return self.problem.normalized(np.where(np.isfinite(f), f, np.nan))

    def missed_rays(self) -> Array:
        """The projections of the rays on which no known minimum lies."""
        rays = project_diagonally(
            self.problem.normalized(np.reshape(self.rays, (-1, self.problem.model.s)))
        )
        return rays[self.distances(rays) > SAME_POINT]

    def distances(self, projections: Array) -> Array:
        """How far each shadow is from that of a known minimum."""
        return KDTree(project_diagonally(self.F)).query(projections)[0]

    def solve_toward(
        self, target: Array, start: Array, epsilon: bool = False
    ) -> SubproblemSolution | None:
        """The minimum on the ray through a normalized target, or else one beside that ray.

        With ``epsilon``, the target's entries bound all objectives but the last instead.
        """
        if not self.has_time:
            return None
        weights, levels = np.full(len(target), SMALL_WEIGHT), target.copy()
        if epsilon:
            weights[-1], levels[-1] = 1.0, np.inf
        else:
            self.rays.append(self.problem.origin + self.problem.scale * target)
        subproblem = Subproblem(self.problem, weights, levels, minimax=not epsilon)
        found = subproblem.solve(start, try_other_methods=False)
        if not found.success or self._is_dominated(found):
            nearest = self.x[(self.F - levels).max(axis=1).argmin()]
            found = subproblem.solve(nearest)
        self.failures += not (found.success or epsilon)
        if not found.success or self._is_dominated(found):
            return None
        self.minima.append(found)
        self.x = np.vstack([self.x, found.x])
        self.F = np.vstack([self.F, self.problem.normalized(found.f)])
        return found

    def _is_dominated(self, solution: SubproblemSolution) -> bool:
        gains = self.problem.normalized(solution.f) - self.F
        return bool(((gains.min(axis=1) >= 0) & (gains.max(axis=1) > SAME_POINT)).any())

    def _keep(self, minima: list[SubproblemSolution]) -> None:
        self.minima, self.x = minima, np.array([solution.x for solution in minima])
        self.F = self.problem.normalized(np.array([solution.f for solution in minima]))
