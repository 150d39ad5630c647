"""Scoring a candidate with as little work as its scorers allow.

The commonest metrics are computed for a whole path at once. scikit-learn's other scorers ask only
for predictions, and get those that are known already. Any other function may do anything, so it
gets a fitted estimator and rows of its own.
"""

import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial, wraps
from inspect import signature
from numbers import Number
from traceback import format_exc
from typing import Any

import numpy as np
import sklearn
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import check_scoring, get_scorer

from .._base.arrays import Array
from .._estimator.machines.settings import FitSettings
from .._estimator.scoring import score as default_score
from ._folds import Arguments, Metadata, SplitRows

#: One candidate's scores on some rows, by the metrics' names. A score that has failed is missing.
Scores = dict[str, Any]
#: The name of a score that is the only one. Any other name means several metrics.
ONLY = ""

#: From version 1.7, a search weights its scores with the ``sample_weight`` of its ``fit``.
_WEIGHTS_SCORES = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 7)


def _mean(values: Array, weights: Any) -> Array:
    """The mean along the last axis. For one test row, `np.average` would outlast the fold's fit."""
    if weights is None:
        return values.sum(axis=-1) / values.shape[-1]
    return np.average(values, axis=-1, weights=weights)


def _r2(y: Array, predictions: Array, weights: Any) -> Array:
    variance = _mean((y - _mean(y, weights)) ** 2, weights)
    return 1 - _mean((y - predictions) ** 2, weights) / variance


#: Each takes y, a row of predictions for each candidate, and the weights or None.
_CLASSIFICATION = {"accuracy": lambda y, p, w: _mean(y == p, w)}
_REGRESSION = {
    "r2": _r2,
    "neg_mean_squared_error": lambda y, p, w: -_mean((y - p) ** 2, w),
    "neg_root_mean_squared_error": lambda y, p, w: -np.sqrt(_mean((y - p) ** 2, w)),
    "neg_mean_absolute_error": lambda y, p, w: -_mean(np.abs(y - p), w),
}


class Scoring:
    """The scorers of a search. With ``only_one``, a function must return a single number."""

    def __init__(
        self, estimator: Any, scoring: Any, error_score: Any, *, only_one: bool = False
    ) -> None:
        self._only_one = only_one
        #: Whether ``scoring`` names several metrics. A function may return several, too.
        self.is_list = not (scoring is None or isinstance(scoring, str) or callable(scoring))
        #: One scorer for all metrics. scikit-learn's scorer for a list routes the metadata itself.
        self.whole_scorer = check_scoring(estimator, scoring, raise_exc=error_score == "raise")
        #: What is called, by name.
        self._calls = {ONLY: self.whole_scorer}
        given = {ONLY: scoring}
        if self.is_list:
            given = dict(scoring) if isinstance(scoring, dict) else {name: name for name in scoring}
        self.scorers = {name: check_scoring(estimator, one) for name, one in given.items()}
        self._given = given
        self.error_score = error_score
        #: The scorers that do not take ``sample_weight``, although the fits get one.
        self._unweighted: set[str] = set()
        #: Whether no scorer wants more of an estimator than its last step's predictions.
        self.only_predicts = all(
            one is None or type(self.scorers[name]) is _standard_scorer()
            for name, one in given.items()
        )
        #: Whether all metrics are among those that `at_once` knows. They need only ``predict``.
        self.is_common = all(
            not callable(one) and one in (None, *_CLASSIFICATION, *_REGRESSION)
            for one in given.values()
        )

    def needs_fitted_estimator(self, settings: FitSettings) -> bool:
        """Whether a scorer may ask a machine for more than the answers of its `methods`."""
        has_other_methods = settings.calibration is not None or settings.task == "one class"
        return not self.only_predicts or (has_other_methods and not self.is_common)

    @property
    def methods(self) -> tuple[str, ...]:
        """The methods whose answers are worth computing for a whole path at once."""
        return ("predict",) if self.is_common else ("predict", "decision_function")

    def metric_names(self, all_scores: Iterable[Scores]) -> list[str]:
        """The keys of the scores. Those of a function show only in what it has returned."""
        if self.is_list:
            return list(self.scorers)
        return next((list(scores) for scores in all_scores if scores), [ONLY])

    def take_weights(self, sample_weight: Any) -> Metadata:
        """The scorers' metadata without routing: the weights of the fits, as far as they can."""
        if sample_weight is None or not _WEIGHTS_SCORES:
            return {}
        for name, scorer in self.scorers.items():
            if self._given[name] is not None and not _takes_weights(scorer):
                self._unweighted.add(name)
                warnings.warn(
                    f"The scoring {scorer} does not support sample_weight, so its scores count "
                    "all rows alike, although the fits do not.",
                    stacklevel=2,
                )
        if not self.only_predicts:  # scikit-learn's scorer for a list cannot weigh a function.
            self._calls = self.scorers
        return {"sample_weight": sample_weight}

    def take_routed(self, metadata: Metadata, is_pipeline: bool) -> Metadata:
        """The scorers' metadata with routing."""
        if metadata and is_pipeline and self._given.get(ONLY, "") is None:
            self.only_predicts = False  # `Pipeline.score` may route it to any step.
        if metadata and self.is_list:
            self.is_common = False  # Only the scorer for the list knows which metric gets what.
        return metadata

    def at_once(self, machine: Any, rows: SplitRows, predictions: Array) -> list[Scores] | None:
        """The scores of a whole path without a scorer. None leaves an odd case to the scorers."""
        if not self.is_common or not isinstance(machine, ClassifierMixin | RegressorMixin):
            return None
        y = np.asarray(rows.y)
        classifies = isinstance(machine, ClassifierMixin)
        metrics, default = (_CLASSIFICATION, "accuracy") if classifies else (_REGRESSION, "r2")
        fewest_rows = 1 if classifies else 2  # R² needs a variance.
        if y.shape != predictions.shape[1:] or len(y) < fewest_rows:
            return None
        weights = rows.score_metadata.get("sample_weight")
        if not (_is_plain_target(y, classifies) and _are_plain_weights(weights, len(y))):
            return None
        columns = {}
        for name, given in self._given.items():
            if (metric := metrics.get(given or default)) is None:
                return None
            with np.errstate(all="ignore"):
                columns[name] = metric(y if classifies else y.astype(float), predictions, weights)
            if not np.isfinite(columns[name]).all():
                return None
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def __call__(self, estimator: Any, arguments: Arguments) -> Scores:
        """A fitted estimator's scores."""
        scores: Scores = {}
        for name, scorer in self._calls.items():
            is_for_list = self.is_list and name == ONLY
            metadata = {} if name in self._unweighted else arguments.metadata
            try:
                answer = scorer(estimator, *arguments.positional, **metadata)
            except Exception:
                if self.error_score == "raise" or is_for_list:
                    raise
                self._warn_of_failure(format_exc())
                continue
            several = name == ONLY and isinstance(answer, dict) and not self._only_one
            for key, score in answer.items() if several else [(name, answer)]:
                if is_for_list and isinstance(score, str):  # It returns each failure's traceback.
                    self._warn_of_failure(score)
                else:
                    scores[key] = _as_number(scorer, score)
        return scores

    def _warn_of_failure(self, traceback: str) -> None:
        message = f"Scoring failed, so this score is set to {self.error_score}.\n{traceback}"
        warnings.warn(message, stacklevel=3)


class Predicting(Scoring):
    """In place of scores, the ``"values"`` that one method returns, and the ``"n_classes"``."""

    def __init__(self, estimator: Any, method: str) -> None:
        super().__init__(estimator, "accuracy", error_score="raise")  # It is never called.
        self._method = method
        self.only_predicts = True
        self.is_common = method == "predict"

    def at_once(self, machine: Any, rows: SplitRows, predictions: Array) -> list[Scores] | None:
        return [{"values": values} for values in predictions] if self.is_common else None

    def __call__(self, estimator: Any, arguments: Arguments) -> Scores:
        values = getattr(estimator, self._method)(arguments.X)
        return {"values": values, "n_classes": len(getattr(estimator, "classes_", ()))}


def _as_number(scorer: Any, score: Any) -> Number:
    number = score.item() if np.size(score) == 1 and hasattr(score, "item") else score
    if not isinstance(number, Number):
        raise ValueError(f"scoring must return a number, but {scorer} returned {score!r}.")
    return number


@cache
def _standard_scorer() -> Any:
    """The class of what `make_scorer` and the metrics' names give."""
    return type(get_scorer("accuracy"))


def _takes_weights(scorer: Any) -> bool:
    if isinstance(scorer, _standard_scorer()):
        return "sample_weight" in scorer.get_metadata_routing().score.requests
    return "sample_weight" in signature(scorer).parameters


def _is_plain_target(y: Array, are_labels: bool) -> bool:
    if y.dtype.kind == "f":
        return bool(np.isfinite(y).all()) and not (are_labels and (y % 1).any())
    if y.dtype.kind == "O":
        return are_labels and all(type(label) is str for label in y)
    return y.dtype.kind in ("biuU" if are_labels else "biu")


def _are_plain_weights(weights: Any, n_rows: int) -> bool:
    if weights is None:
        return True
    weights = np.asarray(weights)
    return weights.shape == (n_rows,) and weights.dtype.kind in "biuf" and weights.sum() > 0


class KnownAnswers:
    """Gives one of scikit-learn's scorers a candidate's answers for the rows that it scores.

    For a method whose answer is not known yet, such as ``predict_proba``, it calls ``compute`` with
    the method's name.
    """

    def __init__(
        self,
        machine: Any,
        labels: Array | None,
        answers: Mapping[str, Array],
        compute: Callable[[str], Array],
    ) -> None:
        self._machine = machine
        self._answers = answers
        self._compute = compute
        if labels is not None:
            self.classes_ = labels

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self._machine, name)
        if name.startswith("_") or not callable(attribute):
            return attribute
        if name == "score":
            return partial(default_score, self)

        @wraps(attribute)
        def method(_: Any) -> Array:
            return self._answers[name].copy() if name in self._answers else self._compute(name)

        return method
