"""What all displays share: the axes, the legend and the colours."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.transforms import ScaledTranslation

from .._base.arrays import Array

#: The colours of series, from Okabe and Ito's palette for colour-blind readers. Its yellow is left
#: out, since that is faint on white.
_COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
#: The colour of the line between two regions.
_OUTLINE = (0, 0, 0, 0.35)
#: The shapes of series, which repeat what the colours say. As the numbers of shapes and of colours
#: are coprime, 56 series all differ.
_MARKERS = "os^Dv<>p"
#: The line styles of series.
_DASHES = ("-", "--", "-.", ":")
#: Inches from the axes down to the legend, which leaves room for the ticks and the label.
_LEGEND_DROP = 0.5
#: This many characters fit in one row of a legend for each inch of the axes.
_CHARACTERS_PER_INCH = 17
#: The symbol before a label in a legend is as wide as this many characters.
_HANDLE_CHARACTERS = 8


class Display(ABC):
    """A picture that keeps what it shows, so that it can be drawn again."""

    _projection: str | None = None

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the picture, and set ``ax_`` and ``figure_``.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default, a new figure. The legend goes below the axes if the figure makes room for
            it, as with ``layout="constrained"``, and otherwise inside.

        Returns
        -------
        self
        """
        if ax is None:
            figure = plt.figure(figsize=(6, 5.2), layout="constrained")
            ax = figure.add_subplot(projection=self._projection)
        elif not isinstance(ax, Axes):
            raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
        elif (ax.name == "3d") != (self._projection == "3d"):
            raise ValueError(f"This picture needs an ax made with projection={self._projection!r}.")
        self._draw(ax)
        self.ax_, self.figure_ = ax, ax.figure
        _add_legend(ax)
        return self

    @abstractmethod
    def _draw(self, ax: Any) -> None:
        """Add the artists, with a label on each that belongs in the legend."""


def _add_legend(ax: Any) -> None:
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))  # Displays that share an ax repeat labels.
    place: dict[str, Any] = {"loc": "best"}
    if ax.figure.figure.get_layout_engine() is not None:
        inches = ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi
        columns = inches * _CHARACTERS_PER_INCH / (max(map(len, labels)) + _HANDLE_CHARACTERS)
        below = ax.transAxes + ScaledTranslation(0, -_LEGEND_DROP, ax.figure.dpi_scale_trans)
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        place |= {"ncols": max(int(columns), 1), "frameon": False}
    ax.legend(entries.values(), entries.keys(), fontsize="small", **place)


def color(index: int) -> str:
    """The colour of a series."""
    return _COLORS[index % len(_COLORS)]


def dots(index: int) -> dict[str, Any]:
    """The colour and the marker of a series."""
    return {"color": color(index), "marker": _MARKERS[index % len(_MARKERS)]}


def stroke(index: int) -> dict[str, Any]:
    """The colour and the dashes of a series."""
    return {"color": color(index), "linestyle": _DASHES[index % len(_DASHES)]}


def scatter(ax: Axes, points: Array, **style: Any) -> None:
    """Mark points of shape (n, 2)."""
    ax.scatter(points[:, 0], points[:, 1], **style)


def draw_groups(ax: Axes, points: Array, groups: Array, names: Sequence[str | None]) -> None:
    """Scatter the points, in one style for each group."""
    for index, name in enumerate(names):
        scatter(ax, points[groups == index], s=18, linewidths=0, label=name, **dots(index))


def draw_regions(ax: Axes, grid: Sequence[Array], regions: Array, outlined: bool = False) -> None:
    """Tint each cell of the grid in its group's colour, and fit the view to the grid."""
    tints = to_rgba_array(_COLORS, alpha=0.13)[regions % len(_COLORS)]
    if outlined:
        tints[1:][np.diff(regions, axis=0) != 0] = _OUTLINE
        tints[:, 1:][np.diff(regions, axis=1) != 0] = _OUTLINE
    left, right, bottom, top = (float(axis[end]) for axis in grid for end in (0, -1))
    ax.imshow(
        tints,
        extent=(left, right, bottom, top),
        origin="lower",
        aspect="auto",
        interpolation="bilinear",
    )


def draw_level(ax: Axes, grid: Sequence[Array], values: Array, level: float, **style: Any) -> bool:
    """Draw the curve on which the values equal the level, and say whether it is in view."""
    known = values[np.isfinite(values)]
    in_view = bool((known < level).any() and (known > level).any())
    if in_view:
        ax.contour(*grid, values, levels=[level], **style)
    return in_view


def circle_support(ax: Axes, points: Array) -> None:
    """Ring the support vectors, if there are any."""
    if len(points):
        ring: dict[str, Any] = {"facecolors": "none", "edgecolors": "black", "linewidths": 0.8}
        scatter(ax, points, s=75, label="support vectors", **ring)
