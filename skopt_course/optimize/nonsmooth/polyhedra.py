"""The shortest vector in a polyhedron, and the polyhedron of feasible steps."""

import numpy as np
from scipy.optimize import nnls

from ..._base.arrays import EPSILON, Array
from ..verdict import Region

#: A polyhedron counts as empty if its shortest vector is longer than the inverse of this.
_EMPTY = 1e-6
#: The relative error that rounding may leave in a step.
_ROUNDING = 1e-10


def shortest_vector(A: Array, b: Array) -> tuple[Array | None, Array]:
    """min ‖v‖ with Av ≤ b, and a multiple of its multipliers u ≥ 0.

    If there is no such v, then u'A = 0 and u'b < 0. Lawson and Hanson reduce this problem to
    nonnegative least squares.
    """
    E, last = -np.vstack([A.T, b]), np.append(np.zeros(A.shape[1]), 1.0)
    norms = np.linalg.norm(E, axis=0)
    norms[norms == 0] = 1.0
    try:
        u, distance = nnls(E / norms, last, maxiter=30 * len(b))
    except (RuntimeError, ValueError):  # It has cycled, or an entry has overflowed.
        return None, np.zeros(len(b))
    residual = E @ (u / norms) - last
    return (-residual[:-1] / residual[-1] if distance > _EMPTY else None), u / norms


class StepLimits:
    """Ad ≤ slack: the steps d from x that keep some linear rows and the bounds."""

    def __init__(self, region: Region, x: Array, J: Array, is_linear: Array) -> None:
        self.region, self.x, c, identity = region, x, region.values(x), np.eye(len(x))
        free = region.lb < region.ub
        self._rows, self._equalities = is_linear, is_linear & region.is_equality
        self._lower, self._upper = free & np.isfinite(region.lb), free & np.isfinite(region.ub)
        self.A = np.vstack(
            [J[self._rows], -J[self._equalities], -identity[self._lower], identity[self._upper]]
        )
        below, above = (x - region.lb)[self._lower], (region.ub - x)[self._upper]
        self.slack = np.concatenate([-c[self._rows], c[self._equalities], below, above])

    def split(self, u: Array) -> tuple[Array, Array]:
        """From the multipliers of A to those of the rows, and of the bounds as upper - lower."""
        sizes = [self._rows.sum(), self._equalities.sum(), self._lower.sum()]
        rows, equalities, lower, upper = np.split(u, np.cumsum(sizes))
        y, z = np.zeros(len(self._rows)), np.zeros(len(self.x))
        y[self._rows] = rows
        y[self._equalities] -= equalities
        z[self._upper] = upper
        z[self._lower] -= lower
        return y, z

    def nearest(self, d: Array, axes: Array) -> Array | None:
        """The feasible point nearest to x + d, with distances in the lengths of the axes."""
        terms = np.abs(self.A) @ (np.abs(self.x) + np.abs(d))
        excess, A = self.A @ d - self.slack - 8 * EPSILON * terms, self.A @ axes
        if (distance := np.max(excess / (np.linalg.norm(A, axis=1) + 1e-300), initial=0.0)) > 0:
            v, _ = shortest_vector(A, -excess / distance)
            if v is None:
                return None
            d = d + distance * axes @ v
        # Rounding must not leave a variable just off its bound.
        x, lb, ub, rounding = self.x + d, self.region.lb, self.region.ub, _ROUNDING * np.abs(d)
        return np.where(x <= lb + rounding, lb, np.where(x >= ub - rounding, ub, x))
