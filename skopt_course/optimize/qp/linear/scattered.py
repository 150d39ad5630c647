"""The interior-point route for a problem that exists only as blocks, such as on a cluster.

The method is that of `driver`. What differs from the in-memory route is the check, which here
adds up the blocks' shares of each sum and never holds a vector as long as the rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._certificate import Certificate
from ..._result import Status
from ..._runtime.blocks import Blocks, States, add_up
from ..._runtime.memory import require_memory
from ..._runtime.threads import single_threaded_blas
from ..._typing import Array
from ..support_vector.certify import is_balanced, largest_miss, scale_of, total_loss
from ..support_vector.problem import Settings, SupportVectorProblem
from .basis import bytes_needed
from .driver import NAME, TIE_GAP, Driver
from .farkas import cancels, log_magnitudes
from .rows import Rows


@dataclass(frozen=True)
class ScatteredSolution:
    """A `Solution` whose β stays in the blocks."""

    beta: States
    coef: Array
    intercept: float
    nit: int
    certificate: Certificate


def solve_scattered(problems: Blocks, settings: Settings) -> ScatteredSolution:
    """Solve the linear problem whose rows are those of all these `SupportVectorProblem` blocks.

    The blocks share one origin and one ε, and some may be empty.
    """
    with single_threaded_blas(), np.errstate(all="ignore"):
        return Driver(_Scattered(problems, settings.tol), settings.budget).solve()


class _Scattered:
    """The `Layout` of blocks that are problems."""

    def __init__(self, problems: Blocks, tol: float) -> None:
        self.problems, self.tol = problems, tol
        facts = [fact for fact in problems.apply(_describe, None)[1] if fact is not None]
        (self.origin, self.epsilon, self.hard), *_ = (shared for shared, _, _ in facts)
        self.n_columns = d = len(self.origin)
        require_memory(
            bytes_needed(d, d),
            f"The interior-point system for {d:,} columns",
            "Reduce the columns, or fit on data in memory, which has a route for wide problems.",
        )
        count, total = add_up([sums for _, sums, _ in facts])
        ends = np.array([ends for _, _, ends in facts]) - total / count
        self.offset, self.extremes = total / count, (ends.min(), ends.max())
        self.blocks = self.cut(self.epsilon)
        if self.hard:
            logarithms, counts = add_up(problems.apply(_magnitudes, None)[1])
            self.scales = np.exp(logarithms / np.maximum(counts, 1))

    def cut(self, epsilon: float) -> Blocks:
        return self.problems.map(_cut, self.offset, epsilon)

    def check(self, beta: States, theta: Array, nit: int, otherwise: Status) -> ScatteredSolution:
        w = theta[:-1]
        beta, summaries = self.problems.apply(_dual_sums, beta, self.offset, w)
        dual_coef, gain, total, size = add_up([sums for sums, _ in summaries])
        high, low, top, bottom = np.max([ends for _, ends in summaries], axis=0) * (1, -1, 1, -1)
        # At the optimum, the best b are those between the two slopes. Elsewhere the path's own b
        # may be better.
        choices = [(top + bottom) / 2] if self.hard else [(high + low) / 2, theta[-1]]
        costs = np.array(self.problems.apply(_costs, None, self.offset, w, choices)[1])
        losses = np.zeros(1) if self.hard else costs.sum(axis=0)
        choice = int(not losses[0] <= losses[-1] + TIE_GAP * self.tol * (w @ w + losses[-1]))
        primal, dual = w @ w / 2 + losses[choice], gain - dual_coef @ dual_coef / 2

        passed = abs(primal - dual) <= self.tol * abs(primal) and is_balanced(total, size)
        if self.hard:
            passed &= costs.max() <= self.tol * scale_of(np.ptp(self.extremes))
        status = Status.OPTIMAL if passed and np.isfinite(primal) else otherwise
        figures: Any = float(primal), float(dual), max(float(high - low), 0.0)
        intercept = float(choices[choice] + self.offset - self.origin @ w)
        return ScatteredSolution(beta, w, intercept, nit, Certificate(status, NAME, *figures))

    def refute(self, beta: States, theta: Array, nit: int) -> ScatteredSolution | None:
        summaries = self.problems.apply(_dual_sums, beta, self.offset, theta[:-1])[1]
        dual_coef, gain, total, _ = add_up([sums for sums, _ in summaries])
        if not cancels(np.append(dual_coef / self.scales, total), gain, np.ptp(self.extremes)):
            return None
        return self.check(beta, theta, nit, Status.INFEASIBLE)


def _describe(problem: SupportVectorProblem, _: None) -> tuple[None, Any]:
    if not len(problem):
        return None, None
    shared, t = (problem.gram.origin, problem.epsilon, problem.is_hard), problem.target
    return None, (shared, (len(t), t.sum()), (t.min(), t.max()))


def _magnitudes(problem: SupportVectorProblem, _: None) -> tuple[None, tuple[Array, Array]]:
    return None, log_magnitudes(problem.gram.features())


def _cut(problem: SupportVectorProblem, offset: float, epsilon: float) -> Rows:
    X = problem.gram.features()
    return Rows.of(X, problem.target - offset, problem.lower, problem.upper, epsilon)


def _dual_sums(
    problem: SupportVectorProblem, beta: Array, offset: float, w: Array
) -> tuple[Array, Any]:
    """β within its bounds, its sums, and the extremes of the slopes and of the residuals."""
    X, target = problem.gram.features(), problem.target - offset
    beta = np.clip(beta, problem.lower, problem.upper)
    size, residual = np.abs(beta).sum(), target - X @ w
    sums = beta @ X, target @ beta - problem.epsilon * size, beta.sum(), size
    rising, falling = problem.slopes(beta, residual)
    parts = rising, -falling, residual[problem.upper > 0], -residual[problem.lower < 0]
    return beta, (sums, [part.max(initial=-np.inf) for part in parts])


def _costs(
    problem: SupportVectorProblem, _: None, offset: float, w: Array, intercepts: Sequence[float]
) -> tuple[None, list[float]]:
    """At each intercept, the loss or, for a hard problem, the largest miss."""
    residual = problem.target - offset - problem.gram.features() @ w
    cost = largest_miss if len(problem) and problem.is_hard else total_loss
    return None, [cost(problem, residual - b) for b in intercepts]
