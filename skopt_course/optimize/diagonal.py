"""Learning the Hessian's diagonal from the steps s and the gradient's changes y."""

from typing import Any

import numpy as np

from .._base.arrays import EPSILON, Array

#: The weight of a step falls by this factor with each later one.
_FADING = 0.8
#: The mean correlation of sᵢ and yᵢ, raised to this power, is the trust in their ratio. With a
#: lower power, neighbouring variables that are strongly coupled, as on a grid, stop moving.
_TRUST_EXPONENT = 8
#: With less trust than this, the ratio of yᵢ to sᵢ is not worth computing with.
_LEAST_TRUST = 0.02
#: Up to this many variables, a mean correlation says too little to follow the ratio.
_MOST_VARIABLES_WITHOUT_RATIO = 30


class Diagonal:
    """An estimate B of the diagonal, which mixes two rules.

    The diagonal of a BFGS update (Gilbert and Lemaréchal, 1989) is safe, but learns slowly. The
    ratio √(Σyᵢ² / Σsᵢ²) follows even the curvature of x log x, but means nothing where variables
    are coupled. So a ``cautious`` estimate follows the ratio only as far as the yᵢ have followed
    their own sᵢ.
    """

    def __init__(self, first: Any, cautious: bool = True) -> None:
        self.entries, self.cautious = first, cautious
        #: The fading sums of sᵢ², yᵢ² and sᵢyᵢ, with each step in its own units of curvature.
        self._sums: Any = 0.0

    def learn(self, s: Array, y: Array) -> None:
        """Take note of a step with s'y > 0."""
        products = np.array([s * s, y * y, s * y]) / (s @ y)
        ss, yy, _ = products
        B = self.entries * (yy / self.entries).sum()  # Scaled so that y'B⁻¹y = s'y.
        sBs_terms = B * ss
        B = B * np.maximum(1 - sBs_terms / sBs_terms.sum(), EPSILON) + yy
        if len(s) > _MOST_VARIABLES_WITHOUT_RATIO:
            B = self._follow_ratio(B, products)
        self.entries = B * (yy / B).sum()

    def _follow_ratio(self, B: Array, products: Array) -> Array:
        self._sums = _FADING * self._sums + products
        moves, changes = np.sqrt(self._sums[:2])
        sizes = moves * changes
        is_known = sizes > 0
        correlation = (self._sums[2] / np.where(is_known, sizes, 1.0)).sum() / is_known.sum()
        trust = max(correlation, 0.0) ** _TRUST_EXPONENT if self.cautious else 1.0
        if trust <= _LEAST_TRUST:
            return B
        return B * np.where(is_known, changes / (moves * B), 1.0) ** trust
