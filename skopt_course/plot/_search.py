"""The scores of a search over two parameters."""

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
#: The star of the best cell stands this far from its middle, so that the score stays legible.
_CORNER = 0.33


@dataclass(eq=False, repr=False, kw_only=True)
class GridSearchDisplay(Display):
    """The mean test score for each C and γ, or for any two parameters, with the best marked.

    If the grid has further parameters, each cell shows the best score over those. Candidates that
    were drawn at random fill no grid, and are shown as points. Of a halving search, it shows each
    candidate's score in the last round that it has reached.

    Attributes
    ----------
    scores : ndarray of shape (n_y_values, n_x_values)
        NaN where there is no candidate, or where it has failed.
    x_name, y_name, score_name : str
    x_values, y_values : list
    best : tuple or None
        The row and the column of a halving search's winner. By default the highest score is marked.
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
    best: tuple[int, int] | None = None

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
        search : GridSearchCV, RandomizedSearchCV or a halving search
        x, y : str, default="gamma" and "C"
            The parameters on the axes. The name of a pipeline's step may be left out.
        metric : str, optional
            One of several metrics. By default, the one that ``refit`` names.
        ax : matplotlib Axes, optional
        """
        if not (hasattr(search, "param_grid") or hasattr(search, "param_distributions")):
            kind = type(search).__name__
            raise TypeError(f"search must be a GridSearchCV or another search, not a {kind}.")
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
        means = results[prefix + metric][shown]
        rounds = results["iter"][shown] if "iter" in results else np.zeros(len(shown))
        for number in np.unique(rounds):
            own_cells = tuple(np.array(cells)[:, rounds == number])
            scores[own_cells] = np.nan
            np.fmax.at(scores, own_cells, means[rounds == number])
        best = None
        if "iter" in results and search.best_index_ in shown:
            best = (
                cells[0][shown.index(search.best_index_)],
                cells[1][shown.index(search.best_index_)],
            )
        labels = {"x_name": x, "y_name": y, "score_name": metric}
        return cls(scores=scores, x_values=x_values, y_values=y_values, best=best, **labels).plot(
            ax
        )

    def _draw(self, ax: Any) -> None:
        known = self.scores[np.isfinite(self.scores)]
        # A few hopeless candidates would leave all the good ones in one colour.
        floor = np.quantile(known, 0.25, method="lower") if len(known) else None
        best_rows, best_columns = np.nonzero(self.scores == known.max(initial=-np.inf))
        if self.best:
            best_rows, best_columns = np.array([self.best]).T
        are_numbers = all(isinstance(value, Real) for value in [*self.x_values, *self.y_values])
        if are_numbers and max(self.scores.shape) > _LABELLED and len(known) < self.scores.size / 2:
            colours = self._draw_points(ax, floor)
            best = np.take(self.x_values, best_columns), np.take(self.y_values, best_rows)
        else:
            colours = self._draw_cells(ax, floor)
            best = best_columns + _CORNER, best_rows + _CORNER
        ax.figure.colorbar(colours, ax=ax, label=f"mean test {self.score_name}", extend="min")
        ax.set(xlabel=self.x_name, ylabel=self.y_name)
        ax.scatter(*best, marker="*", s=90, color="#E69F00", label="best")

    def _draw_cells(self, ax: Any, floor: Any) -> Any:
        scores = self.scores
        image = ax.imshow(scores, origin="lower", aspect="auto", cmap="Blues", vmin=floor)
        ax.set_xticks(range(len(self.x_values)), [*map(_text, self.x_values)])
        ax.set_yticks(range(len(self.y_values)), [*map(_text, self.y_values)])
        if max(scores.shape) <= _LABELLED:
            for row, column in np.argwhere(np.isfinite(scores)):
                ink = "white" if image.norm(scores[row, column]) > 0.6 else "black"
                text = f"{scores[row, column]:.3g}"
                ax.text(column, row, text, ha="center", va="center", color=ink, size="small")
        return image

    def _draw_points(self, ax: Any, floor: Any) -> Any:
        rows, columns = np.nonzero(np.isfinite(self.scores))
        ax.set(xscale=_scale_of(self.x_values), yscale=_scale_of(self.y_values))
        return ax.scatter(
            np.take(self.x_values, columns),
            np.take(self.y_values, rows),
            c=self.scores[rows, columns],
            cmap="Blues",
            vmin=floor,
            s=160,
            edgecolors="grey",
            label="candidates",
        )


def _scale_of(values: list[Any]) -> str:
    """The scale for rising numbers, which is logarithmic if they span a power of ten."""
    return "log" if 0 < 10 * values[0] <= values[-1] else "linear"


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
