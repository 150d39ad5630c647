"""The boundary and the margins of a support vector classifier."""

import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from sklearn import svm

from .._base.arrays import Array
from ..svm import LinearSVC, OneClassSVM
from ._display import Display, circle_support, draw_groups, draw_level, draw_regions
from ._view import View, nodes


@dataclass(eq=False, repr=False, kw_only=True)
class MarginDisplay(Display):
    """A classifier's boundary f(x) = 0, its margins f(x) = ±1 and its support vectors.

    With more than two classes, a class's score is its least f against any other class. So inside
    its boundary it wins every pair, and inside its margin it wins each by at least 1. For
    `LinearSVC`, the score is the class's lead over the best other one. `OneClassSVM` has a boundary
    between its inliers and outliers, and no margins.

    Attributes
    ----------
    points : ndarray of shape (n_samples, 2)
    labels : ndarray of shape (n_samples,)
        Indices into ``class_names``.
    support : ndarray of shape (n_support_vectors,)
        Indices into ``points``.
    grid : two ndarrays of shape (n,)
    scores : ndarray of shape (n_classes, n, n)
    regions : ndarray of shape (n, n)
        The index of the predicted class.
    class_names, feature_names : list of str
    ax_, figure_ : matplotlib Axes and Figure

    Examples
    --------
    >>> from skopt_course import HardMarginSVC
    >>> from skopt_course.plot import MarginDisplay
    >>> X, y = [[0, 0], [1, 1], [2, 3]], ["no", "yes", "yes"]
    >>> MarginDisplay.from_estimator(HardMarginSVC().fit(X, y), X, y).support.tolist()
    [0, 1]
    """

    points: Array
    labels: Array
    support: Array
    grid: list[Array]
    scores: Array
    regions: Array
    class_names: list[str]
    feature_names: list[str]
    has_margins: bool = True

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, y: Any = None, *, ax: Axes | None = None
    ) -> Self:
        """Draw a fitted classifier over data.

        Parameters
        ----------
        estimator : a support vector classifier, or OneClassSVM
            Ours or scikit-learn's, or a pipeline or a search that ends in one.
        X : array-like of shape (n_samples, 2)
            It may be wider if the pipeline reduces it to two features. The support vectors are
            ringed if it is the training data.
        y : array-like of shape (n_samples,)
            `OneClassSVM` needs none, and then colours the rows by its own verdict.
        ax : matplotlib Axes, optional
        """
        view = View(estimator, X, 2)
        model, grid = view.model, view.grid()
        is_one_class = isinstance(model, OneClassSVM | svm.OneClassSVM)
        is_linear = isinstance(model, LinearSVC | svm.LinearSVC)
        if not (is_one_class or is_linear or {"support_", "classes_"} <= set(dir(model))):
            raise TypeError(f"{type(model).__name__} is not a support vector classifier.")
        if y is None and not is_one_class:
            raise ValueError("A classifier's picture needs y.")
        y = model.predict(view.prepared()) if y is None else view.target(y)
        classes = np.array([-1, 1]) if is_one_class else model.classes_
        index = {label: i for i, label in enumerate(classes.tolist())}
        names = [label if isinstance(label, str) else f"class {label}" for label in index]
        if unknown := [label for label in y.tolist() if label not in index]:
            raise ValueError(f"y has the label {unknown[0]!r}, which is not in {list(index)}.")
        rows, shape = view.prepared(nodes(grid)), (len(grid[1]), len(grid[0]))
        return cls(
            points=view.points,
            labels=np.array([index[label] for label in y.tolist()]),
            support=view.support(),
            grid=grid,
            scores=_scores(model, rows).reshape(-1, *shape),
            regions=np.searchsorted(classes, model.predict(rows)).reshape(shape),
            class_names=["outlier", "inlier"] if is_one_class else names,
            feature_names=view.names,
            has_margins=not is_one_class,
        ).plot(ax)

    def _draw(self, ax: Axes) -> None:
        draw_regions(ax, self.grid, self.regions)
        draw_groups(ax, self.points, self.labels, self.class_names)
        circle_support(ax, self.points[self.support])
        boundaries = self.scores[1:] if len(self.scores) == 2 else self.scores
        self._draw_levels(ax, boundaries, 0, "boundary", "solid", 1.5)
        if self.has_margins:
            self._draw_levels(ax, self.scores, 1, "margins", "dashed", 1)
        ax.set(xlabel=self.feature_names[0], ylabel=self.feature_names[1])

    def _draw_levels(
        self, ax: Axes, scores: Array, level: float, name: str, dashes: str, width: float
    ) -> None:
        style = {"colors": "black", "linestyles": dashes, "linewidths": width}
        drawn = [draw_level(ax, self.grid, score, level, **style) for score in scores]
        if any(drawn):
            ax.plot([], [], color="black", linestyle=dashes, linewidth=width, label=name)


def _scores(model: Any, rows: Any) -> Array:
    """For each class, its least decision value against another class."""
    model, by_pairs = copy.copy(model), hasattr(model, "decision_function_shape")
    model.decision_function_shape = "ovo"
    if (values := model.decision_function(rows)).ndim == 1:
        return np.array([-values, values])
    n_classes = len(model.classes_)
    if not by_pairs:
        values = np.subtract(*(values[:, side] for side in np.triu_indices(n_classes, 1)))
    scores = np.full((n_classes, len(values)), np.inf)
    for first, second, f in zip(*np.triu_indices(n_classes, 1), values.T, strict=True):
        scores[first], scores[second] = np.minimum(scores[first], f), np.minimum(scores[second], -f)
    return scores
