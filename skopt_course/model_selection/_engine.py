"""The one engine behind every search and function: it fits and scores candidates on splits."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._dask import is_dask
from ._evaluation import Evaluation
from ._folds import Data, Split, length
from ._plan import Parameters, make_plan
from ._progress import FitCounter
from ._results import Record
from ._schedule import run
from ._scoring import Scoring

_FLAGS = bool, np.bool_


@dataclass
class Engine:
    """An estimator, how to score it, and where to run its fits."""

    estimator: Any
    scoring: Scoring
    counter: FitCounter
    scores_training: bool = False
    n_jobs: int | None = None
    pre_dispatch: int | str = "2*n_jobs"

    def evaluate(self, candidates: Sequence[Parameters], data: Data) -> list[Record]:
        """The record of each candidate on each split, sorted in that way."""
        plan = make_plan(self.estimator, candidates)
        for reason in plan.reasons:
            self.counter.explain(reason)
        evaluation = Evaluation(
            estimator=self.estimator,
            candidates=candidates,
            data=data,
            scoring=self.scoring,
            scores_training=self.scores_training,
            on_fits=self.counter.count,
            on_obstacle=self.counter.explain,
        )
        records = []
        for record in run(evaluation, plan, self.n_jobs, self.pre_dispatch):
            self.counter.show(record, candidates[record.candidate], len(data.splits))
            records.append(record)
        return sorted(records, key=lambda record: (record.candidate, record.split))


def list_splits(X: Any, pairs: Iterable[tuple[Any, Any]]) -> list[Split]:
    """A splitter's pairs of training and test rows, as arrays of positions."""
    rows = np.arange(length(X))  # A splitter may give tuples or masks, or count from the end.
    splits = [Split.of(rows[train,], rows[test,], len(rows)) for train, test in pairs]
    if not splits:
        raise ValueError("No fits were performed, because cv gave no splits.")
    return splits


def obstacle_in_data(X: Any, y: Any) -> str:
    """Why the engine cannot take these rows; empty if it can."""
    return "anything, because the input is on Dask" if is_dask(X) or is_dask(y) else ""


def is_flag(value: Any) -> bool:
    """Whether it is True or False."""
    return isinstance(value, _FLAGS)


def is_count(value: Any) -> bool:
    """Whether it is a positive integer."""
    return isinstance(value, Integral) and int(value) > 0


def is_seed(value: Any) -> bool:
    """Whether it is a valid ``random_state``."""
    if isinstance(value, Integral):
        return 0 <= int(value) < 2**32
    return value is None or isinstance(value, np.random.RandomState)


def is_one_metric(scoring: Any) -> bool:
    """Whether ``scoring`` is no list of metrics, and of a valid type."""
    return scoring is None or isinstance(scoring, str) or callable(scoring)


def are_valid_options(
    *, n_jobs: Any, verbose: Any, error_score: Any = "raise", pre_dispatch: Any = "all"
) -> bool:
    """Whether the arguments that all faces have are valid.

    A face hands any call with an invalid argument to scikit-learn, which says what is wrong.
    """
    return bool(
        (n_jobs is None or (isinstance(n_jobs, Integral) and n_jobs != 0))
        and (isinstance(verbose, (*_FLAGS, Integral)) and int(verbose) >= 0)
        and (isinstance(error_score, Real) or error_score == "raise")
        and isinstance(pre_dispatch, Integral | str)
    )
