"""Leaving a local minimum by moving centres from where they are least useful to where needed.

One *breath* adds a few centres, descends, removes as many of the least useful and descends again,
as in Fritzke (2020), "Breathing k-means". Here the new centres are rows drawn by their share of
the cost.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..._base.arrays import Array, to_dense
from ..._base.result import Status
from .alternate import Clustering, ClusteringProblem
from .assignment import assign
from .distances import plain_table
from .rough import descend_roughly
from .rows import MANY_FEATURES, WeightedRows, without_last_digits
from .seeding import draw_by_cost

#: The first breath moves one centre in the first number, up to the second, and at least one in the
#: third. Failures shrink that.
_CENTRES_PER_MOVE, _DEEPEST, _CENTRES_PER_DEEP_MOVE = 5, 8, 12
#: The failures allowed: more centres have more local minima, but each breath then costs more.
_FAILURES_PER_CENTRE, _MOST_FAILURES = 0.9, 18
#: With more features a breath costs more and gains less. So the failures allowed fall in
#: proportion, down to this number, and a success has to gain that much more.
_FEWEST_FAILURES = 3
#: A breath fails if it gains less than this share of the cost.
_SUCCESS = 1e-3
#: A last resort: the search normally ends after a few dozen breaths.
_MOST_BREATHS = 200
#: Costs that differ by less than this share are equal, so that rounding chooses nothing.
TIE = 1e-9

INTERRUPTIONS = (Status.TIME_LIMIT, Status.STOPPED_BY_CALLBACK)


def refine(problem: ClusteringProblem, best: Clustering, random: Generator) -> Clustering:
    """The best clustering that breathing finds. If it is interrupted, the status says why."""
    k, d = best.centres.shape
    deepest = min(math.ceil(k / _CENTRES_PER_MOVE), max(_DEEPEST, k // _CENTRES_PER_DEEP_MOVE))
    most = max(_MOST_FAILURES * MANY_FEATURES // max(d, MANY_FEATURES), _FEWEST_FAILURES)
    patience = left = min(math.floor(k * _FAILURES_PER_CENTRE), most)
    success = _SUCCESS * _MOST_FAILURES / most
    # Progress is reported once for each breath, and not for the iterations within it.
    quiet = replace(problem, budget=replace(problem.budget, observer=None))
    watch, candidates = replace(problem.budget, max_iter=None), None
    for breath in range(_MOST_BREATHS):
        if candidates is None:  # One draw serves all breaths until the next success.
            candidates = draw_by_cost(problem, best.centres, deepest * left, random)
        if candidates is None:  # Every row is a centre.
            break
        new = candidates[deepest * (left - 1) :][: math.ceil(deepest * left / patience)]
        trial = _breathe(quiet, best, to_dense(new))
        gain = 1 - trial.cost / best.cost
        best = trial if gain > TIE else best
        candidates, left = (None, left) if gain >= success else (candidates, left - 1)
        if status := watch.spent("refinement", breath, gain, _MOST_BREATHS):
            return replace(best, status=status)
        if not left:
            break
    return replace(best, status=Status.STATIONARY)


def _breathe(problem: ClusteringProblem, start: Clustering, new: Array) -> Clustering:
    more = descend_roughly(problem, np.concatenate([start.centres, new])).centres
    if not problem.budget.seconds_left():
        return start
    return descend_roughly(problem, _most_useful(problem, more, len(start.centres)))


def _most_useful(problem: ClusteringProblem, centres: Array, k: int) -> Array:
    """Remove the centres whose loss costs least, until k are left.

    Each of two close centres looks useless while the other is there, so a removed centre's
    nearest neighbour is spared.
    """
    _, losses = problem.blocks.apply(_losses, None, centres, problem.p)
    loss, kept = without_last_digits(np.sum(losses, axis=0)), np.ones(len(centres), dtype=bool)
    for _ in range(len(centres) - k):
        candidates = np.flatnonzero(kept)
        j = candidates[loss[candidates].argmin()]
        kept[j] = False
        gaps = without_last_digits(plain_table(centres[j, None], centres, problem.p)[0])
        loss[np.where(kept, gaps, np.inf).argmin()] = np.inf
    return centres[kept]


def _losses(rows: WeightedRows, _: None, centres: Array, p: int) -> tuple[None, Array]:
    """The step that finds how much the cost would rise without each centre."""
    state, _totals = assign(rows, None, centres, p)
    rises = rows.weights * (state.bounds**p - state.distances)
    return None, np.bincount(state.labels, rises, len(centres)).astype(np.float64)
