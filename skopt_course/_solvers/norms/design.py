"""The caller's rows, and the same rows in units where nothing is much larger than 1."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..._base.arrays import EPSILON, Array, Matrix, stack_rows, to_dense
from ..._base.runtime.blocks import Blocks, LocalBlocks
from ..._base.runtime.threads import raise_if_cancelled, spans
from .basis import PANEL_ENTRIES, Basis, exact_centre, exact_gain

#: X (dense or CSR), y and the weights of some rows.
Raw = tuple[Matrix, Array, Array]

#: NumPy reduces short rows slowly, so this many are laid side by side.
_ROWS_SIDE_BY_SIDE = 64


class Extent(NamedTuple):
    """What the rows of positive weight span."""

    #: The least value of each feature.
    low: Array
    #: The greatest value of each feature.
    high: Array
    #: The least and the greatest value of y, or of each of its columns.
    targets: Array
    weight: float
    n_rows: int
    #: The rows that one process holds.
    n_held: int
    #: The share of X's entries that are stored, or None if X is dense.
    density: float | None

    @property
    def n_columns(self) -> int:
        """How many columns of X have an entry."""
        return int(np.count_nonzero((self.low != 0) | (self.high != 0)))

    @property
    def tie_point(self) -> Array:
        """A fixed point within the features' ranges, at which no two tied fits predict alike."""
        shares = generic_numbers(len(self.low))
        return (1 - shares) * self.low + shares * self.high

    @classmethod
    def of(cls, blocks: Blocks) -> "Extent":
        """Survey blocks of `Raw` rows."""
        parts = [part for part in blocks.apply(_survey, None)[1] if part]
        if not parts:
            raise ValueError("Every sample_weight is zero. At least one must be positive.")
        lows, highs, target_ranges, weights, counts, stored = zip(*parts, strict=True)
        n_rows = sum(counts)
        targets = [np.min(target_ranges, axis=(0, 1)), np.max(target_ranges, axis=(0, 1))]
        return cls(
            low=np.min(lows, axis=0),
            high=np.max(highs, axis=0),
            targets=np.array(targets, np.float64),
            weight=sum(weights),
            n_rows=n_rows,
            n_held=n_rows if isinstance(blocks, LocalBlocks) else max(counts),
            density=None if None in stored else sum(stored) / (n_rows * len(lows[0])),
        )


@dataclass(frozen=True)
class Design:
    """Rows of the model f = Ãθ, with Ã = (A, constant). The data's weights add up to 1.

    y and θ may have a column for each of several targets.
    """

    A: Matrix
    y: Array
    weights: Array
    #: 1 for rows of the data, and 0 for those of a penalty.
    constant: float = 1.0
    #: For p = 1, the loss for each unit of a residual below zero, and of one above.
    slopes: tuple[float, float] = (1.0, 1.0)

    def outputs(self, theta: Array) -> Array:
        """Ãθ."""
        return times(self.A, theta[:-1]) + self.constant * theta[-1]

    def residual(self, theta: Array) -> Array:
        """y - Ãθ."""
        return self.y - self.outputs(theta)

    def deviations(self, r: Array) -> Array:
        """|r|, with each side's slope."""
        below, above = self.slopes
        return np.abs(r) if below == above == 1 else np.maximum(-below * r, above * r)

    def of_target(self, j: int) -> "Design":
        """The same rows with one of their targets."""
        return replace(self, y=np.ascontiguousarray(self.y[:, j]))

    def combine(self, v: Array) -> Array:
        """Ã'v."""
        return np.concatenate([self.A.T @ v, self.constant * v.sum(axis=0)[None]])

    def gather(self, rows: Array | slice) -> Array:
        """Some rows of Ã, dense."""
        A = self.A[rows]
        return np.column_stack([to_dense(A), np.full(A.shape[0], self.constant)])

    def panels(self, at_least: int = 1) -> list[slice]:
        """Runs of rows that fit in the cache."""
        return spans(len(self.y), max(PANEL_ENTRIES // (self.A.shape[1] + 1), at_least))


@dataclass(frozen=True)
class DesignUnits:
    """The change from `Raw` rows to a `Design`, and back."""

    basis: Basis
    #: The basis functions that do not vanish on the whole box, or None to keep all.
    used: Array | None
    #: What is subtracted from y: a number, or one for each target.
    y_centre: Any
    #: The power of two that then multiplies y: a number, or one for each target.
    y_gain: Any
    #: What the weights are divided by. None gives every row the same weight.
    weight_sum: float | None
    n_rows: int

    @classmethod
    def of(cls, extent: Extent, degree: int, *, intercept: bool, weighted: bool) -> "DesignUnits":
        """Choose the units from the ranges, which the rows' order and repeats do not change."""
        low, high = extent.low, extent.high
        basis = Basis.on_box(low, high, degree, intercept)
        varies = (low != high) | (low != basis.nodes[:1]).any(axis=0)
        used = np.flatnonzero(varies) if degree == 1 and not varies.all() else None
        centre = exact_centre(*extent.targets)
        if not intercept:
            centre = np.zeros_like(centre)
        gain = exact_gain(np.abs(extent.targets - centre).max(axis=0))
        weight_sum = extent.weight if weighted else None
        return cls(
            basis, used, y_centre=centre, y_gain=gain, weight_sum=weight_sum, n_rows=extent.n_rows
        )

    def select(self, values: Matrix) -> Matrix:
        """Keep the entries of the used functions along the last axis."""
        if self.used is None:
            return values
        return values[:, self.used] if sparse.issparse(values) else values.take(self.used, -1)

    def of_target(self, j: int) -> "DesignUnits":
        """The units of one of several targets."""
        return replace(self, y_centre=self.y_centre[j], y_gain=self.y_gain[j])

    def restore(self, theta: Array) -> Array:
        """The coefficients of the whole basis, and the constant, in the units of y."""
        whole = np.zeros(len(self.basis) + 1)
        whole[slice(-1) if self.used is None else self.used] = theta[:-1] / self.y_gain
        whole[-1] = theta[-1] / self.y_gain + self.y_centre
        return whole


def times(A: Matrix, theta: Array) -> Array:
    """Aθ, with each target's column contiguous: NumPy is slow along a short last axis."""
    return A @ theta if theta.ndim == 1 else (theta.T @ A.T).T


def prepare(raw: Raw, units: DesignUnits, quantile: float) -> Design:
    """Express a block in ``units``."""
    X, y, weights = with_positive_weight(raw)
    weights = weights / units.weight_sum if units.weight_sum else np.full(len(y), 1 / units.n_rows)
    y = np.subtract(y, units.y_centre, dtype=np.float64, order="F")
    y *= units.y_gain
    A = units.select(units.basis.expand(X))
    return Design(A, y, weights, slopes=pinball_slopes(quantile))


def pinball_slopes(quantile: float) -> tuple[float, float]:
    """The slopes of twice the pinball loss, which for the median is |r|."""
    return 2 - 2 * quantile, 2 * quantile


def gathered(blocks: Blocks) -> LocalBlocks:
    """All rows as one `Design` in this process."""
    parts = fetched(blocks)
    A, y, weights = zip(*((part.A, part.y, part.weights) for part in parts), strict=True)
    whole = replace(parts[0], A=stack_rows(A), y=np.concatenate(y), weights=np.concatenate(weights))
    return LocalBlocks([whole])


def fetched(blocks: Blocks) -> list[Any]:
    """The blocks themselves, in this process."""
    return blocks.apply(_whole, None)[1]


def gathered_raw(raw: Blocks) -> Raw:
    """All rows of positive weight in this process, in float64."""
    X, y, weights = zip(*fetched(raw.map(with_positive_weight)), strict=True)
    return stack_rows(X).astype(np.float64, copy=False), np.concatenate(y), np.concatenate(weights)


def triangular_factor(panels: Iterable[Array], width: int) -> Array:
    """An R with at most ``width`` rows and R'R = Σ P'P."""
    R = np.empty((0, width))
    for panel in panels:
        raise_if_cancelled()
        R = np.concatenate([R, panel])
        if len(R) > width:
            R = np.triu(lapack.dgeqrt(min(width, 32), R)[0][:width])
    return R


def rounding(theta: Array) -> float:
    """A bound on what float64 adds to a residual that is near 0."""
    return 4 * EPSILON * float(np.abs(theta).sum())


def generic_numbers(count: int) -> Array:
    """Fixed numbers in (0, 1) that obey no simple linear relation."""
    return np.exp(math.pi * np.sqrt(np.arange(2, count + 2)) % 7) % 1


def _whole(block: Any, _: None) -> tuple[None, Any]:
    return None, block


def with_positive_weight(raw: Raw) -> Raw:
    """The rows of positive weight."""
    X, y, weights = raw
    kept = weights > 0
    return raw if kept.all() else (X[kept], y[kept], weights[kept])


def _survey(raw: Raw, _: None) -> tuple[None, Any]:
    """The step that gives a block's part of the `Extent`, or None if it has no rows."""
    X, y, weights = with_positive_weight(raw)
    if not len(y):
        return None, None
    low = _column_extremes(X, np.minimum).astype(np.float64)
    high = _column_extremes(X, np.maximum).astype(np.float64)
    y = np.asfortranarray(y)
    stored = X.nnz if sparse.issparse(X) else None
    return None, (low, high, (y.min(axis=0), y.max(axis=0)), weights.sum(), len(y), stored)


def _column_extremes(X: Matrix, extreme: np.ufunc) -> Array:
    """The least or the greatest entry of each column, by `np.minimum` or `np.maximum`."""
    n, d = X.shape
    if sparse.issparse(X):
        is_full = np.bincount(X.indices, minlength=d) == n
        extremes = np.where(is_full, X[:1].toarray()[0], 0)
        extreme.at(extremes, X.indices, X.data)
        return extremes
    if not X.flags.c_contiguous or n <= _ROWS_SIDE_BY_SIDE:
        return extreme.reduce(X)
    long_rows = X[: n - n % _ROWS_SIDE_BY_SIDE].reshape(-1, _ROWS_SIDE_BY_SIDE * d)
    of_long_rows = extreme.reduce(extreme.reduce(long_rows).reshape(_ROWS_SIDE_BY_SIDE, d))
    return extreme(of_long_rows, extreme.reduce(X[-_ROWS_SIDE_BY_SIDE:]))
