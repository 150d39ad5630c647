"""Read back what an Axes holds."""

import numpy as np
from matplotlib.contour import ContourSet


def legend(display):
    return [text.get_text() for text in display.ax_.get_legend().get_texts()]


def axis_labels(display):
    return display.ax_.get_xlabel(), display.ax_.get_ylabel()


def artist(display, label):
    (found,) = (child for child in display.ax_.get_children() if child.get_label() == label)
    return found


def drawn(display, label):
    """The points of a line, a scatter or a polygon."""
    found = artist(display, label)
    reader = next(name for name in ("get_xydata", "get_offsets", "get_xy") if hasattr(found, name))
    return np.asarray(getattr(found, reader)())


def contours(display, filled=False):
    """Pairs of a level and its path."""
    sets = [c for c in display.ax_.collections if isinstance(c, ContourSet) and c.filled == filled]
    return [pair for c in sets for pair in zip(c.levels, c.get_paths(), strict=False)]


def curve(display, level):
    """All vertices of the contours at a level."""
    return np.concatenate([path.vertices for at, path in contours(display) if at == level])
