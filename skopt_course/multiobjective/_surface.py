"""The front of three or more objectives, which is a surface."""

import numpy as np
from scipy.spatial import KDTree

from ._layout import centres, farthest_points, project_diagonally
from ._normalized import SAME_POINT, FrontPoint
from ._survey import Survey
from ._targets import DRAWS_PER_TARGET, FrontTargets, interpolated_targets, spaced_objectives

#: For each objective, this many rays look for the rim of the surface, and as many look inside it.
_RAYS_PER_OBJECTIVE = 6
#: For each target, this many candidates are left after thinning them to an even density.
_CANDIDATES_PER_TARGET = 12
#: Large fronts need fewer candidates for each target: this many, and `_EXTRA_CANDIDATES` in all.
_LEAST_CANDIDATES_PER_TARGET = 2
#: See `_LEAST_CANDIDATES_PER_TARGET`.
_EXTRA_CANDIDATES = 2000
#: A target may move by this share of the spacing, to suit its start.
_LONGEST_MOVE = 0.5


def survey_surface(survey: Survey) -> None:
    """Send rays through the whole unit box, and then through the holes that are left."""
    s, budget = survey.problem.model.s, survey.problem.budget
    count = _RAYS_PER_OBJECTIVE * s

    # The rays that pass by the front end on its rim.
    box = np.random.default_rng(0).beta(0.5, 0.5, (DRAWS_PER_TARGET * count, s))
    spread = farthest_points(project_diagonally(box), count, budget, project_diagonally(survey.F))
    for target in box[spread]:
        distances = np.linalg.norm(project_diagonally(survey.F - target), axis=1)
        nearest = np.argsort(distances)[:s]
        closeness = 1 / (distances[nearest] + SAME_POINT)
        survey.sketch_toward(target, np.average(survey.x[nearest], axis=0, weights=closeness))
    survey.prune_and_rescale()

    inside = interpolated_targets(survey, count)
    holes = inside.at(farthest_points(inside.F, count, budget, survey.F))
    for target, start in zip(*holes.moved_to_starts(survey, _longest_move(count, s)), strict=True):
        survey.sketch_toward(target, start)
    survey.prune_and_rescale()


def plan_surface(
    survey: Survey, count: int, epsilon: bool
) -> tuple[list[FrontPoint], FrontTargets]:
    """Even points on the surveyed surface: its corners, and targets for the rest."""
    s, budget, spaced = survey.problem.model.s, survey.problem.budget, spaced_objectives(epsilon)
    # A corner may have turned out to be dominated, so the minimum nearest to it is taken.
    nearest = np.unique(KDTree(survey.F).query(survey.normalized(survey.corners))[1])[:count]
    checked = [survey.checked(survey.minima[k]) for k in nearest]
    corners = [corner for corner in checked if corner]
    drawn = interpolated_targets(survey, count)
    size = min(
        _CANDIDATES_PER_TARGET * count, _LEAST_CANDIDATES_PER_TARGET * count + _EXTRA_CANDIDATES
    )
    candidates = drawn.at(farthest_points(drawn.F[:, spaced], size, budget))
    candidates = candidates.moved_to_starts(survey, _longest_move(count, s))
    fixed = survey.normalized(corners)[:, spaced]
    chosen = centres(candidates.F[:, spaced], count - len(corners), budget, fixed)
    return corners, candidates.at(chosen)


def _longest_move(count: int, s: int) -> float:
    spacing = count ** (-1 / (s - 1))
    return _LONGEST_MOVE * spacing
