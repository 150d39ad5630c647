"""Problems without a few of their rows, as in leave-one-out cross-validation.

Leaving out rows whose multipliers are zero keeps β optimal, so most folds need no fit. The others
start from the solution for all rows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..kernels import Gram
from .problem import room_to_move
from .problem_sets import ProblemSet
from .stack import PathPoint, Stack


class Refit(NamedTuple):
    """One problem of a stack that has to be solved again for one fold."""

    fold: int
    problem: int


def find_refits(
    whole: Stack, beta: Array, point: PathPoint, left_out: Sequence[Array]
) -> list[Refit]:
    """The problems whose solution β may change without each fold's rows."""
    # Without a free multiplier a range of intercepts is optimal, and any row may bound it.
    has_free = room_to_move(beta, *whole.bounds(point.C)).max(axis=1, keepdims=True) > 0
    # The last column is for the padding.
    matters = np.zeros((len(whole), len(whole.gram) + 1), bool)
    np.put_along_axis(matters, whole.rows, (beta != 0) | ~has_free, axis=1)
    return [
        Refit(fold, problem)
        for fold, rows in enumerate(left_out)
        for problem in np.flatnonzero(matters[:, rows].any(axis=1)).tolist()
    ]


class LeftOutProblems(ProblemSet):
    """Some `Refit` problems. A table has a row for each."""

    def __init__(self, whole: Stack, refits: Sequence[Refit], left_out: Sequence[Array]) -> None:
        self.count = self.table_height = len(refits)
        self.largest = whole.rows.shape[1]
        self.sample_weight = np.ones(len(whole.gram))  # The weights are in the bounds.
        self._problems = np.array([refit.problem for refit in refits])
        rows = whole.rows[self._problems]
        is_left_out = np.zeros((self.count, len(whole.gram) + 1), bool)
        is_left_out[:, -1] = True  # The padding.
        for position, refit in enumerate(refits):
            is_left_out[position, left_out[refit.fold]] = True
        is_dropped = np.take_along_axis(is_left_out, rows, axis=1)
        self._sizes = np.count_nonzero(~is_dropped, axis=1)
        #: Each problem's entries in ``whole``, the kept ones first.
        self._entries = is_dropped.argsort(axis=1, kind="stable")[:, : self._sizes.max()]
        self._is_kept = np.arange(self._entries.shape[1]) < self._sizes[:, None]
        self._rows = self._kept(whole.rows, padding=-1)
        self._whole = whole

    def stack(self, gram: Gram, part: slice) -> Stack:
        whole = self._whole
        return Stack(
            gram=gram,
            rows=self._rows[part],
            sizes=self._sizes[part],
            target=self._kept(whole.target, part=part),
            lower=self._kept(whole.lower, part=part),
            upper=self._kept(whole.upper, part=part),
        )

    def places(self, part: slice) -> tuple[Array, Array]:
        return np.arange(self.count)[part, None], self._rows[part]

    def support(self, is_support: Array) -> tuple[Array, Array]:
        rows = is_support.nonzero()[0]
        return rows, np.array([len(rows)])

    def start(self, beta: Array) -> Array:
        """The table of the multipliers that each problem has kept of the whole stack's β."""
        return self.table([slice(0, self.count)], [self._kept(beta)])

    def _kept(self, values: Array, part: slice = slice(None), padding: int = 0) -> Array:
        own = values[self._problems[part, None], self._entries[part]]
        return np.where(self._is_kept[part], own, padding)
