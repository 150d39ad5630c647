"""Factoring a Newton system that may be singular but for rounding."""

import numpy as np
from scipy.linalg import lapack

from ..._base.arrays import Array

#: Shares of its diagonal added to a matrix that rounding or collinearity has made singular.
_SHIFTS = (1e-15, 1e-13, 1e-10, 1e-6)


def factorize(matrix: Array, ridge: Array) -> Array | None:
    """The lower Cholesky factor of ``matrix`` + diag(ridge), or None if there is none."""
    diagonal = matrix.diagonal() + ridge
    diagonal[diagonal == 0] = 1.0
    for shift in _SHIFTS:
        matrix.flat[:: len(matrix) + 1] = diagonal * (1 + shift)
        factor, failed = lapack.dpotrf(matrix.T, 1, 0)
        if not failed:
            return factor if np.isfinite(factor[-1, -1]) else None
    return None
