"""Choosing rows as centres: greedy k-means++, or at random.

k-means++ draws each centre with probability proportional to w·D, where D is a row's distance
‖x - c‖_p^p to the centres so far. One pass over the rows for each centre would be slow, so a pass
draws a *pool* of rows, which then stands for all rows while several centres are chosen from it.
"""

import math

import numpy as np
from numpy.random import Generator

from .._hashes import row_hashes
from .._runtime.blocks import States
from .._runtime.threads import raise_if_cancelled
from .._typing import Array, Matrix
from .alternate import Problem
from .assignment import Assignment, nearest
from .distances import for_each_table
from .rows import Rows, coarse, dense
from .sampling import draw

#: Rows in a pool for each centre still to choose, and their limits.
_POOL_PER_CENTRE, _SMALLEST_POOL, _LARGEST_POOL = 24, 128, 4096
#: A pool is replaced when this share of its cost is left: too few of its rows then carry the cost.
_STALE = 0.2


def plus_plus(problem: Problem, k: int, random: Generator) -> Array:
    """k centres by greedy k-means++."""
    first = draw(problem.blocks, None, problem.n_rows, _by_weight, random.random(1))
    return _filled_up(add_centres(problem, dense(first), None, k, random), k)


def at_random(problem: Problem, k: int, random: Generator) -> Array:
    """k different rows, drawn one after the other by weight."""
    states, mass, chosen = None, _by_weight, []
    while len(chosen) < k:
        if chosen:
            states, mass = problem.assign(np.array(chosen))[0], _by_weight_off_centre
        pool = draw(problem.blocks, states, problem.n_rows, mass, random.random(2 * k))
        if pool is None:
            break
        _, first = np.unique(row_hashes(pool), return_index=True)
        chosen += list(dense(pool[np.sort(first)[: k - len(chosen)]]))
    return _filled_up(np.array(chosen), k)


def add_centres(
    problem: Problem, centres: Array, states: States, k: int, random: Generator
) -> Array:
    """Continue k-means++ up to k centres, or until every row is one. ``states`` may be None."""
    while (missing := k - len(centres)) > 0:
        if states is None:
            states, _ = problem.assign(centres)
        size = min(max(_POOL_PER_CENTRE * missing, _SMALLEST_POOL), _LARGEST_POOL)
        pool = draw(problem.blocks, states, problem.n_rows, _by_cost, random.random(size))
        if pool is None:
            break
        is_late = problem.budget.seconds_left() == 0
        chosen = (
            range(min(missing, size)) if is_late else _choose(pool, centres, k, problem.p, random)
        )
        centres, states = np.concatenate([centres, dense(pool[list(chosen)])]), None
    return centres


def _choose(pool: Matrix, centres: Array, k: int, p: int, random: Generator) -> list[int]:
    """Rows of the pool, each the best of a few draws, until there are k centres or it is stale.

    The pool was drawn in proportion to D, so each of its rows stands for an equal part of the
    cost, of which the share (new D) / (old D) is left.
    """
    _, old = nearest(pool, centres, p)
    old = np.maximum(old, np.finfo(float).tiny)
    left, chosen = np.ones(len(old)), list[int]()
    n_trials = 2 + int(math.log(k))
    while len(centres) + len(chosen) < k and (edges := left.cumsum())[-1] > _STALE * len(left):
        raise_if_cancelled()
        trials = edges.searchsorted(random.random(n_trials) * edges[-1])
        tables = for_each_table(lambda _, table: table, pool, dense(pool[trials]), p)
        outcomes = np.minimum(np.concatenate(tables).T, left * old) / old
        best = coarse(outcomes.sum(axis=1)).argmin()
        left = outcomes[best]
        chosen.append(trials[best])
    return chosen


def _filled_up(centres: Array, k: int) -> Array:
    """With fewer different rows than centres, the spare centres repeat the others."""
    return centres[np.arange(k) % len(centres)]


def _by_weight(rows: Rows, _: Assignment) -> Array:
    return rows.weights


def _by_weight_off_centre(rows: Rows, state: Assignment) -> Array:
    return rows.weights * (state.distances > 0)


def _by_cost(rows: Rows, state: Assignment) -> Array:
    return rows.weights * state.distances
