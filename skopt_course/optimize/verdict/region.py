"""The feasible set, as the verdict sees it."""

from typing import Any

import numpy as np

from ..._base.arrays import Array, Matrix


class Region:
    """The set lb ≤ x ≤ ub. A subclass adds rows c(x) ≤ 0 or c(x) = 0."""

    def __init__(self, lb: Any, ub: Any, n: int) -> None:
        self.lb, self.ub = np.full(n, lb, dtype=float), np.full(n, ub, dtype=float)
        self.is_equality = self.is_linear = np.zeros(0, dtype=bool)

    def __len__(self) -> int:
        return len(self.is_equality)

    @property
    def has_bounds(self) -> bool:
        """Whether any bound is finite."""
        return bool(np.isfinite(self.lb).any() or np.isfinite(self.ub).any())

    def clip(self, x: Array) -> Array:
        """The nearest point within the bounds."""
        return np.minimum(np.maximum(x, self.lb), self.ub)

    def allows(self, x: Array) -> bool:
        """Whether f may be evaluated at this point within the bounds."""
        return True

    def values(self, x: Array) -> Array:
        """c(x), of shape (m,)."""
        return np.zeros(0)

    def jacobian(self, x: Array) -> Matrix:
        """∇c(x), of shape (m, n)."""
        return np.zeros((0, len(x)))

    def sharpen(self, x: Array, careful: bool = True) -> tuple[Matrix, Matrix | None]:
        """∇c(x), and its entries' errors if they are differences, as in `Objective.sharpen`."""
        return self.jacobian(x), None

    def allow_forward_differences(self) -> None:
        """Let a differenced Jacobian take half the calls where that is accurate enough."""

    def violations(self, values: Array) -> Array:
        """How far each row is from holding, given c(x)."""
        return np.where(self.is_equality, np.abs(values), np.maximum(values, 0.0))
