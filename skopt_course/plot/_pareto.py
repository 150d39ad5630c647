"""Pareto fronts of two or three objectives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes

from .._base.arrays import Array
from ..multiobjective import ParetoFront
from ._display import Display, color


@dataclass(eq=False, repr=False, kw_only=True)
class ParetoFrontDisplay(Display):
    """The values of Pareto minima: (f₁, f₂) with the ideal point, or (f₁, f₂, f₃) in space.

    Only an exact front has its points joined: between sampled points there may be a gap.

    Attributes
    ----------
    points : ndarray of shape (n_points, 2) or (n_points, 3)
    joined : bool
    objective_names : list of str
    weak : ndarray of bool, or None
        Which points are only weak minima.
    ax_, figure_ : matplotlib Axes and Figure

    Examples
    --------
    >>> from skopt_course.multiobjective import MultiobjectiveProblem
    >>> from skopt_course.plot import ParetoFrontDisplay
    >>> front = MultiobjectiveProblem([[1], [-2]], bounds=[(1, 2)]).pareto_front(method="exact")
    >>> ParetoFrontDisplay.from_front(front).points.tolist()
    [[1.0, -2.0], [2.0, -4.0]]
    """

    points: Array
    joined: bool
    objective_names: list[str]
    weak: Array | None = None

    def __post_init__(self) -> None:
        self._projection = "3d" if self.points.shape[1] == 3 else None

    @classmethod
    def from_front(
        cls,
        front: ParetoFront,
        *,
        objective_names: Sequence[str] | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Draw a front.

        Parameters
        ----------
        front : ParetoFront
            From `MultiobjectiveProblem.pareto_front`.
        objective_names : sequence of str, optional
        ax : matplotlib Axes, optional
            For three objectives, made with ``projection="3d"``.
        """
        joined = is_joined(front)
        if (count := front.f.shape[1]) not in (2, 3):
            raise ValueError(f"This picture needs 2 or 3 objectives, not {count}.")
        if objective_names is None:
            objective_names = [f"$f_{i + 1}$" for i in range(count)]
        if isinstance(objective_names, str) or len(objective_names) != count:
            raise ValueError(f"objective_names must be {count} names, not {objective_names!r}.")
        names = list(objective_names)
        return cls(points=front.f, joined=joined, objective_names=names, weak=front.weak).plot(ax)

    def _draw(self, ax: Any) -> None:
        weak = np.zeros(len(self.points), bool) if self.weak is None else self.weak
        if self._projection:
            self._draw_in_space(ax, weak)
        else:
            draw_minima(ax, self.points, weak, self.joined)
            ax.plot(*self.points.min(axis=0), "*", color=color(1), ms=11, label="ideal point")
            ax.grid(color="0.92")
        ax.set(xlabel=self.objective_names[0], ylabel=self.objective_names[1])

    def _draw_in_space(self, ax: Any, weak: Array) -> None:
        """Look into the front from the side of large values, with the height also as a colour."""
        heights = self.points[:, 2]
        style = {"vmin": heights.min(), "vmax": heights.max(), "depthshade": False, "s": 22}
        for chosen, marker, name in (~weak, "o", "Pareto minima"), (weak, "^", "weak minima only"):
            if chosen.any():
                points = self.points[chosen].T
                ax.scatter(*points, c=points[2], marker=marker, label=name, **style)
        ax.set_zlabel(self.objective_names[2], rotation=90)
        ax.set_box_aspect(None, zoom=0.92)  # The layout leaves no room for the third label.
        ax.view_init(elev=30, azim=45)
        ax.locator_params(nbins=4)
        for axis in ax.xaxis, ax.yaxis, ax.zaxis:
            axis.set_rotate_label(False)


def is_joined(front: ParetoFront) -> bool:
    """Whether lines between the points belong to the front. Anything but a front is an error."""
    if not isinstance(front, ParetoFront):
        raise TypeError(f"front must come from pareto_front, not be a {type(front).__name__}.")
    return front.edges is not None and front.success


def draw_minima(ax: Axes, points: Array, weak: Array, joined: bool) -> None:
    """The minima as dots, and those that are only weak as rings on a dashed line."""
    style: dict[str, Any] = {"color": color(0), "markersize": 4, "zorder": 4}
    ax.plot(*points[~weak].T, "o-" if joined else "o", label="Pareto minima", **style)
    if not weak.any():
        return
    style |= {"color": color(2), "zorder": 3}
    ax.plot(*points[weak].T, "o", fillstyle="none", label="weak minima only", **style)
    for k in np.flatnonzero(weak[:-1] | weak[1:]) if joined else ():
        ax.plot(*points[k : k + 2].T, "--", linewidth=2.5, **style)
