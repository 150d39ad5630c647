"""The alternating loop: assign the rows to the centres, then move the centres to their rows.

For p = 2 it is the method of Lloyd (1982), "Least squares quantization in PCM". For p = 1 it is
that of Bradley, Mangasarian and Street (1997), "Clustering via concave minimization".
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.result import Status
from ..._base.runtime.blocks import Blocks, States, add_up
from ..._base.runtime.budget import Budget
from .assignment import Assignment, Totals, assign
from .distances import norms
from .empty import farthest_rows
from .medians import medians
from .rows import WeightedRows

#: The iterations of one descent, unless the budget says otherwise.
DEFAULT_STEPS = 300
#: The centres' mean squared move must also be below this many times ``tol``, as a share of a
#: typical row's squared distance to its centre. Without outliers, that is rarely the stricter test.
_WITHIN_CLUSTERS = 10.0
_NAMES = {1: "k-median", 2: "k-means"}


@dataclass(frozen=True)
class ClusteringProblem:
    """min Σ_i w_i min_j ‖x_i - c_j‖_p^p over centres that ``dtype`` can hold."""

    #: Blocks of `WeightedRows`.
    blocks: Blocks
    n_rows: int
    p: int
    dtype: np.dtype
    budget: Budget
    #: Whether the centre of an empty cluster moves to a far row.
    relocates: bool = True

    def assign(self, centres: Array, states: States = None) -> tuple[States, Totals]:
        """Give each row to the first of its nearest centres. Earlier ``states`` save work."""
        states, by_block = self.blocks.apply(assign, states, centres, self.p)
        totals = Totals(*add_up(by_block))
        if not math.isfinite(totals.cost):
            raise ValueError("The distances in X overflow float64. Scale the features.")
        return states, totals

    def representable(self, centres: Array) -> Array:
        """The nearest values of ``dtype``, as float64."""
        return centres.astype(self.dtype, copy=False).astype(np.float64, order="C", copy=False)

    def spent(self, nit: int, error: float) -> Status | None:
        """See `Budget.spent`."""
        return self.budget.spent(_NAMES[self.p], nit, error, DEFAULT_STEPS)


@dataclass(frozen=True)
class Clustering:
    """Where a descent ended."""

    centres: Array
    #: The weight of each cluster.
    sizes: Array
    #: The cost at the start and after each iteration.
    costs: list[float]
    #: ``STATIONARY``, or the limit that ended the descent.
    status: Status
    #: The blocks' last `Assignment`s, if they were asked for.
    states: States = None

    @property
    def cost(self) -> float:
        """The cost at the end."""
        return self.costs[-1]


class Tolerance(NamedTuple):
    """The centres have settled when their squared moves add up to less than tol · variance."""

    tol: float
    #: The mean variance of the features.
    variance: float


_NO_TOLERANCE = Tolerance(0.0, 0.0)


def descend(
    problem: ClusteringProblem,
    centres: Array,
    *,
    tolerance: Tolerance = _NO_TOLERANCE,
    least_gain: float = -math.inf,
    keep_states: bool = False,
) -> Clustering:
    """Alternate until no row changes its cluster.

    It also ends once the centres' moves meet the ``tolerance``, or the cost falls by less than the
    share ``least_gain``.
    """
    tol, least_shift = tolerance.tol, tolerance.tol * tolerance.variance
    states, totals = problem.assign(centres)
    costs, changed = [totals.cost], np.ones(len(centres), dtype=bool)
    status = None
    while status is None:
        moved, has_jumped = _move_centres(problem, states, centres, totals, changed)
        moves, centres = moved - centres, moved
        states, totals = problem.assign(centres, states)
        is_slow = least_shift > 0 and np.square(moves).sum() < least_shift
        is_slow = is_slow and _is_small_beside_clusters(problem, states, totals.sizes, moves, tol)
        gain = 1 - totals.cost / costs[-1] if costs[-1] else 0.0
        costs.append(totals.cost)
        changed = totals.changes > 0
        status = problem.spent(len(costs) - 1, gain)
        may_end = (is_slow or gain < least_gain) and (totals.sizes.all() or not problem.relocates)
        has_settled = may_end or not changed.any()
        if has_settled and not has_jumped and status != Status.STOPPED_BY_CALLBACK:
            status = Status.STATIONARY
    return Clustering(centres, totals.sizes, costs, status, states if keep_states else None)


def _is_small_beside_clusters(
    problem: ClusteringProblem, states: States, sizes: Array, moves: Array, tol: float
) -> bool:
    """Whether the centres' moves are small beside the distances of half the rows to their centres.

    One far row, or one far group, can make the variance as large as it likes, but not that median.
    """
    mean_move = sizes @ norms(moves, problem.p) ** problem.p / sizes.sum()
    least = mean_move / (_WITHIN_CLUSTERS * tol) ** (problem.p / 2)
    return 2 * sum(problem.blocks.apply(_weight_beyond, states, least)[1]) >= sizes.sum()


def _weight_beyond(rows: WeightedRows, state: Assignment, least: float) -> tuple[None, float]:
    return None, float(rows.weights @ (state.distances >= least))


def _move_centres(
    problem: ClusteringProblem, states: States, centres: Array, totals: Totals, changed: Array
) -> tuple[Array, bool]:
    """The best centre for each cluster, and whether an empty one's has jumped to a far row."""
    filled = totals.sizes > 0
    if problem.p == 2:
        sizes = totals.sizes[:, None]
        moved = np.divide(totals.sums, sizes, out=centres.copy(), where=filled[:, None])
    else:
        wanted = np.flatnonzero(changed & filled)
        moved = medians(problem.blocks, states, centres, totals.sizes, wanted)
    if filled.all() or not problem.relocates:
        return problem.representable(moved), False
    empty = np.flatnonzero(~filled)
    far = farthest_rows(problem.blocks, states, len(empty), problem.p)
    moved[empty[: len(far)]] = far
    return problem.representable(moved), len(far) > 0
