"""The one problem for all classes of Crammer and Singer (2001).

With a score f_m(x) = θ_m'x̃ for each class m, a row of class y has the shortfalls
g_m = 1 + f_m(x) - f_y(x), but g_y = 0. The primal problem and its dual are::

    min  Σ ‖θ_m‖²/2 + Σ c max_m g_m        max  Σ β_y - ‖βX̃‖²/2    with β = c (e_y - p)

where each row's p lies in the probability simplex.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....._base.arrays import Array, median
from ...check import LARGEST_SHARE
from .features import Features
from .problem import NEAR, RowSums

#: A multiplier is at its bound if it is within this share of its row's largest.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class JointProblem:
    """The problem on some rows. Arrays have a line for each class, and sums have one entry."""

    features: Features
    is_own: Array
    cost: Array

    def take(self, rows: slice) -> "JointProblem":
        """The problem on some of the rows."""
        return JointProblem(self.features.take(rows), self.is_own[:, rows], self.cost[rows])

    @cached_property
    def labels(self) -> Array:
        """Each row's class."""
        return self.is_own.argmax(axis=0)

    def shortfalls(self, outputs: Array) -> Array:
        """g."""
        return np.where(self.is_own, 0.0, outputs - ((outputs * self.is_own).sum(axis=0) - 1))

    def feasible(self, beta: Array) -> Array:
        """A β near this one whose p lies in the simplex."""
        others = np.where(self.is_own, 0.0, np.minimum(beta, 0.0))
        total = -others.sum(axis=0)
        others *= np.divide(self.cost, total, out=np.ones(len(total)), where=total > self.cost)
        return np.where(self.is_own, np.minimum(total, self.cost), others)

    @cached_property
    def _most_loss(self) -> float:
        return LARGEST_SHARE * median(self.cost[self.cost > 0]) if self.cost.any() else 0.0

    def measure(self, theta: Array, beta: Array) -> tuple[RowSums, Array]:
        """What the rows achieve with θ and a feasible β, and each g less its row's largest."""
        slope, weights = (
            self.shortfalls(self.features.outputs(theta)),
            self.cost * self.is_own - beta,
        )
        losses = self.cost * (worst := slope.max(axis=0))
        slope -= worst
        loss, capped = losses.sum(), np.minimum(losses, self._most_loss).sum()
        gap, gain = -np.vdot(weights, slope), np.vdot(beta, self.is_own)
        violation = -(slope * (weights > _ROUNDING * np.abs(beta).max(axis=0))).min(initial=0.0)
        near = np.flatnonzero(np.count_nonzero(slope > -NEAR, axis=0) > 1)
        blur = 2 * self.features.rounding(theta, near, 1.0).max(axis=0)
        noise = self.cost[near] @ (blur * (np.count_nonzero(slope[:, near] > -blur, axis=0) > 1))
        return RowSums(*np.array([[loss, capped, gap, noise, gain, 0.0, violation]]).T), slope
