"""Starts all over the box, for pieces of a front that no path from its corners reaches."""

import numpy as np
from scipy.spatial import KDTree

from .._base.arrays import Array
from ._layout import farthest
from ._survey import Survey

#: The points at which the objectives are sampled, and the most solves that start from them.
_SAMPLES, _STARTS = 400, 8
#: A point this far from all known minima, in the normalized objectives, belongs to another piece.
_APART = 0.3
#: A sample may violate its constraints by this many lengths.
_FEASIBLE = 1e-6


def find_other_pieces(survey: Survey) -> bool:
    """Solve from the samples that no known minimum dominates; say if that found a new piece."""
    model, known = survey.frame.model, KDTree(survey.F)
    if model.is_convex or not np.isfinite(model.ub - model.lb).any():
        return False
    x = _samples(survey)
    F = survey.evaluate(x)
    x, F = x[is_defined := np.isfinite(F).all(axis=1)], F[is_defined]
    is_dominated = (F[:, None] >= survey.F).all(axis=2).any(axis=1)
    candidates = np.flatnonzero(~is_dominated & (known.query(F)[0] > _APART))
    with np.errstate(all="ignore"):
        candidates = candidates[[model.infeasibility(x[k]) <= _FEASIBLE for k in candidates]]
    if not len(candidates):
        return False
    for k in candidates[farthest(F[candidates], _STARTS, survey.frame.budget, survey.F)]:
        survey.aim(F[k], x[k])
    is_new = known.query(survey.F)[0].max() > _APART
    survey.tidy()
    return bool(is_new)


def _samples(survey: Survey) -> Array:
    """Known minima, with the variables that have two bounds drawn anew between those."""
    model, random = survey.frame.model, np.random.default_rng(len(survey.rays))
    x = survey.x[random.integers(len(survey.x), size=_SAMPLES)]
    boxed = np.flatnonzero(np.isfinite(model.ub - model.lb))
    x[:, boxed] = random.uniform(model.lb[boxed], model.ub[boxed], (_SAMPLES, len(boxed)))
    return x
