"""The rows that a kernel function compares, in a fit and in prediction.

A function may compare objects that are no rows of numbers, such as strings. Their Gram matrix is
then computed whole, and handled as a precomputed one. So is that of a function whose values depend
on all the rows that it gets.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array, Matrix
from ..._solvers.kernels import Kernel, SupportVectors, group_sums
from ..data import check_recorded_features
from .kernel_functions import (
    ByPosition,
    KernelFunction,
    as_taken,
    compare_objects,
    count_rows,
    depends_on_other_rows,
    indexable,
    is_plain,
    positions,
    take_rows,
    takes_as_given,
)


class FunctionRows(NamedTuple):
    """The training rows of a kernel function."""

    function: KernelFunction
    #: The rows in the form that the function gets.
    rows: Any
    #: The rows in float64. None if they are compared whole, as objects.
    floats: Matrix | None
    #: Whether the function's values depend on all the rows that it gets.
    needs_all_rows: bool

    @classmethod
    def of(cls, function: KernelFunction, rows: Any, floats: Matrix | None) -> "FunctionRows":
        """Try the function, to learn whether it can be called on blocks of these rows."""
        needs_all_rows = count_rows(rows) > 0 and depends_on_other_rows(function, rows)
        return cls(function, rows, None if needs_all_rows else floats, needs_all_rows)

    def all_rows(self) -> Any:
        """A copy of the rows if prediction needs all of them, and otherwise None."""
        if not self.needs_all_rows:
            return None
        return take_rows(self.rows, np.arange(count_rows(self.rows)))

    def vectors_at(self, support: Array) -> "FunctionVectors":
        """Copies of the rows at these positions."""
        is_given = self.floats is not None and self.rows is not self.floats
        return FunctionVectors(
            function=self.function,
            support=support,
            vectors=take_rows(self.rows, support) if self.floats is None else self.floats[support],
            given_vectors=take_rows(self.rows, support) if is_given else None,
            compares_objects=self.floats is None,
            all_rows=self.all_rows(),
        )


@dataclass(frozen=True)
class _GivenRows:
    """Rows to predict that stay in the caller's container. They can be sliced like a matrix."""

    function: ByPosition
    positions: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.positions.shape

    def __getitem__(self, rows: slice) -> "_GivenRows":
        return _GivenRows(self.function, self.positions[rows])


class FunctionVectors(NamedTuple):
    """The support vectors of a kernel function."""

    function: KernelFunction
    support: Array
    #: ``support_vectors_``: objects, or rows in float64.
    vectors: Any
    #: The same rows as the function gets them, if that is another form.
    given_vectors: Any
    #: Whether new rows are compared with the vectors at once, and not in blocks.
    compares_objects: bool
    #: All training rows, if the function cannot do with the support vectors alone.
    all_rows: Any

    def read_new_rows(self, estimator: Any, X: Any) -> Any:
        """Validate rows for `sums`, against the features that are recorded on the estimator."""
        if self.all_rows is not None:
            if hasattr(estimator, "n_features_in_"):
                X = as_taken(self.function, X, _as_floats(estimator, X))
            return compare_objects(self.function, X, self.all_rows).take(self.support, axis=1)
        if self.compares_objects:
            return compare_objects(self.function, X, self.vectors)
        floats = _as_floats(estimator, X)
        if not len(self.support) or (self.given_vectors is None and is_plain(X)):
            return floats
        given = indexable(X), self.vectors if self.given_vectors is None else self.given_vectors
        if takes_as_given(self.function, given, (floats, self.vectors)):
            return _GivenRows(ByPosition(self.function, *given), positions(floats.shape[0]))
        return floats

    def sums(self, X: Any, weights: Array, groups: Array | None) -> Array:
        """See `Vectors`."""
        if self.compares_objects:  # X has the kernel's values already.
            return group_sums(X, weights, groups)
        if isinstance(X, _GivenRows):
            vectors = SupportVectors(Kernel(X.function), positions(len(self.support)))
            return vectors.sums(X.positions, weights, groups)
        return SupportVectors(Kernel(self.function), self.vectors).sums(X, weights, groups)


def _as_floats(estimator: Any, X: Any) -> Matrix:
    return check_recorded_features(estimator, X, finite=False).astype(np.float64, copy=False)
