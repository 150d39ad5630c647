"""The norm in which the bundle method measures its steps."""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import qr, solve_triangular

from ..._base.arrays import Array
from ..verdict import Region


class GradientMetric:
    """The norm ‖d‖² = Σ (gₖ'd)² + Σ (dᵢ/reachᵢ)², where the gₖ are the rows of ``gradients``.

    Across a narrow valley the gradients are large and along it they are small, so in this norm the
    valley is round. ``reach`` limits the steps along which no gradient has a slope.
    """

    def __init__(self, region: Region, gradients: Array, reach: Array) -> None:
        self.region, self._rows = region, np.vstack([gradients, np.diag(1 / reach)])

    @classmethod
    def of_cuts(
        cls, region: Region, gradients: Array, errors: Array, change: float, reach: Array
    ) -> "GradientMetric":
        """The norm in which a step of length one alters the cuts by about ``change``.

        A cut counts less if its linearization error is larger than that.
        """
        weights = change / (errors + change)
        weights /= max(1.0, float(np.linalg.norm(weights)) / math.sqrt(len(reach)))
        return cls(region, weights[:, None] * gradients / change, reach)

    @cached_property
    def axes(self) -> Array:
        """Orthonormal steps as columns. Without the fixed variables, they are upper triangular."""
        return self._axes_of(self._rows)

    def axes_within_bounds(self, x: Array) -> Array:
        """The axes, turned and shortened so that they hardly reach beyond a bound from x."""
        lb, ub = self.region.lb, self.region.ub
        room = np.minimum(x - lb, ub - x)
        if not (room < np.linalg.norm(self.axes, axis=1)).any():
            return self.axes
        width = np.minimum(1 / np.linalg.norm(self._rows, axis=0), ub - lb)
        return self._axes_of(np.vstack([self._rows, np.diag(1 / (room + width / 2))]))

    def _axes_of(self, rows: Array) -> Array:
        free = self.region.lb < self.region.ub
        R = qr(rows[:, free], mode="r", check_finite=False)[0][: free.sum()]
        axes = np.zeros((len(free), len(R)))
        axes[free] = solve_triangular(R, np.eye(len(R)), check_finite=False)
        return axes
