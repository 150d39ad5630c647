"""``summary``: from a fitted quantile regression and its rows to a `QuantileSummary`."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.preprocessing import PolynomialFeatures
from sklearn.utils import check_consistent_length, check_random_state, column_or_1d

from .._base.arrays import Array, Matrix
from .._base.certificate import Certificate, combine
from .._base.runtime.blas import single_threaded_blas
from .._base.runtime.memory import require_memory
from .._dask import in_memory
from .._estimator.arguments import check_integer, check_option, check_quantile, check_seed
from .._estimator.data import as_targets, check_new_rows, refuse_missing, require_fitted
from .._estimator.warn import warn, warn_unless_converged
from .._estimator.weights import check_weights
from .._solvers.norms import NormSettings, cut_into_blocks
from .._solvers.norms.bootstrap import draw_fits
from .._solvers.norms.design import Raw, pinball_slopes
from .._solvers.norms.inference import NoDensityError, Sandwich, bandwidth_inside
from .._solvers.norms.nearby import solve_quantiles
from ..exceptions import InferenceWarning
from ._summary import QuantileSummary

_METHODS = "iid", "nid", "kernel", "bootstrap"
#: Errors are doubtful with fewer rows than this on the thinner side of a quantile.
_FEWEST_ROWS_BEYOND = 5
#: They are also doubtful with fewer rows there than this for each term.
_FEWEST_ROWS_PER_TERM = 2
#: The bootstrap over groups gives too narrow intervals with fewer groups than this.
_FEWEST_GROUPS = 15
#: Many rows lie on the fit if they are this share of all, beyond one for each term.
_MANY_TIES = 0.05
#: The given rows are those of the fit if their objective is its own, to this share.
_SAME_OBJECTIVE = 1e-6
#: The matrices of the covariance's size that are held at once.
_SQUARES = 8


class FittedQuantiles(NamedTuple):
    """What inference needs to know of an estimator."""

    #: A number, or an array with a ``coef`` row and an ``intercept`` for each entry.
    quantile: Any
    coef: Array
    intercept: Any
    settings: NormSettings
    certificate: Certificate | None


class SummaryMixin:
    """``summary``, for an estimator that can state its `FittedQuantiles`."""

    @abstractmethod
    def _fitted_quantiles(self) -> FittedQuantiles:
        """The fitted model. It raises a `ValueError` if that is no quantile regression."""

    def summary(
        self,
        X: Any,
        y: Any,
        *,
        se: str = "nid",
        groups: Any = None,
        sample_weight: Any = None,
        level: float = 0.95,
        random_state: Any = None,
        n_draws: int = 200,
    ) -> QuantileSummary:
        """Standard errors, intervals and p-values of a quantile regression without a penalty.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
            The rows and targets of the fit. The model does not keep them.
        se : {"nid", "iid", "kernel", "bootstrap"}, default="nid"
            ``"iid"`` assumes that all errors have one distribution. ``"nid"`` and ``"kernel"``
            let it depend on the row. All three take Hall and Sheather's bandwidth.
            ``"bootstrap"`` fits again under random weights, on all threads.
        groups : array-like of shape (n_samples,), optional
            Labels of the groups whose rows may depend on each other. Only for the bootstrap.
        sample_weight : array-like of shape (n_samples,), optional
            Those of the fit. Weight k counts as k independent rows.
        level : float, default=0.95
            The confidence level of the intervals.
        random_state : int or RandomState, optional
            For the bootstrap.
        n_draws : int, default=200
            The bootstrap's fits.

        Returns
        -------
        QuantileSummary
        """
        require_fitted(self)
        _check_options(se, groups, level, random_state, n_draws)
        fitted = self._fitted_quantiles()
        if fitted.settings.alpha:
            raise ValueError(
                f"The penalty alpha={fitted.settings.alpha:g} biases the coefficients, so standard "
                "errors have no meaning. Fit with alpha=0."
            )
        X, y, sample_weight, groups = in_memory(
            "summary", "Fit a sample of the rows.", X, y, sample_weight, groups
        )
        X, names = _terms(self, check_new_rows(self, X), fitted.settings.degree)
        rows, groups = _weighted_rows(X, y, sample_weight, groups)
        with single_threaded_blas():
            inference = _Inference(fitted, rows, names)
            if se == "bootstrap":
                seeds = check_random_state(random_state).randint(2**31 - 1, size=n_draws)
                covariances = inference.by_bootstrap(groups, seeds)
            else:
                covariances = inference.by_formula(se)
        return inference.summary(covariances, se, float(level), groups)


def _check_options(se: Any, groups: Any, level: Any, random_state: Any, n_draws: Any) -> None:
    check_option("se", se, _METHODS)
    if groups is not None and se != "bootstrap":
        raise ValueError(
            f"se={se!r} takes the rows to be independent. With groups, use se='bootstrap'."
        )
    check_quantile("level", level)
    check_seed(random_state)
    check_integer("n_draws", n_draws, at_least=2)


def _terms(estimator: Any, X: Matrix, degree: int) -> tuple[Matrix, list[str]]:
    """The columns that ``coef_`` is about, in float64, and their names."""
    default = [f"x{j}" for j in range(X.shape[1])]
    names = list(map(str, getattr(estimator, "feature_names_in_", default)))
    X = X.astype(np.float64, copy=False)
    if degree == 0:
        return np.empty((X.shape[0], 0)), []
    if degree > 1:
        powers = PolynomialFeatures(degree, include_bias=False).set_output(transform="default")
        X, names = powers.fit_transform(X), list(powers.get_feature_names_out(names))
    require_memory(8 * _SQUARES * len(names) ** 2, "The covariance", "Use fewer features.")
    return X, names


def _weighted_rows(X: Matrix, y: Any, sample_weight: Any, groups: Any) -> tuple[Raw, Array | None]:
    """The validated rows that have a weight, and the number of each one's group."""
    refuse_missing(y)
    y = as_targets(column_or_1d(y))
    check_consistent_length(X, y, groups)
    weights = check_weights(sample_weight, len(y))
    kept = np.flatnonzero(weights)
    if groups is not None:
        labels = column_or_1d(groups)[kept].tolist()
        if any(label is None or str(label) in ("nan", "NaT", "<NA>") for label in set(labels)):
            raise ValueError("groups has a missing label. Give each row a group.")
        numbers: dict[Any, int] = {}
        groups = np.array([numbers.setdefault(label, len(numbers)) for label in labels])
    return (X, y, weights) if len(kept) == len(y) else (X[kept], y[kept], weights[kept]), groups


class _Inference:
    """The covariances of some fitted quantiles. It refuses rows on which they have no meaning."""

    def __init__(self, fitted: FittedQuantiles, rows: Raw, names: list[str]) -> None:
        self._fitted = fitted
        self._rows = rows
        self._names = names
        self._settings = replace(fitted.settings, degree=1)
        self._quantiles: list[float] = np.atleast_1d(fitted.quantile).astype(float).tolist()
        self._thetas = np.column_stack(
            [np.atleast_2d(fitted.coef), np.atleast_1d(fitted.intercept)]
        )
        self._n_terms = len(names) + self._settings.intercept
        self._sandwich = Sandwich(rows, self._settings.intercept)
        self._require_own_rows()
        self._require_enough_rows()
        self._require_independent_columns()
        self._warn_of_ties()

    def by_formula(self, se: str) -> list[Array]:
        """Each quantile's covariance, by one of the three formulas."""
        sandwich = self._sandwich
        neighbours = self._fit_neighbours() if se == "nid" else []
        covariances = []
        for index, (quantile, theta) in enumerate(zip(self._quantiles, self._thetas, strict=True)):
            try:
                if se == "nid":
                    covariances.append(sandwich.by_nid(*neighbours[index], quantile))
                elif se == "iid":
                    covariances.append(sandwich.by_iid(theta, quantile))
                else:
                    covariances.append(sandwich.by_kernel(theta, quantile))
            except NoDensityError:
                raise ValueError(
                    f"se={se!r} finds no density of y at the quantile {quantile:g}, because too "
                    "many targets are tied or too few rows lie around it. Try se='bootstrap'."
                ) from None
        return covariances

    def _fit_neighbours(self) -> list[tuple[Any, Any]]:
        """For each quantile, the fits one bandwidth below and above it."""
        quantiles = np.array(self._quantiles)
        widths = [bandwidth_inside(quantile, self._sandwich.n_rows) for quantile in quantiles]
        wanted = np.concatenate([quantiles - widths, quantiles + widths]).tolist()
        fits = solve_quantiles(cut_into_blocks(*self._solvable_rows()), self._settings, wanted)
        warn_unless_converged("A fit for the density", combine([fit.certificate for fit in fits]))
        if not self._names:
            fits = [replace(fit, coef=np.empty(0)) for fit in fits]
        return list(zip(fits[: len(widths)], fits[len(widths) :], strict=True))

    def by_bootstrap(self, groups: Array | None, seeds: Array) -> list[Array]:
        """Each quantile's covariance over the draws. All quantiles have the same weights."""
        factor = 1.0
        if groups is not None:
            n_groups = int(groups.max()) + 1
            if n_groups < 2:
                raise ValueError("The bootstrap over groups needs at least two of them.")
            if n_groups < max(_FEWEST_GROUPS, self._n_terms + 1):
                self._warn(f"{n_groups} groups are too few for {self._n_terms} terms")
            factor = n_groups / (n_groups - 1)
        rows, covariances = self._solvable_rows(), []
        for quantile, theta in zip(self._quantiles, self._thetas, strict=True):
            settings = replace(self._settings, quantile=quantile)
            guess = theta if self._names else np.append(0.0, theta)
            draws, certificate = draw_fits(rows, settings, guess, groups, seeds)
            warn_unless_converged("A draw of the bootstrap", certificate)
            own = draws[:, -len(theta) :][:, : self._n_terms]
            covariances.append(factor * np.atleast_2d(np.cov(own, rowvar=False)))
        return covariances

    def summary(
        self, covariances: list[Array], se: str, level: float, groups: Array | None
    ) -> QuantileSummary:
        """The result, with the intercept moved to the front."""
        has_intercept = self._settings.intercept
        order = np.roll(np.arange(self._n_terms), int(has_intercept))
        coef, covariance = self._thetas[:, order], np.array(covariances)[:, order][:, :, order]
        is_one = np.ndim(self._fitted.quantile) == 0
        n_rows, n_groups = self._sandwich.n_rows, None if groups is None else int(groups.max()) + 1
        return QuantileSummary(
            names=["intercept", *self._names] if has_intercept else self._names,
            quantile=self._quantiles[0] if is_one else np.array(self._quantiles),
            coef=coef[0] if is_one else coef,
            covariance=covariance[0] if is_one else covariance,
            se=se,
            level=level,
            n_rows=n_rows,
            n_groups=n_groups,
            degrees_of_freedom=n_rows - self._n_terms if n_groups is None else n_groups - 1,
        )

    def _solvable_rows(self) -> Raw:
        """The solver needs a column, so a constant model gets one of zeros."""
        X, y, weights = self._rows
        return X if self._names else np.zeros((len(y), 1)), y, weights

    def _require_own_rows(self) -> None:
        certificate, (X, y, weights) = self._fitted.certificate, self._rows
        if certificate is None:  # The model has come from scikit-learn.
            return
        if not certificate.optimal:
            self._warn(f"the fit has ended as {certificate.status}, and not as optimal")
        objective = sizes = 0.0
        for quantile, theta in zip(self._quantiles, self._thetas, strict=True):
            r, (below, above) = y - X @ theta[:-1] - theta[-1], pinball_slopes(quantile)
            objective += weights @ np.maximum(-below * r, above * r)
            sizes += weights @ (abs(X) @ np.abs(theta[:-1]) + abs(theta[-1]))
        allowed = _SAME_OBJECTIVE * objective + 64 * np.finfo(float).eps * sizes
        if not abs(objective - certificate.primal_objective) <= allowed:
            raise ValueError(
                "summary needs the X, y and sample_weight of the fit, and its arguments. These "
                f"give the objective {objective:.7g}, and not {certificate.primal_objective:.7g}."
            )

    def _require_enough_rows(self) -> None:
        n_rows, weights = self._sandwich.n_rows, self._rows[2]
        if min(n_rows, len(weights)) <= self._n_terms:
            cause = f"there are {len(weights)} rows"
            if n_rows < len(weights):
                cause = f"weights count as repeats, and these add up to only {n_rows:.4g}"
            raise ValueError(
                f"Too few rows: summary needs more than its {self._n_terms} terms, but {cause}."
            )
        quantile = max(self._quantiles, key=lambda each: abs(each - 0.5))
        n_beyond = n_rows * min(quantile, 1 - quantile)
        if n_beyond * (1 + _SAME_OBJECTIVE) < max(
            _FEWEST_ROWS_BEYOND, _FEWEST_ROWS_PER_TERM * self._n_terms
        ):
            self._warn(
                f"too few rows lie beyond the quantile {quantile:g}: about {n_beyond:.3g}, "
                f"for {self._n_terms} terms"
            )

    def _require_independent_columns(self) -> None:
        if len(dependent := self._sandwich.dependent_columns()):
            shown = ", ".join(repr(self._names[j]) for j in dependent[:10])
            raise ValueError(
                "The columns are collinear, so their coefficients are not determined. Drop "
                f"{shown}, which the earlier columns and any intercept explain."
            )

    def _warn_of_ties(self) -> None:
        weights = self._rows[2]
        for quantile, theta in zip(self._quantiles, self._thetas, strict=True):
            is_tied = self._sandwich.residuals(theta) == 0
            n_extra = np.count_nonzero(is_tied) - self._n_terms
            if n_extra > max(_MANY_TIES * len(weights), 2 * self._n_terms):
                share = weights[is_tied].sum() / weights.sum()
                self._warn(
                    f"{share:.0%} of the rows are tied on the fit of the quantile {quantile:g}"
                )
                return

    def _warn(self, cause: str) -> None:
        warn(f"The standard errors are unreliable, because {cause}.", InferenceWarning)
