"""Pictures of a quantile regression: its coefficients, and its fitted quantiles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d

from .._base.arrays import Array, to_dense
from ..linear_model import MultiQuantileRegressor, QuantileSummary
from ._display import Display, color, scatter
from ._regression import target_name
from ._view import unwrap, variable_names

#: The most pictures of coefficients side by side.
_MOST_COLUMNS = 3
#: The inches of each one's width and height.
_PANEL_INCHES = 3.0, 2.5
#: Points on each curve of a fitted quantile.
_CURVE_POINTS = 200
#: Up to this many quantiles are all named in the legend. Of more, only the ends and the middle are.
_MOST_NAMED = 7


@dataclass(eq=False, repr=False, kw_only=True)
class QuantileCoefficientsDisplay:
    """Each coefficient over the quantiles, with the band of its confidence intervals.

    Attributes
    ----------
    quantiles : ndarray of shape (n_quantiles,)
        In rising order.
    names : list of str
        The terms.
    coef : ndarray of shape (n_quantiles, n_terms)
    conf_int : ndarray of shape (n_quantiles, n_terms, 2)
    level : float
    ax_ : ndarray of matplotlib Axes, of shape (n_terms,)
    figure_ : matplotlib Figure

    Examples
    --------
    >>> import numpy as np
    >>> from skopt_course.linear_model import MultiQuantileRegressor
    >>> X, noise = np.random.default_rng(0).random((2, 300, 1))
    >>> y = (X * noise).ravel()
    >>> summary = MultiQuantileRegressor().fit(X, y).summary(X, y)
    >>> len(QuantileCoefficientsDisplay.from_summary(summary).ax_)
    2
    """

    quantiles: Array
    names: list[str]
    coef: Array
    conf_int: Array
    level: float

    @classmethod
    def from_summary(
        cls, summary: QuantileSummary, *, terms: Sequence[str] | None = None, ax: Any = None
    ) -> Self:
        """Draw what ``MultiQuantileRegressor.summary`` has returned.

        Parameters
        ----------
        summary : QuantileSummary
        terms : list of str, optional
            Some of its ``names``. By default, all.
        ax : matplotlib Axes or array of them, optional
            One for each term.
        """
        if not isinstance(summary, QuantileSummary) or np.size(summary.quantile) < 2:
            raise ValueError(
                "summary must be that of a MultiQuantileRegressor with several quantiles."
            )
        terms = summary.names if terms is None else list(terms)
        if not terms or not set(terms) <= set(summary.names):
            raise ValueError(f"terms must be a list of some of {summary.names}; got {terms}.")
        columns = np.array([summary.names.index(term) for term in terms])
        chosen = np.ix_(np.argsort(summary.quantile), columns)
        return cls(
            quantiles=np.sort(summary.quantile),
            names=terms,
            coef=summary.coef[chosen],
            conf_int=summary.conf_int[chosen],
            level=summary.level,
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the picture, and set ``ax_`` and ``figure_``.

        Parameters
        ----------
        ax : matplotlib Axes or array of them, optional
            One for each term. By default, a new figure.

        Returns
        -------
        self
        """
        count = len(self.names)
        if ax is None:
            n_columns = min(count, _MOST_COLUMNS)
            n_rows = math.ceil(count / n_columns)
            size = _PANEL_INCHES[0] * n_columns, _PANEL_INCHES[1] * n_rows
            figure = plt.figure(figsize=size, layout="constrained")
            ax = [figure.add_subplot(n_rows, n_columns, 1 + index) for index in range(count)]
        axes = np.ravel(np.array(ax, dtype=object))
        if len(axes) != count or not all(isinstance(own, Axes) for own in axes):
            raise ValueError(f"ax must have one matplotlib Axes for each of the {count} terms.")
        for index, own in enumerate(axes):
            self._draw(own, index)
        axes[0].legend(fontsize="small")
        self.ax_, self.figure_ = axes, axes[0].figure
        return self

    def _draw(self, ax: Axes, term: int) -> None:
        lower, upper = self.conf_int[:, term].T
        band = f"{100 * self.level:g}% interval"
        ax.plot(self.quantiles, self.coef[:, term], color=color(0), marker=".", label="coefficient")
        ax.fill_between(self.quantiles, lower, upper, color=color(0), alpha=0.2, lw=0, label=band)
        if lower.min() < 0 < upper.max():
            ax.axhline(0, color="0.4", linewidth=0.8, linestyle="--")
        ax.set(xlabel="quantile", ylabel="coefficient", title=self.names[term])


@dataclass(eq=False, repr=False, kw_only=True)
class QuantileFitDisplay(Display):
    """The fitted quantiles and the data over one feature. The others are at their medians.

    Attributes
    ----------
    points : ndarray of shape (n_samples, 2)
        The data, as rows (x, y).
    grid : ndarray of shape (n,)
        Values of the feature.
    quantiles : ndarray of shape (n_quantiles,)
        In rising order.
    curves : ndarray of shape (n, n_quantiles)
        The predictions at the grid.
    feature_name, target_name : str
    ax_, figure_ : matplotlib Axes and Figure

    Examples
    --------
    >>> import numpy as np
    >>> from skopt_course.linear_model import MultiQuantileRegressor
    >>> X, noise = np.random.default_rng(0).random((2, 300, 1))
    >>> model = MultiQuantileRegressor().fit(X, y := (X * noise).ravel())
    >>> QuantileFitDisplay.from_estimator(model, X, y).curves.shape
    (200, 3)
    """

    points: Array
    grid: Array
    quantiles: Array
    curves: Array
    feature_name: str
    target_name: str

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, y: Any, *, feature: int | str = 0, ax: Axes | None = None
    ) -> Self:
        """Draw a fitted model over data.

        Parameters
        ----------
        estimator : MultiQuantileRegressor
            Or a pipeline or a search that ends in one.
        X : array-like of shape (n_samples, n_features)
            Numbers.
        y : array-like of shape (n_samples,)
        feature : int or str, default=0
            The position of a column of X, or its name in a DataFrame.
        ax : matplotlib Axes, optional
        """
        check_is_fitted(estimator)
        _, model = unwrap(estimator)
        if not isinstance(model, MultiQuantileRegressor):
            raise TypeError(
                f"estimator must be a MultiQuantileRegressor, not {type(model).__name__}."
            )
        values = to_dense(check_array(X, accept_sparse=True, dtype=float, input_name="X"))
        targets = column_or_1d(check_array(y, ensure_2d=False, dtype=float, input_name="y"))
        if len(targets) != len(values):
            raise ValueError(f"X has {len(values)} rows, but y has {len(targets)}.")
        names = list(map(str, getattr(X, "columns", variable_names(values.shape[1]))))
        column = names.index(feature) if isinstance(feature, str) and feature in names else feature
        if not isinstance(column, int | np.integer) or not 0 <= column < len(names):
            raise ValueError(f"feature must be the position or name of a column; got {feature!r}.")

        grid = np.linspace(values[:, column].min(), values[:, column].max(), _CURVE_POINTS)
        rows = np.tile(np.median(values, axis=0), (len(grid), 1))
        rows[:, column] = grid
        if hasattr(X, "columns"):
            rows = type(X)(dict(zip(X.columns, rows.T, strict=True)))
        order = model.quantiles_.argsort()
        return cls(
            points=np.column_stack([values[:, column], targets]),
            grid=grid,
            quantiles=model.quantiles_[order],
            curves=estimator.predict(rows)[:, order],
            feature_name=names[column],
            target_name=target_name(y),
        ).plot(ax)

    def _draw(self, ax: Axes) -> None:
        scatter(ax, self.points, s=10, color="0.55", linewidths=0, label="data")
        count = len(self.quantiles)
        shades = plt.get_cmap("viridis")(0.9 * self.quantiles)
        for index, quantile in enumerate(self.quantiles):
            is_named = count <= _MOST_NAMED or index in (0, count // 2, count - 1)
            label = f"quantile {quantile:g}" if is_named else None
            width = 2 if is_named else 0.8
            ax.plot(self.grid, self.curves[:, index], color=shades[index], lw=width, label=label)
        ax.set(xlabel=self.feature_name, ylabel=self.target_name)
