"""Choosing rows as centres: greedy k-means++, or at random.

k-means++ draws each centre with probability proportional to w·D, where D is a row's distance
‖x - c‖_p^p to the centres so far. One pass over the rows for each centre would be slow, so a pass
draws a *pool* of rows, which then stands for all rows while several centres are chosen from it.
The method is that of Arthur and Vassilvitskii (2007), "k-means++: the advantages of careful
seeding".
"""

import math

import numpy as np
from numpy.random import Generator

from ..._base.arrays import Array, Matrix, to_dense
from ..._base.hashes import row_hashes
from .alternate import ClusteringProblem
from .assignment import Assignment
from .distances import plain_table
from .pool import Pool
from .rows import MANY_FEATURES, WeightedRows, without_last_digits
from .sampling import draw, draw_distinct

#: A pool has this many draws for each centre that is still to be chosen.
_DRAWS_PER_CENTRE = 24
#: With many features, a row has few neighbours that are much nearer than the rest. A pool needs
#: this many draws for each centre to find them.
_DRAWS_PER_CENTRE_WITH_MANY_FEATURES = 96
#: A pool has at least this many draws, so that it stands for all rows even if few centres are left.
_FEWEST_DRAWS = 512
#: A pool has at most this many draws, since each choice of a centre passes over all of them.
_MOST_DRAWS = 2**15
#: A pool of long rows has fewer draws, so that its matrix has at most this many entries.
_MOST_POOL_ENTRIES = 2**25
#: A pool may have this many draws however long the rows are.
_DRAWS_ALWAYS_ALLOWED = 4096
#: A centre is the best of at least 2 + ln k trials. Where the pool is small, more take no time: as
#: many as fill a table of this many entries, up to `_MOST_FREE_TRIALS`.
_FREE_ENTRIES = 2**13
#: Further trials find no better centre.
_MOST_FREE_TRIALS = 16
#: With many features, up to this many centres are chosen from one batch of candidates. The
#: matrix product then runs at full speed, and each choice has more candidates at no cost.
_MOST_CENTRES_PER_BATCH = 12
#: A pool is replaced when this share of its cost is left: too few of its rows then carry the cost.
_LEAST_COST_LEFT = 0.2


def plus_plus(problem: ClusteringProblem, k: int, random: Generator) -> Array:
    """k centres by greedy k-means++."""
    centres = _first_centre(problem, k, random)
    while len(centres) < k:
        n_missing = k - len(centres)
        n_draws = _pool_size(n_missing, n_features=centres.shape[1])
        # Even steps with one random offset draw each row nearly as often as it deserves.
        uniforms = (np.arange(n_draws) + random.random()) / n_draws
        states, _ = problem.assign(centres)
        found = draw_distinct(problem.blocks, states, problem.n_rows, _by_cost, uniforms)
        if found is None:
            break
        pool = Pool(found.X, np.bincount(found.positions), centres, problem.p)
        chosen = _choose(problem, pool, len(centres), k, random)
        # With no time left to choose, the first rows of the pool must do.
        new = pool.X[chosen] if chosen else pool.X[:n_missing]
        centres = np.concatenate([centres, to_dense(new)])
    return _filled_up(centres, k)


def at_random(problem: ClusteringProblem, k: int, random: Generator) -> Array:
    """k different rows, drawn one after the other by weight."""
    chosen: list[Array] = []
    states = None
    mass = _by_weight
    while len(chosen) < k:
        if chosen:
            states, _ = problem.assign(np.array(chosen))
            mass = _by_weight_off_centre
        drawn = draw(problem.blocks, states, problem.n_rows, mass, random.random(2 * k))
        if drawn is None:
            break
        _, first_copies = np.unique(row_hashes(drawn), return_index=True)
        chosen += list(to_dense(drawn[np.sort(first_copies)[: k - len(chosen)]]))
    return _filled_up(np.array(chosen), k)


def draw_by_cost(
    problem: ClusteringProblem, centres: Array, count: int, random: Generator
) -> Matrix | None:
    """Rows drawn with probability proportional to w·D, or None if every row is a centre."""
    states, _ = problem.assign(centres)
    return draw(problem.blocks, states, problem.n_rows, _by_cost, random.random(count))


def _first_centre(problem: ClusteringProblem, k: int, random: Generator) -> Array:
    """The most central of a few rows drawn by weight. One at the edge of its group misleads."""
    uniforms = random.random(_trials_per_centre(k))
    trials = to_dense(draw(problem.blocks, None, problem.n_rows, _by_weight, uniforms))
    costs = without_last_digits(plain_table(trials, trials, problem.p).sum(axis=1))
    return trials[costs.argmin(), None]


def _trials_per_centre(k: int) -> int:
    return 2 + int(math.log(k))


def _pool_size(n_missing: int, n_features: int) -> int:
    """The number of draws for a pool from which so many centres are to be chosen."""
    is_wide = n_features >= MANY_FEATURES
    per_centre = _DRAWS_PER_CENTRE_WITH_MANY_FEATURES if is_wide else _DRAWS_PER_CENTRE
    wanted = max(per_centre * n_missing, _FEWEST_DRAWS)
    by_memory = max(_MOST_POOL_ENTRIES // n_features, _DRAWS_ALWAYS_ALLOWED)
    return min(wanted, by_memory, _MOST_DRAWS)


def _choose(
    problem: ClusteringProblem, pool: Pool, n_taken: int, k: int, random: Generator
) -> list[int]:
    """Rows of the pool, each the best of some draws, until k centres exist or it is used up."""
    trials_per_centre = _trials_per_centre(k)
    free_trials = min(_FREE_ENTRIES // pool.X.shape[0], _MOST_FREE_TRIALS)
    # A pool that has more draws than its centres need lasts that much longer.
    least_cost_left = _LEAST_COST_LEFT * min(_DRAWS_PER_CENTRE * k / _FEWEST_DRAWS, 1)
    chosen: list[int] = []
    while n_taken + len(chosen) < k and pool.cost_left > least_cost_left:
        if problem.budget.is_over():
            break
        batch_size = 1
        n_trials = max(trials_per_centre, free_trials)
        if pool.X.shape[1] >= MANY_FEATURES:
            # The first and the last centres change most what the next draw should find.
            n_centres = n_taken + len(chosen)
            batch_size = min(_MOST_CENTRES_PER_BATCH, n_centres, math.ceil((k - n_centres) / 4))
            n_trials = trials_per_centre * (batch_size + 1)
        chosen += pool.take_best(pool.draw(random.random(n_trials)), batch_size)
    return chosen


def _filled_up(centres: Array, k: int) -> Array:
    """With fewer different rows than centres, the spare centres repeat the others."""
    return centres[np.arange(k) % len(centres)]


def _by_weight(rows: WeightedRows, state: Assignment) -> Array:
    return rows.weights


def _by_weight_off_centre(rows: WeightedRows, state: Assignment) -> Array:
    return rows.weights * (state.distances > 0)


def _by_cost(rows: WeightedRows, state: Assignment) -> Array:
    return rows.weights * state.distances
