"""scikit-learn's functions of cross-validation, on our engine.

Each hands its arguments to scikit-learn's function of the same name if it can share nothing.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn import model_selection
from sklearn.preprocessing import LabelEncoder

from .._base.arrays import Array
from ._calls import RoutedCall, engine_takes
from ._engine import Engine, is_flag, is_one_metric
from ._folds import Data, length
from ._plan import Parameters
from ._progress import FitCounter, explain
from ._results import Record, report_failures, score_table
from ._scoring import ONLY, Predicting, Scoring

#: The methods of our machines that `cross_val_predict` can ask for.
_METHODS = "predict", "decision_function", "predict_proba", "predict_log_proba"


def cross_validate(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    groups: Any = None,
    scoring: Any = None,
    cv: Any = None,
    n_jobs: int | None = None,
    verbose: int = 0,
    params: dict[str, Any] | None = None,
    pre_dispatch: int | str = "2*n_jobs",
    return_train_score: bool = False,
    return_estimator: bool = False,
    return_indices: bool = False,
    error_score: Any = np.nan,
) -> dict[str, Any]:
    """`sklearn.model_selection.cross_validate`, with the work shared between the folds.

    The folds of one of our support vector machines are solved on all threads. Without earlier
    steps, and with a ``gamma`` other than ``"scale"``, they read one kernel matrix. If each leaves
    out only a few rows, they start from the fit to all rows, and most need no fit at all.

    Parameters
    ----------
    estimator, X, y, groups, scoring, cv, params, pre_dispatch, error_score
        As in scikit-learn.
    return_train_score, return_estimator, return_indices
        As in scikit-learn. With ``return_estimator``, each fold has a fit of its own.
    n_jobs, verbose
        As in `GridSearchCV`.

    Returns
    -------
    dict
        As in scikit-learn: each fold's times and scores.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skopt_course.model_selection import cross_validate
    >>> from skopt_course.svm import SVC
    >>> results = cross_validate(SVC(), *load_iris(return_X_y=True), scoring=["f1_macro"], cv=3)
    >>> results["test_f1_macro"].round(2)
    array([0.96, 0.98, 0.94])
    """
    call = dict(locals())
    has_metrics = is_one_metric(scoring) or isinstance(scoring, list | tuple | dict)
    is_valid = has_metrics and all(map(is_flag, [return_train_score, return_indices]))
    obstacle = "" if return_estimator is False else "anything, because of return_estimator"
    if not (is_valid and engine_takes(call, obstacle=obstacle)):
        return model_selection.cross_validate(**call)

    scorers = Scoring(estimator, scoring, error_score)
    data = RoutedCall.of("cross_validate", call, scorers).data()
    records = _evaluate(call, scorers, [{}], data, scores_training=return_train_score)
    report_failures(records, error_score)
    results: dict[str, Any] = {
        "fit_time": np.array([record.fit_time for record in records]),
        "score_time": np.array([record.score_time for record in records]),
    }
    if return_indices:
        results["indices"] = {
            "train": tuple(split.train for split in data.splits),
            "test": tuple(split.test for split in data.splits),
        }
    for metric in scorers.metric_names(scores for record in records for scores in record.scores):
        for side in ("test", "train") if return_train_score else ("test",):
            table = score_table(records, 1, metric, error_score, side)
            results[f"{side}_{metric or 'score'}"] = table[0]
    return results


def cross_val_score(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    groups: Any = None,
    scoring: Any = None,
    cv: Any = None,
    n_jobs: int | None = None,
    verbose: int = 0,
    params: dict[str, Any] | None = None,
    pre_dispatch: int | str = "2*n_jobs",
    error_score: Any = np.nan,
) -> Array:
    """`sklearn.model_selection.cross_val_score`, with the work shared as in `cross_validate`.

    Parameters
    ----------
    estimator, X, y, groups, scoring, cv, params, pre_dispatch, error_score
        As in scikit-learn.
    n_jobs, verbose
        As in `GridSearchCV`.

    Returns
    -------
    ndarray of shape (n_splits,)

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skopt_course.model_selection import LeaveOneOut, cross_val_score
    >>> from skopt_course.svm import SVC
    >>> scores = cross_val_score(SVC(gamma=0.1), *load_iris(return_X_y=True), cv=LeaveOneOut())
    >>> len(scores), int(scores.sum())
    (150, 146)
    """
    call = dict(locals())
    if not (is_one_metric(scoring) and engine_takes(call)):
        return model_selection.cross_val_score(**call)
    scorers = Scoring(estimator, scoring, error_score, only_one=True)
    data = RoutedCall.of("cross_val_score", call, scorers).data()
    records = _evaluate(call, scorers, [{}], data)
    report_failures(records, error_score)
    return score_table(records, 1, ONLY, error_score)[0]


def cross_val_predict(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    groups: Any = None,
    cv: Any = None,
    n_jobs: int | None = None,
    verbose: int = 0,
    params: dict[str, Any] | None = None,
    pre_dispatch: int | str = "2*n_jobs",
    method: str = "predict",
) -> Array:
    """`sklearn.model_selection.cross_val_predict`, with the work shared as in `cross_validate`.

    Parameters
    ----------
    estimator, X, y, groups, cv, params, pre_dispatch, method
        As in scikit-learn.
    n_jobs, verbose
        As in `GridSearchCV`.

    Returns
    -------
    ndarray
        For each row, the answer of the fold that has left it out.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skopt_course.model_selection import cross_val_predict
    >>> from skopt_course.svm import SVC
    >>> cross_val_predict(SVC(), *load_iris(return_X_y=True), method="decision_function").shape
    (150, 3)
    """
    call = dict(locals())
    if not (method in _METHODS and hasattr(estimator, method) and engine_takes(call)):
        return model_selection.cross_val_predict(**call)
    routed = RoutedCall.of("cross_val_predict", call, scoring=None)
    data = routed.data()
    tested = np.concatenate([split.test for split in data.splits])
    if not np.array_equal(np.sort(tested), np.arange(length(data.X))):
        raise ValueError("cross_val_predict only works for partitions: test each row once.")

    has_class_columns = method != "predict" and y is not None
    if has_class_columns:  # As in scikit-learn, the estimator then gets the classes' numbers.
        data = data._replace(y=LabelEncoder().fit_transform(np.asarray(data.y)))
    records = _evaluate(call, Predicting(estimator, method), [{}], data)
    answers = [record.scores[0] for record in records]
    if has_class_columns and any(
        answer["n_classes"] not in (0, data.y.max() + 1) for answer in answers
    ):
        explain(verbose, "anything, because a fold lacks a class")
        return model_selection.cross_val_predict(**call | {"cv": routed.cv})
    return np.concatenate([answer["values"] for answer in answers])[tested.argsort()]


def validation_curve(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    param_name: str,
    param_range: Any,
    groups: Any = None,
    cv: Any = None,
    scoring: Any = None,
    n_jobs: int | None = None,
    pre_dispatch: int | str = "all",
    verbose: int = 0,
    error_score: Any = np.nan,
    params: dict[str, Any] | None = None,
) -> tuple[Array, Array]:
    """`sklearn.model_selection.validation_curve`, with the work shared as in `GridSearchCV`.

    Parameters
    ----------
    estimator, X, y, param_name, param_range, groups, cv, scoring, pre_dispatch, error_score, params
        As in scikit-learn.
    n_jobs, verbose
        As in `GridSearchCV`.

    Returns
    -------
    train_scores, test_scores : ndarray of shape (n_values, n_splits)

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skopt_course.model_selection import validation_curve
    >>> from skopt_course.svm import SVC
    >>> X, y = load_iris(return_X_y=True)
    >>> train, test = validation_curve(SVC(), X, y, param_name="C", param_range=[0.1, 1, 10])
    >>> test.mean(axis=1).round(2)
    array([0.92, 0.97, 0.98])
    """
    call = dict(locals())
    has_values = isinstance(param_name, str) and length(param_range) > 0
    if not (has_values and is_one_metric(scoring) and engine_takes(call, has_candidates=True)):
        return model_selection.validation_curve(**call)
    scorers = Scoring(estimator, scoring, error_score, only_one=True)
    data = RoutedCall.of("validation_curve", call, scorers).data()
    candidates = [{param_name: value} for value in param_range]
    records = _evaluate(call, scorers, candidates, data, scores_training=True)
    train_scores = score_table(records, len(candidates), ONLY, error_score, "train")
    return train_scores, score_table(records, len(candidates), ONLY, error_score, "test")


def _evaluate(
    call: dict[str, Any],
    scoring: Scoring,
    candidates: Sequence[Parameters],
    data: Data,
    scores_training: bool = False,
) -> list[Record]:
    engine = Engine(
        estimator=call["estimator"],
        scoring=scoring,
        counter=FitCounter(call["verbose"], n_fits=len(candidates) * len(data.splits)),
        scores_training=scores_training,
        n_jobs=call["n_jobs"],
        pre_dispatch=call["pre_dispatch"],
    )
    return engine.evaluate(candidates, data)
