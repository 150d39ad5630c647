"""SMO on a large problem: solve a few hundred of the worst rows, update the rest, and repeat.

The update is a product with columns of K, which runs at full SIMD speed on all threads, where
plain SMO would pass over all rows on one thread after every step. Working sets and
shrinking follow Joachims (1999), "Making large-scale SVM learning practical".
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...._base.arrays import Array
from ...kernels import Gram
from ...kernels.row_cache import RowCache
from ..check import at_best_epsilon
from ..problem import CHEAP_KERNEL, SupportVectorProblem, room_to_move
from .layout import most_free
from .subproblem import SmoSubproblem, StepCounter

#: Up to here passes over all rows are cheaper than the bookkeeping of working sets.
_WHOLE = 3000
#: The rows in a working set, and the share of the whole problem's violation down to which it is
#: solved. The time changes little near these values.
_WORKING_SET, _PROGRESS = 1024, 0.15
_LEAST_WORKING_SET = 64
#: The most steps for each row of a working set. After that, a new set gains more.
_STEPS_PER_ROW = 100
#: Rows are set aside once this share of them is clear of the margin by a safety distance.
_SHRINKAGE, _SAFETY = 0.2, 0.1
#: A working set for Newton steps has all free rows, and this many times their number in all.
_ROOM = 1.3
#: The steps for each row after which a run in float32 looks whether Newton steps would pay.
_STEPS_BETWEEN_LOOKS = 2
#: A working set is drawn from fewer rows if less than the first share of the last one has moved,
#: and from more above the second. Those rows are always enough for the third number of sets.
_FEW_MOVED, _MANY_MOVED, _THINNEST = 0.3, 0.5, 2
#: A prime, so that a sample of the rows is unlikely to follow a period in their order.
_STRIDE = 17


class Aim(NamedTuple):
    """The violation to descend to. For a ν classifier it is a share of the margin."""

    violation: float
    #: What the precision cannot reach.
    least: float = 0.0

    def view(self, problem: SupportVectorProblem, beta: Array, residual: Array) -> tuple[Any, ...]:
        """The slopes of β as it rises and falls, the violation to reach, and the targets' range."""
        if problem.size is None:
            spread = np.ptp(problem.target if problem.total is None else residual)
            return *problem.slopes(beta, residual), max(self), spread
        ordinary, residual, _, epsilon = at_best_epsilon(problem, beta, residual)
        unit = 1.0 if problem.is_regression else abs(epsilon.item())
        tol = max(self.violation * unit, self.least)
        return *ordinary.slopes(beta, residual), tol, np.ptp(ordinary.target)


def descend(
    problem: SupportVectorProblem,
    beta: Array,
    residual: Array,
    aim: Aim,
    dtype: DTypeLike,
    counter: StepCounter,
) -> None:
    """Improve ``beta`` in place until, by kernel values of this precision, it meets the ``aim``.

    ``residual`` is t - Kβ up to a constant. Rows that were set aside are left to the check.
    """
    # A subproblem's matrix gets at most half of the cache, and the cached rows the rest.
    itemsize, cache_bytes = np.dtype(dtype).itemsize, counter.settings.cache_bytes
    largest = max(math.isqrt(cache_bytes // 2 // itemsize), _LEAST_WORKING_SET)
    if len(beta) <= min(_largest_whole(problem.gram), largest):
        _descend_whole(problem, beta, residual, aim, dtype, counter)
        return
    size, largest = min(_WORKING_SET, largest), min(largest, most_free(len(beta), 2 * cache_bytes))
    # In float64, a working set may grow to hold all free rows, and it has a Newton factor.
    held = size**2 if dtype is np.float32 else max(size, largest) ** 2 + largest**2
    cache_bytes -= itemsize * held

    whole, active, beta, residual = beta, np.arange(len(beta)), beta.copy(), residual.copy()
    moved, stride = np.empty(0, dtype=np.intp), 1
    cache = _cache_for(problem.gram, dtype, cache_bytes)
    while not (counter.ended or counter.is_paused):
        rising, falling, tol, spread = aim.view(problem, beta, residual)
        high, low = rising.max(), falling.min()
        if not high - low > tol:
            return
        # While the cache holds every row that is needed, fewer columns would save next to nothing.
        if counter.settings.shrinking and (cache is None or cache.overflowed):
            # A row set aside in error costs a second check, so the distance falls only slowly.
            safety = _SAFETY * math.sqrt((high - low) * spread)
            keep = (rising >= low - safety) | (falling <= high + safety)
            keep[moved] = True
            if np.count_nonzero(keep) < (1 - _SHRINKAGE) * len(keep):
                kept = keep.nonzero()[0]
                problem, moved = problem.take(kept, beta), kept.searchsorted(moved)
                active, beta, residual = active[kept], beta[kept], residual[kept]
                cache, stride = _cache_for(problem.gram, dtype, cache_bytes), 1
                continue

        free = np.flatnonzero(rising == falling)
        if counter.gives_up(len(free), len(whole)):
            return
        needed = int(_ROOM * len(free)) + _LEAST_WORKING_SET
        has_room = needed <= max(size, largest)
        uses_newton = has_room and counter.is_slow(len(free), problem, whole, dtype)
        if uses_newton and dtype is np.float32:
            counter.pause = counter.steps
            return
        if uses_newton:
            work = _working_set(rising, falling, free, max(needed, min(size, 2 * needed)))
        else:
            free = moved[rising[moved] == falling[moved]][: size // 2]
            work = _working_set(rising, falling, free, size, stride)
        level = (high + low) / 2 if problem.size is None else residual[work].mean()
        centred, part = residual[work] - level, problem.take(work, beta)
        prefill = partial(cache.copy_block, work) if cache else None
        newton = counter.newton(part, dtype, uses_newton)
        subproblem = SmoSubproblem(part, beta[work], centred, dtype, newton, prefill)
        goal = tol if len(work) == len(beta) else max(tol / 2, _PROGRESS * (high - low))
        if not counter.solve(subproblem, goal, _STEPS_PER_ROW * size):
            return
        change = subproblem.beta - beta[work]
        whole[active[work]] = beta[work] = subproblem.beta
        order = np.argsort(-np.abs(change))[: np.count_nonzero(change)]
        moved, change = work[order], change[order]
        stride = _next_stride(stride, len(moved) / len(work), len(beta) // (_THINNEST * size))
        residual -= (
            cache.product(moved, change) if cache else problem.gram.product(moved, change, dtype)
        )


def _descend_whole(
    problem: SupportVectorProblem,
    beta: Array,
    residual: Array,
    aim: Aim,
    dtype: DTypeLike,
    counter: StepCounter,
) -> None:
    """`descend` on all rows at once. float32 pauses when Newton steps in float64 would pay."""
    whole = SmoSubproblem(problem, beta, residual, dtype, counter.newton(problem, dtype))
    looks = dtype is np.float32 or problem.size is not None
    at_most = _STEPS_BETWEEN_LOOKS * len(beta) if looks else math.inf
    room, tol = most_free(len(beta), 2 * counter.settings.cache_bytes), max(aim)
    while not (counter.ended or counter.is_paused):
        if problem.size is not None:  # The margin, and so the aim, changes on the way.
            tol = aim.view(problem, beta, whole.residual)[2]
        steps = counter.solve(whole, tol, at_most)
        if not steps or (steps < at_most and problem.size is None):
            return
        n_free = int(np.count_nonzero(room_to_move(beta, problem.lower, problem.upper)))
        if steps == at_most and not counter.gives_up(n_free, len(beta)):
            has_room = min(_ROOM * n_free, len(beta)) <= room
            if has_room and counter.is_slow(n_free, problem, beta, dtype):
                counter.pause = counter.steps


def _largest_whole(gram: Gram) -> float:
    if not gram.is_compiled:
        return _WORKING_SET
    # An indefinite kernel has many stationary points, and plain SMO tends to find libsvm's.
    return math.inf if gram.kernel.form == "sigmoid" else _WHOLE


def _cache_for(gram: Gram, dtype: DTypeLike, n_bytes: int) -> RowCache | None:
    cheap = gram.is_compiled and gram.cost <= CHEAP_KERNEL
    return None if cheap else RowCache(gram, dtype, n_bytes)


def _next_stride(stride: int, share_moved: float, widest: int) -> int:
    """If few rows of a working set move, its rows are too alike: moving one has served them all.

    The next set is then taken from only every so many rows, and so reaches more regions.
    """
    if share_moved < _FEW_MOVED:
        return max(min(2 * stride + 1, widest), 1)
    return max(stride // 2, 1) if share_moved > _MANY_MOVED else stride


def _working_set(rising: Array, falling: Array, free: Array, size: int, stride: int = 1) -> Array:
    """The worst violators, and these free rows: without them SMO zigzags."""
    if len(rising) <= size:
        return np.arange(len(rising))
    chosen = np.zeros(len(rising), dtype=bool)
    chosen[free] = True
    count = (size - len(free)) // 2
    for slopes in (-rising, falling.copy()):
        slopes[free] = np.inf
        first = slopes.argmin() % stride if stride > 1 else 0  # The very worst row must be there.
        chosen[first::stride][_lowest(slopes[first::stride], count)] = True
    return chosen.nonzero()[0]


def _lowest(values: Array, count: int) -> Array:
    """The positions of the lowest values. A sample sets aside most of the others first."""
    sample, rank = values[::_STRIDE], 2 * count // _STRIDE
    if 4 * rank < len(sample):
        low = np.flatnonzero(values <= np.partition(sample, rank)[rank])
        if len(low) > count:
            return low[np.argpartition(values[low], count)[:count]]
    return np.argpartition(values, count)[:count]
