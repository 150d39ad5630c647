"""Evaluating f(x) = w'φ(x) + b on new rows, for all problems of a model at once."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._base.arrays import Array, Matrix, to_dense
from ..._base.runtime.blas import single_threaded_blas
from ..._base.runtime.memory import FEWER_ROWS, require_table
from ..._base.runtime.threads import parallel_map, spans, thread_limit
from ..kernels import group_sums
from .decisions import DecisionRule
from .voting import join_halves

#: Rows are predicted in chunks with this many values of f, which stay in the processor's cache.
_VALUES_AT_ONCE = 2**17
#: With very many classes, a chunk with fewer rows than this would fill no SIMD vector.
_FEWEST_ROWS = 16


class Function(Protocol):
    """From validated rows to w'φ(x), of shape (rows, problems)."""

    def __call__(self, X: Any, /) -> Array: ...


class Hyperplanes(NamedTuple):
    """The function w'x. ``weights`` has each problem's w as a column."""

    weights: Matrix

    def __call__(self, X: Matrix) -> Array:
        return to_dense(X @ self.weights)


class Vectors(Protocol):
    """Support vectors in any form that can be compared with new rows."""

    def sums(self, X: Any, weights: Array, groups: Array | None) -> Array:
        """k(X, vectors) @ weights.T, apart for each group; of shape (rows, groups, weights)."""


class GramColumns(NamedTuple):
    """The `Vectors` of a precomputed kernel, where X has the values with all training rows."""

    support: Array

    def sums(self, X: Array, weights: Array, groups: Array | None) -> Array:
        return group_sums(X.take(self.support, axis=1), weights, groups)


class KernelExpansion(NamedTuple):
    """The function Σ β_i k(x_i, x) over the support vectors, in the layout of `sklearn.svm`."""

    #: None may stand for no vectors at all.
    vectors: Vectors | None
    #: The table of β. The tables of several models stand one below the other.
    weights: Array
    #: How many of the vectors each class has.
    class_sizes: Array

    @classmethod
    def over_all(cls, vectors: Vectors, weights: Array) -> "KernelExpansion":
        """The functions that each have a row of ``weights``, with an entry for every vector."""
        return cls(vectors, weights, np.array([weights.shape[1]]))

    def __call__(self, X: Any) -> Array:
        n_rows = X.shape[0]
        n_classes = len(self.class_sizes)
        has_pairs = n_classes > 2
        if self.vectors is None or not self.weights.shape[1]:
            sums = np.zeros((n_rows, n_classes, len(self.weights)))
        else:
            sums = self.vectors.sums(X, self.weights, self.class_sizes if has_pairs else None)
        if not has_pairs:
            return sums[:, 0]
        by_model = sums.reshape(n_rows, n_classes, -1, n_classes - 1).swapaxes(1, 2)
        return join_halves(by_model).reshape(n_rows, -1)


class SideBySide(NamedTuple):
    """The values of several functions, as more columns."""

    functions: list[Function]

    def __call__(self, X: Any) -> Array:
        return np.concatenate([function(X) for function in self.functions], axis=1)


class Predictor(NamedTuple):
    """All that a model needs to predict validated rows."""

    function: Function
    #: b for each problem.
    intercept: Array
    rule: DecisionRule
    #: The classes, if there are any.
    labels: Array | None = None
    #: False if the function calls the caller's code, which then runs in the caller's thread.
    uses_threads: bool = True

    def values(self, X: Any) -> Array:
        """f(x), of shape (rows, problems)."""
        values = self.function(X)
        values += self.intercept
        return values

    def predict(self, X: Any) -> Array:
        """Each row's label, or its value in a regression."""
        return self.labelled(self.apply(self.rule.predict, X))

    def decision_function(self, X: Any) -> Array:
        """The scores behind `predict`."""
        return self.apply(self.rule.decision_function, X)

    def labelled(self, predictions: Array) -> Array:
        """The rule's predictions, with labels in place of the classes' numbers."""
        return predictions if self.labels is None else self.labels[predictions]

    def apply(self, answer: Callable[[Array], Array], X: Any) -> Array:
        """``answer(self.values(X))``, on so few rows at a time that the values stay small."""
        n_rows = X.shape[0]
        n_problems = len(self.intercept)
        chunk_size = max(_VALUES_AT_ONCE // n_problems, _FEWEST_ROWS)
        require_table(8, FEWER_ROWS, rows=min(n_rows, chunk_size), classes_or_pairs=n_problems)
        if n_rows <= chunk_size:
            return answer(self.values(X))

        example = answer(np.zeros((1, n_problems)))
        require_table(8, FEWER_ROWS, rows=n_rows, columns=example.size)
        answers = np.empty((n_rows, *example.shape[1:]), example.dtype)

        def fill(chunk: slice) -> None:
            answers[chunk] = answer(self.values(X[chunk]))

        chunks = spans(n_rows, chunk_size)
        # A few chunks would load the threads unevenly; they are better used inside each chunk.
        if self.uses_threads and len(chunks) >= 2 * thread_limit():
            with single_threaded_blas():
                parallel_map(fill, chunks)
        else:
            for chunk in chunks:
                fill(chunk)
        return answers
