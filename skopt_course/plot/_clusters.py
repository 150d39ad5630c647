"""Clusters and their centres."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes

from .._base.arrays import Array
from ._display import Display, draw_groups, draw_regions, scatter
from ._view import View, nodes

#: With more clusters, a legend of them all would crowd out the picture.
_MOST_NAMED = 12


@dataclass(eq=False, repr=False, kw_only=True)
class ClusterDisplay(Display):
    """Points by cluster, the centres, and the region that is nearest to each centre.

    Attributes
    ----------
    points : ndarray of shape (n_samples, 2)
    labels : ndarray of shape (n_samples,)
    centers : ndarray of shape (n_clusters, 2)
    paths : ndarray of shape (n_iter + 1, n_clusters, 2) or None
        The centres of each iteration, if the model was fitted with ``history=True``.
    grid : two ndarrays of shape (n,)
    regions : ndarray of shape (n, n)
        The predicted cluster.
    feature_names : list of str
    ax_, figure_ : matplotlib Axes and Figure

    Examples
    --------
    >>> from skopt_course import KMedian
    >>> from skopt_course.plot import ClusterDisplay
    >>> X = [[0, 9], [1, 0], [2, 5]]
    >>> ClusterDisplay.from_estimator(KMedian(1).fit(X), X).centers
    array([[1., 5.]])
    """

    points: Array
    labels: Array
    centers: Array
    grid: list[Array]
    regions: Array
    feature_names: list[str]
    paths: Array | None = None

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, *, ax: Axes | None = None, labels: Any = None
    ) -> Self:
        """Draw a fitted clustering over data.

        Parameters
        ----------
        estimator : KMeansLloyd, KMedian or KMeans
            Or a pipeline or a search that ends in one.
        X : array-like of shape (n_samples, 2)
            If it is wider, or if a step of the pipeline has no ``inverse_transform`` for the
            centres, the picture shows the two features that reach the last step.
        ax : matplotlib Axes, optional
        labels : array-like of shape (n_samples,), optional
            The cluster of each row; by default the predicted one. Pass ``labels_`` to see the
            effect of size limits.
        """
        view = View(estimator, X, 2, invertible=True)
        model = view.model
        if not hasattr(model, "cluster_centers_"):
            raise TypeError(f"{type(model).__name__} has no centres. Pass KMeansLloyd or KMedian.")
        centers = view.restored(model.cluster_centers_)
        labels = model.predict(view.prepared()) if labels is None else view.target(labels)
        if not np.isin(labels, np.arange(len(centers))).all():
            raise ValueError(f"labels must be whole numbers from 0 to {len(centers) - 1}.")
        paths = None
        if hasattr(model, "centers_history_"):
            paths = np.array([view.restored(step) for step in model.centers_history_])
        grid = view.grid(centers if paths is None else paths.reshape(-1, 2))
        rows = view.prepared(nodes(grid).astype(model.cluster_centers_.dtype))
        return cls(
            points=view.points,
            labels=labels,
            centers=centers,
            grid=grid,
            regions=model.predict(rows).reshape(len(grid[1]), -1),
            feature_names=view.names,
            paths=paths,
        ).plot(ax)

    def _draw(self, ax: Axes) -> None:
        count = len(self.centers)
        names = [f"cluster {j}" if count <= _MOST_NAMED else None for j in range(count)]
        draw_regions(ax, self.grid, self.regions, outlined=True)
        draw_groups(ax, self.points, self.labels, names)
        if self.paths is not None:
            x, y = self.paths[..., 0], self.paths[..., 1]
            ax.plot(x, y, ".-", color="black", linewidth=1, label="paths of the centres")
            scatter(ax, self.paths[0], s=60, c="w", edgecolors="black", zorder=3, label="start")
        scatter(ax, self.centers, s=130, c="black", marker="X", edgecolors="w", label="centres")
        ax.set(xlabel=self.feature_names[0], ylabel=self.feature_names[1])
