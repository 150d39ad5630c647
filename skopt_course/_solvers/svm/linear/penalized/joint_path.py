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
from ....interior_point.cholesky import factorize
from ....interior_point.driver import NAME
from .certify import Answer, certify
from .features import Features
from .joint import JointProblem
from .newton import DEFAULT_STEPS

#: The share of the way to the boundary that a step takes.
_STEP_SHARE = 0.99
#: A step gains digits so cheaply that the path is followed to this share of the tolerance.
_BEYOND = 0.01
#: Steps without a better point, after which rounding has ended the path.
_PATIENCE = 5
#: Rows that are multiplied out for all classes at a time.
_PANEL_ROWS = 1024


class _State(NamedTuple):
    """A block's variables. A row without a cost has those of a cost of 1, and no effect."""

    a: Array
    s: Array
    #: What the step aims at for s + ds + da/D, and the step.
    aim: Any = 0.0
    da: Any = 0.0
    ds: Any = 0.0


def solve_jointly(blocks: Blocks, theta: Array, tol: float, budget: Budget) -> Answer:
    """Solve the problem. ``theta`` only gives the model's shape."""
    theta, length, nit, idle = 0 * theta, 0.0, 0, 0
    states, totals = blocks.apply(_start, None)
    best = Answer(theta, *certify(blocks, theta, None, False), NAME, 0)
    while True:
        states, summaries = blocks.apply(_linearize, states, length)
        hessian, combination, gap = add_up(summaries)
        factor = factorize(hessian, np.ones(len(hessian)))
        status = budget.spent(NAME, nit, float(best.figures.error[0]), DEFAULT_STEPS)
        is_last = status or factor is None or not 0 < gap < np.inf
        if is_last or gap < best.figures.primal[0] / 2:
            beta = blocks.apply(_beta, states)[0]
            answer = Answer(theta, *certify(blocks, theta, beta, False), NAME, nit)
            is_near = gap < tol * answer.figures.primal[0]
            best, idle = (answer, 0) if answer.beats(best, tol) else (best, idle + is_near)
        if is_last or idle >= _PATIENCE or best.figures.passes(_BEYOND * tol)[0]:
            return best._replace(nit=nit, otherwise=status or Status.STALLED)
        mu = None
        for _ in ("predictor", "corrector"):
            states, pulls = blocks.apply(_aim, states, mu)
            rhs = (combination - theta - sum(pulls)).ravel()
            step = lapack.dpotrs(factor, rhs, 1)[0].reshape(theta.shape)
            states, summaries = blocks.apply(_direction, states, step)
            length = _STEP_SHARE / max(_STEP_SHARE, *(worst for worst, _ in summaries))
            shrinkage = 1 - length + length**2 * sum(bend for _, bend in summaries) / gap
            mu = np.clip(shrinkage, 0, 1) ** 3 * gap / (len(theta) * sum(totals))
        theta, nit = theta + length * step, nit + 1


def _start(problem: JointProblem, _: None) -> tuple[_State, float]:
    """About half of each cost goes to the row's own class, where most of it tends to end."""
    shares = np.where(problem.is_own, len(problem.is_own), 1.0)
    a = np.where(problem.cost, problem.cost, 1.0) * shares / shares.sum(axis=0)
    return _State(a, 1.0 + problem.is_own), float(problem.cost.sum())


def _beta(problem: JointProblem, state: _State) -> tuple[Array, None]:
    """A small β_y keeps more digits as the sum of the others than as c - a_y."""
    others = state.a * (~problem.is_own & (problem.cost > 0))
    return problem.is_own * others.sum(axis=0) - others, None


def _linearize(problem: JointProblem, state: _State, length: float) -> tuple[_State, Any]:
    state = _State(state.a + length * state.da, state.s + length * state.ds)
    a, combination = (
        state.a * (problem.cost > 0),
        problem.features.combine(_beta(problem, state)[0]),
    )
    return state, (_hessian(problem.features, a / state.s), combination, np.vdot(a, state.s))


def _aim(problem: JointProblem, state: _State, mu: float | None) -> tuple[_State, Array]:
    """Aim at μ = 0, or at this μ and undo the last step's second-order term."""
    a, s, _, da, ds = state
    aim = -s if mu is None else (mu * np.where(problem.cost, problem.cost, 1.0) - da * ds) / a - s
    pull = _bend(a / s, aim) * (problem.cost > 0)
    return _State(a, s, aim), problem.features.combine(pull)


def _direction(problem: JointProblem, state: _State, step: Array) -> tuple[_State, Any]:
    a, s, aim, _, _ = state
    da = _bend(a / s, aim + problem.features.outputs(step)) * (problem.cost > 0)
    ds = (aim - da * s / a) * (problem.cost > 0)
    worst = max((-da / a).max(initial=0.0), (-ds / s).max(initial=0.0))
    return _State(a, s, aim, da, ds), (worst, np.vdot(da, ds))


def _bend(D: Array, change: Array) -> Array:
    """How a moves as the scores change, with Σ a fixed: D times the change less its mean by D."""
    # One D may be huge, so the change of its class has to cancel exactly.
    change = change - np.take_along_axis(change, D.argmax(axis=0)[None], axis=0)
    return D * (change - (D * change).sum(axis=0) / D.sum(axis=0))


def _hessian(features: Features, D: Array) -> Array:
    """The matrix of θ → `_bend`(θX̃')X̃, for a θ whose lines are laid end to end."""
    k, d, total = len(D), features.width, D.sum(axis=0)
    shares, hessian = (D / np.sqrt(np.where(total, total, 1))).T, np.zeros((k * d, k * d))
    for part in spans(len(shares), _PANEL_ROWS):
        panel = (shares[part, :, None] * features.dense(part)[:, None]).reshape(-1, k * d)
        hessian -= panel.T @ panel
    # Each block on the diagonal is minus the sum of the others in its line, which cannot cancel.
    blocks, classes = hessian.reshape(k, d, k, d), np.arange(k)
    blocks[classes, :, classes] = 0
    blocks[classes, :, classes] = -blocks.sum(axis=2)
    return hessian
