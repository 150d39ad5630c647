"""Mehrotra's interior-point method for a `JointProblem`, over blocks of rows.

A row has a multiplier a_m = c p_m and a slack s_m = max g - g_m for each class. The method follows
θ = βX̃, Σ a = c and a s = μ c as μ falls to 0. With D = a/s, eliminating the rows' own variables
leaves a Newton system in θ whose matrix is I plus `_hessian`.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from ....._base.arrays import Array
from ....._base.result import Status
from ....._base.runtime.blocks import Blocks, add_up
from ....._base.runtime.budget import Budget
from ....._base.runtime.threads import spans
from ....features import Features
from ....interior_point.cholesky import factorize
from ....interior_point.driver import NAME
from ...penalized import JointProblem
from ..answer import DEFAULT_STEPS, PenalizedAnswer, checked

#: The share of the way to the boundary that a step takes.
_STEP_SHARE = 0.99
#: A step gains digits so cheaply that the path is followed to this share of the tolerance.
_TOLERANCE_SHARE = 0.01
#: Steps without a better point, after which rounding has ended the path.
_PATIENCE = 5
#: Rows that are multiplied out for all classes at a time.
_PANEL_ROWS = 1024


class _JointState(NamedTuple):
    """A block's variables. A row without a cost has those of a cost of 1, and no effect."""

    a: Array
    s: Array
    #: What the step aims at for s + ds + da/D, and the step.
    goal: Any = 0.0
    da: Any = 0.0
    ds: Any = 0.0


def solve_jointly(
    blocks: Blocks, shape: tuple[int, ...], tol: float, budget: Budget
) -> PenalizedAnswer:
    """Solve the problem, whose θ has this shape."""
    theta, length = np.zeros(shape), 0.0
    nit = n_idle = 0
    states, totals = blocks.apply(_start, None)
    best = checked(blocks, theta, None, tol=tol, solver=NAME, nit=nit)
    while True:
        states, summaries = blocks.apply(_linearize, states, length)
        hessian, combination, gap = add_up(summaries)
        factor = factorize(hessian, np.ones(len(hessian)))
        status = budget.spent(NAME, nit, best.error, DEFAULT_STEPS)
        is_last = status or factor is None or not 0 < gap < np.inf
        if is_last or gap < best.verdict.primal[0] / 2:
            beta = blocks.apply(_beta, states)[0]
            answer = checked(blocks, theta, beta, tol=tol, solver=NAME, nit=nit)
            if answer.beats(best):
                best, n_idle = answer, 0
            elif gap < tol * answer.verdict.primal[0]:
                n_idle += 1
        is_exact = best.has_passed and best.error <= _TOLERANCE_SHARE * tol
        if is_last or n_idle >= _PATIENCE or is_exact:
            return best._replace(nit=nit, otherwise=status or Status.STALLED)
        mu = None
        for _ in ("predictor", "corrector"):
            states, right_sides = blocks.apply(_right_hand_side, states, mu)
            rhs = (combination - theta - sum(right_sides)).ravel()
            step = lapack.dpotrs(factor, rhs, 1)[0].reshape(theta.shape)
            states, summaries = blocks.apply(_direction, states, step)
            length = _STEP_SHARE / max(_STEP_SHARE, *(worst for worst, _ in summaries))
            shrinkage = 1 - length + length**2 * sum(second for _, second in summaries) / gap
            mu = np.clip(shrinkage, 0, 1) ** 3 * gap / (len(theta) * sum(totals))
        theta, nit = theta + length * step, nit + 1


def _start(problem: JointProblem, _: None) -> tuple[_JointState, float]:
    """About half of each cost goes to the row's own class, where most of it tends to end."""
    shares = np.where(problem.is_own, len(problem.is_own), 1.0)
    a = np.where(problem.cost, problem.cost, 1.0) * shares / shares.sum(axis=0)
    return _JointState(a, 1.0 + problem.is_own), float(problem.cost.sum())


def _beta(problem: JointProblem, state: _JointState) -> tuple[Array, None]:
    """A small β_y keeps more digits as the sum of the others than as c - a_y."""
    others = np.where(~problem.is_own & (problem.cost > 0), state.a, 0.0)
    return problem.is_own * others.sum(axis=0) - others, None


def _linearize(problem: JointProblem, state: _JointState, length: float) -> tuple[_JointState, Any]:
    state = _JointState(state.a + length * state.da, state.s + length * state.ds)
    a = np.where(problem.cost > 0, state.a, 0.0)
    combination = problem.features.combine(_beta(problem, state)[0])
    return state, (_hessian(problem.features, a / state.s), combination, np.vdot(a, state.s))


def _right_hand_side(
    problem: JointProblem, state: _JointState, mu: float | None
) -> tuple[_JointState, Array]:
    """Aim at μ = 0, or at this μ and undo the last step's second-order term."""
    a, s, _, da, ds = state
    goal = -s if mu is None else (mu * np.where(problem.cost, problem.cost, 1.0) - da * ds) / a - s
    weights = np.where(problem.cost > 0, _response(a / s, goal), 0.0)
    return _JointState(a, s, goal), problem.features.combine(weights)


def _direction(problem: JointProblem, state: _JointState, step: Array) -> tuple[_JointState, Any]:
    a, s, goal, _, _ = state
    da = np.where(problem.cost > 0, _response(a / s, goal + problem.features.outputs(step)), 0.0)
    ds = np.where(problem.cost > 0, goal - da * s / a, 0.0)
    worst = max((-da / a).max(initial=0.0), (-ds / s).max(initial=0.0))
    return _JointState(a, s, goal, da, ds), (worst, np.vdot(da, ds))


def _response(D: Array, change: Array) -> Array:
    """How a moves as the scores change, with Σ a fixed: D times the change less its mean by D."""
    # One D may be huge, so the change of its class has to cancel exactly.
    change = change - np.take_along_axis(change, D.argmax(axis=0)[None], axis=0)
    return D * (change - (D * change).sum(axis=0) / D.sum(axis=0))


def _hessian(features: Features, D: Array) -> Array:
    """The matrix of θ → `_response`(θX̃')X̃, for a θ whose rows are laid end to end."""
    k, d = len(D), features.width
    total = D.sum(axis=0)
    shares = (D / np.sqrt(np.where(total, total, 1))).T
    hessian = np.zeros((k * d, k * d))
    for part in spans(len(shares), _PANEL_ROWS):
        panel = (shares[part, :, None] * features.dense(part)[:, None]).reshape(-1, k * d)
        hessian -= panel.T @ panel
    # Each block on the diagonal is minus the sum of the others in its row, which cannot cancel.
    blocks, classes = hessian.reshape(k, d, k, d), np.arange(k)
    blocks[classes, :, classes] = 0
    blocks[classes, :, classes] = -blocks.sum(axis=2)
    return hessian
