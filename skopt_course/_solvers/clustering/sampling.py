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

#: Each round after the first cuts a cell into 2^this parts.
_BITS = 6
#: Cells in the first round for each uniform number, as a power of two.
_FIRST_BITS = 2
#: Cells with about this many rows are listed rather than cut again.
_LISTED_ROWS = 32
#: Up to this many rows are all listed at once, which takes fewer calls.
_FEW_ROWS = 2048

#: The mass of each row in a block.
Mass = Callable[[WeightedRows, Assignment], Array]


class _Remaining(NamedTuple):
    """A block's rows in the cells that were hit so far."""

    positions: Array
    masses: Array
    cells: Array


def draw(blocks: Blocks, states: States, n_rows: int, mass: Mass, uniforms: Array) -> Matrix | None:
    """One row for each uniform number in [0, 1), or None if there is no mass."""
    found = draw_distinct(blocks, states, n_rows, mass, uniforms)
    return None if found is None else found[0][found[1]]


def draw_distinct(
    blocks: Blocks, states: States, n_rows: int, mass: Mass, uniforms: Array
) -> tuple[Matrix, Array] | None:
    """The different rows that `draw` gives, and each uniform number's position among them."""
    if n_rows <= _FEW_ROWS:
        states, lists = blocks.apply(_list_all, states, mass)
        hashes, masses = _merge(lists)
        starts, parents = np.array([0, len(hashes)]), np.zeros(len(uniforms), np.intp)
        if not masses.any():
            return None
        return _fetch(blocks, states, hashes, _locate(masses, starts, parents, uniforms)[0])
    bits = len(uniforms).bit_length() + _FIRST_BITS
    states, histograms = blocks.apply(_weigh_cells, states, mass, bits)
    masses = np.sum(histograms, axis=0)
    if not masses.any():
        return None
    parents, starts = np.zeros(len(uniforms), np.intp), np.array([0, len(masses)])
    while True:
        cells, uniforms = _locate(masses, starts, parents, uniforms)
        was_hit, parents = _hits(cells, len(masses))
        n_hit = np.count_nonzero(was_hit)
        if n_rows <= _LISTED_ROWS << bits:
            break
        bits += _BITS
        states, histograms = blocks.apply(_weigh_parts, states, was_hit, bits)
        masses, starts = np.sum(histograms, axis=0), np.arange(n_hit + 1) << _BITS
    states, lists = blocks.apply(_list_rows, states, was_hit)
    hashes, masses = _merge(lists)
    starts = np.flatnonzero(np.diff(hashes >> (64 - bits))) + 1
    winners, _ = _locate(masses, np.concatenate([[0], starts, [len(hashes)]]), parents, uniforms)
    return _fetch(blocks, states, hashes, winners)


def _locate(masses: Array, starts: Array, parents: Array, uniforms: Array) -> tuple[Array, Array]:
    """Which part of its parent each uniform number hits, and where in that part."""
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


def _fetch(blocks: Blocks, states: States, hashes: Array, winners: Array) -> tuple[Matrix, Array]:
    """The different rows that have these of the hashes, and each winner's position among them."""
    has_won, positions = _hits(winners, len(hashes))
    _, answers = blocks.apply(_rows_with, states, wanted := hashes[has_won])
    if len(answers) == 1:  # A block lists its rows in the order of their hashes.
        return answers[0][1], positions
    found = np.concatenate([own for own, _ in answers])
    order = found.argsort()
    return stack_rows([X for _, X in answers])[order[found[order].searchsorted(wanted)]], positions


def _list_all(
    rows: WeightedRows, state: Assignment, mass: Mass
) -> tuple[Array, tuple[Array, Array]]:
    hashes, first, inverse = rows.distinct
    return first, (hashes, np.bincount(inverse, mass(rows, state)))


def _weigh_cells(
    rows: WeightedRows, state: Assignment, mass: Mass, bits: int
) -> tuple[_Remaining, Array]:
    masses, cells = mass(rows, state), (rows.hashes >> (64 - bits)).view(np.int64)
    return _Remaining(np.arange(len(cells)), masses, cells), np.bincount(cells, masses, 1 << bits)


def _weigh_parts(
    rows: WeightedRows, old: _Remaining, was_hit: Array, bits: int
) -> tuple[_Remaining, Array]:
    positions, masses, parents = _keep(old, was_hit)
    parts = (rows.hashes[positions] >> (64 - bits)).view(np.int64) % (1 << _BITS)
    cells = ((was_hit.cumsum() - 1)[parents] << _BITS) + parts
    histogram = np.bincount(cells, masses, int(np.count_nonzero(was_hit)) << _BITS)
    return _Remaining(positions, masses, cells), histogram


def _list_rows(
    rows: WeightedRows, old: _Remaining, was_hit: Array
) -> tuple[Array, tuple[Array, Array]]:
    positions, masses, _ = _keep(old, was_hit)
    hashes, first, inverse = np.unique(rows.hashes[positions], True, True)
    return positions[first], (hashes, np.bincount(inverse, masses))


def _rows_with(
    rows: WeightedRows, listed: Array, wanted: Array
) -> tuple[None, tuple[Array, Matrix]]:
    hashes = rows.hashes[listed]
    is_wanted = wanted.take(wanted.searchsorted(hashes), mode="clip") == hashes
    return None, (hashes[is_wanted], rows.X[listed[is_wanted]])


def _keep(old: _Remaining, was_hit: Array) -> _Remaining:
    kept = np.flatnonzero(was_hit[old.cells])
    return _Remaining(*(field[kept] for field in old))
