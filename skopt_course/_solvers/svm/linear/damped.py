"""Sweeps of coordinate ascent over some rows, with long columns damped.

Plain coordinate ascent has no place for Σβ = 0, and crawls when a few columns (frequent words, raw
amounts) dominate every product of rows. One device cures both: those columns' weights, and the
intercept, are tied to a centre θ⁰ by a proximal term, and the centre follows after each sweep::

    w_j = m_j (X'β)_j + (1 - m_j) w⁰_j,    b = b⁰ + ρ Σβ

A sweep then sees column j shrunk by √m_j, while the fixed point is still w = X'β with Σβ = 0. An
intercept with a penalty is one more long column.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...._base.arrays import Array, Matrix, median, squared_norms
from . import _loops
from ._loops import BETA, OWN

#: A column's squared length is capped at this many times a row's. Below 3 the centre follows too
#: slowly, and above 30 the long columns slow the sweeps down again.
_LONGEST_COLUMN = 6.0
#: The entries that one compiled call visits, so that limits are seen in time.
_SLICE = 2e7
#: The least curvature, which sends the multiplier of an empty row to a bound.
_FLAT = 1e-200
#: Rows are set aside at this many times the last violation. The model has that far still to go.
_SAFETY = 3.0


class Dual(NamedTuple):
    """max t'β - ε‖β‖₁ - ‖X'β‖²/2 - Σ softness β²/2 within bounds, on ``rows`` of X.

    The arrays have an entry for each of those rows. The other rows' multipliers are fixed.
    """

    rows: Array
    beta: Array
    target: Array
    lower: Array
    upper: Array
    softness: Array | float = 0.0
    epsilon: float = 0.0
    #: The value of the column whose weight is the intercept: ∞ if that is free, 0 if there is none.
    constant: float = math.inf


class Manner(NamedTuple):
    """How to sweep."""

    seed: int
    #: The sweeps before momentum sets in.
    plain: int
    #: Whether rows that are firmly at a bound are set aside.
    shrinking: bool = True


class DampedSweeps:
    """Sweeps that start from a ``model`` (w, b), where ``sums`` is (X'β, Σβ) over all rows."""

    _layout: tuple[Array, Any, Array]

    def __init__(self, X: Matrix, dual: Dual, model: Array, sums: Array, manner: Manner) -> None:
        self._X, self._dual, self._sums, n = X, dual, sums, len(dual.rows)
        table = np.empty((n, OWN + 1))
        for column, values in enumerate([*dual[1:5], 0.0, dual.softness + _FLAT]):
            table[:, column] = values
        lengths = self._gather(table)
        cap = _cap(lengths, n, median(table[:, OWN]))
        if dual.constant == math.inf:
            share, bias = 0.0, cap / max(n, _LONGEST_COLUMN)
        else:
            share = cap / max(n * dual.constant**2, cap)
            bias = share * dual.constant**2
        damping = np.append(cap / np.maximum(lengths, cap), share)
        self._root = np.sqrt(damping)
        self._root[-1] = 1.0
        _loops.scale_columns(*self._layout, self._root, bias, table)

        centre = model[self._kept]
        pull = damping * (sums[self._kept] - centre)
        pull[-1] = bias * sums[-1] - share * centre[-1]
        damped = np.flatnonzero(damping < 1)
        theta = np.concatenate([(centre + pull) / self._root, (centre / self._root)[damped]])
        rules = 1 - damping[damped], manner.plain, _SAFETY if manner.shrinking else math.inf
        state = np.arange(n), np.array([manner.seed, 0, n, 0]), np.array([math.inf])
        last = np.array([dual.beta] * 2), theta.copy()
        self._sweeps = _loops.Sweeps(
            table, float(dual.epsilon), bias, theta, damped, *rules, *state, *last
        )
        self.beta = table[:, BETA]

    def _gather(self, table: Array) -> Array:
        """Copy the rows, without the columns that no two share. Return the columns' lengths."""
        X, rows = self._X, self._dual.rows
        if not sparse.issparse(X):
            Z, self._kept = X[rows], np.arange(X.shape[1] + 1)
            self._layout = np.arange(len(rows) + 1) * X.shape[1], None, Z.ravel()
            return squared_norms(Z.T)
        counts, numbers = np.zeros(X.shape[1] + 1, np.int8), np.full(X.shape[1] + 1, -1, np.int32)
        size, counts[-1] = _loops.count_columns(X.indptr, X.indices, rows, counts) + 1, 2
        self._kept = np.flatnonzero(counts == 2)
        numbers[self._kept], lengths = np.arange(len(self._kept)), np.zeros(len(self._kept) - 1)
        self._layout = np.empty(len(rows) + 1, np.intp), np.empty(size, np.int32), np.empty(size)
        source = X.indptr, X.indices, X.data
        _loops.gather_shared(source, rows, numbers, self._sums, self._layout, lengths, table)
        return lengths

    def run(self, at_most: int, aim: float, at_once: int = 0) -> Iterator[int]:
        """Sweep until no row violates optimality by ``aim``. Now and then, yield how often."""
        at_once = at_once or int(_SLICE / (self._layout[0][-1] + len(self.beta))) + 1
        while at_most > 0 and self._sweeps.violation[0] > aim:
            count = _loops.run_sweeps(
                *self._layout, self._sweeps, min(at_once, at_most), float(aim)
            )
            at_most -= count
            yield count

    def model(self) -> Array:
        """(w, b) as the last sweep left them."""
        X, dual, model = self._X, self._dual, self._sums.copy()
        if sparse.issparse(X):
            _loops.add_changes(
                (X.indptr, X.indices, X.data), dual.rows, self.beta - dual.beta, model
            )
        theta = self._sweeps.theta[: len(self._kept)].copy()
        theta[self._sweeps.damped] = self._sweeps.theta[len(theta) :]
        model[self._kept] = theta * self._root
        return model


def _cap(lengths: Array, n_rows: int, own: float) -> float:
    """The most squared length that a column keeps, given a typical row's ``own`` curvature."""
    used = lengths[lengths > 0]
    cap = least = median(used) if len(used) else 1.0
    for _ in range(4):  # The cap is set by the rows' length after capping: a fixed point.
        cap = max(_LONGEST_COLUMN * (float(np.minimum(used, cap).sum()) / n_rows + own), least)
    return cap
