"""Kernel values that the pairs of one-vs-one have in common.

Half of a row of a pair's K is about the row's own class, and is the same in all of that class's
pairs. With each pair's rows sorted by class, that half can be copied from a table.
"""

import threading

import numpy as np
from numpy.typing import DTypeLike

from ...._base.arrays import Array, line_starts
from ...._base.runtime.threads import raise_if_cancelled, spans
from ...._base.runtime.vectors import aligned, padded
from ...kernels import Gram
from ...kernels.row_cache import write_rows
from ..routes import CHEAP_KERNEL, FEWEST_SHARING_CLASSES
from ..stack import Path, Stack
from .compiled import StackArrays

#: The share of the whole cache that the table may take.
_CACHE_SHARE = 0.25
#: A class's values are computed for this many rows at a time, up to the diagonal, and mirrored.
_BLOCK_ROWS = 256


def within_classes(stack: Stack, path: Path, dtype: DTypeLike, cache_bytes: int) -> Array | None:
    """For each row of the data set, its kernel values with its own class; None unless that pays."""
    gram, classes = stack.gram, stack.classes
    if classes is None or len(path) > 1 or path[0].gamma is not None:
        return None
    if gram.cost <= CHEAP_KERNEL or gram.points(dtype).is_wide:
        return None
    sizes = np.bincount(classes[classes >= 0])
    shape = gram.data.shape[0], padded(sizes.max(), dtype)
    n_bytes = shape[0] * shape[1] * np.dtype(dtype).itemsize
    if len(sizes) < FEWEST_SHARING_CLASSES or n_bytes > _CACHE_SHARE * cache_bytes:
        return None
    key = "within classes", dtype, classes.tobytes()
    table = gram.shared(key, lambda: _SharedTable(shape, dtype, len(sizes)))
    needed = np.unique(classes[stack.rows[stack.lower < stack.upper]])
    return table.filled(gram, classes, needed.tolist())


class _SharedTable:
    """A table that the threads of one fit fill together, a class at a time."""

    def __init__(self, shape: tuple[int, int], dtype: DTypeLike, n_classes: int) -> None:
        self.values = aligned(shape, dtype)
        self.locks = [threading.Lock() for _ in range(n_classes)]
        self.is_filled = [False] * n_classes

    def __reduce__(self) -> tuple[type, tuple]:
        """Another process gets an empty table, since locks cannot be pickled."""
        return type(self), (self.values.shape, self.values.dtype, len(self.locks))

    def filled(self, gram: Gram, classes: Array, needed: list[int]) -> Array:
        """The table with these classes filled in. Those that others work on are left till last."""
        for waits in (False, True):
            for number in needed:
                if not self.locks[number].acquire(blocking=waits):
                    continue
                try:
                    if not self.is_filled[number]:
                        self._fill(gram.take(np.flatnonzero(classes == number)))
                        self.is_filled[number] = True
                finally:
                    self.locks[number].release()
        return self.values

    def _fill(self, own: Gram) -> None:
        positions = np.arange(len(own))
        for block in spans(len(own), _BLOCK_ROWS):
            raise_if_cancelled()
            write_rows(
                own.take(positions[: block.stop]), positions[block], own.rows[block], self.values
            )
            below_diagonal = self.values[own.rows[block], : block.start]
            self.values[own.rows[: block.start], block] = below_diagonal.T


def sorted_by_class(pairs: StackArrays) -> tuple[StackArrays, Array]:
    """Each pair with its positive class first, and the flat positions that its rows come from."""
    is_padding = np.arange(pairs.rows.shape[1]) >= pairs.sizes[:, None]
    kinds = np.where(is_padding, 2, pairs.lower < 0).astype(np.int8)
    order = kinds.argsort(kind="stable") + line_starts(kinds)
    in_order = pairs._replace(
        rows=pairs.rows.take(order),
        target=pairs.target.take(order),
        lower=pairs.lower.take(order),
        upper=pairs.upper.take(order),
    )
    return in_order, order
