"""SMO on a large problem: solve a few hundred of the worst rows, update the rest, and repeat.

The update is a product with columns of K, which runs at full SIMD speed on all threads, where
plain SMO would pass over all rows on one thread after every step.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ..._result import Status
from ..._typing import Array
from ..gram import Gram
from ..gram.rows import RowCache
from ..support_vector.problem import Settings, SupportVectorProblem
from .subproblem import Subproblem
import os

P = lambda k, v: type(v)(os.environ.get(k, v))
#: Up to here passes over all rows are cheaper than the bookkeeping of working sets.
_WHOLE = P("WHOLE", 4096)
_WORKING_SET = P("WS", 1024)
_LEAST_WORKING_SET = 64
#: A subproblem is solved until it has this share of the whole problem's violation.
_PROGRESS = P("PROG", 0.1)
#: Rows are set aside once at least this share of them can be.
_SHRINKAGE = P("SHR", 0.3)
_MARGIN = P("MARGIN", 0.0)
_KEEP = P("KEEP", 0.5)
#: With more multiplications than this in a kernel value, reading it from memory is faster.
_WORTH_CACHING = P("WC", 64)
_TRACE = P("TRACE", 0)


@dataclass
class Run:
    """One problem's count of steps against its limits."""

    settings: Settings
    #: The step limit where the caller sets none.
    default_steps: int
    steps: int = 0
    #: Why the run had to stop, once it has.
    ended: Status | None = None

    def solve(self, subproblem: Subproblem, tol: float, at_most: float = math.inf) -> int:
        """Take steps until the subproblem is solved or a limit is met. Return how many."""
        budget, before = self.settings.budget, self.steps
        last = int(min(budget.steps(self.default_steps), before + at_most))
        while True:
            steps, violation = subproblem.advance(tol, last - self.steps)
            self.steps += steps
            self.ended = budget.spent("smo", self.steps, violation, self.default_steps)
            if self.ended or not steps or not violation > tol or self.steps >= last:
                return self.steps - before


def descend(
    problem: SupportVectorProblem,
    beta: Array,
    residual: Array,
    tol: float,
    dtype: DTypeLike,
    run: Run,
) -> None:
    """Improve ``beta`` in place until, by kernel values of this precision, it meets ``tol``.

    ``residual`` is t - Kβ up to a constant. Rows that were set aside are left for the check.
    """
    # A subproblem's matrix gets at most half of the cache, and the cached rows the rest.
    itemsize, cache_bytes = np.dtype(dtype).itemsize, run.settings.cache_bytes
    largest = max(math.isqrt(cache_bytes // 2 // itemsize), _LEAST_WORKING_SET)
    if len(problem) <= min(_WHOLE if problem.gram.is_compiled else _WORKING_SET, largest):
        run.solve(Subproblem(problem, beta, residual, dtype), tol)
        return
    size = min(_WORKING_SET, largest)
    cache_bytes -= size**2 * itemsize

    whole, active, beta, residual = beta, np.arange(len(beta)), beta.copy(), residual.copy()
    product, may_shrink = _updates(problem.gram, dtype, cache_bytes)
    moved = np.empty(0, dtype=np.intp)
    while not run.ended:
        rising, falling = problem.slopes(beta, residual)
        high, low = rising.max(), falling.min()
        if not high - low > tol:
            return
        if run.settings.shrinking and may_shrink():
            margin = _MARGIN * (high - low)
            keep = (rising >= low - margin) | (falling <= high + margin)
            keep[moved] = True
            if np.count_nonzero(keep) < (1 - _SHRINKAGE) * len(keep):
                kept = np.flatnonzero(keep)
                problem, moved = problem.take(kept), kept.searchsorted(moved)
                active, beta, residual = active[kept], beta[kept], residual[kept]
                rising, falling = rising[kept], falling[kept]
                product, may_shrink = _updates(problem.gram, dtype, cache_bytes)

        free = moved[(rising[moved] == falling[moved])]
        work = _working_set(rising, falling, free, size)
        subproblem = Subproblem(problem.take(work), beta[work], residual[work], dtype)
        goal = tol / 2 if len(work) == len(beta) else max(tol / 2, _PROGRESS * (high - low))
        steps = run.solve(subproblem, goal, 100 * size)
        if not steps:
            return
        change = subproblem.beta - beta[work]
        whole[active[work]] = beta[work] = subproblem.beta
        moved = work[change != 0]
        if _TRACE:
            print(
                len(beta),
                f"{high - low:.2g}",
                steps,
                len(moved),
                len(free),
                np.count_nonzero(whole),
            )
        residual -= product(moved, change[change != 0])
        moved = moved[np.abs(change[change != 0]).argsort()[::-1]]


def _updates(
    gram: Gram, dtype: DTypeLike, cache_bytes: int
) -> tuple[Callable[[Array, Array], Array], Callable[[], bool]]:
    """How to compute K[:, columns] @ weights, and whether fewer rows would make that cheaper."""
    if gram.is_compiled and gram.points(dtype).entries_per_row <= _WORTH_CACHING:
        return lambda columns, weights: gram.product(columns, weights, dtype), lambda: True
    cache = RowCache(gram, dtype, cache_bytes)
    return cache.product, lambda: cache.overflowed


def _working_set(rising: Array, falling: Array, free: Array, size: int) -> Array:
    """The free rows that last moved most, against zigzagging, and the worst violators."""
    if len(rising) <= size:
        return np.arange(len(rising))
    free = free[: int(size * _KEEP)]
    half = (size - len(free)) // 2
    rising, falling = rising.copy(), falling.copy()
    rising[free], falling[free] = -np.inf, np.inf
    worst = (np.argpartition(-rising, half)[:half], np.argpartition(falling, half)[:half])
    return np.unique(np.concatenate([free, *worst]))
