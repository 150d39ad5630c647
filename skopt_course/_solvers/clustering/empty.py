"""Where the centre of an empty cluster goes: to the row that is farthest from its own centre."""

import numpy as np

from ..._base.arrays import EPSILON, Array, Matrix, stack_rows, to_dense
from ..._base.hashes import row_hashes
from ..._base.runtime.blocks import Blocks, States
from .assignment import Assignment
from .distances import norms
from .rows import WeightedRows, without_last_digits

#: A row this close to its centre, as a share of the centre's norm, differs only by the rounding
#: of a mean. Moving a centre there would empty the other cluster, and so on for ever.
_ROUNDING_OF_MEAN = 8 * EPSILON


def farthest_rows(blocks: Blocks, states: States, count: int, p: int) -> Array:
    """Up to ``count`` different rows, farthest first. Rows that lie on a centre are left out."""
    _, answers = blocks.apply(_farthest, states, count, p)
    distances, hashes, rows = zip(*answers, strict=True)
    unique, first = np.unique(np.concatenate(hashes), return_index=True)
    ranking = np.lexsort((unique, -np.concatenate(distances)[first]))
    return to_dense(stack_rows(list(rows))[first[ranking[:count]]])


def _farthest(
    rows: WeightedRows, state: Assignment, count: int, p: int
) -> tuple[None, tuple[Array, Array, Matrix]]:
    """The step that gives the distances, the hashes and the values of a block's farthest rows."""
    rounding_errors = (_ROUNDING_OF_MEAN * norms(state.centres, p)) ** p
    is_off_centre = state.distances > rounding_errors[state.labels]
    distances = np.where(is_off_centre, without_last_digits(state.distances), 0.0)
    remaining = distances.copy()
    chosen = np.empty(0, np.intp)
    hashes = np.empty(0, np.uint64)
    while len(chosen) < count and remaining.max(initial=0) > 0:
        tied = np.flatnonzero(remaining == remaining.max())
        unique, first = np.unique(row_hashes(rows.X[tied]), return_index=True)
        chosen = np.append(chosen, tied[first])[:count]
        hashes = np.append(hashes, unique)[:count]
        remaining[tied] = 0
    return None, (distances[chosen], hashes, rows.X[chosen])
