"""Keeping a regression's offset and its gross outliers away from the solvers.

A target far outside the tube counts only by the side that it lies on, but its size would swamp the
other rows in a solver's sums. Clipping it changes no model that stays short of the limit, and the
check on the true targets shows whether that is so.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.result import Status
from .check import certify
from .problem import Solution, SupportVectorProblem
from .units import Units

#: Solvers first see the targets clipped at this many spreads, and then at its powers.
_CLIPPING_FACTOR = 1e3
#: Beyond this many spreads, clipping is no longer tried.
_FARTHEST_LIMIT = 1e18
#: An outlier's multiplier is taken to be at its bound if it is within this share of it.
_AT_BOUND = 1e-6


class Clipping(NamedTuple):
    """The solver sees no target farther than ``limit`` from ``centre``."""

    centre: float
    limit: float

    def targets(self, target: Array) -> Array:
        """The targets that the solver sees."""
        return np.clip(target, self.centre - self.limit, self.centre + self.limit)

    def multipliers(self, problem: Any, beta: Array) -> Array:
        """β, with the multipliers of clipped rows exactly on the bounds that they have come near.

        The interior-point method stops just short of a bound, and the true residual magnifies the
        rest. ``problem`` has the true ``target``, and the bounds ``lower`` and ``upper``.
        """
        if self.limit == math.inf:
            return beta
        deviation = problem.target - self.centre
        bound = np.where(deviation > 0, problem.upper, problem.lower)
        is_near = np.abs(beta - bound) <= _AT_BOUND * np.abs(bound)
        return np.where(is_near & (np.abs(deviation) > self.limit), bound, beta)


def clippings(units: Units, farthest: float, epsilon: float) -> Iterator[Clipping]:
    """Ever wider clippings for targets up to ``farthest`` from their centre. The last is none."""
    limit = _CLIPPING_FACTOR * (units.spread + epsilon)
    while limit < min(farthest, _FARTHEST_LIMIT * units.spread):
        yield Clipping(units.centre, limit)
        limit *= _CLIPPING_FACTOR
    yield Clipping(units.centre, math.inf)


def solve_despite_outliers(
    problem: SupportVectorProblem, tol: float, solve: Callable[[SupportVectorProblem], Solution]
) -> Solution:
    """Have ``solve`` fit centred and clipped targets, and check its answer on the true ones."""
    if not problem.is_regression:
        return solve(problem)
    problem, nit = problem.centred(problem.units.centre), 0
    farthest = 0.0 if problem.is_hard else float(np.abs(problem.target).max())
    for clipping in clippings(problem.units, farthest, problem.epsilon):
        if clipping.limit == math.inf:
            break
        found = solve(replace(problem, target=clipping.targets(problem.target)))
        nit += found.nit
        outcome = found.certificate
        solution = certify(
            problem,
            clipping.multipliers(problem, found.beta),
            found.coef,
            tol=tol,
            solver=outcome.solver,
            nit=nit,
            otherwise=Status.STALLED if outcome.optimal else outcome.status,
        )
        # If the clipped problem was too hard already, larger targets would not help.
        if solution.certificate.optimal or not outcome.optimal:
            return solution
    return solve(problem)
