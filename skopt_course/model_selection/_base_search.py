"""What the four searches share: scikit-learn's ``fit``, on our engine."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from numbers import Integral
from time import perf_counter
from typing import Any, NamedTuple, Self

from sklearn import get_config, model_selection
from sklearn.base import is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils import indexable
from sklearn.utils.metadata_routing import process_routing

from .._estimator.base import restoring
from .._estimator.callbacks import with_callbacks
from ._engine import (
    Engine,
    are_valid_options,
    is_flag,
    is_one_metric,
    list_splits,
    obstacle_in_data,
)
from ._folds import Data, Metadata
from ._plan import NO_MACHINE, Parameters, configured, holds_machine
from ._progress import FitCounter, explain
from ._results import Record, cv_results, report_failures
from ._scoring import ONLY, Scoring


class Searched(NamedTuple):
    """The candidates that a search has tried, and their records in the same order."""

    candidates: list[Parameters]
    records: list[Record]
    #: More columns for ``cv_results_``.
    columns: dict[str, Any]


class SharingSearch:
    """The ``fit`` of a search. It stands before scikit-learn's class, which has all the rest."""

    estimator: Any
    scoring: Any
    refit: Any
    cv: Any
    n_jobs: int | None
    verbose: int
    error_score: Any
    return_train_score: bool

    @abstractmethod
    def _parameter_space(self) -> Any:
        """``param_grid`` or ``param_distributions``."""

    @abstractmethod
    def _sampler(self) -> Any:
        """The candidates to start with, which can be counted without drawing them."""

    @restoring
    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Score every candidate on every split, and fit the best to all rows.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Or whatever else the estimator takes, such as a list of texts.
        y : array-like of shape (n_samples,), optional
        **params
            ``groups`` for the splitter, and arguments of the estimator's ``fit``. With metadata
            routing, whatever the estimator, the scorers and the splitter have requested.

        Returns
        -------
        self
        """
        if self._has_valid_arguments():
            obstacle = obstacle_in_data(X, y)
            if not any(map(holds_machine, [self.estimator, *self._listed_values()])):
                obstacle = NO_MACHINE
            if not obstacle:
                return self._fit_sharing(X, y, params)
            explain(self.verbose, obstacle)
        return super().fit(X, y, **params)  # type: ignore[misc]

    def _has_valid_arguments(self) -> bool:
        """Whether the arguments are valid. If not, scikit-learn's ``fit`` says what is wrong."""
        refit = self.refit
        if isinstance(self.scoring, list | tuple | set | dict):
            has_metric = refit is False or callable(refit) or refit in [*self.scoring]
        else:
            has_metric = is_one_metric(self.scoring)
        return (
            has_metric
            and isinstance(self._parameter_space(), dict | list)
            and (is_flag(refit) or isinstance(refit, str) or callable(refit))
            and is_flag(self.return_train_score)
            and are_valid_options(
                n_jobs=self.n_jobs,
                verbose=self.verbose,
                error_score=self.error_score,
                pre_dispatch=self._pre_dispatch,
            )
        )

    @property
    def _pre_dispatch(self) -> Any:
        return getattr(self, "pre_dispatch", "2*n_jobs")

    def _listed_values(self) -> Iterator[Any]:
        """The values that the parameters may take, as far as they are listed and not drawn."""
        space = self._parameter_space()
        for grid in space if isinstance(space, list) else [space]:
            for values in grid.values() if isinstance(grid, Mapping) else ():
                yield from values if isinstance(values, list | tuple) else ()

    @with_callbacks
    def _fit_sharing(self, X: Any, y: Any, params: Metadata) -> Self:
        scoring = Scoring(self.estimator, self.scoring, self.error_score)
        X, y = indexable(X, y)
        for_fit, for_scores, for_splitter = self._route(params, scoring)
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)
        cv = model_selection.check_cv(self.cv, y, classifier=is_classifier(self.estimator))
        data = Data(X, y, for_fit, for_scores, list_splits(X, cv.split(X, y, **for_splitter)))
        self.n_splits_ = len(data.splits)

        counter = FitCounter(self.verbose, n_fits=self._count_candidates(data) * self.n_splits_)
        counter.tell_callbacks_of(self, X, y)
        engine = Engine(
            estimator=self.estimator,
            scoring=scoring,
            counter=counter,
            scores_training=self.return_train_score,
            n_jobs=self.n_jobs,
            pre_dispatch=self._pre_dispatch,
        )
        candidates, records, columns = self._search(engine, data)

        metrics = scoring.metric_names(scores for record in records for scores in record.scores)
        self.multimetric_ = metrics != [ONLY]
        self.scorer_ = scoring.scorers.get(ONLY, scoring.scorers)
        self.cv_results_ = columns | cv_results(candidates, records, metrics, self.error_score)
        if self.refit or not self.multimetric_:
            self._choose_best(metrics)
        if self.refit:
            self._refit(data)
        counter.finish()
        return self

    def _count_candidates(self, data: Data) -> int:
        """How many candidates `_search` is going to try."""
        return len(self._sampler())

    def _search(self, engine: Engine, data: Data) -> Searched:
        """Try the candidates."""
        candidates = list(self._sampler())
        return Searched(candidates, self._evaluate(engine, candidates, data), {})

    def _evaluate(self, engine: Engine, candidates: list[Parameters], data: Data) -> list[Record]:
        if not candidates:
            raise ValueError("No fits were performed, because there are no candidates.")
        engine.counter.announce(len(candidates), len(data.splits))
        records = engine.evaluate(candidates, data)
        report_failures(records, self.error_score)
        return records

    def _route(self, params: Metadata, scoring: Scoring) -> tuple[Metadata, Metadata, Metadata]:
        """The metadata for the estimator's ``fit``, for the scorers and for the splitter."""
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **params)
            is_pipeline = isinstance(self.estimator, Pipeline)
            for_scores = scoring.take_routed(dict(routed.scorer.score), is_pipeline)
            return dict(routed.estimator.fit), for_scores, routed.splitter.split
        for_fit = {name: value for name, value in params.items() if name != "groups"}
        for_scores = scoring.take_weights(params.get("sample_weight"))
        return for_fit, for_scores, {"groups": params.get("groups")}

    def _choose_best(self, metrics: list[str]) -> None:
        results = self.cv_results_
        if callable(self.refit):
            self.best_index_ = self.refit(results)
            if not isinstance(self.best_index_, Integral):
                raise TypeError("best_index_ returned is not an integer")
            if not 0 <= int(self.best_index_) < len(results["params"]):
                raise IndexError("best_index_ index out of range")
        else:
            if self.multimetric_ and self.refit not in metrics:
                raise ValueError(
                    "For multi-metric scoring, the parameter refit must be set to a scorer key or "
                    f"a callable to refit, or to False. The keys are {metrics}; got {self.refit!r}."
                )
            metric = self.refit if self.multimetric_ else "score"
            self.best_index_ = results[f"rank_test_{metric}"].argmin()
            self.best_score_ = results[f"mean_test_{metric}"][self.best_index_]
        self.best_params_ = results["params"][self.best_index_]

    def _refit(self, data: Data) -> None:
        best, began = configured(self.estimator, self.best_params_), perf_counter()
        best.fit(data.X, *([] if data.y is None else [data.y]), **data.fit_metadata)
        self.best_estimator_, self.refit_time_ = best, perf_counter() - began
        if hasattr(best, "feature_names_in_"):
            self.feature_names_in_ = best.feature_names_in_
