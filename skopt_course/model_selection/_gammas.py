"""Candidates that each have a γ of their own, as in a randomized search.

Their RBF matrices differ, but the distances between the rows do not, and near candidates have
similar multipliers.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from .._base.arrays import Array, squared_norms
from .._estimator.machines.fit import fit_path
from .._estimator.machines.rows import RowsWithGram, TrainingRows
from .._estimator.machines.settings import FitSettings
from .._solvers.kernels import Gram
from .._solvers.kernels.storage import with_values
from .._solvers.svm.batches import kernel_is_expensive
from .._solvers.svm.model import DualModel

#: The distances and one kernel matrix may take this share of the cache. The solver needs the rest.
_CACHE_SHARE = 0.7
#: A factor on γ changes a solution about as much as this power of it on C.
_WEIGHT_OF_GAMMA = 2


def fit_in_turn(candidates: list[FitSettings], rows: TrainingRows) -> list[DualModel]:
    """Each candidate's model. It starts from the nearest one that is solved already."""
    distances = _Distances.if_they_pay(candidates, rows)
    models: dict[int, DualModel] = {}
    # A small C is the quickest to solve from zero, and a large one gains the most from a start.
    for position, settings in sorted(enumerate(candidates), key=lambda pair: pair[1].point.C):
        solved = [own for own, model in models.items() if model.certificate.optimal]
        nearest = min(solved, key=lambda own: _separation(candidates[own], settings), default=None)
        start = None if nearest is None else models[nearest].beta
        own_rows = distances.rows_for(settings) if distances else rows
        (model,) = fit_path(settings, own_rows, [settings.point], start=start)
        # The model must not keep its kernel matrix alive.
        models[position] = replace(model, vectors_at=rows.vectors_at)
    return [models[position] for position in range(len(candidates))]


def _separation(first: FitSettings, second: FitSettings) -> float:
    """How unlike two candidates are, by the logarithms of their C and γ."""
    in_cost = math.log(first.point.C) - math.log(second.point.C)
    in_gamma = math.log(_gamma_of(first)) - math.log(_gamma_of(second))
    return math.hypot(in_cost, _WEIGHT_OF_GAMMA * in_gamma)


def _gamma_of(settings: FitSettings) -> float:
    return max(float(settings.kernel.gamma), np.finfo(float).tiny)


class _Distances:
    """‖x - z‖² for all pairs of training rows."""

    def __init__(self, rows: TrainingRows, narrowest: Gram) -> None:
        self._rows = rows
        self._narrowest = narrowest
        X = narrowest.data
        norms = squared_norms(X)
        self._squares: Array = X @ X.T
        self._squares *= -2
        self._squares += norms[:, None] + norms
        np.maximum(self._squares, 0, out=self._squares)
        np.fill_diagonal(self._squares, 0)

    @classmethod
    def if_they_pay(cls, candidates: list[FitSettings], rows: TrainingRows) -> "_Distances | None":
        """None unless they are slow to compute, fit in the cache, and keep enough digits."""
        n_rows, n_features = rows.X.shape
        fits = 2 * 8 * n_rows**2 <= _CACHE_SHARE * candidates[0].solver.cache_bytes
        if not (fits and kernel_is_expensive("rbf", n_features)) or sparse.issparse(rows.X):
            return None
        narrowest = rows.kernel_matrix(max(candidates, key=_gamma_of))
        return None if narrowest.uses_differences else cls(rows, narrowest)

    def rows_for(self, settings: FitSettings) -> TrainingRows:
        """The rows, with the stored kernel matrix for this γ."""
        gamma = float(settings.kernel.gamma)
        K = -gamma * self._squares
        np.exp(K, out=K)
        gram = with_values(self._narrowest.with_gamma(gamma), K)
        return RowsWithGram(self._rows.X, self._rows.y, self._rows.problems, gram=gram)
