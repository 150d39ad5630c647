"""The two-class problems of one-vs-one."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.runtime.threads import spans
from ..kernels import Gram
from .problem_sets import ProblemSet
from .stack import Stack
from .voting import pair_classes

#: A ν that exceeds the largest feasible one by less than this share does so only by rounding.
_ROUNDING = 1e-12
#: The digits of the largest feasible ν that an error shows.
_SHOWN_DIGITS = 6


class Pair(NamedTuple):
    """The training rows of two classes. For several pairs, the arrays have one more axis."""

    #: Positions in the caller's data, increasing; -1 for padding.
    rows: Array
    #: ±1 for each row.
    signs: Array
    #: The sample weight times the class weight of each row.
    weights: Array
    #: Each row's entry in its column of a table: the other class, not counting the row's own.
    other_class: Array


class ClassPairs(ProblemSet):
    """Rows sorted into classes, and into the pairs (0, 1), (0, 2), ..., (1, 2), ...

    A row whose label is not among the ``labels`` gets the weight 0.
    """

    labels: Array

    def __init__(self, labels: Array, class_weight: Array, y: Array, sample_weight: Array) -> None:
        n_classes = len(labels)
        self.labels = labels
        self.class_weight = class_weight
        self.sample_weight = sample_weight
        #: The number of each row's class.
        self.codes = np.minimum(labels.searchsorted(y), n_classes - 1)
        #: Each row's sample weight times its class weight.
        self.weights = np.where(
            labels[self.codes] == y, sample_weight * class_weight[self.codes], 0.0
        )
        weighted = self.weights.nonzero()[0]
        codes = self.codes[weighted]
        self._rows_by_class = weighted[codes.argsort(kind="stable")]
        self._sizes = np.bincount(codes, minlength=n_classes)
        self._starts = self._sizes.cumsum() - self._sizes
        self.count = math.comb(n_classes, 2)
        self.table_height = n_classes - 1
        self.largest = sum(sorted(self._sizes.tolist())[-2:])
        self._known_batches: dict[tuple[int, int], Pair] = {}

    @property
    def members(self) -> list[Array]:
        """The rows of each class that have a positive weight."""
        return np.split(self._rows_by_class, self._starts[1:])

    def only(self, is_kept: Array) -> "ClassPairs":
        """The same problems, in which all other rows have the weight 0."""
        sample_weight = np.where(is_kept & (self.weights > 0), self.sample_weight, 0.0)
        return ClassPairs(self.labels, self.class_weight, self.labels[self.codes], sample_weight)

    @cached_property
    def pairs(self) -> list[Pair]:
        """Each pair by itself."""
        batches = (self._batch(part) for part in spans(self.count, 1))
        return [Pair(*(values[0] for values in batch)) for batch in batches]

    def stack(self, gram: Gram, part: slice) -> Stack:
        rows, signs, weights, _ = self._batch(part)
        stack = Stack.classification(gram, rows, (rows >= 0).sum(axis=1), signs, weights)
        if self.count == 1:
            return stack
        return replace(stack, classes=np.where(self.weights, self.codes, -1))

    def places(self, part: slice) -> tuple[Array, Array]:
        batch = self._batch(part)
        return batch.other_class, batch.rows

    def support(self, is_support: Array) -> tuple[Array, Array]:
        rows = self._rows_by_class[is_support[self._rows_by_class]]
        sizes = np.bincount(self.codes[rows], minlength=len(self.labels))
        return rows.astype(np.int32), sizes.astype(np.int32)

    def slacks(self, residual: Array) -> Array:
        """The table of ξ = (1 - y f(x))₊, given that of y - f(x)."""
        is_first = np.arange(self.table_height)[:, None] >= self.codes
        return np.maximum(np.where(is_first, self._first_sign, -self._first_sign) * residual, 0)

    def table_of_pairs(self, values: Iterable[Array]) -> Array:
        """One table for the values of all pairs, each by itself."""
        return self.table(spans(self.count, 1), list(values))

    def describe(self, chosen: list[int]) -> str:
        """Name the first of the chosen pairs, and count the others."""
        first, second = list(combinations(self.labels.tolist(), 2))[chosen[0]]
        others = f" (and {len(chosen) - 1} more pairs)" if len(chosen) > 1 else ""
        return f"classes {first!r} and {second!r}{others}"

    def require_feasible(self, nu: float) -> None:
        """Raise a `ValueError` if some pair has no multipliers for this ν.

        Those of each class in a pair must sum to ν Σ s / 2, and none may exceed its weight s.
        """
        totals = np.bincount(self.codes, self.weights)
        lightest = totals.argmin()
        heaviest = totals.argmax()
        largest = 2 * totals[lightest] / (totals[lightest] + totals[heaviest])
        if nu <= (1 + _ROUNDING) * largest:
            return
        last_digit = 10.0 ** (math.floor(math.log10(largest)) + 1 - _SHOWN_DIGITS)
        rounded_down = math.floor(largest * (1 + _ROUNDING / 2) / last_digit) * last_digit
        labels = self.labels.tolist()
        raise ValueError(
            f"The specified nu is infeasible: the largest feasible nu is {rounded_down:.6g}, not "
            f"{nu}, because class {labels[lightest]!r} has so little weight beside class "
            f"{labels[heaviest]!r}. Lower nu, or use class_weight='balanced'."
        )

    @property
    def _first_sign(self) -> float:
        """As in SVC, the positive class is the second of two, but the first of a pair of many."""
        return -1.0 if self.count == 1 else 1.0

    def _batch(self, part: slice) -> Pair:
        """Some pairs, padded to the length of the longest."""
        key = part.start, part.stop
        if key not in self._known_batches:
            first, second = (classes[part, None] for classes in pair_classes(len(self.labels)))
            rows = self._rows_of(first, second)
            is_first = self.codes[rows] == first
            self._known_batches[key] = Pair(
                rows=rows,
                signs=np.where(is_first, self._first_sign, -self._first_sign),
                weights=np.where(rows >= 0, self.weights[rows], 0.0),
                other_class=np.where(is_first, second - 1, first),
            )
        return self._known_batches[key]

    def _rows_of(self, first: Array, second: Array) -> Array:
        """The rows of the pairs with these classes, increasing and then padded with -1."""
        if self.count == 1:
            return self.weights.nonzero()[0][None]
        first_sizes = self._sizes[first]
        sizes = first_sizes + self._sizes[second]
        slot = np.arange(sizes.max())
        start = np.where(
            slot < first_sizes, self._starts[first], self._starts[second] - first_sizes
        )
        is_padding = slot >= sizes
        rows = self._rows_by_class.take(start + slot, mode="clip")
        rows[is_padding] = len(self.codes)  # So that it is sorted to the end.
        rows.sort()
        rows[is_padding] = -1
        return rows
