"""The L1 penalty α Σ |coef_j|, as one more row for each coefficient.

Such a row predicts the coefficient, has the target 0 and has no intercept. So the problem stays one
of least absolute deviations. The rows form a block of their own, after those of the data.
"""

import math
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from ..._base.arrays import EPSILON, Array
from .design import Design, DesignUnits, Extent

#: Once α exceeds the size of its monomial, a coefficient is 0 at the optimum. So α is capped at
#: this many times that size, which changes no answer and keeps the weights in range.
_MOST_ALPHA_PER_SIZE = 2.0
#: A coefficient below this share of ‖θ‖₁ is the rounding of a zero.
_ROUNDING = 64 * EPSILON
#: A solver may take a row of tiny weight to be at its kink when it is not. So a coefficient at its
#: kink is zero only if it is below this share of the largest target.
_LARGEST_AT_KINK = 1e-13
#: Up to this many columns, dense rows cost less than the overhead of sparse ones.
_MOST_DENSE_COLUMNS = 128


def penalty_rows(units: DesignUnits, extent: Extent, alpha: float) -> Design:
    """The rows whose loss is 2α Σ |coef_j|, in the units of the data's `Design`."""
    basis = units.basis
    degree, d = basis.nodes.shape
    with np.errstate(over="ignore"):
        if degree == 1:
            weights = np.minimum(alpha * units.select(basis.gains[0]), _MOST_ALPHA_PER_SIZE)
            n = len(weights)
            A = np.eye(n) if n <= _MOST_DENSE_COLUMNS else sparse.eye_array(n, format="csr")
        else:
            A = basis.plain_powers(np.eye(len(basis) + 1))[0].reshape(-1, len(basis) + 1)[:, :-1]
            feature_sizes = np.maximum(-extent.low, extent.high)
            scales = np.abs(A).max(axis=1, initial=0.0)
            sizes = [
                math.prod(feature_sizes[list(features)]) or 1.0
                for m in range(1, degree + 1)
                for features in combinations_with_replacement(range(d), m)
            ]
            weights = (
                np.minimum(alpha / _MOST_ALPHA_PER_SIZE, sizes) * _MOST_ALPHA_PER_SIZE * scales
            )
            A = A / scales[:, None]
    if not np.isfinite(weights).all():
        raise ValueError(f"The coefficients overflow float64 at degree={degree}. Scale X.")
    return Design(A, np.zeros((len(weights), *np.shape(units.y_gain))), 2 * weights, constant=0.0)


def vanishing(rows: Design, theta: Array, at_kink: Array | None) -> Array:
    """Which coefficients are zero: by rounding, or because the multipliers put them ``at_kink``."""
    sizes = np.abs(rows.outputs(theta))
    is_tiny = sizes <= _ROUNDING * np.abs(theta).sum()
    return is_tiny if at_kink is None else is_tiny | (at_kink & (sizes <= _LARGEST_AT_KINK))
