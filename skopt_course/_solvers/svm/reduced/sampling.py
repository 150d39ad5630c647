"""A random sample of distinct rows, which depends on neither their order nor their blocks.

It has the rows with the lowest hashes. Copies of a row become one row with all of their weight.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._base.arrays import Array, Matrix, stack_rows
from ...._base.hashes import row_hashes
from ...._base.runtime.blocks import Blocks

_LARGEST_HASH = np.iinfo(np.uint64).max


class LabelledRows(NamedTuple):
    """A block of rows. Those with the weight 0 do not count."""

    X: Matrix
    #: A regression's targets as floats, or the number of each row's class as integers.
    y: Array
    weights: Array

    @property
    def classes(self) -> Array:
        """Each row's class. A regression has only one."""
        return self.y if self.y.dtype.kind == "i" else np.zeros(len(self.y), np.intp)

    def take(self, positions: Array | slice) -> "LabelledRows":
        """Some of the rows."""
        return LabelledRows(self.X[positions], self.y[positions], self.weights[positions])


class RowSample(NamedTuple):
    """Distinct rows, sorted by class and hash."""

    rows: LabelledRows
    #: Where each of them first occurs, if the blocks are put one after another.
    positions: Array
    #: For each class, the chance that a row had to be drawn.
    chances: Array

    def joined(self, other: "RowSample | None") -> "RowSample":
        """This sample, followed by those rows of another that it lacks."""
        if other is None:
            return self
        new = np.flatnonzero(~np.isin(other.positions, self.positions))
        rows = _concatenate([self.rows, other.rows.take(new)])
        return self._replace(rows=rows, positions=np.append(self.positions, other.positions[new]))


def sample_rows(blocks: Blocks, n_classes: int, per_class: int, seed: int) -> RowSample | None:
    """Up to ``per_class`` rows of each class, from blocks of `LabelledRows`, if there are any."""
    hashes, summaries = blocks.apply(_lowest_hashes, None, n_classes, per_class, seed)
    lengths, lowest = zip(*summaries, strict=True)
    limits = np.full(n_classes, _LARGEST_HASH, np.uint64)
    for number, of_class in enumerate(zip(*lowest, strict=True)):
        distinct = np.unique(np.concatenate(of_class))
        if len(distinct) > per_class:
            limits[number] = distinct[per_class] - np.uint64(1)

    starts = np.cumsum([0, *lengths[:-1]])
    drawn = zip(blocks.apply(_draw, hashes, limits)[1], starts, strict=True)
    found = [(own.rows, own.hashes, own.positions + start) for own, start in drawn if own]
    if not found:
        return None
    parts, own_hashes, positions = zip(*found, strict=True)
    rows = _concatenate(parts)
    merged = _merge_copies(rows, np.concatenate(own_hashes), np.concatenate(positions))
    return RowSample(merged.rows, merged.positions, limits / float(_LARGEST_HASH))


def _concatenate(parts: Sequence[LabelledRows]) -> LabelledRows:
    X, y, weights = zip(*parts, strict=True)
    return LabelledRows(stack_rows(X), np.concatenate(y), np.concatenate(weights))


class _HashedRows(NamedTuple):
    rows: LabelledRows
    hashes: Array
    positions: Array


def _lowest_hashes(
    block: LabelledRows, _: None, n_classes: int, count: int, seed: int
) -> tuple[Array, tuple[int, list[Array]]]:
    """The rows' hashes. The summary has their number, and each class's ``count + 1`` lowest."""
    hashes = row_hashes(block.X, seed) if len(block.y) else np.zeros(0, np.uint64)
    if block.y.dtype.kind == "f" and len(block.y):  # Rows with other targets are no copies.
        hashes += row_hashes(block.y[:, None])
    classes = np.where(block.weights != 0, block.classes, -1)
    lowest = [np.unique(hashes[classes == number])[: count + 1] for number in range(n_classes)]
    return hashes, (len(hashes), lowest)


def _draw(block: LabelledRows, hashes: Array, limits: Array) -> tuple[None, _HashedRows | None]:
    drawn = np.flatnonzero((hashes <= limits[block.classes]) & (block.weights != 0))
    return None, _merge_copies(block.take(drawn), hashes[drawn], drawn) if len(drawn) else None


def _merge_copies(rows: LabelledRows, hashes: Array, positions: Array) -> _HashedRows:
    order = np.lexsort((hashes, rows.classes))
    hashes, classes = hashes[order], rows.classes[order]
    is_new = np.append(True, (hashes[1:] != hashes[:-1]) | (classes[1:] != classes[:-1]))
    weights = np.add.reduceat(rows.weights[order], is_new.nonzero()[0])
    first = order[is_new]
    return _HashedRows(rows.take(first)._replace(weights=weights), hashes[is_new], positions[first])
