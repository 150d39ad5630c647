"""Other coordinates for the same problem. The L2 penalty is the same in any orthonormal basis."""

import numpy as np
from scipy import sparse

from ...._base.arrays import Array, Matrix
from ...features import Features
from ...interior_point.basis import Restore, narrowed, system_order
from ...kernels.kernel import typical_row

#: Where columns with entries of this size are nearly parallel, rounding in X'X outweighs the ridge.
_LONG = 1e5
#: Up to this many of them are turned, which takes a square matrix of that order.
_MOST_TURNED = 2000


def has_better_basis(features: Features) -> bool:
    """Whether `better_basis` pays: the rows are wide, or several columns are long."""
    n, d = features.X.shape
    return system_order(n, d) < d or len(_long_columns(features)) > 1


def _long_columns(features: Features) -> Array:
    """The columns of a dense X whose entries are huge, as timestamps are."""
    if sparse.issparse(features.X):
        return np.arange(0)
    return np.flatnonzero(np.abs(features.sample()).mean(axis=0) > _LONG)


def better_basis(features: Features) -> tuple[Matrix, Restore]:
    """A matrix Z with ZZ' = XX' and few columns, of which the long ones are orthogonal.

    A penalized intercept forbids centring them, so they are turned to their principal axes.
    """
    X, columns = features.X, _long_columns(features)
    if not 2 <= len(columns) <= _MOST_TURNED:
        return narrowed(X, np.arange(X.shape[1]))
    long, X = X[:, columns], X.copy()
    axes = np.linalg.svd(np.linalg.qr(long, "r"))[2]
    offset = typical_row(long)
    X[:, columns] = (long - offset) @ axes.T + offset @ axes.T
    Z, widen = narrowed(X, np.arange(X.shape[1]))

    def restore(v: Array) -> Array:
        w = widen(v)
        w[columns] = w[columns] @ axes
        return w

    return Z, restore
