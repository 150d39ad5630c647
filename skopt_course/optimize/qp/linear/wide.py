"""Coordinate ascent on the dual, for wide or very sparse data. It needs only the rows' entries.

Each round sets aside the rows that are firmly at a bound, sweeps the others, and checks all.
"""

import math
from dataclasses import replace

import numpy as np

from ..._result import Status
from ..._runtime.threads import single_threaded_blas
from ..._typing import Array
from ..support_vector.certify import certify, largest_miss, target_scale
from ..support_vector.problem import Settings, Solution, SupportVectorProblem
from .damped import DampedSweeps
from .farkas import Evidence, room_to_move

NAME = "coordinate-ascent"
#: Sweeps. Text takes about a hundred; nearly singular problems, thousands of short ones.
_DEFAULT_STEPS = 50_000
#: What a round costs besides its sweeps, in passes over all rows.
_ROUND_COST = 6
#: The sweeps of a round are worth this many passes at first, and at most.
_SHORTEST_ROUND, _LONGEST_ROUND = 12.0, 100.0
#: The most sweeps in a round, since rows that were set aside may need to come back.
_ROUND_SWEEPS = 1000
#: A round that cuts the error by less than this is slow: the next is longer, with momentum.
_GOOD_PROGRESS = 10.0
#: Sweeps between two leaps. With fewer, momentum amplifies the noise of the random order.
_LEAP_EVERY = 4
#: Rounds without a better point, after which the method has stalled.
_PATIENCE = 40


def solve(
    problem: SupportVectorProblem, settings: Settings, start: Array | None, passes: float
) -> Solution:
    """See `solve_wide`."""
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
                certificate = replace(best.certificate, status=status or Status.STALLED)
                return replace(best, nit=ascent.nit, certificate=certificate)
            before = ascent.beta.copy()
            status = ascent.advance(error)
            idle, rounds = idle + 1, rounds + 1
            # The search for a ray costs many sweeps, so it runs ever more rarely.
            due = problem.is_hard and not status and rounds >= 4 and rounds.bit_count() == 1
            if due and error > 1 / 2 and (refutation := ascent.refutation(ascent.beta - before)):
                return refutation


def _error(problem: SupportVectorProblem, solution: Solution) -> float:
    miss = largest_miss(problem, solution.residual) if problem.is_hard else 0.0
    return max(solution.certificate.relative_gap, miss / target_scale(problem))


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
        self.random = np.random.default_rng(0)
        self.nit, self.passes = 0, 0.0
        # What the last round saw and did.
        self.error, self.length = math.inf, _SHORTEST_ROUND
        self.residual, self.aside = problem.target, np.zeros(len(problem), dtype=bool)
        self.margin, self.caution = math.inf, 1.0

    def check(self, beta: Array | None = None, otherwise: Status = Status.STALLED) -> Solution:
        beta = _balanced(self.problem, self.beta) if beta is None else beta
        w, tol = self.model[:-1], self.settings.tol
        return certify(
            self.problem, beta, w, tol=tol, solver=NAME, nit=self.nit, otherwise=otherwise
        )

    def advance(self, error: float) -> Status | None:
        """Sweep for one round, or until a limit."""
        slow, self.error = error > self.error / _GOOD_PROGRESS, error
        if slow:
            self.length = min(1.5 * self.length, _LONGEST_ROUND)
        rows = self.active_rows()
        sweeps = DampedSweeps(self.problem, self.X, rows, self.beta, self.model)
        share, status = len(rows) / len(self.problem), None
        for count in range(min(round(self.length / share), _ROUND_SWEEPS)):
            if slow and count and count % _LEAP_EVERY == 0:
                sweeps.leap()
            sweeps.sweep(self.random.permutation(len(rows)))
            self.nit, self.passes = self.nit + 1, self.passes + share
            if status := self.settings.budget.spent(NAME, self.nit, error, _DEFAULT_STEPS):
                break
        self.beta[rows], self.model = sweeps.beta, sweeps.model()
        self.passes += _ROUND_COST
        return status

    def active_rows(self) -> Array:
        """The rows that the next round might move, judging by the errors and the last round."""
        residual = self.problem.target - self.X @ self.model[:-1] - self.model[-1]
        rising, falling = self.problem.slopes(self.beta, residual)
        urge = np.maximum(rising, -falling)
        # Rows that were set aside and came back far would otherwise make the rounds cycle.
        if urge[self.aside].max(initial=0.0) > self.margin / self.caution:
            self.caution *= 2
        drift = np.sqrt(np.mean((residual - self.residual) ** 2))
        self.margin = self.caution * max(abs(urge.max()), drift)
        self.residual, self.aside = residual, (urge < -self.margin) & self.settings.shrinking
        return np.flatnonzero(~self.aside)

    def refutation(self, growth: Array) -> Solution | None:
        """The verdict of infeasibility, if the multipliers grow along a ray that proves it."""
        evidence = Evidence(self.problem, self.X)
        ray = evidence.cancelled(growth, self.settings.budget)
        if not evidence.bound(ray):
            return None
        return self.check(ray / np.abs(ray).sum(), Status.INFEASIBLE)


def _balanced(problem: SupportVectorProblem, beta: Array) -> Array:
    """A β close to this one with Σβ = 0, found by moving the free multipliers if they can."""
    excess, room = beta.sum(), room_to_move(problem, beta)
    if room.sum() < abs(excess):
        room = np.maximum(np.sign(excess) * beta, 0)
    return beta - room * (excess / room.sum()) if excess else beta
