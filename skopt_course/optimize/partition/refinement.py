"""Leaving a local minimum by moving centres from where they are least useful to where needed.

One *breath* adds a few centres, descends, removes as many of the least useful and descends again,
as in Fritzke's breathing k-means. The new centres come from k-means++, which serves both norms.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from .._result import Status
from .._typing import Array
from .alternate import Partition, Problem, descend
from .assignment import assign
from .distances import plain_table
from .rows import Rows, coarse
from .seeding import add_centres

#: The centres that the first breath moves. Each breath that fails makes the next move one fewer.
_DEPTH = 5
_FIRST_GAIN, _DETOUR = 1e-3, 0
_PER, _PATIENCE = 2, 12
#: A descent within the search ends when an iteration gains less than this share of the cost.
ROUGH_GAIN = 1e-3
#: A breath succeeds if it gains this share of the cost.
_SUCCESS = 1e-3
#: A last resort: the search normally ends after 5 to 20 breaths.
_MOST_BREATHS = 100
#: Costs that differ by less than this share are equal, so that rounding chooses nothing.
TIE = 1e-9

INTERRUPTIONS = (Status.TIME_LIMIT, Status.STOPPED_BY_CALLBACK)


def refine(problem: Problem, best: Partition, random: Generator) -> Partition:
    """The best partition that breathing finds. If it is interrupted, the status says why."""
    k = len(best.centres)
    patience, deepest, failures = min(k // _PER + 1, _PATIENCE), min(_DEPTH, k // 2), 0
    # Whoever watches hears of each breath, not of the iterations within it.
    quiet, current = replace(problem, budget=replace(problem.budget, observer=None)), best
    watch = replace(problem.budget, max_iter=None)
    for breath in range(1, _MOST_BREATHS + 1):
        depth = -(-deepest * (patience - failures) // patience)
        more = add_centres(quiet, current.centres, current.states, k + depth, random)
        if len(more) == k:
            break
        more = descend(quiet, more, least_gain=_FIRST_GAIN).centres
        trial = descend(quiet, _most_useful(quiet, more, k), least_gain=ROUGH_GAIN)
        gain = 1 - trial.cost / best.cost
        failures += gain < _SUCCESS
        best = trial if gain > TIE else best
        current = trial if gain > -_DETOUR else current
        if status := watch.spent("refinement", breath, gain, _MOST_BREATHS + 1):
            return replace(best, status=status)
    return best


def _most_useful(problem: Problem, centres: Array, k: int) -> Array:
    """Remove the centres whose loss costs least, until k are left.

    Each of two close centres looks useless while the other is there, so a removed centre's
    nearest neighbour is spared.
    """
    _, losses = problem.blocks.apply(_losses, None, centres, problem.p)
    loss, kept = coarse(sum(losses)), np.ones(len(centres), dtype=bool)
    for _ in range(len(centres) - k):
        candidates = np.flatnonzero(kept)
        j = candidates[loss[candidates].argmin()]
        kept[j] = False
        gaps = coarse(plain_table(centres[j, None], centres, problem.p)[0])
        loss[np.where(kept, gaps, np.inf).argmin()] = np.inf
    return centres[kept]


def _losses(rows: Rows, _: None, centres: Array, p: int) -> tuple[None, Array]:
    """The step that finds how much the cost would rise without each centre."""
    state, _tally = assign(rows, None, centres, p)
    rises = rows.weights * (state.bounds**p - state.distances)
    return None, np.bincount(state.labels, rises, len(centres)).astype(np.float64)
