"""The scores of a grid search over two parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from sklearn.utils.validation import check_is_fitted

from .._base.arrays import Array
from ._display import Display

#: With up to this many values on each axis, the scores are legible inside their cells.
_LABELLED = 9


@dataclass(eq=False, repr=False, kw_only=True)
class GridSearchDisplay(Display):
    """The mean test score for each C and γ, or for any two parameters, with the best marked.

    If the grid has further parameters, each cell shows the best score over those.

    Attributes
    ----------
    scores : ndarray of shape (n_y_values, n_x_values)
        NaN where there is no candidate, or where it has failed.
    x_name, y_name, score_name : str
    x_values, y_values : list
    ax_, figure_ : matplotlib Axes and Figure

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skopt_course import KernelSVC
    >>> from skopt_course.model_selection import GridSearchCV
    >>> from skopt_course.plot import GridSearchDisplay
    >>> search = GridSearchCV(KernelSVC(), {"C": [0.1, 1, 10], "gamma": [0.01, 0.1]})
    >>> GridSearchDisplay.from_search(search.fit(*load_iris(return_X_y=True))).scores.shape
    (3, 2)
    """

    scores: Array
    x_name: str
    y_name: str
    score_name: str
    x_values: list[Any]
    y_values: list[Any]

    @classmethod
    def from_search(
        cls,
        search: Any,
        *,
        x: str = "gamma",
        y: str = "C",
        metric: str | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Draw a fitted search, of this package or of scikit-learn.

        Parameters
        ----------
        search : GridSearchCV
        x, y : str, default="gamma" and "C"
            The parameters on the axes. The name of a pipeline's step may be left out.
        metric : str, optional
            One of several metrics. By default, the one that ``refit`` names.
        ax : matplotlib Axes, optional
        """
        if not hasattr(search, "param_grid"):
            raise TypeError(f"search must be a GridSearchCV, not a {type(search).__name__}.")
        check_is_fitted(search, "cv_results_")
        results, prefix = search.cv_results_, "mean_test_"
        metrics = [key.removeprefix(prefix) for key in results if key.startswith(prefix)]
        metric = metric or (metrics[0] if len(metrics) == 1 else search.refit)
        if metric not in metrics:
            raise ValueError(f"metric must be one of {metrics}, not {metric!r}.")
        names = [_full_name(results["params"], name) for name in (y, x)]
        shown = [i for i, one in enumerate(results["params"]) if set(names) <= one.keys()]
        if not shown or names[0] == names[1]:
            raise ValueError(f"x and y must be two parameters of one grid, not {x!r} and {y!r}.")
        settings = [[results["params"][i][name] for i in shown] for name in names]
        y_values, x_values = axes = [_distinct(values) for values in settings]
        cells = [[*map(axis.index, values)] for axis, values in zip(axes, settings, strict=True)]
        scores = np.full((len(y_values), len(x_values)), np.nan)
        np.fmax.at(scores, tuple(cells), results[prefix + metric][shown])
        labels = {"x_name": x, "y_name": y, "score_name": metric}
        return cls(scores=scores, x_values=x_values, y_values=y_values, **labels).plot(ax)

    def _draw(self, ax: Any) -> None:
        scores, known = self.scores, self.scores[np.isfinite(self.scores)]
        # A few hopeless candidates would leave all the good ones in one colour.
        floor = np.quantile(known, 0.25, method="lower") if len(known) else None
        image = ax.imshow(scores, origin="lower", aspect="auto", cmap="Blues", vmin=floor)
        label = f"mean test {self.score_name}"
        ax.figure.colorbar(image, ax=ax, label=label, extend="min")
        ax.set_xticks(range(len(self.x_values)), [*map(_text, self.x_values)])
        ax.set_yticks(range(len(self.y_values)), [*map(_text, self.y_values)])
        ax.set(xlabel=self.x_name, ylabel=self.y_name)
        if max(scores.shape) <= _LABELLED:
            for row, column in np.argwhere(np.isfinite(scores)):
                ink = "white" if image.norm(scores[row, column]) > 0.6 else "black"
                text = f"{scores[row, column]:.3g}"
                ax.text(column, row, text, ha="center", va="center", color=ink, size="small")
        rows, columns = np.nonzero(scores == known.max(initial=-np.inf))
        ax.scatter(columns + 0.33, rows + 0.33, marker="*", s=90, color="#E69F00", label="best")


def _full_name(candidates: Sequence[dict[str, Any]], name: str) -> str:
    names = sorted({key for settings in candidates for key in settings})
    matches = [name] if name in names else [key for key in names if key.endswith(f"__{name}")]
    if len(matches) != 1:
        raise ValueError(f"{name!r} must name one of the grid's parameters, which are {names}.")
    return matches[0]


def _distinct(values: list[Any]) -> list[Any]:
    """Numbers in rising order, and then the others as they come."""
    numbers = sorted({value for value in values if isinstance(value, Real)}, key=float)
    others = [v for i, v in enumerate(values) if not isinstance(v, Real) and v not in values[:i]]
    return numbers + others


def _text(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)
