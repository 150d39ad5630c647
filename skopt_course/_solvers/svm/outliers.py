"""Keeping a regression's offset and its gross outliers away from the solvers."""

from collections.abc import Callable

import numpy as np

from ..._base.arrays import Array
from ..._base.result import Status
from .check import certify
from .problem import Solution, SupportVectorProblem

#: An outlier's multiplier is taken to be at its bound if it is within this share of it.
AT_BOUND = 1e-6


def solve_despite_outliers(
    problem: SupportVectorProblem, tol: float, solve: Callable[[SupportVectorProblem], Solution]
) -> Solution:
    """Have ``solve`` fit centred and clipped targets, and check its answer on the true ones."""
    if not problem.is_regression:
        return solve(problem)
    problem, nit = problem.centred(problem.units.centre), 0
    farthest = 0.0 if problem.is_hard else float(np.abs(problem.target).max())
    for limit in problem.units.clipping_limits(farthest, problem.epsilon):
        if limit == np.inf:
            break
        found = solve(problem.clipped(limit))
        nit, outcome = nit + found.nit, found.certificate
        solution = certify(
            problem,
            outliers_at_bounds(problem, found.beta, limit),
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


def outliers_at_bounds(problem: SupportVectorProblem, beta: Array, limit: float) -> Array:
    """β, with the multipliers of clipped rows exactly on the bounds that they have come near.

    The interior-point method stops just short of a bound, and the true residual magnifies the rest.
    """
    bound = np.where(problem.target > 0, problem.upper, problem.lower)
    is_near = np.abs(beta - bound) <= AT_BOUND * np.abs(bound)
    return np.where(is_near & (np.abs(problem.target) > limit), bound, beta)
