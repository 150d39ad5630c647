"""A weighted sample on which any centres cost about what they cost on all rows.

Half of the draws go by weight and half by the cost at some first centres, so that small far groups
are not missed, as in Bachem, Lucic and Krause (2018), "Scalable k-means clustering via lightweight
coresets". A row that is drawn with probability q counts with its weight divided by q.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from ..._base.arrays import Array
from ..._base.runtime.blocks import LocalBlocks
from .alternate import ClusteringProblem
from .assignment import Assignment, nearest
from .rows import WeightedRows, prepare
from .sampling import draw_distinct

#: With this many draws for each centre, the sample ranks local minima as all rows do.
_DRAWS_PER_CENTRE = 300
#: A sample has at least this many draws. With fewer, its steps take no less time.
_FEWEST_DRAWS = 2**13
#: No sample is taken that could have more entries than this, since it is held in one place.
_MOST_ENTRIES = 2**26


def on_sample(problem: ClusteringProblem, centres: Array, random: Generator) -> ClusteringProblem:
    """The problem on a sample whose size is set by the number of centres."""
    k, d = centres.shape
    n_draws = max(_DRAWS_PER_CENTRE * k, _FEWEST_DRAWS)
    offset = random.random()
    if n_draws * d > _MOST_ENTRIES:
        return problem
    _, weights = problem.blocks.apply(_least_and_total_weight, None)
    least_weights, total_weights = zip(*weights, strict=True)
    if min(least_weights) * n_draws >= 2 * sum(total_weights):
        return problem  # Every row is sure to be drawn, and would keep its weight.
    states, totals = problem.assign(centres)
    mean_cost = totals.cost / totals.sizes.sum()
    uniforms = (np.arange(n_draws) + offset) / n_draws
    drawn = draw_distinct(
        problem.blocks, states, problem.n_rows, partial(_mass, mean_cost), uniforms
    )
    if drawn is None:  # Every row is a centre.
        return problem
    own_weights = drawn.masses / (nearest(drawn.X, centres, problem.p)[1] + mean_cost)
    probabilities = np.minimum(drawn.masses / (2 * totals.cost) * n_draws, 1.0)
    sample = prepare((drawn.X, None, own_weights / probabilities))
    return replace(problem, blocks=LocalBlocks([sample]), n_rows=len(sample.weights))


def _least_and_total_weight(rows: WeightedRows, _: None) -> tuple[None, tuple[float, float]]:
    return None, (rows.weights.min(initial=np.inf), rows.weights.sum())


def _mass(mean_cost: float, rows: WeightedRows, state: Assignment) -> Array:
    return rows.weights * (state.distances + mean_cost)
