"""Starts all over the box, for pieces of a front that no path from its corners reaches."""

import numpy as np
from scipy.spatial import KDTree

from .._base.arrays import Array
from ._layout import farthest_points
from ._subproblem import Subproblem
from ._survey import Survey

#: The objectives are sampled at this many random points.
_SAMPLES = 400
#: At most this many solves start from the sampled points.
_MOST_STARTS = 8
#: A point this far from all known minima, in the normalized objectives, belongs to another piece.
_APART = 0.3
#: A sample is hardly dominated if no known minimum is better by this much in every objective.
_NEARLY = 0.1
#: A sample may violate its constraints by this many lengths.
_FEASIBLE = 1e-6


def find_other_pieces(survey: Survey) -> bool:
    """Descend from the samples that the known minima hardly dominate; say if a piece is new."""
    model, known = survey.problem.model, KDTree(survey.F)
    if model.is_convex or not np.isfinite(model.ub - model.lb).any():
        return False
    x = _samples(survey)
    F = survey.evaluate(x)
    x, F = x[is_defined := np.isfinite(F).all(axis=1)], F[is_defined]
    margins = (F[:, None] - survey.F).min(axis=2).max(axis=1)
    nearly = np.argsort(margins)[: np.count_nonzero(margins < _NEARLY)]
    with np.errstate(all="ignore"):
        nearly = nearly[[model.infeasibility(x[k]) <= _FEASIBLE for k in nearly]]
    if not len(nearly := nearly[known.query(F[nearly])[0] > _APART][: 3 * _MOST_STARTS]):
        return False
    problem = survey.problem
    starts = nearly[farthest_points(F[nearly], _MOST_STARTS, problem.budget, survey.F)]
    found = [
        Subproblem.along_ray(problem, F[k]).solve(x[k], try_other_methods=False) for k in starts
    ]
    new = [s for s in found if s.success and known.query(problem.normalized(s.f))[0] > _APART]
    survey.keep_minima(survey.minima + new)
    is_new = known.query(survey.F)[0].max() > _APART
    survey.prune_and_rescale()
    return bool(is_new)


def _samples(survey: Survey) -> Array:
    """Known minima, with the variables that have two bounds drawn anew between those."""
    model, random = survey.problem.model, np.random.default_rng(len(survey.rays))
    x = survey.x[random.integers(len(survey.x), size=_SAMPLES)]
    boxed = np.flatnonzero(np.isfinite(model.ub - model.lb))
    x[:, boxed] = random.uniform(model.lb[boxed], model.ub[boxed], (_SAMPLES, len(boxed)))
    return x
