"""One kernel matrix for all folds of a search."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._estimator.base import with_arguments
from .._estimator.machines.rows import (
    RowsWithGram,
    TrainingRows,
    read_training_rows,
    state_problems,
)
from .._estimator.machines.settings import FitSettings
from .._solvers.kernels import Gram, Kernel, group_sums
from .._solvers.svm.batches import stored_if_it_pays
from ._folds import Data, Metadata, Split
from ._plan import Candidate

ONE_MATRIX = "one kernel matrix for all folds"


class SharedGram(NamedTuple):
    """All rows of the search, validated, and their kernel matrix."""

    rows: TrainingRows
    gram: Gram

    @classmethod
    def of(cls, candidate: Candidate, data: Data) -> "SharedGram | None":
        """The kernel's values are stored if they fit in the cache.

        It is None for bad input, and for a linear kernel whose rows are smaller than their matrix.
        """
        settings = candidate.settings
        try:
            rows = read_training_rows(with_arguments(candidate.machine), settings, data.X, data.y)
            gram = rows.kernel_matrix(settings)
        except (TypeError, ValueError):  # Each fold will say whether it has any of it.
            return None
        with np.errstate(over="ignore"):
            if not np.isfinite(gram.whole_diagonal()).all():  # It may overflow in some folds only.
                return None
        gram = stored_if_it_pays(gram, settings.solver, for_folds=True)
        return None if gram.kernel.form == "linear" else cls(rows, gram)

    @property
    def is_stored(self) -> bool:
        """Whether the folds read the kernel's values, and do not compute them."""
        return self.gram.kernel.form == "precomputed"

    def training_rows(
        self, settings: FitSettings, positions: Array, targets: Array | None, metadata: Metadata
    ) -> "RowsOfSharedGram":
        """Some of the rows. Their targets are their own, or those at the positions ``targets``."""
        y = self.rows.y[positions if targets is None else targets]
        problems = state_problems(settings, y, **metadata)
        return RowsOfSharedGram(
            self.rows.X, y, problems, gram=self.gram.take(positions), whole_gram=self.gram
        )


def obstacle_to_one_matrix(settings: FitSettings, pairwise: bool, has_steps: bool) -> str:
    """Why the kernel's values differ from fold to fold; empty if they do not."""
    form = settings.kernel.form
    if settings.penalized:
        return "LinearSVC and LinearSVR have none"
    if settings.reduced:
        return "each fold has components of its own"
    if has_steps:
        return "the earlier steps give each fold other features"
    if callable(form):  # It may use all the rows that it gets.
        return "a kernel function must not see a fold's test rows"
    if pairwise != (form == "precomputed"):
        return "the pipeline's tags do not say that X is one"
    if settings.kernel.gamma == "scale" and form not in ("linear", "precomputed"):
        return 'gamma="scale" gives each fold another kernel'
    return ""


def use_values_again(splits: list[Split]) -> bool:
    """Whether the folds' matrices together are larger than that of all rows."""
    return sum(split.n_training_rows**2 for split in splits) > splits[0].n_rows ** 2


class _ColumnsOfGram(NamedTuple):
    """Support vectors as columns of a data set's matrix. New rows are given by their positions."""

    gram: Gram
    columns: Array

    def sums(self, X: Any, weights: Array, groups: Array | None) -> Array:
        return group_sums(self.gram.block(X, self.columns), weights, groups)


@dataclass(frozen=True, kw_only=True)
class RowsOfSharedGram(RowsWithGram):
    """Training rows whose models predict other rows of the data set, from their positions."""

    #: The matrix of the whole data set.
    whole_gram: Gram

    def vectors_at(self, kernel: Kernel, support: Array) -> _ColumnsOfGram:
        return _ColumnsOfGram(self.whole_gram, self.gram.rows[support])
