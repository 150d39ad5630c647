"""Linear and polynomial regression in the 1-, 2- and ∞-norm."""

import math
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from .._base.arrays import Array
from .._base.runtime.memory import FEWER_ROWS, require_table
from .._dask import lazy_on_dask
from .._estimator.arguments import (
    check_flag,
    check_integer,
    check_number,
    check_option,
    check_quantile,
)
from .._estimator.base import Estimator, all_or_nothing
from .._estimator.counterparts import ConversionMixin, warn_of_loss, with_copies
from .._estimator.data import check_new_rows
from .._estimator.scoring import score
from .._solvers.norms import SOLVERS, Basis, NormSettings, solve
from ._blocks import read_blocks
from ._inference import FittedQuantiles, SummaryMixin


class NormRegression(SummaryMixin, RegressorMixin, ConversionMixin, Estimator):
    """The polynomial whose residuals r = y - f(x) have the least norm.

    With sample weights s it solves, exactly::

        p = 1    min Σ s_i |r_i|
        p = 2    min (Σ s_i r_i²)^½
        p = ∞    min max |r_i|,  over the rows with s_i > 0

    With p = 1 it also fits any quantile τ and takes an L1 penalty, as `QuantileRegressor` does::

        min  Σ s_i max(τ r_i, (τ - 1) r_i) / Σ s_i  +  alpha ‖coef_‖₁

    Of several optimal models it returns one that does not depend on the order of the rows. Among
    collinear columns, that is the shortest ``coef_``. If several different fits tie, a fixed rule
    picks one: the fit with the lowest prediction at one fixed point within the features' ranges.

    Parameters
    ----------
    p : {1, 2, numpy.inf, "inf"}, default=2
        The norm. 1 resists outliers in y, and ∞ bounds the worst error.
    degree : int, default=1
        The polynomial's total degree. 0 fits a constant.
    fit_intercept : bool, default=True
        Whether f has a constant term.
    solver : str, default="auto"
        ``"interior-point"`` for p = 1, ``"least-squares"`` for p = 2, ``"exchange"`` for p = ∞,
        or ``"highs"`` for the plain linear program of p = 1 or ∞. All give the same model.
    tol : float, default=1e-9
        The relative duality gap that counts as optimal. A larger one does not end the fit sooner.
    max_iter : int, optional
        The step limit. By default each solver has its own.
    max_time : float, optional
        The time limit, in seconds. The least-squares fit, which all norms start from, is always
        completed.
    verbose : bool, default=False
        Whether to print progress.
    quantile : float, default=0.5
        τ, strictly between 0 and 1. Only for p = 1.
    alpha : float, default=0
        The weight of the penalty, which depends on the features' units. Only for p = 1.

    Attributes
    ----------
    coef_ : ndarray of shape (n_monomials,) or (n_targets, n_monomials)
        The coefficients of the plain powers, in the order of
        ``PolynomialFeatures(degree, include_bias=False)``. At degree 1, one for each feature.
    intercept_ : float or ndarray of shape (n_targets,)
        The constant term.
    rank_ : int or None
        How many monomials are independent on the training rows, the constant included. It is None
        with a penalty.
    certificate_ : Certificate
        The norm of the residuals, and a lower bound on the least possible one. With ``quantile`` or
        ``alpha``, both are the objective above times 2 Σ s_i. Several targets are added up.
    n_iter_ : int
        The solver's steps.

    Examples
    --------
    >>> from skopt_course import NormRegression
    >>> model = NormRegression(p=1).fit([[0], [1], [2], [3], [4]], [1, 3, 100, 7, 9])
    >>> model.coef_.round(9), round(model.intercept_, 9), model.certificate_.optimal
    (array([2.]), 1.0, True)
    """

    _nodes: Any
    _gains: Any
    _theta: Any
    coef_: Any
    intercept_: Any
    rank_: Any
    certificate_: Any

    def __init__(
        self,
        p: float | str = 2,
        *,
        degree: int = 1,
        fit_intercept: bool = True,
        solver: str = "auto",
        tol: float = 1e-9,
        max_iter: int | None = None,
        max_time: float | None = None,
        verbose: bool = False,
        quantile: float = 0.5,
        alpha: float = 0.0,
    ) -> None:
        self.p = p
        self.degree = degree
        self.fit_intercept = fit_intercept
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.max_time = max_time
        self.verbose = verbose
        self.quantile = quantile
        self.alpha = alpha

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the polynomial.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Each target gets its own polynomial. A single column counts as a vector.
        sample_weight : array-like of shape (n_samples,), optional
            Weight k is k copies of the row.

        Returns
        -------
        self
        """
        self._check_arguments()
        blocks, progress = read_blocks(self, X, y, sample_weight)
        fit = solve(blocks, self._settings(budget=progress.budget))
        self.coef_, self.intercept_, self.rank_ = fit.coef, fit.intercept, fit.rank
        self._nodes, self._gains, self._theta = fit.basis.nodes, fit.basis.gains, fit.theta
        self.certificate_, self.n_iter_ = fit.certificate, fit.nit
        progress.finish_certified(fit.certificate)
        return self

    @lazy_on_dask
    def predict(self, X: Any) -> Array:
        """Evaluate the polynomial: above degree 1 in the fit's own basis, which keeps more digits.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
        """
        X = check_new_rows(self, X)
        if self.coef_.ndim > 1:
            require_table(
                16 if self._is_plane else 8, FEWER_ROWS, rows=X.shape[0], targets=len(self.coef_)
            )
        if self._is_plane:
            return X @ self.coef_.T + self.intercept_
        return Basis(self._nodes, self._gains).evaluate(X, self._theta)

    def _settings(self, **more: Any) -> NormSettings:
        return NormSettings(
            p=self._order(),
            degree=int(self.degree),
            intercept=bool(self.fit_intercept),
            solver=self._own_solver(),
            tol=float(self.tol),
            quantile=float(self.quantile),
            alpha=float(self.alpha),
            **more,
        )

    def _own_solver(self) -> str:
        """``solver``, once it has been checked."""
        p = self._order()
        check_option(f"solver for p={p:g}", self.solver, ("auto", *SOLVERS[p]))
        return self.solver

    def _fitted_quantiles(self) -> FittedQuantiles:
        if self._order() != 1:
            raise ValueError(
                f"summary is for quantile regression, which needs p=1; p is {self.p!r}."
            )
        if self.coef_.ndim > 1:
            raise ValueError("summary is for one target. Fit each by itself.")
        return FittedQuantiles(
            self.quantile, self.coef_, self.intercept_, self._settings(), self.certificate_
        )

    @property
    def alphas(self) -> tuple[float, float]:
        """The range that ``alpha`` may lie in, given ``p``.

        scikit-learn's checks set ``alpha`` to 0.01 on a regressor that lacks this attribute.
        """
        return 0.0, math.inf if isinstance(self.p, Real) and self.p == 1 else 0.0

    @property
    def _is_plane(self) -> bool:
        return self._nodes is None or len(self._nodes) == 1

    score = score

    @classmethod
    def _counterparts(cls) -> tuple[type, ...]:
        from sklearn.linear_model import LinearRegression, QuantileRegressor

        return LinearRegression, QuantileRegressor

    def _export(self) -> Any:
        if not self._is_plane:
            raise ValueError(
                "Only a fit of degree 1 has a counterpart in scikit-learn. Fit degree=1 in a "
                "pipeline after PolynomialFeatures."
            )
        least_squares, quantiles = self._counterparts()
        if self._order() == math.inf:
            warn_of_loss("scikit-learn has no p=inf, so a new fit would be by least squares")
        other = least_squares(fit_intercept=bool(self.fit_intercept))
        if self._order() == 1 and self.coef_.ndim == 1:
            other = quantiles(
                quantile=self.quantile, alpha=self.alpha, fit_intercept=other.fit_intercept
            )
        elif self._order() == 1:
            warn_of_loss("QuantileRegressor has one target, so a new fit would be by least squares")
        return with_copies(other, self, "coef_", "intercept_")

    def _adopt(self, other: Any) -> None:
        if getattr(other, "positive", False):
            warn_of_loss("a new fit would do without positive")
        if np.ndim(other.coef_) > 1 and len(other.coef_) == 1:
            warn_of_loss("it predicts a vector where that model predicts one column")
        self._adopt_arguments(other)
        coef = np.array(other.coef_, ndmin=2)
        intercept = np.zeros(len(coef)) + other.intercept_
        self.coef_, self.intercept_ = (
            (coef, intercept) if len(coef) > 1 else (coef[0], float(intercept[0]))
        )
        self._nodes = self._gains = self._theta = self.rank_ = self.certificate_ = None
        self.n_iter_ = getattr(other, "n_iter_", 1)

    def _adopt_arguments(self, other: Any) -> None:
        self.p = 1 if hasattr(other, "quantile") else 2
        # Its solver and tol have the names of ours, but not their meaning.
        self.solver = "auto"
        self.tol = type(self)().tol

    def _order(self) -> float:
        """``p`` as a number."""
        p = math.inf if isinstance(self.p, str) and self.p == "inf" else self.p
        if isinstance(p, bool) or not isinstance(p, Real) or float(p) not in SOLVERS:
            raise ValueError(f"p must be 1, 2, numpy.inf or 'inf'; got {self.p!r}.")
        return float(p)

    def _check_arguments(self) -> None:
        super()._check_arguments()
        p = self._order()
        self._own_solver()
        check_integer("degree", self.degree, at_least=0)
        check_flag("fit_intercept", self.fit_intercept)
        check_quantile("quantile", self.quantile)
        check_number("alpha", self.alpha, at_least=0)
        for name, is_allowed in (
            ("quantile", p == 1 or self.quantile == 0.5),
            ("alpha", self.alpha <= self.alphas[1]),
        ):
            if not is_allowed:
                raise ValueError(f"{name}={getattr(self, name)!r} needs p=1, but p is {self.p!r}.")
        if self.degree == 0 and not self.fit_intercept:
            raise ValueError("degree=0 with fit_intercept=False leaves nothing to fit.")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        # R² is not what these optimize, and a constant has none.
        is_shifted = self.quantile != 0.5 or self.alpha != 0
        tags.regressor_tags.poor_score = (
            self.p in ("inf", math.inf) or self.degree == 0 or is_shifted
        )
        return tags
