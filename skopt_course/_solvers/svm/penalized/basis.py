"""Other coordinates for the same problem. The L2 penalty is the same in any orthonormal basis."""

import numpy as np
from scipy import sparse

from ...._base.arrays import Array, Matrix
from ...interior_point.basis import Restore, narrowed
from ...kernels.kernel import typical_row

#: A column has an offset if a typical value is this many times the typical distance from that.
_OFFSET = 1e3
_SAMPLE_ROWS = 64


def offset_columns(X: Matrix) -> Array:
    """The columns of a dense X that lie far from zero, as timestamps do."""
    if sparse.issparse(X):
        return np.arange(0)
    sample = np.sort(X[:: len(X) // _SAMPLE_ROWS + 1], axis=0)
    low, high = sample[len(sample) // 4], sample[3 * len(sample) // 4]
    return np.flatnonzero((np.abs(low) > _OFFSET * (high - low)) & (high > low))


def better_basis(X: Matrix) -> tuple[Matrix, Restore]:
    """A matrix Z with ZZ' = XX', few columns, and an offset in at most one of them.

    Columns with offsets are nearly parallel, and a penalized intercept forbids centring them. A
    Householder reflection turns all their offsets into one.
    """
    if len(columns := offset_columns(X)) < 2:
        return narrowed(X, np.arange(X.shape[1]))
    offset = typical_row(X[:, columns])
    pivot, normal = np.abs(offset).argmax(), offset.copy()
    normal[pivot] += (length := np.copysign(np.linalg.norm(offset), offset[pivot]))
    normal *= np.sqrt(2) / np.linalg.norm(normal)
    centred, X = X[:, columns] - offset, X.copy()
    X[:, columns] = centred - np.outer(centred @ normal, normal)
    X[:, columns[pivot]] -= length
    Z, widen = narrowed(X, np.arange(X.shape[1]))

    def restore(v: Array) -> Array:
        w = widen(v)
        w[columns] -= (w[columns] @ normal) * normal
        return w

    return Z, restore
