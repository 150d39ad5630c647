"""Checks of X and y. What passes is a finite float array or a CSR matrix without duplicates."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, is_regressor
from sklearn.utils.validation import check_is_fitted, validate_data

from ..optimize._typing import Array, Matrix

#: float32 stays as it is, because the solvers make the one float64 copy that they need.
_FORMAT: dict[str, Any] = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}


def check_training_data(estimator: BaseEstimator, X: Any, y: Any) -> tuple[Matrix, Array]:
    """Validate the arguments of a supervised ``fit``, and record the features on the estimator."""
    X, y = validate_data(estimator, X, y, y_numeric=is_regressor(estimator), **_FORMAT)
    return _without_duplicates(X), y


def check_training_rows(estimator: BaseEstimator, X: Any) -> Matrix:
    """Validate the argument of an unsupervised ``fit``, and record the features."""
    return _without_duplicates(validate_data(estimator, X, **_FORMAT))


def check_new_rows(estimator: BaseEstimator, X: Any) -> Matrix:
    """Validate rows to predict against the features seen in ``fit``."""
    check_is_fitted(estimator)
    return _without_duplicates(validate_data(estimator, X, reset=False, **_FORMAT))


def _without_duplicates(X: Matrix) -> Matrix:
    # SciPy sorts and merges entries in place as a side effect of many operations.
    if sparse.issparse(X) and not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return X
