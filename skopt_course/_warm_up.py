"""Small problems that together reach every compiled loop, in every type that it is used with."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ._base.arrays import Matrix
from .cluster import KMeansLloyd, KMedian
from .multiobjective import pareto_minima
from .regression import EpsilonSVR, NormRegression
from .svm import KernelSVC, LinearSVC, SoftMarginSVC


def warm_ups() -> dict[str, Callable[[], None]]:
    """By the name of a group of solvers, what compiles them."""
    return {
        "kernel machines": _kernel_machines,
        "linear models": _linear_models,
        "clustering": _clustering,
        "Pareto minima": _pareto_minima,
    }


def _rows(n: int, d: int) -> Matrix:
    return np.random.default_rng(0).normal(size=(n, d))


def _sparse_forms(X: Matrix) -> Iterator[Matrix]:
    """X as CSR, with either type of index."""
    for dtype in (np.int32, np.int64):
        matrix = sparse.csr_array(X)
        matrix.indices, matrix.indptr = matrix.indices.astype(dtype), matrix.indptr.astype(dtype)
        yield matrix


def _use(model: Any, X: Matrix, y: Any = None) -> None:
    with warnings.catch_warnings(action="ignore"):
        model.fit(X, y).predict(X)


def _kernel_machines() -> None:
    X = _rows(600, 80)
    for tol in (1e-3, 1e-6):  # The first is met in float32, and the second in float64.
        _use(KernelSVC(tol=tol), X, np.arange(len(X)) % 5)
        _use(EpsilonSVR(tol=tol, cache_size=1, warm_start=True).fit(X, X[:, 0]), X, X[:, 0])
    _use(KernelSVC(), _rows(900, 4), np.arange(900) % 3)
    _use(KernelSVC(kernel="precomputed"), X @ X.T, X[:, 0] > 0)


def _linear_models() -> None:
    X = _rows(7000, 4)
    for rows in (X, *_sparse_forms(X * (X > 0.5))):
        _use(SoftMarginSVC(), rows, X[:, 0] + X[:, 1] ** 2 > 1)
        _use(LinearSVC(), rows, np.arange(len(X)) % 5)
        _use(NormRegression(1), rows, X[:, 0] ** 2)
    _use(LinearSVC(), X[:100], np.arange(100) % 3)
    wide = sparse.random_array((2500, 10_000), density=1e-3, rng=0)
    for rows in (_rows(3100, 3100), *_sparse_forms(wide)):
        _use(SoftMarginSVC(max_iter=1), rows, np.arange(rows.shape[0]) % 2)
    for rows in (_rows(30, 3), _rows(1500, 1500), wide):
        for model in (
            LinearSVC("l1", max_iter=1),
            LinearSVC(multi_class="crammer_singer", max_iter=1),
        ):
            _use(model, rows, np.arange(rows.shape[0]) % 3)


def _clustering() -> None:
    X = _rows(700, 400)
    for rows in (X, X.astype(np.float32), sparse.csr_array(X)):
        _use(KMeansLloyd(60, max_iter=3), rows)
        _use(KMedian(8, max_iter=3), rows)
    _use(KMeansLloyd(3), X[:, :2])


def _pareto_minima() -> None:
    for shape in ((1000, 2), (1000, 3), (1000, 4), (300_000, 4)):  # The last needs 32-bit ranks.
        pareto_minima(_rows(*shape))
