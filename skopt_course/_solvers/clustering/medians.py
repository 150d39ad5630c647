"""Exact weighted medians of rows that lie in several blocks.

A *cell* is one feature of one cluster. Its median lies between the least and the greatest of the
blocks' own medians. With one block that settles it. Otherwise histograms narrow the bracket: each
bin reports its weight and its two extreme values, so the search ends on values of the data.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, to_dense
from ..._base.runtime.blocks import Blocks, States
from ..._base.runtime.threads import spans
from .assignment import Assignment
from .block_medians import WEIGHT_TIE, block_medians, grouped
from .rows import WeightedRows

#: The cells whose medians are still open share this many bins in each round.
_BINS_PER_ROUND = 2**15
#: A cell gets at least this many bins, so that its bracket shrinks in every round.
_FEWEST_BINS_PER_CELL = 4
#: A cell gets at most this many bins, which keeps the blocks' summaries small.
_MOST_BINS_PER_CELL = 256
#: Entries compared at once, so that they stay in the cache.
_ENTRIES_AT_ONCE = 2**16


class _Brackets(NamedTuple):
    """The open cells, as ascending flat positions in the centres, and where their medians lie."""

    cells: Array
    low: Array
    high: Array


class _BracketedEntries(NamedTuple):
    """A block's entries inside the brackets; ``places`` are positions among the open cells."""

    places: Array
    values: Array
    weights: Array


def medians(blocks: Blocks, states: States, centres: Array, sizes: Array, wanted: Array) -> Array:
    """The centres, with each wanted one moved to the midpoint of its cluster's two medians."""
    _, answers = blocks.apply(block_medians, states, wanted)
    lower, upper = centres.copy(), centres.copy()
    lower[wanted], upper[wanted] = answers[0]
    if len(answers) > 1:
        lower[wanted] = np.min([low for low, _ in answers], axis=0)
        upper[wanted] = np.max([high for _, high in answers], axis=0)
        _narrow(blocks, states, sizes.repeat(centres.shape[1]), lower.ravel(), upper.ravel())
    return (lower + upper) / 2


def _narrow(blocks: Blocks, states: States, totals: Array, lower: Array, upper: Array) -> None:
    """Shrink each cell's bracket to its lower and upper median."""
    cells = np.flatnonzero(lower < upper)
    weight_below = np.zeros(len(totals))
    still_open = None
    while len(cells):
        brackets = _Brackets(cells, lower[cells], upper[cells])
        n_bins = min(max(_BINS_PER_ROUND // len(cells), _FEWEST_BINS_PER_CELL), _MOST_BINS_PER_CELL)
        if still_open is None:
            states, answers = blocks.apply(_first_histograms, states, brackets, n_bins)
        else:
            states, answers = blocks.apply(_next_histograms, states, still_open, brackets, n_bins)
        below, bin_weights, least_by_block, greatest_by_block = zip(*answers, strict=True)
        weight_below[cells] += sum(below)
        up_to_bin = weight_below[cells, None] + np.sum(bin_weights, axis=0).cumsum(axis=1)
        shares = up_to_bin / totals[cells, None]
        shares[:, -1] = 1  # The last bin holds the bracket's end, whatever the rounding.
        least = np.min(least_by_block, axis=0)
        greatest = np.max(greatest_by_block, axis=0)
        is_filled = least <= greatest
        lower_bin = (is_filled & (shares >= 0.5 - WEIGHT_TIE)).argmax(axis=1)
        upper_bin = (is_filled & (shares > 0.5 + WEIGHT_TIE)).argmax(axis=1)
        # In different bins, the two medians are the values on either side of the gap.
        together = lower_bin == upper_bin
        each = np.arange(len(cells))
        lower[cells] = np.where(together, least[each, lower_bin], greatest[each, lower_bin])
        upper[cells] = np.where(together, greatest[each, upper_bin], least[each, upper_bin])
        still_open = together & (lower[cells] < upper[cells])
        cells = cells[still_open]


#: For each open cell, the weight below its bracket, and then the three tables of `_histograms`.
Histograms = tuple[Array, Array, Array, Array]


def _first_histograms(
    rows: WeightedRows, state: Assignment, brackets: _Brackets, n_bins: int
) -> tuple[_BracketedEntries, Histograms]:
    """The step that collects the entries inside the brackets, and weighs those below."""
    k, d = state.centres.shape
    order, ends = grouped(state)
    edges = np.searchsorted(brackets.cells, d * np.arange(k + 1))
    below = np.zeros(len(brackets.cells))
    found = [(np.empty(0, np.intp), np.empty(0), np.empty(0))]
    for j in np.flatnonzero(np.diff(edges)):
        members = order[ends[j - 1] if j else 0 : ends[j]]
        own = slice(edges[j], edges[j + 1])  # The open cells of cluster j.
        features = brackets.cells[own] - j * d
        low, high = brackets.low[own], brackets.high[own]
        width = len(features) if sparse.issparse(rows.X) else d
        for part in spans(len(members), max(_ENTRIES_AT_ONCE // width, 1)):
            X, weights = rows.X[members[part]], rows.weights[members[part]]
            values = to_dense(X if len(features) == d else X[:, features])
            under = values < low
            below[own] += weights @ under
            row, column = np.divmod(np.flatnonzero((values <= high) & ~under), len(features))
            found.append((own.start + column, values[row, column], weights[row]))
    entries = _BracketedEntries(*map(np.concatenate, zip(*found, strict=True)))
    return entries, (below, *_histograms(entries, brackets, n_bins))


def _next_histograms(
    _: WeightedRows, old: _BracketedEntries, still_open: Array, brackets: _Brackets, n_bins: int
) -> tuple[_BracketedEntries, Histograms]:
    """The step that drops the entries outside the new brackets, and weighs those below."""
    places, values, weights = (field[still_open[old.places]] for field in old)
    places = (still_open.cumsum() - 1)[places]
    under = values < brackets.low[places]
    below = np.bincount(places, np.where(under, weights, 0.0), len(brackets.cells))
    inside = ~under & (values <= brackets.high[places])
    entries = _BracketedEntries(places[inside], values[inside], weights[inside])
    return entries, (below, *_histograms(entries, brackets, n_bins))


def _histograms(
    entries: _BracketedEntries, brackets: _Brackets, n_bins: int
) -> tuple[Array, Array, Array]:
    """The weight, the least and the greatest value in each of a bracket's equal bins."""
    places, values, weights = entries
    position = (values - brackets.low[places]) / (brackets.high - brackets.low)[places]
    bins = places * n_bins + np.minimum((position * n_bins).astype(np.intp), n_bins - 1)
    size = len(brackets.cells) * n_bins
    least = np.full(size, np.inf)
    greatest = np.full(size, -np.inf)
    np.minimum.at(least, bins, values)
    np.maximum.at(greatest, bins, values)
    shape = -1, n_bins
    return (
        np.bincount(bins, weights, size).reshape(shape),
        least.reshape(shape),
        greatest.reshape(shape),
    )
