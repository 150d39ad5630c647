"""Copies of a row as one row with their total weight.

Dummies with counts for targets have few different rows. All copies of a row on the fit are tied, so
screening could set none of them aside.
"""

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, Matrix
from ..._base.hashes import cached_spans
from .design import Raw, generic_numbers

#: This many rows show whether a block has many copies. A smaller block is quick as it is.
_SAMPLE_ROWS = 2048
#: Sorting the block pays if at most this share of the sample's rows are different.
_MOST_DISTINCT_SHARE = 0.9


def merge_repeats(raw: Raw) -> Raw:
    """The same problem without copies, if the block has many of them."""
    X, y, weights = raw
    if len(y) < _SAMPLE_ROWS:
        return raw
    sample = np.random.default_rng(0).choice(len(y), _SAMPLE_ROWS, replace=False)
    if len(np.unique(_keys(X[sample], y[sample]))) > _MOST_DISTINCT_SHARE * _SAMPLE_ROWS:
        return raw
    _, first, group = np.unique(_keys(X, y), return_index=True, return_inverse=True)
    original = first[group]
    # Different rows can share a key. Those that differ from the first one stand for themselves.
    others = np.flatnonzero(_differs(X, original) | _differs(y.reshape(len(y), -1), original))
    original[others] = others
    totals = np.bincount(original, weights, len(y))
    kept = np.flatnonzero(totals)
    return X[kept], y[kept], totals[kept]


@np.errstate(over="ignore", invalid="ignore")
def _keys(X: Matrix, y: Array) -> Array:
    """A number for each row that copies share, and other rows seldom do."""
    targets = y.reshape(len(y), -1)
    d = X.shape[1]
    factors = generic_numbers(d + targets.shape[1])
    return X @ factors[:d] + targets @ factors[d:]


def _differs(X: Matrix, original: Array) -> Array:
    """Whether each row differs from the one at the position ``original``."""
    if sparse.issparse(X):
        return np.diff((X[original] != X).indptr) > 0
    return np.concatenate([(X[original[rows]] != X[rows]).any(axis=1) for rows in cached_spans(X)])
