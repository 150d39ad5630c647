"""The ``score`` method of our classifiers and regressors.

Unlike scikit-learn's, it takes Dask input, also in chunks of unknown size.
"""

from typing import Any

import numpy as np
from sklearn.base import is_classifier

from .._dask import is_dask


def score(self: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """A classifier's accuracy, or a regressor's R².

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        If it is on Dask, its predictions are gathered, and X is not.
    y : array-like of shape (n_samples,)
    sample_weight : array-like of shape (n_samples,), optional

    Returns
    -------
    float
    """
    y, predictions, sample_weight = with_predictions(self, X, y, sample_weight)
    are_codes = type(y) is np.ndarray and y.dtype.kind == predictions.dtype.kind in "biu"
    if are_codes and sample_weight is None and y.shape == predictions.shape:
        return float(np.mean(y == predictions))  # Validation would outlast the prediction.
    from sklearn.metrics import accuracy_score, r2_score

    metric = accuracy_score if is_classifier(self) else r2_score
    return metric(y, predictions, sample_weight=sample_weight)


def with_predictions(estimator: Any, X: Any, y: Any, sample_weight: Any) -> tuple[Any, ...]:
    """y, the predictions and the weights, in memory."""
    if not is_dask(X):
        return y, estimator.predict(X), sample_weight
    from .._dask.alignment import computed, from_shared_tasks

    X, y, sample_weight = from_shared_tasks(X, y, sample_weight)
    return computed(y, estimator.predict(X), sample_weight)
