"""Fewer rows for the same least absolute deviations, when many rows lie exactly on the fit.

Such ties are on neither side, so `screening` cannot set them aside. But any group of rows can be
replaced by its weighted mean, which never raises the loss, and keeps it unless the group has rows
on both sides of the fit. So fit the means of groups of similar rows, split the groups that straddle
the fit, and repeat. This is the method of Park and Klabjan (2016), "An aggregate and iterative
disaggregate algorithm with proven optimality in machine learning".
"""

import numpy as np
from scipy import sparse

from ..._base.arrays import Array
from .screening import AllRows, Screened, as_pieces, keep_all

#: A residual within this share of the largest target is a tie.
TIE = 1e-12
#: Random planes cut the rows into about 2 to this power times as many cells as there are columns.
_EXTRA_PLANES = 4
#: Groups that straddle the fit are dissolved into single rows, if they hold at most this share of
#: all rows.
_MOST_DISSOLVED_SHARE = 0.05
#: The rows in one partial sum.
_ROWS_PER_PARTIAL_SUM = 64


def by_similarity(whole: AllRows, _: None, theta: Array) -> tuple[Array | None, None]:
    """Number the groups: rows in one cell, with residuals of one sign and order of magnitude."""
    if whole.standard_error is None or not len(whole.target):
        return None, None
    count = whole.X.shape[1].bit_length() + _EXTRA_PLANES
    heights = whole.X @ np.random.default_rng(0).standard_normal((whole.X.shape[1], count))
    cells = (heights > heights.mean(axis=0)) @ 2 ** np.arange(count)
    r = whole.residual(theta)
    levels = np.maximum(np.frexp(r / TIE)[1], 0) * np.sign(r).astype(np.intp)
    return _numbered(levels * 2**count + cells), None


def means(whole: AllRows, groups: Array | None) -> Screened:
    """One row for each group. Without groups, all rows."""
    if groups is None:
        return keep_all(whole)
    # One long sum would round off more than the check allows where a penalty is tiny. So rows are
    # added up in short runs, and then the runs of each group.
    order = groups.argsort(kind="stable")
    is_new = np.diff(groups[order], prepend=-1) != 0
    starts = np.flatnonzero(is_new | (np.arange(len(order)) % _ROWS_PER_PARTIAL_SUM == 0))
    runs = sparse.csr_array((whole.weights[order], order, np.append(starts, len(order))))
    firsts = np.append(np.flatnonzero(is_new[starts]), len(starts))
    joins = sparse.csr_array((np.ones(len(starts)), np.arange(len(starts)), firsts))
    totals = joins @ (runs @ np.ones(len(order)))
    divide_by_totals = sparse.diags_array(1 / totals)
    X = divide_by_totals @ (joins @ (runs @ whole.X))
    target = divide_by_totals @ (joins @ (runs @ whole.target))
    X = X.tocsr().sorted_indices() if sparse.issparse(X) else X
    return as_pieces(whole, X, target, totals, groups=groups)


def split(rows: Screened, _: None, theta: Array) -> tuple[Array | None, tuple[int, int]]:
    """Split the groups that straddle the fit. Also count their rows, and the new groups."""
    groups = rows.groups
    if groups is None:
        return None, (0, 0)
    r = rows.whole.residual(theta)
    is_above, is_below = r > TIE, r < -TIE
    has_both_sides = (np.bincount(groups, is_above) > 0) & (np.bincount(groups, is_below) > 0)
    straddles = has_both_sides[groups]
    count = int(np.count_nonzero(straddles))
    if count:
        if count <= _MOST_DISSOLVED_SHARE * len(r):
            parts = np.arange(count)
        else:  # Each group falls into its rows on the fit, above it and below it.
            sides = np.where(is_above, 1, np.where(is_below, 2, 0))
            parts = (3 * groups + sides)[straddles]
        groups = groups.copy()
        groups[straddles] = len(r) + parts
        groups = _numbered(groups)
    return groups, (count, int(groups.max()) + 1)


def _numbered(keys: Array) -> Array:
    """Equal integers get the same number, counting from 0 without gaps."""
    keys = keys - keys.min()
    return (np.bincount(keys) > 0).cumsum()[keys] - 1
