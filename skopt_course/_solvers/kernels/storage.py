"""A kernel matrix whose values are computed once and then read."""

import numpy as np

from ..._base.arrays import Array
from ..._base.runtime.threads import spans
from ..._base.runtime.vectors import aligned, padded
from .kernel import Kernel
from .matrix import Gram
from .row_cache import write_rows

#: The values that a kernel function is asked for at once.
_VALUES_AT_ONCE = 2**19
#: A block has at least this many rows, or the calls of the function would cost more than its work.
_FEWEST_ROWS = 64


def stored(gram: Gram) -> Gram:
    """The matrix of all rows of a data set as a precomputed one, in float64."""
    K = _by_compiled_loops(gram) if gram.is_compiled else _by_blocks(gram)
    return with_values(gram, K)


def with_values(gram: Gram, K: Array) -> Gram:
    """`stored`, for a matrix whose values K the caller has computed."""
    K.flags.writeable = False  # The check reads it, so no solver may change it.
    return Gram(Kernel("precomputed"), K, np.zeros(0), gram.rows, source=gram)


def _by_compiled_loops(gram: Gram) -> Array:
    """K, padded with zeros to a square of whole SIMD vectors."""
    n, m = len(gram), padded(len(gram), np.float64)
    K = aligned((m, m), np.float64)
    write_rows(gram, np.arange(n), np.arange(n), K)
    K[n:], K[:, n:] = 0, 0
    return K


def _by_blocks(gram: Gram) -> Array:
    """K from the blocks up to its diagonal."""
    K = np.empty((len(gram), len(gram)))

    def fill(part: slice) -> None:
        K[part, : part.stop] = values = gram.block(part, slice(part.stop))
        K[: part.start, part] = values[:, : part.start].T

    gram.map(fill, spans(len(K), max(_VALUES_AT_ONCE // len(K), _FEWEST_ROWS)))
    return K
