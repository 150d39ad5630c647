"""Whether a kernel matrix makes the support vector problem convex.

Since Σβ = 0, centring K changes no β'Kβ, and only the centred matrix must be semidefinite.
"""

import numpy as np
from scipy.linalg import lapack

from ..._base.arrays import Array
from .matrix import Gram

#: Rows whose kernel matrix is factored to test it. This many take a few milliseconds.
_TESTED_ROWS = 500
#: Most indefinite kernels show it on this many rows already.
_FIRST_TESTED_ROWS = 64
#: The sample takes this many neighbours at a time.
_RUN_LENGTH = 4
#: Negative eigenvalues below this share of the trace are rounding, even that of float32 data.
_ROUNDING = 1e-7


def centred_if_semidefinite(K: Array) -> Array | None:
    """K, made symmetric and centred; None if that matrix is not positive semidefinite."""
    allowance = _ROUNDING * np.abs(K.diagonal()).sum() + np.finfo(float).tiny
    K = K + K.T
    K /= 2
    means = K.mean(axis=0)
    means -= means.mean() / 2
    K -= means
    K -= means[:, None]
    shifted = K.copy()
    shifted.flat[:: len(K) + 1] += allowance
    failed = lapack.dpotrf(shifted.T, overwrite_a=True, clean=False)[1]
    return None if failed else K


def is_convex(gram: Gram) -> bool | None:
    """Whether the problem is convex. None means that only a sample of the rows was found so."""
    if gram.is_semidefinite:
        return True
    for n_rows in (_FIRST_TESTED_ROWS, _TESTED_ROWS):
        sample = gram.take(_spread_runs(len(gram), n_rows))
        if centred_if_semidefinite(sample.dense()) is None:
            return False
        if len(sample) == len(gram):
            return True
    return None


def _spread_runs(n: int, count: int) -> Array:
    """About ``count`` of n positions, in short runs, since neighbours share a cache line."""
    if n <= count:
        return np.arange(n)
    starts = np.linspace(0, n - _RUN_LENGTH, count // _RUN_LENGTH).astype(np.intp)
    return (starts[:, None] + np.arange(_RUN_LENGTH)).ravel()


def are_convex(gram: Gram, rows: Array, sizes: Array) -> bool | None:
    """The worst `is_convex` of the problems on the first ``sizes[p]`` of each ``rows[p]``."""
    if gram.is_semidefinite or (len(gram) <= _TESTED_ROWS < rows.size and is_convex(gram)):
        return True
    verdict: bool | None = True
    for own_rows, size in zip(rows, sizes, strict=True):
        own = is_convex(gram.take(own_rows[:size]))
        if own is False:
            return False
        verdict = verdict and own
    return verdict
