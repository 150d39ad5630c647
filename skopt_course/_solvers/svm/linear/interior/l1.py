"""Mehrotra's interior-point method for a classifier with the L1 penalty, over blocks of rows.

Newton's method crawls when few rows have a loss, or when offsets make the columns nearly parallel.
This method's steps depend on neither. A weight is split as θ = u₊ - u₋, with the slacks z₊ and z₋.
A row has the multiplier a = tβ and the surplus s. As μ falls to 0, the method follows::

    t f(x) + a/2c - 1 = s,    z± = 1 ∓ βX̃,    a s = u± z± = μ

Eliminating all but θ leaves the Newton system (X̃'DX̃ + 1/G) dθ = rhs, with the diagonal matrices
D = 1/(1/2c + s/a) and G = u₊/z₊ + u₋/z₋.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from ....._base.arrays import Array
from ....._base.result import Status
from ....._base.runtime.blocks import Blocks, States, add_up
from ....._base.runtime.budget import Budget
from ....._base.runtime.threads import spans
from ....interior_point.cholesky import factorize
from ....interior_point.driver import NAME
from ...penalized import PenalizedProblems
from ..answer import DEFAULT_STEPS, PenalizedAnswer, checked
from ..newton.lasso import safe_penalty

#: The share of the way to the boundary that a step takes.
_STEP_SHARE = 0.99
#: A step gains digits so cheaply that the path is followed to this share of the tolerance.
_TOLERANCE_SHARE = 0.01
#: Steps without a better point, after which rounding has ended the path.
_PATIENCE = 5
#: Separable rows need large weights, and the variables shrink much faster than they grow.
_START_SURPLUS = 100.0
#: A pivot below this share of its diagonal entry has lost most of its digits in X̃'DX̃.
_SMALL_PIVOT = 1e-11
#: The most multiplications, n d², for which a QR factorization takes about a second.
_MOST_QR_WORK = 4e9
#: Rows that are made dense for it at a time.
_PANEL_ROWS = 4096
#: The signs of u₊ and u₋ in θ.
_SIGNS = np.array([[1.0], [-1.0]])


class _L1State(NamedTuple):
    """A block's variables. A row without a cost keeps its first a and s, and has no effect."""

    a: Array
    s: Array
    #: D, and the error 1 + s - a/2c - t f(x) of the row's equation.
    curvature: Any = None
    residual: Any = None
    #: What the step aims at for ds + s da/a, and the step.
    goal: Any = None
    da: Any = 0.0
    ds: Any = 0.0


def solve_on_l1_path(
    blocks: Blocks, width: int, tol: float, budget: Budget, nit: int
) -> PenalizedAnswer:
    """Solve blocks that hold one of the `PenalizedProblems`. Steps are counted on from ``nit``."""
    best = checked(blocks, np.zeros((1, width)), None, tol=tol, solver=NAME, nit=nit)
    n_idle, status = 0, None
    for theta, states, gap in _follow(blocks):
        nit += 1
        status = budget.spent(NAME, nit, best.error, DEFAULT_STEPS)
        objective = best.verdict.primal[0]
        if status or gap < objective:
            beta = blocks.apply(_beta, states)[0]
            answer = checked(blocks, theta, beta, tol=tol, solver=NAME, nit=nit)
            if gap < _TOLERANCE_SHARE * tol * objective:
                n_idle += 1
            best = answer if answer.beats(best) else best
        is_exact = best.has_passed and best.error <= _TOLERANCE_SHARE * tol
        if status or n_idle > _PATIENCE or is_exact:
            break
    return best._replace(nit=nit, otherwise=status or Status.STALLED)


def _follow(blocks: Blocks) -> Iterator[tuple[Array, States, float]]:
    """Yield θ, the blocks' `_L1State` and the gap Σ a s + Σ u z, until rounding allows no more."""
    states, summaries = blocks.apply(_start, None)
    n_rows, total, squares = add_up(summaries)
    # The slacks start as large as βX̃ may be, so that each column has a unit of its own.
    z = np.tile(1 + np.sqrt(squares * n_rows), (2, 1))
    u, length = _START_SURPLUS * total / n_rows / z, 0.0
    while True:
        states, summaries = blocks.apply(_linearize, states, length, u[:1] - u[1:])
        hessian, combination, squares, gap = add_up(summaries)
        spread = (u / z).sum(axis=0)
        gap += np.vdot(u, z)
        factor = _factorize(blocks, states, hessian, 1 / spread, n_rows)
        if factor is None or not 0 < gap < np.inf:
            return
        residual = safe_penalty(squares) - _SIGNS * combination - z
        mu, du, dz = 0.0, 0 * u, 0 * z
        for is_predictor in (True, False):
            goal = (mu - du * dz) / z - u
            states, right_sides = blocks.apply(_right_hand_side, states, mu)
            drift = (_SIGNS * (goal - u / z * residual)).sum(axis=0)
            step = lapack.dpotrs(factor, sum(right_sides) + drift / spread, 1)[0]
            dz = residual - _SIGNS * (step - drift) / spread
            du = goal - u / z * dz
            states, summaries = blocks.apply(_direction, states, step)
            worst = max((-du / u).max(), (-dz / z).max(), *(own for own, _ in summaries))
            length = _STEP_SHARE / max(_STEP_SHARE, worst)
            if is_predictor:
                # Of u and z, the predictor takes the one to zero that vanishes at the optimum.
                is_used = (du / u > dz / z).any(axis=0)
                yield np.where(is_used, u[:1] - u[1:], 0.0), states, gap
                second_order = np.vdot(du, dz) + sum(own for _, own in summaries)
                shrinkage = 1 - length + length**2 * second_order / gap
                mu = np.clip(shrinkage, 0, 1) ** 3 * gap / (n_rows + u.size)
        u, z = u + length * du, z + length * dz


def _factorize(
    blocks: Blocks, states: States, hessian: Array, diagonal: Array, n_rows: int
) -> Array | None:
    """The lower Cholesky factor of the Newton system, or None after an overflow.

    Forming X̃'DX̃ squares the condition number, which is huge if offsets dwarf the columns' spread.
    A QR factorization of the rows gives the same factor without that, in several times as long.
    """
    entries = hessian.diagonal() + diagonal
    factor = factorize(hessian, diagonal)
    if factor is None or n_rows * hessian.size > _MOST_QR_WORK:
        return factor
    if (factor.diagonal() ** 2 >= _SMALL_PIVOT * entries).all():
        return factor
    triangles = blocks.apply(_triangle, states)[1]
    return _r_of(*triangles, np.diag(np.sqrt(diagonal))).T


def _triangle(problems: PenalizedProblems, rows: _L1State) -> tuple[None, Array]:
    """The R of √D X̃ = QR."""
    triangle, roots = np.zeros((0, problems.features.width)), np.sqrt(rows.curvature.T)
    for part in spans(len(roots), _PANEL_ROWS):
        panel = roots[part] * problems.features.dense(part)
        triangle = _r_of(triangle, panel)
    return None, triangle


def _r_of(*parts: Array) -> Array:
    """The R in the QR factorization of these matrices, stacked."""
    return np.asarray(np.linalg.qr(np.vstack(parts), "r"))


def _start(problems: PenalizedProblems, _: None) -> tuple[_L1State, Any]:
    """Each a starts at 1, or at its cost if that is less. The summary sets the start of u and z."""
    is_used = problems.cost > 0
    a = np.minimum(problems.cost, 1.0)
    rows = _L1State(np.where(is_used, a, 1.0), np.full(a.shape, _START_SURPLUS))
    return rows, (is_used.sum(), a.sum(), problems.features.squared().combine(a**2)[0])


def _beta(problems: PenalizedProblems, rows: _L1State) -> tuple[Array, None]:
    return np.where(problems.cost > 0, problems.target * rows.a, 0.0), None


def _linearize(
    problems: PenalizedProblems, rows: _L1State, length: float, theta: Array
) -> tuple[_L1State, Any]:
    """Take the last step. The summary is X̃'DX̃, βX̃, the sums of its squared terms, and Σ a s."""
    features = problems.features
    a, s = rows.a + length * rows.da, rows.s + length * rows.ds
    curvature = np.where(problems.cost > 0, 1 / (problems.softness + s / a), 0.0)
    residual = 1 + s - problems.softness * a - problems.target * features.outputs(theta)
    rows = _L1State(a, s, curvature, residual)
    beta = _beta(problems, rows)[0]
    sums = features.combine(beta)[0], features.squared().combine(beta**2)[0]
    return rows, (features.outer_sums(curvature)[0], *sums, np.vdot(np.abs(beta), s))


def _right_hand_side(
    problems: PenalizedProblems, rows: _L1State, mu: float
) -> tuple[_L1State, Array]:
    """Aim at this μ, and undo the second-order term of the predictor if that has been taken."""
    goal = (mu - rows.da * rows.ds) / rows.a - rows.s
    weights = problems.target * rows.curvature * (rows.residual + goal)
    return rows._replace(goal=goal), problems.features.combine(weights)[0]


def _direction(problems: PenalizedProblems, rows: _L1State, step: Array) -> tuple[_L1State, Any]:
    change = problems.target * problems.features.outputs(step[None])
    da = rows.curvature * (rows.residual + rows.goal - change)
    ds = np.where(problems.cost > 0, rows.goal - rows.s / rows.a * da, 0.0)
    worst = max((-da / rows.a).max(initial=0.0), (-ds / rows.s).max(initial=0.0))
    return rows._replace(da=da, ds=ds), (worst, np.vdot(da, ds))
