"""Validating the rows of a fit and of a prediction, and stating the problems that they make.

As in scikit-learn, validation records the features on an estimator, and reads nothing of its model.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import assert_all_finite, check_consistent_length
from sklearn.utils.validation import validate_data

from ..._base.arrays import Array, Matrix
from ..._base.runtime.memory import require_table
from ..._solvers.kernels import Gram, Kernel, SupportVectors
from ..._solvers.svm.pairs import ClassPairs
from ..._solvers.svm.predictor import GramColumns, KernelExpansion, Predictor, Vectors
from ..._solvers.svm.problem_sets import OneClass, Regression
from ..data import (
    as_targets,
    check_recorded_features,
    check_training_data,
    check_training_rows,
    refuse_missing,
)
from ..weights import check_weights, entry_variance
from .function_rows import FunctionRows, FunctionVectors
from .gram_matrices import check_gram_matrix
from .kernel_functions import ByPosition, as_taken, compare_objects, holds_objects, positions
from .labels import check_classes
from .penalized import LinearTargets
from .settings import FitSettings, KernelArguments

#: A row is in one pair with each other class. There it has the four numbers of a `Pair`, a
#: multiplier, a residual, and an entry in the table of all multipliers.
_PAIR_BYTES = 56
_FEWER_PAIRS = "Use fewer classes, or LinearSVC, which has no model for each pair of them."


@dataclass(frozen=True)
class TrainingRows:
    """The validated arguments of ``fit``."""

    #: The features. For a precomputed kernel, and for objects, their Gram matrix.
    X: Matrix
    #: Zeros if there are no targets.
    y: Array
    #: A `ProblemSet`, or the `LinearTargets` of one of liblinear's models.
    problems: Any
    #: None unless the kernel is a function.
    function_rows: FunctionRows | None = None

    def kernel_matrix(self, settings: FitSettings) -> Gram:
        """The matrix K of these rows, none of whose values is computed yet."""
        given = self.function_rows
        if settings.kernel.form == "precomputed" or (given and given.floats is None):
            check_gram_matrix(self.X)
            return Gram.of(self.X, Kernel("precomputed"))
        kernel = self.kernel(settings)
        if given and given.rows is not given.floats:
            by_position = ByPosition(given.function, given.rows, given.rows)
            return Gram.of(positions(len(self.y)), replace(kernel, form=by_position))
        # One class has no intercept that could make up for another origin.
        return Gram.of(self.X, kernel, centres=settings.task != "one class")

    def vectors_at(self, kernel: Kernel, support: Array) -> Vectors | None:
        """The rows at these positions, ready to be compared with new ones."""
        if self.function_rows:
            return self.function_rows.vectors_at(support)
        if kernel.form == "precomputed":
            return GramColumns(support)
        if not len(support):
            return None
        return SupportVectors(kernel, self.X[support].astype(np.float64, copy=False))

    def kernel(self, settings: FitSettings) -> Kernel:
        """The kernel, with the γ that these rows give it."""
        variance = partial(entry_variance, self.X, self.problems.sample_weight)
        return kernel_for(settings.kernel, self.X.shape[1], variance)


@dataclass(frozen=True, kw_only=True)
class RowsWithGram(TrainingRows):
    """Training rows whose kernel matrix a search has prepared already."""

    gram: Gram

    def kernel_matrix(self, settings: FitSettings) -> Gram:
        return self.gram


def kernel_for(
    arguments: KernelArguments, n_features: int, find_variance: Callable[[], float]
) -> Kernel:
    """The kernel, with a number for γ. The variance of X is found only if that needs it."""
    form, gamma, degree, coef0 = arguments
    if gamma == "auto":
        gamma = 1 / n_features
    elif gamma == "scale":
        variance = find_variance() if form in ("poly", "rbf", "sigmoid") else 0.0
        gamma = 1 / (n_features * variance) if variance else 1.0
    return Kernel(form, float(gamma), degree, coef0)


def read_training_rows(
    estimator: Any, settings: FitSettings, X: Any, y: Any, sample_weight: Any = None
) -> TrainingRows:
    """Validate the arguments of ``fit``, and record the features on the estimator."""
    form = settings.kernel.form
    function_rows = None
    if callable(form) and holds_objects(X):
        y = _check_targets_of_objects(estimator, settings, X, y)
        function_rows = FunctionRows.of(form, X, floats=None)
    else:
        given = X
        X, y = _check_numbers(estimator, settings, X, y)
        if callable(form):
            X = X.astype(np.float64, copy=False)
            function_rows = FunctionRows.of(form, as_taken(form, given, X), floats=X)
    if function_rows and function_rows.floats is None:
        X = compare_objects(form, function_rows.rows, function_rows.rows)
    return TrainingRows(X, y, state_problems(settings, y, sample_weight), function_rows)


def state_problems(settings: FitSettings, y: Array, sample_weight: Any = None) -> Any:
    """Check the weights, and return the `TrainingRows.problems` of a validated y."""
    if settings.task != "classification":
        weights = check_weights(sample_weight, len(y))
        if settings.penalized:
            return LinearTargets(y, weights)
        if settings.task == "one class":
            return OneClass(weights)
        return Regression(y, weights, settings.quantile)
    if settings.penalized:
        # A class of weight 0 stays, because its rows still count against the other classes.
        classes, weights = check_classes(
            y, sample_weight, settings.class_weight, keeps_weightless=True
        )
        return LinearTargets.of_classes(classes, y, weights)
    classes, weights = check_classes(y, sample_weight, settings.class_weight)
    if not settings.reduced:
        n_rows, n_others = int(np.count_nonzero(weights)), len(classes.labels) - 1
        require_table(_PAIR_BYTES, _FEWER_PAIRS, rows=n_rows, other_classes=n_others)
    return ClassPairs(classes.labels, classes.class_weight, y, weights)


def read_new_rows(estimator: Any, predictor: Predictor, X: Any) -> Any:
    """Validate rows for a predictor, against the features that are recorded on the estimator."""
    vectors = (
        predictor.function.vectors if isinstance(predictor.function, KernelExpansion) else None
    )
    if isinstance(vectors, FunctionVectors):
        return vectors.read_new_rows(estimator, X)
    if isinstance(vectors, GramColumns):
        _refuse_sparse_gram_matrix(X)
    return check_recorded_features(estimator, X)


def _check_targets_of_objects(estimator: Any, settings: FitSettings, X: Any, y: Any) -> Array:
    if settings.task == "one class":
        y = np.zeros(len(X))
    check_consistent_length(X, y)
    refuse_missing(y)
    y = validate_data(estimator, y=y)
    vars(estimator).pop("n_features_in_", None)
    return as_targets(y) if settings.task == "regression" else y


def _check_numbers(estimator: Any, settings: FitSettings, X: Any, y: Any) -> tuple[Matrix, Array]:
    is_precomputed = settings.kernel.form == "precomputed"
    if is_precomputed:
        _refuse_sparse_gram_matrix(X)
    # A Gram matrix shows whether it is finite in the test of its symmetry, which saves a pass.
    must_be_finite = not (is_precomputed or callable(settings.kernel.form))
    if settings.task == "one class":
        X = check_training_rows(estimator, X, finite=must_be_finite)
        y = np.zeros(X.shape[0])
    else:
        # Sorting a vectorizer's rows would take a third of the time of `LinearSVC`.
        must_be_sorted = settings.penalized is None
        X, y = check_training_data(estimator, X, y, finite=must_be_finite, sort=must_be_sorted)
    if is_precomputed and X.shape[0] != X.shape[1]:
        assert_all_finite(X, input_name="X")
        raise ValueError(
            "With kernel='precomputed', X must be the square Gram matrix of the training "
            f"rows; got shape {X.shape}."
        )
    return X, y


def _refuse_sparse_gram_matrix(X: Any) -> None:
    if sparse.issparse(X):
        raise TypeError("A precomputed kernel must be dense, not sparse. Pass X.toarray().")
