"""The alternating loop: assign the rows to the centres, then move the centres to their rows."""

import math
from dataclasses import dataclass

import numpy as np

from .._result import Status
from .._runtime.blocks import Blocks, States, add_up
from .._runtime.budget import Budget
from .._typing import Array
from .assignment import Tally, assign
from .empty import farthest_rows
from .medians import medians

#: The iterations of one descent, unless the budget says otherwise.
_DEFAULT_STEPS = 300
_NAMES = {1: "k-median", 2: "k-means"}


@dataclass(frozen=True)
class Problem:
    """min Σ_i w_i min_j ‖x_i - c_j‖_p^p over centres that ``dtype`` can hold."""

    #: Blocks of `Rows`.
    blocks: Blocks
    n_rows: int
    p: int
    dtype: np.dtype
    budget: Budget

    def assign(self, centres: Array, states: States = None) -> tuple[States, Tally]:
        """Give each row to the first of its nearest centres. Earlier ``states`` save work."""
        states, tallies = self.blocks.apply(assign, states, centres, self.p)
        tally = Tally(*add_up(tallies))
        if not math.isfinite(tally.cost):
            raise ValueError("The distances in X overflow float64. Scale the features.")
        return states, tally

    def representable(self, centres: Array) -> Array:
        """The nearest values of ``dtype``, as float64."""
        return centres.astype(self.dtype, copy=False).astype(np.float64, order="C", copy=False)

    def spent(self, nit: int, error: float) -> Status | None:
        """See `Budget.spent`."""
        return self.budget.spent(_NAMES[self.p], nit, error, _DEFAULT_STEPS)


@dataclass(frozen=True)
class Partition:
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


def descend(
    problem: Problem,
    centres: Array,
    *,
    least_shift: float = 0.0,
    least_gain: float = -math.inf,
    keep_states: bool = False,
) -> Partition:
    """Alternate until no row changes its cluster.

    It also ends once the centres' squared moves add up to less than ``least_shift``, or the cost
    falls by less than the share ``least_gain``.
    """
    states, tally = problem.assign(centres)
    costs, changed = [tally.cost], np.ones(len(centres), dtype=bool)
    status = None
    while status is None:
        moved, has_jumped = _move_centres(problem, states, centres, tally, changed)
        is_slow = least_shift > 0 and np.square(moved - centres).sum() < least_shift
        centres = moved
        states, tally = problem.assign(centres, states)
        gain = 1 - tally.cost / costs[-1] if costs[-1] else 0.0
        costs.append(tally.cost)
        changed = tally.traffic > 0
        status = problem.spent(len(costs) - 1, gain)
        has_settled = not changed.any() or ((is_slow or gain < least_gain) and tally.sizes.all())
        if has_settled and not has_jumped and status != Status.STOPPED_BY_CALLBACK:
            status = Status.STATIONARY
    return Partition(centres, tally.sizes, costs, status, states if keep_states else None)


def _move_centres(
    problem: Problem, states: States, centres: Array, tally: Tally, changed: Array
) -> tuple[Array, bool]:
    """The best centre for each cluster, and whether an empty one's has jumped to a far row."""
    filled = tally.sizes > 0
    if problem.p == 2:
        sizes = tally.sizes[:, None]
        moved = np.divide(tally.sums, sizes, out=centres.copy(), where=filled[:, None])
    else:
        wanted = np.flatnonzero(changed & filled)
        moved = medians(problem.blocks, states, centres, tally.sizes, wanted)
    if filled.all():
        return problem.representable(moved), False
    empty = np.flatnonzero(~filled)
    far = farthest_rows(problem.blocks, states, len(empty), problem.p)
    moved[empty[: len(far)]] = far
    return problem.representable(moved), len(far) > 0
