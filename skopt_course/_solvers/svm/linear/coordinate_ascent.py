"""Coordinate ascent on the dual, for wide or very sparse data. It needs only the rows' entries.

It maximizes t'β - ε‖β‖₁ - ‖X'β‖²/2 over one β_i at a time, as in Hsieh, Chang, Lin, Keerthi and
Sundararajan (2008), "A dual coordinate descent method for large-scale linear SVM". That method has
no intercept; `damped` adds one. A *sweep* visits some rows once each, and a *pass* is the work of a
sweep over all rows. Each round sets aside the rows that are firmly at a bound, sweeps the others,
and checks all.
"""

import math
from dataclasses import replace

import numpy as np

from ...._base.arrays import Array
from ...._base.result import Status
from ...._base.runtime.blas import single_threaded_blas
from ..check import certify, largest_miss
from ..problem import Settings, Solution, SupportVectorProblem, made_feasible
from .damped import DampedSweeps, Dual, Manner
from .farkas import FarkasBound

NAME = "coordinate-ascent"
#: The limit on sweeps. Text takes about a hundred, and a nearly singular problem thousands.
_DEFAULT_STEPS = 50_000
#: What a round costs besides its sweeps, in passes over all rows.
_ROUND_COST = 6
#: The sweeps of a round are worth this many passes at first, and at most.
_SHORTEST_ROUND, _LONGEST_ROUND = 12.0, 100.0
#: The most sweeps in a round, since rows that were set aside may need to come back.
_ROUND_SWEEPS = 1000
#: A round that cuts the error by less than this is slow: the next is longer, with momentum.
_GOOD_PROGRESS = 10.0
#: Rounds without a better point, after which the method has stalled.
_PATIENCE = 40


def solve_by_coordinates(
    problem: SupportVectorProblem,
    settings: Settings,
    start: Array | None = None,
    passes: float = math.inf,
) -> Solution:
    """Solve a linear problem. The method gives up, as stalled, after this many ``passes``."""
    with single_threaded_blas(), np.errstate(all="ignore"):
        ascent = _Ascent(problem, settings, start)
        best, best_merit, lowest, idle, rounds = None, math.inf, math.inf, 0, 0
        status: Status | None = None
        while True:
            solution = ascent.check()
            if solution.certificate.optimal:
                return solution
            error = _error(problem, solution)
            if error < lowest:
                lowest, idle = error, 0
            # A soft problem's models are all feasible, so the best has the lowest objective.
            merit = error if problem.is_hard else solution.certificate.primal_objective
            if best is None or merit < best_merit:
                best, best_merit, idle = solution, merit, 0
            if status or idle > _PATIENCE or ascent.passes > passes:
                return replace(best, nit=ascent.nit).with_status(status or Status.STALLED)
            before = ascent.beta.copy()
            status = ascent.advance(error)
            idle, rounds = idle + 1, rounds + 1
            # The search for a ray costs many sweeps, so it runs ever more rarely.
            due = problem.is_hard and not status and rounds >= 4 and rounds.bit_count() == 1
            if (
                due
                and error > 1 / 2
                and (infeasibility := ascent.infeasibility(ascent.beta - before))
            ):
                return infeasibility


def _error(problem: SupportVectorProblem, solution: Solution) -> float:
    miss = largest_miss(problem, solution.residual) if problem.is_hard else 0.0
    return max(solution.certificate.relative_gap, miss / problem.units.scale)


class _Ascent:
    """The multipliers and the model (w, b), which agree only in the limit."""

    def __init__(
        self, problem: SupportVectorProblem, settings: Settings, start: Array | None
    ) -> None:
        self.problem, self.settings = problem, settings
        self.X = problem.gram.features()
        self.beta = np.clip(0.0 if start is None else start, problem.lower, problem.upper)
        w = self.beta @ self.X
        self.model = np.append(w, np.mean(problem.target - self.X @ w))
        self.nit, self.passes = 0, 0.0
        # What the last round saw and did.
        self.error, self.length = math.inf, _SHORTEST_ROUND
        self.residual, self.aside = problem.target, np.zeros(len(problem), dtype=bool)
        self.margin, self.safety_factor = math.inf, 1.0

    def check(self, beta: Array | None = None, otherwise: Status = Status.STALLED) -> Solution:
        if beta is None:
            beta = made_feasible(self.beta, self.problem.lower, self.problem.upper)
        w, tol = self.model[:-1], self.settings.tol
        return certify(
            self.problem, beta, w, tol=tol, solver=NAME, nit=self.nit, otherwise=otherwise
        )

    def advance(self, error: float) -> Status | None:
        """Sweep for one round, or until a limit."""
        slow, self.error = error > self.error / _GOOD_PROGRESS, error
        if slow:
            self.length = min(1.5 * self.length, _LONGEST_ROUND)
        problem, budget, rows = self.problem, self.settings.budget, self.active_rows()
        bounds = problem.lower[rows], problem.upper[rows]
        dual = Dual(rows, self.beta[rows], problem.target[rows], *bounds, 0.0, problem.epsilon)
        sums = np.append(self.beta @ self.X, self.beta.sum())
        manner = Manner(self.nit, 0 if slow else _ROUND_SWEEPS, self.settings.shrinking)
        sweeps = DampedSweeps(self.X, dual, self.model, sums, manner)
        share, status = len(rows) / len(problem), None
        left = max(budget.steps(_DEFAULT_STEPS) - self.nit, 1)
        for count in sweeps.run(
            min(round(self.length / share), _ROUND_SWEEPS, left), 0.0, at_once=1
        ):
            self.nit, self.passes = self.nit + count, self.passes + share * count
            if status := budget.spent(NAME, self.nit, error, _DEFAULT_STEPS):
                break
        self.beta[rows], self.model = sweeps.beta, sweeps.model()
        self.passes += _ROUND_COST
        return status

    def active_rows(self) -> Array:
        """The rows that the next round might move, judging by the errors and the last round."""
        residual = self.problem.target - self.X @ self.model[:-1] - self.model[-1]
        rising, falling = self.problem.slopes(self.beta, residual)
        violation = np.maximum(rising, -falling)
        # If a row that was set aside now has a large violation, set fewer aside from now on.
        # Otherwise the rounds could cycle.
        if violation[self.aside].max(initial=0.0) > self.margin / self.safety_factor:
            self.safety_factor *= 2
        drift = np.sqrt(np.mean((residual - self.residual) ** 2))
        self.margin = self.safety_factor * max(abs(violation.max()), drift)
        self.residual, self.aside = residual, (violation < -self.margin) & self.settings.shrinking
        return np.flatnonzero(~self.aside)

    def infeasibility(self, growth: Array) -> Solution | None:
        """The verdict of infeasibility, if the multipliers grow along a ray that proves it."""
        farkas = FarkasBound(self.problem, self.X)
        ray = farkas.cancelled(growth, self.settings.budget)
        if not farkas.bound(ray):
            return None
        return self.check(ray / np.abs(ray).sum(), Status.INFEASIBLE)
