"""The interior-point method for a linear problem that exists only as blocks, as on a cluster.

No vector as long as the rows is ever gathered. Each block measures its own rows for the check.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...._base.arrays import Array, median
from ...._base.result import Status
from ...._base.runtime.blas import single_threaded_blas
from ...._base.runtime.blocks import Blocks, States, add_up
from ...._base.runtime.memory import require_memory
from ...interior_point.basis import bytes_needed
from ...interior_point.driver import NAME, TIE_GAP
from ...interior_point.pieces import Pieces
from ..check import Measures, Penalty, judge, measure_linear, merged, middle_of_targets, offset_of
from ..outliers import outliers_at_bounds
from ..problem import Settings, Solution, SupportVectorProblem
from ..units import Units
from .central_path import solve_on_central_path
from .farkas import cancels, log_magnitudes

#: About this many rows of all blocks together are sampled for the problem's `Units`.
_SAMPLE_ROWS = 4096


def solve_blocks(problems: Blocks, settings: Settings) -> Solution:
    """Solve the linear problem whose rows are those of all these `SupportVectorProblem` blocks.

    The blocks share one origin and one ε, and some may be empty.
    """
    with single_threaded_blas(), np.errstate(all="ignore"):
        whole = _Distributed(problems, settings.tol)
        if constant := whole.constant_solution():
            return constant
        for limit in whole.units.clipping_limits(whole.farthest, whole.epsilon):
            whole.limit = limit
            solution = solve_on_central_path(whole, settings.budget)
            if solution.certificate.status != Status.STALLED:
                break
        return solution


class _Distributed:
    """The `BlockProblem` whose blocks are each a `SupportVectorProblem`."""

    #: The solver sees the targets clipped to ± this. The check sees the true ones.
    limit = math.inf

    def __init__(self, problems: Blocks, tol: float) -> None:
        shared, counts, ends = zip(*filter(None, problems.apply(_describe, None)[1]), strict=True)
        (self.origin, self.epsilon, self.hard, is_regression), self.tol = shared[0], tol
        self.n_columns = d = len(self.origin)
        require_memory(
            bytes_needed(d, d),
            f"The interior-point system for {d:,} columns",
            "Reduce the columns, or fit on data in memory, which has a route for wide problems.",
        )
        samples = problems.apply(_sample, None, sum(counts) // _SAMPLE_ROWS + 1)[1]
        target, cost = map(np.concatenate, zip(*samples, strict=True))
        self.units = Units.of(target, cost) if is_regression else Units(0.0, 1.0, median(cost))
        self.problems = problems.map(SupportVectorProblem.centred, self.units.centre)
        self.is_regression, self.target_ends = is_regression, np.array(ends)
        self.target_range = float(np.ptp(ends))
        self.farthest = (
            0.0 if self.hard else float(np.abs(np.array(ends) - self.units.centre).max())
        )
        if self.hard:
            logarithms, entries = add_up(problems.apply(_magnitudes, None)[1])
            self.scales = np.exp(logarithms / np.maximum(entries, 1))

    def constant_solution(self) -> Solution | None:
        """The solution β = 0, if this is a regression whose tube holds every target."""
        allowed = self.tol * self.units.scale
        middle, certificate = middle_of_targets(self.target_ends, self.epsilon, allowed)
        if not (self.is_regression and certificate):
            return None
        beta, _ = self.problems.apply(_zeros, None)
        return Solution(beta, np.zeros(self.n_columns), middle, np.empty(0), 0, certificate)

    def pieces(self, clearance: float) -> Blocks:
        return self.problems.map(_pieces, self.limit, clearance)

    def check(self, beta: States, theta: Array, nit: int, otherwise: Status) -> Solution:
        w = theta[:-1]
        beta, summaries = self.problems.apply(_dual_sums, beta, self.limit, w)
        dual_coef, _, _ = add_up([sums for sums, _ in summaries])
        high, low, top, bottom = np.max([ends for _, ends in summaries], axis=0) * (1, -1, 1, -1)
        # The exact intercept would need a sort of all rows. At the optimum, the best ones are those
        # between the two slopes. Elsewhere the path's own intercept may be better.
        choices = [(top + bottom) / 2] if self.hard else [(high + low) / 2, theta[-1]]
        by_block = self.problems.apply(_measures, beta, w, choices, self.units)[1]
        measures = [merged(parts) for parts in zip(*by_block, strict=True)]
        tie = TIE_GAP * self.tol * (w @ w + measures[-1].capped_loss)
        best = int(not measures[0].gap <= measures[-1].gap + tie)
        verdict = judge(
            measures[best],
            Penalty.squared(w, dual_coef),
            self.tol,
            is_linear=True,
            unit=self.units.scale,
        )
        intercept = float(choices[best] - offset_of(self.origin, w) + self.units.centre)
        return Solution(beta, w, intercept, np.empty(0), nit, verdict.certificate(NAME, otherwise))

    def is_ray(self, beta: States) -> bool:
        summaries = self.problems.apply(_dual_sums, beta, self.limit, np.zeros(self.n_columns))[1]
        dual_coef, gain, total = add_up([sums for sums, _ in summaries])
        return cancels(np.append(dual_coef / self.scales, total), gain, self.target_range)


def _describe(problem: SupportVectorProblem, _: None) -> tuple[None, Any]:
    if not len(problem):
        return None, None
    shared = problem.gram.origin, problem.epsilon, problem.is_hard, problem.is_regression
    return None, (shared, len(problem), (problem.target.min(), problem.target.max()))


def _sample(problem: SupportVectorProblem, _: None, stride: int) -> tuple[None, Any]:
    """Evenly spaced quantiles of the block's targets, and of its costs."""
    middles = slice(min(stride, len(problem)) // 2, None, stride)
    costs = np.maximum(problem.upper, -problem.lower)
    return None, (np.sort(problem.target)[middles].copy(), np.sort(costs)[middles].copy())


def _zeros(problem: SupportVectorProblem, _: None) -> tuple[Array, None]:
    return np.zeros(len(problem)), None


def _magnitudes(problem: SupportVectorProblem, _: None) -> tuple[None, tuple[Array, Array]]:
    return None, log_magnitudes(problem.gram.features())


def _pieces(problem: SupportVectorProblem, limit: float, clearance: float) -> Pieces:
    seen = problem.clipped(limit).narrowed(clearance)
    return Pieces.of(seen.gram.features(), seen.target, seen.lower, seen.upper, seen.epsilon)


def _dual_sums(
    problem: SupportVectorProblem, beta: Array, limit: float, w: Array
) -> tuple[Array, Any]:
    """β within its bounds, its sums, and the extremes of the slopes and of the residuals."""
    X, target = problem.gram.features(), problem.target
    beta = outliers_at_bounds(problem, np.clip(beta, problem.lower, problem.upper), limit)
    residual = target - X @ w
    sums = beta @ X, target @ beta - problem.epsilon * np.abs(beta).sum(), beta.sum()
    rising, falling = problem.slopes(beta, residual)
    parts = rising, -falling, residual[problem.upper > 0], -residual[problem.lower < 0]
    return beta, (sums, [part.max(initial=-np.inf) for part in parts])


def _measures(
    problem: SupportVectorProblem, beta: Array, w: Array, intercepts: Sequence[float], units: Units
) -> tuple[None, list[Measures]]:
    """The block's measures at each of the intercepts."""
    residual = problem.target - problem.gram.features() @ w
    return None, [
        measure_linear(problem, units, problem.gram.rows, beta, w, residual - b) for b in intercepts
    ]
