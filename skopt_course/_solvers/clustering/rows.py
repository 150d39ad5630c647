"""A block of weighted rows, and what is computed from it alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, Matrix, c_ordered
from ..._base.hashes import cached_spans, row_hashes
from ..._base.runtime.blocks import Blocks
from ..._base.runtime.threads import parallel_map, spans

#: Above this many rows, a sparse matrix is never made dense.
_MOST_TINY_ROWS = 600
#: Above this many entries, zeros included, a sparse matrix is never made dense.
_MOST_TINY_ENTRIES = 2**14
#: From this many features on, distances take most of the time, and a row is nearly as far from its
#: second centre as from its first. Seeding and refinement adapt to that.
MANY_FEATURES = 32
#: A thread's task hashes this many rows.
_ROWS_HASHED_PER_TASK = 2**13
#: Keeps the sign, the exponent and the first 23 bits of a float64's fraction.
_LEADING_BITS = np.int64(-(2**29))


@dataclass(frozen=True)
class WeightedRows:
    """A dense or CSR matrix, and a positive weight for each row."""

    X: Matrix
    weights: Array

    @cached_property
    def hashes(self) -> Array:
        """What identifies and orders the rows, wherever they stand."""
        parts = spans(len(self.weights), _ROWS_HASHED_PER_TASK)
        hashes = parallel_map(lambda part: row_hashes(self.X[part]), parts)
        return np.concatenate([np.empty(0, np.uint64), *hashes])

    @cached_property
    def distinct(self) -> tuple[Array, Array, Array]:
        """The different hashes in order, the first row of each, and each row's place among them."""
        return np.unique(self.hashes, return_index=True, return_inverse=True)


def prepare(block: tuple[Matrix, None, Array | None]) -> WeightedRows:
    """The rows of a raw block ``(X, y, weights)`` that count."""
    X, _, weights = block
    if weights is None:
        weights = np.ones(X.shape[0])
    elif not weights.all():
        X, weights = X[weights > 0], weights[weights > 0]
    if sparse.issparse(X):
        X = X.toarray() if is_tiny(X) else sparse.csr_array(X)
    if not sparse.issparse(X):
        X = c_ordered(X, X.dtype.type)
    return WeightedRows(X, c_ordered(weights))


def is_tiny(X: Matrix) -> bool:
    """Whether plain sums over all entries of X are faster than setting up a way to save work."""
    return X.shape[0] <= _MOST_TINY_ROWS and X.shape[0] * X.shape[1] <= _MOST_TINY_ENTRIES


def without_last_digits(values: Array) -> Array:
    """Cut to the precision of float32, so that values which differ by rounding compare equal."""
    raised = values * (1 + 2.0**-30)  # A value just below a round number is cut to that number.
    return (raised.view(np.int64) & _LEADING_BITS).view(np.float64)


@np.errstate(over="ignore", invalid="ignore")
def mean_variance(blocks: Blocks) -> float:
    """The weighted variance of the features, averaged over them."""
    _, summaries = blocks.apply(_moments, None)
    weight, _, squares = _combined([summary for summary in summaries if summary is not None])
    variance = squares.mean() / weight
    if not np.isfinite(variance):
        raise ValueError("The variance of X overflows float64. Scale the features.")
    return float(variance)


#: Of some rows: the total weight, the mean, and each feature's sum of squared deviations.
Moments = tuple[float, Array, Array]


@np.errstate(over="ignore", invalid="ignore")
def _moments(rows: WeightedRows, _: None) -> tuple[None, Moments | None]:
    """The weight, the mean and the squared deviations of a block."""
    X, weights = rows.X, rows.weights
    if not len(weights):
        return None, None
    if not sparse.issparse(X):
        parts = parallel_map(lambda part: _dense_moments(X[part], weights[part]), cached_spans(X))
        return None, _combined(parts)
    total = weights.sum()
    mean = weights @ X / total
    entry_weights = weights.repeat(np.diff(X.indptr))
    entry_squares = entry_weights * (X.data - mean[X.indices]) ** 2
    stored_weight = np.bincount(X.indices, entry_weights, minlength=X.shape[1])
    stored_squares = np.bincount(X.indices, entry_squares, minlength=X.shape[1])
    weight_of_zeros = np.maximum(total - stored_weight, 0)
    return None, (total, mean, stored_squares + weight_of_zeros * mean**2)


@np.errstate(over="ignore", invalid="ignore")
def _dense_moments(X: Array, weights: Array) -> Moments:
    total = weights.sum()
    mean = weights @ X / total
    return total, mean, weights @ (X - mean) ** 2


def _combined(parts: list[Moments]) -> Moments:
    """The moments of several sets of rows together."""
    if len(parts) == 1:
        return parts[0]
    weights, means, squares = map(np.array, zip(*parts, strict=True))
    total, mean, between = _dense_moments(means, weights)
    return total, mean, between + squares.sum(axis=0)
