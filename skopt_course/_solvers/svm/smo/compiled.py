"""The arguments of the compiled loop in `_loops/smo`, and its call."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...._base.arrays import Array
from ...._base.result import Status
from ...._base.runtime.budget import Budget
from ...._base.runtime.vectors import aligned, padded
from ...._loops import PathSolver, factor_row_length
from ...kernels import Gram, Kernel
from ...kernels.packed import Formula, PackedRows
from ...kernels.products import FORMULA_COST

#: With more free rows than this, the Newton factor would miss every cache and keep Ctrl-C waiting.
_MOST_FREE = 2000
#: The share of the cache that the factor may take.
_FACTOR_SHARE = 1 / 6
_NO_ROWS = np.arange(0)
_NO_FACTOR = np.empty((0, factor_row_length(0)))


def most_free(n_rows: int, cache_bytes: int) -> int:
    """How many free rows the Cholesky factor of the Newton steps has room for."""
    return min(n_rows, _MOST_FREE, math.isqrt(int(_FACTOR_SHARE * cache_bytes) // 8))


class KernelSource(NamedTuple):
    """A kernel on a data set, and the large arrays in which SMO works."""

    formula: Formula
    points: PackedRows
    #: k(x, x) for each row of the data set.
    diagonal: Array
    #: The multiplications in one kernel value.
    cost: float
    #: Room for rows of a problem's K, each padded to whole SIMD vectors.
    slots: Array
    #: Room for the Cholesky factor of the Newton steps. With none, SMO takes no such steps.
    factor: Array
    #: The table of `within_classes`, or an empty one.
    within_class: Array
    #: The rows of a single problem that the caller has written to the first slots.
    known_rows: Array = _NO_ROWS

    @classmethod
    def of(
        cls, gram: Gram, dtype: DTypeLike, *, n_rows: int, n_slots: int, n_free: int
    ) -> "KernelSource":
        """Room for ``n_slots`` rows of K and ``n_free`` free rows, in problems of ``n_rows``.

        If the compiled loops cannot evaluate the kernel, the caller has to fill the slots.
        """
        if gram.is_compiled:
            formula, points, cost = gram.formula, gram.points(dtype), gram.cost
        else:
            formula, cost = Formula.of(Kernel()), 0.0
            points = PackedRows.without_features(np.zeros(gram.data.shape[0], dtype))
        factor = aligned((n_free, factor_row_length(n_free)), np.float64) if n_free else _NO_FACTOR
        return cls(
            formula=formula,
            points=points,
            diagonal=gram.whole_diagonal(),
            cost=cost + FORMULA_COST,
            slots=aligned((n_slots, padded(n_rows, dtype)), dtype),
            factor=factor,
            within_class=np.empty((0, 0), dtype),
        )


class StackArrays(NamedTuple):
    """A stack's problems for C = 1, with rows that count in the whole data set."""

    rows: Array
    sizes: Array
    target: Array
    lower: Array
    upper: Array
    #: For each problem, the limit on ‖β‖₁, or 0.
    norm_limits: Array


class PathArrays(NamedTuple):
    """The points of a path that have one kernel."""

    C: Array
    epsilon: Array


class StoppingRule(NamedTuple):
    """How far each problem is solved at each point. Work is counted in multiplications."""

    #: The violation to descend to, as a share of the ``unit``.
    tolerance: float
    unit: float
    max_steps: int
    max_work: float = math.inf
    #: Whether the unit is instead the margin of a ν model, once that is smaller.
    follows_margin: bool = False
    #: The violation that the precision cannot reach.
    least_violation: float = 0.0
    #: The descent goes on while the relative duality gap seems to be larger than this.
    largest_gap: float = math.inf
    #: Whether Newton steps take over early, to end at an answer that is exact but for rounding.
    polishes: bool = False
    #: SMO may cost this many times what Newton steps are going to. It then takes them, or gives up
    #: if it cannot.
    patience: float = math.inf
    #: It gives up only with up to this many free rows, for which a later round has room.
    most_free: int = 0
    #: The work that counts as done by SMO already.
    earlier_work: float = 0.0
    #: If it is not, no point of the path starts from the one before it, and each step is exact.
    is_convex: bool = False
    #: Whether the problem is part of a larger one. Its targets are then the residuals at the start.
    is_working_set: bool = False


class Descent(NamedTuple):
    """Where SMO has got to, by point and problem. At first, the first point's β is the start."""

    beta: Array
    steps: Array
    #: Whether it has gone as far as its precision can, rather than met a limit or given up.
    is_done: Array

    @classmethod
    def from_zero(cls, n_points: int, n_problems: int, n_rows: int) -> "Descent":
        shape = n_points, n_problems
        return cls(np.zeros((*shape, n_rows)), np.zeros(shape, np.intp), np.zeros(shape, bool))

    def at(self, points: slice) -> "Descent":
        return Descent(self.beta[points], self.steps[points], self.is_done[points])


def interruption(budget: Budget, steps: int, violation: float) -> Status | None:
    """Report progress, and say whether the time or a callback ends the run."""
    status = budget.spent("smo", steps, violation, default_steps=0)
    if status == Status.ITERATION_LIMIT:  # That limit is for each problem, and is kept elsewhere.
        return Status.TIME_LIMIT if budget.is_over() else None
    return status


def run(solver: PathSolver, budget: Budget, earlier_steps: int) -> Status | None:
    """Run the compiled loop to its end, or to an `interruption`, which is returned."""
    while True:
        has_ended = solver.advance()
        steps, violation, _ = solver.progress()
        status = interruption(budget, earlier_steps + steps, violation)
        if has_ended or status:
            return status
