"""Kernel values that the pairs of one-vs-one have in common.

Half of a row of a pair's K is about the row's own class, and is the same in all of that class's
pairs. With each pair's rows sorted by class, that half can be copied from a table.
"""

import numpy as np
from numpy.typing import DTypeLike

from ...._base.arrays import Array, line_starts
from ...._base.runtime.threads import parallel_map
from ...._base.runtime.vectors import aligned, padded
from ...kernels import Gram
from ...kernels.row_cache import write_rows
from ..routes import CHEAP_KERNEL, FEWEST_SHARING_CLASSES
from ..stack import Path, Stack
from .compiled import StackArrays

#: The share of the whole cache that the table may take.
_CACHE_SHARE = 0.25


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
    key = "within", dtype, classes.tobytes()
    return gram.shared(key, lambda: _table(gram, classes, shape, dtype))


def _table(gram: Gram, classes: Array, shape: tuple[int, int], dtype: DTypeLike) -> Array:
    table = aligned(shape, dtype)

    def fill(number: int) -> None:
        own = gram.take(np.flatnonzero(classes == number))
        write_rows(own, np.arange(len(own)), own.rows, table)

    parallel_map(fill, range(classes.max() + 1))
    return table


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
