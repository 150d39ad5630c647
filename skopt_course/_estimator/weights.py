"""Weights as repeats: weight k is k copies of a row, and weight 0 is no row."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from ..optimize._runtime.threads import spans
from ..optimize._typing import Array, Matrix

#: Entries of a dense matrix handled at once: the temporaries then stay in the processor's cache.
_BLOCK_ENTRIES = 2**16
#: A spread below this share of the mean is the rounding error of the mean itself.
_ROUNDING = 1e-14


def check_weights(sample_weight: Any, n_rows: int) -> Array:
    """One float64 weight for each row. It may be the caller's array: do not write to it."""
    if sample_weight is None:
        return np.ones(n_rows)
    if np.isscalar(sample_weight):
        sample_weight = np.full(n_rows, sample_weight)
    weights = check_array(
        sample_weight, ensure_2d=False, dtype=np.float64, order="C", input_name="sample_weight"
    )
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight must have shape ({n_rows},), one weight for each row of X; "
            f"got shape {weights.shape}."
        )
    if weights.min() < 0:
        raise ValueError(
            f"sample_weight must not be negative; row {weights.argmin()} has {weights.min()}. "
            "Weight 0 leaves a row out."
        )
    if not weights.any():
        raise ValueError("Every sample_weight is zero. At least one must be positive.")
    return weights


@np.errstate(over="ignore", invalid="ignore")
def entry_variance(X: Matrix, weights: Array) -> float:
    """``X.var()``, over all entries, of the matrix whose rows are repeated by their weights."""
    if not weights.all():
        X, weights = X[weights > 0], weights[weights > 0]
    shares = weights / (weights.sum() * X.shape[1])
    if sparse.issparse(X):
        counts, values = np.diff(X.indptr), X.data.astype(np.float64, copy=False)
        entry_shares = shares.repeat(counts)
        mean = (entry_shares * values).sum()
        of_zeros = (shares * (X.shape[1] - counts)).sum() * mean**2
        variance = (entry_shares * (values - mean) ** 2).sum() + of_zeros
    else:
        mean = (shares * np.einsum("ij->i", X, dtype=np.float64)).sum()
        centred = (np.subtract(X[rows], mean, dtype=np.float64) for rows in _blocks(X))
        variance = (shares * np.concatenate([np.einsum("ij,ij->i", c, c) for c in centred])).sum()
    if not np.isfinite(variance):
        raise ValueError("The variance of X overflows float64. Scale the features.")
    return float(variance) if variance > (_ROUNDING * mean) ** 2 else 0.0


def row_hashes(X: Matrix, seed: int = 0) -> Array:
    """A pseudo-random uint64 for each row that depends only on its values and the seed.

    Random choices made from it treat copies of a row alike, in any order, dense or sparse.
    """
    columns = _scramble(np.arange(1, X.shape[1] + 1, dtype=np.uint64)) | np.uint64(1)
    if sparse.issparse(X):
        running = np.zeros(X.data.size + 1, dtype=np.uint64)
        np.cumsum(_entry_hashes(X.data) * columns[X.indices], out=running[1:])
        sums = np.diff(running[X.indptr])
    else:
        sums = np.concatenate([_entry_hashes(X[rows]) @ columns for rows in _blocks(X)])
    return _scramble(sums + np.uint64(seed))


def _entry_hashes(values: Array) -> Array:
    # Adding 0.0 turns -0.0 into 0.0, whose hash is 0: stored or not, a zero adds nothing.
    return _scramble(np.add(values, 0.0, dtype=np.float64).view(np.uint64))


def _scramble(bits: Array) -> Array:
    """The finalizer of SplitMix64: a bijection in which each bit affects all others."""
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB
    return bits ^ (bits >> 31)


def _blocks(X: Array) -> list[slice]:
    return spans(X.shape[0], max(_BLOCK_ENTRIES // X.shape[1], 1))
