"""`LinearSVR`, a drop-in for scikit-learn's."""

from typing import Any

from sklearn.base import RegressorMixin

from .._estimator.arguments import check_option
from .._estimator.machines.settings import FitSettings, read_epsilon
from .._estimator.scoring import score
from .._solvers.svm.decisions import ValueItself
from ._penalized import PenalizedSVM


class LinearSVR(RegressorMixin, PenalizedSVM):
    """A linear regression with the ε-insensitive loss: `sklearn.svm.LinearSVR`, checked.

    For weights s it solves, by default::

        min (‖w‖² + (b/intercept_scaling)²)/2 + C Σ s_i max(0, |y_i - w'x_i - b| - ε)

    Parameters
    ----------
    epsilon : float, default=0.0
        ε, the error that costs nothing, in the units of y.
    loss : {"epsilon_insensitive", "squared_epsilon_insensitive"}, default="epsilon_insensitive"
        Whether the loss is squared.
    tol, C, fit_intercept, intercept_scaling, dual, verbose, random_state, max_iter, max_time
        As in `LinearSVC`. ``dual`` and ``random_state`` are only validated.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        w.
    intercept_ : ndarray of shape (1,)
        b. It is the number 0.0 without ``fit_intercept``.
    n_iter_ : int
        The solver's steps.
    certificate_ : Certificate
        The evidence that the model is optimal.

    Examples
    --------
    >>> from skopt_course.svm import LinearSVR
    >>> model = LinearSVR(C=10).fit([[0], [1], [2], [3]], [1, 3, 5, 70])
    >>> model.coef_.round(6), model.intercept_.round(6), model.certificate_.optimal
    (array([2.]), array([1.]), True)
    """

    _sklearn_name = "LinearSVR"

    score = score

    def __init__(
        self,
        *,
        epsilon: float = 0.0,
        tol: float = 1e-4,
        C: float = 1.0,
        loss: str = "epsilon_insensitive",
        fit_intercept: bool = True,
        intercept_scaling: float = 1.0,
        dual: bool | str = "auto",
        verbose: bool | int = 0,
        random_state: Any = None,
        max_iter: int | None = 1000,
        max_time: float | None = None,
    ) -> None:
        self.epsilon = epsilon
        self.tol = tol
        self.C = C
        self.loss = loss
        self.fit_intercept = fit_intercept
        self.intercept_scaling = intercept_scaling
        self.dual = dual
        self.verbose = verbose
        self.random_state = random_state
        self.max_iter = max_iter
        self.max_time = max_time

    def __fit_settings__(self) -> FitSettings:
        check_option("loss", self.loss, ("epsilon_insensitive", "squared_epsilon_insensitive"))
        return self._settings_for(
            task="regression",
            epsilon=read_epsilon(self.epsilon),
            has_squared_loss=self.loss == "squared_epsilon_insensitive",
        )

    def _rule(self) -> ValueItself:
        return ValueItself()
