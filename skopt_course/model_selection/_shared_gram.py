"""One kernel matrix for all folds of a search."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._estimator.base import with_arguments
from .._estimator.machines.rows import TrainingRows, read_training_rows, state_problems
from .._estimator.machines.settings import FitSettings
from .._solvers.kernels import Gram, Kernel, group_sums
from .._solvers.svm.batches import stored_if_it_pays
from ._folds import Data, Fold
from ._plan import Candidate


class SharedGram(NamedTuple):
    """All rows of the search, validated, and the stored kernel values between them."""

    rows: TrainingRows
    gram: Gram

    @classmethod
    def of(cls, candidate: Candidate, data: Data, pairwise: bool) -> "SharedGram | None":
        """None unless the kernel is the same in every fold, and its values fit in the cache."""
        settings = candidate.settings
        if not _is_the_same_in_every_fold(settings, pairwise):
            return None
        try:
            rows = read_training_rows(with_arguments(candidate.machine), settings, data.X, data.y)
            gram = rows.kernel_matrix(settings)
        except (TypeError, ValueError):  # Bad input. Each fold will say whether it has any of it.
            return None
        with np.errstate(over="ignore"):
            if not np.isfinite(gram.whole_diagonal()).all():  # It may overflow in some folds only.
                return None
        gram = stored_if_it_pays(gram, settings.solver, for_folds=True)
        return cls(rows, gram) if gram.kernel.form == "precomputed" else None

    def training_rows(self, settings: FitSettings, fold: Fold) -> TrainingRows:
        """A fold's training rows. Their models predict from the positions of other rows."""
        y = self.rows.y[fold.train.positions]
        problems = state_problems(settings, y, **fold.metadata)
        return _RowsOfSharedGram(
            self.rows.X, y, problems, gram=self.gram.take(fold.train.positions)
        )


def _is_the_same_in_every_fold(settings: FitSettings, pairwise: bool) -> bool:
    form = settings.kernel.form
    if form == "precomputed":
        return pairwise
    # A kernel function may use all the rows that it gets, so it must not get a fold's test rows.
    if pairwise or callable(form) or form == "linear":
        return False
    return settings.kernel.gamma != "scale"


class _StoredVectors(NamedTuple):
    """Support vectors as columns of a stored matrix. New rows are given by their positions."""

    K: Array
    columns: Array

    def sums(self, X: Any, weights: Array, groups: Array | None) -> Array:
        return group_sums(self.K[np.ix_(X, self.columns)], weights, groups)


@dataclass(frozen=True, kw_only=True)
class _RowsOfSharedGram(TrainingRows):
    #: The part of the shared matrix that is about these rows.
    gram: Gram

    def kernel_matrix(self, settings: FitSettings) -> Gram:
        return self.gram

    def vectors_at(self, kernel: Kernel, support: Array) -> _StoredVectors:
        return _StoredVectors(self.gram.data, self.gram.rows[support])
