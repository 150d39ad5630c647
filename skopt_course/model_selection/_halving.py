"""Successive halving: many candidates get few resources, and only the best go on to get more.

The method is that of Jamieson and Talwalkar (2016), "Non-stochastic best arm identification and
hyperparameter optimization". Its rounds, subsamples and ties are those of scikit-learn.
"""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn import model_selection
from sklearn.base import is_classifier
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.utils import column_or_1d, resample
from sklearn.utils.multiclass import check_classification_targets

from .._base.arrays import Array
from ._base_search import Searched, SharingSearch
from ._engine import Engine, is_count, is_flag, is_one_metric, is_seed
from ._folds import Data, Split, length
from ._plan import Parameters
from ._results import Record, score_table
from ._scoring import ONLY

#: The resource that is the number of rows. Any other is a parameter of the estimator.
_ROWS = "n_samples"
#: By default the first round has this many rows for each split and class.
_FEWEST_ROWS = 2


class _HalvingSearch(SharingSearch):
    """The rounds of a halving search."""

    factor: float
    resource: str
    min_resources: Any
    max_resources: Any
    aggressive_elimination: bool
    random_state: Any

    def _has_valid_arguments(self) -> bool:
        if self.resource == _ROWS:
            has_resource = self.max_resources == "auto" or is_count(self.max_resources)
        else:
            parameters: dict = getattr(self.estimator, "get_params", dict)()
            is_parameter = isinstance(self.resource, str) and self.resource in parameters
            has_resource = is_parameter and is_count(self.max_resources)
        return (
            has_resource
            and (self.min_resources in ("exhaust", "smallest") or is_count(self.min_resources))
            and isinstance(self.factor, Real)
            and 1 < float(self.factor) < math.inf
            and is_flag(self.aggressive_elimination)
            and is_seed(self.random_state)
            and is_one_metric(self.scoring)
            and _repeats_its_splits(self.cv)
            and super()._has_valid_arguments()
        )

    def _count_candidates(self, data: Data) -> int:
        self._plan_rounds(data)
        return sum(self.n_candidates_)

    def _plan_rounds(self, data: Data) -> None:
        """Set the attributes that say how many candidates each round has, and what they get."""
        self.min_resources_ = self._least_resources(data)
        self.max_resources_ = length(data.X) if self.max_resources == "auto" else self.max_resources
        if self.min_resources_ > self.max_resources_:
            raise ValueError(
                f"min_resources_={self.min_resources_} is greater than "
                f"max_resources_={self.max_resources_}. Lower min_resources, or pass more rows."
            )
        n_candidates = len(self._sampler())
        # So many rounds leave fewer than `factor` candidates for the last.
        self.n_required_iterations_ = required = self._rounds_to_shrink(n_candidates)
        if self.min_resources == "exhaust":
            first_of_most = self.max_resources_ // self.factor ** (required - 1)
            self.min_resources_ = max(self.min_resources_, first_of_most)
        possible = self._rounds_to_shrink(self.max_resources_ // self.min_resources_)
        self.n_possible_iterations_ = possible
        self.n_iterations_ = required if self.aggressive_elimination else min(required, possible)

        # Aggressive elimination adds rounds at the start, in which the resources do not grow.
        rounds_without_growth = required - possible if self.aggressive_elimination else 0
        self.n_resources_: list[int] = []
        self.n_candidates_: list[int] = []
        for number in range(self.n_iterations_):
            growth = self.factor ** max(number - rounds_without_growth, 0)
            self.n_resources_.append(min(int(growth * self.min_resources_), self.max_resources_))
            self.n_candidates_.append(n_candidates)
            n_candidates = math.ceil(n_candidates / self.factor)
        self.n_remaining_candidates_ = n_candidates

    def _least_resources(self, data: Data) -> Any:
        if not isinstance(self.min_resources, str):
            return self.min_resources
        if self.resource != _ROWS:
            return 1
        n_classes = 1
        if is_classifier(self.estimator):
            labels = column_or_1d(data.y)
            check_classification_targets(labels)
            n_classes = len(np.unique(labels))
        return _FEWEST_ROWS * len(data.splits) * n_classes

    def _rounds_to_shrink(self, amount: float) -> int:
        return 1 + math.floor(math.log(amount, self.factor))

    def _search(self, engine: Engine, data: Data) -> Searched:
        sampler = self._sampler()
        if self.resource != _ROWS and any(self.resource in candidate for candidate in sampler):
            raise ValueError(
                f"Cannot use parameter {self.resource} as the resource since it is part of the "
                "searched parameters."
            )
        survivors: list[Parameters] = list(sampler)
        candidates: list[Parameters] = []
        records: list[Record] = []
        for number, resources in enumerate(self.n_resources_):
            if self.verbose:
                print(f"Round {number + 1} of {self.n_iterations_}: {self.resource}={resources}")
            if self.resource == _ROWS:
                found = self._evaluate(engine, survivors, self._subsampled(data, resources))
            else:
                survivors = [{**candidate, self.resource: resources} for candidate in survivors]
                found = self._evaluate(engine, survivors, data)
            candidates += survivors
            records += found
            means = score_table(found, len(survivors), ONLY, self.error_score).mean(axis=1)
            n_kept = math.ceil(len(survivors) / self.factor)
            survivors = [survivors[position] for position in _from_worst_to_best(means)[-n_kept:]]
        columns = {
            "iter": np.arange(self.n_iterations_).repeat(self.n_candidates_),
            "n_resources": np.repeat(self.n_resources_, self.n_candidates_),
        }
        return Searched(candidates, records, columns)

    def _subsampled(self, data: Data, n_rows: int) -> Data:
        """The data, with each side of each split cut down as if there were only so many rows."""
        share = n_rows / length(data.X)

        def sample(rows: Array) -> Array:
            size = int(share * len(rows))
            return resample(rows, replace=False, n_samples=size, random_state=self.random_state)

        splits = [
            Split(sample(split.train), sample(split.test), split.n_rows) for split in data.splits
        ]
        return data._replace(splits=splits)

    def _choose_best(self, metrics: list[str]) -> None:
        """The best of the last round, since scores with fewer resources do not compare."""
        means = self.cv_results_["mean_test_score"]
        first = len(means) - self.n_candidates_[-1]
        last_round = np.where(np.isnan(means[first:]), -np.inf, means[first:])
        self.best_index_ = first + last_round.argmax()
        self.best_score_ = means[self.best_index_]
        self.best_params_ = self.cv_results_["params"][self.best_index_]


def _repeats_its_splits(cv: Any) -> bool:
    """Whether a splitter has a fixed seed, or does not shuffle. scikit-learn refuses any other."""
    return isinstance(getattr(cv, "random_state", 0), Integral) or not getattr(cv, "shuffle", True)


def _from_worst_to_best(means: Array) -> Array:
    """The positions in order of score. A failed candidate, whose score is NaN, is the worst."""
    order = means.argsort()
    has_failed = np.isnan(means[order])
    return np.concatenate([order[has_failed], order[~has_failed]])


class HalvingGridSearchCV(_HalvingSearch, model_selection.HalvingGridSearchCV):
    """`sklearn.model_selection.HalvingGridSearchCV`, with the work shared as in `GridSearchCV`.

    It needs no import from `sklearn.experimental`.

    Parameters
    ----------
    estimator, param_grid, factor, resource, max_resources, min_resources, aggressive_elimination
        As in scikit-learn, whose fitted attributes it has too.
    cv, scoring, refit, error_score, return_train_score, random_state
        As in scikit-learn.
    n_jobs, verbose
        As in `GridSearchCV`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skopt_course.model_selection import HalvingGridSearchCV
    >>> from skopt_course.svm import SVC
    >>> search = HalvingGridSearchCV(SVC(), {"C": [0.01, 0.1, 1, 10]}, random_state=0)
    >>> search.fit(*load_iris(return_X_y=True)).n_candidates_
    [4, 2]
    """

    def _parameter_space(self) -> Any:
        return self.param_grid

    def _sampler(self) -> Any:
        return model_selection.ParameterGrid(self.param_grid)


class HalvingRandomSearchCV(_HalvingSearch, model_selection.HalvingRandomSearchCV):
    """`sklearn.model_selection.HalvingRandomSearchCV`, with the work shared as in `GridSearchCV`.

    It needs no import from `sklearn.experimental`.

    Parameters
    ----------
    param_distributions, n_candidates
        As in scikit-learn.
    estimator, factor, resource, max_resources, min_resources, aggressive_elimination, cv, scoring
        As in `HalvingGridSearchCV`.
    refit, error_score, return_train_score, random_state, n_jobs, verbose
        As in `HalvingGridSearchCV`.

    Examples
    --------
    >>> from scipy.stats import loguniform
    >>> from sklearn.datasets import load_iris
    >>> from skopt_course.model_selection import HalvingRandomSearchCV
    >>> from skopt_course.svm import SVC
    >>> search = HalvingRandomSearchCV(SVC(), {"C": loguniform(0.1, 100)}, random_state=0)
    >>> search.fit(*load_iris(return_X_y=True)).n_resources_
    [30, 90]
    """

    def _has_valid_arguments(self) -> bool:
        can_exhaust = self.n_candidates == "exhaust" and self.min_resources != "exhaust"
        return (can_exhaust or is_count(self.n_candidates)) and super()._has_valid_arguments()

    def _parameter_space(self) -> Any:
        return self.param_distributions

    def _sampler(self) -> Any:
        count = self.n_candidates
        if count == "exhaust":
            count = self.max_resources_ // self.min_resources_
        return model_selection.ParameterSampler(
            self.param_distributions, count, random_state=self.random_state
        )
