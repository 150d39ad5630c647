"""`QuantileRegressor`: `NormRegression` with p = 1, under scikit-learn's name and defaults."""

from collections.abc import Mapping
from typing import Any

from sklearn.utils import Tags

from .._estimator.arguments import check_integer, check_number, check_option
from .._estimator.counterparts import like, with_copies
from ..regression import NormRegression

#: scikit-learn's solvers. They all lead to an optimum, and ours takes the place of each.
_SOLVERS = "highs", "highs-ds", "highs-ipm", "interior-point", "revised simplex"


class QuantileRegressor(NormRegression):
    """`sklearn.linear_model.QuantileRegressor`, faster, checked, and with standard errors.

    For the quantile τ, residuals r = y - f(x) and weights s it solves, exactly::

        min  Σ s_i max(τ r_i, (τ - 1) r_i) / Σ s_i  +  alpha ‖coef_‖₁

    Parameters
    ----------
    quantile : float, default=0.5
        τ, strictly between 0 and 1.
    alpha : float, default=1.0
        The weight of the penalty, which depends on the features' units. `summary` needs 0.
    fit_intercept : bool, default=True
        Whether f has a constant term.
    solver : str, default="highs"
        Any of scikit-learn's. It is validated and has no effect, since all give the same model.
    solver_options : dict, optional
        ``"maxiter"`` limits the steps of our solver, and ``"time_limit"`` its seconds. The other
        options of `scipy.optimize.linprog` only pick a way to the same answer, and have no effect.
    max_time : float, optional
        The time limit, in seconds.
    verbose : bool, default=False
        Whether to print progress.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
    intercept_ : float
    certificate_, n_iter_, rank_
        As in `NormRegression`.

    Examples
    --------
    >>> from skopt_course.linear_model import QuantileRegressor
    >>> model = QuantileRegressor(alpha=0).fit([[0], [1], [2], [3], [4]], [1, 3, 100, 7, 9])
    >>> model.coef_.round(9), round(model.intercept_, 9), model.certificate_.optimal
    (array([2.]), 1.0, True)
    """

    p = 1
    degree = 1
    tol = 1e-9
    solver_options: Mapping[str, Any] | None

    def __init__(
        self,
        *,
        quantile: float = 0.5,
        alpha: float = 1.0,
        fit_intercept: bool = True,
        solver: str = "highs",
        solver_options: dict[str, Any] | None = None,
        max_time: float | None = None,
        verbose: bool = False,
    ) -> None:
        self._set_arguments(locals())

    def _limits(self) -> tuple[Any, Any]:
        options = self.solver_options or {}
        seconds = [
            limit for limit in (self.max_time, options.get("time_limit")) if limit is not None
        ]
        return options.get("maxiter"), min(seconds, default=None)

    def _check_limits(self) -> None:
        options = self.solver_options
        if not isinstance(options, Mapping | None):
            raise TypeError(f"solver_options must be a dict or None; got {options!r}.")
        for name, limit in (
            ("max_time", self.max_time),
            ("time_limit", (options or {}).get("time_limit")),
        ):
            if limit is not None:
                check_number(name, limit, at_least=0, infinite=True)
        if (options or {}).get("maxiter") is not None:
            check_integer("maxiter", self._limits()[0], at_least=1)

    def _own_solver(self) -> str:
        check_option("solver", self.solver, _SOLVERS)
        return "auto"

    @classmethod
    def _counterparts(cls) -> tuple[type, ...]:
        return super()._counterparts()[1:]

    def _export(self) -> Any:
        (kind,) = self._counterparts()
        return with_copies(like(kind, self), self, "coef_", "intercept_", "n_iter_")

    def _adopt_arguments(self, other: Any) -> None:
        """They all have the names and the meaning of ours."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = False
        return tags
