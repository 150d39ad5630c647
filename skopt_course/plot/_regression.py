"""Regressions on one feature: the ε-tube, and fits in several norms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from sklearn import svm
from sklearn.base import is_regressor

from .._base.arrays import Array
from ..regression import EpsilonSVR, NormRegression
from ..svm import LinearSVR, ReducedSVR
from ._display import Display, circle_support, color, scatter, stroke
from ._view import View

#: Points on a curve: about one for each pixel.
_SAMPLES = 500


@dataclass(eq=False, repr=False, kw_only=True)
class TubeDisplay(Display):
    """A support vector regression f, its tube |y - f(x)| ≤ ε and its support vectors.

    Attributes
    ----------
    points : ndarray of shape (n_samples, 2)
        The data, as rows (x, y).
    support : ndarray of shape (n_support_vectors,)
        Indices into ``points``.
    curve : ndarray of shape (n, 2)
        Rows (x, f(x)).
    epsilon : float
    feature_name, target_name : str
    ax_, figure_ : matplotlib Axes and Figure

    Examples
    --------
    >>> from skopt_course import EpsilonSVR
    >>> from skopt_course.plot import TubeDisplay
    >>> X, y = [[0], [1], [2]], [0, 1, 2]
    >>> model = EpsilonSVR(kernel="linear", epsilon=0.5).fit(X, y)
    >>> TubeDisplay.from_estimator(model, X, y).support.tolist()
    [0, 2]
    """

    points: Array
    support: Array
    curve: Array
    epsilon: float
    feature_name: str
    target_name: str

    @classmethod
    def from_estimator(cls, estimator: Any, X: Any, y: Any, *, ax: Axes | None = None) -> Self:
        """Draw a fitted regression over data.

        Parameters
        ----------
        estimator : EpsilonSVR, SVR, NuSVR, ReducedSVR or LinearSVR
            Or a pipeline or a search that ends in one.
        X : array-like of shape (n_samples, 1)
            The support vectors are ringed if it is the training data.
        y : array-like of shape (n_samples,)
        ax : matplotlib Axes, optional
        """
        view = View(estimator, X, 1)
        model = view.model
        has_tube = isinstance(model, EpsilonSVR | LinearSVR | ReducedSVR | svm.SVR | svm.LinearSVR)
        epsilon = getattr(model, "epsilon_", getattr(model, "epsilon", None))
        if not has_tube or epsilon is None:
            raise TypeError(
                f"This {type(model).__name__} has no ε-tube. Pass an SVR, or a NuSVR that "
                "skopt_course has fitted."
            )
        return cls(
            points=np.column_stack([view.points, view.target(y, float)]),
            support=view.support(),
            curve=_curve(view),
            epsilon=epsilon,
            feature_name=view.names[0],
            target_name=target_name(y),
        ).plot(ax)

    def _draw(self, ax: Axes) -> None:
        (x, f), epsilon = self.curve.T, self.epsilon
        tube = f"tube, ε = {epsilon:g}"
        ax.fill_between(x, f - epsilon, f + epsilon, color=color(0), alpha=0.2, label=tube)
        ax.plot(x, f, color=color(0), label="regression")
        _draw_data(ax, self.points)
        circle_support(ax, self.points[self.support])
        ax.set(xlabel=self.feature_name, ylabel=self.target_name)


@dataclass(eq=False, repr=False, kw_only=True)
class NormFitDisplay(Display):
    """Fits that minimize ‖y - f(x)‖ₚ for several p, over their data.

    Attributes
    ----------
    points : ndarray of shape (n_samples, 2)
        The data, as rows (x, y).
    curves : list of ndarray of shape (n, 2)
        For each fit, rows (x, f(x)).
    names : list of str
        One for each fit.
    feature_name, target_name : str
    ax_, figure_ : matplotlib Axes and Figure

    Examples
    --------
    >>> from skopt_course import NormRegression
    >>> from skopt_course.plot import NormFitDisplay
    >>> X, y = [[0], [1], [2], [3]], [0, 1, 2, 9]
    >>> fits = [NormRegression(p).fit(X, y) for p in (1, 2, "inf")]
    >>> NormFitDisplay.from_estimators(fits, X, y).names
    ['1-norm', '2-norm', '∞-norm']
    """

    points: Array
    curves: list[Array]
    names: list[str]
    feature_name: str
    target_name: str

    @classmethod
    def from_estimators(
        cls, estimators: Sequence[Any], X: Any, y: Any, *, ax: Axes | None = None
    ) -> Self:
        """Draw fitted regressions over data.

        Parameters
        ----------
        estimators : sequence of NormRegression
            Or of other regressors, or of pipelines or searches that end in one.
        X : array-like of shape (n_samples, 1)
        y : array-like of shape (n_samples,)
        ax : matplotlib Axes, optional
        """
        if not isinstance(estimators, Sequence):
            raise TypeError("estimators must be a list of fitted regressors.")
        views = [View(estimator, X, 1) for estimator in estimators]
        if not views or not all(is_regressor(view.model) for view in views):
            raise ValueError("estimators must hold at least one regressor, and nothing else.")
        if not all(np.array_equal(view.points, views[0].points) for view in views):
            raise ValueError("The pipelines reduce X to different features. Draw them apart.")
        return cls(
            points=np.column_stack([views[0].points, views[0].target(y, float)]),
            curves=[_curve(view) for view in views],
            names=_fit_names([view.model for view in views]),
            feature_name=views[0].names[0],
            target_name=target_name(y),
        ).plot(ax)

    def _draw(self, ax: Axes) -> None:
        _draw_data(ax, self.points)
        for index, (curve, name) in enumerate(zip(self.curves, self.names, strict=True)):
            ax.plot(*curve.T, linewidth=2, label=name, **stroke(index))
        ax.set(xlabel=self.feature_name, ylabel=self.target_name)


def _curve(view: View) -> Array:
    x = np.linspace(view.points.min(), view.points.max(), _SAMPLES)
    return np.column_stack([x, view.model.predict(view.prepared(x[:, None]))])


def _draw_data(ax: Axes, points: Array) -> None:
    scatter(ax, points, s=14, color="0.25", linewidths=0, label="data", zorder=3)


def target_name(y: Any) -> str:
    name = y.columns[0] if hasattr(y, "columns") else getattr(y, "name", None)
    return str(name or "$y$")


def _fit_names(models: list[Any]) -> list[str]:
    """The norms, with the degrees if they differ, and with numbers if that is not enough."""
    degrees = {model.degree for model in models if isinstance(model, NormRegression)}

    def name(model: Any) -> str:
        if not isinstance(model, NormRegression):
            return type(model).__name__
        norm = f"{float(model.p):g}-norm".replace("inf", "∞")
        norm = norm if model.quantile == 0.5 else f"quantile {model.quantile:g}"
        return f"{norm}, degree {model.degree}" if len(degrees) > 1 else norm

    names = list(map(name, models))
    return [text if names.count(text) == 1 else f"{text} ({i})" for i, text in enumerate(names)]
