"""Rounds of block coordinate ascent on a `JointProblem`: all multipliers of one row at a time.

See Keerthi, Sundararajan, Chang, Hsieh and Lin (2008), "A sequential dual method for large scale
multi-class linear SVMs".
"""

from typing import NamedTuple

import numpy as np

from ..... import _loops
from ....._base.arrays import Array, c_ordered, squared_norms
from ...penalized import JointProblem
from ..dual import rows_to_sweep
from .rounds import PROGRESS, ROUND_COST
from .steps import AscentSteps

#: A row's step may move this many classes besides those that it uses already.
_NEW_CLASSES = 3
#: The most sweeps in a round, since other multipliers may need to move.
_ROUND_SWEEPS = 500
#: The most passes that a round's sweeps may be worth.
_ROUND_PASSES = 10
#: A round has at most this many times the sweeps so far, since early working sets are poor.
_ROUND_GROWTH = 3
#: The sweeps between two momentum steps.
_MOMENTUM_INTERVAL = 6
#: An empty row counts as this long over the cost, which sends its multipliers to their bounds.
_EMPTY_LENGTH = 1e-3
#: A multiplier is at its bound if it is within this share of its row's largest.
_AT_BOUND = 1e-12


class JointDual(NamedTuple):
    """Each row's class, cost and ‖x̃‖², and the last column of X̃."""

    labels: Array
    cost: Array
    lengths: Array
    constant: float


class JointMultipliers(NamedTuple):
    """The multipliers that may move in a round, in CSR form. A row's own class is among them."""

    starts: Array
    classes: Array
    beta: Array


class JointRounds:
    """`AscentRounds` for the one problem of all classes."""

    def __init__(self, problem: JointProblem, start: Array | None) -> None:
        X, constant = problem.features.X, problem.features.constant
        lengths = squared_norms(X) + constant**2
        lengths[lengths == 0] = _EMPTY_LENGTH / max(problem.cost.max(), 1.0)
        labels = problem.is_own.argmax(axis=0)
        self._problem, self._rows = problem, rows_to_sweep(X)
        self._dual = JointDual(labels, c_ordered(problem.cost), lengths, constant)
        self._n_sweeps = 0
        self.beta = np.zeros(problem.is_own.shape) if start is None else start
        self.passes = np.zeros(1)

    def estimate(self, indices: Array) -> None:
        """Set θ, the objective and the relative gap."""
        problem = self._problem
        self.beta = problem.feasible(self.beta)
        self.theta = problem.features.combine(self.beta)
        self._slopes, shortfalls = problem.relative_shortfalls(self.theta)
        weights = problem.cost * problem.is_own - self.beta
        is_used = weights > _AT_BOUND * np.abs(self.beta).max(axis=0)
        self._violation = -float((self._slopes * is_used).min())
        objective = np.vdot(self.theta, self.theta) / 2 + problem.cost @ shortfalls
        self.objectives = np.array([objective])
        gap = abs(np.vdot(weights, self._slopes))
        self.errors = gap / np.maximum(self.objectives, np.finfo(float).tiny)

    def advance(self, indices: Array, needed: Array, steps: AscentSteps) -> None:
        """One round."""
        rows, classes = self._working_set()
        starts = rows.searchsorted(np.arange(self.beta.shape[1] + 1))
        moving = JointMultipliers(starts, classes.copy(), self.beta[classes, rows])
        order = np.unique(rows)
        share = max(len(rows), 1) / self.beta.size
        at_most = min(_ROUND_SWEEPS, int(_ROUND_PASSES / share), 1 + _ROUND_GROWTH * self._n_sweeps)
        momentum = _loops.Momentum(moving.beta, self.theta.ravel())
        for count in range(at_most):
            if count and count % _MOMENTUM_INTERVAL == 0:
                momentum.step()
            self._n_sweeps += 1
            self.passes += share
            violation = _loops.sweep_jointly(
                self._rows, self._dual, moving, self.theta, order, self._n_sweeps
            )
            if violation <= PROGRESS * self._violation or not steps.may_go_on(1):
                break
        self.beta[classes, rows] = moving.beta
        self.passes += ROUND_COST

    def _working_set(self) -> tuple[Array, ...]:
        """The row and the class of each multiplier that may move, sorted by row."""
        problem, n_classes = self._problem, len(self.beta)
        # At first all classes tie, and one sweep over all of them shows which matter.
        n_new = min(_NEW_CLASSES, n_classes) if self._n_sweeps else n_classes
        is_used = self.beta < 0
        priority = np.where(is_used | problem.is_own, -np.inf, self._slopes)
        least = np.maximum(np.partition(priority, -n_new, axis=0)[-n_new], -self._violation)
        may_move = is_used | (priority >= least)
        may_move |= problem.is_own & may_move.any(axis=0)
        return np.nonzero((may_move & (problem.cost > 0)).T)
