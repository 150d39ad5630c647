"""Drawing rows with probability proportional to a mass, whatever their order and their blocks.

Imagine the rows on a line in the order of their hashes, each as long as its mass. A uniform number
in [0, 1) picks a point on that line, and so a row. Copies of a row lie side by side, as one row of
their total weight would. Many rows are never sorted. A *cell* is the rows whose hashes start with
the same bits, and histograms over ever more bits find the cell that each point lies in.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Matrix, stack_rows
from ..._base.runtime.blocks import Blocks, States
from .assignment import Assignment
from .rows import WeightedRows

#: Each round after the first looks at this many more bits of the hashes.
_BITS_PER_ROUND = 6
#: The first round looks at this many more bits than it takes to count the uniform numbers.
_SPARE_BITS = 2
#: Cells with about this many rows are listed rather than cut again.
_MOST_ROWS_PER_LISTED_CELL = 32
#: Up to this many rows are all listed at once, which takes fewer calls.
_MOST_ROWS_LISTED_AT_ONCE = 2048

#: The mass of each row in a block.
Mass = Callable[[WeightedRows, Assignment], Array]


class _Remaining(NamedTuple):
    """A block's rows in the cells that were hit so far."""

    positions: Array
    masses: Array
    cells: Array


class Drawn(NamedTuple):
    """The outcome of some draws."""

    #: The different rows that were drawn.
    X: Matrix
    #: The mass of each of them, with all its copies.
    masses: Array
    #: For each draw, the position of its row in X.
    positions: Array


def draw(blocks: Blocks, states: States, n_rows: int, mass: Mass, uniforms: Array) -> Matrix | None:
    """One row for each uniform number in [0, 1), or None if there is no mass."""
    found = draw_distinct(blocks, states, n_rows, mass, uniforms)
    return None if found is None else found.X[found.positions]


def draw_distinct(
    blocks: Blocks, states: States, n_rows: int, mass: Mass, uniforms: Array
) -> Drawn | None:
    """`draw`, with each different row listed once."""
    parents = np.zeros(len(uniforms), np.intp)  # At first, all rows are one cell.
    if n_rows <= _MOST_ROWS_LISTED_AT_ONCE:
        states, lists = blocks.apply(_list_all, states, mass)
        hashes, masses = _merge(lists)
        if not masses.any():
            return None
        winners, _ = _locate(masses, np.array([0, len(hashes)]), parents, uniforms)
        return _fetch(blocks, states, hashes, masses, winners)
    bits = len(uniforms).bit_length() + _SPARE_BITS
    states, histograms = blocks.apply(_weigh_cells, states, mass, bits)
    masses = np.sum(histograms, axis=0)
    if not masses.any():
        return None
    starts = np.array([0, len(masses)])
    while True:
        cells, uniforms = _locate(masses, starts, parents, uniforms)
        was_hit, parents = _hits(cells, len(masses))
        n_hit = np.count_nonzero(was_hit)
        if n_rows <= _MOST_ROWS_PER_LISTED_CELL << bits:
            break
        bits += _BITS_PER_ROUND
        states, histograms = blocks.apply(_weigh_parts, states, was_hit, bits)
        masses = np.sum(histograms, axis=0)
        starts = np.arange(n_hit + 1) << _BITS_PER_ROUND
    states, lists = blocks.apply(_list_rows, states, was_hit)
    hashes, masses = _merge(lists)
    starts = np.flatnonzero(np.diff(hashes >> (64 - bits))) + 1
    winners, _ = _locate(masses, np.concatenate([[0], starts, [len(hashes)]]), parents, uniforms)
    return _fetch(blocks, states, hashes, masses, winners)


def _locate(masses: Array, starts: Array, parents: Array, uniforms: Array) -> tuple[Array, Array]:
    """Which part of its parent cell each uniform number hits, and where in that part.

    ``masses`` has the parts of all cells, and those of cell j are ``starts[j] : starts[j + 1]``.
    """
    edges = np.concatenate([[0], masses.cumsum()])
    low, high = edges[starts[parents]], edges[starts[parents + 1]]
    spots = np.minimum(low + uniforms * (high - low), np.nextafter(high, 0))
    parts = edges.searchsorted(spots, side="right") - 1
    return parts, (spots - edges[parts]) / (edges[parts + 1] - edges[parts])


def _hits(parts: Array, count: int) -> tuple[Array, Array]:
    """Which of so many parts are among these, and the place of each among those that are."""
    was_hit = np.bincount(parts, minlength=count) > 0
    return was_hit, was_hit.cumsum()[parts] - 1


def _merge(lists: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """The different hashes of all blocks in order, and the total mass of each."""
    if len(lists) == 1:
        return lists[0]
    hashes, masses = map(np.concatenate, zip(*lists, strict=True))
    unique, inverse = np.unique(hashes, return_inverse=True)
    return unique, np.bincount(inverse, masses)


def _fetch(blocks: Blocks, states: States, hashes: Array, masses: Array, winners: Array) -> Drawn:
    """Get the rows that have these of the hashes."""
    has_won, positions = _hits(winners, len(hashes))
    wanted = hashes[has_won]
    _, answers = blocks.apply(_rows_with, states, wanted)
    if len(answers) == 1:  # A block lists its rows in the order of their hashes.
        _, X = answers[0]
        return Drawn(X, masses[has_won], positions)
    found_hashes = np.concatenate([block_hashes for block_hashes, _ in answers])
    found_rows = stack_rows([X for _, X in answers])
    order = found_hashes.argsort()
    X = found_rows[order[found_hashes[order].searchsorted(wanted)]]
    return Drawn(X, masses[has_won], positions)


def _list_all(
    rows: WeightedRows, state: Assignment, mass: Mass
) -> tuple[Array, tuple[Array, Array]]:
    """The step that lists the different hashes of a block, with their masses."""
    hashes, first, inverse = rows.distinct
    return first, (hashes, np.bincount(inverse, mass(rows, state)))


def _weigh_cells(
    rows: WeightedRows, state: Assignment, mass: Mass, bits: int
) -> tuple[_Remaining, Array]:
    """The step that finds the mass of each cell of the first round."""
    masses = mass(rows, state)
    cells = (rows.hashes >> (64 - bits)).view(np.int64)
    return _Remaining(np.arange(len(cells)), masses, cells), np.bincount(cells, masses, 1 << bits)


def _weigh_parts(
    rows: WeightedRows, old: _Remaining, was_hit: Array, bits: int
) -> tuple[_Remaining, Array]:
    """The step that cuts the cells that were hit, and finds the mass of each part."""
    positions, masses, parents = _keep(old, was_hit)
    parts = (rows.hashes[positions] >> (64 - bits)).view(np.int64) % (1 << _BITS_PER_ROUND)
    cells = ((was_hit.cumsum() - 1)[parents] << _BITS_PER_ROUND) + parts
    histogram = np.bincount(cells, masses, int(np.count_nonzero(was_hit)) << _BITS_PER_ROUND)
    return _Remaining(positions, masses, cells), histogram


def _list_rows(
    rows: WeightedRows, old: _Remaining, was_hit: Array
) -> tuple[Array, tuple[Array, Array]]:
    """The step that lists the different hashes in the cells that were hit, with their masses."""
    positions, masses, _ = _keep(old, was_hit)
    hashes, first, inverse = np.unique(
        rows.hashes[positions], return_index=True, return_inverse=True
    )
    return positions[first], (hashes, np.bincount(inverse, masses))


def _rows_with(
    rows: WeightedRows, listed: Array, wanted: Array
) -> tuple[None, tuple[Array, Matrix]]:
    """The step that gives those of the listed rows whose hashes are wanted."""
    hashes = rows.hashes[listed]
    is_wanted = wanted.take(wanted.searchsorted(hashes), mode="clip") == hashes
    return None, (hashes[is_wanted], rows.X[listed[is_wanted]])


def _keep(old: _Remaining, was_hit: Array) -> _Remaining:
    kept = np.flatnonzero(was_hit[old.cells])
    return _Remaining(*(field[kept] for field in old))
