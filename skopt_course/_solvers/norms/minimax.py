"""p = ∞: the exchange method, which is the dual simplex method on::

    min t   with   t ≥ ±(y_i - f(x_i))

The variables are t and the step z from the least-squares fit, in the orthonormal coordinates of
`Factorization` and in units of that fit's largest residual. The method is Stiefel's; see
Bartels and Golub (1968), "Stable numerical methods for obtaining the Chebyshev solution to an
overdetermined system of equations".
"""

import math

import numpy as np

from ..._base.arrays import Array
from ..._base.result import Status
from . import highs
from .design import Design, rounding
from .problem import NormProblem, NormSolution
from .simplex import DualSimplex, batch_size, most_violated

#: The name of this solver.
NAME = "exchange"
#: The default step limit for each variable. Runs take 3 to 20.
_MOST_STEPS_PER_VARIABLE = 1000
#: The bound on each entry of z. ‖z‖ is the root mean square of the change in f, so it is at most 2
#: for any model that is better than the start.
_SEARCH_RADIUS = 4.0


def solve(problem: NormProblem, start: Array, largest: float, solver: str) -> NormSolution:
    """The minimax fit, from a model ``start`` whose ``largest`` residual is not 0."""
    factors = problem.factors
    nit = 0
    rank = len(factors.basic)
    costs = np.zeros((2, rank + 1))
    costs[0, -1] = 1.0
    costs[1, :-1] = factors.whiten(problem.tie_breaker)
    radius = np.append(np.full(rank, _SEARCH_RADIUS), 0.0)
    simplex = DualSimplex(costs, radius, tolerance=rounding(start) / largest)
    best, best_loss = start, largest

    def inequalities(rows: Array) -> Array:
        signed = factors.whiten(rows[:, :-1])
        return np.column_stack([signed, np.ones(len(rows)), rows[:, -1] / largest])

    def model(x: Array) -> Array:
        return start + largest * factors.theta(x[:-1])

    def worst_rows(theta: Array, t: float) -> Array:
        nonlocal best, best_loss
        summaries = problem.blocks.apply(_worst_rows, None, theta, t, start, batch_size(rank))[1]
        rows, worst = zip(*summaries, strict=True)
        if max(worst) < best_loss:
            best, best_loss = theta, max(worst)
        return np.concatenate(rows)

    def separate(x: Array) -> Array:
        return inequalities(worst_rows(model(x), largest * (x[-1] + simplex.allowance())))

    def spent(steps: int) -> Status | None:
        error = 1 - simplex.x[-1] * largest / best_loss
        return problem.budget.spent(
            solver, nit + steps, error, nit + _MOST_STEPS_PER_VARIABLE * (rank + 1)
        )

    if solver == highs.NAME:
        rows, nit, limit = highs.binding_rows(problem, start, largest)
        if limit:
            return NormSolution(start, 0.0, solver, nit, limit)
    else:
        rows = worst_rows(start, 0.0)
    simplex.working = inequalities(rows)
    limit = simplex.minimize(separate, spent)
    theta = best if limit else model(simplex.x)
    return NormSolution(theta, largest * _bound(simplex), solver, nit + simplex.nit, limit)


def _bound(simplex: DualSimplex) -> float:
    """Weak duality: max |r| ≥ β'r / ‖β‖₁ for any β, less what Z'β ≠ 0 could account for."""
    multipliers = np.where(simplex.is_box, 0.0, simplex.multipliers[0])
    *imbalance, total, value = multipliers @ simplex.active
    return max(value - _SEARCH_RADIUS * math.hypot(*imbalance), 0.0) / total if total else 0.0


def _worst_rows(
    design: Design, _: None, theta: Array, t: float, start: Array, count: int
) -> tuple[None, tuple[Array, float]]:
    """Rows ±(ã, y - ã'start) whose residual exceeds t, and the largest residual."""
    r = design.residual(theta)
    sizes = np.abs(r)
    rows = most_violated(sizes, t, count)
    A = design.gather(rows)
    signed = np.sign(r[rows, None]) * np.column_stack([A, design.y[rows] - A @ start])
    return None, (signed, float(sizes.max(initial=0.0)))
