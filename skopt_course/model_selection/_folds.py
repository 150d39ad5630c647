"""The rows of one split, before and after the earlier steps of a pipeline."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.base import TransformerMixin, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing

from .._base.arrays import Array


class Data(NamedTuple):
    """The arguments of the search's ``fit``, and the training and test rows of each split."""

    X: Any
    y: Any
    parameters: Mapping[str, Any]
    splits: list[tuple[Array, Array]]


def length(values: Any) -> int:
    """The rows of any array-like; -1 for anything else."""
    if shape := getattr(values, "shape", ()):
        return int(shape[0])
    return len(values) if hasattr(values, "__len__") and not isinstance(values, str | dict) else -1


def take(values: Any, rows: Array) -> Any:
    """Some rows, in the container that they are in."""
    if type(values) is np.ndarray or values is None:
        return None if values is None else values[rows]
    return _safe_indexing(values.tocsr() if sparse.issparse(values) else values, rows)


@dataclass
class Rows:
    """The training or the test rows of a split."""

    data: Data
    positions: Array
    #: For a precomputed kernel, the training rows, which are the columns of X that count.
    columns: Array | None

    @cached_property
    def X(self) -> Any:
        X = self.data.X
        if self.columns is None:
            return take(X, self.positions)
        if getattr(X, "shape", None) != (length(X), length(X)):
            raise ValueError("With a precomputed kernel, X must be a square array.")
        return _safe_indexing(take(X, self.positions), self.columns, axis=1)

    @cached_property
    def y(self) -> Any:
        return take(self.data.y, self.positions)

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """The arguments of ``fit``. Those with an entry for each row are cut to these rows."""
        n = length(self.data.X)
        items = self.data.parameters.items()
        return {name: take(v, self.positions) if length(v) == n else v for name, v in items}


class Fold:
    """One split. The earlier steps of ``pipeline`` are fitted to its training rows alone."""

    def __init__(self, data: Data, number: int, pipeline: Pipeline | None, pairwise: bool) -> None:
        train, test = data.splits[number]
        self.number, self._pipeline, self._head = number, pipeline, None
        self._steps: Any = None
        self.train, self.test = (Rows(data, r, train if pairwise else None) for r in (train, test))
        self._transformed: dict[int, Any] = {}
        #: What the last step's ``fit`` gets beside X and y, and a candidate's part of
        #: the time that the earlier steps took.
        self.parameters, self.seconds = self.train.parameters, 0.0

    def fit_steps(self) -> None:
        """Fit the earlier steps."""
        if self._pipeline is None:
            return
        pipeline = self._pipeline
        prefix, given = f"{pipeline.steps[-1][0]}__", self.train.parameters
        earlier = {name: v for name, v in given.items() if not name.startswith(prefix)}
        self.parameters = {k.removeprefix(prefix): v for k, v in given.items() if k not in earlier}
        if not (has_steps(pipeline) or earlier):
            return
        self._head = head = copy.copy(pipeline)
        head.steps = [(name, clone(step, safe=False)) for name, step in pipeline.steps[:-1]]
        (name, first), *others = head.steps
        # A pipeline of one plain step adds nothing to it, and takes half as long again.
        is_plain = not (others or earlier or head.verbose or head.memory) and name.isalnum()
        self._steps = first if is_plain and isinstance(first, TransformerMixin) else head
        self.features = self._steps.fit_transform(self.train.X, self.train.y, **earlier)

    @cached_property
    def features(self) -> Any:
        """What the last step is fitted to."""
        return self.train.X

    def transformed(self, rows: Rows) -> Any:
        """What the last step gets of these rows to predict. It need not be `features`."""
        if id(rows) not in self._transformed:
            self._transformed[id(rows)] = (
                rows.X if self._steps is None else self._steps.transform(rows.X)
            )
        return self._transformed[id(rows)]

    def around(self, machine: Any) -> Any:
        """The whole fitted estimator, given its fitted last step."""
        if self._pipeline is None:
            return machine
        whole = copy.copy(self._pipeline)
        earlier = self._head.steps if self._head else whole.steps[:-1]
        whole.steps = [*earlier, (whole.steps[-1][0], machine)]
        return whole


def has_steps(pipeline: Pipeline | None) -> bool:
    """Whether anything is done to X before the last step."""
    steps = pipeline.steps[:-1] if pipeline is not None else []
    return any(step is not None and not isinstance(step, str) for _, step in steps)
