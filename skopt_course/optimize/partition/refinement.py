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
    depth = min(_DEPTH, k)
    for _ in range(_MOST_BREATHS):
        more = add_centres(problem, best.centres, best.states, k + depth, random)
        if len(more) == k:
            break
        trial = descend(problem, more, least_gain=ROUGH_GAIN)
        if trial.status not in INTERRUPTIONS:
            trial = descend(problem, _most_useful(problem, trial.centres, k), least_gain=ROUGH_GAIN)
        if trial.status in INTERRUPTIONS:
            return replace(best, status=trial.status)
        if trial.cost > (1 - _SUCCESS) * best.cost:
            depth -= 1
        if trial.cost < (1 - TIE) * best.cost:
            best = trial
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
