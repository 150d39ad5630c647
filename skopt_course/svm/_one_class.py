"""`OneClassSVM`, a drop-in for scikit-learn's."""

from collections.abc import Callable
from typing import Any, Self

from sklearn.base import OutlierMixin

from .._base.arrays import Array
from .._dask import lazy_on_dask
from .._estimator.machines.attributes import State, single_function_attributes
from .._estimator.machines.machine import SupportVectorMachine
from .._estimator.machines.rows import TrainingRows
from .._estimator.machines.settings import (
    FitSettings,
    has_limits,
    read_kernel,
    read_nu,
    read_solver,
)
from .._solvers.svm import PathPoint
from .._solvers.svm.decisions import InsideOrOutside
from .._solvers.svm.model import DualModel


class OneClassSVM(OutlierMixin, SupportVectorMachine):
    """A region that holds most of the training rows, to find outliers: `sklearn.svm.OneClassSVM`.

    For weights s it solves::

        min Σ Σ α_i α_j k(x_i, x_j)/2   with   0 ≤ α_i ≤ s_i,  Σ α_i = ν Σ s_i

    and calls x an outlier if f(x) = Σ α_i k(x_i, x) - ρ is negative.

    Parameters
    ----------
    nu : float, default=0.5
        ν, above 0 and at most 1. At most this share of the rows are outliers, and at least this
        share are support vectors.
    tol : float, default=1e-3
        The violation of the optimality conditions that counts as optimal. If ρ is below 1, as it
        is for a tiny ν, it is a share of ρ.
    kernel, degree, gamma, coef0, shrinking, cache_size, verbose, max_iter
        As in `KernelSVC`.
    solver, warm_start, max_time
        As in `KernelSVC`.

    Attributes
    ----------
    offset_ : ndarray of shape (1,)
        ρ.
    dual_coef_ : ndarray or sparse matrix of shape (1, n_SV)
        α of each support vector.
    intercept_ : ndarray of shape (1,)
        -ρ.
    certificate_, support_, support_vectors_, n_support_, coef_, n_iter_, gamma_, fit_status_
        As in `EpsilonSVR`.

    Examples
    --------
    >>> from skopt_course.svm import OneClassSVM
    >>> model = OneClassSVM(nu=0.1, gamma=0.1).fit([[0], [1], [2], [3]])
    >>> model.predict([[1.5], [9]]).tolist(), model.certificate_.optimal
    ([1, -1], True)
    """

    _sklearn_name = "OneClassSVM"
    _alternative_on_dask = "a sample of the rows, or SGDOneClassSVM after Nystroem"

    nu: float
    offset_: Array

    def __init__(
        self,
        *,
        kernel: str | Callable[[Any, Any], Any] = "rbf",
        degree: int = 3,
        gamma: str | float = "scale",
        coef0: float = 0.0,
        tol: float = 1e-3,
        nu: float = 0.5,
        shrinking: bool = True,
        cache_size: float = 200,
        verbose: bool | int = False,
        max_iter: int | None = -1,
        solver: str = "auto",
        warm_start: bool = False,
        max_time: float | None = None,
    ) -> None:
        self._set_arguments(locals())

    def __fit_settings__(self) -> FitSettings:
        self._check_arguments()
        return FitSettings(
            task="one class",
            kernel=read_kernel(self),
            solver=read_solver(self),
            point=PathPoint(C=1.0, nu=read_nu(self.nu)),
            rule=self._rule(),
            has_limits=has_limits(self),
        )

    def _rule(self) -> InsideOrOutside:
        return InsideOrOutside()

    def _attributes(self, rows: TrainingRows, model: DualModel) -> State:
        return single_function_attributes(rows, model) | {"offset_": -model.intercept}

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the region.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            With a precomputed kernel, the Gram matrix. With a kernel function, also a list of
            any objects that it compares.
        y : None
            It is there for pipelines, and is not used.
        sample_weight : array-like of shape (n_samples,), optional
            How often each row counts.

        Returns
        -------
        self
        """
        return super().fit(X, None, sample_weight)

    @lazy_on_dask
    def decision_function(self, X: Any) -> Array:
        """Evaluate f, which is negative for an outlier.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            With a precomputed kernel, its values between these rows and all training rows.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._scores(X)

    @lazy_on_dask
    def score_samples(self, X: Any) -> Array:
        """`decision_function` plus ``offset_``, of shape (n_samples,)."""
        return self._scores(X) + self.offset_
