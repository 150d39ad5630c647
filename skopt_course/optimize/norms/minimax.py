"""p = ∞: the exchange method, which is the dual simplex method on::

    min t   with   t ≥ ±(y_i - f(x_i))

The variables are t and the step z from the least-squares fit, in the frame's coordinates and in
units of that fit's largest residual.
"""

import math
from typing import Any

import numpy as np

from .._typing import Array
from . import highs
from .design import Design, rounding
from .problem import Answer, Problem
from .simplex import Vertex, batch_size, most_violated

NAME = "exchange"
#: Runs take 3 to 20 steps for each variable.
_STEPS_PER_VARIABLE = 1000
#: ‖z‖ is the root mean square of the change in f, so no model better than the start has over 2.
_RADIUS = 4.0


def solve(problem: Problem, start: Array, largest: float, solver: str) -> Answer:
    """The minimax fit, from a model ``start`` whose ``largest`` residual is not 0."""
    frame, nit = problem.frame, 0
    rank = len(frame.basic)
    costs = np.zeros((2, rank + 1))
    costs[0, -1], costs[1, :-1] = 1.0, frame.whiten(problem.probe)
    vertex = Vertex(costs, np.append(np.full(rank, _RADIUS), 0.0), rounding(start) / largest)
    best, lowest = start, largest

    def inequalities(rows: Array) -> Array:
        signed = frame.whiten(rows[:, :-1])
        return np.column_stack([signed, np.ones(len(rows)), rows[:, -1] / largest])

    def model(x: Array) -> Array:
        return start + largest * frame.theta(x[:-1])

    def worst_rows(theta: Array, t: float) -> Array:
        nonlocal best, lowest
        summaries = problem.blocks.apply(_worst_rows, None, theta, t, start, batch_size(rank))[1]
        rows, worst = zip(*summaries, strict=True)
        if max(worst) < lowest:
            best, lowest = theta, max(worst)
        return np.concatenate(rows)

    def separate(x: Array) -> Array:
        return inequalities(worst_rows(model(x), largest * (x[-1] + vertex.allowance())))

    def spent(steps: int) -> Any:
        error = 1 - vertex.x[-1] * largest / lowest
        return problem.budget.spent(
            solver, nit + steps, error, nit + _STEPS_PER_VARIABLE * (rank + 1)
        )

    if solver == highs.NAME:
        rows, nit, limit = highs.binding_rows(problem, start, largest)
        if limit:
            return Answer(start, 0.0, solver, nit, limit)
    else:
        rows = worst_rows(start, 0.0)
    vertex.working = inequalities(rows)
    limit = vertex.minimize(separate, spent)
    theta = best if limit else model(vertex.x)
    return Answer(theta, largest * _bound(vertex), solver, nit + vertex.nit, limit)


def _bound(vertex: Vertex) -> float:
    """Weak duality: max |r| ≥ β'r / ‖β‖₁ for any β, less what Z'β ≠ 0 could account for."""
    shares = np.where(vertex.is_box, 0.0, vertex.multipliers[0])
    *imbalance, total, value = shares @ vertex.active
    return max(value - _RADIUS * math.hypot(*imbalance), 0.0) / total if total else 0.0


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
