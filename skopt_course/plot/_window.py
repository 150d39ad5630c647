"""The part of the plane that a picture shows, as an array [[left, bottom], [right, top]]."""

from typing import Any

import numpy as np

from .._base.arrays import Array, as_floats
from ._feasible import ConstraintSet, Oracle

#: The room around the iterates, as a share of their range.
_PADDING = 0.15
#: A smaller relative move along an axis is rounding error, and no guide to its scale.
_STILL = 1e-9
#: Up to this ratio of its sides a window has one scale for both axes, which keeps angles true.
_MOST_STRETCH = 10
#: A window with one scale for both axes is widened to this ratio of width to height.
_SHAPE = np.array([1.25, 1.0])


def window_around(points: Array, feasible: Oracle | ConstraintSet | None) -> Array:
    """A window that holds the points, and the feasible set if that is bounded and near."""
    window = _around(points)
    if feasible and len(extent := feasible.extent(window)):
        return _around(np.concatenate([points, extent]))
    return window


def _around(points: Array) -> Array:
    low, high = points.min(axis=0), points.max(axis=0)
    sides = high - low
    moves = sides > _STILL * np.maximum(np.abs(high), sides.max())
    sides = np.where(moves, sides, sides.max() if moves.any() else np.abs(high).max() or 1.0)
    if is_compact(sides):
        sides = (sides / _SHAPE).max() * _SHAPE
    return (low + high) / 2 + (0.5 + _PADDING) * sides * [[-1], [1]]


def is_compact(sides: Array) -> bool:
    """Whether both axes can have one scale."""
    return bool(sides.max() <= _MOST_STRETCH * sides.min())


def read_limits(limits: Any) -> Array:
    """The window that the caller asks for."""
    window = as_floats("limits", limits).T
    if window.shape != (2, 2) or not (np.isfinite(window) & (window[0] < window[1])).all():
        raise ValueError("limits must be ((left, right), (bottom, top)), finite and increasing.")
    return window
