"""Whole rows of a kernel matrix, and a cache of them."""

import numpy as np
from numpy.typing import DTypeLike

from ... import _loops
from ..._base.arrays import Array
from ..._base.runtime.threads import parallel_map
from ..._base.runtime.vectors import aligned, padded
from .matrix import Gram
from .products import FORMULA_COST, blocks, tasks

#: Reading a cached value from memory takes as long as about this many multiplications.
_READING_COST = 16


def write_rows(gram: Gram, chosen: Array, slots: Array, out: Array) -> None:
    """Set ``out[slots]`` to ``K[chosen]``. The rows of ``out`` are padded to whole SIMD vectors."""
    if not gram.is_compiled:

        def write_block(part: slice) -> None:
            out[slots[part], : len(gram)] = gram.block(chosen[part], slice(None))

        out[slots, len(gram) :] = 0
        gram.map(write_block, blocks(len(chosen), len(gram)))
        return
    dtype, d = out.dtype.type, gram.n_features
    formula, points, vectors = gram.formula, gram.points(dtype), gram.rows[chosen]

    def write_columns(part: slice) -> None:
        _loops.write_rows(formula, points, gram.rows[part], vectors, slots, out, part.start)

    cost = len(chosen) * (gram.cost + FORMULA_COST) + FORMULA_COST * (
        gram.cost if points.is_wide else d
    )
    parallel_map(write_columns, tasks(len(gram), cost))


class RowCache:
    """The most recently used rows of K that fit in ``n_bytes``."""

    def __init__(self, gram: Gram, dtype: DTypeLike, n_bytes: int) -> None:
        n, length = len(gram), padded(len(gram), dtype)
        capacity = min(max(n_bytes // (length * np.dtype(dtype).itemsize), 1), n)
        self._gram = gram
        self._rows = aligned((capacity, length), dtype)
        self._slot_of = np.full(n, -1)
        self._owner = np.full(capacity, -1)
        self._last_use = np.zeros(capacity, dtype=int)
        self._clock = 0
        #: Whether a row has had to make way for another.
        self.overflowed = False

    def product(self, columns: Array, weights: Array) -> Array:
        """K[:, columns] @ weights."""
        dtype, capacity = self._rows.dtype.type, len(self._rows)
        self._clock += 1
        slots = self._slot_of[columns]
        self._last_use[slots[slots >= 0]] = self._clock
        missing = np.flatnonzero(slots < 0)
        room = capacity - (len(columns) - len(missing))
        kept, surplus = missing[:room], missing[room:]
        if len(kept):
            slots[kept] = self._admit(columns[kept])

        total = np.zeros(self._rows.shape[1])
        used, factors = slots[slots >= 0], weights[slots >= 0].astype(dtype)
        parts = tasks(len(total), _READING_COST * len(used))
        parallel_map(
            lambda p: _loops.add_rows(self._rows, used, factors, p.start, p.stop, total), parts
        )
        total = total[: len(self._gram)]
        if len(surplus):
            self.overflowed = True
            total += self._gram.product(columns[surplus], weights[surplus], dtype)
        return total

    def copy_block(self, positions: Array, out: Array) -> Array:
        """Copy the cached rows of K[positions][:, positions] to the top of ``out``.

        Return which rows those are.
        """
        known = np.flatnonzero(self._slot_of[positions] >= 0)
        slots = self._slot_of[positions[known]].tolist()

        def copy(part: slice) -> None:
            for slot, copied in zip(slots[part], out[part, : len(positions)], strict=True):
                self._rows[slot].take(positions, out=copied, mode="clip")

        # Picking from a row brings most of it in from memory.
        parallel_map(copy, tasks(len(slots), _READING_COST * len(self._gram)))
        out[: len(known), len(positions) :] = 0
        return known

    def _admit(self, new: Array) -> Array:
        """Compute these rows in place of the least recently used, and return their slots."""
        slots = self._last_use.argsort(kind="stable")[: len(new)]
        evicted = self._owner[slots]
        self.overflowed |= bool(evicted.max() >= 0)
        self._slot_of[evicted[evicted >= 0]] = -1
        self._slot_of[new], self._owner[slots], self._last_use[slots] = slots, new, self._clock
        write_rows(self._gram, new, slots, self._rows)
        return slots
