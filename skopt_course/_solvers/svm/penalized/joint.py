"""The one problem for all classes of Crammer and Singer (2001).

With a score f_m(x) = θ_m'x̃ for each class m, a row of class y has the shortfalls
g_m = 1 + f_m(x) - f_y(x), but g_y = 0. The primal problem and its dual are::

    min  Σ ‖θ_m‖²/2 + Σ c max_m g_m        max  Σ β_y - ‖βX̃‖²/2    with β = c (e_y - p)

where each row's p lies in the probability simplex.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...._base.arrays import Array, median
from ..certify import LARGEST_SHARE
from .features import Features
from .problem import RowSums


@dataclass(frozen=True)
class JointProblem:
    """The problem on some rows. Arrays have a line for each class, and sums have one entry."""

    features: Features
    is_own: Array
    cost: Array
    #: For Newton's method, max g is smoothed to max_p p'g - ‖p - centre‖²/(2 sharpness).
    centre: Array | None = None
    sharpness: float = 1.0

    def take(self, rows: slice) -> "JointProblem":
        """The problem on some of the rows."""
        return JointProblem(self.features.take(rows), self.is_own[:, rows], self.cost[rows])

    def smoothed(self, beta: Array | None, sharpness: float) -> "JointProblem":
        """The smooth problem whose solution is a proximal step from this β on the dual."""
        centre = self.is_own - (0.0 if beta is None else beta / np.where(self.cost, self.cost, 1))
        return replace(self, centre=centre, sharpness=sharpness)

    @staticmethod
    def inner(a: Array, b: Array) -> Array:
        """The inner product of two arrays with a line for each class."""
        return np.vecdot(a, b).sum(keepdims=True)

    def shortfalls(self, outputs: Array) -> Array:
        """g."""
        return np.where(self.is_own, 0.0, outputs - ((outputs * self.is_own).sum(axis=0) - 1))

    def feasible(self, beta: Array) -> Array:
        """A β near this one whose p lies in the simplex."""
        others = np.where(self.is_own, 0.0, np.minimum(beta, 0.0))
        total = -others.sum(axis=0)
        others *= np.divide(self.cost, total, out=np.ones(len(total)), where=total > self.cost)
        return np.where(self.is_own, np.minimum(total, self.cost), others)

    def derivatives(self, outputs: Array) -> tuple[Array, Array]:
        """Minus the smoothed loss's slope, which is β, and its curvature where two classes tie."""
        from ._loops import project_columns

        shortfalls = self.shortfalls(outputs)
        p = self.centre + self.sharpness * (shortfalls - shortfalls.max(axis=0))
        project_columns(p, np.empty(len(p)))
        is_tied = (p > 0) & (np.count_nonzero(p, axis=0) > 1)
        # A small β_y keeps more digits as the sum of the others than as c (1 - p_y).
        others = np.where(self.is_own, 0.0, -self.cost * p)
        return others - self.is_own * others.sum(axis=0), self.sharpness * self.cost * is_tied

    @staticmethod
    def bend(curvature: Array, change: Array) -> Array:
        """How far β falls as the outputs rise by ``change``, to first order."""
        total = curvature.sum(axis=0)
        return curvature * (change - (curvature * change).sum(axis=0) / np.where(total, total, 1))

    def size(self, beta: Array) -> Array:
        """About the loss at which these are the multipliers."""
        return np.abs(beta).sum(keepdims=True)[0] / 4

    @staticmethod
    def count_changes(curvature: Array, before: Array) -> tuple[Array, Array]:
        """Whether any curvature has changed. H is then summed afresh, as for no rows."""
        return np.array([int((curvature != before).any())]), np.zeros(1)

    def hessians(self, curvature: Array) -> Array:
        """The smoothed loss's second derivatives in all of θ: a term for each pair that ties."""
        rows, (k, d) = np.flatnonzero(curvature.any(axis=0)), (len(curvature), self.features.width)
        is_tied = (curvature[:, rows] > 0).astype(float)
        shares, hessian = curvature[:, rows] / is_tied.sum(axis=0), np.zeros((k, d, k, d))
        for a in range(k):
            own = np.flatnonzero(is_tied[a])
            factors = shares[a, own] * is_tied[a + 1 :, own]
            for b, term in enumerate(self.features.take(rows[own]).outer_sums(factors), a + 1):
                hessian[a, :, b] = hessian[b, :, a] = -term
                hessian[a, :, a] += term
                hessian[b, :, b] += term
        return hessian.reshape(1, k * d, k * d)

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
        violation = -(slope * (weights > 1e-12 * self.cost)).min(initial=0.0)
        return RowSums(*np.array([[loss, capped, gap, gain, 0.0, violation]]).T), slope
