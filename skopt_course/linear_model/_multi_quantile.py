"""Many quantiles of one target, fitted together."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import d2_pinball_score

from .._base.arrays import Array
from .._base.certificate import combine
from .._base.runtime.memory import FEWER_FEATURES, FEWER_ROWS, require_table
from .._dask import lazy_on_dask
from .._estimator.arguments import check_flag, check_number, check_quantile
from .._estimator.base import Estimator, all_or_nothing
from .._estimator.data import check_new_rows
from .._estimator.scoring import with_predictions
from .._solvers.norms import NormSettings
from .._solvers.norms.nearby import solve_quantiles
from ..regression._blocks import read_blocks
from ..regression._inference import FittedQuantiles, SummaryMixin


class MultiQuantileRegressor(SummaryMixin, RegressorMixin, Estimator):
    """A linear model for each of several quantiles, with predictions that do not cross.

    For each quantile τ, residuals r = y - f(x) and weights s it solves, exactly::

        min  Σ s_i max(τ r_i, (τ - 1) r_i) / Σ s_i  +  alpha ‖coef‖₁

    Each fit is that of `QuantileRegressor`. On many rows it is found faster, since the fit of the
    next quantile tells on which side most of them lie.

    Parameters
    ----------
    quantiles : array-like of shape (n_quantiles,), default=(0.1, 0.5, 0.9)
        Different numbers strictly between 0 and 1, in any order.
    alpha : float, default=0.0
        The weight of the penalty, which depends on the features' units. `summary` needs 0.
    non_crossing : bool, default=True
        Whether each row's predictions are sorted, so that a higher quantile never has a lower one.
        That never raises their total loss.
    fit_intercept : bool, default=True
        Whether the models have a constant term.
    tol, max_iter, max_time, verbose
        As in `NormRegression`. ``max_iter`` counts for each fit, and ``max_time`` for all together.

    Attributes
    ----------
    quantiles_ : ndarray of shape (n_quantiles,)
        Those of the fit.
    coef_ : ndarray of shape (n_quantiles, n_features)
    intercept_ : ndarray of shape (n_quantiles,)
    certificate_ : Certificate
        It is optimal only if every quantile's is. Its objectives are the sums of those of
        `NormRegression`.
    n_iter_ : int
        The most steps that a quantile has taken.

    Examples
    --------
    >>> import numpy as np
    >>> from skopt_course.linear_model import MultiQuantileRegressor
    >>> X, y = np.arange(100).reshape(-1, 1) // 10, np.arange(100) % 10
    >>> MultiQuantileRegressor([0.15, 0.85]).fit(X, y + X[:, 0]).predict([[0], [20]]).round(6)
    array([[ 1.,  8.],
           [21., 28.]])
    """

    quantiles: Sequence[float] | Array
    alpha: float
    non_crossing: bool
    fit_intercept: bool

    def __init__(
        self,
        quantiles: Sequence[float] | Array = (0.1, 0.5, 0.9),
        alpha: float = 0.0,
        non_crossing: bool = True,
        *,
        fit_intercept: bool = True,
        tol: float = 1e-9,
        max_iter: int | None = None,
        max_time: float | None = None,
        verbose: bool = False,
    ) -> None:
        self._set_arguments(locals())

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit every quantile, and check each answer.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Rows on Dask stay there, but for those near each fit.
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional
            Weight k is k copies of the row.

        Returns
        -------
        self
        """
        self._check_arguments()
        quantiles = [float(quantile) for quantile in self.quantiles]
        blocks, progress = read_blocks(self, X, y, sample_weight, n_tasks=len(quantiles))
        require_table(32, FEWER_FEATURES, quantiles=len(quantiles), features=self.n_features_in_)
        settings = self._settings(budget=progress.budget)
        fits = solve_quantiles(blocks, settings, quantiles, progress.task_done)
        self.quantiles_ = np.array(quantiles)
        self.coef_ = np.array([fit.coef for fit in fits])
        self.intercept_ = np.array([fit.intercept for fit in fits])
        self.certificate_ = combine([fit.certificate for fit in fits])
        self.n_iter_ = max(fit.nit for fit in fits)
        progress.finish_certified(self.certificate_)
        return self

    @lazy_on_dask
    def predict(self, X: Any) -> Array:
        """Predict each quantile.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_quantiles)
            The columns are in the order of ``quantiles``.
        """
        X = check_new_rows(self, X)
        require_table(16, FEWER_ROWS, rows=X.shape[0], quantiles=len(self.coef_))
        predictions = X @ self.coef_.T + self.intercept_
        if self.non_crossing:
            predictions.sort(axis=1)
            return predictions[:, self.quantiles_.argsort().argsort()]
        return predictions

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the pinball loss that the features explain, averaged over the quantiles.

        It is 1 for a perfect fit, and 0 for one that is no better than the quantiles of y.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional

        Returns
        -------
        float
        """
        y, predictions, sample_weight = with_predictions(self, X, y, sample_weight)
        scores = [
            d2_pinball_score(y, own, sample_weight=sample_weight, alpha=quantile)
            for own, quantile in zip(predictions.T, self.quantiles_, strict=True)
        ]
        return float(np.mean(scores))

    def _settings(self, **more: Any) -> NormSettings:
        return NormSettings(
            p=1,
            intercept=bool(self.fit_intercept),
            tol=float(self.tol),
            alpha=float(self.alpha),
            **more,
        )

    def _fitted_quantiles(self) -> FittedQuantiles:
        return FittedQuantiles(
            self.quantiles_, self.coef_, self.intercept_, self._settings(), self.certificate_
        )

    def _check_arguments(self) -> None:
        super()._check_arguments()
        if np.ndim(self.quantiles) != 1 or not len(self.quantiles):
            raise ValueError(
                f"quantiles must be a list of one or more numbers; got {self.quantiles!r}."
            )
        for quantile in self.quantiles:
            check_quantile("Each of the quantiles", quantile)
        if len(set(self.quantiles)) < len(self.quantiles):
            raise ValueError(f"quantiles must all be different; got {self.quantiles!r}.")
        check_number("alpha", self.alpha, at_least=0)
        check_flag("non_crossing", self.non_crossing)
        check_flag("fit_intercept", self.fit_intercept)
