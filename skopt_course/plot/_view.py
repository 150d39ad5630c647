"""A fitted estimator and its data, in the one or two features that a picture can show."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d

from .._base.arrays import Array, to_dense

#: Grid lines along each axis: a cell is about two pixels wide.
_RESOLUTION = 300
#: The room around the data, as a share of its range.
_PADDING = 0.08
#: A row is a support vector if they differ by this share of its size: a few float32 roundings.
_ROUNDING = 1e-6


class View:
    """The features of X if they are as many as the picture needs, or else a pipeline's last ones.

    Attributes
    ----------
    model : estimator
        The last step, taken out of any pipelines and searches.
    points : ndarray of shape (n_samples, n_features)
    names : list of str
    """

    def __init__(self, estimator: Any, X: Any, n_features: int, invertible: bool = False) -> None:
        check_is_fitted(estimator)
        self._steps, self.model = unwrap(estimator)
        if getattr(self.model, "kernel", None) == "precomputed":
            raise ValueError("A precomputed kernel has no features to draw. Fit on the features.")
        if len(getattr(X, "shape", None) or np.shape(X)) != 2:
            raise ValueError(f"X must have shape (n_samples, {n_features}), not {np.shape(X)}.")
        names: Any = getattr(estimator, "feature_names_in_", None)
        one_way = not all(hasattr(step, "inverse_transform") for step in self._steps)
        self._X = X
        if self._steps and (np.shape(X)[1] != n_features or (invertible and one_way)):
            names = _names_after(self._steps, names)
            self._X, self._steps = self.prepared(), []
        if (width := np.shape(self._X)[1]) != n_features:
            raise ValueError(
                f"This picture needs {n_features} feature{'s' * (n_features > 1)}, but the model "
                f"gets {width}. Fit it on {n_features}, or in a pipeline after PCA({n_features})."
            )
        self.points = check_array(to_dense(self._X), dtype=float, copy=True, input_name="X")
        names = getattr(self._X, "columns", names)
        named = names is not None and all(isinstance(name, str) for name in names)
        self.names = list(map(str, names)) if named else variable_names(n_features)

    def prepared(self, points: Array | None = None) -> Any:
        """Points of the picture, by default the data, as the model receives them."""
        rows = self._X if points is None else self._like_X(points)
        for step in self._steps:
            rows = step.transform(rows)
        return rows

    def restored(self, rows: Array) -> Array:
        """The model's rows as points of the picture."""
        for step in reversed(self._steps):
            rows = step.inverse_transform(rows)
        return np.array(to_dense(rows), dtype=float)

    def target(self, y: Any, dtype: Any = None) -> Array:
        """y as a vector, with one entry for each point."""
        y = column_or_1d(check_array(y, ensure_2d=False, dtype=dtype, copy=True, input_name="y"))
        if len(y) != len(self.points):
            raise ValueError(f"X has {len(self.points)} rows, but y has {len(y)}.")
        return y

    def support(self) -> Array:
        """The rows that are support vectors: none, unless X is the training data."""
        if not hasattr(self.model, "support_"):
            return np.arange(0)
        rows, vectors = self.model.support_, to_dense(self.model.support_vectors_)
        if not len(rows) or rows.max() >= len(self.points):
            return rows[:0]
        if not vectors.size:  # With a kernel function, scikit-learn keeps only their number.
            return rows if self.model.shape_fit_[0] == len(self.points) else rows[:0]
        errors = np.abs(to_dense(self.prepared(self.points[rows])) - vectors)
        rounding = _ROUNDING * (np.ptp(vectors, axis=0) + np.abs(vectors).max(axis=0))
        return rows if (errors <= rounding).all() else rows[:0]

    def grid(self, *more: Array) -> list[Array]:
        """Even steps along each axis, a little past the data and any more points."""
        points = np.concatenate([self.points, *more])
        low, high = points.min(axis=0), points.max(axis=0)
        room = np.where(high > low, _PADDING * (high - low), 1.0)
        return list(np.linspace(low - room, high + room, _RESOLUTION).T)

    def _like_X(self, points: Array) -> Any:
        if hasattr(self._X, "columns"):
            return type(self._X)(dict(zip(self._X.columns, points.T, strict=True)))
        return sparse.csr_array(points) if sparse.issparse(self._X) else points


def variable_names(count: int) -> list[str]:
    """Labels for features that have no names."""
    return ["$x$"] if count == 1 else [f"$x_{i + 1}$" for i in range(count)]


def nodes(grid: list[Array]) -> Array:
    """The points of a grid, row after row, of shape (n_nodes, n_axes)."""
    return np.column_stack([axis.ravel() for axis in np.meshgrid(*grid)])


def unwrap(estimator: Any) -> tuple[list[Any], Any]:
    if hasattr(estimator, "best_estimator_"):
        return unwrap(estimator.best_estimator_)
    if not isinstance(estimator, Pipeline):
        return [], estimator
    steps = [step for _, step in estimator.steps[:-1] if step not in (None, "passthrough")]
    inner, model = unwrap(estimator[-1])
    return steps + inner, model


def _names_after(steps: list[Any], names: Any) -> Any:
    for step in steps:
        if not hasattr(step, "get_feature_names_out"):
            return None
        names = step.get_feature_names_out(names)
    return names
