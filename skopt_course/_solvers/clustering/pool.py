"""A sample that stands for all rows while centres are chosen from it."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from ..._base.arrays import EPSILON_32, Array, Matrix, c_ordered, squared_norms, to_dense
from ..._base.runtime.threads import parallel_map, spans
from ..._loops import fill_absolute_distances
from .assignment import nearest
from .distances import for_each_table
from .rows import MANY_FEATURES

#: Distances only rank the candidates, so they may be wrong by this share of a typical one.
_MOST_DISTANCE_ERROR = 1e-3
#: Rows are shifted to the median of about this many of them, so that float32 can hold them.
_ROWS_FOR_ORIGIN = 32
#: The rows of the pool that one task compares with all candidates.
_ROWS_PER_TASK = 1024
#: Gains that differ by less than this share are equal, so that rounding chooses nothing.
_GAIN_TIE = 1e-4


class Pool:
    """Different rows that were drawn in proportion to their cost, each so many times.

    A row's D is its distance ‖x - c‖_p^p to the nearest centre so far. Every draw stands for an
    equal part of the cost, of which the share (new D) / (old D) is left.
    """

    def __init__(self, X: Matrix, counts: Array, centres: Array, p: int) -> None:
        self.X = X
        _, distances = nearest(X, centres, p)
        distances = np.maximum(distances, np.finfo(float).tiny)
        unit = _median(distances)
        self._table, dtype = _tables(X, p, unit)
        #: Each row's D, in a unit in which the median is 1 at first.
        self.distances: Array = (distances / unit).astype(dtype)
        #: Each row's weight, such that ``weights @ distances`` is 1 at first.
        self.weights = (counts / counts.sum() * unit / distances).astype(dtype)

    @property
    def cost_left(self) -> float:
        """The share of the cost that is left."""
        return float(self.weights @ self.distances)

    def draw(self, uniforms: Array) -> Array:
        """The positions of rows, drawn by their share of what is left."""
        edges = np.cumsum(self.weights * self.distances, dtype=np.float64)
        return edges.searchsorted(uniforms * edges[-1])

    def take_best(self, candidates: Array, count: int) -> list[int]:
        """Make up to ``count`` candidates centres, each time the one that lowers the cost most."""
        table = self._table(candidates)
        gains = self._gains(table)
        is_current = np.ones(len(table), bool)
        chosen: list[int] = []
        while len(chosen) < count and (not chosen or gains.max() > 0):
            best = int(np.argmax(gains >= (1 - _GAIN_TIE) * gains.max()))
            if is_current[best]:
                np.minimum(self.distances, table[best], out=self.distances)
                chosen.append(candidates[best])
                gains[best] = 0.0
                is_current[:] = False
            else:  # A gain can only fall, so only the leader's needs to be computed again.
                gains[best] = self._gains(table[best])
                is_current[best] = True
        return chosen

    def _gains(self, table: Array) -> Array:
        savings = self.distances - table
        return np.maximum(savings, 0, out=savings) @ self.weights


def _median(values: Array) -> float:
    """As `np.median`, whose overhead alone shows in the time of a small fit."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def _tables(X: Matrix, p: int, unit: float) -> tuple[Callable[[Array], Array], type]:
    """The function from positions to ‖X[position] - x‖_p^p / unit for all rows x, and its type."""
    if X.shape[1] < MANY_FEATURES:
        return partial(_exact_table, X, p, unit), np.float64
    if sparse.issparse(X):
        if p == 2:
            norms = squared_norms(X)
            if norms.max() * EPSILON_32 < unit:
                X = sparse.csr_array(X, dtype=np.float64) / unit**0.5
                return partial(_sparse_table, X, X.T.tocsr(), norms / unit), np.float64
        return partial(_exact_table, X, p, unit), np.float64
    with np.errstate(all="ignore"):
        Z = X - np.median(X[:: len(X) // _ROWS_FOR_ORIGIN + 1], axis=0)
        Z /= Z.dtype.type(unit ** (1 / p))
        Z = c_ordered(Z, np.float32)
        sizes = squared_norms(Z) if p == 2 else np.abs(Z).sum(axis=1)
    rounding_error = 4 * EPSILON_32 * sizes.max()
    if not rounding_error < _MOST_DISTANCE_ERROR:  # Groups that lie far apart, or an outlier.
        return partial(_exact_table, X, p, unit), np.float64
    return partial(_float32_table, Z, sizes, p), np.float32


def _exact_table(X: Matrix, p: int, unit: float, positions: Array) -> Array:
    parts = for_each_table(lambda _, table: table.T, X, to_dense(X[positions]), p)
    return np.concatenate(parts, axis=1) / unit


def _sparse_table(X: Matrix, columns: Matrix, norms: Array, positions: Array) -> Array:
    table = norms[positions, None] + norms - 2 * (X[positions] @ columns).toarray()
    return np.maximum(table, 0.0, out=table)


def _float32_table(Z: Array, norms: Array, p: int, positions: Array) -> Array:
    candidates = Z[positions]
    table = np.empty((len(positions), len(Z)), np.float32)

    def fill(part: slice) -> None:
        if p == 1:
            fill_absolute_distances(candidates, Z[part], part.start, table)
            return
        products = (-2 * candidates) @ Z[part].T
        products += norms[part]
        products += norms[positions, None]
        np.maximum(products, 0, out=table[:, part])

    parallel_map(fill, spans(len(Z), _ROWS_PER_TASK))
    return table
