"""The problems that a training set makes: a regression, one class, or the `pairs` of classes."""

from abc import ABC, abstractmethod

import numpy as np

from ..._base.arrays import Array
from ..kernels import Gram
from .stack import Stack


class ProblemSet(ABC):
    """The problems of one training set, whatever the kernel and C.

    Values that belong to a row and a problem are kept as `sklearn.svm` keeps ``dual_coef_``: in a
    *table* that has a column for each training row, and an entry for each problem that it is in.
    """

    sample_weight: Array
    #: The classes, if there are any.
    labels: Array | None = None
    #: The number of problems.
    count: int = 1
    #: The rows of the largest problem.
    largest: int
    #: The number of problems that each row is in, which is the height of a table.
    table_height: int = 1

    @abstractmethod
    def stack(self, gram: Gram, part: slice) -> Stack:
        """Some of the problems, given the kernel matrix of all rows."""

    @abstractmethod
    def places(self, part: slice) -> tuple[Array, Array]:
        """Where each entry of that stack is in a table. The padding is in column -1."""

    @abstractmethod
    def support(self, is_support: Array) -> tuple[Array, Array]:
        """These rows in the order of ``support_``, and how many of them each class has."""

    def table(self, parts: list[slice], values: list[Array]) -> Array:
        """One table for the values of several stacks. A row without weight gets zeros."""
        table = np.zeros((self.table_height, len(self.sample_weight) + 1))
        for part, entries in zip(parts, values, strict=True):
            table[self.places(part)] = entries
        return table[:, :-1]


class _SingleProblem(ProblemSet):
    """One problem on the rows that have a weight."""

    def __init__(self, sample_weight: Array) -> None:
        self.sample_weight = sample_weight
        self.rows = sample_weight.nonzero()[0]
        self.largest = len(self.rows)

    @property
    def members(self) -> list[Array]:
        """As in `ClassPairs`, where all rows are one class."""
        return [self.rows]

    def places(self, part: slice) -> tuple[Array, Array]:
        return np.zeros((1, 1), np.intp), self.rows[None]

    def support(self, is_support: Array) -> tuple[Array, Array]:
        rows = is_support.nonzero()[0].astype(np.int32)
        return rows, np.array([len(rows)], dtype=np.int32)


class Regression(_SingleProblem):
    """The problem of fitting a tube to the targets y."""

    def __init__(self, y: Array, sample_weight: Array, quantile: float = 0.5) -> None:
        super().__init__(sample_weight)
        self.y = y
        self.quantile = quantile
        counted = y[self.rows]
        #: The range of the targets that have a weight.
        self.spread = float(counted.max() - counted.min())

    def only(self, is_kept: Array) -> "Regression":
        """The same problem, in which all other rows have the weight 0."""
        return Regression(self.y, self.sample_weight * is_kept, self.quantile)

    def stack(self, gram: Gram, part: slice) -> Stack:
        return Stack.regression(gram, self.y, self.sample_weight, self.quantile)


class OneClass(_SingleProblem):
    """The problem of finding a region that holds most rows."""

    def only(self, is_kept: Array) -> "OneClass":
        """The same problem, in which all other rows have the weight 0."""
        return OneClass(self.sample_weight * is_kept)

    def stack(self, gram: Gram, part: slice) -> Stack:
        return Stack.one_class(gram, self.sample_weight)
