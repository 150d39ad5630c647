"""Drawing rows with probability proportional to a mass, whatever their order and their blocks.

Lay the rows out in the order of their hashes, each as long as its mass, and throw darts. Copies
of a row then lie side by side, as one row of their total weight would. No one forms that order:
histograms over ever more bits of the hash find the *cell* that each dart has hit.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._runtime.blocks import Blocks, States
from .._typing import Array, Matrix
from .assignment import Assignment
from .rows import Rows, stack

#: Each round after the first cuts a cell into 2^this parts.
_BITS = 6
#: Cells in the first round for each dart, as a power of two.
_FIRST_BITS = 2
#: Cells with about this many rows are listed rather than cut again.
_LISTED_ROWS = 32

#: The mass of each row in a block.
Mass = Callable[[Rows, Assignment], Array]


class _InPlay(NamedTuple):
    """A block's rows in the cells that were hit so far."""

    positions: Array
    masses: Array
    cells: Array


def draw(blocks: Blocks, states: States, n_rows: int, mass: Mass, darts: Array) -> Matrix | None:
    """One row for each dart in [0, 1), or None if there is no mass."""
    bits = len(darts).bit_length() + _FIRST_BITS
    states, histograms = blocks.apply(_weigh_cells, states, mass, bits)
    masses = np.sum(histograms, axis=0)
    if not masses.any():
        return None
    parents, starts = np.zeros(len(darts), np.intp), np.array([0, len(masses)])
    while True:
        cells, darts = _throw(masses, starts, parents, darts)
        was_hit = np.bincount(cells, minlength=len(masses)) > 0
        parents, n_hit = was_hit.cumsum()[cells] - 1, np.count_nonzero(was_hit)
        if n_rows <= _LISTED_ROWS << bits:
            break
        bits += _BITS
        states, histograms = blocks.apply(_weigh_parts, states, was_hit, bits)
        masses, starts = np.sum(histograms, axis=0), np.arange(n_hit + 1) << _BITS
    states, lists = blocks.apply(_list_rows, states, was_hit)
    hashes, masses = _merge(*map(np.concatenate, zip(*lists, strict=True)))
    starts = np.flatnonzero(np.diff(hashes >> (64 - bits))) + 1
    winners, _ = _throw(masses, np.concatenate([[0], starts, [len(hashes)]]), parents, darts)
    return _fetch(blocks, states, hashes[winners])


def _throw(masses: Array, starts: Array, parents: Array, darts: Array) -> tuple[Array, Array]:
    """Which part of its parent each dart hits, and where in that part."""
    edges = np.concatenate([[0], masses.cumsum()])
    low, high = edges[starts[parents]], edges[starts[parents + 1]]
    spots = np.minimum(low + darts * (high - low), np.nextafter(high, 0))
    parts = edges.searchsorted(spots, side="right") - 1
    return parts, (spots - edges[parts]) / (edges[parts + 1] - edges[parts])


def _merge(hashes: Array, masses: Array) -> tuple[Array, Array]:
    """The different hashes in order, and the total mass of each."""
    unique, inverse = np.unique(hashes, return_inverse=True)
    return unique, np.bincount(inverse, masses)


def _fetch(blocks: Blocks, states: States, wanted: Array) -> Matrix:
    _, answers = blocks.apply(_rows_with, states, np.sort(wanted))
    found = np.concatenate([hashes for hashes, _ in answers])
    order = found.argsort()
    return stack([X for _, X in answers])[order[found[order].searchsorted(wanted)]]


def _weigh_cells(rows: Rows, state: Assignment, mass: Mass, bits: int) -> tuple[_InPlay, Array]:
    masses, cells = mass(rows, state), (rows.hashes >> (64 - bits)).view(np.int64)
    return _InPlay(np.arange(len(cells)), masses, cells), np.bincount(cells, masses, 1 << bits)


def _weigh_parts(rows: Rows, old: _InPlay, was_hit: Array, bits: int) -> tuple[_InPlay, Array]:
    positions, masses, parents = _keep(old, was_hit)
    parts = (rows.hashes[positions] >> (64 - bits)).view(np.int64) % (1 << _BITS)
    cells = ((was_hit.cumsum() - 1)[parents] << _BITS) + parts
    histogram = np.bincount(cells, masses, int(np.count_nonzero(was_hit)) << _BITS)
    return _InPlay(positions, masses, cells), histogram


def _list_rows(rows: Rows, old: _InPlay, was_hit: Array) -> tuple[Array, tuple[Array, Array]]:
    positions, masses, _ = _keep(old, was_hit)
    hashes, first, inverse = np.unique(rows.hashes[positions], True, True)
    return positions[first], (hashes, np.bincount(inverse, masses))


def _rows_with(rows: Rows, listed: Array, wanted: Array) -> tuple[None, tuple[Array, Matrix]]:
    hashes = rows.hashes[listed]
    is_wanted = wanted.take(wanted.searchsorted(hashes), mode="clip") == hashes
    return None, (hashes[is_wanted], rows.X[listed[is_wanted]])


def _keep(old: _InPlay, was_hit: Array) -> _InPlay:
    kept = np.flatnonzero(was_hit[old.cells])
    return _InPlay(*(field[kept] for field in old))
