"""The rows of one split, before and after the earlier steps of a pipeline.

scikit-learn fits the steps anew for each candidate, on rows of its own. We fit them once. But a
step or a scorer may write to whatever it is given, and may write again to what it has returned.
So all that several candidates use is copied on its way from the caller's code, and to it.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing
from sklearn.utils.metadata_routing import get_routing_for_object

from .._base.arrays import Array

Metadata = Mapping[str, Any]


class Split(NamedTuple):
    """The positions of the training rows and of the test rows, among ``n_rows``."""

    #: None stands for all the other rows, in order. Leave-one-out would otherwise take n² numbers.
    listed_train: Array | None
    test: Array
    n_rows: int
    #: In a permutation test, the row whose target each row of the data takes.
    target_order: Array | None = None

    @classmethod
    def of(cls, train: Array, test: Array, n_rows: int) -> "Split":
        """The split with these positions."""
        short = cls(None, test, n_rows)
        is_the_rest = len(train) + len(test) == n_rows and np.array_equal(train, short.train)
        return short if is_the_rest else cls(train, test, n_rows)

    @property
    def trains_on_the_rest(self) -> bool:
        """Whether the training rows are all that are no test rows."""
        return self.listed_train is None

    @property
    def n_training_rows(self) -> int:
        """Their number."""
        return self.n_rows - len(self.test) if self.listed_train is None else len(self.listed_train)

    @property
    def train(self) -> Array:
        """The positions of the training rows."""
        if self.listed_train is not None:
            return self.listed_train
        is_test = np.zeros(self.n_rows, bool)
        is_test[self.test] = True
        return (~is_test).nonzero()[0]


class Data(NamedTuple):
    """The arguments of a search's ``fit``, and its splits."""

    X: Any
    y: Any
    fit_metadata: Metadata
    score_metadata: Metadata
    splits: list[Split]


class Arguments(NamedTuple):
    """What one call of ``fit`` or of a scorer gets."""

    X: Any
    y: Any
    metadata: Metadata

    @property
    def positional(self) -> tuple[Any, ...]:
        """X, and y if there is one."""
        return (self.X,) if self.y is None else (self.X, self.y)

    def copy(self) -> "Arguments":
        """The same values in containers of their own."""
        metadata = {name: duplicate(value) for name, value in self.metadata.items()}
        return Arguments(duplicate(self.X), duplicate(self.y), metadata)


def duplicate(values: Any) -> Any:
    """A copy of an array, a frame, a sparse matrix or a list. Anything else stays as it is."""
    if isinstance(values, np.ndarray | list):
        return copy.copy(values)
    return values.copy() if sparse.issparse(values) or hasattr(values, "iloc") else values


def length(values: Any) -> int:
    """The rows of any array-like; -1 for anything else."""
    if (shape := getattr(values, "shape", None)) is not None:
        return int(shape[0]) if len(shape) else -1
    return len(values) if hasattr(values, "__len__") and not isinstance(values, str | dict) else -1


def take(values: Any, rows: Array) -> Any:
    """A copy of some rows, in the container that they are in."""
    if type(values) is np.ndarray or values is None:
        return None if values is None else values[rows]
    return _safe_indexing(values.tocsr() if sparse.issparse(values) else values, rows)


@dataclass(eq=False)
class SplitRows:
    """The training or the test rows of a split. Each part is copied when it is first needed."""

    data: Data
    positions: Array
    #: For a precomputed kernel, the training rows, which are the columns of X that count.
    columns: Array | None
    #: The positions of their targets in y.
    target_positions: Array

    @cached_property
    def X(self) -> Any:
        X = take(self.data.X, self.positions)
        return X if self.columns is None else _safe_indexing(X, self.columns, axis=1)

    @cached_property
    def y(self) -> Any:
        return take(self.data.y, self.target_positions)

    @cached_property
    def score_metadata(self) -> Metadata:
        return self.cut(self.data.score_metadata)

    def cut(self, metadata: Metadata) -> Metadata:
        """The metadata, of which all that has an entry for each row is cut to these rows."""
        n_rows = length(self.data.X)
        return {
            name: take(value, self.positions) if length(value) == n_rows else value
            for name, value in metadata.items()
        }

    def for_scorer(self, X: Any) -> Arguments:
        """A scorer's arguments, with this X."""
        return Arguments(X, self.y, self.score_metadata)


class _Recorder:
    """Takes the last step's place in a pipeline, and keeps what its ``fit`` would have got."""

    def __init__(self, last_step: Any) -> None:
        self._last_step = last_step

    def get_metadata_routing(self) -> Any:
        return get_routing_for_object(self._last_step)

    def fit(self, X: Any, y: Any = None, **metadata: Any) -> Self:
        self.arguments = Arguments(X, y, metadata).copy()
        return self


class Fold:
    """One split. The earlier steps of ``pipeline`` are fitted to its training rows alone."""

    def __init__(self, data: Data, number: int, pipeline: Pipeline | None, pairwise: bool) -> None:
        if pairwise and getattr(data.X, "shape", None) != (length(data.X),) * 2:
            raise ValueError("With a precomputed kernel, X must be a square array.")
        split = data.splits[number]
        train, test, order = split.train, split.test, split.target_order
        columns = train if pairwise else None
        self.number = number
        self.has_steps = has_steps(pipeline)
        self.train = SplitRows(data, train, columns, train if order is None else order[train])
        self.test = SplitRows(data, test, columns, test if order is None else order[test])
        #: What the last step's ``fit`` gets beside X and y.
        self.metadata = self.train.cut(data.fit_metadata)
        #: A candidate's part of the time that the earlier steps took.
        self.seconds = 0.0
        self._pipeline = pipeline
        self._recorded: Arguments | None = None
        self._transformed: dict[SplitRows, Any] = {}

    def fit_steps(self, last_step: Any) -> None:
        """Fit the earlier steps."""
        if self._pipeline is None or not (self.has_steps or self.metadata):
            return
        steps = [(name, clone(step, safe=False)) for name, step in self._pipeline.steps[:-1]]
        recorder = _Recorder(last_step)
        self._pipeline = with_steps(self._pipeline, steps, recorder)
        X, y = self.train.X, self.train.y
        if self.metadata or not _only_chains(self._pipeline):
            self._pipeline.fit(X, y, **self.metadata)
        else:  # This is all that `Pipeline.fit` would do, and it takes half as long again.
            for step in _transformers(self._pipeline):
                X = step.fit_transform(X, y)
            recorder.fit(X, y)
        self._recorded = recorder.arguments
        self.metadata = recorder.arguments.metadata

    @property
    def training(self) -> Arguments:
        """What the last step is fitted to."""
        return self._recorded or Arguments(self.train.X, self.train.y, self.metadata)

    def transformed(self, rows: SplitRows) -> Any:
        """What the last step gets of these rows to predict. The steps may spoil ``rows.X``."""
        if not self.has_steps:
            return rows.X
        if rows not in self._transformed:
            self._transformed[rows] = duplicate(self._transform(rows.X))
        return self._transformed[rows]

    def transforms_alike_again(self, rows: SplitRows) -> bool:
        """Whether a second prediction of these rows would hand the last step the same values."""
        if not self.has_steps:
            return True
        first, second = self.transformed(rows), self._transform(rows.X)
        if sparse.issparse(first) and sparse.issparse(second):
            return first.shape == second.shape and not (first != second).nnz
        return np.array_equal(first, second)

    def _transform(self, X: Any) -> Any:
        for step in _transformers(self._pipeline):
            X = step.transform(X)
        return X

    def can_copy_steps(self) -> bool:
        """Whether `whole_estimator` works. A fitted step may hold a lock or an open file."""
        try:
            self.whole_estimator(None)
        except Exception:  # A step decides for itself what copying it raises.
            return False
        return True

    def whole_estimator(self, last_step: Any) -> Any:
        """The whole fitted estimator, with a copy of the earlier steps that is its own."""
        if self._pipeline is None:
            return last_step
        return with_steps(self._pipeline, copy.deepcopy(self._pipeline.steps[:-1]), last_step)


def with_steps(pipeline: Pipeline, earlier: list[tuple[str, Any]], last_step: Any) -> Pipeline:
    """A pipeline with the same settings and other steps."""
    other = copy.copy(pipeline)
    other.steps = [*earlier, (pipeline.steps[-1][0], last_step)]
    return other


def has_steps(pipeline: Pipeline | None) -> bool:
    """Whether anything is done to X before the last step."""
    return bool(_transformers(pipeline))


def _only_chains(pipeline: Pipeline) -> bool:
    """Whether a fit without metadata is no more than one ``fit_transform`` after another."""
    has_options = pipeline.memory or pipeline.verbose or pipeline.transform_input is not None
    return not has_options and all(hasattr(s, "fit_transform") for s in _transformers(pipeline))


def _transformers(pipeline: Pipeline | None) -> list[Any]:
    steps = [step for _, step in pipeline.steps[:-1]] if pipeline is not None else []
    return [step for step in steps if step is not None and step != "passthrough"]
