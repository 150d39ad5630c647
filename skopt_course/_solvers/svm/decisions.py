"""What a model answers, given the value f(x) of each of its problems.

Each rule takes an array of shape (rows, problems). A classifier's `predict` gives class numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from .voting import class_scores, winners


class OneVsOne(NamedTuple):
    """The class that wins the most pairs."""

    #: Whether tied votes go to the class with the larger values, or else to the first.
    break_ties: bool
    #: Whether `decision_function` has a column for each pair, or else for each class.
    shows_pairs: bool
    #: Whether f(x) = 0 is a vote for a pair's second class, as in libsvm.
    zero_votes_second: bool = False

    def predict(self, values: Array) -> Array:
        if values.shape[1] == 1:  # Of only two classes, the second is the positive one.
            is_second = values[:, 0] >= 0 if self.zero_votes_second else values[:, 0] > 0
            return is_second.astype(np.intp)
        if self.zero_votes_second and not self.break_ties:
            values = np.where(values, values, -1.0)
        return winners(values, _count_classes(values), self.break_ties)

    def decision_function(self, values: Array) -> Array:
        if values.shape[1] == 1:
            return values[:, 0]
        return values if self.shows_pairs else class_scores(values, _count_classes(values))


def _count_classes(values: Array) -> int:
    """The k that has this many pairs, k (k - 1) / 2."""
    return math.isqrt(2 * values.shape[1]) + 1


class OneVsRest:
    """The class with the highest value. Two classes have one value, positive for the second."""

    def predict(self, values: Array) -> Array:
        if values.shape[1] == 1:
            return (values[:, 0] > 0).astype(np.intp)
        return values.argmax(axis=1)

    def decision_function(self, values: Array) -> Array:
        return values[:, 0] if values.shape[1] == 1 else values


class InsideOrOutside:
    """1 for a row within one class's region, and -1 for an outlier."""

    def predict(self, values: Array) -> Array:
        return np.where(values[:, 0] < 0, -1, 1)

    def decision_function(self, values: Array) -> Array:
        return values[:, 0]


class ValueItself:
    """A regression predicts f(x)."""

    def predict(self, values: Array) -> Array:
        return values[:, 0]

    def decision_function(self, values: Array) -> Array:
        return values[:, 0]


DecisionRule = OneVsOne | OneVsRest | InsideOrOutside | ValueItself
