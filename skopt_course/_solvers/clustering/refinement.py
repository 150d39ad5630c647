"""Leaving a local minimum by moving centres from where they are least useful to where needed.

One attempt adds a few centres, descends, removes as many of the least useful and descends again,
as in Fritzke (2020), "Breathing k-means". Here the new centres are rows drawn by their share of
the cost.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..._base.arrays import Array, to_dense
from ..._base.result import Status
from .alternate import Clustering, ClusteringProblem, descend
from .assignment import assign
from .distances import plain_table
from .rows import MANY_FEATURES, WeightedRows, without_last_digits
from .seeding import draw_by_cost

#: A rough descent ends when an iteration gains less than this share of the cost.
_ROUGH_GAIN = 1e-3
#: The first attempt moves one centre in this many. Each failure lowers the number moved.
_CENTRES_PER_MOVE = 4
#: The first attempt moves at most this many centres, unless there are very many.
_MOST_MOVES = 8
#: However many centres there are, the first attempt may move one in this many.
_MOST_CENTRES_PER_MOVE = 12
#: The failed attempts allowed for each centre but the first: more centres, more local minima.
_FAILURES_PER_CENTRE = 1.3
#: At most this many attempts may fail, since with many centres each of them is expensive.
_MOST_FAILURES = 18
#: With many features an attempt costs more and gains less. So the failures allowed fall in
#: proportion, down to this number, and a success has to gain that much more.
_FEWEST_FAILURES = 3
#: An attempt fails if it gains less than this share of the cost.
_LEAST_GAIN_OF_SUCCESS = 1e-3
#: A last resort: the search normally ends after a few dozen attempts.
_MOST_ATTEMPTS = 200
#: Costs that differ by less than this share are equal, so that rounding chooses nothing.
COST_TIE = 1e-9


def _descend_roughly(problem: ClusteringProblem, centres: Array) -> Clustering:
    """`descend` until an iteration gains little."""
    return descend(problem, centres, least_gain=_ROUGH_GAIN)


def refine(problem: ClusteringProblem, centres: Array, random: Generator) -> Array:
    """The best centres that a descent from these, and then the attempts, find within the budget."""
    best = _descend_roughly(problem, centres)
    if best.status != Status.STATIONARY:
        return best.centres
    k, d = centres.shape
    most_moves = min(
        math.ceil(k / _CENTRES_PER_MOVE), max(_MOST_MOVES, k // _MOST_CENTRES_PER_MOVE)
    )
    failure_cap = max(_MOST_FAILURES * MANY_FEATURES // max(d, MANY_FEATURES), _FEWEST_FAILURES)
    failures_allowed = min(math.floor((k - 1) * _FAILURES_PER_CENTRE), failure_cap)
    least_gain = _LEAST_GAIN_OF_SUCCESS * _MOST_FAILURES / failure_cap
    # Progress is reported once for each attempt, and not for the iterations within it.
    silent_problem = replace(problem, budget=replace(problem.budget, observer=None))
    attempts_budget = replace(problem.budget, max_iter=None)
    failures_left = failures_allowed
    candidates = None
    for attempt in range(_MOST_ATTEMPTS):
        if candidates is None:  # One draw serves all attempts until the next success.
            candidates = draw_by_cost(problem, best.centres, most_moves * failures_left, random)
        if candidates is None:  # Every row is a centre.
            break
        first = most_moves * (failures_left - 1)
        n_moves = math.ceil(most_moves * failures_left / failures_allowed)
        new_centres = to_dense(candidates[first : first + n_moves])
        trial = _add_and_remove(silent_problem, best, new_centres)
        gain = 1 - trial.cost / best.cost
        if gain > COST_TIE:
            best = trial
        if gain >= least_gain:
            candidates = None
        else:
            failures_left -= 1
        if attempts_budget.spent("refinement", attempt, gain, _MOST_ATTEMPTS) or not failures_left:
            break
    return best.centres


def _add_and_remove(
    problem: ClusteringProblem, start: Clustering, new_centres: Array
) -> Clustering:
    """One attempt. With no time left for its second half, it returns the start."""
    enlarged = _descend_roughly(problem, np.concatenate([start.centres, new_centres]))
    if not problem.budget.seconds_left():
        return start
    return _descend_roughly(problem, _most_useful(problem, enlarged.centres, len(start.centres)))


def _most_useful(problem: ClusteringProblem, centres: Array, k: int) -> Array:
    """Remove the centres whose loss costs least, until k are left.

    Each of two close centres looks useless while the other is there, so a removed centre's
    nearest neighbour is spared.
    """
    _, by_block = problem.blocks.apply(_losses, None, centres, problem.p)
    losses = without_last_digits(sum(by_block[1:], by_block[0]))
    kept = list(range(len(centres)))
    while True:
        removed = kept.pop(losses[kept].argmin())
        if len(kept) == k:
            return centres[kept]
        gaps = without_last_digits(plain_table(centres[removed, None], centres, problem.p)[0])
        neighbour = kept[gaps[kept].argmin()]
        losses[neighbour] = np.inf


def _losses(rows: WeightedRows, _: None, centres: Array, p: int) -> tuple[None, Array]:
    """The step that finds how much the cost would rise without each centre."""
    state, _totals = assign(rows, None, centres, p)
    rises = rows.weights * (state.bounds**p - state.distances)
    return None, np.bincount(state.labels, rises, minlength=len(centres)).astype(np.float64)
