"""Learning the Hessian's diagonal from the steps s and the gradient's changes y."""

from typing import Any

import numpy as np

from .._base.arrays import EPSILON, Array

#: The weight of a step falls by this factor with each later one.
_FADING = 0.8
#: Below this trust in the ratio, it is not worth computing with.
_LEAST_TRUST = 0.02


class Diagonal:
    """An estimate B of the diagonal, which mixes two rules.

    The diagonal of a BFGS update (Gilbert and Lemaréchal, 1989) is safe, but learns slowly. The
    ratio √(Σyᵢ² / Σsᵢ²) follows even the curvature of x log x, but means nothing where variables
    are coupled. So the ratio counts as far as each yᵢ has followed its own sᵢ: by their mean
    correlation, raised to the power ``caution``.
    """

    def __init__(self, first: Any, caution: int = 8) -> None:
        self.entries, self.caution = first, caution
        #: The fading sums of sᵢ², yᵢ² and sᵢyᵢ, with each step in its own units of curvature.
        self._sums: Any = 0.0

    def learn(self, s: Array, y: Array) -> None:
        """Take note of a step with s'y > 0."""
        products = np.array([s * s, y * y, s * y]) / (s @ y)
        self._sums = _FADING * self._sums + products
        B = self.entries * (products[1] / self.entries).sum()  # Scaled so that y'B⁻¹y = s'y.
        shares = B * products[0]
        B = B * np.maximum(1 - shares / shares.sum(), EPSILON) + products[1]
        moves, changes = np.sqrt(self._sums[:2])
        is_known = (sizes := moves * changes) > 0
        correlation = (self._sums[2] / np.where(is_known, sizes, 1.0)).sum() / is_known.sum()
        if correlation > 0 and (trust := correlation**self.caution) > _LEAST_TRUST:
            B = B * np.where(is_known, changes / (moves * B), 1.0) ** trust
        self.entries = B * (products[1] / B).sum()
