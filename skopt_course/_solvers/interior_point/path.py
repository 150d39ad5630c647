"""Mehrotra's primal-dual interior-point method for linear models, over blocks of rows.

With θ = (w, b) and the pieces of `Pieces`, the problem is::

    min  ridge ‖w‖²/2 + Σ |span| g₊,    g = sign(span) (kink - X̃θ)

Each piece has a multiplier a, its room q = 1 - a, a surplus z and a slack s. The method follows::

    X̃'β = (ridge w, 0),    g = s - z,    a z = q s = μ,    β = Σ span a

as μ falls to 0. Eliminating each piece's own variables leaves the Newton system
(ridge I + X̃'DX̃) dθ = rhs, of order d + 1. Since a is a share of the span, a row of weight k
follows the same path as k copies of it.

For a support vector machine, |span| is the manual's C s_i, |span| a its multiplier λ, and s its
slack ξ. The steps are the predictor and corrector of Mehrotra (1992), "On the implementation of a
primal-dual interior point method".
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from ... import _loops
from ..._base.arrays import Array, c_ordered
from ..._base.runtime.blocks import Blocks, States, add_up
from .cholesky import factorize
from .pieces import Pieces

#: The room of a hard problem's multipliers. It is never used up, and keeps q s finite.
_BOUNDLESS = 1e100
#: The share of the way to the boundary that a step takes.
_STEP_SHARE = 0.99
#: The multipliers' starting share of their span. Most end at 0, so it is well under a half.
_START = 0.1
#: Slacks start this many times the targets' spread. Nearly separable data need a large w, and
#: slacks shrink much faster than they grow.
_START_SLACK = 4.0
#: The starting share without a ridge. Half the multipliers then end at 1.
_RIDGELESS_START = 0.5
#: The starting slack without a ridge, where w stays near its start.
_RIDGELESS_SLACK = 1.0
#: Every step aims at no more than this share of μ, since steps that only centre do not pay.
_LEAST_PROGRESS = 0.1

#: Gives the step dθ for a right-hand side.
NewtonSolver = Callable[[Array], Array]


class PathState(NamedTuple):
    """A block's variables."""

    #: The rows a, q, z, s and g, with a column for each piece.
    point: Array
    #: The predictor's step in a, or the corrector's step in all of ``point``.
    direction: Array


@dataclass(frozen=True)
class PathIterate:
    """A point near the central path, and what its predictor step says."""

    theta: Array
    #: A `PathState` for each block, holding the predictor.
    states: States
    #: X̃'β.
    combination: Array
    loss: float
    #: Σ |span| (a z + q s): the duality gap, once the equations hold.
    gap: float
    #: How many pieces the predictor sends neither clearly to a bound nor clearly away from it.
    undecided: int


def _by_cholesky(matrices: Sequence[Array], ridge: Array) -> NewtonSolver | None:
    factor = factorize(sum(matrices[1:], matrices[0]), ridge)
    return None if factor is None else lambda rhs: lapack.dpotrs(factor, rhs, 1)[0]


def follow_path(
    blocks: Blocks,
    ridge: Array,
    hard: bool,
    newton: Callable[[Sequence[Array], Array], NewtonSolver | None] = _by_cholesky,
) -> Iterator[PathIterate]:
    """Yield iterates until rounding allows no more; the caller decides when to stop.

    ``ridge`` has the weight of each θ_j²/2. It is 0 for a free b, and may be 0 throughout.
    ``newton`` factors the Newton system, given each block's X̃'DX̃ and the ridge.
    """
    upward, downward, kinks = add_up(blocks.apply(_totals, None)[1])
    weight = upward + downward
    theta = np.zeros(len(ridge))
    theta[-1] = 0.0 if ridge[-1] else kinks / weight
    spread = sum(blocks.apply(_deviation, None, theta[-1])[1]) / weight or 1.0
    share, slack = (_START, _START_SLACK) if ridge.any() else (_RIDGELESS_START, _RIDGELESS_SLACK)
    # Both sides start with the same total, so that Σβ = 0 holds all along the path.
    total = min(upward, downward) * share
    shares = (total / upward, total / downward) if total else (share, share)
    states, _ = blocks.apply(_start, None, theta[-1], slack * spread, shares, hard)
    length = 0.0
    while True:
        states, summaries = blocks.apply(_linearize, states, length)
        (combination, predictor_part), gap, loss = add_up([sums[1:] for sums in summaries])
        solve = newton([sums[0] for sums in summaries], ridge)
        if solve is None or not 0 < gap < np.inf:
            return
        rhs = combination - ridge * theta + predictor_part
        states, summaries = blocks.apply(_predict, states, solve(rhs))
        reach = 1 / max(1.0, *(worst for worst, _ in summaries))
        (centring, second_order), curvature, undecided = add_up([sums for _, sums in summaries])
        yield PathIterate(theta, states, combination, loss, gap, int(undecided))

        shrinkage = min(max(1 - reach + reach**2 * curvature / gap, 0.0), 1.0)
        mu = min(shrinkage**3, _LEAST_PROGRESS) * gap / (2 * weight)
        step = solve(rhs + mu * centring + second_order)
        states, summaries = blocks.apply(_correct, states, step, mu)
        length = _STEP_SHARE / max(_STEP_SHARE, *summaries)
        theta = theta + length * step


def _totals(pieces: Pieces, _: None) -> tuple[None, Any]:
    weights = np.abs(pieces.span)
    return None, (weights @ (pieces.span > 0), weights @ (pieces.span < 0), weights @ pieces.kink)


def _deviation(pieces: Pieces, _: None, intercept: float) -> tuple[None, float]:
    return None, float(np.abs(pieces.span) @ np.abs(pieces.kink - pieces.constant * intercept))


def _start(
    pieces: Pieces,
    _: None,
    intercept: float,
    spread: float,
    shares: tuple[float, float],
    hard: bool,
) -> tuple[PathState, None]:
    a, q, z, s, g = point = np.empty((5, len(pieces.span)))
    a[:] = np.where(pieces.span > 0, *shares)
    g[:] = np.sign(pieces.span) * (pieces.kink - pieces.constant * intercept)
    z[:] = spread + np.maximum(-g, 0)
    q[:] = _BOUNDLESS if hard else 1 - a
    s[:] = a * z / _BOUNDLESS if hard else z + g
    return PathState(point, point), None


def _linearize(pieces: Pieces, state: PathState, length: float) -> tuple[PathState, Any]:
    last, direction, span = map(c_ordered, (*state, pieces.span))
    point, out = np.empty(last.shape), np.empty((3, len(span)))
    gap, loss = _loops.linearize(last, direction, length, span, point, out)
    return PathState(point, point), (*pieces.normal_equations(pieces.by_row(out)), gap, loss)


def _predict(pieces: Pieces, state: PathState, step: Array) -> tuple[PathState, Any]:
    point, span = c_ordered(state.point), c_ordered(pieces.span)
    da, out = np.empty(len(span)), np.empty((3, len(span)))
    worst, *sums = _loops.predict(point, span, pieces.outputs(step), da, out)
    return PathState(point, da), (worst, (pieces.combine(pieces.by_row(out[:2])), *sums))


def _correct(pieces: Pieces, state: PathState, step: Array, mu: float) -> tuple[PathState, float]:
    point, da, span = map(c_ordered, (*state, pieces.span))
    direction = np.empty(point.shape)
    worst = _loops.correct(point, span, pieces.outputs(step), da, mu, direction)
    return PathState(point, direction), worst
