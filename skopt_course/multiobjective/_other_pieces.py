"""Starts all over the box, for pieces of a front that no path from its corners reaches."""

from itertools import islice

import numpy as np
from scipy.spatial import KDTree

from .._base.arrays import Array
from ._layout import farthest_points
from ._normalized import FrontPoint
from ._subproblem import Subproblem
from ._survey import Survey

#: The objectives are sampled at this many random points.
_SAMPLES = 400
#: At most this many solves start from the sampled points.
_MOST_STARTS = 8
#: Those starts are chosen, far from each other, among this many of the least dominated samples.
_CANDIDATES = 24
#: A point this far from all known minima, in the normalized objectives, belongs to another piece.
_APART = 0.3
#: A sample is hardly dominated if no known minimum is better by this much in every objective.
_SMALL_MARGIN = 0.1
#: A sample may violate its constraints by this many lengths.
_FEASIBLE = 1e-6


def find_other_pieces(survey: Survey) -> bool:
    """Descend from the samples that the known minima hardly dominate; say if a piece is new."""
    model, known = survey.problem.model, KDTree(survey.F)
    if model.is_convex or not np.isfinite(model.ub - model.lb).any():
        return False
    x = _samples(survey)
    F = survey.evaluate(x)
    descents = [_descend(survey, x[k], F[k]) for k in _promising(survey, x, F)]
    new = [found for found in descents if found]
    if not new:
        return False
    survey.keep_minima(survey.minima + new)
    is_new = known.query(survey.F)[0].max() > _APART
    survey.prune_and_rescale()
    return bool(is_new)


def _promising(survey: Survey, x: Array, F: Array) -> Array:
    """The indices of a few feasible samples that are hardly dominated, and far from all minima."""
    model = survey.problem.model
    margins = np.nan_to_num((F[:, None] - survey.F).min(axis=2).max(axis=1), nan=np.inf)
    chosen = np.argsort(margins)[: np.count_nonzero(margins < _SMALL_MARGIN)]
    chosen = chosen[KDTree(survey.F).query(F[chosen])[0] > _APART]
    with np.errstate(all="ignore"):
        feasible = (k for k in chosen if model.infeasibility(x[k]) <= _FEASIBLE)
        chosen = np.fromiter(islice(feasible, _CANDIDATES), dtype=int)
    return chosen[farthest_points(F[chosen], _MOST_STARTS, survey.problem.budget, survey.F)]


def _descend(survey: Survey, start: Array, target: Array) -> FrontPoint | None:
    """The minimum on the ray through a sample, unless it belongs to a known piece."""
    problem = survey.problem

    def is_near_known(x: Array) -> bool:
        F = problem.normalized(problem.model.f.values(x))
        return bool(np.linalg.norm(survey.F - F, axis=1).min() <= _APART)

    subproblem = Subproblem.along_ray(problem, target)
    found = subproblem.solve_unless(is_near_known, start, try_other_methods=False, at_any_step=True)
    return found if found and found.success and not is_near_known(found.x) else None


def _samples(survey: Survey) -> Array:
    """Known minima, with the variables that have two bounds drawn anew between those."""
    model, random = survey.problem.model, np.random.default_rng(len(survey.rays))
    x = survey.x[random.integers(len(survey.x), size=_SAMPLES)]
    boxed = np.flatnonzero(np.isfinite(model.ub - model.lb))
    x[:, boxed] = random.uniform(model.lb[boxed], model.ub[boxed], (_SAMPLES, len(boxed)))
    return x
