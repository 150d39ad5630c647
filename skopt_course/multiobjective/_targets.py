"""Points near a front at which subproblems are aimed, each with an x to start from."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._base.arrays import Array
from ._layout import project_diagonally
from ._survey import Survey

#: For each target that is needed, this many are interpolated between the known minima.
DRAWS_PER_TARGET = 60
#: Large fronts need fewer draws for each target: this many, and `_EXTRA_DRAWS` more in all.
_LEAST_DRAWS_PER_TARGET = 4
#: See `_LEAST_DRAWS_PER_TARGET`.
_EXTRA_DRAWS = 10_000
#: A minimum has this many neighbours for each dimension of the front.
_NEIGHBOURS_PER_DIMENSION = 3


class FrontTargets(NamedTuple):
    """Normalized objectives, and the x to start from, a row for each target."""

    F: Array
    x: Array

    def at(self, indices: Array) -> "FrontTargets":
        """Some of them."""
        return FrontTargets(self.F[indices], self.x[indices])

    def moved_to_starts(self, survey: Survey, longest_move: float) -> "FrontTargets":
        """Move each target to its start's own F, if that is near.

        Then the start is on the ray already, and the solver only has to come down to the front.
        """
        F = survey.evaluate(self.x)
        is_near = np.linalg.norm(F - self.F, axis=1, keepdims=True) < longest_move
        return FrontTargets(np.where(is_near, F, self.F), self.x)


def spaced_objectives(epsilon: bool) -> slice:
    """The objectives in which the points are to be evenly spaced: with ε, all but the last."""
    return slice(-1 if epsilon else None)


def interpolated_targets(survey: Survey, count: int) -> FrontTargets:
    """Random means of neighbouring minima, enough to choose ``count`` even ones from.

    Those nearer to a ray that missed the front than to a minimum are left out.
    """
    (n_known, s), random = survey.F.shape, np.random.default_rng(0)
    size = min(DRAWS_PER_TARGET * count, _LEAST_DRAWS_PER_TARGET * count + _EXTRA_DRAWS)
    n_neighbours = min(n_known, _NEIGHBOURS_PER_DIMENSION * (s - 1))
    neighbours = KDTree(survey.F).query(survey.F, range(1, n_neighbours + 1))[1]
    # Each mean is of one minimum, which is its own nearest neighbour, and s - 1 of its neighbours.
    picks = random.integers(n_neighbours, size=(size, s)) * (np.arange(s) > 0)
    members = neighbours[random.integers(n_known, size=(size, 1)), picks]
    shares = random.dirichlet(np.ones(s), size).T[:, :, None]

    def means(rows: Array) -> Array:
        terms = (share * rows[k] for share, k in zip(shares, members.T, strict=True))
        return sum(terms, np.zeros((size, rows.shape[1])))

    targets, missed = FrontTargets(means(survey.F), means(survey.x)), survey.missed_rays()
    if not len(missed):
        return targets
    projections = project_diagonally(targets.F)
    return targets.at(survey.distances(projections) <= KDTree(missed).query(projections)[0])
