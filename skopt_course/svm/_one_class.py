"""`OneClassSVM`, a drop-in for scikit-learn's."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn import svm
from sklearn.base import OutlierMixin

from .._base.arrays import Array
from .._dask import lazy_on_dask
from .._estimator.base import all_or_nothing
from .._estimator.machines import Outcome, Training
from .._estimator.single import OneProblem, SingleMachine
from .._estimator.weights import check_weights
from .._solvers.kernels import Gram
from .._solvers.svm import Stack


class _Region(OneProblem):
    def stack(self, gram: Gram, part: slice) -> Stack:
        return Stack.one_class(gram, self.sample_weight)


class OneClassSVM(OutlierMixin, SingleMachine):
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

    _has_targets = False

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

    @classmethod
    def _counterparts(cls) -> tuple[type, ...]:
        return (svm.OneClassSVM,)

    @all_or_nothing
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
        self._check_arguments()
        self._fit_in_memory(X, None, sample_weight)
        return self

    def _training(self, X: Any, y: Any, sample_weight: Any = None) -> Training:
        X, _, sample_weight = self._in_memory(X, None, sample_weight, "SGDOneClassSVM")
        data, y = self._check_training_data(X, None)
        return Training(X, data, y, sample_weight, self._problems(y, sample_weight))

    def _problems(self, y: Array, sample_weight: Any = None) -> _Region:
        return _Region(check_weights(sample_weight, len(y)))

    def _store_outcome(self, outcome: Outcome) -> None:
        super()._store_outcome(outcome)
        self.offset_ = -self.intercept_

    def _answers(self, problems: Any, values: Array, all_of_them: bool) -> dict[str, Array]:
        return {"predict": _verdicts(values[:, 0]), "decision_function": values[:, 0]}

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
        return self._outputs(X)

    @lazy_on_dask
    def score_samples(self, X: Any) -> Array:
        """`decision_function` plus ``offset_``, of shape (n_samples,)."""
        return self._outputs(X) + self.offset_

    @lazy_on_dask
    def predict(self, X: Any) -> Array:
        """-1 for each outlier and 1 for any other row, of shape (n_samples,)."""
        return _verdicts(self._outputs(X))


def _verdicts(values: Array) -> Array:
    return np.where(values < 0, -1, 1)
