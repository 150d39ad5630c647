"""Coordinate ascent on the dual, for wide or very sparse rows in one block.

Each round checks all rows, with one product for several problems. Then each problem sweeps a
*working set*: its support vectors, and the rows that most want to become one. With many classes,
that is a few rows in a hundred. The sweeps are those of `..linear.damped`.
"""

from typing import Any, NamedTuple

import numpy as np

from ..... import _loops
from ....._base.arrays import Array, c_ordered, squared_norms
from ....._base.result import Status
from ....._base.runtime.budget import Budget
from ....._base.runtime.threads import parallel_map
from ..coordinate_ascent import NAME
from ..damped import DampedSweeps, Dual, Manner
from ..rows import rows_to_sweep
from .certify import Answer, Figures, judge
from .joint import JointProblem
from .momentum import Momentum
from .newton import DEFAULT_STEPS
from .problem import Problems

#: A squared loss's gap falls so fast that the sweeps go on to this share of the tolerance.
_BEYOND = 1e-3
#: A working set has this many times the support vectors, and at least this many rows more.
_GROWTH, _FEWEST_NEW = 2, 500
#: A round cuts the violation to this share, or to the second if its set has all rows that matter.
_PROGRESS, _FULL_PROGRESS = 0.1, 1e-3
#: The most sweeps in a round, and the most passes over all rows that they may be worth.
_ROUND_SWEEPS, _ROUND_PASSES = 500, 100
#: Well-conditioned rounds end within this many sweeps. Later ones get momentum.
_PLAIN_SWEEPS = 24
#: A class is rare below this share of the rows.
_RARE = 0.2
#: What a round costs besides its sweeps, in passes over all rows.
_ROUND_COST = 2
#: Rounds without a better point, after which the method has stalled.
_PATIENCE = 30
#: An empty row counts as this long over the cost, which sends its multipliers to their bounds.
_FLAT = 1e-3


def solve_by_ascent(
    problems: Problems | JointProblem, start: Any, tol: float, budget: Budget, passes: float
) -> Answer:
    """Solve from a guess of β. A problem is given up, as stalled, after this many ``passes``."""
    run = (
        _JointRun(problems, start) if isinstance(problems, JointProblem) else _Run(problems, start)
    )
    goal = tol * (_BEYOND if getattr(problems, "is_squared", False) else 1)
    lowest, idle, nit, status = np.array([np.inf]), np.zeros(1), 0, None
    while True:
        figures = run.check()
        idle, lowest = np.where(figures.error < lowest, 0, idle + 1), np.fmin(lowest, figures.error)
        is_open = (
            np.isfinite(figures.error)
            & ~figures.passes(goal)
            & (idle <= _PATIENCE)
            & (run.passes <= passes)
        )
        if status or not is_open.any():
            return Answer(run.theta, run.beta, figures, NAME, nit, status or Status.STALLED)
        # The gap falls with the square of the violation at best.
        run.advance(np.flatnonzero(is_open), np.sqrt(goal / figures.error) / 4, budget)
        status = budget.spent(NAME, nit := nit + 1, float(figures.error.max()), DEFAULT_STEPS)


class _Run:
    """The multipliers and models of `Problems`, which agree only in the limit."""

    def __init__(self, problems: Problems, start: Array | None) -> None:
        self.problems, (count, n) = problems, problems.target.shape
        if start is None and problems.epsilon is None and problems.target.mean() < 2 * _RARE - 1:
            start = np.maximum(problems.target, 0)  # The rows nearest to a class then come first.
        self.beta, self.theta = np.zeros((count, n)), np.zeros((count, problems.features.width))
        if start is not None:
            self.beta, self.theta = _best_multiple(problems, start)
        self.passes = np.zeros(count)
        self._figures, self._moved = np.empty((len(Figures._fields), count)), np.arange(count)
        self._rounds, self._ties = 0, np.random.default_rng(0).random(n) * 1e-9

    def check(self) -> Figures:
        """The figures of all problems. Only those that have moved are measured again."""
        lines: Any = slice(None) if len(self._moved) == len(self.beta) else self._moved
        problems = self.problems if isinstance(lines, slice) else self.problems.lines(lines)
        sums, slopes = problems.measure(self.theta[lines], self.beta[lines])
        combination = problems.features.combine(self.beta[lines])
        self._figures[:, lines] = judge(sums, self.theta[lines], combination)
        self._seen = dict(zip(self._moved, zip(slopes, combination, strict=True), strict=True))
        return Figures(*self._figures)

    def advance(self, lines: Array, needed: Array, budget: Budget) -> None:
        """One round for some problems. It is enough to cut their violations to these shares."""
        self._moved, self._rounds = lines, self._rounds + 1
        parallel_map(lambda line: self._sweep(line, needed[line], budget), lines.tolist())

    def _sweep(self, line: int, needed: float, budget: Budget) -> None:
        problems, (slope, sums) = self.problems, self._seen[line]
        violation, constant = Figures(*self._figures).violation[line], problems.features.constant
        rows, is_full = self._working_set(line, slope, violation)
        softness = problems.softness[line, rows] if problems.is_squared else 0.0
        by_row = self.beta[line, rows], problems.target[line, rows], *problems.bounds(line, rows)
        dual = Dual(rows, *by_row, softness, problems.epsilon or 0.0, constant)
        model, sums = self.theta[line].copy(), sums.copy()
        model[-1], sums[-1] = constant * model[-1], sums[-1] / (constant or 1)
        sweeps = DampedSweeps(
            problems.features.X, dual, model, sums, Manner(self._rounds, _PLAIN_SWEEPS)
        )
        share = len(rows) / len(slope)
        at_most, count = min(_ROUND_SWEEPS, int(_ROUND_PASSES / share)), 0
        aim = violation * (min(max(_FULL_PROGRESS**2, needed), _PROGRESS) if is_full else _PROGRESS)
        for more in sweeps.run(at_most, aim):
            count += more
            if budget.is_over():
                break
        self.beta[line, rows], self.theta[line] = sweeps.beta, sweeps.model()
        self.theta[line, -1] /= constant or 1
        self.passes[line] += _ROUND_COST + share * count

    def _working_set(self, line: int, slope: Array, violation: float) -> tuple[Array, bool]:
        """The rows to sweep, and whether no other row is near its margin."""
        problems, size, cost = self.problems, np.abs(self.beta[line]), self.problems.cost[line]
        is_held = size > 0
        wish = slope + self._ties
        if not problems.is_squared:
            np.negative(wish, out=wish, where=(is_top := size >= cost))
            is_held &= ~is_top
        wish[is_held], wish[cost == 0] = np.inf, -np.inf
        room = _GROWTH * (np.count_nonzero(size) or len(size)) + _FEWEST_NEW
        rows = np.flatnonzero(~(wish < min(-violation, wish.max())))
        if len(rows) <= room:
            return rows, True
        level = np.partition(wish[rows], -room)[-room]
        return rows[wish[rows] >= level], bool(level < -violation / 4)


def _best_multiple(problems: Problems, beta: Array) -> tuple[Array, Array]:
    """The multiple of a guess with the best dual objective, and its model."""
    combination, size = problems.features.combine(beta), np.abs(beta)
    gain = np.vecdot(problems.target, beta) - (problems.epsilon or 0.0) * size.sum(axis=1)
    curvature = np.vecdot(combination, combination)
    if problems.is_squared:
        curvature += np.vecdot(size * problems.softness, size)
    factor = np.nan_to_num(gain / curvature, posinf=0).clip(0)[:, None]
    beta = problems.feasible(factor * beta)
    return beta, factor * combination if problems.is_squared else problems.features.combine(beta)


class _JointDual(NamedTuple):
    """Each row's class, cost and ‖x̃‖², and the last column of X̃."""

    labels: Array
    cost: Array
    lengths: Array
    constant: float


class _JointMultipliers(NamedTuple):
    """The multipliers that may move in a round, in CSR form. A row's own class is among them."""

    starts: Array
    classes: Array
    beta: Array


class _JointRun:
    """Block coordinate ascent on a `JointProblem`: all multipliers of one row at a time.

    See Keerthi, Sundararajan, Chang, Hsieh and Lin (2008), "A sequential dual method for large
    scale multi-class linear SVMs".
    """

    #: A row's step may move this many classes besides those that it uses already.
    _NEW_CLASSES = 3
    #: The passes that a round may be worth, and the sweeps between two momentum steps.
    _PASSES, _INTERVAL = 10, 6

    def __init__(self, problem: JointProblem, start: Array | None) -> None:
        X, self.problem = problem.features.X, problem
        self.beta = np.zeros(problem.is_own.shape) if start is None else start
        self.passes, self._sweeps = np.zeros(1), 0
        lengths = squared_norms(X) + problem.features.constant**2
        lengths[lengths == 0] = _FLAT / max(problem.cost.max(), 1.0)
        cost, constant = c_ordered(problem.cost), problem.features.constant
        self._dual = _JointDual(problem.labels, cost, lengths, constant)
        self._rows = rows_to_sweep(X)

    def check(self) -> Figures:
        self.beta = self.problem.feasible(self.beta)
        self.theta = self.problem.features.combine(self.beta)
        self._sums, self._slope = self.problem.measure(self.theta, self.beta)
        return judge(self._sums, self.theta, self.theta)

    def advance(self, lines: Array, needed: Array, budget: Budget) -> None:
        problem, violation, (k, n) = self.problem, float(self._sums.violation[0]), self.beta.shape
        # At first all classes tie, and one sweep over all of them shows which matter.
        rank, is_used = min(self._NEW_CLASSES, k) if self._sweeps else k, self.beta < 0
        wish = np.where(is_used | problem.is_own, -np.inf, self._slope)
        may_move = wish >= np.maximum(np.partition(wish, -rank, axis=0)[-rank], -violation)
        may_move |= is_used
        may_move |= problem.is_own & may_move.any(axis=0)
        rows, classes = np.nonzero((may_move & (problem.cost > 0)).T)
        starts = rows.searchsorted(np.arange(n + 1))
        moving = _JointMultipliers(starts, classes.copy(), self.beta[classes, rows])
        order, share = np.unique(rows), max(len(rows), 1) / (k * n)
        momentum = Momentum(moving.beta, self.theta)
        for count in range(min(_ROUND_SWEEPS, int(self._PASSES / share), 1 + 3 * self._sweeps)):
            if count and count % self._INTERVAL == 0:
                momentum.step()
            self._sweeps, self.passes = self._sweeps + 1, self.passes + share
            reached = _loops.sweep_jointly(
                self._rows, self._dual, moving, self.theta, order, self._sweeps
            )
            if reached <= _PROGRESS**2 * violation or budget.is_over():
                break
        self.beta[classes, rows], self.passes = moving.beta, self.passes + _ROUND_COST
