"""Scoring a candidate with as little work as its scorer allows.

The commonest metrics are computed for a whole path at once. scikit-learn's other scorers ask only
for predictions, and get those that are known already. Any other function gets a fitted estimator.
"""

import warnings
from collections.abc import Callable, Mapping
from functools import cache
from inspect import signature
from numbers import Number
from traceback import format_exc
from typing import Any

import numpy as np
import sklearn
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring, get_scorer
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if

from .._base.arrays import Array
from ._folds import Rows

#: One candidate's scores on some rows, by the metrics' names.
Scores = dict[str, Any]
#: The name of a score that is the only one. Any other name means several metrics.
ONLY = ""

#: From version 1.7, a search weights its scores with the ``sample_weight`` of its ``fit``.
_WEIGHTS_SCORES = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 7)


def _r2(y: Array, predictions: Array, weights: Any) -> Array:
    variance = np.average((y - np.average(y, weights=weights)) ** 2, weights=weights)
    return 1 - np.average((y - predictions) ** 2, 1, weights) / variance


#: Each takes y, a line of predictions for each candidate, and the weights or None.
_CLASSIFICATION = {"accuracy": lambda y, p, w: np.average(y == p, 1, w)}
_REGRESSION = {
    "r2": _r2,
    "neg_mean_squared_error": lambda y, p, w: -np.average((y - p) ** 2, 1, w),
    "neg_root_mean_squared_error": lambda y, p, w: -np.sqrt(np.average((y - p) ** 2, 1, w)),
    "neg_mean_absolute_error": lambda y, p, w: -np.average(np.abs(y - p), 1, w),
}


class Scoring:
    """The scorers of a search."""

    def __init__(self, estimator: Any, scoring: Any, error_score: Any) -> None:
        #: Whether ``scoring`` names several metrics. A function may return several, too.
        self.is_list = not (scoring is None or isinstance(scoring, str) or callable(scoring))
        given = {ONLY: scoring}
        if self.is_list:
            check_scoring(estimator, scoring)
            given = dict(scoring) if isinstance(scoring, dict) else {name: name for name in scoring}
        self.scorers = {name: check_scoring(estimator, one) for name, one in given.items()}
        self._given, self.error_score = given, error_score
        self._weighted: set[str] = set()

    def weigh(self) -> None:
        """Have the scorers that can do so use the rows' ``sample_weight``."""
        for name, scorer in self.scorers.items() if _WEIGHTS_SCORES else ():
            if self._given[name] is None or _takes_weights(scorer):
                self._weighted.add(name)
            else:
                warnings.warn(
                    f"The scoring {scorer} does not support sample_weight, so its scores count "
                    "all rows alike, although the fits do not.",
                    stacklevel=2,
                )

    @property
    def asks_for_predictions(self) -> bool:
        """Whether any scorer can use predictions that were computed for it."""
        return any(map(self._only_predicts, self.scorers))

    def needs_models(self, machine: Any) -> bool:
        """Whether any scorer may ask for what only the fitted machine can give."""
        may_need_probabilities = self.asks_for_more and hasattr(machine, "predict_proba")
        return may_need_probabilities or not all(map(self._only_predicts, self.scorers))

    @property
    def asks_for_more(self) -> bool:
        """Whether any scorer may want more than ``predict`` gives."""
        quick = (None, *_CLASSIFICATION, *_REGRESSION)
        return any(callable(one) or one not in quick for one in self._given.values())

    def _only_predicts(self, name: str) -> bool:
        return self._given[name] is None or type(self.scorers[name]) is _standard_scorer()

    def _weights(self, name: str, rows: Rows) -> dict[str, Any]:
        weights = rows.parameters["sample_weight"] if name in self._weighted else None
        return {} if weights is None else {"sample_weight": weights}

    def at_once(self, machine: Any, rows: Rows, predictions: Array) -> dict[str, Array]:
        """Those scores of a whole path that need no scorer. Odd cases are left to the scorers."""
        y, classifies = np.asarray(rows.y), is_classifier(machine)
        metrics, default = (_CLASSIFICATION, "accuracy") if classifies else (_REGRESSION, "r2")
        if y.ndim != 1 or len(y) < 1 + (not classifies) or not _is_plain_target(y, classifies):
            return {}
        scores = {}
        for name, given in self._given.items():
            weights = self._weights(name, rows).get("sample_weight")
            is_weighted = weights is None or (np.shape(weights) == y.shape and np.sum(weights) > 0)
            if is_weighted and not callable(given) and (metric := metrics.get(given or default)):
                with np.errstate(all="ignore"):
                    values = metric(y if classifies else y.astype(float), predictions, weights)
                if np.isfinite(values).all():
                    scores[name] = values
        return scores

    def __call__(
        self,
        rows: Rows,
        fitted: Callable[[], Any],
        known: "KnownAnswers | None" = None,
        ready: Mapping[str, float] | None = None,
    ) -> Scores:
        """A candidate's scores. ``fitted`` makes the whole estimator, if that is needed."""
        scores: Scores = {}
        for name, scorer in self.scorers.items():
            if ready and name in ready:
                scores[name] = ready[name]
                continue
            is_known = known is not None and self._only_predicts(name)
            if is_known and self._given[name] is None:
                scorer = get_scorer("accuracy" if is_classifier(known) else "r2")
            try:
                subject = (known, None) if is_known else (fitted(), rows.X)
                y = () if rows.y is None else (rows.y,)
                score = scorer(*subject, *y, **self._weights(name, rows))
            except Exception:
                if self.error_score == "raise":
                    raise
                warnings.warn(
                    f"Scoring failed, so this score is set to {self.error_score}.\n{format_exc()}",
                    stacklevel=2,
                )
                scores |= self.failure(name)
            else:
                scores |= _as_numbers(scorer, name, score)
        return scores

    def failure(self, *names: str) -> Scores:
        """What stands for these scores, or for all, if they could not be computed."""
        return dict.fromkeys(names or self.scorers, self.error_score) if self.is_list else {}


def _as_numbers(scorer: Any, name: str, score: Any) -> Scores:
    scores = dict(score) if name == ONLY and isinstance(score, dict) else {name: score}
    for key, value in scores.items():
        scores[key] = value.item() if np.size(value) == 1 and hasattr(value, "item") else value
        if not isinstance(scores[key], Number):
            raise ValueError(f"scoring must return a number, but {scorer} returned {value!r}.")
    return scores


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


class KnownAnswers:
    """Stands in for a fitted machine on some rows, for which its answers have been computed.

    Only probabilities have not. ``fitted`` and ``rows`` give the machine and the rows for those.
    """

    def __init__(
        self,
        machine: Any,
        answers: Mapping[str, Array],
        fitted: Callable[[], Any],
        rows: Callable[[], Any],
    ) -> None:
        self._machine, self._answers, self._fitted, self._rows = machine, answers, fitted, rows

    def __sklearn_tags__(self) -> Tags:
        return self._machine.__sklearn_tags__()

    @property
    def classes_(self) -> Array:
        return self._machine.classes_

    def predict(self, X: Any) -> Array:
        return self._answers["predict"]

    @available_if(lambda self: "decision_function" in self._answers)
    def decision_function(self, X: Any) -> Array:
        return self._answers["decision_function"]

    @available_if(lambda self: hasattr(self._machine, "predict_proba"))
    def predict_proba(self, X: Any) -> Array:
        return self._fitted().predict_proba(self._rows())

    @available_if(lambda self: hasattr(self._machine, "predict_proba"))
    def predict_log_proba(self, X: Any) -> Array:
        return self._fitted().predict_log_proba(self._rows())
