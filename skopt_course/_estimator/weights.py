"""Weights as repeats: weight k is k copies of a row, and weight 0 is no row."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._base.arrays import Array, Matrix
from .._base.hashes import cached_spans
from .._base.runtime.blocks import Blocks

#: A spread below this share of the mean is the rounding error of the mean itself.
_ROUNDING = 1e-14


def check_weights(sample_weight: Any, n_rows: int, *, some: bool = True) -> Array:
    """One float64 weight for each row; with ``some``, not all zero. Do not write to the result."""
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
    if some and not weights.any():
        raise ValueError("Every sample_weight is zero. At least one must be positive.")
    return weights


def entry_variance(X: Matrix, weights: Array) -> float:
    """``X.var()``, over all entries, of the matrix whose rows are repeated by their weights."""
    return _checked_variance(*_moments(X, weights))


@np.errstate(over="ignore", invalid="ignore")
def entry_variance_in_blocks(blocks: Blocks) -> float:
    """`entry_variance` for blocks (X, y, weights)."""
    parts = [part for part in blocks.apply(_block_moments, None)[1] if part]
    totals, means, variances = np.transpose(parts)
    mean = np.average(means, weights=totals)
    return _checked_variance(mean, np.average(variances + (means - mean) ** 2, weights=totals))


def _block_moments(block: tuple[Matrix, Any, Array], _: None) -> tuple[None, Any]:
    X, weights = block[0], block[2]
    return None, (weights.sum(), *_moments(X, weights)) if weights.any() else None


def _checked_variance(mean: float, variance: float) -> float:
    if not math.isfinite(variance):
        raise ValueError("The variance of X overflows float64. Scale the features.")
    return float(variance) if math.sqrt(variance) > _ROUNDING * abs(mean) else 0.0


@np.errstate(over="ignore", invalid="ignore")
def _moments(X: Matrix, weights: Array) -> tuple[float, float]:
    if np.count_nonzero(weights) < len(weights):
        X, weights = X[weights > 0], weights[weights > 0]
    # The share of each entry of a row in the mean.
    shares = weights / (weights.sum() * X.shape[1])
    return _sparse_moments(X, shares) if sparse.issparse(X) else _dense_moments(X, shares)


def _dense_moments(X: Array, shares: Array) -> tuple[float, float]:
    mean = (shares * X.sum(axis=1, dtype=np.float64)).sum()
    variance = 0.0
    for rows in cached_spans(X):
        deviations = np.subtract(X[rows], mean, dtype=np.float64)
        variance += (shares[rows] * np.einsum("ij,ij->i", deviations, deviations)).sum()
    return mean, variance


def _sparse_moments(X: Matrix, shares: Array) -> tuple[float, float]:
    counts = np.diff(X.indptr)
    values = X.data.astype(np.float64, copy=False)
    entry_shares = shares.repeat(counts)
    mean = (entry_shares * values).sum()
    share_of_zeros = (shares * (X.shape[1] - counts)).sum()
    return mean, (entry_shares * (values - mean) ** 2).sum() + share_of_zeros * mean**2
