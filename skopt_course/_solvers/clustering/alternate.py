"""The alternating loop: assign the rows to the centres, then move the centres to their rows.

For p = 2 it is the method of Lloyd (1982), "Least squares quantization in PCM". For p = 1 it is
that of Bradley, Mangasarian and Street (1997), "Clustering via concave minimization". Two variants
each change one half. Size limits make the assignment a linear program, as in Bradley, Bennett and
Demiriz (2000), "Constrained k-means clustering". Spherical k-means scales each mean to length 1, as
in Dhillon and Modha (2001), "Concept decompositions for large sparse text data using clustering".
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.result import Status
from ..._base.runtime.blocks import Blocks, States
from ..._base.runtime.budget import Budget
from ..._base.runtime.memory import require_table
from .assignment import Assignment, Totals, add_totals, assign
from .distances import norms, require_finite
from .empty import farthest_rows
from .medians import medians
from .metrics import unit_rows
from .rows import WeightedRows
from .sizes import SizeLimits, assign_within_limits

#: The iterations of one descent, unless the budget says otherwise.
_DEFAULT_ITERATIONS = 300
#: The centres' mean squared move must also be below this many times ``tol``, as a share of a
#: typical row's squared distance to its centre. Without outliers, that is rarely the stricter test.
_WITHIN_CLUSTER_FACTOR = 10.0
#: The history is held twice in the end: as a list of float64 arrays, and as one array.
_BYTES_PER_HISTORY_ENTRY = 16
#: For each p, the name under which progress is reported.
_METHOD_NAMES = {1: "k-median", 2: "k-means"}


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
    #: Whether the rows have length 1, and the centres must have too.
    is_spherical: bool = False
    #: With limits, all rows are in one block.
    limits: SizeLimits | None = None

    def assign(self, centres: Array, states: States = None) -> tuple[States, Totals]:
        """Give the rows their cheapest labels for these centres. Earlier ``states`` save work."""
        if self.limits is None:
            states, by_block = self.blocks.apply(assign, states, centres, self.p)
        else:
            arguments = centres, self.p, self.limits, self.budget
            states, by_block = self.blocks.apply(assign_within_limits, states, *arguments)
        totals = add_totals(by_block)
        require_finite(totals.cost)
        return states, totals

    def representable(self, centres: Array) -> Array:
        """The nearest values of ``dtype``, as float64."""
        return centres.astype(self.dtype, copy=False).astype(np.float64, order="C", copy=False)

    def spent(self, nit: int, error: float) -> Status | None:
        """See `Budget.spent`."""
        return self.budget.spent(_METHOD_NAMES[self.p], nit, error, _DEFAULT_ITERATIONS)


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
    #: The centres at the start and after each iteration, if they were asked for.
    history: list[Array] = field(default_factory=list)

    @property
    def cost(self) -> float:
        """The cost at the end."""
        return self.costs[-1]


class MoveTolerance(NamedTuple):
    """The centres have settled when their squared moves add up to less than tol · variance."""

    tol: float
    #: The mean variance of the features.
    variance: float


_NO_TOLERANCE = MoveTolerance(0.0, 0.0)


def descend(
    problem: ClusteringProblem,
    centres: Array,
    *,
    tolerance: MoveTolerance = _NO_TOLERANCE,
    least_gain: float = -math.inf,
    keep_states: bool = False,
    keep_history: bool = False,
) -> Clustering:
    """Alternate until no row changes its cluster.

    It also ends once the centres' moves meet the ``tolerance``, or the cost falls by less than the
    share ``least_gain``.
    """
    states, totals = problem.assign(centres)
    costs = [totals.cost]
    history = [centres] if keep_history else []
    changes = np.ones(len(centres), np.intp)  # No centre has been fitted to its rows yet.
    status = None
    while status is None:
        old_centres = centres
        centres, has_relocated = _move_centres(problem, states, centres, totals, changes)
        states, totals = problem.assign(centres, states)
        changes = totals.changes
        gain = 1 - totals.cost / costs[-1] if costs[-1] else 0.0
        costs.append(totals.cost)
        if keep_history:
            _record(history, centres)
        status = problem.spent(len(costs) - 1, gain)
        if has_relocated or status is Status.STOPPED_BY_CALLBACK:
            continue
        is_slow = gain < least_gain
        if tolerance.tol and not is_slow:
            is_slow = _are_small(centres - old_centres, tolerance, problem, states, totals.sizes)
        if is_slow and problem.relocates:
            is_slow = bool(totals.sizes.all())  # An empty cluster must get its far row first.
        if is_slow or not np.count_nonzero(changes):
            status = Status.STATIONARY
    return Clustering(
        centres, totals.sizes, costs, status, states if keep_states else None, history
    )


def _record(history: list[Array], centres: Array) -> None:
    k, d = centres.shape
    n_steps = len(history) + 1
    remedy = "Pass history=False, or lower max_iter."
    require_table(_BYTES_PER_HISTORY_ENTRY, remedy, iterations=n_steps, clusters=k, features=d)
    history.append(centres)


def _are_small(
    moves: Array, tolerance: MoveTolerance, problem: ClusteringProblem, states: States, sizes: Array
) -> bool:
    """Whether the centres' moves are small beside the variance, and beside the clusters' radii.

    One far row, or one far group, can make the variance as large as it likes. So half of the rows
    must also be much farther from their centres than those have moved.
    """
    if not np.square(moves).sum() < tolerance.tol * tolerance.variance:
        return False
    mean_move = sizes @ norms(moves, problem.p) ** problem.p / sizes.sum()
    least_distance = mean_move / (_WITHIN_CLUSTER_FACTOR * tolerance.tol) ** (problem.p / 2)
    _, far_weights = problem.blocks.apply(_weight_beyond, states, least_distance)
    return 2 * sum(far_weights) >= sizes.sum()


def _weight_beyond(rows: WeightedRows, state: Assignment, distance: float) -> tuple[None, float]:
    """The step that weighs the rows which are at least this far from their centres."""
    return None, float(rows.weights @ (state.distances >= distance))


def _move_centres(
    problem: ClusteringProblem, states: States, centres: Array, totals: Totals, changes: Array
) -> tuple[Array, bool]:
    """The best centre for each cluster, and whether an empty one's has moved to a far row."""
    sizes = totals.sizes
    has_empty = np.count_nonzero(sizes) < len(sizes)
    if problem.p == 1:
        outdated = np.flatnonzero((changes > 0) & (sizes > 0))
        moved = medians(problem.blocks, states, centres, sizes, outdated)
    elif has_empty:
        moved = np.divide(totals.sums, sizes[:, None], out=centres.copy(), where=sizes[:, None] > 0)
    else:
        moved = totals.sums / sizes[:, None]
    if problem.is_spherical:
        moved, is_zero = unit_rows(moved)
        moved[is_zero] = centres[is_zero]  # Where the rows cancel, all directions cost the same.
    if not (has_empty and problem.relocates):
        return problem.representable(moved), False
    empty = np.flatnonzero(sizes == 0)
    far_rows = farthest_rows(problem.blocks, states, len(empty), problem.p)
    moved[empty[: len(far_rows)]] = far_rows
    return problem.representable(moved), len(far_rows) > 0
