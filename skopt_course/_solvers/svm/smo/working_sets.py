"""A descent on a large problem: solve a few hundred of the worst rows, update the rest, and repeat.

The update is a product with columns of K, which runs at full SIMD speed on all threads, where
plain SMO would pass over all rows on one thread after every step. Working sets and
shrinking follow Joachims (1999), "Making large-scale SVM learning practical".
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...._base.arrays import Array, c_ordered
from ...._base.result import Status
from ...._loops import PathSolver, hand_over_cost, newton_cost, rescale
from ...kernels.products import FORMULA_COST
from ...kernels.row_cache import RowCache, write_rows
from ..check import FINEST_MARGIN, at_best_epsilon
from ..problem import Solution, SupportVectorProblem
from ..routes import CHEAP_KERNEL
from ..stack import Path, Stack
from ..starts import feasible_start
from .compiled import Descent, KernelSource, PathArrays, StackArrays, StoppingRule, run
from .rounds import Round

#: The rows in a working set. The time changes little near this size.
_WORKING_SET = 1024
#: From this many rows on, choosing a set and the passes around it cost so much that it is doubled.
_MANY_ROWS = 100_000
#: A working set has at least this many rows, however small the cache is.
_LEAST_WORKING_SET = 64
#: A working set is solved down to this share of the whole problem's violation.
_PROGRESS = 0.15
#: The most steps for each row of a working set. After that, a new set gains more.
_STEPS_PER_ROW = 100
#: Rows are set aside once this share of them can be.
_SHRINKAGE = 0.2
#: They must be clear of the margin by this share of √(violation · range of the targets).
_SAFETY = 0.1
#: A working set for Newton steps has all free rows, and this many times their number in all.
_NEWTON_ROOM = 1.3
#: If less than this share of a working set has moved, the next is drawn from fewer rows.
_FEW_MOVED = 0.3
#: If more than this share has moved, the next is drawn from more rows.
_MANY_MOVED = 0.5
#: The rows that it is drawn from are always enough for this many working sets.
_FEWEST_SETS = 2
#: A prime, so that a sample of the rows is unlikely to follow a period in their order.
_SAMPLE_STRIDE = 17
#: A violation below this share of the size of the terms of Kβ is only rounding.
_ROUNDING = 1e-4 * FINEST_MARGIN


def descend_in_working_sets(
    stack: Stack, path: Path, current: Round, start: Array | None, checked: Solution | None
) -> tuple[Descent, Status | None]:
    """Descend at each point, the first from any guess of β. Also return what has interrupted it.

    If the guess has been ``checked``, its residuals need not be computed again.
    """
    descent = Descent.from_zero(len(path), *stack.rows.shape)
    interruption = None
    for index, n_rows in enumerate(stack.sizes):
        guess = None if start is None else start[index, :n_rows]
        for point_index, point in enumerate(path):
            problem = stack.problem(index, point).centred(stack.units.centre)
            beta = descent.beta[point_index, index, :n_rows]
            if (guess := feasible_start(problem, guess)) is not None:
                beta[:] = guess
            if interruption:  # The problems that are left still get a feasible β.
                continue
            dtype = current.precision(problem)
            rule = current.rule(problem, stack.units.scale, dtype)
            residual = _first_residual(problem, beta, dtype, checked)
            solver = _WorkingSets(problem, beta, residual, current, rule, dtype)
            is_done = descent.is_done[point_index, index] = solver.descend()
            descent.steps[point_index, index], interruption = solver.steps, solver.interruption
            guess = beta if is_done and rule.is_convex else None
    return descent, interruption


def _first_residual(
    problem: SupportVectorProblem, beta: Array, dtype: DTypeLike, checked: Solution | None
) -> Array:
    """t - Kβ at the start, which is first rescaled in place if it comes from another C."""
    if checked is None:
        support = beta.nonzero()[0]
        output = problem.gram.product(support, beta[support], dtype)
        if not problem.is_nu:
            target, lower, upper = map(c_ordered, (problem.target, problem.lower, problem.upper))
            rescale(beta, output, target, lower, upper, float(problem.epsilon))
        return problem.target - output
    if problem.total is not None:  # The check has subtracted the intercept, which is ε.
        return checked.residual + checked.epsilon
    if problem.size is not None and not problem.is_regression:  # It has added the targets ∓ε.
        return checked.residual + np.where(problem.upper > 0, checked.epsilon, -checked.epsilon)
    return checked.residual.copy()


class _Slopes(NamedTuple):
    """The dual's slopes at the active rows: see `SupportVectorProblem.slopes`."""

    rising: Array
    falling: Array
    #: The steepest rise, and the lowest fall.
    high: float
    low: float
    #: The violation to descend to.
    goal: float
    #: The range of the targets, without outliers.
    spread: float


class _WorkingSets:
    """Improves one problem's β in place. Rows that are set aside are left to the check."""

    def __init__(
        self,
        problem: SupportVectorProblem,
        beta: Array,
        residual: Array,
        current: Round,
        rule: StoppingRule,
        dtype: DTypeLike,
    ) -> None:
        self.current, self.rule, self.dtype = current, rule, dtype
        self.steps = 0
        #: In multiplications.
        self.work = 0.0
        self.interruption: Status | None = None
        self.whole_beta = beta
        self.spread = 2 * problem.units.spread
        self.takes_newton_steps = dtype is np.float64 and rule.is_convex

        # The *active* rows are those that have not been set aside.
        self.problem = problem
        self.active = np.arange(len(beta))
        self.beta = beta.copy()
        self.residual = residual
        #: The active rows that the last working set has moved, the farthest first.
        self.moved = self.active[:0]
        #: A working set is drawn from every so many rows.
        self.stride = 1

        # A working set's matrix gets at most half of the cache, and the cached rows the rest.
        itemsize, cache_bytes = np.dtype(dtype).itemsize, current.settings.cache_bytes
        fitting = max(math.isqrt(cache_bytes // 2 // itemsize), _LEAST_WORKING_SET)
        self.size = min(2 * _WORKING_SET if len(beta) >= _MANY_ROWS else _WORKING_SET, fitting)
        #: For Newton steps a working set may grow to this size, and it then has a factor too.
        self.largest = max(min(rule.most_free, fitting), self.size)
        held = self.largest**2 + rule.most_free**2 if self.takes_newton_steps else self.size**2
        self.cache_bytes = cache_bytes - itemsize * held
        self.cache = self._new_cache()

        self.least_violation = rule.least_violation
        if rule.follows_margin:
            terms = np.abs(beta) @ np.abs(problem.gram.diagonal())
            self.least_violation = max(rule.least_violation, _ROUNDING * terms)

    def descend(self) -> bool:
        """Solve working sets. Return whether the descent has come to its end."""
        while not self.interruption:
            slopes = self._slopes()
            if not slopes.high - slopes.low > slopes.goal:
                return True
            if self.steps >= self.rule.max_steps or self.work > self.rule.max_work:
                break
            if self._shrink(slopes):
                continue
            free = np.flatnonzero(slopes.rising == slopes.falling)
            needed = int(_NEWTON_ROOM * len(free)) + _LEAST_WORKING_SET
            is_newton_due = needed <= self.largest and self._newton_pays(len(free))
            if is_newton_due and not self.takes_newton_steps:
                break
            if is_newton_due:
                chosen = _working_set(slopes, free, max(needed, min(self.size, 2 * needed)))
            else:
                is_still_free = slopes.rising[self.moved] == slopes.falling[self.moved]
                free = self.moved[is_still_free][: self.size // 2]
                chosen = _working_set(slopes, free, self.size, self.stride)
            change = self._solve(chosen, slopes, is_newton_due)
            if not change.any():
                return True
            self._update(chosen, change)
        return False

    def _slopes(self) -> _Slopes:
        problem, residual = self.problem, self.residual
        unit, spread = self.rule.unit, self.spread
        if problem.size is not None:
            problem, residual, _, epsilon = at_best_epsilon(problem, self.beta, residual)
            if self.rule.follows_margin:
                unit = abs(epsilon.item())
                spread = 2 * unit
        rising, falling = problem.slopes(self.beta, residual)
        high, low = rising.max(), falling.min()
        if problem.total is not None:  # One class has its free rows at the residual -ρ.
            unit = min(abs(high + low) / 2, unit)
            spread = np.ptp(residual)
        goal = max(self.rule.tolerance * unit, self.least_violation)
        return _Slopes(rising, falling, high, low, goal, spread)

    def _shrink(self, slopes: _Slopes) -> bool:
        """Set aside the rows that are far from moving, if there are enough. Return whether."""
        # While the cache holds every row that is needed, fewer columns would save next to nothing.
        if not self.current.shrinks or (self.cache and not self.cache.overflowed):
            return False
        # A row set aside in error costs a second check, so the distance falls only slowly.
        safety = _SAFETY * math.sqrt((slopes.high - slopes.low) * slopes.spread)
        keep = (slopes.rising >= slopes.low - safety) | (slopes.falling <= slopes.high + safety)
        keep[self.moved] = True
        if np.count_nonzero(keep) >= (1 - _SHRINKAGE) * len(keep):
            return False
        kept = keep.nonzero()[0]
        self.problem = self.problem.take(kept, self.beta)
        self.active = self.active[kept]
        self.beta = self.beta[kept]
        self.residual = self.residual[kept]
        self.moved = kept.searchsorted(self.moved)
        self.stride = 1
        self.cache = self._new_cache()
        return True

    def _new_cache(self) -> RowCache | None:
        gram = self.problem.gram
        if gram.is_compiled and gram.cost <= CHEAP_KERNEL:
            return None
        return RowCache(gram, self.dtype, self.cache_bytes)

    def _newton_pays(self, n_free: int) -> bool:
        """As in the compiled loop, but for the work of all working sets so far."""
        cost = newton_cost(n_free, len(self.beta))
        if not self.takes_newton_steps and self.work > self.rule.patience * cost:
            n_values = np.count_nonzero(self.whole_beta) * len(self.whole_beta)
            cost += hand_over_cost(float(n_values * (self.problem.gram.cost + FORMULA_COST)))
        return self.work > self.rule.patience * cost

    def _solve(self, chosen: Array, slopes: _Slopes, is_newton_due: bool) -> Array:
        """Solve for the chosen rows, as a stack of one. Return by how much their β has changed."""
        part, n_rows = self.problem.take(chosen, self.beta), len(chosen)
        n_free = min(self.rule.most_free, n_rows) if self.takes_newton_steps else 0
        kernel = KernelSource.of(
            part.gram, self.dtype, n_rows=n_rows, n_slots=n_rows, n_free=n_free
        )
        if not part.gram.is_compiled:
            kernel = kernel._replace(known_rows=np.arange(n_rows))
            write_rows(part.gram, kernel.known_rows, kernel.known_rows, kernel.slots)
        elif self.cache:
            kernel = kernel._replace(known_rows=self.cache.copy_block(chosen, kernel.slots))

        # Only differences of residuals count, and small numbers keep more digits.
        residual = self.residual[chosen]
        residual -= (slopes.high + slopes.low) / 2 if part.size is None else np.median(residual)
        arrays = StackArrays(
            rows=part.gram.rows[None],
            sizes=np.array([n_rows]),
            target=residual[None],
            lower=c_ordered(part.lower[None]),
            upper=c_ordered(part.upper[None]),
            norm_limits=np.array([0.0 if part.size is None else np.sum(part.size)]),
        )
        goal = slopes.goal
        if n_rows < len(self.beta):
            goal = max(goal / 2, _PROGRESS * (slopes.high - slopes.low))
        rule = StoppingRule(
            tolerance=float(goal),
            unit=1.0,
            max_steps=min(self.rule.max_steps - self.steps, _STEPS_PER_ROW * self.size),
            patience=1.0 if self.takes_newton_steps else math.inf,
            most_free=n_free,
            earlier_work=self.work if is_newton_due else 0.0,
            is_convex=self.rule.is_convex,
            is_working_set=True,
        )
        found = Descent.from_zero(1, 1, n_rows)
        found.beta[0, 0] = self.beta[chosen]
        point = PathArrays(C=np.ones(1), epsilon=np.array([part.epsilon], float))
        solver = PathSolver(kernel, arrays, point, rule, found)
        budget = self.current.settings.budget
        self.interruption = run(solver, budget, self.current.earlier_steps + self.steps)
        steps, _, work = solver.progress()
        self.steps += steps
        self.work += work

        change = found.beta[0, 0] - self.beta[chosen]
        self.whole_beta[self.active[chosen]] = self.beta[chosen] = found.beta[0, 0]
        return change

    def _update(self, chosen: Array, change: Array) -> None:
        """Bring the residuals of all active rows up to date."""
        order = np.argsort(-np.abs(change))[: np.count_nonzero(change)]
        self.moved = chosen[order]
        if self.cache:
            self.residual -= self.cache.product(self.moved, change[order])
        else:
            self.residual -= self.problem.gram.product(self.moved, change[order], self.dtype)
        # If few rows of a working set move, its rows are too alike: moving one has served them all.
        # The next set is then taken from only every so many rows, and so reaches more regions.
        if len(order) < _FEW_MOVED * len(chosen):
            widest = len(self.beta) // (_FEWEST_SETS * self.size)
            self.stride = max(min(2 * self.stride + 1, widest), 1)
        elif len(order) > _MANY_MOVED * len(chosen):
            self.stride = max(self.stride // 2, 1)


def _working_set(slopes: _Slopes, free: Array, size: int, stride: int = 1) -> Array:
    """The worst violators, and these free rows: without them SMO zigzags."""
    if len(slopes.rising) <= size:
        return np.arange(len(slopes.rising))
    chosen = np.zeros(len(slopes.rising), dtype=bool)
    chosen[free] = True
    count = (size - len(free)) // 2
    for ranks in (-slopes.rising, slopes.falling.copy()):
        ranks[free] = np.inf
        first = ranks.argmin() % stride if stride > 1 else 0  # The very worst row must be there.
        chosen[first::stride][_lowest(ranks[first::stride], count)] = True
    return chosen.nonzero()[0]


def _lowest(values: Array, count: int) -> Array:
    """The positions of the lowest values. A sample sets aside most of the others first."""
    sample = values[::_SAMPLE_STRIDE]
    rank = 2 * count // _SAMPLE_STRIDE
    if 4 * rank < len(sample):
        low = np.flatnonzero(values <= np.partition(sample, rank)[rank])
        if len(low) > count:
            return low[np.argpartition(values[low], count)[:count]]
    return np.argpartition(values, count)[:count]
