"""Other coordinates for the same problem. The L2 penalty is the same in any orthonormal basis."""

import numpy as np
from scipy import sparse

from ....._base.arrays import Array, Matrix
from ....interior_point.basis import Restore, narrowed
from ....kernels.kernel import typical_row

#: Where columns with entries of this size are nearly parallel, rounding in X'X outweighs the ridge.
_LONG = 1e5
#: Up to this many of them are turned, which takes a square matrix of that order.
_MOST_TURNED = 2000
_SAMPLE_ROWS = 64


def long_columns(X: Matrix) -> Array:
    """The columns of a dense X whose entries are huge, as timestamps are."""
    if sparse.issparse(X):
        return np.arange(0)
    return np.flatnonzero(np.abs(X[:: len(X) // _SAMPLE_ROWS + 1]).mean(axis=0) > _LONG)


def better_basis(X: Matrix) -> tuple[Matrix, Restore]:
    """A matrix Z with ZZ' = XX' and few columns, of which the long ones are orthogonal.

    A penalized intercept forbids centring them, so they are turned to their principal axes.
    """
    if not 2 <= len(columns := long_columns(X)) <= _MOST_TURNED:
        return narrowed(X, np.arange(X.shape[1]))
    long, X = X[:, columns], X.copy()
    axes, offset = np.linalg.svd(np.linalg.qr(long, "r"))[2], typical_row(long)
    X[:, columns] = (long - offset) @ axes.T + offset @ axes.T
    Z, widen = narrowed(X, np.arange(X.shape[1]))

    def restore(v: Array) -> Array:
        w = widen(v)
        w[columns] = w[columns] @ axes
        return w

    return Z, restore
