"""Rounds of coordinate ascent for several `LinearDual` problems on the same rows.

One product gives all problems their outputs. Then each sweeps its own working set: its support
vectors, and the rows that are nearest to becoming one. With many classes, that is a few rows in a
hundred.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..... import _loops
from ....._base.arrays import Array
from ....._base.runtime.threads import parallel_map
from ....features import Features
from ..dual import LinearDual, rows_to_sweep
from ..sweeps import AscentPoint, SweepOptions
from .steps import AscentSteps

#: A working set has this many times the support vectors, plus `_EXTRA_ROWS`.
_GROWTH = 1.5
#: So many rows cost less than the round that their absence might add. No working set has fewer.
_EXTRA_ROWS = 400
#: A round cuts the norm of the violations to this share. More is in vain while other rows may
#: still join.
PROGRESS = 0.01
#: If its working set has all rows that matter, it may cut that norm to this share.
_FULL_PROGRESS = 1e-6
#: A row matters unless it is held at its bound by this share of the violation.
_MATTERS = 0.25
#: The most sweeps in a round, since rows that were set aside may need to come back.
_ROUND_SWEEPS = 1000
#: The most passes that a round's sweeps may be worth at first. Momentum starts anew in each round,
#: so that doubles after every round that has used them up.
_FIRST_ROUND_PASSES = 50
#: What a round costs besides its sweeps, in passes.
ROUND_COST = 2


class AscentRounds:
    """The state of the problems, from these multipliers on. Arrays have a row for each problem.

    For a hard problem, ``unit`` is that of the violation. Without ``shrinking``, every sweep visits
    every row.
    """

    def __init__(
        self,
        features: Features,
        duals: Sequence[LinearDual],
        start: AscentPoint,
        *,
        unit: float | None = None,
        shrinking: bool = True,
    ) -> None:
        self._features, self._duals, self._points = features, duals, start
        self._unit, self._shrinking = unit, shrinking
        self._rows = rows_to_sweep(features.X)
        self._n_rounds = 0
        self.beta, self.theta = start.beta, start.theta
        count = len(duals)
        self.passes = np.zeros(count)
        self._round_passes = np.full(count, float(_FIRST_ROUND_PASSES))
        # ‖θ - βX̃‖², which is 0 at the start.
        self._distances = np.zeros(count)
        # What `estimate` has found.
        self.errors, self.objectives = np.empty(count), np.empty(count)
        self._priorities = np.empty(self.beta.shape)
        self._violations, self._violation_norms = np.empty(count), np.empty(count)
        self._n_support_vectors = np.empty(count, int)

    def estimate(self, indices: Array) -> None:
        """Set the objectives and the relative gaps of some problems, and rank their rows."""
        theta = self.theta if len(indices) == len(self.theta) else self.theta[indices]
        for index, outputs in zip(indices.tolist(), self._features.outputs(theta), strict=True):
            dual = self._duals[index]
            point = self._points.of_problem(index)
            loss, gap, violation, violation_norm, n_support_vectors = _loops.price_rows(
                dual, point.beta, outputs, self._priorities[index]
            )
            weights = point.theta[:-1] if dual.has_free_intercept else point.theta
            objective = weights @ weights / 2 + loss
            error = (gap + self._distances[index] / 2) / max(objective, np.finfo(float).tiny)
            if self._unit is not None:  # The objective says nothing while rows miss their margins.
                objective = error = max(min(error, 1.0), violation / self._unit)
            self.errors[index], self.objectives[index] = error, objective
            self._violations[index], self._violation_norms[index] = violation, violation_norm
            self._n_support_vectors[index] = n_support_vectors

    def advance(self, indices: Array, needed: Array, steps: AscentSteps) -> None:
        """One round for some problems. It is enough to cut their violations to these shares."""
        self._n_rounds += 1
        parallel_map(lambda index: self._sweep(index, needed[index], steps), indices.tolist())

    def _sweep(self, index: int, needed: float, steps: AscentSteps) -> None:
        rows, is_full = self._working_set(index)
        progress = min(max(_FULL_PROGRESS, needed), PROGRESS) if is_full else PROGRESS
        options = SweepOptions(seed=self._n_rounds)
        if not self._shrinking:
            options = options._replace(shrinking_margin=math.inf)
        point = self._points.of_problem(index)
        sweeps = _loops.Sweeps(self._rows, self._duals[index], rows, point, options)
        share = len(rows) / len(point.beta)
        at_once = steps.sweeps_at_once(share * self._features.X.size + len(rows))
        at_most = int(min(_ROUND_SWEEPS, self._round_passes[index] / share))
        n_sweeps = 0
        tolerance = progress * self._violation_norms[index]
        while done := sweeps.run(min(at_once, at_most - n_sweeps), tolerance):
            n_sweeps += done
            if not steps.may_go_on(done):
                break
        self._distances[index] = sweeps.store()
        if n_sweeps == at_most:
            self._round_passes[index] *= 2
        self.passes[index] += ROUND_COST + share * n_sweeps

    def _working_set(self, index: int) -> tuple[Array, bool]:
        """The rows to sweep, and whether they are all the rows that matter."""
        priority, violation = self._priorities[index], self._violations[index]
        n_rows = len(priority)
        if not self._shrinking or n_rows <= _EXTRA_ROWS:
            return np.arange(n_rows), True
        most = int(_GROWTH * (self._n_support_vectors[index] or n_rows)) + _EXTRA_ROWS
        rows = (priority >= -violation).nonzero()[0]
        if len(rows) < _EXTRA_ROWS:
            return np.sort(priority.argpartition(-_EXTRA_ROWS)[-_EXTRA_ROWS:]), True
        if len(rows) <= most:
            return rows, True
        chosen = rows[priority[rows].argpartition(-most)[-most:]]
        return np.sort(chosen), bool(priority[chosen[0]] < -_MATTERS * violation)
