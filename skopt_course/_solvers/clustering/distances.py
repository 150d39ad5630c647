"""Tables of ‖x - c‖_p^p, for a few rows at a time.

The distance that decides is the float64 sum over the features in their order, as SciPy's ``cdist``
forms it. Each faster way knows its rounding error, and leaves close calls to that sum.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ..._base.arrays import Array, Matrix, c_ordered, to_dense
from ..._base.runtime.memory import FEWER_FEATURES, FEWER_ROWS, require_table
from ..._base.runtime.threads import parallel_map, spans
from ..._loops import Centres, add_stored_entries, fill_plain_table
from .rows import is_tiny

Answer = TypeVar("Answer")

#: For each p, the name of ‖x - c‖_p^p in ``cdist``.
_METRICS = {1: "cityblock", 2: "sqeuclidean"}
#: At most this many entries of a table, or of rows made dense, are held at once.
_ENTRIES_AT_ONCE = 2**17
#: Up to this many rows, ``cdist`` takes less time than laying out the centres for our own loop.
_MOST_ROWS_FOR_CDIST = 128
#: The compiled loops hold the centres in several layouts, which take this many bytes an entry.
_BYTES_PER_PREPARED_ENTRY = 24
#: A sparse row's distance is a difference of two sums. Below this share of those sums it has fewer
#: than ten digits, and is computed again by its definition.
_LEAST_SHARE_AFTER_CANCELLATION = 1e-4
#: A sparse row's least distances are computed again if they differ by less than this share.
_CLOSE_CALL = 1e-9


def norms(vectors: Array, p: int) -> Array:
    """‖v‖_p of each row."""
    if p == 1:
        return np.einsum("ij->i", np.abs(vectors))
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def require_same_width(X: Matrix, centres: Array) -> None:
    """Raise unless the centres fit the rows."""
    if centres.shape[1:] != X.shape[1:] or not len(centres):
        raise ValueError(
            f"The centres, of shape {centres.shape}, do not fit X, which has {X.shape[1]} features."
        )


def require_finite(cost: float) -> None:
    """Raise if a cost has overflowed."""
    if not math.isfinite(cost):
        raise ValueError("The distances in X overflow float64. Scale the features.")


def distance_table(X: Matrix, centres: Array, p: int) -> Array:
    """‖x_i - c_j‖_p for all rows and centres, in the type of X."""
    require_table(X.dtype.itemsize, FEWER_ROWS, rows=X.shape[0], clusters=len(centres))
    out = np.empty((X.shape[0], len(centres)), X.dtype)

    def store(part: slice, table: Array) -> None:
        out[part] = table if p == 1 else np.sqrt(table)

    for_each_table(store, X, to_dense(centres), p)
    return out


def for_each_table(
    use: Callable[[slice, Array], Answer],
    X: Matrix,
    centres: Array,
    p: int,
    rows: Array | None = None,
) -> list[Answer]:
    """Call ``use(part, ‖X[part] - centres‖_p^p)`` for consecutive parts of X, or of ``X[rows]``."""
    require_same_width(X, centres)
    n = X.shape[0] if rows is None else len(rows)
    width = max(centres.shape)
    if sparse.issparse(X) and not is_tiny(X):
        table = _sparse_tables(centres, p)
        width = len(centres)
    elif sparse.issparse(X) or n <= _MOST_ROWS_FOR_CDIST:
        table = partial(plain_table, centres=centres, p=p)
    else:
        table = partial(_compiled_table, prepare_centres(centres, p), len(centres))

    def use_part(part: slice) -> Answer:
        return use(part, table(X[part] if rows is None else X[rows[part]]))

    if 0 < n * width <= _ENTRIES_AT_ONCE:
        return [use_part(slice(0, n))]
    return parallel_map(use_part, spans(n, max(_ENTRIES_AT_ONCE // width, 1)))


def prepare_centres(centres: Array, p: int) -> Centres:
    """The centres as the compiled loops read them."""
    k, d = centres.shape
    require_table(_BYTES_PER_PREPARED_ENTRY, FEWER_FEATURES, clusters=k, features=d)
    centres = c_ordered(centres)
    return Centres(centres, centres, p)


def _compiled_table(prepared: Centres, k: int, X: Array) -> Array:
    """`plain_table`, several times as fast."""
    table = np.empty((len(X), k))
    fill_plain_table(c_ordered(X, X.dtype.type), prepared, table)
    return table


def plain_table(X: Matrix, centres: Array, p: int) -> Array:
    """‖x_i - c_j‖_p^p by its definition."""
    return cdist(to_dense(X), centres, _METRICS[p])


def _sparse_tables(centres: Array, p: int) -> Callable[[Matrix], Array]:
    """The function that gives the table of CSR rows, at a cost set by their stored entries."""
    require_table(8, FEWER_FEATURES, clusters=len(centres), features=centres.shape[1])
    columns = c_ordered(centres.T)
    from_zero = norms(centres, p) ** p
    least_reliable = _LEAST_SHARE_AFTER_CANCELLATION * from_zero

    def table_of(X: Matrix) -> Array:
        table = np.tile(from_zero, (X.shape[0], 1))
        values = c_ordered(X.data, X.dtype.type)
        features = c_ordered(X.indices, X.indices.dtype.type)
        starts = X.indptr.astype(np.intp)
        add_stored_entries(values, features, starts, columns, p, table)
        error = _CLOSE_CALL * (table + least_reliable)
        contenders = table - error <= (table + error).min(axis=1, keepdims=True)
        contenders &= contenders.sum(axis=1, keepdims=True) > 1
        doubtful = contenders | (table < least_reliable)
        for j in np.flatnonzero(doubtful.any(axis=0)):
            rows = np.flatnonzero(doubtful[:, j])
            table[rows, j] = _distances_to_one(X[rows], centres[j], p)
        return table

    return table_of


def _distances_to_one(X: Matrix, centre: Array, p: int) -> Array:
    """The plain distances to one centre, from the features in which it or a row is not zero."""
    used = np.union1d(X.indices, np.append(np.flatnonzero(centre), 0))
    X = X[:, used]
    parts = spans(X.shape[0], max(_ENTRIES_AT_ONCE // len(used), 1))
    return np.concatenate([plain_table(X[part], centre[None, used], p)[:, 0] for part in parts])
